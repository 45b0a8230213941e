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

/// The frames lost under `scenario`, and the sum of the flows' bounds. Each flow must keep within its own.
fn lost_and_bound(scenario: &str) -> (u64, u64) {
    let report = run("relaxed", scenario);
    assert_eq!(report.verdict, Verdict::Pass, "{report}");
    assert!(report.flows.iter().all(|flow| flow.counts.lost <= flow.loss_bound.unwrap_or(0)), "{report}");
    (report.totals.lost, report.flows.iter().filter_map(|flow| flow.loss_bound).sum())
}

/// A round every 32.768 µs, as at 1G in frames of 4 KiB.
const SLOW_ROUNDS: &str = "rate = '15625k'\nframe_bytes = 64\n";
/// A round every 3.2768 µs, as at 10G.
const FAST_ROUNDS: &str = "rate = '156250k'\nframe_bytes = 64\n";

fn flap_c_d(keys: &str) -> String {
    fault("flap", "C-D", &format!("at = '5ms', {keys}"))
}

fn muted_rounds(report: &Report) -> Vec<u64> {
    json(report)["flows"].as_array().unwrap().iter().map(|flow| flow["muted_rounds"].as_u64().unwrap()).collect()
}

#[test]
fn a_flap_whose_outages_are_shorter_than_the_hold_off_stops_losing_frames() {
    for towards in ["", "towards = 'C'", "towards = 'D'"] {
        let flap = flap_c_d(&format!("down = '90us', up = '40us', {towards}"));
        let over = |duration| lost_and_bound(&format!("{SLOW_ROUNDS}duration = '{duration}'{flap}"));
        let (lost, bound) = over("100ms");
        assert!(lost > 0 && lost <= 150 && bound < 300, "{lost} of {bound}");
        assert_eq!(over("300ms"), (lost, bound));
    }
}

#[test]
fn a_flap_that_lets_the_ends_resume_stops_poisoning_the_tree_anew() {
    for towards in ["", "towards = 'C'", "towards = 'D'"] {
        let flap = flap_c_d(&format!("down = '300us', up = '4ms', {towards}"));
        let over = |duration| lost_and_bound(&format!("{FAST_ROUNDS}duration = '{duration}'{flap}"));
        let (lost, bound) = over("200ms");
        assert!(lost > 0 && bound <= 900, "{lost} of {bound}");
        assert_eq!(over("50ms"), (lost, bound));
    }
}

#[test]
fn a_flap_with_one_outage_in_the_run_has_the_bound_of_that_cut() {
    let under = |fault: String| lost_and_bound(&format!("{SLOW_ROUNDS}duration = '100ms'{fault}"));
    for (down, up) in [("50ms", "1s"), ("70us", "1s"), ("200ms", "10us")] {
        let as_cut = under(fault("cut", "C-D", &format!("at = '5ms', for = '{down}'")));
        assert_eq!(under(flap_c_d(&format!("down = '{down}', up = '{up}'"))), as_cut);
    }
}

#[test]
fn the_bound_covers_a_cut_and_a_later_flap_together() {
    let cut = fault("cut", "C-D", "at = '5ms', for = '5ms'");
    let flap = fault("flap", "C-D", "at = '20ms', down = '300us', up = '4ms'");
    let (lost_to_cut, _) = lost_and_bound(&format!("{SLOW_ROUNDS}duration = '100ms'{cut}"));
    let (lost, _) = lost_and_bound(&format!("{SLOW_ROUNDS}duration = '100ms'{cut}{flap}"));
    assert!(lost > lost_to_cut);
}

#[test]
fn no_bound_is_given_beside_a_loss_that_it_does_not_cover() {
    let random_loss = fault("loss", "C-D", "at = '25ms', probability = 0.3");
    let second_cut = fault("cut", "A-B", "at = '8ms', for = '5ms'");
    for other in [random_loss, second_cut] {
        let report = cut_c_d(&other, "for = '10ms'");
        assert!(report.flows.iter().all(|flow| flow.loss_bound.is_none()), "{report}");
        assert!(report.losses.shared_span > 0 && !report.to_string().contains("bound"), "{report}");
    }
}

#[test]
fn a_random_loss_of_one_in_a_thousand_on_every_span_mutes_nobody() {
    let losses = ["A-B", "B-C", "C-D", "D-A", "B-E", "E-D"].map(|span| fault("loss", span, "probability = 0.001"));
    let report = run("relaxed", &format!("{FAST_ROUNDS}duration = '300ms'{}", losses.concat()));
    assert!(report.verdict == Verdict::Pass && report.totals.recovered > 300, "{report}");
    assert_eq!(muted_rounds(&report), [0; 4]);
}

#[test]
fn a_connection_that_backed_off_is_protected_again_after_the_flap() {
    let flap = flap_c_d("down = '300us', up = '4ms', for = '30ms'");
    let cut_at = |at: &str| run("relaxed", &format!("{FAST_ROUNDS}duration = '50ms'\ncut = 'B-E@{at}'{flap}"));
    // The last outage ends at 31.1 ms. The back-off is 5.1 ms, and the lag and the wait take 2.1 ms more.
    let [during, after] = [cut_at("36ms"), cut_at("39ms")];
    assert_eq!([during.verdict, after.verdict], [Verdict::Pass; 2]);
    assert!(during.losses.multiple_faults > 0 && after.losses.multiple_faults == 0, "{during}{after}");
}
