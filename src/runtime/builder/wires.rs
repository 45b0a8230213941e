//! A line of any scheme, as a socket or a mailbox has to know it.

use std::ops::Range;

use super::buffers::Sizes;
use super::placement::WorkerId;
use crate::base::units::{Round, Time};
use crate::frame::{IdleCode, Layout, LineNumber};
use crate::line::udp::Timetable;
use crate::plan::{Hop, LineConfig, NodeId, PortIndex};
use crate::port::Settings;

/// The port at one end of a line.
#[derive(Clone, Copy)]
pub struct Terminus {
    pub node: NodeId,
    /// `None` if it runs in another process.
    pub worker: Option<WorkerId>,
}

pub struct Wire<'a> {
    pub number: LineNumber,
    pub hops: &'a [Hop],
    pub from: Terminus,
    pub to: Terminus,
    pub layout: Layout,
    pub idle_code: IdleCode,
    /// The age at which a round leaves if nothing but the fibre has held it up.
    pub earliest: Time,
    pub timetable: Option<Timetable>,
    /// The rounds that restarts take from it.
    pub outages: Vec<Range<Round>>,
    /// The age at which its receiver gives up a round.
    pub due: Time,
    /// How many datagrams may be waiting out its fibre while no host stalls, and how many rounds may be open.
    pub in_flight: usize,
    pub window: usize,
    /// A released node can run this line, and then has a twin of it that runs the other way.
    pub may_be_released: bool,
}

impl<'a> Wire<'a> {
    /// The wire of a `line` of a coding tree.
    pub fn of_tree(sizes: Sizes<'a>, line: &'a LineConfig) -> Self {
        let Sizes { plan, setup, tree, workers, layout, .. } = sizes;
        let timers = setup.socket_timers().expect("the lines are sockets");
        let terminus = |port: PortIndex| Terminus {
            node: tree.node(plan, port),
            worker: setup.runs(plan, tree, port).then(|| workers[port]),
        };
        Self {
            number: LineNumber(line.number),
            hops: &line.hops,
            from: terminus(line.from),
            to: terminus(line.to),
            layout,
            idle_code: Settings::idle_code(tree),
            earliest: line.earliest,
            timetable: Some(Timetable { slack: line.margin(), closes: line.due.age + timers.allowance }),
            outages: sizes.restarts().outages(line),
            due: timers.closes(line),
            in_flight: sizes.in_flight(line),
            window: sizes.window(line.to),
            may_be_released: tree.is_duplex(),
        }
    }

    pub fn has_a_port_here(&self) -> bool {
        self.from.worker.or(self.to.worker).is_some()
    }

    /// Whether one worker runs both its ports.
    pub fn is_loop(&self) -> bool {
        self.from.worker == self.to.worker
    }
}
