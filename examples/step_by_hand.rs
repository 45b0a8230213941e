//! Steps the ports of the paper's first example through one round in which a primary is cut.

use oxcard::{Error, Plan, Stepper};

fn main() -> Result<(), Error> {
    let mut round = Stepper::new(&Plan::load("two-connections")?, "c1", 64)?;
    let ends = ["c1@S1", "c1@D1", "c2@S2", "c2@D2"];
    for end in ends {
        round.send(end, format!("hello from {end}").as_bytes())?;
    }
    round.cut_primary_to("c1@D1")?;

    // The ends send their parity. It crosses from A to B, and B's answer crosses back.
    for port in ends.into_iter().chain(["g1@A", "g1@B", "g1@A"]) {
        round.step(port)?;
    }
    println!("A to B carries {:02x?}", &round.parity("g1@A", "g1@B").expect("A has sent")[..16]);

    let delivered = round.decode("c1@D1")?.expect("one cut loses nothing");
    assert!(delivered.recovered && delivered.payload == b"hello from c1@S1");
    println!("c1@D1 decoded {:?}", String::from_utf8_lossy(&delivered.payload));
    Ok(())
}
