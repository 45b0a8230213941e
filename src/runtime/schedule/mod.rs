//! Scheduling: when each port is polled, and how long its bursts are. What it then does is the port's own business.
//!
//! Lines in [`memory`] keep to a timetable, or run lean. Over sockets, ports act on [`arrival`]. Switches act on
//! [`events`].

pub mod arrival;
pub mod clock;
pub mod events;
pub mod last_round;
pub mod memory;

use self::clock::Clock;
use super::client::Client;
use super::outcome::FinishedPort;
use crate::line::RingLine;
use crate::plan::PortIndex;
use crate::port::{Output, Port};

/// A port, plugged into its lines and, if it is an end, its client.
pub struct WiredPort {
    /// Its tree's position in the setup.
    pub tree: usize,
    pub index: PortIndex,
    pub port: Box<dyn Port<Client>>,
    pub outputs: Vec<Output>,
    /// In memory, the line that leads to each input.
    pub ring_lines: Vec<RingLine>,
}

impl WiredPort {
    /// Brings the pages that it writes to the calling core.
    fn touch(&mut self) {
        self.port.touch();
        self.outputs.iter_mut().for_each(Output::touch);
    }

    fn start(&mut self, clock: Clock) {
        if let Some(client) = self.port.client() {
            client.clock = clock;
        }
    }

    fn finish(&mut self) -> FinishedPort {
        let end = self.port.client().map(|client| client.outcome());
        let mut margins = self.port.margins();
        for line in &self.ring_lines {
            margins[line.input].add_early(line.too_early, line.first_too_early);
        }
        FinishedPort { tree: self.tree, port: self.index, inputs: self.port.input_counts(), margins, end }
    }
}
