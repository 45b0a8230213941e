//! One stop by itself, given messages that are repeated, stale or out of turn.

use super::message::Kind::{self, Refusal, Release, Request};
use super::*;
use crate::plan::Plan;

const TIMES: SwitchTimes = SwitchTimes {
    detect: Time::ZERO,
    per_node: Time::ZERO,
    switch: Time::ZERO,
    cross_connect: Time::ZERO,
    wait_to_restore: Time::ZERO,
};

/// A switch with one stop, on the backup S1, A, B, D1. Every message is about a request of S1's.
struct Node {
    switch: Switch,
    stop: StopIndex,
    place: usize,
    now: Time,
    /// When the switch asked to be polled again.
    due: Time,
}

impl Node {
    /// The stop at `place`, which is joined beforehand if it has no time that it `sets_in`.
    fn new(place: usize, sets_in: Option<Time>) -> Self {
        let plan = Plan::load("tests/fixtures/v2/spp.json").unwrap();
        let mut section = Section::all(&plan, &TIMES).remove(0);
        section.stops[place].sets_in = sets_in;
        let mut switch = Switch::new(TIMES);
        let stop =
            switch.add_stop((SectionId(0), &section), place, Time::ZERO, &plan.spans.values().map(|_| 1).collect());
        Self { switch, stop, place, now: Time::ZERO, due: Time::NEVER }
    }

    /// S1, once it has sent its first request.
    fn asking() -> Self {
        let mut node = Self::new(0, Some(Time::ZERO));
        node.switch.offer(Input::Light { end: node.stop, is_dark: true }, node.now);
        assert_eq!(node.sent(), [(Request, 1)]);
        node
    }

    /// Does what is due now, and returns the kind and serial of each message that it sent, but for confirmations.
    fn sent(&mut self) -> Vec<(Kind, u64)> {
        let mut outputs = Vec::new();
        self.due = self.now;
        while self.due <= self.now {
            self.due = self.switch.poll(self.now, &mut outputs);
        }
        let sent = outputs.into_iter().filter_map(|output| match output {
            Output::TimerSet(_) => None,
            Output::Send(_, bytes) | Output::SendOnPrimary(.., bytes) => Message::parse(&bytes),
        });
        sent.filter(|it| !it.confirms).map(|it| (it.kind, it.serial)).collect()
    }

    fn receive(&mut self, kind: Kind, serial: u64, confirms: bool) -> Vec<(Kind, u64)> {
        let message =
            Message { kind, confirms, section: SectionId(0), asker: Side::A, serial, to: self.place, wavelength: None };
        self.switch.offer(Input::Message(Path::Backup, message.to_bytes()), self.now);
        self.sent()
    }

    fn sent_when_timers_run_out(&mut self) -> Vec<(Kind, u64)> {
        self.now = self.due;
        self.sent()
    }

    fn holds_a_wavelength(&self) -> bool {
        self.switch.stops[self.stop.0].claim.is_some()
    }
}

#[test]
fn a_request_is_repeated_until_that_very_message_is_confirmed() {
    let mut end = Node::asking();
    end.receive(Release, 1, true);
    end.receive(Request, 0, true);
    assert_eq!(end.sent_when_timers_run_out(), [(Request, 1)]);
    end.receive(Request, 1, true);
    assert_eq!(end.sent_when_timers_run_out(), []);
}

#[test]
fn an_end_heeds_only_the_refusal_of_its_standing_request_and_then_asks_again() {
    let mut end = Node::asking();
    end.receive(Refusal, 0, false);
    assert!(end.holds_a_wavelength());
    end.receive(Refusal, 1, false);
    assert!(!end.holds_a_wavelength());
    assert_eq!(end.sent_when_timers_run_out(), [(Request, 2)]);
}

#[test]
fn a_stop_passes_each_message_on_once_and_none_that_has_been_overtaken() {
    let mut stop = Node::new(1, Some(Time::ZERO));
    let messages = [(Request, 1), (Request, 1), (Release, 2), (Release, 2), (Request, 1), (Refusal, 2)];
    let passed_on: Vec<_> = messages.into_iter().flat_map(|(kind, serial)| stop.receive(kind, serial, false)).collect();
    assert_eq!(passed_on, [(Request, 1), (Release, 2)]);
    assert!(!stop.holds_a_wavelength());
}

#[test]
fn a_stop_that_is_joined_beforehand_keeps_to_the_latest_that_has_passed() {
    let mut stop = Node::new(1, None);
    let mut holds_after = |kind, serial, confirms| {
        stop.receive(kind, serial, confirms);
        stop.holds_a_wavelength()
    };
    assert!(holds_after(Request, 2, false));
    assert!(holds_after(Release, 1, false));
    assert!(!holds_after(Refusal, 2, false));
    assert!(!holds_after(Request, 2, true));
}
