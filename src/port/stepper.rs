//! One round on one coding tree, with the caller stepping each port by hand.

use oxcard_kernels::fastest;

use super::{Arrived, DeliveryMode, End, EndSettings, Filled, Junction, MOST_ARMS, Protection};
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::{PayloadSize, Period, Round, Time};
use crate::frame::{WIDE, header_len};
use crate::plan::{Coding, JunctionConfig, LineIndex, MutePolicy, Plan, PortIndex, Table, Timing, Tree};

pub(super) type Frame<'a> = crate::frame::Frame<'a, WIDE>;
type Blank<'a> = crate::frame::Blank<'a, WIDE>;

pub(super) const ROUND: Round = Round(0);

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
    /// What each end sent, which it remembers whatever becomes of the line.
    pub(super) sent: Vec<Sent>,
    /// The frame on each line. An empty one is dark.
    pub(super) lines: Table<LineIndex, Vec<u8>>,
}

/// The frames that an end wrote when its client sent. An empty one was not written.
#[derive(Clone, Default)]
pub(super) struct Sent {
    native: Vec<u8>,
    /// This waits for the end to be stepped.
    protection: Vec<u8>,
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
            sent: vec![Sent::default(); tree.ends.len()],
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
        let sent = self.frames_sent(end, ROUND, payload);
        self.lines[self.tree.arms(end)[0].output].clone_from(&sent.native);
        self.sent[end.0 as usize] = sent;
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
        match self.tree.junction(port).cloned() {
            Some(junction) => self.cross(&junction),
            None => self.encode(port)?,
        }
        Ok(())
    }

    /// The payload on the protection line from one port to its neighbour, unless that is dark or there is none.
    pub fn parity(&self, from: &str, to: &str) -> Option<&[u8]> {
        let mut lines = self.tree.lines.iter().filter(|(_, line)| !line.is_primary);
        let (line, _) = lines.find(|(_, line)| self.names[line.from] == from && self.names[line.to] == to)?;
        Frame::parse(&self.lines[line]).map(Frame::payload)
    }

    /// What `end` delivers from what is on its inputs now. `None` is a lost frame.
    pub fn decode(&self, end: &str) -> Result<Option<Delivered>> {
        Ok(self.settle(self.end_named(end)?)?.0)
    }

    pub(super) fn frames_sent(&self, end: PortIndex, round: Round, payload: &[u8]) -> Sent {
        let mut native = self.blank();
        let room = Blank::new(&mut native).payload;
        room[..payload.len()].copy_from_slice(payload);
        let filled = Filled { length: payload.len() as u32, crc: fastest().crc(room) };
        let mut protection = None;
        self.end(end).send(round, &mut native, filled, || Blank::new(protection.insert(self.blank())));
        Sent { native, protection: protection.unwrap_or_default() }
    }

    pub(super) fn settle(&self, port: PortIndex) -> Result<(Option<Delivered>, Option<Protection>)> {
        // The primary may have changed since the end was stepped. Shown as late, it is verified afresh.
        let primary = self.input(port, 0).map(|frame| Arrived { frame, age: Time::NEVER });
        let mut scratch = vec![0; self.payload.bytes()];
        let settled = self.end(port).settle(ROUND, self.sent_by(port)?, primary, self.input(port, 1), &mut scratch);
        let delivered =
            settled.handover.symbol().map(|it| Delivered { payload: it.payload.to_vec(), recovered: it.recovered });
        Ok((delivered, settled.protection))
    }

    fn encode(&mut self, port: PortIndex) -> Result<()> {
        let primary = self.input(port, 0).map(|frame| Arrived { frame, age: Time::ZERO });
        let mut parity = None;
        let _ = self.end(port).receive(ROUND, self.sent_by(port)?, primary, || Blank::new(parity.insert(self.blank())));
        let line = self.tree.arms(port)[1].output;
        self.lines[line] = parity.unwrap_or_else(|| self.sent[port.0 as usize].protection.clone());
        Ok(())
    }

    fn cross(&mut self, config: &JunctionConfig) {
        let junction = Junction::new(&self.tree, config, self.payload, fastest());
        let inputs: Vec<_> = config.arms.iter().map(|arm| Frame::parse(&self.lines[arm.input])).collect();
        let mut outputs = vec![self.blank(); inputs.len()];
        let blanks = outputs.iter_mut().map(|bytes| Blank::new(bytes));
        let _ = junction.scatter::<MOST_ARMS>(ROUND, &inputs, blanks.enumerate());
        for (arm, frame) in config.arms.iter().zip(outputs) {
            self.lines[arm.output] = frame;
        }
    }

    fn input(&self, port: PortIndex, arm: usize) -> Option<Frame<'_>> {
        Frame::parse(&self.lines[self.tree.arms(port)[arm].input])
    }

    fn end(&self, port: PortIndex) -> End<WIDE> {
        // With a round as long as the tree's latency, no timer runs out within it.
        let period = Period::new(self.tree.latency());
        let timing =
            Timing { period, mute: MutePolicy::Relaxed, hold_off: None, wait_to_restore: None, damps_flaps: true };
        let settings =
            EndSettings { timing, delivery: DeliveryMode::Hitless, first_round: ROUND, rounds: 1, kernel: fastest() };
        End::new(&self.tree, port, &settings)
    }

    fn blank(&self) -> Vec<u8> {
        vec![0; header_len(WIDE) + self.payload.bytes()]
    }

    fn sent_by(&self, end: PortIndex) -> Result<Frame<'_>> {
        Frame::parse(&self.sent[end.0 as usize].native)
            .ok_or_else(|| Error::new(format!("{:?} has not sent yet", self.names[end])))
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
