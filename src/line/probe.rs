//! A probe on a line, which writes each frame that crosses it to a capture file.

use std::sync::Arc;
use std::time::Duration;

use crate::base::pcap;
use crate::base::tape::Tape;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Address, IdleCode, Layout, Run};

/// What is recorded of a line in memory, round by round.
#[derive(Clone, Default)]
pub struct LineTapes {
    /// Its frames as their sender writes them.
    pub written: Option<Tape>,
    /// Its frames as they come, on each tape whose deadline they meet.
    pub met: Vec<(Time, Tape)>,
}

pub struct Probe {
    pub file: Arc<pcap::Writer>,
    /// The line's place among the file's interfaces.
    pub interface: u32,
    pub period: Period,
    /// The time since 1970 at which emulated time was zero.
    pub epoch: Duration,
}

impl Probe {
    pub(super) fn record(&self, round: Round, age: Time, frame: &[u8]) {
        self.record_at(self.period.start_of(round) + age, frame);
    }

    /// Writes each frame of `run`. Those of an idle run are written out by its `code`.
    pub(super) fn record_run_at(&self, instant: Time, run: Run, layout: Layout, code: &IdleCode) {
        match run {
            Run::Frames(burst) => {
                (0..burst.count()).for_each(|index| self.record_at(instant, burst.frames().row(index)))
            }
            Run::Idle(idle) => {
                let mut frame = vec![0; layout.frame_len()];
                for round in idle.start.round.until(run.rounds().end) {
                    code.write_frame(idle.marks, Address { round, ..idle.start }, layout, &mut frame);
                    self.record_at(instant, &frame);
                }
            }
        }
    }

    pub(super) fn record_at(&self, instant: Time, frame: &[u8]) {
        self.file.write(self.interface, self.epoch + instant.into(), frame);
    }
}
