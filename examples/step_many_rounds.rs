//! Steps a relaxed group through the cut and the repair of a span that carries both a primary and protection.

use oxcard::{Error, Plan, Stepper};

fn main() -> Result<(), Error> {
    let mut tree = Stepper::new(&Plan::load("relaxed")?, "c1", 64)?;
    let ends: Vec<String> = tree.ends().map(str::to_owned).collect();
    let mut fates = String::new();
    for round in 0..40 {
        match round {
            2 => tree.cut("C-D")?,
            30 => tree.repair("C-D")?,
            _ => {}
        }
        let payload = format!("round {round}");
        for end in &ends {
            tree.send(end, payload.as_bytes())?;
        }
        tree.step_all()?;
        let delivered = tree.decode(&ends[0])?;
        assert!(delivered.as_ref().is_none_or(|symbol| symbol.payload == payload.as_bytes()));
        fates.push(delivered.map_or('x', |symbol| if symbol.recovered { 'd' } else { '.' }));
        tree.next_round()?;
    }
    // Frames are lost until the other connection has muted, and decoded from then on.
    println!("{} (. on its primary, x lost, d decoded): {fates}", ends[0]);
    assert_eq!(fates, format!("..xxxx{}{}", "d".repeat(24), ".".repeat(10)));
    Ok(())
}
