//! One round on one coding tree, with the caller stepping each port by hand.

use super::Rig;
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::{PayloadSize, Round, Time};
use crate::frame::Layout;
use crate::plan::{Coding, LineIndex, Plan, PortIndex, Table, Tree};

/// The ports of one coding tree, to be stepped by hand through a round. They are the ports that [`run`](crate::run)
/// uses, with no threads and no clock.
///
/// Ports are named as `oxcard explain` shows them: `c1@S1` is the end of connection c1 at node S1, and `g1@A` is the
/// junction of group g1 at node A. A line is dark until its port has sent on it. `examples/step_by_hand.rs` shows a
/// whole round.
pub struct Stepper {
    pub(super) tree: Tree,
    names: Table<PortIndex, String>,
    payload: PayloadSize,
    /// What each end's client has sent, which the end remembers whatever becomes of the line.
    sent: Vec<Option<Vec<u8>>>,
    /// The frame on each line. An empty one is dark.
    pub(super) lines: Table<LineIndex, Vec<u8>>,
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
            sent: vec![None; tree.ends.len()],
            lines: tree.lines.values().map(|_| Vec::new()).collect(),
            tree,
        })
    }

    /// The names of the ports: the ends, then the junctions.
    pub fn ports(&self) -> impl Iterator<Item = &str> {
        self.names.values().map(String::as_str)
    }

    /// Has `end` send its client's `payload` on its primary.
    pub fn send(&mut self, end: &str, payload: &[u8]) -> Result<()> {
        let end = self.end_named(end)?;
        if payload.len() > self.payload.bytes() {
            return Err(Error::new(format!("{} bytes do not fit a frame of {}", payload.len(), self.payload.bytes())));
        }
        self.sent[end.0 as usize] = Some(payload.to_vec());
        self.lines[self.tree.outputs(end)[0]] = self.run(end)?.take(0);
        Ok(())
    }

    /// Loses the frame that is on its way to `end` on the primary.
    pub fn cut_primary_to(&mut self, end: &str) -> Result<()> {
        let line = self.tree.arms(self.end_named(end)?)[0].input;
        self.lines[line].clear();
        Ok(())
    }

    /// Has `port` code what is on its inputs now: an end sends its parity, and a junction sends on each arm the XOR of
    /// all the others. A port may be stepped again once more has reached it.
    pub fn step(&mut self, port: &str) -> Result<()> {
        let port = self.port_named(port)?;
        let mut rig = self.run(port)?;
        for (place, line) in self.tree.outputs(port).into_iter().enumerate() {
            if !self.tree.lines[line].is_primary {
                self.lines[line] = rig.take(place);
            }
        }
        Ok(())
    }

    /// The payload on the protection line from one port to its neighbour, unless that is dark or there is none.
    pub fn parity(&self, from: &str, to: &str) -> Option<&[u8]> {
        let mut lines = self.tree.lines.iter().filter(|(_, line)| !line.is_primary);
        let (line, _) = lines.find(|(_, line)| self.names[line.from] == from && self.names[line.to] == to)?;
        self.lines[line].get(Layout::new(self.tree.connections(), self.payload).header_len()..)
    }

    /// What `end` delivers from what is on its inputs now. `None` is a lost frame.
    pub fn decode(&self, end: &str) -> Result<Option<Delivered>> {
        Ok(self.run(self.end_named(end)?)?.client().deliveries.pop().flatten())
    }

    /// Takes a fresh `port` through the whole round, with what is on its inputs now.
    pub(super) fn run(&self, port: PortIndex) -> Result<Rig> {
        let mut rig = Rig::new(&self.tree, port, &Rig::settings(&self.tree, Round(0), self.payload));
        if let Some(sent) = self.sent.get(port.0 as usize) {
            let payload =
                sent.as_ref().ok_or_else(|| Error::new(format!("{:?} has not sent yet", self.names[port])))?;
            rig.start_round(payload, payload.len() as u32);
        }
        for (place, line) in self.tree.inputs(port).into_iter().enumerate() {
            rig.feed(place, &[&self.lines[line]], Time::ZERO);
        }
        rig.poll();
        Ok(rig)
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
