//! Runs the paper's first example with one primary cut for 5 ms, and shows what each client saw.

use oxcard::{Error, Plan, Scenario, Verdict};

fn main() -> Result<(), Error> {
    let plan = Plan::load("two-connections")?;
    let scenario = Scenario::from_toml("rate = '1G'\nduration = '20ms'\ncut = 'S1-D1@5ms+5ms'")?;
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
