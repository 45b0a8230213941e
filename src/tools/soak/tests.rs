//! Soaks with a defect planted: each must fail, say where, and fail again under the command that it prints.

use std::sync::atomic::Ordering::Relaxed;

use oxcard_kernels::{Kernel, fastest};

use super::*;
use crate::client::{Noise, Pattern};
use crate::fault::{Effect, Fault};
use crate::port::defects::DOOMED_CRC;
use crate::report::Describe;
use crate::runtime::FailureKind;
use crate::{Report, Verdict};

/// Keeps the kinds of failure in failed episodes, and cuts the search for a suspect short.
#[derive(Default)]
struct Impatient {
    kinds: Vec<FailureKind>,
    is_blaming: bool,
}

impl Watcher for Impatient {
    fn wants_stop(&self) -> bool {
        self.is_blaming
    }

    fn progress(&mut self, _: &SoakReport) {}

    fn failed(&mut self, _: &mut Evidence, episode: Option<&Report>) {
        self.kinds.extend(episode.iter().flat_map(|episode| &episode.failures).map(|failure| failure.kind));
    }

    fn blaming(&mut self, _: &SoakReport) {
        self.is_blaming = true;
    }
}

/// The soak that `command` asks for, on `kernel` alone, or else on the fastest alone.
fn soak(command: &str, kernel: Option<&'static dyn Kernel>) -> Soak {
    let mut soak = crate::cli::soak_of(&command.replace("--kernel planted", "--kernel scalar"));
    Arc::get_mut(&mut soak.generator).unwrap().kernels = vec![kernel.unwrap_or(fastest())];
    soak
}

fn assert_caught_and_replayed(soak: &Soak, kernel: Option<&'static dyn Kernel>) -> Evidence {
    let report = soak.run(&mut Impatient::default()).unwrap();
    assert_eq!((report.verdict, report.totals.corrupt), (Verdict::Fail, 0), "{}", report.document());
    let evidence = report.failures[0].clone();
    assert!(
        report.document().to_string().contains(&evidence.replay) && evidence.replay.len() < 120,
        "{}",
        report.document()
    );

    let again = self::soak(&evidence.replay, kernel).run(&mut Impatient::default()).unwrap();
    let place = |evidence: &Evidence| {
        evidence
            .failure
            .clone()
            .map(|failure| (failure.connection, failure.to, failure.round, failure.core, failure.kernel))
    };
    assert_eq!((place(&again.failures[0]), again.hosts[0].cores[0].episodes), (place(&evidence), 1));
    evidence
}

/// Flips a bit of about one sum in 250,000, chosen by its bytes as a marginal circuit's would be.
struct RareFlip;

impl Kernel for RareFlip {
    fn name(&self) -> &str {
        "planted"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        fastest().xor(dst, sources);
    }

    fn xor_crc(&self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let crc = fastest().xor_crc(dst, sources);
        dst[9] ^= u8::from(crc % 250_000 == 77);
        crc
    }
}

#[test]
fn a_bit_flipped_in_a_kernel_fails_the_soak_and_replays() {
    let evidence = assert_caught_and_replayed(
        &soak("oxcard soak cost239 --frame-bytes 64 --duration 10min", Some(&RareFlip)),
        Some(&RareFlip),
    );
    assert_eq!(evidence.failure.unwrap().kernel, "planted");
}

#[test]
fn a_bit_flipped_in_a_buffer_fails_the_soak_and_replays() {
    let soak = soak("oxcard soak two-connections --seed 77 --frame-bytes 9000 --duration 10min", None);
    let generator = &soak.generator;
    let id = EpisodeId::of_soak(0, 2);
    let episode = generator.episode(id, &generator.base.trees, generator.rate(generator.payload(id)));
    let round = episode.rounds.start;
    let mut payload = vec![0; episode.payload.bytes()];
    DOOMED_CRC.store(
        Pattern::new(&Noise::new(episode.seed, episode.payload), 0, fastest()).fill(round, &mut payload).into(),
        Relaxed,
    );

    let evidence = assert_caught_and_replayed(&soak, None);
    let (failure, damage) = (evidence.failure.unwrap(), evidence.damage.unwrap());
    assert_eq!(
        (evidence.episode, failure.round, failure.kind),
        (id.to_string(), round.0, FailureKind::UnexplainedDamage)
    );
    assert_eq!((damage.offset, damage.expected, damage.xor), (40, payload[40], 1));
}

/// Flips a bit of the sum that has this CRC, once the CRC has been taken.
struct FlipsOneSum(u32);

impl Kernel for FlipsOneSum {
    fn name(&self) -> &str {
        "planted"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        fastest().xor(dst, sources);
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        fastest().crc(bytes)
    }

    fn xor_crc(&self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        let crc = fastest().xor_crc(dst, sources);
        dst[9] ^= u8::from(crc == self.0);
        crc
    }
}

#[test]
fn damage_fails_the_soak_even_while_an_injected_fault_excuses_its_effects() {
    let command = "oxcard soak two-connections --replay 0:0 --frame-bytes 4096";
    let generator = soak(command, None).generator;
    let id = EpisodeId::of_soak(0, 0);
    let episode = generator.episode(id, &generator.base.trees, generator.rate(generator.payload(id)));
    // Bit errors on the protection explain any alarm, and spare most frames.
    let protection = &generator.plan.connections.values().next().unwrap().protection;
    let excuses = |fault: &&Fault| {
        matches!(fault.effect, Effect::BitErrors { .. }) && protection.iter().any(|hop| hop.span == fault.span)
    };
    let fault = episode.faults.all().iter().filter(excuses).max_by_key(|fault| fault.end - fault.start).unwrap();
    let round = episode.timing.period.first_from(fault.start);
    let noise = Noise::new(episode.seed, episode.payload);
    let [there, back] = [0, 1].map(|flow| Pattern::new(&noise, flow, fastest()).fill(round, &mut [0; 4_096]));

    let mut watcher = Impatient::default();
    let report = soak(command, Some(Box::leak(Box::new(FlipsOneSum(there ^ back))))).run(&mut watcher).unwrap();
    assert_eq!((report.verdict, &watcher.kinds[..]), (Verdict::Fail, &[FailureKind::UnexplainedDamage][..]));
    assert_eq!(report.failures[0].damage.as_ref().map(|damage| (damage.offset, damage.xor)), Some((9, 1)));
}

struct Panics;

impl Kernel for Panics {
    fn name(&self) -> &str {
        "planted"
    }

    fn xor(&self, _: &mut [u8], _: &[&[u8]]) {
        panic!("planted");
    }
}

#[test]
fn a_worker_that_panics_fails_the_soak_with_its_message() {
    let report = soak("oxcard soak two-connections", Some(&Panics)).run(&mut Impatient::default()).unwrap();
    assert!(
        report.verdict == Verdict::Fail && report.problems[0].to_string().ends_with("panicked: planted"),
        "{}",
        report.document()
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_core_that_refuses_pinning_is_warned_of_and_the_soak_passes() {
    let mut soak = soak("oxcard soak two-connections --replay 0:0", None);
    Arc::get_mut(&mut soak.generator).unwrap().base.cores = vec![host::Core(1_023)];
    let report = soak.run(&mut Impatient::default()).unwrap();
    assert_eq!((report.verdict, report.hosts[0].cores[0].core), (Verdict::Pass, None));
    assert!(report.warnings[0].contains("would not pin 1 worker"), "{:?}", report.warnings);
}

#[test]
fn more_cores_than_the_quota_pays_for_are_warned_of() {
    let quota = std::thread::available_parallelism().unwrap().get();
    let warns = |cores: usize| {
        let mut soak = soak("oxcard soak two-connections", None);
        Arc::get_mut(&mut soak.generator).unwrap().base.cores = (0..cores).map(host::Core).collect();
        let report = History::new(&soak).report(Duration::ZERO, State::Running);
        report.warnings.iter().any(|warning| warning.contains("CPU quota"))
    };
    assert_eq!([quota, quota + 1].map(warns), [false, true]);
}

#[test]
fn the_timeline_stays_bounded_and_keeps_its_ends_over_thirty_days() {
    let soak = soak("oxcard soak two-connections", None);
    let mut history = History::new(&soak);
    let seconds = (0..3_000).chain((3_000..=30 * 86_400).step_by(600));
    for second in seconds {
        history.sample(Duration::from_secs(second), Some(crate::base::units::Memory(1_000 + second)));
    }
    let host = history.report(Duration::ZERO, State::Finished).hosts.remove(0);
    assert!((128..256).contains(&host.timeline.len()) && host.timeline.last().unwrap().at_s == 30.0 * 86_400.0);
    assert_eq!(
        host.memory.map(|memory| [memory.baseline_bytes, memory.peak_bytes]),
        Some([1_010, 1_000 + 30 * 86_400])
    );
}

#[test]
fn memory_is_called_steady_only_once_it_has_been_compared_with_its_baseline() {
    let soak = soak("oxcard soak two-connections", None);
    let mut history = History::new(&soak);
    for (second, bytes, ending) in [(9, 500, "resident\n"), (10, 1_000, "resident\n"), (11, 1_020, "steady to 2.0 %\n")]
    {
        history.sample(Duration::from_secs(second), Some(crate::base::units::Memory(bytes)));
        let text = history.report(Duration::from_secs(second), State::Running).document().to_string();
        assert!(text.ends_with(ending), "{text}");
    }
}

#[test]
#[cfg(unix)]
fn a_name_stays_text_in_a_metric_label_and_in_the_replay_command() {
    let soak = soak("oxcard soak two-connections --replay 0:0 --frame-bytes 9000", None);
    let mut report = soak.run(&mut Impatient::default()).unwrap();
    report.flows[0].connection = "a\"} 1\nb\\".to_owned();
    assert!(exposition::exposition(&report).contains(r#"{connection="a\"} 1\\nb\\",from="S1""#));
    let (id, setup) = (EpisodeId::of_soak(0, 0), &soak.generator.base);
    let command = soak.generator.replay_command(id, setup, &setup.cores, Some("-it's $(g)"));
    let script = format!("oxcard() {{ printf '%s\\n' \"$@\"; }}; {command}");
    let words = std::process::Command::new("sh").args(["-c", &script]).output().unwrap().stdout;
    assert!(String::from_utf8(words).unwrap().lines().any(|word| word == "--group=-it's $(g)"), "{command}");
}

#[test]
fn a_replay_runs_the_scheme_that_the_soak_was_given() {
    let given = soak("oxcard soak two-connections --scheme extended-diversity --duration 1s", None).generator;
    let command = given.replay_command(EpisodeId::of_soak(0, 0), &given.base, &given.base.cores[..1], None);
    assert_eq!(soak(&command, None).generator.plan.scheme.name(), "extended-diversity", "{command}");
}

/// Says that the terms of one check do not cancel, though they do.
struct OneSlip {
    checks: std::sync::atomic::AtomicU64,
    slip: u64,
}

impl Kernel for OneSlip {
    fn name(&self) -> &str {
        "planted"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        fastest().xor(dst, sources);
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        fastest().crc(bytes)
    }

    fn cancels(&self, sources: &[&[u8]]) -> bool {
        fastest().cancels(sources) && self.checks.fetch_add(1, Relaxed) != self.slip
    }
}

#[test]
fn a_check_that_is_miscalculated_once_fails_the_soak_whatever_faults_are_on() {
    for slip in (0..12).map(|step| step * 997) {
        let kernel = Box::leak(Box::new(OneSlip { checks: 0.into(), slip }));
        let soak = soak("oxcard soak two-connections --replay 0:0 --frame-bytes 9000 --delivery hitless", Some(kernel));
        let report = soak.run(&mut Impatient::default()).unwrap();
        assert!(
            report.verdict == Verdict::Fail && report.document().to_string().contains("miscalculated"),
            "{slip}: {}",
            report.document()
        );
    }
}

#[test]
fn an_uncorrected_edac_error_fails_the_soak_and_a_corrected_one_is_a_warning() {
    let soak = soak("oxcard soak two-connections", None);
    let mut history = History::new(&soak);
    history.counted.edac_corrected = Some(2);
    let report = history.report(Duration::ZERO, State::Running);
    assert!(report.verdict == Verdict::Pass && report.warnings.concat().contains("2 corrected EDAC errors"));
    history.counted.edac_uncorrected = Some(1);
    let report = history.report(Duration::ZERO, State::Running);
    assert_eq!((report.verdict, report.hosts[0].verdict, history.failure_count()), (Verdict::Fail, Verdict::Fail, 1));
}
