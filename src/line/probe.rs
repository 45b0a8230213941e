//! A probe on a line, which writes each frame that crosses it to a capture file.

use std::sync::Arc;
use std::time::Duration;

use crate::base::pcap;
use crate::base::units::{Period, Round, Time};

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

    pub(super) fn record_at(&self, instant: Time, frame: &[u8]) {
        self.file.write(self.interface, self.epoch + instant.into(), frame);
    }
}
