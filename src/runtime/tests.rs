//! Runs that need a defect planted inside the runtime.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use oxcard_kernels::{Kernel, scalar};
use serde_json::json;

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
            for stop in &mut Arc::make_mut(&mut rerouting.sections)[SectionId(0)].stops {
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
        let part = run_with(plan, &scenario, |setup| setup.keep_only_hit_by(&loaded, &[span].into()), |_| {});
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

/// A run in rounds of 10 µs, as if it had been interrupted when each tree had sent the rounds given for it in `sent`.
fn interrupted(plan: &Plan, scenario: &str, sent: impl Fn(usize) -> u64) -> Report {
    let scenario = Scenario::from_toml(&format!("rate = '51200k'\nframe_bytes = 64\n{scenario}")).unwrap();
    let setup = scenario.setup(plan, &Settings::default()).unwrap();
    let stopped_after = |rounds: u64| {
        let shorter = Setup { rounds: Round(0)..Round(rounds.max(1)), ..setup.clone() };
        let mut outcome = execute(plan, &shorter, |_| ControlFlow::Continue(())).unwrap();
        // No run can be set up with no rounds.
        if rounds == 0 {
            for ports in &mut outcome.trees {
                for port in ports.ids() {
                    ports[port].end = ports[port].end.take().map(|_| EndOutcome::default());
                }
            }
        }
        outcome
    };
    let mut outcome = stopped_after(sent(0));
    for tree in 1..outcome.trees.len() {
        outcome.trees[tree] = stopped_after(sent(tree)).trees.swap_remove(tree);
    }
    Report::new(plan, &setup, &outcome).with_network(plan)
}

/// Each fault's span, and whether it ran only in part.
fn faults_of(report: &Report) -> Vec<(&str, bool)> {
    report.faults.iter().map(|fault| (fault.span.as_str(), fault.partial)).collect()
}

/// Three connections from A to B. Each has a primary and a group of its own, and all are protected over span `p`.
fn three_groups() -> Plan {
    let span = |id: &str| json!({"id": id, "a": "A", "b": "B", "km": 1});
    let connection = |id: &str| json!({"id": id, "a": "A", "b": "B", "primary": [id], "protection": ["p"]});
    let group = |id: &str| json!({"id": id, "connections": [id]});
    let file = json!({
        "version": 1,
        "name": "three",
        "spans": (["x", "y", "z", "p"].map(span)),
        "connections": (["x", "y", "z"].map(connection)),
        "groups": (["x", "y", "z"].map(group)),
    });
    Plan::from_json(&file.to_string()).unwrap()
}

#[test]
fn an_interrupted_run_claims_of_each_fault_only_what_the_trees_on_its_span_went_through() {
    let cuts =
        "cut = ['z@0+100us', 'y@1ms+100us', 'p@1500us+100us', 'y@3ms+100us', 'x@3ms+100us', 'x@4ms+2ms', 'x@7ms']";
    let report = interrupted(&three_groups(), &format!("{cuts}\nduration = '10ms'"), |tree| [500, 200, 0][tree]);
    assert_eq!(faults_of(&report), [("y", false), ("p", true), ("x", false), ("x", true)]);

    let text = report.to_string();
    let headline =
        "PASS  three: partial, stopped early; 4 of 6 flows at 51.2 Mb/s in 64 B frames, 2 ms to 5 ms of virtual";
    assert!(text.starts_with(headline) && text.contains("cut p at 1.5 ms for 100 µs, only in part"), "{text}");
}

#[test]
fn an_interrupted_run_counts_among_the_spans_cut_in_turn_only_those_that_it_saw_repaired() {
    for plan in ["two-connections", HOT_STANDBY] {
        let plan = Plan::load(plan).unwrap();
        let whole = Scenario::from_toml("rate = '51200k'\nframe_bytes = 64").unwrap();
        let fourth_cut = whole.setup(&plan, &Settings::default()).unwrap().faults.all()[3];
        let report = interrupted(&plan, "", |_| (fourth_cut.start.micros() / 10.0) as u64 + 2);
        let text = report.to_string();
        assert!(text.contains("3 spans cut in turn") && text.contains("and 1 fault that ran only in part"), "{text}");
    }
}

#[test]
fn a_fault_that_met_only_the_last_frames_in_flight_is_listed_beside_what_it_did() {
    let report = interrupted(&Plan::load("two-connections").unwrap(), "cut = 'S1-D1@1001us'", |_| 100);
    assert!(report.totals.recovered > 0 && faults_of(&report) == [("S1-D1", true)], "{report}");
}

#[test]
fn a_run_that_fell_behind_the_real_clock_gives_the_rate_that_it_managed() {
    let behind_by = |micros| {
        let scenario = "cut = 'none'\nduration = '1ms'\nclock = 'real'\nrate = '512M'\nframe_bytes = 64";
        run_with("two-connections", scenario, |_| {}, |outcome| outcome.behind = Time::from_micros(micros))
    };
    let is_warned_of = |report: &Report| report.warnings.iter().any(|it| it.contains("512 Mb/s was not sustained"));
    let mut on_time = behind_by(0);
    assert!(on_time.to_string().starts_with("PASS  two-connections: 4 flows at 512 Mb/s") && !is_warned_of(&on_time));

    let late = behind_by(3_000);
    let headline = "PASS  two-connections: overloaded, 512 Mb/s not sustained; 4 flows at 128 Mb/s in 64 B frames, 1 ms of traffic\n";
    assert!(late.to_string().starts_with(headline) && is_warned_of(&late), "{late}");

    on_time.absorb(late);
    assert!(on_time.achieved_rate_bps == Some(128_000_000) && is_warned_of(&on_time));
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
        // The defect takes the next round's symbol. At the end of a lean burst that has not been sent yet.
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
