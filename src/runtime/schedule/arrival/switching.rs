//! A node of a rerouting scheme as a station.

use super::station::{Lines, Station};
use crate::base::units::Time;
use crate::frame::{Part, Run};
use crate::line::udp::Landed;
use crate::port::switch::MessageBytes;
use crate::port::switch::node::{Outputs, SwitchNode};
use crate::port::{InputCounts, Now, Offered, Refusal};
use crate::runtime::client::Client;
use crate::runtime::outcome::{FlowOutcome, WorkerOutcome};

impl Outputs for Lines<'_> {
    fn send(&mut self, output: usize, run: Run) {
        self.sending.send(self.outputs[output], run, Part::FRAME);
    }

    fn signal(&mut self, output: usize, message: Option<MessageBytes>) {
        self.sending.signal(self.outputs[output], message);
    }
}

impl Station for SwitchNode<Client> {
    fn offer(&mut self, input: usize, landed: Landed, now: &Now, lines: &mut Lines) -> Offered {
        match landed {
            Landed::Run(run, Part::FRAME) => {
                Offered { frames: run.count(), result: self.offer_run(input, run, now, lines) }
            }
            Landed::Run(correction, _) => Offered { frames: correction.count(), result: Err(Refusal::Malformed) },
            Landed::Signal(message) => {
                self.offer_signal(input, message, now);
                Offered { frames: 1, result: Ok(()) }
            }
        }
    }

    fn poll(&mut self, now: &Now, lines: &mut Lines) -> Option<Time> {
        SwitchNode::poll(self, now, lines)
    }

    fn waits_on(&self, _: usize) -> bool {
        true
    }

    fn feeds(&self, input: usize, output: usize) -> bool {
        SwitchNode::feeds(self, input, output)
    }

    fn for_each_client(&mut self, visit: &mut dyn FnMut(&mut Client)) {
        self.clients().for_each(|(client, ..)| visit(client));
    }

    fn touch(&mut self) {
        SwitchNode::touch(self);
    }

    fn finish(&mut self, outcome: &mut WorkerOutcome) {
        outcome.rerouting.switches.push(self.counts());
        for (client, id, counts) in self.clients() {
            let seen = client.outcome();
            let input = InputCounts { missing: seen.tally.counts.lost, ..counts };
            outcome.rerouting.flows.push(FlowOutcome { id, seen, input });
        }
    }
}
