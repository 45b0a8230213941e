//! Runs that need a defect planted inside the runtime.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use oxcard_kernels::{Kernel, scalar};

use super::monitor::Failure;
use super::{EndOutcome, FailureKind, Outcome, execute};
use crate::base::units::{Round, Time};
use crate::plan::{EndConfig, PortIndex, SectionId};
use crate::scenario::{Rerouting, Settings, Setup};
use crate::{Plan, Report, Scenario, Verdict};

/// Runs `plan` under `scenario`, having let `spoil` put a mistake in the setup, or `forge` one in the outcome.
fn run_with(plan: &str, scenario: &str, spoil: impl FnOnce(&mut Setup), forge: impl FnOnce(&mut Outcome)) -> Report {
    let plan = Plan::load(plan).unwrap();
    let mut setup = Scenario::from_toml(scenario).unwrap().setup(&plan, &Settings::default()).unwrap();
    spoil(&mut setup);
    let mut outcome = execute(&plan, &setup, |_| ControlFlow::Continue(())).unwrap();
    forge(&mut outcome);
    Report::new(&plan, &setup, &outcome)
}

/// The verdict of a run whose setup `spoil` has changed, and its first failure.
fn verdict_with(plan: &str, scenario: &str, spoil: impl FnOnce(&mut Setup)) -> (Verdict, Option<FailureKind>) {
    let report = run_with(plan, scenario, spoil, |_| {});
    (report.verdict, report.failures.first().map(|failure| failure.kind))
}

#[test]
fn a_lag_one_round_out_fails_the_run() {
    let one_way = "workers = 1\n[[fault]]\nkind = 'cut'\nspan = 'C-D'\ntowards = 'D'\nat = '5ms'";
    let with_lags = |change: fn(&mut EndConfig, Time)| {
        verdict_with("relaxed", one_way, |setup| {
            for end in &mut setup.trees[0].ends {
                change(end, setup.timing.period.length());
            }
        })
    };
    assert_eq!(with_lags(|_, _| {}), (Verdict::Pass, None));
    let longer = with_lags(|end, period| end.decodes.age = end.decodes.age + period);
    assert_eq!(longer, (Verdict::Fail, Some(FailureKind::UnexplainedLoss)));
    let shorter = with_lags(|end, period| end.receives.age = end.receives.age + period);
    assert_eq!(shorter, (Verdict::Fail, Some(FailureKind::UnexplainedMuting)));
}

#[test]
fn a_cut_that_strikes_one_round_out_fails_the_run() {
    let with_crossing_later_by = |rounds: u64| {
        verdict_with("two-connections", "cut = 'S1-D1@1ms+1ms'", |setup| {
            let shift = setup.timing.period * rounds;
            let tree = &mut setup.trees[0];
            let line = &mut tree.lines[tree.ends[0].primary.output];
            line.earliest = line.earliest + shift;
        })
    };
    assert_eq!(with_crossing_later_by(0), (Verdict::Pass, None));
    assert_eq!(with_crossing_later_by(1), (Verdict::Fail, Some(FailureKind::UnexplainedRecovery)));
}

const HOT_STANDBY: &str = "tests/fixtures/v2/hot-standby.json";

/// The verdict on a hot standby plan with each span cut in turn, whose sections `spoil` has changed.
fn rerouted_verdict(spoil: impl FnOnce(&mut Rerouting)) -> (Verdict, Option<FailureKind>) {
    verdict_with(HOT_STANDBY, "rate = '64M'\nframe_bytes = 64", |setup| spoil(setup.rerouting.as_mut().unwrap()))
}

#[test]
fn a_switch_that_is_one_round_slow_fails_the_run() {
    let slowed_by = |micros| {
        rerouted_verdict(|rerouting| {
            for stop in &mut rerouting.sections[SectionId(0)].stops {
                stop.sets_in = stop.sets_in.map(|time| time + Time::from_micros(micros));
            }
        })
    };
    assert_eq!(slowed_by(0), (Verdict::Pass, None));
    assert_eq!(slowed_by(8), (Verdict::Fail, Some(FailureKind::UnexplainedLoss)));
}

#[test]
fn only_what_a_cut_hits_is_kept_and_it_fares_as_among_the_rest() {
    for plan in [HOT_STANDBY, "cost239"] {
        let loaded = Plan::load(plan).unwrap();
        let span = loaded.connections.values().next().unwrap().primary[0].span;
        let scenario = format!("rate = '2M'\nframe_bytes = 64\ncut = '{}@1ms'", loaded.spans[span].name);
        let hit_flows = |report: &Report| {
            let hit = report.flows.iter().filter(|flow| flow.counts.recovered > 0);
            Vec::from_iter(hit.map(|flow| (flow.number, flow.counts, flow.digest.clone())))
        };
        let whole = run_with(plan, &scenario, |_| {}, |_| {});
        let part = run_with(plan, &scenario, |setup| setup.keep_only_hit_by(&loaded, span), |_| {});
        assert!(part.flows.len() < whole.flows.len() && !hit_flows(&part).is_empty(), "{part}");
        assert_eq!(hit_flows(&part), hit_flows(&whole));
    }
}

/// Damages every copy in a way that no CRC can see, by adding a multiple of the CRC's polynomial to it.
struct Forger;

impl Kernel for Forger {
    fn name(&self) -> &str {
        "forger"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        scalar().xor(dst, sources);
        if sources.len() == 1 {
            let multiple = [1].into_iter().chain(scalar().crc(&[1]).to_le_bytes());
            for (byte, flip) in dst.iter_mut().zip(multiple) {
                *byte ^= flip;
            }
        }
    }

    fn mask(&self, dst: &mut [u8], source: &[u8], key: u64) {
        scalar().mask(dst, source, key);
    }

    fn is_masked(&self, bytes: &[u8], source: &[u8], key: u64) -> bool {
        scalar().is_masked(bytes, source, key)
    }
}

#[test]
fn a_corrupt_frame_fails_the_run() {
    // The primary is dark from the start, so every frame comes from a forged copy.
    let primary = Plan::load("one-plus-one").map(|plan| {
        let first_hop = plan.connections.values().next().unwrap().primary[0];
        plan.spans[first_hop.span].name.clone()
    });
    let scenario = format!("cut = '{}@0'\nduration = '1ms'\nframe_bytes = 256", primary.unwrap());
    let report = run_with("one-plus-one", &scenario, |setup| setup.kernel = &Forger, |_| {});
    assert_eq!((report.verdict, report.failures[0].kind), (Verdict::Fail, FailureKind::Corrupt));
    assert_eq!((report.totals.corrupt, report.totals.lost), (report.totals.sent, 0));
}

#[test]
fn the_verdict_holds_the_counts_to_account_though_no_failure_was_noted() {
    let verdict = |forge: fn(&mut EndOutcome)| {
        let forge = |outcome: &mut Outcome| forge(first_end(outcome));
        run_with("two-connections", "cut = 'none'\nduration = '1ms'", |_| {}, forge).verdict
    };
    assert_eq!(verdict(|_| {}), Verdict::Pass);
    assert_eq!(verdict(|end| end.tally.counts.corrupt += 1), Verdict::Fail);
    assert_eq!(verdict(|end| end.tally.counts.delivered -= 1), Verdict::Fail);
    assert_eq!(verdict(|end| end.tally.counts.delivered += 1), Verdict::Fail);
    assert_eq!(verdict(|end| end.losses.unexplained += 1), Verdict::Fail);
}

fn first_end(outcome: &mut Outcome) -> &mut EndOutcome {
    outcome.trees[0][PortIndex(0)].end.as_mut().unwrap()
}

#[test]
fn one_shard_that_failed_or_was_interrupted_marks_the_merged_report() {
    let shard = |host: &str, wall_s: f64, forge: fn(&mut Outcome)| {
        let mut report = run_with("two-connections", "cut = 'none'\nduration = '1ms'\nworkers = 1", |_| {}, forge);
        (report.hosts[0].name, report.hosts[0].wall_s) = (host.to_owned(), wall_s);
        report
    };
    let mut merged = shard("slow", 2.0, |_| {});
    merged.absorb(shard("faulty", 1.0, |outcome| {
        let end = first_end(outcome);
        end.failure = Some(Failure { kind: FailureKind::Corrupt, round: Round(0) });
        end.sent -= 1;
    }));
    let merged = merged.conclude();
    assert_eq!((merged.verdict, merged.worst_host.as_str(), merged.interrupted), (Verdict::Fail, "faulty", true));
    assert_eq!(merged.failures[0].worker, 1);
}

#[test]
fn an_interrupted_run_reports_only_the_faults_that_it_reached() {
    let scenario = "cut = ['S1-D1@0+10us', 'S2-D2@900us+10us']\nduration = '1ms'";
    let stop_halfway = |outcome: &mut Outcome| {
        for end in 0..4 {
            outcome.trees[0][PortIndex(end)].end.as_mut().unwrap().sent /= 2;
        }
    };
    assert_eq!(run_with("two-connections", scenario, |_| {}, |_| {}).faults.len(), 2);
    assert_eq!(run_with("two-connections", scenario, |_| {}, stop_halfway).faults.len(), 1);
}

#[test]
fn an_alarm_that_cleared_in_the_last_round_is_not_active() {
    let is_active = |rounds_clear: u64| {
        let clear = |outcome: &mut Outcome| {
            let alarm = first_end(outcome).alarm.as_mut().unwrap();
            alarm.last = Round(alarm.last.0 - rounds_clear);
        };
        let report = run_with("two-connections", "cut = 'S1-A@0'\nduration = '1ms'", |_| {}, clear);
        report.alarms.iter().find(|alarm| alarm.node == "S1").unwrap().active
    };
    assert!(is_active(0) && !is_active(1));
}

#[test]
fn a_buffer_one_round_out_fails_the_run_and_delivers_nothing_wrong() {
    let run = |start: &str| {
        let fault = "[[fault]]\nkind = 'cut'\nspan = 'S1-D1'\ntowards = 'D1'\nat = '1ms'\nfor = '1ms'";
        // The defect takes the next round's symbol. At the end of a lean batch that has not been sent yet.
        let keys = "duration = '3ms'\nframe_bytes = 512\nbuffers = 'full'";
        let scenario = Scenario::from_toml(&format!("{keys}\nstart = '{start}'\n{fault}")).unwrap();
        crate::run(&Plan::load("two-connections").unwrap(), &scenario).unwrap()
    };
    let (sound, misaligned) = (run("1d"), run("90d"));
    assert_eq!((sound.verdict, sound.totals.lost), (Verdict::Pass, 0));
    assert_eq!((misaligned.verdict, misaligned.totals.corrupt, misaligned.totals.recovered), (Verdict::Fail, 0, 0));
    assert!(misaligned.totals.lost.abs_diff(sound.totals.recovered) <= 1 && misaligned.totals.lost > 200);
}

/// A right kernel that calls `.0` in place of its thousandth XOR.
struct Failing(fn(), AtomicU32);

impl Kernel for Failing {
    fn name(&self) -> &str {
        "failing"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        if self.1.fetch_add(1, Relaxed) == 1_000 { self.0() } else { scalar().xor(dst, sources) }
    }
}

fn error_of(kernel: &'static Failing) -> crate::Error {
    let scenario = Scenario::from_toml("workers = 3").unwrap().with_kernel(kernel);
    crate::run(&Plan::load("two-connections").unwrap(), &scenario).unwrap_err()
}

#[test]
fn a_worker_that_panics_ends_the_run_with_its_message() {
    static PANICS: Failing = Failing(|| panic!("planted"), AtomicU32::new(0));
    let error = error_of(&PANICS);
    assert!(error.is_failure() && error.to_string().ends_with("panicked: planted"), "{error}");
}

#[test]
fn a_worker_that_hangs_ends_the_run_with_a_message() {
    static HANGS: Failing = Failing(|| thread::sleep(std::time::Duration::MAX), AtomicU32::new(0));
    let error = error_of(&HANGS);
    assert!(error.is_failure() && error.to_string().contains("has made no progress"), "{error}");
}
