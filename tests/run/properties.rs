//! Seeded properties of random forests. A failure prints its plan and its scenario.

use fastrand::Rng;
use oxcard::{Plan, Report, Verdict};

use crate::support::forest::{RandomPlan, random_plan};
use crate::support::{fault, json, run_plan};

pub const KINDS: [(&str, &str); 8] = [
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
pub fn random_fault(rng: &mut Rng, [span, a, b]: &[String; 3], (kind, keys): (&str, &str)) -> String {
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

pub fn random_settings(rng: &mut Rng) -> String {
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
        let plan = random_plan(rng, connections, rule).maybe_staggered(seed);
        let scenario = random_settings(rng) + &faults(rng, &plan);
        let report = run_plan(&Plan::from_json(&plan.json).unwrap(), &scenario);
        let balanced = report.flows.iter().all(|flow| flow.counts.sent == flow.counts.delivered + flow.counts.lost);
        let bounded = report.flows.iter().all(|flow| flow.loss_bound.is_none_or(|bound| flow.counts.lost <= bound));
        let is_sound = report.verdict == Verdict::Pass && report.totals.corrupt == 0 && balanced && bounded;
        let holds = is_sound && property(&report);
        assert!(holds, "seed {seed}\n{}\n{scenario}\n{report}", plan.json);
        report
    };
    (0..cases).map(case).collect()
}

fn one_cut(rng: &mut Rng, plan: &RandomPlan) -> String {
    let span = &plan.spans[rng.usize(..plan.spans.len())];
    random_fault(rng, span, KINDS[0])
}

pub fn any_faults(rng: &mut Rng, spans: &[[String; 3]]) -> String {
    let one = |rng: &mut Rng| {
        let span = &spans[rng.usize(..spans.len())];
        let kind = KINDS[rng.usize(..KINDS.len())];
        random_fault(rng, span, kind)
    };
    (0..rng.usize(1..7)).map(|_| one(rng)).collect()
}

pub fn has_a_bound_for_every_loss(report: &Report) -> bool {
    report.flows.iter().all(|flow| flow.counts.lost <= flow.loss_bound.unwrap_or(0))
}

pub fn share(reports: &[Report], having: impl Fn(&Report) -> bool) -> f64 {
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
    let reports = for_all(800, "relaxed", one_cut, has_a_bound_for_every_loss);
    assert!(share(&reports, |report| report.totals.lost > 0) > 0.02);
}

#[test]
fn cutting_each_span_in_turn_is_never_taken_for_a_flap() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let plan = random_plan(rng, 2 + seed as usize % 5, "relaxed").maybe_staggered(seed);
        let scenario = format!("cut = 'each'\nrate = '{}M'\nframe_bytes = 64\nworkers = 1", rng.u32(1..20));
        let report = run_plan(&Plan::from_json(&plan.json).unwrap(), &scenario);
        assert!(report.verdict == Verdict::Pass && has_a_bound_for_every_loss(&report), "seed {seed}\n{report}");
    }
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

#[test]
fn lean_and_full_buffers_give_the_same_flows_losses_alarms_and_inputs() {
    let mut reports = Vec::new();
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let connections = if seed % 30 == 0 { 20 } else { rng.usize(1..7) };
        let plan = random_plan(rng, connections, ["strict", "relaxed"][seed as usize % 2]).maybe_staggered(seed);
        // Each side draws its own number of workers.
        let settings = random_settings(rng).replace("workers =", "# workers =");
        let faults = any_faults(rng, &plan.spans);
        let [lean, full] = ["lean", "full"].map(|buffers| {
            let scenario = format!("buffers = '{buffers}'\nworkers = {}\n{settings}{faults}", rng.u32(1..6));
            run_plan(&Plan::from_json(&plan.json).unwrap(), &scenario)
        });
        let results = |report| {
            let report = json(report);
            let inputs: Vec<_> =
                report["ports"].as_array().unwrap().iter().map(|port| port["inputs"].clone()).collect();
            (["verdict", "flows", "losses", "alarms"].map(|field| report.get(field).unwrap().clone()), inputs)
        };
        assert_eq!(results(&lean), results(&full), "seed {seed}\n{}\n{settings}{faults}", plan.json);
        reports.push(lean);
    }
    let muted =
        |report: &Report| json(report)["flows"].as_array().unwrap().iter().any(|flow| flow["muted_rounds"] != 0);
    assert!(share(&reports, |report| report.totals.lost > 0) > 0.1 && share(&reports, muted) > 0.1);
}

#[test]
fn lean_buffers_do_not_grow_with_the_rate() {
    let memory = |rate| {
        let plan = Plan::load("tree").unwrap();
        let report = json(&run_plan(&plan, &format!("rate = '{rate}'\nduration = '2ms'\ncut = 'none'\nworkers = 1")));
        ["allocated_bytes", "buffer_bytes"].map(|field| report[field].as_u64().unwrap())
    };
    let ([allocated, needed], [allocated_at_ten_times, needed_at_ten_times]) = (memory("1G"), memory("10G"));
    assert!(allocated == allocated_at_ten_times && needed_at_ten_times > 5 * needed);
}
