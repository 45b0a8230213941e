//! A port of any scheme, with the lines of its worker's transceiver.

use std::ops::Range;

use super::overload::Throttle;
use crate::base::units::Time;
use crate::frame::Run;
use crate::line::udp::{InputId, Landed, Landing, OutputId, Sending, Transceiver};
use crate::port::{Now, Offered, Refusal};
use crate::runtime::client::Client;
use crate::runtime::outcome::WorkerOutcome;

/// An end, a sum or a switch behind sockets. It knows its inputs and its outputs by their places.
pub trait Station: Send {
    /// Takes in the first rounds of what has `landed`, and sends whatever comes of that at once.
    fn offer(&mut self, input: usize, landed: Landed, now: &Now, lines: &mut Lines) -> Offered;

    /// Sends all that it can. Returns when it must be polled again if nothing comes, or `None` once it has finished.
    fn poll(&mut self, now: &Now, lines: &mut Lines) -> Option<Time>;

    /// Whether what comes on `input` is worth waking for.
    fn waits_on(&self, input: usize) -> bool;

    /// Whether what comes on `input` is passed on to `output`.
    fn feeds(&self, input: usize, output: usize) -> bool;

    fn for_each_client(&mut self, visit: &mut dyn FnMut(&mut Client));

    /// Brings the pages that it writes to the calling core.
    fn touch(&mut self);

    fn finish(&mut self, outcome: &mut WorkerOutcome);
}

/// The outputs of one station.
pub struct Lines<'a> {
    pub sending: Sending<'a>,
    pub outputs: &'a [OutputId],
}

pub struct Wired {
    pub station: Box<dyn Station>,
    inputs: Vec<Input>,
    outputs: Vec<OutputId>,
    /// When its own timers want it polled, or `None` once it has finished.
    due: Option<Time>,
    /// A run has none, since it slows all its ports together.
    throttle: Option<Throttle>,
}

struct Input {
    id: InputId,
    /// The frames that it has brought since the last poll, and how long the first of all that had waited for its port.
    frames: u64,
    waited: Time,
    /// It has brought frames since its sender was last asked for a pause, and when that pause ends.
    is_busy: bool,
    paused_until: Time,
}

impl Wired {
    pub fn new(
        station: Box<dyn Station>,
        inputs: Vec<InputId>,
        outputs: Vec<OutputId>,
        origin: Time,
        throttle: Option<Throttle>,
    ) -> Self {
        let input = |id| Input { id, frames: 0, waited: Time::ZERO, is_busy: false, paused_until: Time::ZERO };
        let inputs = inputs.into_iter().map(input).collect();
        Self { station, inputs, outputs, due: Some(origin), throttle }
    }

    pub fn has_finished(&self) -> bool {
        self.due.is_none()
    }

    pub fn make_due(&mut self, now: Time) {
        self.due = self.due.map(|_| now);
    }

    pub fn time_paused(&self) -> Time {
        self.throttle.map_or(Time::ZERO, |throttle| throttle.time_paused())
    }

    /// When a timer runs out, or something lands that is worth waking for. A request for a pause is due at once.
    pub fn next_event(&self, transceiver: &Transceiver) -> Time {
        if self.outputs.iter().any(|&output| transceiver.has_pause(output)) {
            return Time::ZERO;
        }
        let awaited = self.inputs.iter().enumerate().filter(|&(place, _)| self.station.waits_on(place));
        awaited.map(|(_, input)| transceiver.next_landing(input.id)).fold(self.due.unwrap_or(Time::NEVER), Time::min)
    }

    /// Offers it what has landed on the input at `place`.
    pub fn offer(&mut self, place: usize, landing: Landing, now: &Now, sending: Sending) -> Offered {
        let offered = self.station.offer(place, landing.landed, now, &mut Lines { sending, outputs: &self.outputs });
        let input = &mut self.inputs[place];
        input.waited = input.waited.max(now.time - landing.time);
        if let (Landed::Run(Run::Frames(_), _), Ok(()) | Err(Refusal::Stale)) = (landing.landed, offered.result) {
            input.frames += offered.frames as u64;
            input.is_busy = true;
        }
        if self.station.waits_on(place) {
            self.make_due(now.time);
        }
        offered
    }

    /// Offers it all that has landed, and polls it. `now` may be behind the `wall` clock.
    pub fn serve(&mut self, now: &Now, wall: Time, transceiver: &mut Transceiver) {
        let mut own_pause = None;
        for place in 0..self.inputs.len() {
            let id = self.inputs[place].id;
            transceiver
                .land(id, now.time, &mut |landing: Landing, sending: Sending| self.offer(place, landing, now, sending));
            let Input { frames, waited, .. } = &mut self.inputs[place];
            let (frames, waited) = (std::mem::take(frames), std::mem::take(waited));
            own_pause = own_pause.max(self.throttle.and_then(|throttle| throttle.pause_for(frames, waited)));
        }
        self.shed(own_pause, now.time, wall, transceiver);

        if self.due.is_some() {
            let sending = transceiver.sending(now.time);
            self.due = self.station.poll(now, &mut Lines { sending, outputs: &self.outputs });
        }
        for (place, input) in self.inputs.iter().enumerate() {
            transceiver.wake_for(input.id, self.station.waits_on(place));
        }
        self.station.for_each_client(&mut |client| client.publish_counts());
    }

    /// Holds its clients and its senders back: for its `own_pause`, and for those that its receivers have asked for.
    fn shed(&mut self, own_pause: Option<Time>, now: Time, wall: Time, transceiver: &mut Transceiver) {
        if let Some(pause) = own_pause {
            self.pause(now..now + pause, None, transceiver);
        }
        for place in 0..self.outputs.len() {
            if let Some(until) = transceiver.take_pause(self.outputs[place]) {
                self.pause(now..until, Some(place), transceiver);
            }
        }
        if let Some(throttle) = &self.throttle {
            self.station.for_each_client(&mut |client| client.shed_before(throttle.first_to_fill(wall, client.starts)));
        }
    }

    /// Pauses its clients for this `time`, and the senders whose frames go to `output`, or all of them.
    fn pause(&mut self, time: Range<Time>, output: Option<usize>, transceiver: &mut Transceiver) {
        let Some(throttle) = &mut self.throttle else { return };
        throttle.pause(time.clone());
        for (place, input) in self.inputs.iter_mut().enumerate() {
            let is_longer = time.end > input.paused_until.max(time.start) + throttle.least_pause();
            if input.is_busy && is_longer && output.is_none_or(|output| self.station.feeds(place, output)) {
                (input.is_busy, input.paused_until) = (false, time.end);
                transceiver.pause(input.id, time.end - time.start);
            }
        }
    }
}
