//! Compares three schemes on a small network, and picks the cheapest that hides a cut within 5 ms of added latency.

use oxcard::{Error, Network, PlanOptions, Scheme};

const NETWORK: &str = "a,b,km\nA,B,100\nB,C,120\nC,D,90\nD,E,110\nE,A,130\nA,C,150\nB,D,160\nC,E,140\n";

fn main() -> Result<(), Error> {
    let mut options = PlanOptions::default();
    options.effort = 0.05;
    let network = Network::from_bytes("five", NETWORK.as_bytes())?;
    let comparison = network.compare(&[Scheme::OnePlusOne, Scheme::Spp, Scheme::Cpp], &options)?;
    println!("{comparison}");

    let quick = comparison.schemes.iter().filter(|it| it.added_latency_us.is_some_and(|added| added < 5_000.0));
    let best = quick.min_by(|a, b| a.total_km.total_cmp(&b.total_km)).expect("1+1 is quick enough");
    println!("{} takes {} km", best.scheme, best.total_km);
    assert_eq!(best.scheme, Scheme::Cpp);
    Ok(())
}
