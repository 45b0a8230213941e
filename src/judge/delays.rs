//! When a round passes each span of a tree, worked out from the connections' paths alone.
//!
//! Each end starts its parity when it has sent its own symbol and its primary is due. From there this follows the light through the whole tree. Where
//! ways meet, the sum can leave no sooner than its slowest term, so each fibre keeps the latest time that any end
//! gives it.
//!
//! Under G1+N the light goes by way of a root, on a ring by way of the hub, and under diversity coding it goes straight to
//! the destination. Extended diversity coding has [`halves`](super::halves) for its primaries.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Conditions;
use super::halves::Halves;
use crate::base::units::Time;
use crate::fault::Fault;
use crate::plan::{ConnectionId, Group, Hop, Plan, PortIndex, Scheme, Side, SpanId};

/// One direction of a primary or of a protection path.
pub struct Path {
    /// Each fibre, with the age at which a round passes the middle of it. That is where faults strike.
    pub(super) middles: Vec<(Hop, Time)>,
    /// The age at which a round has come to its end.
    pub arrives: Time,
}

impl Path {
    const NONE: Self = Self { middles: Vec::new(), arrives: Time::ZERO };

    pub fn crosses(&self, span: SpanId) -> bool {
        self.middles.iter().any(|(hop, _)| hop.span == span)
    }

    pub fn spans(&self) -> impl ExactSizeIterator<Item = SpanId> {
        self.middles.iter().map(|(hop, _)| hop.span)
    }

    /// The age at which a round passes `fault`, or `None` if that is on no fibre of this path.
    pub fn passes(&self, fault: &Fault) -> Option<Time> {
        let &(hop, age) = self.middles.iter().find(|(hop, _)| hop.span == fault.span)?;
        (fault.towards != Some(hop.towards.other())).then_some(age)
    }
}

/// The two ways into one end, and their deadlines as ages in the round.
struct Inputs {
    primary: Path,
    /// Only muting needs this, so it is empty under the schemes whose ends never mute.
    protection: Path,
    /// When it has both symbols that go into its parity, and when it has the parity that comes back too.
    encodes: Time,
    parity_due: Time,
}

pub struct Delays {
    ends: Vec<Inputs>,
    /// The fibres that carry sums or copies.
    spare: Vec<Hop>,
}

impl Delays {
    pub fn new(plan: &Plan, connections: &[ConnectionId], conditions: &Conditions) -> Self {
        let mut primaries = Vec::new();
        let mut protections = Vec::new();
        let mut starts = Vec::new();
        for &id in connections {
            let connection = &plan.connections[id];
            // Paths are written from A to B, so the one into A runs backwards. A one-way connection has none.
            let into_a = |hops| if connection.one_way { Vec::new() } else { backwards(hops) };
            primaries.extend([into_a(&connection.primary), connection.primary.clone()]);
            protections.extend([into_a(&connection.protection), connection.protection.clone()]);
            starts.extend(Side::BOTH.map(|side| connection.start(side)));
        }
        let is_protected = protections.iter().any(|hops| !hops.is_empty());
        if plan.scheme == Scheme::ExtendedDiversity && is_protected {
            return Self::of_halves(plan, connections, conditions);
        }

        // When what the peer of `end` sends over `hops` is due.
        let due_over = |(end, hops): (usize, &Vec<Hop>)| {
            Light { age: starts[end ^ 1] + plan.delay(hops), spans: hops.len() as u64 }.due(conditions)
        };
        let encodes: Vec<_> =
            primaries.iter().enumerate().map(|(end, hops)| due_over((end, hops)).max(starts[end])).collect();
        let mut spread = Spread::new(plan, &protections, conditions);
        let mut spare = protections.concat();
        let is_theirs = |group: &&Group| !group.ring.is_empty() && group.connections.contains(&connections[0]);
        let parities_due = match (plan.scheme, plan.groups.values().find(is_theirs)) {
            (_, Some(Group { ring, .. })) => {
                let nodes = connections.iter().flat_map(|&id| plan.connections[id].nodes);
                let to_hub =
                    |node| &ring[ring.iter().rposition(|&hop| plan.node_after(hop) == node).map_or(0, |hop| hop + 1)..];
                let ways: Vec<_> = nodes.map(to_hub).collect();
                let longest = ways.iter().copied().max_by_key(|way| way.len()).unwrap_or_default();
                spare = [longest.to_vec(), backwards(longest)].concat();
                let time_over = |way: &&[Hop]| plan.delay(way) + conditions.jitter_margin * way.len() as u64;
                by_way_of_a_root(&Vec::from_iter(ways.iter().map(time_over)), &encodes)
            }
            (Scheme::Diversity, _) => {
                // No source waits for a peer, and the destination needs the sum and all the survivors.
                let paths = primaries.iter().enumerate().chain(protections.iter().enumerate());
                [Time::ZERO, paths.map(due_over).max().unwrap_or_default()].repeat(connections.len())
            }
            (Scheme::G1PlusN, _) if connections.len() > 1 => {
                let is_staggered = connections.iter().any(|&id| plan.connections[id].starts.is_some());
                spread.totals_due(&encodes, is_staggered)
            }
            _ => {
                for end in 0..starts.len() {
                    // Alone on its tree, an end sends a copy at once.
                    spread.start_from(end, if connections.len() == 1 { starts[end] } else { encodes[end] });
                }
                spread.parity_due.clone()
            }
        };

        let inputs = |end: usize| {
            let primary = &primaries[end];
            let before = |place: usize| starts[end ^ 1] + plan.delay(&primary[..place]);
            let protection = if spread.entered.is_empty() { &[][..] } else { &protections[end] };
            Inputs {
                primary: path(plan, primary, before),
                protection: path(plan, protection, |place| spread.enters(protection[place])),
                encodes: encodes[end],
                parity_due: parities_due[end].max(encodes[end]),
            }
        };
        Self { ends: (0..primaries.len()).map(inputs).collect(), spare }
    }

    fn of_halves(plan: &Plan, connections: &[ConnectionId], conditions: &Conditions) -> Self {
        let halves = Halves::new(plan, connections, conditions);
        let inputs = |primary, due| Inputs { primary, protection: Path::NONE, encodes: due, parity_due: due };
        let ends = connections
            .iter()
            .flat_map(|&id| [inputs(Path::NONE, Time::ZERO), inputs(halves.with_primary_of(id), halves.all_due())]);
        Self { ends: ends.collect(), spare: halves.fibres().collect() }
    }

    /// The fibres that carry sums or copies.
    pub fn summed(&self) -> &[Hop] {
        &self.spare
    }

    pub fn ends(&self) -> impl Iterator<Item = PortIndex> + use<> {
        (0..self.ends.len() as u32).map(PortIndex)
    }

    pub fn primary_into(&self, end: PortIndex) -> &Path {
        &self.ends[end.0 as usize].primary
    }

    /// The way that the peer's parity takes to `end`.
    pub fn protection_into(&self, end: PortIndex) -> &Path {
        &self.ends[end.0 as usize].protection
    }

    /// How long after it has sent its own parity the other is due at `end`.
    pub fn wait_for_parity(&self, end: PortIndex) -> Time {
        let inputs = &self.ends[end.0 as usize];
        inputs.parity_due - inputs.encodes
    }

    /// The age at which the last end has finished with a round.
    pub fn latency(&self) -> Time {
        self.ends.iter().map(|end| end.parity_due).max().unwrap_or_default()
    }

    /// Each span that the tree uses, and whether it carries protection.
    pub fn spans(&self) -> BTreeMap<SpanId, bool> {
        let working = self.ends.iter().flat_map(|end| &end.primary.middles).map(|(hop, _)| (hop.span, false));
        let spare = self.spare.iter().map(|hop| (hop.span, true));
        // Where a span carries both, the later entry stands.
        working.chain(spare).collect()
    }

    /// Whether `fault` is on a fibre that the tree uses. One-way flows use only one of a span's two.
    pub fn crosses(&self, fault: &Fault) -> bool {
        let is_on = |hop: &Hop| hop.span == fault.span && fault.towards != Some(hop.towards.other());
        self.spare.iter().any(is_on) || self.ends.iter().any(|end| end.primary.passes(fault).is_some())
    }
}

fn backwards(hops: &[Hop]) -> Vec<Hop> {
    hops.iter().rev().map(|hop| hop.reversed()).collect()
}

/// `enters` gives the age at which a round enters the hop at a place in the list.
fn path(plan: &Plan, hops: &[Hop], enters: impl Fn(usize) -> Time) -> Path {
    let middle = |(place, &hop): (usize, &Hop)| {
        let delay = plan.spans[hop.span].length.delay();
        (hop, enters(place) + (delay - delay / 2))
    };
    let arrives = hops.split_last().map_or(Time::ZERO, |(&last, before)| enters(before.len()) + plan.delay(&[last]));
    Path { middles: hops.iter().enumerate().map(middle).collect(), arrives }
}

/// When the total is due at each end, if each `encodes` at that age and is these `ways` from the root.
fn by_way_of_a_root(ways: &[Time], encodes: &[Time]) -> Vec<Time> {
    let total_is_ready = ways.iter().zip(encodes).map(|(&way, &encodes)| encodes + way).max().unwrap_or_default();
    ways.iter().map(|&way| total_is_ready + way).collect()
}

/// A round on its way from one port to the next.
#[derive(Clone, Copy)]
struct Light {
    age: Time,
    /// The spans crossed since the last port.
    spans: u64,
}

impl Light {
    /// How long a port waits for it: a margin for each span, and one allowance for the line.
    fn due(self, conditions: &Conditions) -> Time {
        let allowance = if self.spans == 0 { Time::ZERO } else { conditions.allowance };
        self.age + conditions.jitter_margin * self.spans + allowance
    }
}

/// What meets at a node: an end's own fibre to its protection, or the near end of a span.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Arm {
    End(usize),
    /// The span, and the side of it that is away from the node.
    Span(SpanId, Side),
}

impl Arm {
    fn leaving_by(hop: Hop) -> Self {
        Self::Span(hop.span, hop.towards)
    }

    fn arriving_by(hop: Hop) -> Self {
        Self::leaving_by(hop.reversed())
    }
}

/// The parities of all ends, spreading over the tree.
struct Spread<'a> {
    plan: &'a Plan,
    conditions: &'a Conditions,
    /// For each arm, those that a protection path leads on to from it.
    turns: BTreeMap<Arm, BTreeSet<Arm>>,
    entered: BTreeMap<Arm, Time>,
    parity_due: Vec<Time>,
}

impl<'a> Spread<'a> {
    /// `protections` holds the path into each end.
    fn new(plan: &'a Plan, protections: &[Vec<Hop>], conditions: &'a Conditions) -> Self {
        let mut turns: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for (end, hops) in protections.iter().enumerate().filter(|(_, hops)| !hops.is_empty()) {
            let mut from = Arm::End(end ^ 1);
            for &hop in hops {
                turns.entry(from).or_default().insert(Arm::leaving_by(hop));
                from = Arm::arriving_by(hop);
            }
            turns.entry(from).or_default().insert(Arm::End(end));
        }
        Self { plan, conditions, turns, entered: BTreeMap::new(), parity_due: vec![Time::ZERO; protections.len()] }
    }

    /// Follows the parity that `end` sends at `age` to every other end.
    fn start_from(&mut self, end: usize, age: Time) {
        let mut arrivals = vec![(Arm::End(end), Light { age, spans: 0 })];
        while let Some((from, mut light)) = arrivals.pop() {
            let onward = self.joined_with(from);
            // With one way on, light passes straight through. With more there is a junction, which waits for it.
            if onward.len() > 1 {
                light = Light { age: light.due(self.conditions), spans: 0 };
            }
            for arm in onward {
                match arm {
                    Arm::End(end) => self.parity_due[end] = self.parity_due[end].max(light.due(self.conditions)),
                    Arm::Span(span, far_side) => {
                        let entered = self.entered.entry(arm).or_default();
                        *entered = light.age.max(*entered);
                        let age = light.age + self.plan.spans[span].length.delay();
                        arrivals.push((Arm::Span(span, far_side.other()), Light { age, spans: light.spans + 1 }));
                    }
                }
            }
        }
    }

    /// Under G1+N, when the total is due at each end. The root is wherever that makes the latest of them earliest, and
    /// among such places wherever it makes their sum least. For a tree that `is_staggered` it is chosen as if all ends
    /// encoded together.
    fn totals_due(&self, encodes: &[Time], is_staggered: bool) -> Vec<Time> {
        let as_if = if is_staggered { &vec![Time::ZERO; encodes.len()] } else { encodes };
        let rank = |ways: &Vec<Time>| {
            let due = by_way_of_a_root(ways, as_if);
            // Where two roots do equally well either may have been taken, so this allows for the later.
            let latest = by_way_of_a_root(ways, encodes).into_iter().max();
            (due.iter().copied().max(), due.into_iter().sum::<Time>(), Reverse(latest))
        };
        let ways = self.turns.keys().map(|&root| self.ways_from(root)).min_by_key(rank);
        by_way_of_a_root(&ways.unwrap_or_default(), encodes)
    }

    /// How long the way is, with its margins, from the node where `root` is to each end.
    fn ways_from(&self, root: Arm) -> Vec<Time> {
        let mut ways = vec![Time::ZERO; self.parity_due.len()];
        let mut leaving: Vec<_> =
            self.joined_with(root).into_iter().chain([root]).map(|arm| (arm, Time::ZERO)).collect();
        while let Some((arm, so_far)) = leaving.pop() {
            match arm {
                Arm::End(end) => ways[end] = so_far,
                Arm::Span(span, far_side) => {
                    let further = so_far + self.plan.spans[span].length.delay() + self.conditions.jitter_margin;
                    let onward = self.joined_with(Arm::Span(span, far_side.other()));
                    leaving.extend(onward.into_iter().map(|arm| (arm, further)));
                }
            }
        }
        ways
    }

    /// The other arms that are coded together with `arm`: all that a chain of turns leads to.
    fn joined_with(&self, arm: Arm) -> BTreeSet<Arm> {
        let mut joined = BTreeSet::from([arm]);
        let mut unvisited = vec![arm];
        while let Some(next) = unvisited.pop() {
            let turns = self.turns.get(&next).into_iter().flatten();
            unvisited.extend(turns.filter(|&&other| joined.insert(other)));
        }
        joined.remove(&arm);
        joined
    }

    fn enters(&self, hop: Hop) -> Time {
        self.entered[&Arm::leaving_by(hop)]
    }
}
