//! The relaxed plan, in which C-D carries c1's primary and c2's protection.

use oxcard::{Report, Verdict};

use crate::support::{fault, flow, json, run};

/// A round every 10 µs.
fn cut_c_d(settings: &str, keys: &str) -> Report {
    let report = run(
        "relaxed",
        &format!(
            "rate = '100M'\nframe_bytes = 125\nduration = '40ms'\n{settings}{}",
            fault("cut", "C-D", &format!("at = '5ms', {keys}"))
        ),
    );
    assert_eq!(report.verdict, Verdict::Pass, "{report}");
    report
}

#[test]
fn a_cut_of_the_shared_span_loses_within_its_bound_and_nothing_at_repair() {
    for towards in ["", "towards = 'C'", "towards = 'D'"] {
        let lasting = cut_c_d("", towards);
        let repaired = cut_c_d("", &format!("for = '15ms', {towards}"));
        assert!(lasting.totals.lost > 0 && lasting.totals.recovered > 3_000, "{lasting}");
        assert_eq!(repaired.totals.lost, lasting.totals.lost);
        assert!(lasting.flows.iter().all(|flow| flow.counts.lost <= flow.loss_bound.unwrap_or(0)), "{lasting}");
    }
}

#[test]
fn the_bound_is_reached_when_the_news_must_cross_the_tree_both_ways() {
    // Towards D the poison starts only once D has muted, so the last lost round is the bound's last.
    let report = cut_c_d("", "towards = 'D'");
    let hit = flow(&report, "c1", "A");
    let bound = hit.loss_bound.unwrap();
    let lost_within = |rounds: u64| cut_c_d("", &format!("towards = 'D', for = '{}us'", rounds * 10)).totals.lost;
    assert_eq!([lost_within(bound - 1), lost_within(bound)], [hit.counts.lost - 1, hit.counts.lost]);
}

#[test]
fn the_hold_off_lengthens_the_loss_and_the_wait_lengthens_the_muting() {
    let figures = |settings| {
        let report = cut_c_d(settings, "for = '15ms'");
        (flow(&report, "c1", "C").counts.lost, json(&report)["flows"][2]["muted_rounds"].as_u64().unwrap())
    };
    let (lost, muted) = figures("wait_to_restore = '3ms'");
    assert_eq!(figures("wait_to_restore = '3ms'\nhold_off = '1040us'"), (lost + 100, muted - 100));
    assert_eq!(figures("wait_to_restore = '5ms'"), (lost, muted + 200));
}

#[test]
fn a_primary_cut_just_after_the_settling_time_meets_no_trace_of_the_last() {
    let settling_us = json(&cut_c_d("", ""))["settling_us"].as_f64().unwrap();
    let lost_after =
        |gap_us: f64| cut_c_d(&format!("cut = 'B-E@{}us'", 10_000.0 + gap_us), "for = '5ms'").losses.multiple_faults;
    assert_eq!(lost_after(settling_us), 0);
    assert!(lost_after(settling_us / 3.0) > 0);
}
