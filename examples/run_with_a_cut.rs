//! Runs the paper's first example with one primary cut for 5 ms, and shows what each client saw.

use std::time::Duration;

use oxcard::{Error, Plan, Scenario, Verdict};

fn main() -> Result<(), Error> {
    let plan = Plan::load("two-connections")?;
    let scenario = Scenario::default()
        .with_traffic(1_000_000_000, 4_096)?
        .with_duration(Duration::from_millis(20))
        .with_cut("S1-D1", Duration::from_millis(5), Some(Duration::from_millis(5)));
    let report = oxcard::run(&plan, &scenario)?;

    for flow in &report.flows {
        let (recovered, sent) = (flow.counts.recovered, flow.counts.sent);
        println!(
            "{} to {}: {recovered} of {sent} frames decoded, longest gap {} µs",
            flow.from, flow.to, flow.disruption_us
        );
    }
    assert!(report.verdict == Verdict::Pass && report.totals.lost == 0 && report.totals.recovered > 0);
    Ok(())
}
