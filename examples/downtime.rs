//! Shows how the downtime of COST 239's worst connection follows the time that a repair takes.

use std::time::Duration;

use oxcard::{Error, Outages, Plan};

fn main() -> Result<(), Error> {
    let plan = Plan::load("cost239")?;
    let mut longer = f64::INFINITY;
    for hours in [12, 6] {
        let mut outages = Outages::default();
        outages.repair = Duration::from_secs(hours * 3_600);
        let report = oxcard::availability(&plan, outages)?;
        let worst = &report.connections[0];
        println!("repairs of {hours} h: {} is down for {:.1} minutes a year", worst.id, worst.downtime_min);

        // It takes two cuts at once, so half the time to repair gives about a quarter of the downtime.
        assert!(worst.downtime_min < longer / 3.5);
        longer = worst.downtime_min;
    }
    Ok(())
}
