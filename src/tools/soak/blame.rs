//! Names the suspect for a failure, and no more than the evidence shows.
//!
//! The work that failed is replayed on the cores that ran it and on another, and then with another kernel.
//!
//! | Suspect | Evidence |
//! | --- | --- |
//! | Core | The replays fail on one core only |
//! | Kernel | They fail on more than one, and never with the other kernel |
//! | Memory | None fails, and a frame that was read back right later read wrong, twice. Or the host says so |
//!
//! A rare fault may miss a core by luck. If it struck at random, the chance that all its `f` failures fell among a share
//! `s` of the replays would be `s^f`. Replays go on until that is tiny, and nothing is claimed unless it is small.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use oxcard_kernels::Kernel;

use super::EpisodeGenerator;
use super::evidence::{Case, DamageReport, Failure, Suspect};
use super::trial::{self, Count};
use crate::base::crash::Cause;
use crate::base::error::Result;
use crate::base::host::{Core, Topology};
use crate::base::units::{counted, grouped};

const CHANCE_TO_STOP: f64 = 0.001;
const CHANCE_TO_CLAIM: f64 = 0.01;
/// With this many failures, under twice as many replays with the other kernel bring the chance low enough to stop.
const ENOUGH_FAILURES: u64 = 7;

/// A trial gives up when it has seen no new failure for five times as long as the soak took to fail, within these bounds.
const PATIENCE: [Duration; 2] = [Duration::from_secs(if cfg!(test) { 2 } else { 10 }), Duration::from_secs(60)];
const LONGEST_TRIAL: Duration = Duration::from_secs(120);
/// The patience of a trial that is expected to show nothing.
const BRIEF: Duration = Duration::from_millis(100);
/// Later failures get brief trials only.
const MOST_TRIED_AT_LENGTH: usize = 4;

/// Fills in the suspect of each failure. Once the user `wants_stop`, each trial ends at once.
pub fn all(generator: &Arc<EpisodeGenerator>, failures: &mut [Failure], wants_stop: &dyn Fn() -> bool) {
    for (position, Failure { evidence, case }) in failures.iter_mut().enumerate() {
        let has_library = generator.base.outside_kernel.is_some();
        // A library could have written there by mistake, but would hardly change a lone bit.
        let changed_in_memory = evidence
            .damage
            .as_ref()
            .filter(|damage| case.was_written_right && damage.persisted && (damage.wrong_bits == 1 || !has_library));
        let is_brief = (changed_in_memory.is_some() && !has_library) || position >= MOST_TRIED_AT_LENGTH;
        let patience = if is_brief { BRIEF } else { (case.found_after * 5).clamp(PATIENCE[0], PATIENCE[1]) };
        let finding = match evidence.crash.as_ref().map(|crash| crash.cause) {
            Some(Cause::Sent) => Finding::unknown("no work caused the signal, so there is none to replay".to_owned()),
            Some(Cause::PoisonedMemory) => {
                let sentence = "the hardware found an error there that it could not correct".to_owned();
                Finding { suspect: Suspect::Memory, core: None, sentence }
            }
            Some(Cause::Fault) | None => match Replays::run(generator, case, patience, wants_stop) {
                Ok(replays) => replays.finding(changed_in_memory),
                Err(error) => Finding::unknown(format!("it could not be replayed, because {error}")),
            },
        };
        evidence.suspect = finding.suspect;
        evidence.suspect_core = finding.core.map(|core| core.0);
        evidence.evidence = finding.sentence;
    }
}

#[derive(Debug)]
struct Finding {
    suspect: Suspect,
    core: Option<Core>,
    sentence: String,
}

impl Finding {
    fn unknown(sentence: String) -> Self {
        Self { suspect: Suspect::Unknown, core: None, sentence }
    }
}

/// Which cores count as one in a trial. SMT siblings share their arithmetic, so they do, unless they are all there is.
#[derive(Clone, Copy)]
struct Units<'a>(Option<&'a Topology>);

impl<'a> Units<'a> {
    fn among(cores: &[Core], topology: &'a Topology) -> Self {
        let physical = Self(Some(topology));
        if physical.count(cores.iter().copied()) > 1 { physical } else { Self(None) }
    }

    fn of(self, core: Core) -> Core {
        self.0.map_or(core, |topology| topology.physical_core(core))
    }

    fn count(self, cores: impl Iterator<Item = Core>) -> usize {
        BTreeSet::from_iter(cores.map(|core| self.of(core))).len()
    }

    /// The cores that took part, and another of those `allowed` if they are all one unit.
    fn cores_to_try(self, took_part: &[Core], allowed: &[Core]) -> Vec<Core> {
        let mut cores = took_part.to_vec();
        if self.count(cores.iter().copied()) == 1 {
            cores.extend(allowed.iter().find(|&&core| self.of(core) != self.of(took_part[0])));
        }
        cores
    }

    fn spread(self, counts: &[Count]) -> Spread {
        let failing = || counts.iter().filter(|count| count.failures > 0);
        let Some(worst) = failing().max_by_key(|count| count.failures) else { return Spread::Nowhere };
        if self.count(failing().map(|count| count.core)) > 1 {
            return Spread::Several;
        }
        let (there, elsewhere): (Vec<_>, Vec<_>) =
            counts.iter().partition(|it| self.of(it.core) == self.of(worst.core));
        if elsewhere.is_empty() {
            return Spread::OnlyCoreTried;
        }
        Spread::One { core: worst.core, chance: chance_of_luck(&there, &elsewhere) }
    }
}

/// Where the replays failed.
#[derive(Clone, Copy)]
enum Spread {
    Nowhere,
    One { core: Core, chance: f64 },
    OnlyCoreTried,
    Several,
}

fn failures(counts: &[Count]) -> u64 {
    counts.iter().map(|count| count.failures).sum()
}

fn replays(counts: &[Count]) -> u64 {
    counts.iter().map(|count| count.replays).sum()
}

/// The chance that a fault which strikes any replay alike would put all its failures among `failing`, and none among `clean`.
fn chance_of_luck(failing: &[Count], clean: &[Count]) -> f64 {
    let share = replays(failing) as f64 / (replays(failing) + replays(clean)) as f64;
    share.powf(failures(failing) as f64)
}

/// One kernel's trial.
struct Tried {
    kernel: String,
    counts: Vec<Count>,
}

struct Replays {
    spread: Spread,
    same: Tried,
    other: Tried,
}

impl Replays {
    fn run(
        generator: &Arc<EpisodeGenerator>,
        case: &Case,
        patience: Duration,
        wants_stop: &dyn Fn() -> bool,
    ) -> Result<Self> {
        let units = Units::among(&generator.allowed_cores, Topology::of_host());
        let cores = units.cores_to_try(&case.cores, &generator.allowed_cores);
        let try_kernel = |kernel: &'static dyn Kernel, patience: Duration, is_settled: &dyn Fn(&[Count]) -> bool| {
            let started = Instant::now();
            let (mut failures_seen, mut last_news) = (0, started);
            let counts = trial::run(generator, &case.work, kernel, &cores, |counts| {
                if failures(counts) > failures_seen {
                    (failures_seen, last_news) = (failures(counts), Instant::now());
                }
                let has_run = counts.iter().all(|count| count.replays > 0);
                let is_done = has_run && (is_settled(counts) || last_news.elapsed() > patience);
                is_done || started.elapsed() > LONGEST_TRIAL || wants_stop()
            });
            counts.map(|counts| Tried { kernel: kernel.name().to_owned(), counts })
        };

        let same = try_kernel(case.kernel, patience, &|counts| match units.spread(counts) {
            Spread::Nowhere => false,
            Spread::One { chance, .. } => chance < CHANCE_TO_STOP,
            Spread::OnlyCoreTried | Spread::Several => failures(counts) >= ENOUGH_FAILURES,
        })?;
        let spread = units.spread(&same.counts);

        // The scalar kernel has least in common with the other built-in ones.
        let is_vectorised =
            generator.base.outside_kernel.is_none() && case.kernel.name() != oxcard_kernels::scalar().name();
        let other_kernel = if is_vectorised { oxcard_kernels::scalar() } else { oxcard_kernels::fastest() };
        let patience = match spread {
            Spread::Several => LONGEST_TRIAL,
            Spread::One { .. } | Spread::OnlyCoreTried => PATIENCE[0],
            Spread::Nowhere => BRIEF,
        };
        let other = try_kernel(other_kernel, patience, &|counts| {
            failures(counts) > 0 || chance_of_luck(&same.counts, counts) < CHANCE_TO_STOP
        })?;
        Ok(Self { spread, same, other })
    }

    fn finding(&self, changed_in_memory: Option<&DamageReport>) -> Finding {
        let Self { spread, same, other } = self;
        let counts = format!("{}; {}", same.describe(), other.describe());
        let is_other_clean = failures(&other.counts) == 0;
        match (*spread, changed_in_memory) {
            (Spread::Nowhere, Some(damage)) if is_other_clean => {
                let sentence = format!(
                    "core {} wrote the frame and read it back right; core {} later found {} changed, \
                     and again after flushing its caches; {counts}",
                    damage.writer_core,
                    damage.reader_core,
                    counted(damage.wrong_bits as usize, "bit"),
                );
                Finding { suspect: Suspect::Memory, core: None, sentence }
            }
            (Spread::Nowhere, _) => Finding::unknown(format!("it did not happen again; {counts}")),
            (Spread::One { core, chance }, _) if chance < CHANCE_TO_CLAIM => {
                let sentence = format!("it happens again on that core and on no other that was tried; {counts}");
                Finding { suspect: Suspect::Core, core: Some(core), sentence }
            }
            (Spread::Several, _) if is_other_clean && chance_of_luck(&same.counts, &other.counts) < CHANCE_TO_CLAIM => {
                let sentence = format!("it follows the kernel from core to core; {counts}");
                Finding { suspect: Suspect::Kernel, core: None, sentence }
            }
            (Spread::Several, _) if !is_other_clean => {
                Finding::unknown(format!("it follows neither core nor kernel, and may be a bug in oxcard; {counts}"))
            }
            (Spread::OnlyCoreTried, _) => Finding::unknown(format!("there was no other core to try; {counts}")),
            (Spread::One { .. } | Spread::Several, _) => Finding::unknown(format!("it is too rare to tell; {counts}")),
        }
    }
}

impl Tried {
    /// Like "replays with avx2 failed 3 of 90 times on core 1 and 0 of 95 times on core 0".
    fn describe(&self) -> String {
        let on_core = |Count { core, replays, failures }: &Count| {
            format!("{} of {} times on core {}", grouped(*failures), grouped(*replays), core.0)
        };
        format!("replays with {} failed {}", self.kernel, Vec::from_iter(self.counts.iter().map(on_core)).join(" and "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Cores 0 and 1 are siblings. Each list has the failures and the replays of cores 0, 1 and so on.
    fn suspect(same: &[(u64, u64)], other: &[(u64, u64)]) -> (Suspect, Option<usize>) {
        let tried = |counts: &[(u64, u64)]| {
            let count = |(core, &(failures, replays))| Count { core: Core(core), replays, failures };
            Tried { kernel: String::new(), counts: counts.iter().enumerate().map(count).collect() }
        };
        let (same, other) = (tried(same), tried(other));
        let topology = Topology::made_up(&["0-1", "2"], &["0-2"]);
        let cores = Vec::from_iter(same.counts.iter().map(|count| count.core));
        let spread = Units::among(&cores, &topology).spread(&same.counts);
        let finding = Replays { spread, same, other }.finding(None);
        (finding.suspect, finding.core.map(|core| core.0))
    }

    const CLEAN: &[(u64, u64)] = &[(0, 100), (0, 100)];
    const UNKNOWN: (Suspect, Option<usize>) = (Suspect::Unknown, None);

    #[test]
    fn a_core_is_named_only_when_luck_cannot_explain_the_others_being_clean() {
        assert_eq!(suspect(&[(0, 100), (7, 100)], CLEAN), (Suspect::Core, Some(1)));
        assert_eq!(suspect(&[(0, 100), (6, 100)], CLEAN), UNKNOWN);
        assert_eq!(suspect(&[(0, 1), (50, 100)], CLEAN), UNKNOWN);
        assert_eq!(suspect(&[(100, 100)], CLEAN), UNKNOWN);
    }

    #[test]
    fn siblings_that_both_fail_are_one_core_and_not_a_kernel() {
        assert_eq!(suspect(&[(9, 100), (8, 100), (0, 100)], CLEAN), (Suspect::Core, Some(0)));
        let topology = Topology::made_up(&["0-1", "2"], &["0-2"]);
        let all = [0, 1, 2].map(Core);
        assert_eq!(Units::among(&all, &topology).cores_to_try(&all[..2], &all), all);
    }

    #[test]
    fn a_kernel_is_named_only_when_another_is_clean_for_long_enough() {
        let on_both = &[(4, 100), (3, 100)];
        assert_eq!(suspect(on_both, CLEAN), (Suspect::Kernel, None));
        assert_eq!(suspect(on_both, &[(0, 10), (0, 10)]), UNKNOWN);
        assert_eq!(suspect(on_both, &[(0, 900), (1, 900)]), UNKNOWN);
        assert_eq!(suspect(CLEAN, CLEAN), UNKNOWN);
    }
}
