//! What cuts do to strict plans, and what it takes to fail a run.

use oxcard::kernels::{Kernel, scalar};
use oxcard::{Plan, Scenario, Verdict};

use crate::support::{flow, json, run, run_plan};

#[test]
fn every_strict_plan_survives_each_cut_with_no_gap() {
    let plans = [
        ("two-connections", "1G"),
        ("tree", "100M"),
        ("tests/fixtures/separation-point.json", "100M"),
        ("cost239", "1M"),
        ("nsfnet", "500k"),
    ];
    for (plan, rate) in plans {
        let report = run(plan, &format!("rate = '{rate}'\nframe_bytes = 256"));
        assert_eq!((report.verdict, report.totals.delivered), (Verdict::Pass, report.totals.sent), "{report}");
        assert!(report.flows.iter().all(|flow| flow.counts.recovered > 0 && flow.disruption_us == 0.0), "{report}");
    }
}

#[test]
fn hitless_latency_is_the_least_that_the_tree_allows() {
    let report = run("two-connections", "cut = 'none'\nduration = '1ms'");
    let latencies = [("c1", "S1"), ("c1", "D1"), ("c2", "S2"), ("c2", "D2")]
        .map(|(connection, to)| flow(&report, connection, to).latency_us);
    assert_eq!(latencies, [127.4, 127.4, 132.3, 137.2]);
    assert_eq!(flow(&report, "c1", "D1").added_latency_us, 68.6);
}

#[test]
fn immediate_delivery_trades_the_added_latency_for_a_gap() {
    let report = run("two-connections", "delivery = 'immediate'\ncut = 'S1-D1@1ms+1ms'\nduration = '3ms'");
    let figures =
        |connection, to| (flow(&report, connection, to).disruption_us, flow(&report, connection, to).latency_us);
    assert_eq!(
        [figures("c1", "D1"), figures("c1", "S1"), figures("c2", "D2")],
        [(68.6, 127.4), (68.6, 127.4), (0.0, 44.1)]
    );
    assert_eq!(report.totals.delivered, report.totals.sent);
}

#[test]
fn two_cut_primaries_lose_only_their_own_flows_and_only_while_both_are_dark() {
    // A round every 10 µs. The cuts overlap for 10 ms, give or take the fibres' delays.
    for cuts in ["['A-H@5ms+15ms', 'B-G@10ms']", "['A-H@5ms', 'B-G@10ms+10ms']"] {
        let report = run("tree", &format!("rate = '100M'\nframe_bytes = 125\nduration = '40ms'\ncut = {cuts}"));
        assert_eq!((report.verdict, report.losses.multiple_faults), (Verdict::Pass, report.totals.lost));
        for flow in &report.flows {
            let expected = if ["c1", "c2"].contains(&&*flow.connection) { 990..=1_010 } else { 0..=0 };
            assert!(expected.contains(&flow.counts.lost), "{flow:?}");
        }
        assert!(report.totals.recovered > 4_900, "{report}");
    }
}

const ONE_PLUS_ONE_AND_BARE: &str = r#"{"version": 1,
    "spans": [{"id": "x", "a": "A", "b": "B", "km": 10}, {"id": "y", "a": "B", "b": "A", "km": 30}],
    "connections": [{"id": "copied", "a": "A", "b": "B", "primary": ["x"], "protection": ["y"]},
                    {"id": "bare", "a": "A", "b": "B", "primary": ["x"], "protection": []}],
    "groups": [{"id": "g", "rule": "relaxed", "connections": ["copied"]}]}"#;

#[test]
fn one_plus_one_waits_only_for_its_copy_and_an_unprotected_flow_just_loses() {
    let report = run_plan(
        &Plan::from_json(ONE_PLUS_ONE_AND_BARE).unwrap(),
        "rate = '100M'\nframe_bytes = 125\ncut = 'x@1ms+1ms'",
    );
    let [copied, bare] = ["copied", "bare"].map(|connection| flow(&report, connection, "B"));
    assert_eq!((copied.counts.recovered, copied.counts.lost, copied.latency_us), (100, 0, 147.0));
    assert_eq!((bare.counts.lost, bare.disruption_us, bare.latency_us), (100, 1_000.0, 49.0));
    assert_eq!((report.verdict, report.losses.no_protection), (Verdict::Pass, 200));
    assert_eq!(json(&report)["alarms"], serde_json::json!([]));
}

#[test]
fn one_plus_one_never_mutes() {
    let report = json(&run_plan(
        &Plan::from_json(ONE_PLUS_ONE_AND_BARE).unwrap(),
        "mute = 'always'\ncut = 'y@1ms+1ms'\nrate = '1G'",
    ));
    assert_eq!((&report["flows"][0]["muted_rounds"], &report["alarms"][0]["kind"]), (&0.into(), &"unprotected".into()));
}

#[test]
fn muting_always_saves_a_flow_from_a_cut_elsewhere_on_its_tree() {
    let lost = |mute| {
        run("two-connections", &format!("mute = '{mute}'\nrate = '1G'\ncut = ['B-D2@1ms', 'S1-D1@3ms']")).totals.lost
    };
    assert!(lost("relaxed") > 500 && lost("always") == 0);
}

/// Gets one bit wrong in every sum of two sources or more.
struct WrongKernel;

impl Kernel for WrongKernel {
    fn name(&self) -> &str {
        "wrong"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        scalar().xor(dst, sources);
        if sources.len() > 1
            && let Some(byte) = dst.get_mut(17)
        {
            *byte ^= 4;
        }
    }
}

#[test]
fn a_wrong_kernel_fails_the_run_with_or_without_a_cut() {
    for cut in ["none", "S1-D1@100us"] {
        let scenario =
            Scenario::from_toml(&format!("duration = '1ms'\ncut = '{cut}'")).unwrap().with_kernel(&WrongKernel);
        let report = oxcard::run(&Plan::load("two-connections").unwrap(), &scenario).unwrap();
        assert_eq!(report.verdict, Verdict::Fail);
        assert_eq!(json(&report)["failures"][0]["kernel"], "wrong");
    }
}
