//! Kernel validation: every operation of every back end, or a user's own library, against the scalar reference.
//!
//! A sweep tries the [`cases`] of one operation from small to large, in a child process ([`sandbox`]) and on [`buffers`]
//! between guard pages. So a kernel that reaches outside its buffers, crashes or hangs is reported, and the test goes on.
//! After a failure, [`narrower`] looks for a contract that the kernel does keep.

mod buffers;
mod case;
mod cases;
mod concurrent;
mod guarded;
mod narrower;
mod operations;
mod report;
mod sandbox;
mod trial;

use std::path::Path;

use oxcard_kernels::Kernel;

use self::buffers::TestBuffers;
pub use self::case::CaseName;
use self::case::{Case, Operation};
use self::cases::Scope;
use self::concurrent::HandOvers;
pub use self::report::SelftestReport;
use self::report::{Coverage, Failure, Sweep};
use self::sandbox::ChildExit;
use self::trial::{KernelUnderTest, Trial};
use crate::base::error::{Error, Result};
use crate::base::host::{self, Core};
use crate::tools::library::{Contract, FunctionSpec, LibraryFlags};

/// Without `--long`, the longest case is just past the last-level cache, taken to be within these bounds.
const CACHE_BOUNDS: [usize; 2] = [32 << 20, 128 << 20];
/// `--long` stops just past this if the signature allows more, since no narrower length can wrap beyond it.
const PAST_32_BITS: u64 = 1 << 32;
/// The reference is itself held to a byte-by-byte definition, which is too slow for longer cases.
const LONGEST_FOR_REFERENCE: usize = 130;
/// What a sweep's child may have to say of a library that passed.
const MOVES_POINTERS: &str = "it changes its array of pointers, so make that anew for each call";
const SKIPS_VZEROUPPER: &str = "it ends with no vzeroupper, which slows its caller's SSE code on many processors";
const NEEDS_CLEAN_INTS: &str =
    "ISA-L reads all 64 bits of an int's register, so its caller must widen each; this test did";
const IS_UNFENCED: &str =
    "it may store past the cache, so its caller must fence before another core reads; this test did";
const HAD_FEW_HAND_OVERS: &str =
    "the host was too busy for many results to be read from another core, so a missing fence may have gone unseen";

/// What the user asked for, beside the kernel.
#[derive(Clone, Copy, Default)]
pub struct Options {
    pub long: bool,
    pub in_place: bool,
    pub only: Option<CaseName>,
}

enum Subject {
    BuiltIn(&'static dyn Kernel),
    Library(FunctionSpec),
}

/// Checks each of `kernels`. It is an error if the process has more than one thread.
pub fn check_kernels(kernels: &[&'static dyn Kernel], options: Options) -> Result<SelftestReport> {
    check(&Vec::from_iter(kernels.iter().copied().map(Subject::BuiltIn)), options)
}

/// Checks each of `functions` within its contract. It is an error if the process has more than one thread.
pub fn check_functions(functions: &[FunctionSpec], options: Options) -> Result<SelftestReport> {
    check(&Vec::from_iter(functions.iter().cloned().map(Subject::Library)), options)
}

/// The functions that `flags` name in the library at `path`. They are sought in a child, since loading runs its code.
pub fn find_functions(flags: &LibraryFlags, path: &Path) -> Result<Vec<FunctionSpec>> {
    let find = |_: &dyn Fn(usize)| {
        flags.find_symbols(path).map(|symbols| symbols.join("\n")).map_err(|error| error.to_string())
    };
    match sandbox::run(find)?.1 {
        ChildExit::Passed(symbols) => symbols.split('\n').map(|symbol| flags.function(path, symbol)).collect(),
        ChildExit::Failed(message) => Err(Error::new(message)),
        // It crashes as it loads, which the sweeps will report.
        _ => Ok(vec![flags.function(path, "xor_gen")?]),
    }
}

fn check(subjects: &[Subject], options: Options) -> Result<SelftestReport> {
    let cache = host::last_level_cache();
    let wanted = cases::just_past(if options.long {
        usize::try_from(PAST_32_BITS).unwrap_or(1 << 30)
    } else {
        cache.map_or(0, |cache| cache.0 as usize).clamp(CACHE_BOUNDS[0], CACHE_BOUNDS[1])
    });
    let wanted = subjects.iter().map(|subject| subject.longest().min(wanted)).max().unwrap_or(wanted);
    // A case takes its length three times over: as sources, as the destination, and as what that should hold.
    let affordable = host::available_memory().map_or(usize::MAX, |memory| (memory.0 / 4) as usize);
    let longest = wanted.min(affordable.max(2 << 20));
    let mut session = Session { buffers: TestBuffers::new(longest)?, cores: host::cores(None)?, options, longest };

    let mut results = Vec::new();
    let mut covered = Vec::new();
    for subject in subjects {
        let sweeps = session.check(subject)?;
        if options.only.is_none() {
            covered.push(Coverage::new(subject, &sweeps, &session, cache));
        }
        results.extend(sweeps);
    }
    if let Some(name) = options.only.filter(|_| results.is_empty()) {
        let error = Error::new(format!("there is no case {name} under these flags")).at("--case");
        return Err(error.mend("give the whole command that the failure printed"));
    }
    Ok(SelftestReport::new(results, covered, options.only))
}

impl Subject {
    fn name(&self) -> String {
        match self {
            Self::BuiltIn(kernel) => kernel.name().to_owned(),
            Self::Library(function) => function.to_string(),
        }
    }

    fn contract(&self) -> Contract {
        match self {
            Self::BuiltIn(_) => Contract::NONE,
            Self::Library(function) => function.contract,
        }
    }

    /// The most bytes that it can be given.
    fn longest(&self) -> usize {
        match self {
            Self::BuiltIn(kernel) if trial::is_reference(*kernel) => LONGEST_FOR_REFERENCE,
            Self::BuiltIn(_) => usize::MAX,
            Self::Library(function) => function.signature.longest(),
        }
    }

    /// The first is its main operation, which gets the longest cases.
    fn operations(&self, in_place: bool) -> Vec<Operation> {
        match self {
            Self::BuiltIn(_) => Operation::ALL.into_iter().filter(|&it| it != Operation::JunkInInts).collect(),
            Self::Library(FunctionSpec { signature, .. }) => {
                let operations = [
                    (Operation::Xor, !signature.is_in_place()),
                    (Operation::XorInPlace, signature.is_in_place() || in_place),
                    (Operation::Concurrent, true),
                    (Operation::JunkInInts, !signature.ints().is_empty()),
                ];
                operations.into_iter().filter_map(|(operation, is_tried)| is_tried.then_some(operation)).collect()
            }
        }
    }

    fn load(&self) -> Result<KernelUnderTest> {
        match self {
            Self::BuiltIn(kernel) => Ok(KernelUnderTest::BuiltIn(*kernel)),
            Self::Library(function) => function.load().map(KernelUnderTest::Library),
        }
    }
}

struct Session {
    buffers: TestBuffers,
    cores: Vec<Core>,
    options: Options,
    longest: usize,
}

impl Session {
    fn check(&mut self, subject: &Subject) -> Result<Vec<Sweep>> {
        let mut sweeps: Vec<Sweep> = Vec::new();
        for (place, operation) in subject.operations(self.options.in_place).into_iter().enumerate() {
            // A kernel that is wrong by itself would be wrong in these too, and saying so would only mislead.
            if matches!(operation, Operation::Concurrent | Operation::JunkInInts)
                && sweeps.first().is_some_and(|main| main.failure.is_some())
            {
                continue;
            }
            let mut cases = self.cases(subject, subject.contract(), operation, place == 0);
            if let Some(only) = self.options.only {
                cases.retain(|case| CaseName { operation, sources: case.sources, bytes: case.bytes } == only);
            }
            if cases.is_empty() {
                continue;
            }
            let mut sweep = self.sweep(subject, operation, &cases)?;
            if let Some(failure) = sweep.failure.as_mut().filter(|_| place == 0 && self.options.only.is_none()) {
                failure.passes_within = narrower::find(self, subject, operation, failure)?;
            }
            sweeps.push(sweep);
        }
        Ok(sweeps)
    }

    fn cases(&self, subject: &Subject, contract: Contract, operation: Operation, is_main: bool) -> Vec<Case> {
        let aliases_any = matches!(subject, Subject::Library(function) if !function.signature.is_in_place());
        cases::all(operation, Scope { contract, longest: self.longest.min(subject.longest()), aliases_any }, is_main)
    }

    /// Tries `cases` in a child process until one fails.
    fn sweep(&mut self, subject: &Subject, operation: Operation, cases: &[Case]) -> Result<Sweep> {
        let (begun, ending) = sandbox::run(|begin_next| {
            let under_test = subject.load().map_err(|error| error.to_string())?;
            let mut trial = Trial::new(&mut self.buffers, &under_test);
            let mut had_few_hand_overs = false;
            for case in cases {
                if operation == Operation::Concurrent {
                    begin_next(case.bytes * case.sources * self.cores.len() * 100);
                    had_few_hand_overs |= concurrent::attempt(&under_test, case, &self.cores)? == HandOvers::Few;
                } else {
                    begin_next(case.bytes.saturating_mul(case.sources + 3));
                    trial.attempt(operation, case)?;
                }
            }
            let library = if let KernelUnderTest::Library(function) = &under_test { Some(function) } else { None };
            let is_junk = operation == Operation::JunkInInts;
            let notes = [
                (IS_UNFENCED, operation == Operation::Concurrent && library.is_some_and(|it| it.is_unfenced)),
                (HAD_FEW_HAND_OVERS, had_few_hand_overs && !library.is_some_and(|it| it.is_unfenced)),
                (MOVES_POINTERS, trial.moved_pointers && !is_junk),
                (SKIPS_VZEROUPPER, trial.skipped_vzeroupper && !is_junk),
                (NEEDS_CLEAN_INTS, is_junk && library.is_some_and(|it| it.needs_clean_ints)),
            ];
            Ok(Vec::from_iter(notes.into_iter().filter_map(|(note, applies)| applies.then_some(note))).join("; "))
        })?;
        let current = begun.saturating_sub(1);
        let case = cases[current];
        let hung = matches!(ending, ChildExit::Hung(_));
        let mut note = None;
        let problem = match ending {
            ChildExit::Passed(said) => {
                note = Some(said).filter(|said| !said.is_empty());
                None
            }
            // The library would not load, which is bad input and not a wrong kernel.
            ChildExit::Failed(message) if begun == 0 => return Err(Error::new(message)),
            ChildExit::Failed(message) | ChildExit::Died(message) => Some(message),
            ChildExit::Faulted(address) => Some(self.buffers.explain_fault(address, &case)),
            ChildExit::Hung(time) => Some(format!("hung for {} s", time.as_secs())),
        };
        let failure = problem.map(|problem| Failure {
            problem: match operation {
                _ if begun == 0 => format!("{problem} while loading"),
                Operation::JunkInInts => format!("{problem}, with junk in the upper half of an int's register"),
                _ => problem,
            },
            case,
            replay: self.replay(subject, CaseName { operation, sources: case.sources, bytes: case.bytes }),
            passes_within: None,
            is_quick: begun > 0 && !hung,
        });
        let passed = &cases[..if failure.is_some() { current } else { begun }];
        Ok(Sweep::new(subject.name(), operation, passed, failure, note))
    }

    /// The command that tries the cases of this `name` again.
    fn replay(&self, subject: &Subject, name: CaseName) -> String {
        let mut words = vec!["oxcard".to_owned(), "selftest".to_owned()];
        words.extend(match subject {
            Subject::BuiltIn(kernel) => vec!["--kernel".to_owned(), kernel.name().to_owned()],
            Subject::Library(function) => function.flags(),
        });
        words.extend(self.options.in_place.then(|| "--in-place".to_owned()));
        words.extend(self.options.long.then(|| "--long".to_owned()));
        words.extend(["--case".to_owned(), name.to_string()]);
        shlex::try_join(words.iter().map(String::as_str)).expect("no argument of this process holds a NUL")
    }
}
