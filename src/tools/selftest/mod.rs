//! Kernel validation: every operation of every back end, or a user's own library, against the scalar reference.
//!
//! Each sweep runs in a child process ([`sandbox`]) on buffers between guard pages ([`guarded`]), so that a kernel
//! which reaches outside its buffers, crashes or hangs is reported, and the test goes on.

mod cases;
mod guarded;
mod library;
mod sandbox;
mod trial;

use std::fmt;

use oxcard_kernels::Kernel;
use serde::Serialize;

pub use self::cases::Preconditions;
use self::cases::{Case, Operation};
pub use self::library::{Library, LibraryName};
use self::sandbox::ChildExit;
use self::trial::{KernelUnderTest, TestBuffers};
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
    let mut buffers = TestBuffers::new()?;
    let mut results = Vec::new();
    for &kernel in kernels {
        for operation in Operation::ALL {
            let mut cases = cases::all(operation, Preconditions::NONE);
            if trial::is_reference(kernel) {
                // It is held to a byte-by-byte definition, which is too slow for the longer cases.
                cases.retain(|case| case.bytes <= 130);
            }
            results
                .push(sweep(&mut buffers, kernel.name(), operation, &cases, || Ok(KernelUnderTest::BuiltIn(kernel)))?);
        }
    }
    Ok(SelftestReport::new(results))
}

/// Checks a user's kernel on the cases that its `preconditions` allow. Call it while the process has only one thread.
pub fn check_library(name: &LibraryName, preconditions: Preconditions) -> Result<SelftestReport> {
    let mut buffers = TestBuffers::new()?;
    let mut operations = vec![Operation::Xor];
    if preconditions.in_place {
        operations.push(Operation::XorInPlace);
    }
    let mut results = Vec::new();
    for operation in operations {
        let cases = cases::all(operation, preconditions);
        results.push(sweep(&mut buffers, &name.to_string(), operation, &cases, || {
            name.load().map(KernelUnderTest::Library)
        })?);
    }
    Ok(SelftestReport::new(results))
}

/// Tries `cases` in a child process until one fails. `load` is called there too, since loading a library runs its code.
fn sweep(
    buffers: &mut TestBuffers,
    kernel: &str,
    operation: Operation,
    cases: &[Case],
    load: impl FnOnce() -> Result<KernelUnderTest>,
) -> Result<Sweep> {
    let (begun, ending) = sandbox::run(|begin_next| {
        let under_test = load().map_err(|error| error.to_string())?;
        for case in cases {
            begin_next();
            buffers.attempt(&under_test, operation, case)?;
        }
        Ok(())
    })?;
    let current = begun.saturating_sub(1);
    let problem = match ending {
        ChildExit::Passed => None,
        // The library would not load, which is bad input and not a wrong kernel.
        ChildExit::Failed(message) if begun == 0 => return Err(Error::new(message)),
        ChildExit::Failed(message) => Some(message),
        ChildExit::Faulted(address) => Some(buffers.explain_fault(address, &cases[current])),
        ChildExit::Died(how) => Some(how),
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
