//! A coded scheme as data: the ends, sums and lines of each coding tree, and when each acts in a round.
//!
//! Fibre delays are fixed, so every port keeps a fixed timetable. An end sends its symbol when the plan has it start,
//! and encodes once its primary is due too. A sum sends on a line when all the inputs that go into it are due. An end
//! decodes when its parity is due. That is the least latency that the tree and its starts allow.

use super::ids::ids;
use super::{ConnectionId, FlowId, GroupId, Hop, NodeId, Plan, Rule, Table};
use crate::base::units::Time;

ids! {
    /// A port of one tree. Its ends come first, each connection's A then B, and then its sums.
    PortIndex;
    /// A line of one tree.
    LineIndex;
}

impl PortIndex {
    /// The other end of the same connection.
    pub fn peer(self) -> Self {
        // A connection's ends have an even index and the odd one after it.
        Self(self.0 ^ 1)
    }
}

/// A point in a round's life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// How long after the start of the round.
    pub age: Time,
    /// How many lines were crossed on the way. Across spans of 0 km a frame is sent and due at the same age, and this
    /// is what still orders the sending first.
    pub depth: u32,
}

/// Ports that exchange frames: a coding tree with its connections' primaries, or one unprotected connection.
#[derive(Clone, Debug)]
pub struct Tree {
    pub group: Option<GroupId>,
    /// For timers and reports. The ports go by their own configs alone.
    pub coding: Coding,
    pub ends: Vec<EndConfig>,
    /// Where the ends get a total, the first is the root, which makes it.
    pub sums: Vec<SumConfig>,
    pub lines: Table<LineIndex, LineConfig>,
}

/// What a tree takes its rate from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Group(GroupId),
    /// One that is unprotected.
    Connection(ConnectionId),
}

/// What a tree's ends send on their protection paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Unprotected,
    /// A connection alone on its tree: plain 1+1.
    Copies,
    Parity(Rule),
    /// G1+N and 1+N on a ring: parity, which is summed up to a root. Every end gets the total back.
    Rooted,
    /// One-way flows. A source sends a copy of its symbol, and a destination's end passes on what it received. Every
    /// end at the destination gets the total.
    Diversity,
    /// One-way flows whose primaries are summed too. Each end at the destination gets the two halves of a [`Code`](super::Code).
    ExtendedDiversity,
}

/// What comes back to an end from its tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gets {
    /// The sum of the other ends' parities.
    Others,
    /// The total of all parities, its own included.
    Total,
    /// A sum in place of its primary, and another for its protection. Each is its peer's symbol while nothing is cut.
    Halves,
}

/// The two lines between a port and a neighbour.
#[derive(Clone, Copy, Debug)]
pub struct Duplex {
    pub input: LineIndex,
    pub output: LineIndex,
}

impl Duplex {
    /// A one-way connection has a single line where others have two. Its end's [`Role`] says which way that runs.
    pub(super) fn one_way(line: LineIndex) -> Self {
        Self { input: line, output: line }
    }
}

/// Which ways an end's client has traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    TwoWay,
    /// The A end of a one-way connection.
    Source,
    /// The B end of a one-way connection.
    Destination,
}

impl Role {
    pub fn sends(self) -> bool {
        self != Self::Destination
    }

    pub fn receives(self) -> bool {
        self != Self::Source
    }
}

/// A symbol that an end can put in its parity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// Its client's.
    Own,
    /// The one that came on its primary.
    Peer,
}

/// A port at one end of a connection, where a client's symbols enter and leave.
#[derive(Clone, Debug)]
pub struct EndConfig {
    /// This names the end, even if its role is to send nothing.
    pub sends: FlowId,
    /// The numbers that frames carry, of the flow that it sends and of the one that it receives.
    pub flow_numbers: [u32; 2],
    pub role: Role,
    pub primary: Duplex,
    pub protection: Option<Duplex>,
    /// It sends the XOR of these on its protection path.
    pub parity: &'static [Term],
    pub gets: Gets,
    /// How many outages its protection path may have if each span, and each claimed risk, is cut once.
    pub single_outages: u64,
    /// A span of that path also carries a primary of its tree, as a relaxed group allows.
    pub shares_span: bool,
    /// The ages at which it sends its own symbol, and at which its peer does.
    pub starts: Time,
    pub peer_starts: Time,
    /// How long light takes over its connection's primary.
    pub primary_delay: Time,
    /// Its connection's own bound on latency.
    pub max_latency: Option<Time>,
    /// When the peer's symbol is due on the primary.
    pub receives: Moment,
    /// When the parity is due too.
    pub decodes: Moment,
    /// The age of `decodes` with no allowance.
    pub fibre_latency: Time,
}

impl EndConfig {
    /// When it sends its own symbol.
    pub fn start(&self) -> Moment {
        Moment { age: self.starts, depth: 0 }
    }

    /// When it has both its own symbol and its peer's.
    pub fn encodes(&self) -> Moment {
        self.receives.max(self.start())
    }

    /// How long after its peer has sent a symbol it can deliver that, whichever path brings it.
    pub fn hitless_latency(&self) -> Time {
        self.decodes.age - self.peer_starts
    }

    /// How much longer that is than the primary alone.
    pub fn added_latency(&self) -> Time {
        self.hitless_latency() - self.primary_delay
    }
}

/// A port that sends sums of its inputs.
///
/// In a **junction**, where three or more branches of a tree meet, output `i` goes back along input `i` and omits it.
/// In an **adder**, each output is the sum of all inputs.
#[derive(Clone, Debug)]
pub struct SumConfig {
    pub node: NodeId,
    /// A junction's are in the order that they fall due.
    pub inputs: Vec<LineIndex>,
    pub outputs: Vec<SumOutput>,
}

#[derive(Clone, Copy, Debug)]
pub struct SumOutput {
    pub line: LineIndex,
    /// The place of the one input that is not in its sum, if there is one.
    pub omits: Option<usize>,
}

impl SumConfig {
    pub(super) fn junction(node: NodeId, arms: &[Duplex]) -> Self {
        let output = |(place, arm): (usize, &Duplex)| SumOutput { line: arm.output, omits: Some(place) };
        let inputs = arms.iter().map(|arm| arm.input).collect();
        Self { node, inputs, outputs: arms.iter().enumerate().map(output).collect() }
    }

    /// The inputs whose XOR goes on `output`.
    pub fn terms(&self, output: SumOutput) -> impl Iterator<Item = LineIndex> {
        let places = (0..self.inputs.len()).filter(move |&place| Some(place) != output.omits);
        places.map(|place| self.inputs[place])
    }

    /// A junction's pairs of lines. An adder has none.
    pub fn arms(&self) -> impl Iterator<Item = Duplex> {
        self.outputs.iter().filter_map(|output| Some(Duplex { input: self.inputs[output.omits?], output: output.line }))
    }
}

/// One direction of a wavelength from port to port. Between ports in one node it has no hops.
#[derive(Clone, Debug)]
pub struct LineConfig {
    /// Its number in the whole plan, which its frames carry.
    pub number: u32,
    pub from: PortIndex,
    pub to: PortIndex,
    /// It is an end's first input or its first output.
    pub is_primary: bool,
    pub hops: Vec<Hop>,
    pub sent: Moment,
    /// The age of `sent` with no allowance: when a round leaves if nothing but the fibre has held it up.
    pub earliest: Time,
    /// How long light takes over its hops.
    pub delay: Time,
    /// The deadline: `sent`, the delay, the jitter margin of each span, and any allowance.
    pub due: Moment,
}

impl LineConfig {
    /// The age at which a frame comes if the fibre is as planned.
    pub fn arrives(&self) -> Time {
        self.sent.age + self.delay
    }

    /// How much later than that a frame may come. Buffers allow as much for one that is early.
    pub fn margin(&self) -> Time {
        self.due.age - self.arrives()
    }

    pub fn path_name(&self) -> &'static str {
        if self.is_primary { "primary" } else { "protection" }
    }
}

impl Tree {
    /// The ages by which a frame on `line` must come to be coded, and to be of any use. They differ only on a primary,
    /// since an end can use either of its inputs until it decodes.
    pub fn deadlines(&self, line: &LineConfig) -> (Time, Time) {
        match self.end(line.to) {
            Some(end) => (if line.is_primary { end.receives.age } else { end.decodes.age }, end.decodes.age),
            None => (line.due.age, line.due.age),
        }
    }

    pub fn ports(&self) -> impl Iterator<Item = PortIndex> + use<> {
        (0..(self.ends.len() + self.sums.len()) as u32).map(PortIndex)
    }

    pub fn owner(&self) -> Owner {
        self.group.map_or(Owner::Connection(self.ends[0].sends.connection), Owner::Group)
    }

    pub fn connections(&self) -> usize {
        self.ends.len() / 2
    }

    /// The sum at `port`, or `None` for an end.
    pub fn sum(&self, port: PortIndex) -> Option<&SumConfig> {
        self.sums.get((port.0 as usize).checked_sub(self.ends.len())?)
    }

    /// The end at `port`, or `None` for a sum.
    pub fn end(&self, port: PortIndex) -> Option<&EndConfig> {
        self.ends.get(port.0 as usize)
    }

    /// Whether each of its lines has a twin that runs the other way between the same two ports.
    pub fn is_duplex(&self) -> bool {
        self.ends.iter().all(|end| end.role == Role::TwoWay && end.gets == Gets::Others)
    }

    pub fn node(&self, plan: &Plan, port: PortIndex) -> NodeId {
        match self.sum(port) {
            Some(sum) => sum.node,
            None => plan.sender(self.ends[port.0 as usize].sends),
        }
    }

    /// The lines into `port`. An end's primary comes first.
    pub fn inputs(&self, port: PortIndex) -> Vec<LineIndex> {
        match self.sum(port) {
            Some(sum) => sum.inputs.clone(),
            None => self.arms(port).iter().map(|arm| arm.input).filter(|&line| self.lines[line].to == port).collect(),
        }
    }

    /// The lines out of `port`. An end's primary comes first.
    pub fn outputs(&self, port: PortIndex) -> Vec<LineIndex> {
        match self.sum(port) {
            Some(sum) => sum.outputs.iter().map(|output| output.line).collect(),
            None => {
                self.arms(port).iter().map(|arm| arm.output).filter(|&line| self.lines[line].from == port).collect()
            }
        }
    }

    /// The pairs of lines of `port`: an end's primary and protection, or a junction's arms.
    pub fn arms(&self, port: PortIndex) -> Vec<Duplex> {
        match self.end(port) {
            Some(end) => [end.primary].into_iter().chain(end.protection).collect(),
            None => self.sums[port.0 as usize - self.ends.len()].arms().collect(),
        }
    }

    /// Whether `line` carries one client's symbols as they were sent, and no sum.
    pub fn is_native(&self, line: &LineConfig) -> bool {
        line.is_primary && self.end(line.from).is_some()
    }

    /// What goes into `line`: whether its sender's own symbol does, and which other lines.
    pub fn terms(&self, line: LineIndex) -> (bool, Vec<LineIndex>) {
        let LineConfig { from, is_primary, .. } = self.lines[line];
        match (self.sum(from), self.end(from)) {
            (Some(sum), _) => {
                (false, sum.outputs.iter().filter(|it| it.line == line).flat_map(|&it| sum.terms(it)).collect())
            }
            (_, Some(end)) if !is_primary => {
                let peer = end.parity.contains(&Term::Peer).then_some(end.primary.input);
                (end.parity.contains(&Term::Own), Vec::from_iter(peer))
            }
            _ => (true, Vec::new()),
        }
    }

    /// The ends that a flow comes to.
    pub fn receivers(&self) -> impl Iterator<Item = &EndConfig> {
        self.ends.iter().filter(|end| end.role.receives())
    }

    /// The largest hitless latency of its flows.
    pub fn hitless_latency(&self) -> Time {
        self.receivers().map(EndConfig::hitless_latency).max().unwrap_or_default()
    }

    /// How long a round takes from its start to its last delivery. Unless the ends are staggered, that is the same.
    pub fn latency(&self) -> Time {
        self.ends.iter().map(|end| end.decodes.age).max().unwrap_or_default()
    }

    /// The same with no allowance.
    pub fn fibre_latency(&self) -> Time {
        self.ends.iter().map(|end| end.fibre_latency).max().unwrap_or_default()
    }

    /// When `port` takes its last step in a round.
    pub fn finishes(&self, port: PortIndex) -> Time {
        match self.sum(port) {
            Some(sum) => sum.inputs.iter().map(|&input| self.lines[input].due.age).max().unwrap_or_default(),
            None => self.ends[port.0 as usize].decodes.age,
        }
    }

    /// When the last port has finished with a frame of `line`.
    pub fn released(&self, line: &LineConfig) -> Time {
        // An end decodes with the very frame that it sent on its primary, so there the sender needs the frame too.
        if line.is_primary { self.finishes(line.to).max(self.finishes(line.from)) } else { self.finishes(line.to) }
    }

    /// `c1@S1` for an end and `g1@A` for any other port, with a number where a node has several of one tree.
    pub fn port_name(&self, plan: &Plan, port: PortIndex) -> String {
        let (None, Some(group)) = (self.end(port), self.group) else {
            return plan.end_name(self.ends[port.0 as usize].sends);
        };
        let node = self.node(plan, port);
        let name = format!("{}@{}", plan.groups[group].name, plan.nodes[node].name);
        let earlier = (self.ends.len() as u32..port.0).map(PortIndex);
        match earlier.filter(|&other| self.node(plan, other) == node).count() {
            0 => name,
            at_same_node => format!("{name}#{}", at_same_node + 1),
        }
    }
}
