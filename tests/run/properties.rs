//! Seeded properties of random forests. A failure prints its plan and its scenario.

use fastrand::Rng;
use oxcard::{Plan, Report, Verdict};

use crate::support::forest::{RandomPlan, random_plan};
use crate::support::{fault, run_plan};

const KINDS: [(&str, &str); 8] = [
    ("cut", ""),
    ("flap", "down = '17us', up = '41us'"),
    ("bit-errors", "ber = 0.001"),
    ("loss", "probability = 0.3"),
    ("loss", "probability = 0.2, burst = 9"),
    ("jitter", "max = '30us'"),
    ("duplicate", "probability = 0.5"),
    ("reorder", "probability = 0.3, depth = 2"),
];

/// A fault of any length, from under a round to for good, on either fibre of `span` or both.
fn random_fault(rng: &mut Rng, [span, a, b]: &[String; 3], (kind, keys): (&str, &str)) -> String {
    let towards = match rng.usize(..3) {
        0 => format!(", towards = '{a}'"),
        1 => format!(", towards = '{b}'"),
        _ => String::new(),
    };
    let longest_ns = [Some(20_000), Some(200_000), Some(2_000_000), None][rng.usize(..4)];
    let lasts = match longest_ns {
        Some(most_ns) => format!(", for = '{}ns'", rng.u32(1..most_ns)),
        None => String::new(),
    };
    let at_ns = rng.u32(..1_000_000);
    fault(kind, span, &format!("at = '{at_ns}ns'{lasts}{towards}, {keys}"))
}

fn random_settings(rng: &mut Rng) -> String {
    let delivery = ["hitless", "immediate"][rng.usize(..2)];
    let mute = ["relaxed", "always"][rng.usize(..2)];
    let margin = ["0", "7us"][rng.usize(..2)];
    let rate = rng.u32(50..400);
    let bytes = rng.u32(64..200);
    let workers = rng.u32(1..4);
    let seed = rng.u32(..);
    format!(
        "duration = '4ms'\nrate = '{rate}M'\nframe_bytes = {bytes}\ndelivery = '{delivery}'\nmute = '{mute}'\n\
         jitter_margin = '{margin}'\nworkers = {workers}\nseed = {seed}\n"
    )
}

/// Runs `cases` random plans under the faults that `faults` picks, and holds each report to `property`.
fn for_all(
    cases: u64,
    rule: &str,
    faults: impl Fn(&mut Rng, &RandomPlan) -> String,
    property: impl Fn(&Report) -> bool,
) -> Vec<Report> {
    let case = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let connections = rng.usize(1..7);
        let plan = random_plan(rng, connections, rule);
        let scenario = random_settings(rng) + &faults(rng, &plan);
        let report = run_plan(&Plan::from_json(&plan.json).unwrap(), &scenario);
        let balanced = report.flows.iter().all(|flow| flow.counts.sent == flow.counts.delivered + flow.counts.lost);
        let holds = report.verdict == Verdict::Pass && report.totals.corrupt == 0 && balanced && property(&report);
        assert!(holds, "seed {seed}\n{}\n{scenario}\n{report}", plan.json);
        report
    };
    (0..cases).map(case).collect()
}

fn one_cut(rng: &mut Rng, plan: &RandomPlan) -> String {
    let span = &plan.spans[rng.usize(..plan.spans.len())];
    random_fault(rng, span, KINDS[0])
}

fn any_faults(rng: &mut Rng, spans: &[[String; 3]]) -> String {
    let one = |rng: &mut Rng| {
        let span = &spans[rng.usize(..spans.len())];
        let kind = KINDS[rng.usize(..KINDS.len())];
        random_fault(rng, span, kind)
    };
    (0..rng.usize(1..7)).map(|_| one(rng)).collect()
}

fn share(reports: &[Report], having: impl Fn(&Report) -> bool) -> f64 {
    reports.iter().filter(|report| having(report)).count() as f64 / reports.len() as f64
}

#[test]
fn a_strict_group_loses_nothing_under_any_single_cut() {
    let reports = for_all(400, "strict", one_cut, |report| report.totals.lost == 0);
    assert!(share(&reports, |report| report.totals.recovered > 0) > 0.3);
}

#[test]
fn a_strict_group_loses_nothing_whatever_befalls_one_span() {
    let faults = |rng: &mut Rng, plan: &RandomPlan| {
        let span = rng.usize(..plan.spans.len());
        any_faults(rng, &plan.spans[span..=span])
    };
    let reports = for_all(200, "strict", faults, |report| report.totals.lost == 0);
    assert!(share(&reports, |report| report.totals.recovered > 0) > 0.3);
}

#[test]
fn a_relaxed_group_keeps_within_its_bound_under_any_single_cut() {
    let within = |report: &Report| report.flows.iter().all(|flow| flow.counts.lost <= flow.loss_bound.unwrap_or(0));
    let reports = for_all(800, "relaxed", one_cut, within);
    assert!(share(&reports, |report| report.totals.lost > 0) > 0.02);
}

/// The client expects each round in turn, so a frame out of order would count as corrupt.
#[test]
fn no_mix_of_faults_corrupts_reorders_or_mislays_a_frame() {
    for rule in ["strict", "relaxed"] {
        let reports = for_all(300, rule, |rng, plan| any_faults(rng, &plan.spans), |_| true);
        assert!(share(&reports, |report| report.totals.lost > 0) > 0.1);
    }
}

#[test]
fn every_end_delivers_at_the_least_hitless_latency() {
    for (seed, connections) in (0..60).map(|seed| (seed, 1 + seed as usize % 12)).chain([(60, 128)]) {
        let plan = random_plan(&mut Rng::with_seed(seed), connections, "strict");
        let cut = &plan.spans.last().unwrap()[0];
        let report = run_plan(
            &Plan::from_json(&plan.json).unwrap(),
            &format!("cut = '{cut}@0'\nduration = '1ms'\nrate = '20M'\nframe_bytes = 64"),
        );
        assert!(report.totals.recovered > 0 && report.totals.delivered == report.totals.sent, "seed {seed}\n{report}");
        assert_eq!(report.flows.len(), plan.least_latency_us.len());
        for (flow, least) in report.flows.iter().zip(plan.least_latency_us) {
            assert!((flow.latency_us - least).abs() < 0.001, "seed {seed}: {flow:?} against {least}");
        }
    }
}
