//! The memory that a port would need on a real card. It follows from the timetable, and not from the length of a run.

use crate::base::units::{Memory, PayloadSize, Period};
use crate::frame::Layout;
use crate::plan::{Coding, LineConfig, PortIndex, Role, Tree};

/// The sizes of one tree, whose timetable has no allowance in it.
#[derive(Clone, Copy)]
pub struct CardMemory<'a> {
    tree: &'a Tree,
    period: Period,
    frame_len: usize,
}

impl<'a> CardMemory<'a> {
    pub fn new(tree: &'a Tree, period: Period, payload: PayloadSize) -> Self {
        Self { tree, period, frame_len: Layout::new(tree.connections(), payload).frame_len() }
    }

    /// The frames that the receiver of `line` holds: from a margin before they should come, until it has finished.
    pub fn frames_of_input(self, line: &LineConfig) -> u64 {
        self.period.rounds_beyond(self.tree.finishes(line.to) + line.margin() - line.arrives())
    }

    /// The symbols of its own that `port` keeps, to take them out of the parity that comes back.
    pub fn own_frames(self, port: PortIndex) -> u64 {
        let is_coded = matches!(self.tree.coding, Coding::Parity(_) | Coding::Rooted);
        let end = self.tree.end(port).filter(|end| is_coded && end.role == Role::TwoWay);
        end.map_or(0, |end| self.period.rounds_beyond(end.decodes.age - end.starts))
    }

    pub fn of_port(self, port: PortIndex) -> Memory {
        let inputs = self.tree.inputs(port).into_iter().map(|line| self.frames_of_input(&self.tree.lines[line]));
        Memory::of(inputs.fold(self.own_frames(port), u64::saturating_add), self.frame_len)
    }

    /// The frames that are on their way to `port` in the fibres, which no card holds.
    pub fn in_fibres_to(self, port: PortIndex) -> Memory {
        let delays = self.tree.inputs(port).into_iter().map(|line| self.tree.lines[line].delay);
        Memory(
            (delays.map(|delay| delay.secs()).sum::<f64>() / self.period.length().secs() * self.frame_len as f64)
                as u64,
        )
    }
}
