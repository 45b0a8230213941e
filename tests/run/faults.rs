//! Faults short of a cut, and the "unprotected" alarm.

use oxcard::{Report, Verdict};

use crate::support::{fault, flow, json, run};

/// 10,000 rounds of two-connections, one every 10 µs.
fn run_with(faults: &str) -> Report {
    let report = run("two-connections", &format!("rate = '100M'\nframe_bytes = 125\nduration = '100ms'\n{faults}"));
    assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0), "{report}");
    report
}

/// The sum of one counter over every port's inputs.
fn seen(report: &Report, counter: &str) -> u64 {
    let report = json(report);
    let inputs = report["ports"].as_array().unwrap().iter().flat_map(|port| port["inputs"].as_array().unwrap());
    inputs.map(|input| input[counter].as_u64().unwrap()).sum()
}

fn alarms(report: &Report) -> usize {
    json(report)["alarms"].as_array().unwrap().len()
}

#[test]
fn damaged_frames_on_a_primary_are_caught_and_decoded() {
    let report = run_with(&fault("bit-errors", "S1-D1", "ber = 1e-4, towards = 'D1'"));
    // One frame of 1,384 bits in eight is hit.
    assert!((1_150..1_450).contains(&seen(&report, "damaged")));
    assert_eq!(
        [flow(&report, "c1", "D1").counts.recovered, flow(&report, "c1", "S1").counts.recovered],
        [seen(&report, "damaged"), 0]
    );
}

#[test]
fn duplicates_are_dropped() {
    let report = run_with(&fault("duplicate", "A-B", "probability = '10%'"));
    assert!((1_850..2_150).contains(&seen(&report, "duplicates")));
    assert_eq!(alarms(&report), 0);
}

#[test]
fn jitter_and_reordering_within_the_margin_leave_no_mark() {
    let faults = fault("jitter", "A-B", "max = '25us'") + &fault("reorder", "S1-D1", "probability = 0.2, depth = 2");
    let report = run_with(&format!("jitter_margin = '25us'{faults}"));
    assert!(seen(&report, "reordered") > 3_000);
    assert_eq!((report.totals.recovered, seen(&report, "late"), alarms(&report)), (0, 0, 0));
    assert!(report.flows.iter().all(|flow| flow.disruption_us == 0.0));
}

#[test]
fn jitter_past_the_margin_makes_frames_late() {
    let report = run_with(&format!("jitter_margin = '10us'{}", fault("jitter", "A-B", "max = '20us'")));
    assert!((9_500..10_500).contains(&seen(&report, "late")) && alarms(&report) == 4);
}

#[test]
fn a_primary_frame_too_late_for_the_parity_still_serves_the_client() {
    let report = run_with(&fault("jitter", "S1-D1", "max = '60us'"));
    // With no margin, a frame that was overtaken came well after its primary was due. This shows that the fault struck.
    assert!(seen(&report, "reordered") > 5_000, "{report}");
    assert_eq!(report.totals.recovered, 0);
}

#[test]
fn a_flapping_primary_is_decoded_whenever_it_is_down() {
    let report = run_with(&fault("flap", "S2-D2", "down = '100us', up = '400us'"));
    assert_eq!(report.totals.recovered, 4_000);
}

#[test]
fn random_loss_on_the_tree_costs_a_cut_flow_no_more_than_its_share() {
    for (plan, primary, tree_span, to) in [("two-connections", "S1-D1", "A-B", "D1"), ("relaxed", "D-A", "B-C", "C")] {
        let settings = format!("rate = '512M'\nframe_bytes = 64\nduration = '200ms'\ncut = '{primary}@0'");
        let report = run(plan, &(settings + &fault("loss", tree_span, "probability = 0.001")));
        assert_eq!(report.verdict, Verdict::Pass);
        assert!((150..250).contains(&flow(&report, "c1", to).counts.lost), "{report}");
    }
}

#[test]
fn a_cut_or_damaged_protection_span_raises_the_alarm_until_it_is_repaired() {
    for (kind, keys, stands) in
        [("cut", "for = '1ms'", false), ("cut", "", true), ("bit-errors", "ber = 1e-4, for = '9ms'", false)]
    {
        let report = run_with(&fault(kind, "B-D2", keys));
        let alarm =
            json(&report)["alarms"].as_array().unwrap().iter().find(|alarm| alarm["node"] == "D2").unwrap().clone();
        assert_eq!((&alarm["kind"], &alarm["active"]), (&"unprotected".into(), &stands.into()));
        assert!(report.to_string().contains("unprotected"));
    }
}

#[test]
fn a_healthy_plan_raises_no_alarm() {
    for plan in ["two-connections", "tree", "relaxed", "cost239", "nsfnet"] {
        let report = run(plan, "cut = 'none'\nrate = '10M'\nduration = '50ms'\nmute = 'always'");
        assert!(report.totals.sent > 0, "{plan}");
        assert_eq!((alarms(&report), report.totals.recovered, report.totals.delivered), (0, 0, report.totals.sent));
    }
}

#[test]
fn each_of_thousands_of_cuts_raises_its_own_alarm() {
    let cuts: String =
        (0..5_000).map(|cut| fault("cut", "A-B", &format!("at = '{}us', for = '100us'", cut * 500))).collect();
    let report = run("two-connections", &format!("rate = '100M'\nframe_bytes = 256{cuts}"));
    assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0));
    assert!(json(&report)["alarms"][0]["raised"].as_u64() >= Some(4_999), "{report}");
}
