//! An end that acts on arrival.
//!
//! A round goes through five stages, each in order of the rounds. It is **sent**, **encoded** as soon as the primary
//! has brought it or gone dark, and **delivered** from whichever path gives it first. Its muting order is
//! **confirmed** once that is known. It is **settled** when nothing more can change, which at the latest is the
//! timetable's deadline. Only settling counts a loss, raises an alarm or moves the muting, so none of those flickers
//! when a host stalls.

use super::buffers::{BufferId, Buffers};
use super::input::Input;
use super::{ByRound, Outputs, Refusal, Rounds, Settings};
use crate::base::arena::Region;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Blank, Frame, Part};
use crate::plan::{PortIndex, Tree};
use crate::port::end::Contents;
use crate::port::mute::Order;
use crate::port::{Arrived, Delivery, DeliveryMode, End, Filled, Handover, InputCounts, Protection, Step};

const PRIMARY: usize = 0;
const PROTECTION: usize = 1;

/// What feeds an end, takes its deliveries, and hears its news.
pub trait Client {
    fn fill(&mut self, round: Round, payload: &mut [u8]) -> Filled;

    /// Returns whether it got a symbol, and found that right.
    fn hand_over(&mut self, handover: Handover) -> bool;

    /// The primary never brought `round`, which was delivered from the parity while that was not yet known.
    fn note_recovered(&mut self, round: Round);

    fn note_protection(&mut self, round: Round, protection: Option<Protection>);

    fn note_muting(&mut self, round: Round);
}

/// What the end remembers of an open round.
#[derive(Clone, Copy)]
struct Record {
    native: Option<BufferId>,
    parity: Contents,
    /// The last part sent of the parity.
    part: Part,
    delivered_from_parity: bool,
}

impl Record {
    const BLANK: Self = Self {
        native: None,
        parity: Contents { order: Order::SEND, has_peer: false },
        part: Part::FRAME,
        delivered_from_parity: false,
    };
}

pub struct ArrivalEnd<const W: usize> {
    port: End<W>,
    primary: Input<W>,
    protection: Option<Input<W>>,
    buffers: Buffers,
    /// Buffers for its own symbols, which no flood of frames from outside can take.
    natives: Vec<BufferId>,
    scratch: Box<[u8]>,
    records: ByRound<Record>,
    period: Period,
    /// Under hitless delivery, the age until which a symbol is held.
    hold: Option<Time>,
    deadline_slack: Time,
    /// The age at which its last input closes.
    finishes: Time,
    /// At the last poll a symbol was due to the client, and neither path had given it.
    client_waits: bool,
    first: Round,
    /// The next round of each stage. The port itself knows that of delivery.
    sent: Round,
    encoded: Round,
    confirmed: Round,
    settled: Round,
}

impl<const W: usize> ArrivalEnd<W> {
    /// The end at `port` of `tree`. `memory` is as large as [`Settings::frame_memory`] says.
    pub fn new(tree: &Tree, port: PortIndex, settings: &Settings, memory: Region) -> Self {
        let config = tree.end(port).expect("the port is an end");
        let window = settings.window(tree, port);
        let mut buffers = Buffers::new::<W>(memory, settings.payload);
        let natives = (0..window).map_while(|_| buffers.take()).collect();
        let is_held = settings.ends.delivery == DeliveryMode::Hitless && config.protection.is_some();
        let first = settings.ends.first_round;
        Self {
            port: End::new(tree, port, &settings.ends),
            primary: Input::new(tree, &tree.lines[config.primary.input], settings),
            protection: config.protection.map(|lines| Input::new(tree, &tree.lines[lines.input], settings)),
            buffers,
            natives,
            scratch: vec![0; settings.payload.bytes()].into(),
            records: ByRound::new(window, Record::BLANK),
            period: settings.period(),
            hold: is_held.then(|| settings.delivery_age(tree, config)),
            deadline_slack: settings.deadline_slack(),
            finishes: settings.finishes(tree, port),
            client_waits: false,
            first,
            sent: first,
            encoded: first,
            confirmed: first,
            settled: first,
        }
    }

    pub fn touch(&mut self) {
        self.buffers.touch();
    }

    /// Takes in a frame that `entered` the fibre to `arm` at that time. Returns when the end must be polled for it.
    pub fn offer(
        &mut self,
        arm: usize,
        part: Part,
        bytes: &[u8],
        entered: Time,
        rounds: Rounds,
    ) -> Result<Time, Refusal> {
        let input = if arm == PRIMARY { Some(&mut self.primary) } else { self.protection.as_mut() };
        let lands = input.ok_or(Refusal::Malformed)?.offer(part, bytes, entered, rounds, &mut self.buffers)?;
        Ok(if self.is_waiting_on(arm) { lands } else { Time::NEVER })
    }

    /// Whether a frame on `arm` is worth waking for. While the primary keeps the client served, the parity is only to
    /// be checked, and that can wait for the next poll.
    pub fn is_waiting_on(&self, arm: usize) -> bool {
        arm == PRIMARY || self.client_waits
    }

    /// Does all that can be done by `now`. Returns when to poll it again, or `None` once it has finished.
    pub fn poll(
        &mut self,
        now: Time,
        rounds: Rounds,
        lines: &mut impl Outputs,
        client: &mut impl Client,
    ) -> Option<Time> {
        self.take_inputs(now, rounds, lines);
        let sent_before = self.sent;
        let settled_before = self.settled;
        loop {
            self.send(now, rounds, lines, client);
            self.encode(lines, client);
            self.deliver(now, rounds, client);
            // Settling frees buffers and gives muting orders, and either may let the stages above go further.
            let settled = self.settled;
            self.settle(now, settled_before + 2 * self.sent.since(sent_before) + 2, client);
            if self.settled == settled {
                break;
            }
        }
        let due = self.hold.map_or(self.sent, |hold| self.period.first_not_due(now, hold));
        self.client_waits = self.port.next_delivery() < due.min(rounds.end);
        self.next_event(now, rounds)
    }

    fn take_inputs(&mut self, now: Time, rounds: Rounds, lines: &mut impl Outputs) {
        while let Some(term) = self.primary.land(now) {
            let is_peers = self.port.is_from_peer(term.round, self.buffers.frame(term.buffer));
            if !is_peers {
                self.primary.count_damaged();
            }
            self.primary.keep(term, is_peers, &mut self.buffers);
            if (self.settled..self.encoded).contains(&term.round) {
                self.amend(term.round, self.records[term.round].parity.order, lines);
            }
        }
        self.primary.watch(now, rounds);
        if let Some(protection) = &mut self.protection {
            while let Some(term) = protection.land(now) {
                protection.keep(term, true, &mut self.buffers);
            }
            protection.watch(now, rounds);
        }
    }

    fn send(&mut self, now: Time, rounds: Rounds, lines: &mut impl Outputs, client: &mut impl Client) {
        for round in self.sent.until(self.period.first_after(now).min(rounds.claimed)) {
            let Some(buffer) = self.natives.pop() else { return };
            let native = self.buffers.bytes_mut(buffer);
            let filled = client.fill(round, Blank::<W>::new(native).payload);
            self.port.send(round, native, filled, || Blank::new(lines.frame(round, PROTECTION, Part::FRAME)));
            lines.frame(round, PRIMARY, Part::FRAME).copy_from_slice(native);
            self.records[round].native = Some(buffer);
            self.sent = round + 1;
        }
    }

    /// Confirms the orders that are now known, and sends the parity of each round that is ready.
    fn encode(&mut self, lines: &mut impl Outputs, client: &mut impl Client) {
        if !self.port.protects_in(Step::Receive) {
            self.encoded = self.sent;
            self.confirmed = self.sent;
            return;
        }
        while self.confirmed < self.encoded && self.port.may_receive() > 0 {
            let round = self.confirmed;
            let order = self.confirm(client);
            self.amend(round, order, lines);
        }

        let may_correct = lines.takes_corrections(PROTECTION);
        let ready = if may_correct { self.primary.awaited().unwrap_or(self.sent) } else { self.primary.open_from() };
        for round in self.encoded.until(ready.min(self.sent)) {
            let order = match self.port.may_receive() {
                0 if !may_correct => return,
                0 => self.port.likely_order(round),
                _ => self.confirm(client),
            };
            let primary = self.primary.sum(round, &self.buffers);
            let parity = Blank::new(lines.frame(round, PROTECTION, Part::FRAME));
            let has_peer = self.port.encode(round, self.native(round), primary, order, parity);
            self.records[round].parity = Contents { order, has_peer };
            self.encoded = round + 1;
        }
    }

    /// The order of the next round to be confirmed, which must be known.
    fn confirm(&mut self, client: &mut impl Client) -> Order {
        let (order, began_muting) = self.port.take_order();
        if began_muting {
            client.note_muting(self.confirmed);
        }
        self.confirmed = self.confirmed + 1;
        order
    }

    /// Sends a correction if the parity of `round` is no longer what `order` and the primary call for.
    fn amend(&mut self, round: Round, order: Order, lines: &mut impl Outputs) {
        if !self.port.protects_in(Step::Receive) || !lines.takes_corrections(PROTECTION) {
            return;
        }
        let mut record = self.records[round];
        let primary = self.primary.sum(round, &self.buffers);
        record.parity = self.port.amend(round, self.native(round), primary, record.parity, order, || {
            Blank::new(lines.frame(round, PROTECTION, record.part.advance()))
        });
        self.records[round] = record;
    }

    fn deliver(&mut self, now: Time, rounds: Rounds, client: &mut impl Client) {
        let held_from = self.hold.map_or(rounds.claimed, |hold| self.period.first_not_due(now, hold));
        for round in self.port.next_delivery().until(held_from.min(rounds.claimed)) {
            let sent = self.records[round].native.map(|id| self.buffers.frame(id));
            let primary = self.primary.sum(round, &self.buffers);
            let parity = self.protection.as_ref().and_then(|input| input.sum(round, &self.buffers));
            let Some(delivery) = self.port.deliver_ahead(sent, primary, parity, &mut self.scratch) else { return };
            // The primary may only be late, and then the symbol does not count as recovered.
            let was_right = client.hand_over(Handover::Symbol(Delivery { recovered: false, ..delivery }));
            self.records[round].delivered_from_parity = was_right && delivery.recovered;
        }
    }

    /// Settles the rounds that are overdue, and those before `enough` that are final. The many that queue behind one
    /// slow round are thus worked off a few at a time, and hold up no frame.
    fn settle(&mut self, now: Time, enough: Round, client: &mut impl Client) {
        let overdue = self.period.first_not_due(now, self.port.age_of(Step::Settle));
        while self.settled < self.confirmed
            && (self.settled < overdue || (self.settled < enough && self.is_final(self.settled)))
        {
            let round = self.settled;
            let record = std::mem::replace(&mut self.records[round], Record::BLANK);
            let native = record.native.expect("the round has been sent");
            let primary = self.primary.sum(round, &self.buffers).map(|frame| Arrived { frame, age: Time::ZERO });
            let parity = self.protection.as_ref().and_then(|input| input.sum(round, &self.buffers));
            let found = self.port.settle(round, self.buffers.frame(native), primary, parity, &mut self.scratch);
            client.note_protection(round, found.protection);
            client.hand_over(found.handover);
            if record.delivered_from_parity && primary.is_none() {
                client.note_recovered(round);
            }

            self.settled = round + 1;
            self.natives.push(native);
            self.primary.free_before(self.settled, &mut self.buffers);
            if let Some(protection) = &mut self.protection {
                protection.free_before(self.settled, &mut self.buffers);
            }
        }
    }

    /// Whether nothing that may still come could change the outcome of `round`. Then it is settled while in cache.
    fn is_final(&self, round: Round) -> bool {
        // What a muting peer says of its hearing may be corrected right up to the deadline.
        if self.port.may_mute() || round >= self.port.next_delivery() {
            return false;
        }
        let primary_is_known = round < self.primary.open_from() || self.primary.sum(round, &self.buffers).is_some();
        let decodes = |input: &Input<W>| input.sum(round, &self.buffers).is_some_and(|sum| self.port.can_decode(sum));
        primary_is_known && self.protection.as_ref().is_none_or(decodes)
    }

    fn next_event(&self, now: Time, rounds: Rounds) -> Option<Time> {
        let open =
            [&self.primary].into_iter().chain(&self.protection).map(Input::open_from).fold(self.settled, Round::min);
        if open >= rounds.end {
            return None;
        }
        let when = |round: Round, age: Time| {
            if round < rounds.end { self.period.start_of(round) + age } else { Time::NEVER }
        };
        let timers = [
            when(self.sent, Time::ZERO),
            when(self.encoded, self.port.age_of(Step::Receive) + self.deadline_slack),
            self.hold.map_or(Time::NEVER, |hold| when(self.port.next_delivery(), hold)),
            when(self.settled, self.port.age_of(Step::Settle) + self.deadline_slack),
            self.period.start_of(rounds.end) - self.period.length() + self.finishes,
        ];
        // A timer that has run out already belongs to a stage that waits for an input, or for a later timer.
        let next_timer = timers.into_iter().filter(|&time| time > now).min().unwrap_or(now);
        let parity_lands =
            self.protection.as_ref().filter(|_| self.client_waits).map_or(Time::NEVER, Input::next_landing);
        Some(next_timer.min(self.primary.next_event()).min(parity_lands))
    }

    fn native(&self, round: Round) -> Frame<'_, W> {
        self.buffers.frame(self.records[round].native.expect("the round has been sent, and is not settled"))
    }

    pub fn rounds_sent(&self) -> u64 {
        self.sent.since(self.first)
    }

    pub fn muted_rounds(&self) -> u64 {
        self.port.muted_rounds()
    }

    pub fn inputs(&self) -> Vec<InputCounts> {
        [&self.primary].into_iter().chain(&self.protection).map(Input::counts).collect()
    }
}
