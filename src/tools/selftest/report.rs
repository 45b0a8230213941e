//! The report of `selftest`: what passed, what failed first, and what was not tried.

use serde::Serialize;

use super::case::{Case, CaseName, Operation};
use super::cases::{EVERY_COUNT, EVERY_LENGTH};
use super::{Session, Subject};
use crate::base::units::{Memory, counted, grouped};
use crate::report::junit::TestCase;
use crate::report::{Columns, Describe, Document, VERSION, Verdict};
use crate::tools::library::{Contract, MOST_SOURCES, Signature, conduct};

#[derive(Serialize)]
pub struct SelftestReport {
    version: u32,
    command: &'static str,
    pub verdict: Verdict,
    results: Vec<Sweep>,
    /// Empty if only one size was tried.
    coverage: Vec<Coverage>,
    only: Option<String>,
}

/// One operation of one kernel.
#[derive(Serialize)]
pub struct Sweep {
    kernel: String,
    operation: Operation,
    /// How many cases passed.
    cases: usize,
    /// The cases that passed and that no other exceeds both in length and in sources, longest first.
    largest: Vec<Size>,
    /// The same, of the cases whose data was not all random.
    largest_with_data: Vec<Size>,
    /// Something that the function may do, and that its callers should know.
    note: Option<String>,
    pub failure: Option<Failure>,
}

#[derive(Clone, Copy, Serialize)]
struct Size {
    sources: usize,
    bytes: usize,
}

/// Cases run from small to large, so the first to fail is the smallest.
#[derive(Serialize)]
pub struct Failure {
    pub problem: String,
    pub case: Case,
    pub replay: String,
    /// The flags of a narrower contract, within which every short case passes.
    pub passes_within: Option<String>,
    /// Trying it again takes no time to speak of.
    #[serde(skip)]
    pub is_quick: bool,
}

/// What one kernel was, and was not, tried on.
#[derive(Serialize)]
pub struct Coverage {
    kernel: String,
    symbol: Option<String>,
    signature: Option<Signature>,
    contract: Contract,
    covered: Vec<String>,
    not_covered: Vec<String>,
}

impl Sweep {
    pub fn new(
        kernel: String,
        operation: Operation,
        passed: &[Case],
        failure: Option<Failure>,
        note: Option<String>,
    ) -> Self {
        let largest = Size::largest(passed.iter());
        let largest_with_data = Size::largest(passed.iter().filter(|case| !case.is_all_random()));
        Self { kernel, operation, cases: passed.len(), largest, largest_with_data, note, failure }
    }
}

impl Size {
    /// Those that no other exceeds both in length and in sources, of `cases` that run from small to large.
    fn largest<'a>(cases: impl DoubleEndedIterator<Item = &'a Case>) -> Vec<Self> {
        let mut largest: Vec<Self> = Vec::new();
        for &Case { sources, bytes, .. } in cases.rev() {
            if largest.last().is_none_or(|longer| longer.sources < sources) {
                largest.push(Self { sources, bytes });
            }
        }
        largest
    }

    fn list(sizes: &[Self]) -> String {
        Vec::from_iter(sizes.iter().map(|size| format!("{} × {}", size.sources, Memory(size.bytes as u64)))).join(", ")
    }
}

impl Coverage {
    pub(super) fn new(subject: &Subject, sweeps: &[Sweep], session: &Session, cache: Option<Memory>) -> Self {
        let function = if let Subject::Library(function) = subject { Some(function) } else { None };
        let mut coverage = Self {
            kernel: subject.name(),
            symbol: function.map(|function| function.symbol.clone()),
            signature: function.map(|function| function.signature),
            contract: subject.contract(),
            covered: Vec::new(),
            not_covered: Vec::new(),
        };
        if sweeps.iter().all(|sweep| sweep.failure.is_none()) {
            coverage.note_sizes(subject, &sweeps[0], session, cache);
            coverage.note_conduct(sweeps, session.cores.len());
        } else {
            coverage.not_covered.push("the cases after each failure".to_owned());
        }
        coverage
    }

    fn note_sizes(&mut self, subject: &Subject, main: &Sweep, session: &Session, cache: Option<Memory>) {
        let longest = main.largest.first().map_or(0, |size| size.bytes);
        let Contract { min_sources, max_sources, .. } = self.contract;
        let every_count = match max_sources.min(EVERY_COUNT) {
            most if most == min_sources => counted(most, "source"),
            most => format!("{min_sources} to {most} sources"),
        };
        self.covered.extend([
            format!("every allowed length to {} bytes, with {every_count}", grouped(EVERY_LENGTH.min(longest) as u64)),
            format!("random bytes, in sampled sizes up to {}", Size::list(&main.largest)),
            "zeros, ones, single bits, equal sources and runs of these,".to_owned(),
            format!("  in sampled sizes up to {}", Size::list(&main.largest_with_data)),
        ]);

        let widest = self.signature.filter(|it| !it.takes_a_list()).map_or(Contract::NONE, Signature::usual_contract);
        let terms = self.contract.flags_beyond(widest);
        if !terms.is_empty() {
            self.not_covered.push(format!("calls outside {}", terms.join(" ")));
        }
        if max_sources == MOST_SOURCES {
            self.not_covered.push(format!("more than {MOST_SOURCES} sources"));
        }
        let beyond = format!("lengths over {}", Memory(longest as u64));
        if subject.longest() <= EVERY_LENGTH {
            self.not_covered.push(format!("{beyond}, where it is the reference for the others"));
        } else if subject.longest() - longest >= self.contract.multiple {
            let within_cache =
                if cache.is_some_and(|cache| cache.0 > longest as u64) { ", which is within the cache" } else { "" };
            let advice = if session.options.long { "" } else { "; --long goes on" };
            self.not_covered.push(format!("{beyond}{within_cache}{advice}"));
        }
        if self.signature.is_none() && longest > 2 << 20 {
            self.not_covered.push("lengths over 1 MiB for operations other than xor".to_owned());
        }
    }

    fn note_conduct(&mut self, sweeps: &[Sweep], cores: usize) {
        if cores > 1 {
            self.covered.push(format!("calls on {cores} cores at once, with results read on another"));
        } else {
            self.covered.push("calls from two threads on one core".to_owned());
            self.not_covered.push("calls on several cores at once, since only one is allowed".to_owned());
        }
        let list = if conduct::IS_CHECKED { &mut self.covered } else { &mut self.not_covered };
        list.push("saved registers and floating-point control".to_owned());
        self.not_covered
            .push("a write of unchanged bytes just past the end, which could undo another thread's".to_owned());
        match self.signature {
            Some(signature) if signature.returns_a_crc() => self.covered.push("the CRC that it returns".to_owned()),
            None | Some(Signature::XorGen) => {}
            Some(_) => {
                self.not_covered.push("what it returns, which is ignored; for a CRC, see --signature".to_owned())
            }
        }
        if !sweeps.iter().any(|sweep| sweep.operation == Operation::XorInPlace) {
            self.not_covered.push("a destination that is also a source; --in-place tries that".to_owned());
        }
    }

    fn is_like(&self, other: &Self) -> bool {
        self.symbol == other.symbol && self.covered == other.covered && self.not_covered == other.not_covered
    }
}

impl SelftestReport {
    pub(super) fn new(results: Vec<Sweep>, coverage: Vec<Coverage>, only: Option<CaseName>) -> Self {
        let verdict = Verdict::of(results.iter().all(|sweep| sweep.failure.is_none()));
        Self {
            version: VERSION,
            command: "selftest",
            verdict,
            results,
            coverage,
            only: only.map(|name| name.to_string()),
        }
    }

    /// One for each operation of each kernel.
    pub fn test_cases(&self) -> Vec<TestCase> {
        let case = |sweep: &Sweep| TestCase {
            name: format!("{} {}", sweep.kernel, sweep.operation.name()),
            verdict: Some(Verdict::of(sweep.failure.is_none())),
            seconds: None,
            text: match &sweep.failure {
                Some(Failure { problem, case, replay, .. }) => {
                    format!("{problem}\nsmallest case: {case}\nreplay: {replay}")
                }
                None => counted(sweep.cases, "case"),
            },
        };
        self.results.iter().map(case).collect()
    }

    fn failures(&self) -> impl Iterator<Item = (&Sweep, &Failure)> {
        self.results.iter().filter_map(|sweep| Some((sweep, sweep.failure.as_ref()?)))
    }

    /// The first failure in a sentence, with the flags that would avoid it.
    pub fn first_failure(&self) -> Option<String> {
        let (sweep, Failure { problem, case, passes_within, .. }) = self.failures().next()?;
        let hint = passes_within.as_ref().map(|flags| format!("; it passes the short cases within {flags}"));
        Some(format!("{} {}: {problem}, with {case}{}", sweep.kernel, sweep.operation.name(), hint.unwrap_or_default()))
    }

    /// How a library's function was called. A library cannot tell its signature, so a wrong one looks like a bug.
    fn signature_line(&self, kernel: &str) -> Option<String> {
        let signature = self.coverage.iter().find(|coverage| coverage.kernel == kernel)?.signature?;
        Some(format!("{signature}; if it takes other arguments, give --signature"))
    }

    fn table(&self) -> Columns {
        let kernels: Vec<_> = self.results.chunk_by(|a, b| a.kernel == b.kernel).collect();
        let headings: Vec<_> =
            ["cases passed"].into_iter().chain(kernels.iter().map(|sweeps| &*sweeps[0].kernel)).collect();
        let mut table = Columns::new(1, &headings);
        for operation in Operation::ALL.into_iter().filter(|&it| self.results.iter().any(|sweep| sweep.operation == it))
        {
            let cell = |sweeps: &&[Sweep]| match sweeps.iter().find(|sweep| sweep.operation == operation) {
                None => "-".to_owned(),
                Some(Sweep { failure: Some(_), .. }) => "FAIL".to_owned(),
                Some(sweep) => grouped(sweep.cases as u64),
            };
            table.row([operation.name().to_owned()].into_iter().chain(kernels.iter().map(cell)));
        }
        table
    }
}

impl Describe for SelftestReport {
    fn document(&self) -> Document {
        let only = self.only.as_ref().map(|name| format!(" of {name} alone")).unwrap_or_default();
        let cases = counted(self.results.iter().map(|sweep| sweep.cases).sum(), "case");
        let mut document = match self.failures().next() {
            None => Document::new(Verdict::Pass, format!("{cases}{only}: all agree with the scalar reference")),
            Some((sweep, failure)) => Document::new(Verdict::Fail, format!("{}: {}", sweep.kernel, failure.problem)),
        };
        document.add(self.table());

        for (sweep, Failure { problem, case, replay, passes_within, .. }) in self.failures() {
            let in_place = (sweep.operation == Operation::XorInPlace)
                .then(|| format!("in place, so the destination is also source {}", case.alias));
            let hint =
                |flags| format!("the short cases all pass within {flags}; add that only if no caller goes outside it");
            let mut lines = Columns::labelled();
            lines.entry("failed", [format!("{} {}: {problem}", sweep.kernel, sweep.operation.name())]);
            lines.entry("called as", self.signature_line(&sweep.kernel));
            lines.entry("smallest case", [case.to_string()].into_iter().chain(in_place));
            lines.entry("replay", [replay.clone()]);
            lines.entry("contract", passes_within.as_ref().map(hint));
            document.add(lines);
        }
        for alike in self.coverage.chunk_by(Coverage::is_like).filter(|alike| !alike[0].covered.is_empty()) {
            let Coverage { symbol, signature, covered, not_covered, .. } = &alike[0];
            let names = Vec::from_iter(alike.iter().map(|it| it.kernel.as_str())).join(", ");
            let function =
                symbol.as_ref().zip(*signature).map(|(symbol, signature)| format!("{symbol}, called as {signature}"));
            let own_sweeps = self.results.iter().filter(|sweep| alike.iter().any(|it| it.kernel == sweep.kernel));
            let mut notes: Vec<_> = own_sweeps.filter_map(|sweep| sweep.note.clone()).collect();
            notes.dedup();
            let mut lines = Columns::labelled();
            lines.entry("kernel", [function.unwrap_or(names)]);
            lines.entry("note", notes);
            lines.entry("covered", covered.iter().cloned());
            lines.entry("not covered", not_covered.iter().cloned());
            document.add(lines);
        }
        document
    }
}
