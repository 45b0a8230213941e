//! The paper's construction (section III-C7): a coding tree as a truck trail and branch trails, each coded as 1+N.
//!
//! The running junctions know nothing of trails. This is the proof that they are right, in a form that can be shown.
//! Where the paper extends a trail at random, this takes the way with most junctions. The steps and lemmas
//! in the comments are numbered as in that section.

use std::collections::{BTreeSet, VecDeque};

use crate::plan::{ConnectionId, Duplex, LineIndex, PortIndex, Table, Tree};

/// Connections whose parities are XORed together. While a primary is healthy, both its ends send the same one.
pub type ParitySum = BTreeSet<ConnectionId>;

/// A path through the tree, with all that hangs off it gathered at its stops.
pub struct Trail {
    pub stops: Vec<Stop>,
}

/// One port on a trail.
pub struct Stop {
    pub port: PortIndex,
    /// The lines to and from the next stop.
    pub onward: Option<Duplex>,
    pub entities: Vec<Entity>,
}

/// What acts as one end node of a trail's 1+N code.
pub enum Entity {
    /// A single end: at the trail's extremity, or on lines of its own from a junction (lemmas 1 and 2).
    End { port: PortIndex, lines: Option<Duplex> },
    /// Several ends behind a common link (lemma 3). They get the trail of this number.
    BranchPoint { ends: Vec<PortIndex>, omitted: Vec<ConnectionId>, trail: usize },
    /// The start of a branch trail, which stands for the rest of the tree: the peers of the ends combined (lemma 5).
    Complement { ends: Vec<PortIndex> },
}

impl Entity {
    fn ends(&self) -> &[PortIndex] {
        match self {
            Self::End { port, .. } => std::slice::from_ref(port),
            Self::BranchPoint { ends, .. } | Self::Complement { ends } => ends,
        }
    }
}

/// The truck trail, then the branch trails. An unprotected connection has none.
pub fn trails(tree: &Tree) -> Vec<Trail> {
    // Steps 1 and 2: from any link, as far as the tree goes each way.
    let Some(link) = tree.ends[0].protection else { return Vec::new() };
    let leaf = tree.lines[extend(tree, link).last().expect("it holds the link").output].to;
    let first = tree.end(leaf).and_then(|end| end.protection).expect("a leaf is a protected end");
    // Steps 6, 11 and 12: each branch point found is queued for a trail of its own.
    let mut starts = VecDeque::from([(Entity::End { port: leaf, lines: None }, first)]);
    let mut trails = Vec::new();
    while let Some((origin, link)) = starts.pop_front() {
        let way = extend(tree, link);
        let mut stops = vec![Stop { port: tree.lines[link.output].from, onward: Some(link), entities: vec![origin] }];
        for (step, arrival) in way.iter().enumerate() {
            // Steps 3, 4 and 7 to 10.
            let port = tree.lines[arrival.output].to;
            let onward = way.get(step + 1).copied();
            let Some(next) = onward else {
                stops.push(Stop { port, onward, entities: vec![Entity::End { port, lines: None }] });
                break;
            };
            let mut entities = Vec::new();
            for arm in beyond(tree, *arrival).filter(|arm| arm.output != next.output) {
                let behind = ends_beyond(tree, arm);
                if let [end] = behind[..] {
                    entities.push(Entity::End { port: end, lines: Some(arm) });
                    continue;
                }
                // If both ends of a connection are behind this arm, their parities cancel, and the trail omits them.
                let (paired, ends): (Vec<PortIndex>, Vec<PortIndex>) =
                    behind.iter().partition(|end| behind.contains(&end.peer()));
                let omitted: BTreeSet<_> = paired.into_iter().map(|end| connection(tree, end)).collect();
                starts.push_back((Entity::Complement { ends: ends.iter().map(|end| end.peer()).collect() }, arm));
                // Its trail comes after those that are finished, this one, and those queued before it.
                let trail = trails.len() + starts.len();
                entities.push(Entity::BranchPoint { ends, omitted: Vec::from_iter(omitted), trail });
            }
            stops.push(Stop { port, onward, entities });
        }
        trails.push(Trail { stops });
    }
    trails
}

/// Step 5: what each protection line carries when every trail is coded as 1+N. Primaries carry no parity.
pub fn sums(tree: &Tree, trails: &[Trail]) -> Table<LineIndex, ParitySum> {
    // The XOR of the parities of all ends at these stops. On sets, XOR is the symmetric difference.
    let over = |stops: &[Stop]| {
        let ends = stops.iter().flat_map(|stop| &stop.entities).flat_map(Entity::ends);
        ends.fold(ParitySum::new(), |sum, &end| &sum ^ &ParitySum::from([connection(tree, end)]))
    };
    let mut sums: Table<LineIndex, ParitySum> = tree.lines.values().map(|_| ParitySum::new()).collect();
    for Trail { stops } in trails {
        for (place, stop) in stops.iter().enumerate() {
            if let Some(Duplex { input, output }) = stop.onward {
                sums[output] = over(&stops[..=place]);
                sums[input] = over(&stops[place + 1..]);
            }
            for entity in &stop.entities {
                if let Entity::End { port, lines: Some(lines) } = entity {
                    sums[lines.input] = ParitySum::from([connection(tree, *port)]);
                    sums[lines.output] = &over(stops) ^ &sums[lines.input];
                }
            }
        }
    }
    sums
}

fn connection(tree: &Tree, end: PortIndex) -> ConnectionId {
    tree.end(end).expect("it is an end").sends.connection
}

/// The other arms of the port that `link` leads to.
pub fn beyond(tree: &Tree, link: Duplex) -> impl Iterator<Item = Duplex> {
    let arms = tree.sum(tree.lines[link.output].to).into_iter().flat_map(|junction| junction.arms());
    arms.filter(move |arm| arm.input != link.output)
}

/// `link`, and the longest way on from it to an end.
fn extend(tree: &Tree, link: Duplex) -> Vec<Duplex> {
    let onward = beyond(tree, link).map(|arm| extend(tree, arm)).max_by_key(Vec::len);
    [link].into_iter().chain(onward.unwrap_or_default()).collect()
}

fn ends_beyond(tree: &Tree, link: Duplex) -> Vec<PortIndex> {
    let port = tree.lines[link.output].to;
    let own = tree.end(port).map(|_| port);
    own.into_iter().chain(beyond(tree, link).flat_map(|arm| ends_beyond(tree, arm))).collect()
}
