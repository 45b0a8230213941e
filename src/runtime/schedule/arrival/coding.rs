//! An end or a sum as a station.

use super::station::{Lines, Station};
use crate::base::units::Time;
use crate::line::udp::Landed;
use crate::port::{Arrival, Now, Offered, Output, Refusal};
use crate::runtime::client::Client;
use crate::runtime::outcome::WorkerOutcome;
use crate::runtime::schedule::WiredPort;

pub struct CodingStation(pub WiredPort);

impl CodingStation {
    /// Tells each output what its neighbour takes.
    fn brief(&mut self, lines: &Lines) {
        for (output, &id) in self.0.outputs.iter_mut().zip(lines.outputs) {
            output.outbox().set_takes_corrections(lines.sending.takes_corrections(id));
        }
    }

    /// Sends all that the port has written. Returns whether there was anything.
    fn drain(&mut self, lines: &mut Lines) -> bool {
        let mut has_sent = false;
        for (output, &id) in self.0.outputs.iter_mut().zip(lines.outputs) {
            output.outbox().drain(|run, part| {
                has_sent = true;
                lines.sending.send(id, run, part);
            });
        }
        has_sent
    }
}

impl Station for CodingStation {
    fn offer(&mut self, input: usize, landed: Landed, now: &Now, lines: &mut Lines) -> Offered {
        let Landed::Run(run, part) = landed else { return Offered { frames: 1, result: Err(Refusal::Malformed) } };
        self.brief(lines);
        let offered = self.0.port.offer(input, Arrival::Datagrams { run: &run, part }, now, &mut self.0.outputs);
        self.drain(lines);
        offered
    }

    fn poll(&mut self, now: &Now, lines: &mut Lines) -> Option<Time> {
        self.brief(lines);
        loop {
            let due = self.0.port.poll(now, &mut self.0.outputs);
            let lacked_room = self.0.outputs.iter().any(Output::is_full) || due.is_some_and(|due| due <= now.time);
            if !(self.drain(lines) && lacked_room) {
                return due;
            }
        }
    }

    fn waits_on(&self, input: usize) -> bool {
        self.0.port.waits_on(input)
    }

    fn feeds(&self, input: usize, output: usize) -> bool {
        self.0.port.feeds(input, output)
    }

    fn for_each_client(&mut self, visit: &mut dyn FnMut(&mut Client)) {
        self.0.port.client().into_iter().for_each(visit);
    }

    fn touch(&mut self) {
        self.0.touch();
    }

    fn finish(&mut self, outcome: &mut WorkerOutcome) {
        outcome.ports.push(self.0.finish());
    }
}
