//! What an end does only behind sockets: it goes by the clock, takes idle rounds in runs, and corrects its parity.
//!
//! XOR is linear, so a parity need not be right the first time. The end sends what it has, and later sends the
//! difference as a correction. It does so for a peer's symbol that came late, and for a muting order that it guessed
//! wrong. By the timetable's deadline, the sum of all that it sent is the timetable's parity.

use arrayvec::ArrayVec;

use super::decoder::{AtHand, Decoded, Protection, Use};
use super::mute::Order;
use super::{Client, Delivery, EarlyDelivery, End, PRIMARY, PROTECTION};
use crate::base::units::{Round, Ticks, Time};
use crate::frame::pass::Passed;
use crate::frame::{Marks, Part, Run};
use crate::plan::{PortIndex, Tree};
use crate::port::by_round::ByRound;
use crate::port::encoder::Encoder;
use crate::port::input::Input;
use crate::port::store::{self, Aligned, Content, RoundStore};
use crate::port::{Arrival, Now, Offered, Output, SocketTimers};

/// What an end needs in order to act ahead of its timetable.
pub struct OnSockets {
    /// What the parts of each round's parity add up to.
    pub orders: ByRound<Order>,
    pub delivered_from_parity: ByRound<bool>,
    pub ticks: Ticks,
    deadline_slack: Time,
    /// The ages at which the parity must go, and at which the last input closes.
    encodes: Time,
    finishes: Time,
    /// At the last poll a symbol was due to the client, and neither path had given it.
    pub client_waits: bool,
}

impl OnSockets {
    pub fn new(tree: &Tree, port: PortIndex, timers: SocketTimers) -> Self {
        Self {
            orders: ByRound::new(Order::SEND),
            delivered_from_parity: ByRound::new(false),
            ticks: timers.ticks,
            deadline_slack: timers.deadline_slack(),
            encodes: tree.ends[port.0 as usize].encodes().age,
            finishes: timers.finishes(tree, port),
            client_waits: false,
        }
    }
}

/// The stores of some `inputs` of an end, and that of its `own` symbols.
fn stores<'a, const W: usize>(
    inputs: &'a mut [Input<W>],
    own: Option<&'a mut Output>,
) -> ArrayVec<&'a mut RoundStore, 3> {
    inputs.iter_mut().map(Input::store).chain(own.map(Output::store)).collect()
}

/// The clock.
impl<C: Client, const W: usize> End<C, W> {
    fn sockets(&mut self) -> &mut OnSockets {
        self.on_sockets.as_mut().expect("its lines are sockets")
    }

    /// A poll behind sockets, where rounds close at their deadlines.
    #[inline(never)]
    pub(super) fn poll_by_the_clock(&mut self, now: &Now, outputs: &mut [Output]) -> Option<Time> {
        for input in &mut self.inputs {
            input.watch(now);
        }
        // An outbox lets go only of what its socket has taken, which was after the last poll.
        outputs.iter_mut().for_each(|output| output.outbox().close_before(self.settled));
        let overdue = self.period.first_not_due(now.time, self.decodes);
        // Rounds that queue behind one slow round are worked off a few at a time, so that they hold up no frame.
        let enough = self.settled + 2 * (now.started.since(self.sent) + self.sockets().ticks.rounds());
        self.advance(now, outputs, |end| overdue.max(end.final_until(enough)));

        let settled = self.settled;
        self.sockets().orders.forget_before(settled);
        self.sockets().delivered_from_parity.forget_before(settled);
        let open = self.inputs.iter_mut().map(|input| input.release(settled)).fold(settled, Round::min);
        (open < now.end).then(|| self.next_timer(now))
    }

    /// How long after a tick has left its symbols are delivered, if they are held.
    fn hold(&self) -> (Ticks, Time) {
        let ticks = self.on_sockets.as_ref().expect("its lines are sockets").ticks;
        (ticks, self.delivers - ticks.longest_wait())
    }

    /// The first round that is too young to be delivered.
    pub(super) fn held_from(&self, now: &Now) -> Round {
        let (ticks, hold) = self.hold();
        ticks.first_not_due(now.time, hold)
    }

    /// When a timer of the stages next runs out.
    fn next_timer(&mut self, now: &Now) -> Time {
        // After a leap it has more rounds to send than it can keep at once.
        if self.sent < now.started {
            return now.time;
        }
        let is_held = self.early_delivery == EarlyDelivery::OnTime;
        let owed = if is_held { self.held_from(now) } else { self.sent };
        self.sockets().client_waits = self.delivered < owed.min(now.end);

        let (ticks, hold) = self.hold();
        let OnSockets { encodes, deadline_slack, finishes, .. } = *self.sockets();
        let timers = [
            (self.sent < now.end).then(|| ticks.leaves(self.sent) + self.starts),
            (self.encoded < now.end).then(|| self.period.start_of(self.encoded) + encodes + deadline_slack),
            (self.delivered < now.end && is_held).then(|| ticks.leaves(self.delivered) + hold),
            (self.settled < now.end).then(|| self.period.start_of(self.settled) + self.decodes + deadline_slack),
            Some(self.period.start_of(now.end) - self.period.length() + finishes),
        ];
        // A timer that has run out already belongs to a stage that waits for an input, or for a later timer.
        let next = timers.into_iter().flatten().filter(|&time| time > now.time).min().unwrap_or(now.time);
        self.inputs.first().map_or(next, |primary| next.min(primary.goes_dark()))
    }

    /// The first round, up to `end`, whose outcome something that may still come could change. The rounds before it can
    /// be settled while they are in cache.
    fn final_until(&self, end: Round) -> Round {
        let Some(primary) = self.inputs.first() else { return end };
        let mut round = self.settled;
        // What a muting peer says of its hearing may be corrected right up to the deadline.
        while round < end.min(self.delivered) && self.mute.is_none() {
            let (content, mut until) = primary.content(round);
            until = until.min(end).min(self.delivered);
            if content == Content::Nothing {
                until = until.min(primary.closed());
            }
            if let Some(protection) = self.inputs.get(PROTECTION).filter(|_| until > round) {
                until = self.usable_until(protection, round, until);
            }
            if until <= round {
                break;
            }
            round = until;
        }
        round
    }

    /// The end of a stretch of the rounds from `first` up to `end` whose parity is usable. It is `first` if there is none.
    fn usable_until(&self, protection: &Input<W>, first: Round, end: Round) -> Round {
        let (marks, rounds) = protection.marks(first, first.frames_to(end));
        if self.decoder.is_usable(marks) { first.after(rounds) } else { first }
    }
}

/// The stages that take idle rounds.
impl<C: Client, const W: usize> End<C, W> {
    /// [`Encoder::encode_idle`] for the parity that `order` asks for, with the `own` symbols if it has them.
    #[inline(never)]
    pub(super) fn encode_idle(
        &mut self,
        order: Order,
        own: Option<&mut Output>,
        protection: &mut Output,
        most: usize,
    ) -> Aligned {
        let status = self.status(order);
        let inputs = &mut self.inputs[..usize::from(self.codes_primary && !order.muted)];
        Encoder::encode_idle(&mut stores(inputs, own), status, protection, most)
    }

    /// Delivers up to `most` of the next symbols if either path gives them already, and returns how many.
    #[inline(never)]
    pub(super) fn deliver_from_either_path(&mut self, most: usize, outputs: &mut [Output]) -> usize {
        let first = self.delivered;
        let (content, end) = self.inputs[PRIMARY].content(first);
        let most = most.min(first.frames_to(end));
        match content {
            Content::Frames => self.deliver_from_primary(most),
            Content::Idle(_) => {
                self.client.deliver_idle(first..first.after(most), self.early());
                most
            }
            Content::Nothing if self.is_protected && first < self.sent => {
                let (rounds, count) = self.deliver_from_parity(most.min(first.frames_to(self.sent)), outputs);
                self.sockets().delivered_from_parity.set(first..first.after(rounds), count);
                rounds
            }
            Content::Nothing => 0,
        }
    }

    /// The primary may only be late, so nothing that is delivered early counts as recovered until it is settled.
    fn early(&self) -> Delivery {
        Delivery { age: self.delivers, is_recovered: false }
    }

    /// Delivers up to `most` of the next symbols from the parity. Returns how many, and whether they count as delivered.
    fn deliver_from_parity(&mut self, most: usize, outputs: &mut [Output]) -> (usize, bool) {
        let (first, delivery) = (self.delivered, self.early());
        let most = first.frames_to(self.usable_until(&self.inputs[PROTECTION], first, first.after(most)));
        if most == 0 {
            return (0, false);
        }
        let own = outputs.first_mut().filter(|_| self.own.is_some());
        let aligned = store::align(&mut stores(&mut self.inputs[PROTECTION..], own), first, most);
        match aligned {
            Aligned::Idle(rounds) => {
                let marks = self.inputs[PROTECTION].content(first).0.idle_marks();
                match self.decoder.use_of(marks, self.own.is_some(), false) {
                    Use::Recover { .. } => (rounds, self.client.deliver_idle(first..first.after(rounds), delivery)),
                    _ => (0, false),
                }
            }
            Aligned::Frames(most) => {
                let (parity, rounds) = self.inputs[PROTECTION].held(first, most);
                let (own, rounds) = self.own_symbols(outputs, first, rounds);
                match self.decoder.decode(AtHand { own, primary: None, parity: parity.in_time(), rounds }) {
                    Decoded { passed: Passed { rounds: rounds @ 1.., .. }, symbols: Some(symbols), .. } => {
                        (rounds, self.client.deliver(symbols.take(rounds), delivery))
                    }
                    _ => (0, false),
                }
            }
        }
    }

    /// Settles up to `most` of the next rounds by their marks, if there are no bytes to check. Otherwise it readies them for
    /// the decoder.
    #[inline(never)]
    pub(super) fn settle_by_marks(&mut self, most: usize, outputs: &mut [Output]) -> Aligned {
        let first = self.settled;
        let (primary, end) = self.inputs[PRIMARY].content(first);
        let has_primary = primary != Content::Nothing;
        let mut most = most.min(first.frames_to(end));
        // What came only by the parity was checked as it was delivered, and has long left the cache.
        if has_primary || first >= self.delivered {
            let own = outputs.first_mut().filter(|_| self.own.is_some());
            let aligned = store::align(&mut stores(&mut self.inputs, own), first, most);
            let Aligned::Idle(rounds) = aligned else { return aligned };
            most = rounds;
        }
        let (marks, count) =
            self.inputs.get(PROTECTION).map_or((Marks::NONE, most), |parity| parity.marks(first, most));
        let rounds = first..first.after(count);
        let parity_use = self.decoder.use_of(marks, self.own.is_some(), has_primary);
        if self.is_protected && matches!(parity_use, Use::Nothing(Protection::Broken)) {
            self.client.note_unprotected(rounds.clone());
        }
        if first >= self.delivered {
            let age = if has_primary { self.delivers } else { self.decodes };
            if has_primary || matches!(parity_use, Use::Recover { .. }) {
                self.client.deliver_idle(rounds.clone(), Delivery { age, is_recovered: !has_primary });
            } else {
                self.client.lose(rounds.clone(), age);
            }
        }
        self.close_until(rounds.end, marks, has_primary);
        Aligned::Idle(count)
    }
}

/// Corrections.
impl<C: Client, const W: usize> End<C, W> {
    /// Confirms rounds that went before their orders were known, and corrects those for which it guessed wrong.
    #[inline(never)]
    pub(super) fn confirm_guesses(&mut self, primary: &mut Output, protection: &mut Output) {
        while self.confirmed < self.encoded && !protection.is_full() {
            let first = self.confirmed;
            let (guess, end) = self.sockets().orders.get(first);
            let most = first.frames_to(end.min(self.encoded));
            let Some((order, mut rounds)) = self.mute.as_ref().and_then(|mute| mute.next_orders(most)) else { return };
            if guess != order && protection.takes_corrections() {
                rounds = self.correct_guess([guess, order], rounds, primary, protection);
            }
            self.sockets().orders.set(first..first.after(rounds), order);
            self.confirm(order, rounds);
        }
    }

    /// Sends what turns the parity of up to `most` of the next rounds to be confirmed from `guess` into `order`. Returns
    /// how many rounds that was.
    fn correct_guess(
        &mut self,
        [guess, order]: [Order; 2],
        most: usize,
        primary: &mut Output,
        protection: &mut Output,
    ) -> usize {
        let first = self.confirmed;
        let status = self.status(guess) ^ self.status(order);
        let outbox = protection.outbox();
        if guess.muted == order.muted {
            return outbox.correct_marks(status, first, most);
        }
        let mut symbols = stores(&mut self.inputs[..=PRIMARY], Some(primary));
        match store::align(&mut symbols, first, most) {
            Aligned::Idle(rounds) => {
                let marks = symbols.iter().fold(status, |marks, store| marks ^ store.content(first).0.idle_marks());
                outbox.correct_marks(marks, first, rounds)
            }
            Aligned::Frames(rounds) => {
                let frames = symbols.iter().filter_map(|store| store.frames(first, rounds));
                outbox.correct_by_sum(self.encoder.kernel, &frames.collect::<ArrayVec<_, 2>>(), status)
            }
        }
    }

    /// Whether the parity has gone without the first round of `primary`, and can be corrected.
    pub(super) fn has_gone_without(&self, primary: &Run, outputs: &[Output]) -> bool {
        let is_open = (self.settled..self.encoded).contains(&primary.start().round);
        self.codes_primary && is_open && outputs.last().is_some_and(Output::takes_corrections)
    }

    /// Takes in rounds of the primary that the parity has gone without, and sends them after it.
    #[inline(never)]
    pub(super) fn offer_late_primary(&mut self, run: Run, part: Part, now: &Now, outputs: &mut [Output]) -> Offered {
        let protection = outputs.last_mut().expect("it has sent parity").outbox();
        let (order, end) = self.sockets().orders.get(run.start().round);
        let run = run.before(end).take(protection.correctable(run));

        let offered = self.inputs[PRIMARY].offer(Arrival::Datagrams { run: &run, part }, now);
        if offered.result.is_ok() && !order.muted {
            protection.correct::<W>(self.encoder.kernel, run.take(offered.frames));
        }
        offered
    }
}
