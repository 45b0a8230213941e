//! Seeded properties of relaxed groups whose shared spans flap. A failure prints its plan and its scenario.

use fastrand::Rng;
use oxcard::{Plan, Report, Verdict};
use serde_json::Value;

use crate::properties::{KINDS, has_a_bound_for_every_loss, share};
use crate::support::forest::{RandomPlan, random_plan};
use crate::support::{fault, json, run_plan};

/// The length of every run.
const ROUNDS: f64 = 3_000.0;

/// A random relaxed plan with a span that carries both a primary and a protection path, and a run of it.
struct Case {
    rng: Rng,
    plan: RandomPlan,
    shared: [String; 3],
    period_ns: f64,
    settings: String,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (plan, shared) = loop {
            let connections = rng.usize(2..5);
            let plan = random_plan(&mut rng, connections, "relaxed").maybe_staggered(seed);
            if let Some(shared) = rng.choice(shared_spans(&plan)) {
                break (plan, shared);
            }
        };
        let rate_mbps = rng.choice([4, 16, 64, 128]).unwrap();
        let period_ns = 512_000.0 / f64::from(rate_mbps);
        let mut case = Self { rng, plan, shared, period_ns, settings: String::new() };
        case.settings = format!("rate = '{rate_mbps}M'\nframe_bytes = 64\nduration = '{}ns'\n", ROUNDS * period_ns);
        for (key, most_rounds) in [("hold_off", 8.0), ("wait_to_restore", 200.0)] {
            if case.rng.usize(..3) == 0 {
                let time = case.time(0.5, most_rounds);
                case.settings += &format!("{key} = {time}\n");
            }
        }
        case
    }

    /// A time between two numbers of rounds, in which each order of magnitude is as likely.
    fn time(&mut self, least: f64, most: f64) -> String {
        let rounds = least * (most / least).powf(self.rng.f64());
        format!("'{}ns'", (rounds * self.period_ns) as u64)
    }

    /// A fault on either fibre of `span` or both. It lasts for good, or up to `most_rounds`.
    fn fault(&mut self, [span, a, b]: &[String; 3], kind: &str, keys: &str, most_rounds: Option<f64>) -> String {
        let towards = self.rng.choice([None, Some(a), Some(b)]).unwrap();
        let towards = towards.map(|node| format!(", towards = '{node}'")).unwrap_or_default();
        let lasts = most_rounds.map(|most| format!(", for = {}", self.time(0.5, most))).unwrap_or_default();
        let at = if self.rng.bool() { self.time(0.1, ROUNDS) } else { self.time(ROUNDS / 10.0, ROUNDS) };
        fault(kind, span, &format!("at = {at}{lasts}{towards}, {keys}"))
    }

    fn flap(&mut self, span: &[String; 3]) -> String {
        let keys = format!("down = {}, up = {}", self.time(0.3, 100.0), self.time(0.3, 600.0));
        let most_rounds = self.rng.bool().then_some(ROUNDS * 10.0);
        self.fault(span, "flap", &keys, most_rounds)
    }

    /// Flaps and short faults of every kind, half of them on the shared span.
    fn mixed_faults(&mut self) -> String {
        let mut faults = String::new();
        for _ in 0..self.rng.usize(2..9) {
            let anywhere = self.rng.choice(&self.plan.spans).unwrap();
            let span = if self.rng.bool() { self.shared.clone() } else { anywhere.clone() };
            let (kind, keys) = if self.rng.bool() { KINDS[0] } else { self.rng.choice(KINDS).unwrap() };
            faults +=
                &if self.rng.usize(..5) == 0 { self.flap(&span) } else { self.fault(&span, kind, keys, Some(200.0)) };
        }
        faults
    }

    /// Runs `rest` of a scenario. That must pass, keep within every bound that it gives, and have the `property`.
    fn run(&self, rest: &str, property: impl Fn(&Report) -> bool) -> Report {
        let scenario = format!("{}{rest}", self.settings);
        let report = run_plan(&Plan::from_json(&self.plan.json).unwrap(), &scenario);
        let bounded = report.flows.iter().all(|flow| flow.loss_bound.is_none_or(|bound| flow.counts.lost <= bound));
        let holds = report.verdict == Verdict::Pass && bounded && property(&report);
        assert!(holds, "{}\n{scenario}\n{report}", self.plan.json);
        report
    }
}

fn shared_spans(plan: &RandomPlan) -> Vec<[String; 3]> {
    let file: Value = serde_json::from_str(&plan.json).unwrap();
    let carries = |path: &str, span: &str| {
        let connections = file["connections"].as_array().unwrap();
        connections.iter().flat_map(|connection| connection[path].as_array().unwrap()).any(|hop| hop == span)
    };
    plan.spans.iter().filter(|[span, ..]| carries("primary", span) && carries("protection", span)).cloned().collect()
}

#[test]
fn any_flap_of_a_shared_span_has_a_bound_and_keeps_within_it() {
    let run = |seed| {
        let mut case = Case::new(seed);
        let flap = case.flap(&case.shared.clone());
        case.run(&format!("workers = 1{flap}"), has_a_bound_for_every_loss)
    };
    let reports: Vec<_> = (0..150).map(run).collect();
    assert!(share(&reports, |report| report.totals.lost > 0) > 0.35);
    // Most of what a flap darkens is saved, and the bound says so.
    let is_damped = |report: &Report| {
        report.flows.iter().any(|flow| flow.loss_bound.is_some_and(|bound| bound * 2 < flow.counts.recovered))
    };
    assert!(share(&reports, is_damped) > 0.15);
}

#[test]
fn faults_that_keep_returning_never_fail_a_run_or_pass_a_bound() {
    let run = |seed| {
        let mut case = Case::new(seed);
        let faults = case.mixed_faults();
        case.run(&format!("workers = 1{faults}"), |_| true)
    };
    let reports: Vec<_> = (0..150).map(run).collect();
    assert!(share(&reports, |report| report.totals.lost > 0 && has_a_bound_for_every_loss(report)) > 0.1);
    assert!(share(&reports, |report| !has_a_bound_for_every_loss(report)) > 0.1);
}

#[test]
fn damping_gives_the_same_flows_under_any_buffers_and_workers() {
    for seed in 0..20 {
        let mut case = Case::new(seed);
        let faults = case.flap(&case.shared.clone()) + &case.mixed_faults();
        let [lean, full] = ["buffers = 'lean'\nworkers = 3", "buffers = 'full'\nworkers = 1"]
            .map(|schedule| json(&case.run(&format!("{schedule}{faults}"), |_| true)));
        assert_eq!(lean["flows"], full["flows"], "seed {seed}");
    }
}
