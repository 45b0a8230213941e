//! The two ends of a rerouted flow: one seals the client's frames, and the other checks them and keeps them in order.
//!
//! A frame is never coded, so it has the shortest header, and its marks only name its flow. In memory its line number is
//! its flow's too, whichever way it goes.

use std::ops::Range;

use oxcard_kernels::Kernel;

use crate::base::units::Round;
use crate::frame::{
    BlankBurst, Burst, Filled, FlowKey, Frame, IdleRun, LONGEST_BURST, LineNumber, Marks, NARROW, Run, pass,
};
use crate::plan::FlowId;
use crate::port::input::Sender;
use crate::port::{Client, InputCounts, Verified};

pub struct Terminal {
    pub line: LineNumber,
    sender: Sender<NARROW>,
    kernel: &'static dyn Kernel,
    /// The round after the last that it delivered.
    next: Round,
    pub counts: InputCounts,
}

impl Terminal {
    pub fn new(flow: FlowId, first: Round, kernel: &'static dyn Kernel) -> Self {
        let sender = Sender { flow: FlowKey::new(flow.number()), marks: Marks::of_flow(flow.number()) };
        Self { line: LineNumber(flow.number()), sender, kernel, next: first, counts: Default::default() }
    }

    /// The marks that its frames are sent with.
    pub fn marks(&self) -> Marks<NARROW> {
        self.sender.marks
    }

    /// The first round that it would still accept.
    pub fn next(&self) -> Round {
        self.next
    }

    /// Accepts no round before `round` any more. Returns those that it thereby gives up.
    pub fn give_up_before(&mut self, round: Round) -> Range<Round> {
        let first = self.next;
        self.next = first.max(round);
        first..self.next
    }

    /// As [`Terminal::accept`], for an idle run. Returns those of its rounds that are new.
    pub fn accept_idle(&mut self, idle: IdleRun) -> Option<Run<'static>> {
        if idle.marks.flow() != self.sender.marks.flow() {
            self.counts.strays += idle.rounds as u64;
            return None;
        }
        let late = Run::Idle(idle).before(self.next).count();
        self.counts.late += late as u64;
        Run::Idle(idle).skip(late).inspect(|new| self.next = new.rounds().end)
    }

    /// Has `client` fill `frames`, and seals them.
    #[inline]
    pub fn send(&self, frames: &mut BlankBurst, client: &mut impl Client) {
        let filled = &mut [Filled::default(); LONGEST_BURST][..frames.count()];
        client.fill(frames, filled);
        pass::seal(self.kernel, frames, self.sender.flow, self.sender.marks, filled);
    }

    /// The round that the first frame of `burst` says it is of. Nothing has been verified yet.
    pub fn claimed_round(burst: Burst) -> Option<Round> {
        Frame::<NARROW>::parse(burst.frames().row(0)).map(|frame| frame.address().round)
    }

    /// Takes frames from the primary and the backup alike, and holds none back. Returns the first frames of `burst`, as
    /// far as they are sound, its own, and later than any before them. If there are none, it drops the first frame.
    #[inline]
    pub fn accept<'a>(&mut self, mut burst: Burst<'a>) -> Option<Verified<'a>> {
        let Some(frame) = Frame::<NARROW>::parse(burst.frames().row(0)) else {
            self.counts.damaged += 1;
            return None;
        };
        burst.start = frame.address();
        let round = burst.start.round;
        // While a shared wavelength changes hands, it may bring another connection's frames.
        if !frame.symbol().is_native(self.sender.flow, round) {
            self.counts.strays += 1;
            return None;
        }
        let burst = if round < self.next { burst.take(1) } else { burst };
        let dropped_as =
            match Verified::check(self.kernel, burst, Some(Sender { marks: frame.marks(), ..self.sender })).0 {
                None => &mut self.counts.damaged,
                Some(_) if round + 1 == self.next => &mut self.counts.duplicates,
                Some(_) if round < self.next => &mut self.counts.late,
                Some(sound) => {
                    self.next = sound.burst().end();
                    return Some(sound);
                }
            };
        *dropped_as += 1;
        None
    }
}

#[cfg(test)]
mod tests {
    use oxcard_kernels::fastest;

    use super::*;
    use crate::base::arena::Arena;
    use crate::frame::{Address, Layout, Slots};
    use crate::plan::{ConnectionId, Side};
    use crate::port::rig::Recorder;

    #[test]
    fn only_its_own_sound_frames_are_delivered_and_only_in_order() {
        let terminal_of = |connection| {
            Terminal::new(FlowId { connection: ConnectionId(connection), from: Side::A }, Round(0), fastest())
        };
        let mut terminal = terminal_of(0);
        let layout = Layout::new(1, "64".parse().unwrap());
        let mut slot = Slots::new(&mut Arena::on_small_pages(layout.memory(1)).unwrap(), layout, 1);
        let mut offer = |connection, round, flipped: u8| {
            let sender = terminal_of(connection);
            let start = Address { line: sender.line, round: Round(round) };
            let mut client = Recorder::default();
            client.unsent.push_back((vec![7; 64], 64));
            sender.send(&mut slot.blank(0, start, 1), &mut client);
            slot.frame_mut(0)[layout.header_len()] ^= flipped;
            terminal.accept(slot.burst(0, start, 1)).map(|sound| sound.burst().start.round.0)
        };
        let delivered =
            [offer(1, 0, 0), offer(0, 0, 1), offer(0, 2, 0), offer(0, 2, 0), offer(0, 1, 0), offer(0, 3, 0)];
        assert_eq!(delivered, [None, None, Some(2), None, None, Some(3)]);
        let InputCounts { strays, damaged, duplicates, late, .. } = terminal.counts;
        assert_eq!([strays, damaged, duplicates, late], [1; 4]);
    }
}
