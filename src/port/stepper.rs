//! Rounds on one coding tree, with the caller stepping each port by hand.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{Rig, Settings};
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::{PayloadSize, Round, Time};
use crate::frame::Layout;
use crate::plan::{Coding, LineIndex, Plan, PortIndex, SpanId, Table, Tree};

/// A port is made afresh at each step, and taken through this many earlier rounds first. That is several times as long as
/// muting takes to begin or to end, and nothing else outlives a round.
const ROUNDS_REPLAYED: usize = 16;

/// All that happened in one round.
#[derive(Clone)]
pub(super) struct Frames {
    /// What each end's client has sent, which the end remembers whatever becomes of the line.
    sent: Vec<Option<Vec<u8>>>,
    /// The frame on each line. An empty one is dark.
    pub(super) lines: Table<LineIndex, Vec<u8>>,
}

impl Frames {
    fn dark(tree: &Tree) -> Self {
        Self { sent: vec![None; tree.ends.len()], lines: tree.lines.values().map(|_| Vec::new()).collect() }
    }
}

/// The ports of one coding tree, to be stepped by hand through round after round. They are the ports that [`run`](crate::run)
/// uses, with no threads and no clock.
///
/// Ports are named as `oxcard explain` shows them: `c1@S1` is the end of connection c1 at node S1, and `g1@A` is the
/// junction of group g1 at node A. A line is dark until its port has sent on it. `examples/step_by_hand.rs` shows a
/// whole round, and `examples/step_many_rounds.rs` a cut and its repair. The ends of a relaxed group mute as in a run, with
/// rounds as long as the tree's latency, but damp no flaps.
pub struct Stepper {
    pub(super) tree: Tree,
    names: Table<PortIndex, String>,
    payload: PayloadSize,
    spans: BTreeMap<String, SpanId>,
    cuts: BTreeSet<SpanId>,
    round: Round,
    pub(super) now: Frames,
    /// The rounds before this one, oldest first.
    earlier: VecDeque<Frames>,
}

/// The symbol that an end hands to its client.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivered {
    /// The client's bytes.
    pub payload: Vec<u8>,
    /// It was decoded from the parity, because the primary's copy did not come intact.
    pub recovered: bool,
}

impl Stepper {
    /// The tree that protects `connection`, for payloads of up to `frame_bytes`, from 64 to 65,536.
    ///
    /// The plan's scheme must be CPP, 1+1 or 1+N.
    pub fn new(plan: &Plan, connection: &str, frame_bytes: usize) -> Result<Self> {
        plan.require_cpp_ports("a Stepper")?;
        let payload = frame_bytes.to_string().parse().map_err(Error::new)?;
        let protects_it = |tree: &Tree| {
            let mut names = tree.ends.iter().map(|end| &plan.connections[end.sends.connection].name);
            tree.coding != Coding::Unprotected && names.any(|name| name == connection)
        };
        let Some(tree) = Tree::all(plan, Time::ZERO).into_iter().find(protects_it) else {
            return Err(Error::new(format!("plan {:?} protects no connection {connection:?}", plan.name)));
        };
        Ok(Self {
            names: tree.ports().map(|port| tree.port_name(plan, port)).collect(),
            payload,
            spans: plan.spans.iter().map(|(id, span)| (span.name.clone(), id)).collect(),
            cuts: BTreeSet::new(),
            round: Round(0),
            now: Frames::dark(&tree),
            earlier: VecDeque::new(),
            tree,
        })
    }

    /// The names of the ports: the ends, then the junctions.
    pub fn ports(&self) -> impl Iterator<Item = &str> {
        self.names.values().map(String::as_str)
    }

    /// The names of the ends alone.
    pub fn ends(&self) -> impl Iterator<Item = &str> {
        self.ports().take(self.tree.ends.len())
    }

    /// The number of the round under way, from 0.
    pub fn round(&self) -> u64 {
        self.round.0
    }

    /// Ends this round, in which every end must have sent, and begins the next with all lines dark.
    pub fn next_round(&mut self) -> Result<()> {
        for end in self.tree.ports().take(self.tree.ends.len()) {
            self.sent_by(end, &self.now)?;
        }
        self.earlier.push_back(std::mem::replace(&mut self.now, Frames::dark(&self.tree)));
        self.earlier.drain(..self.earlier.len().saturating_sub(ROUNDS_REPLAYED));
        self.round = self.round + 1;
        Ok(())
    }

    /// Loses every frame that is sent over `span`, from now until its [`repair`](Self::repair).
    pub fn cut(&mut self, span: &str) -> Result<()> {
        self.cuts.insert(self.span_named(span)?);
        Ok(())
    }

    /// Lets frames over `span` again.
    pub fn repair(&mut self, span: &str) -> Result<()> {
        self.cuts.remove(&self.span_named(span)?);
        Ok(())
    }

    /// Has `end` send its client's `payload` on its primary.
    pub fn send(&mut self, end: &str, payload: &[u8]) -> Result<()> {
        let end = self.end_named(end)?;
        if payload.len() > self.payload.bytes() {
            return Err(Error::new(format!("{} bytes do not fit a frame of {}", payload.len(), self.payload.bytes())));
        }
        self.now.sent[end.0 as usize] = Some(payload.to_vec());
        let frame = self.run(end)?.take(0);
        self.put(self.tree.outputs(end)[0], frame);
        Ok(())
    }

    /// Loses the frame that is on its way to `end` on the primary.
    pub fn cut_primary_to(&mut self, end: &str) -> Result<()> {
        let line = self.tree.arms(self.end_named(end)?)[0].input;
        self.now.lines[line].clear();
        Ok(())
    }

    /// Has `port` code what is on its inputs now: an end sends its parity, and a junction sends on each arm the XOR of
    /// all the others. A port may be stepped again once more has reached it.
    pub fn step(&mut self, port: &str) -> Result<()> {
        self.step_port(self.port_named(port)?)
    }

    /// Steps every port, as often and in such an order that each line has all its terms. Every end must have sent.
    pub fn step_all(&mut self) -> Result<()> {
        let mut lines: Vec<_> =
            self.tree.lines.values().filter(|line| !line.is_primary).map(|it| (it.sent, it.from)).collect();
        lines.sort_unstable();
        lines.into_iter().try_for_each(|(_, port)| self.step_port(port))
    }

    fn step_port(&mut self, port: PortIndex) -> Result<()> {
        let mut rig = self.run(port)?;
        for (place, line) in self.tree.outputs(port).into_iter().enumerate() {
            if !self.tree.lines[line].is_primary {
                self.put(line, rig.take(place));
            }
        }
        Ok(())
    }

    fn put(&mut self, line: LineIndex, frame: Vec<u8>) {
        let is_cut = self.tree.lines[line].hops.iter().any(|hop| self.cuts.contains(&hop.span));
        self.now.lines[line] = if is_cut { Vec::new() } else { frame };
    }

    /// The payload on the protection line from one port to its neighbour, unless that is dark or there is none.
    pub fn parity(&self, from: &str, to: &str) -> Option<&[u8]> {
        let mut lines = self.tree.lines.iter().filter(|(_, line)| !line.is_primary);
        let (line, _) = lines.find(|(_, line)| self.names[line.from] == from && self.names[line.to] == to)?;
        self.now.lines[line].get(Layout::new(self.tree.connections(), self.payload).header_len()..)
    }

    /// What `end` delivers from what is on its inputs now. `None` is a lost frame.
    pub fn decode(&self, end: &str) -> Result<Option<Delivered>> {
        Ok(self.run(self.end_named(end)?)?.client().deliveries.pop().flatten())
    }

    /// Takes a fresh `port` through the earlier rounds, and then through this one with what is on its inputs now. Only this
    /// round's frames are left on its outputs.
    pub(super) fn run(&self, port: PortIndex) -> Result<Rig> {
        let replayed = self.earlier.len() as u64;
        let mut settings = Settings {
            rounds: replayed + 1,
            ..Rig::settings(&self.tree, Round(self.round.0 - replayed), self.payload)
        };
        settings.timing.damps_flaps = false;
        let mut rig = Rig::new(&self.tree, port, &settings);
        for frames in self.earlier.iter().chain([&self.now]) {
            (0..self.tree.outputs(port).len()).for_each(|output| drop(rig.take(output)));
            if self.tree.end(port).is_some() {
                let payload = self.sent_by(port, frames)?;
                rig.start_round(payload, payload.len() as u32);
            }
            for (place, line) in self.tree.inputs(port).into_iter().enumerate() {
                rig.feed(place, &[&frames.lines[line]], Time::ZERO);
            }
            rig.poll();
        }
        Ok(rig)
    }

    fn sent_by<'a>(&self, end: PortIndex, frames: &'a Frames) -> Result<&'a [u8]> {
        frames.sent[end.0 as usize]
            .as_deref()
            .ok_or_else(|| Error::new(format!("{:?} has not sent yet", self.names[end])))
    }

    fn span_named(&self, name: &str) -> Result<SpanId> {
        self.spans.get(name).copied().ok_or_else(|| {
            Error::new(format!("the plan has no span {name:?}"))
                .mend(input::choices(name, self.spans.keys().map(String::as_str)))
        })
    }

    fn port_named(&self, name: &str) -> Result<PortIndex> {
        let port = self.names.ids().find(|&port| self.names[port] == name);
        port.ok_or_else(|| {
            Error::new(format!("this tree has no port {name:?}"))
                .mend(input::choices(name, self.names.values().map(String::as_str)))
        })
    }

    fn end_named(&self, name: &str) -> Result<PortIndex> {
        let port = self.port_named(name)?;
        self.tree.end(port).map(|_| port).ok_or_else(|| Error::new(format!("{name:?} is a junction, not an end")))
    }
}
