//! Kernel validation: every operation of every back end, or a user's own library, against the scalar reference.
//!
//! Each sweep runs in a child process ([`sandbox`]) on buffers between guard pages ([`guarded`]), so that a kernel which
//! strays, crashes or hangs is named and outlived.

mod cases;
mod guarded;
mod library;
mod sandbox;
mod trial;

use std::fmt;

use oxcard_kernels::Kernel;
use serde::Serialize;

pub use self::cases::Terms;
use self::cases::{Case, Operation};
pub use self::library::{Library, LibraryName};
use self::sandbox::Ending;
use self::trial::{Rig, Subject};
use crate::base::error::{Error, Result};
use crate::base::units::grouped;
use crate::report::{Columns, Verdict};

#[derive(Serialize)]
pub struct SelftestReport {
    version: u32,
    command: &'static str,
    pub verdict: Verdict,
    results: Vec<Sweep>,
}

/// One operation of one kernel.
#[derive(Serialize)]
struct Sweep {
    kernel: String,
    operation: Operation,
    /// How many cases passed.
    cases: usize,
    failure: Option<Failure>,
}

/// Cases run from small to large, so the first to fail is the smallest.
#[derive(Serialize)]
struct Failure {
    problem: String,
    case: Case,
}

/// Checks each of `kernels`. Call it while the process has only one thread.
pub fn check_kernels(kernels: &[&'static dyn Kernel]) -> Result<SelftestReport> {
    let mut rig = Rig::new()?;
    let mut results = Vec::new();
    for &kernel in kernels {
        for operation in Operation::ALL {
            let mut cases = cases::all(operation, Terms::NONE);
            if trial::is_reference(kernel) {
                // It is held to a byte-by-byte definition, which is too slow for the longer cases.
                cases.retain(|case| case.bytes <= 130);
            }
            results.push(sweep(&mut rig, kernel.name(), operation, &cases, || Ok(Subject::Kernel(kernel)))?);
        }
    }
    Ok(SelftestReport::new(results))
}

/// Checks a user's kernel on the cases that its `terms` allow. Call it while the process has only one thread.
pub fn check_library(name: &LibraryName, terms: Terms) -> Result<SelftestReport> {
    let mut rig = Rig::new()?;
    let operations = [Operation::Xor].into_iter().chain(terms.in_place.then_some(Operation::XorInPlace));
    let sweeps = operations.map(|operation| {
        sweep(&mut rig, &name.to_string(), operation, &cases::all(operation, terms), || {
            name.load().map(Subject::Library)
        })
    });
    sweeps.collect::<Result<_>>().map(SelftestReport::new)
}

/// The subject is loaded in the child, since even loading a library runs its code.
fn sweep(
    rig: &mut Rig,
    kernel: &str,
    operation: Operation,
    cases: &[Case],
    load: impl FnOnce() -> Result<Subject>,
) -> Result<Sweep> {
    let (begun, ending) = sandbox::run(|begin_next| {
        let subject = load().map_err(|error| error.to_string())?;
        cases.iter().try_for_each(|case| {
            begin_next();
            rig.attempt(&subject, operation, case)
        })
    })?;
    let current = begun.saturating_sub(1);
    let problem = match ending {
        Ending::Passed => None,
        Ending::Said(message) if begun == 0 => return Err(Error::new(message)),
        Ending::Said(message) => Some(message),
        Ending::Faulted(address) => Some(rig.explain_fault(address, &cases[current])),
        Ending::Died(how) => Some(how),
    };
    let failure = problem.map(|problem| Failure {
        problem: if begun == 0 { format!("{problem} while loading") } else { problem },
        case: cases[current],
    });
    Ok(Sweep { kernel: kernel.to_owned(), operation, cases: if failure.is_some() { current } else { begun }, failure })
}

impl SelftestReport {
    fn new(results: Vec<Sweep>) -> Self {
        let verdict = Verdict::of(results.iter().all(|sweep| sweep.failure.is_none()));
        Self { version: crate::report::VERSION, command: "selftest", verdict, results }
    }

    /// Each failure, on a line.
    pub fn failures(&self) -> impl Iterator<Item = String> {
        self.results.iter().filter_map(|Sweep { kernel, operation, failure, .. }| {
            failure
                .as_ref()
                .map(|Failure { problem, case }| format!("{kernel} {}: {problem}, with {case}", operation.name()))
        })
    }
}

impl fmt::Display for SelftestReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let cases = grouped(self.results.iter().map(|sweep| sweep.cases as u64).sum());
        writeln!(f, "{}  {cases} cases agree with the scalar reference\n", self.verdict)?;
        let kernels: Vec<_> = self.results.chunk_by(|a, b| a.kernel == b.kernel).collect();
        let headings: Vec<_> =
            ["cases passed"].into_iter().chain(kernels.iter().map(|sweeps| &*sweeps[0].kernel)).collect();
        let mut table = Columns::new(1, &headings);
        for (row, first) in kernels[0].iter().enumerate() {
            let cell =
                |sweep: &Sweep| if sweep.failure.is_some() { "FAIL".to_owned() } else { grouped(sweep.cases as u64) };
            table.row(
                [first.operation.name().to_owned()].into_iter().chain(kernels.iter().map(|sweeps| cell(&sweeps[row]))),
            );
        }
        let mut failures = Columns::labelled();
        failures.entry("smallest failing", self.failures());
        write!(f, "{table}{}{failures}", if self.verdict == Verdict::Fail { "\n" } else { "" })
    }
}
