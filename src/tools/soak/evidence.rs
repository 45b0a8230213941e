//! What is known of one failure: where it was, what the wrong byte was, and how to see it again.

use std::fmt;
use std::time::Duration;

use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::activity::Activity;
use super::damage::{Damage, Part};
use super::long_fibre::Visitor;
use super::trial::Work;
use super::{EpisodeGenerator, EpisodeId};
use crate::base::crash::{Cause, Crash};
use crate::base::host::{self, Core};
use crate::base::units::counted;
use crate::report::{Columns, FailureReport, Report};
use crate::runtime::{FailureKind, WorkerId};
use crate::scenario::{KernelFault, Setup};

/// Stands for the episode and the connection of a failure in the long fibre.
const LONG_FIBRE: &str = "long-fibre";
/// Stands for the episode of a crash that was in no worker's work.
const NO_WORK: &str = "none";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Suspect {
    Memory,
    Core,
    Kernel,
    #[default]
    Unknown,
}

/// The circumstances of a failure.
pub struct Case {
    pub work: Work,
    pub kernel: &'static dyn Kernel,
    /// The one or two that took part.
    pub cores: Vec<Core>,
    /// The frame had passed a check since it was last written.
    pub was_written_right: bool,
    pub found_after: Duration,
}

/// The first failure in a failed episode, or in a visit to the long fibre.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Evidence {
    /// `None` if only a library's own check failed, or the counts did not add up.
    #[serde(flatten)]
    pub failure: Option<FailureReport>,
    pub host: String,
    /// `WORKER:NUMBER`, `long-fibre`, or `none` for a crash that was in neither.
    pub episode: String,
    pub replay: String,
    /// The folder that holds the plan and the episode's report.
    pub saved_in: Option<String>,
    /// What a user's library did wrong.
    #[serde(default)]
    pub kernel_fault: Option<String>,
    /// `None` if no wrong byte could be found when the place was read again.
    #[serde(default)]
    pub damage: Option<DamageReport>,
    #[serde(default)]
    pub crash: Option<CrashReport>,
    #[serde(default)]
    pub suspect: Suspect,
    /// Given only when the suspect is a core.
    #[serde(default)]
    pub suspect_core: Option<usize>,
    /// Why that is the suspect, in a sentence. It is empty until the replays have run.
    #[serde(default)]
    pub evidence: String,
}

/// The first wrong byte.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct DamageReport {
    pub part: Part,
    pub offset: usize,
    pub expected: u8,
    pub actual: u8,
    pub xor: u8,
    /// The byte's virtual address, in hexadecimal.
    pub address: String,
    /// Given only where the host tells it.
    #[serde(default)]
    pub physical_address: Option<String>,
    /// In the whole frame.
    pub wrong_bits: u32,
    /// It was wrong in the same way when read again, once it had been flushed from the caches.
    pub persisted: bool,
    pub writer_core: usize,
    pub reader_core: usize,
}

impl DamageReport {
    fn new(Damage { wrong, part, writer, reader }: Damage, cores: &[Core]) -> Self {
        Self {
            part,
            offset: wrong.offset,
            expected: wrong.expected,
            actual: wrong.actual,
            xor: wrong.expected ^ wrong.actual,
            address: format!("{:#x}", wrong.address),
            physical_address: physical_address(wrong.address),
            wrong_bits: wrong.wrong_bits,
            persisted: wrong.persists,
            writer_core: cores[writer.0].0,
            reader_core: cores[reader.0].0,
        }
    }
}

/// A fatal signal.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CrashReport {
    pub signal: String,
    pub cause: Cause,
    pub core: Option<usize>,
    /// Of the bad access or the bad instruction, in hexadecimal. A signal that was sent has none.
    pub address: Option<String>,
    pub physical_address: Option<String>,
    /// The user's library, if the crash was in its code.
    pub library: Option<String>,
}

fn physical_address(address: usize) -> Option<String> {
    host::physical_address(address).map(|physical| format!("{physical:#x}"))
}

/// Like "0x7f10 (physical 0x4210)".
fn both_addresses(address: &str, physical: Option<&str>) -> String {
    physical.map_or_else(|| address.to_owned(), |physical| format!("{address} (physical {physical})"))
}

impl fmt::Display for CrashReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (&self.library, self.cause) {
            (_, Cause::Sent) => write!(f, "another process sent {}, with no address,", self.signal)?,
            (_, Cause::PoisonedMemory) => write!(f, "the host found poisoned memory, and raised {}", self.signal)?,
            (Some(library), Cause::Fault) => write!(f, "the library {library} crashed on {}", self.signal)?,
            (None, Cause::Fault) => write!(f, "oxcard crashed on {}", self.signal)?,
        }
        if let Some(address) = &self.address {
            write!(f, " at {}", both_addresses(address, self.physical_address.as_deref()))?;
        }
        self.core.map_or(Ok(()), |core| write!(f, " on core {core}"))
    }
}

/// The evidence for the report, and what it takes to make the failure happen again.
pub struct Failure {
    pub evidence: Evidence,
    pub case: Case,
}

impl Failure {
    /// `workers` are the one or two that ran it.
    pub fn in_episode(
        generator: &EpisodeGenerator,
        id: EpisodeId,
        setup: &Setup,
        workers: &[WorkerId],
        report: &Report,
        damage: Option<Damage>,
        found_after: Duration,
    ) -> Self {
        let cores: Vec<_> = workers.iter().map(|worker| setup.cores[worker.0]).collect();
        let failure = report.failures.first().cloned();
        let flow =
            failure.as_ref().and_then(|failure| report.flows.iter().find(|flow| flow.connection == failure.connection));
        let replay = generator.replay_command(id, setup, &cores, flow.and_then(|flow| flow.group.as_deref()));
        let evidence = Evidence {
            failure,
            kernel_fault: report.problems.first().map(ToString::to_string),
            damage: damage.map(|damage| DamageReport::new(damage, &setup.cores)),
            ..Evidence::new(id.to_string(), replay)
        };
        let work = Work::Episode(Box::new(setup.clone()));
        Self { evidence, case: Case { work, kernel: setup.kernel, cores, was_written_right: false, found_after } }
    }

    /// The `visitor` has found a bad frame, or its library has been caught at a `fault`, or both.
    pub fn in_long_fibre(
        generator: &EpisodeGenerator,
        visitor: &Visitor,
        fault: Option<KernelFault>,
        found_after: Duration,
    ) -> Self {
        let Visitor { id: reader, kernel, found, .. } = *visitor;
        let all_cores = &generator.base.cores;
        // A library's wrong result accounts for the failed check, whoever wrote the frame.
        let (writer, part, wrong) = match (&fault, found) {
            (None, Some(frame)) => (frame.writer, Part::Payload, frame.wrong),
            _ => (reader, Part::LibraryResult, fault.as_ref().and_then(|fault| fault.wrong)),
        };
        let mut cores = vec![all_cores[writer.0], all_cores[reader.0]];
        cores.dedup();
        let failure = found.map(|frame| FailureReport {
            kind: FailureKind::UnexplainedDamage,
            connection: LONG_FIBRE.to_owned(),
            from: format!("core {}", all_cores[frame.writer.0].0),
            to: format!("core {}", all_cores[reader.0].0),
            round: frame.number.0,
            worker: reader.0,
            core: Some(all_cores[reader.0].0),
            kernel: kernel.name().to_owned(),
        });
        let was_written_right = fault.is_none() && found.is_some_and(|frame| frame.was_written_right);
        // A library may go wrong only while other threads are in it too.
        let replay = generator.long_fibre_command(kernel, if fault.is_some() { all_cores } else { &cores });
        let evidence = Evidence {
            failure,
            kernel_fault: fault.map(|fault| fault.sentence),
            damage: wrong.map(|wrong| DamageReport::new(Damage { wrong, part, writer, reader }, all_cores)),
            ..Evidence::new(LONG_FIBRE.to_owned(), replay)
        };
        Self { evidence, case: Case { work: Work::LongFibre, kernel, cores, was_written_right, found_after } }
    }

    /// A crash, with the `activity` of the worker that it stopped, if it stopped one.
    pub fn of_crash(
        generator: &EpisodeGenerator,
        crash: Crash,
        activity: Option<Activity>,
        found_after: Duration,
    ) -> Self {
        let cores = vec![crash.core.unwrap_or(generator.base.cores[0])];
        let in_long_fibre = |name: &str, kernel| {
            let replay = generator.long_fibre_command(kernel, &generator.base.cores);
            (Evidence::new(name.to_owned(), replay), Work::LongFibre, kernel)
        };
        let (evidence, work, kernel) = match activity {
            Some(Activity::Episode(id, setup, workers)) => {
                let cores = Vec::from_iter(workers.iter().map(|worker| setup.cores[worker.0]));
                let (replay, kernel) = (generator.replay_command(id, &setup, &cores, None), setup.kernel);
                (Evidence::new(id.to_string(), replay), Work::Episode(setup), kernel)
            }
            Some(Activity::Visit(kernel)) => in_long_fibre(LONG_FIBRE, kernel),
            Some(Activity::Half) | None => in_long_fibre(NO_WORK, generator.kernels[0]),
        };
        let library = generator.base.outside_kernel.filter(|_| crash.was_in_library);
        let crash = CrashReport {
            signal: crash.signal.to_owned(),
            cause: crash.cause,
            core: crash.core.map(|core| core.0),
            address: crash.address.map(|address| format!("{address:#x}")),
            physical_address: crash.address.and_then(physical_address),
            library: library.map(|library| library.name().to_owned()),
        };
        let case = Case { work, kernel, cores, was_written_right: false, found_after };
        Self { evidence: Evidence { crash: Some(crash), ..evidence }, case }
    }
}

impl Evidence {
    fn new(episode: String, replay: String) -> Self {
        Self {
            failure: None,
            host: host::name(),
            episode,
            replay,
            saved_in: None,
            kernel_fault: None,
            damage: None,
            crash: None,
            suspect: Suspect::Unknown,
            suspect_core: None,
            evidence: String::new(),
        }
    }

    pub fn describe(&self, rows: &mut Columns) {
        let mut what =
            Vec::from_iter(self.kernel_fault.clone().into_iter().chain(self.failure.as_ref().map(ToString::to_string)));
        what.extend(self.crash.as_ref().map(ToString::to_string));
        if what.is_empty() {
            what.push("frames that were sent are unaccounted for".to_owned());
        }
        what[0] += &format!(" {} {}", if self.crash.is_some() { "of" } else { "on" }, self.host);
        rows.entry("failed", what);
        let failed_a_check =
            self.failure.as_ref().is_some_and(|failure| failure.kind == FailureKind::UnexplainedDamage);
        let second_look =
            failed_a_check.then(|| "a second look found no wrong byte, as when a check is miscalculated".into());
        rows.entry("damage", self.damage.as_ref().map(ToString::to_string).or(second_look));
        if !self.evidence.is_empty() {
            let sentence = format!("{}: {}", self.suspect_name(), self.evidence);
            rows.entry("suspect", sentence.split("; ").map(str::to_owned));
        }
        rows.entry("saved in", self.saved_in.clone());
        rows.entry("replay", [self.replay.clone()]);
    }

    pub fn suspect_name(&self) -> String {
        match (self.suspect, self.suspect_core) {
            (Suspect::Memory, _) => "memory".to_owned(),
            (Suspect::Core, Some(core)) => format!("core {core}"),
            (Suspect::Kernel, _) => "kernel".to_owned(),
            (Suspect::Core | Suspect::Unknown, _) => "unknown".to_owned(),
        }
    }
}

impl fmt::Display for DamageReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { offset, expected, actual, xor, address, writer_core, reader_core, .. } = self;
        let address = both_addresses(address, self.physical_address.as_deref());
        let part = match self.part {
            Part::Header => "header",
            Part::Payload => "payload",
            Part::LibraryResult => "result",
        };
        let bits = match self.wrong_bits {
            1 => format!("bit {}", xor.trailing_zeros()),
            bits => format!("{} wrong in all", counted(bits as usize, "bit")),
        };
        write!(
            f,
            "{part} byte {offset} at {address} is {actual:#04x}, not {expected:#04x} (XOR {xor:#04x}, {bits}); \
             core {writer_core} wrote it and core {reader_core} read it"
        )
    }
}
