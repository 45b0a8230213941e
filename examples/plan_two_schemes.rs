//! Reads a network, plans two schemes on it, cuts one span under each, and prints both gaps.

use std::time::Duration;

use oxcard::{Error, Network, PlanOptions, Scenario, Scheme, Verdict};

fn main() -> Result<(), Error> {
    let network = Network::load(std::env::args().nth(1).unwrap_or("configs/networks/cost239.csv".into()))?;
    let mut options = PlanOptions::default();
    options.effort = 0.05;

    for scheme in [Scheme::Cpp, Scheme::Spp] {
        let plan = network.plan(scheme, &options)?;
        let span = plan.span_ids().next().expect("a plan has spans");
        let scenario = Scenario::default().with_cut(span, Duration::from_millis(20), None).with_immediate_delivery();
        let report = oxcard::run(&plan, &scenario)?;
        assert!(report.verdict == Verdict::Pass && report.totals.recovered > 0);

        let gap_us = report.flows.iter().map(|flow| flow.disruption_us).fold(0.0, f64::max);
        println!("{scheme}: a cut of {span} leaves a gap of {gap_us:.0} µs, and loses {} frames", report.totals.lost);
    }
    Ok(())
}
