//! An end: the whole protocol between a client and its two paths.
//!
//! A round goes through these stages, each in order of the rounds.
//!
//! | Stage | When | Where |
//! | --- | --- | --- |
//! | Sent | As the end starts it | [`sending`] |
//! | Encoded | Once the primary has brought it, or will not | [`sending`] |
//! | Confirmed | Once its muting order is known. Only an end that can correct itself encodes before that | [`sending`] |
//! | Verified | Along with encoding, if the primary goes into the parity | [`receiving`] |
//! | Delivered | As soon as the delivery mode allows, from whichever path gives it | [`receiving`] |
//! | Settled | When nothing more can change | [`receiving`] |
//!
//! Behind sockets the stages also go by the clock, and take idle rounds in runs. That is in [`sockets`].
//!
//! Only settling counts a loss, raises an alarm or moves the muting, so none of those flickers when a host stalls.

mod damping;
mod decoder;
mod mute;
mod receiving;
mod sending;
mod sockets;

use std::ops::Range;

use self::decoder::Decoder;
use self::mute::Mute;
use self::sockets::OnSockets;
use super::encoder::Encoder;
use super::input::{Input, Sender};
use super::{
    Arrival, DeliveryMode, InputCounts, Margins, Now, Offered, Output, Port, RingInput, Settings, Step, Verified,
};
use crate::base::arena::Arena;
use crate::base::units::{Period, Round, Time};
use crate::frame::{BlankBurst, EndMarks, Filled, FlowKey, Slots};
use crate::plan::{Gets, PortIndex, Term, Tree};

/// The places of its lines. An end that sends nothing has only a protection output, and one that receives nothing has
/// no inputs.
const PRIMARY: usize = 0;
const PROTECTION: usize = 1;

/// What feeds an end, takes its deliveries, and hears its news.
pub trait Client: Send {
    /// Writes the payload of each of `frames`, and says in `filled` what it holds.
    fn fill(&mut self, frames: &mut BlankBurst, filled: &mut [Filled]);

    /// What it has for the first of `rounds`, which have started. It is asked only behind sockets, before it fills any.
    fn ready(&mut self, rounds: Range<Round>) -> Ready;

    /// Takes its next `rounds`, which are idle. Returns whether they count as delivered, which shed ones do not.
    fn deliver_idle(&mut self, rounds: Range<Round>, delivery: Delivery) -> bool;

    /// Takes its next `symbols`. Returns whether it found them all right.
    fn deliver(&mut self, symbols: Verified, delivery: Delivery) -> bool;

    /// Gives up its next `rounds`, each at this `age`.
    fn lose(&mut self, rounds: Range<Round>, age: Time);

    /// The primary never brought `rounds`, which were delivered from the parity while that was not yet known.
    fn note_recovered(&mut self, rounds: Range<Round>);

    /// The protection path was broken in `rounds`.
    fn note_unprotected(&mut self, rounds: Range<Round>);

    /// In `round`, one of those, the parity came whole and yet was not the sum that its marks said.
    fn note_wrong_parity(&mut self, _round: Round) {}

    /// The end sent no parity in `rounds`.
    fn note_muted(&mut self, rounds: Range<Round>);
}

/// What a client has for its next rounds, and for how many of them: at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ready {
    /// Symbols, which it is to fill.
    Symbols(usize),
    /// Nothing. It counts these rounds as sent.
    Idle(usize),
}

/// How a burst came to the client.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    /// When the timetable has each of its symbols delivered.
    pub age: Time,
    /// The primary never brought it intact.
    pub is_recovered: bool,
}

pub struct End<C, const W: usize> {
    client: C,
    encoder: Encoder<W>,
    decoder: Decoder<W>,
    inputs: Box<[Input<W>]>,
    /// The flow that it sends, if any.
    own: Option<FlowKey>,
    /// It is protected, and its parity is made from the primary too.
    codes_primary: bool,
    is_protected: bool,
    mute: Option<Mute>,
    period: Period,
    /// The age at which it sends its own symbol, and whether its peer's is due before that.
    starts: Time,
    receives_first: bool,
    /// The ages at which a symbol that came in time on the primary is delivered, and any other.
    delivers: Time,
    decodes: Time,
    early_delivery: EarlyDelivery,
    on_sockets: Option<Box<OnSockets>>,
    /// The next round of each stage.
    sent: Round,
    encoded: Round,
    confirmed: Round,
    verified: Round,
    delivered: Round,
    settled: Round,
}

/// Whether a symbol may go to the client before its round is settled.
#[derive(Clone, Copy, PartialEq, Eq)]
enum EarlyDelivery {
    Never,
    AtOnce,
    /// Once it has reached the age of delivery.
    OnTime,
}

impl<C: Client, const W: usize> End<C, W> {
    pub fn new(
        tree: &Tree,
        port: PortIndex,
        settings: &Settings,
        rings: Vec<RingInput>,
        arena: &mut Arena,
        client: C,
    ) -> Self {
        let config = tree.end(port).expect("the port is an end");
        let Settings { timing, kernel, first_round: first, .. } = *settings;
        let marks = match config.gets {
            Gets::Others => EndMarks::new(port.0 as usize),
            Gets::Total => EndMarks::for_totals(port.0 as usize),
            Gets::Halves => EndMarks::without_status(port.0 as usize),
        };
        let [own, peer] = config.flow_numbers.map(FlowKey::new);
        let scratch = Slots::new(arena, settings.layout(tree), settings.scratch_slots());
        let is_held = settings.delivery == DeliveryMode::Hitless && config.protection.is_some();
        Self {
            client,
            encoder: Encoder { kernel },
            decoder: Decoder { kernel, marks, peer, scratch },
            inputs: Input::all_of(
                tree,
                port,
                settings,
                rings,
                arena,
                Some(Sender { flow: peer, marks: marks.peer_term }),
            ),
            own: config.role.sends().then_some(own),
            codes_primary: config.parity.contains(&Term::Peer),
            is_protected: config.protection.is_some(),
            mute: timing.muting(tree).map(|muting| {
                let damping = timing.damping(muting, config);
                Mute::new(muting.hold_off, muting.wait, timing.lag(config), damping, settings.rounds)
            }),
            period: timing.period,
            starts: config.starts,
            receives_first: config.receives < config.start(),
            delivers: settings.delivery_age(tree, config),
            decodes: config.decodes.age,
            early_delivery: match (is_held, settings.sockets) {
                (false, _) => EarlyDelivery::AtOnce,
                // A ring brings the parity just as the hold ends.
                (true, None) => EarlyDelivery::Never,
                (true, Some(_)) => EarlyDelivery::OnTime,
            },
            on_sockets: settings.sockets.map(|timers| Box::new(OnSockets::new(tree, port, timers))),
            sent: first,
            encoded: first,
            confirmed: first,
            verified: first,
            delivered: first,
            settled: first,
        }
    }

    /// The first round that this end may not send yet.
    #[inline(always)]
    fn started(&self, now: &Now) -> Round {
        match &self.on_sockets {
            _ if self.starts == Time::ZERO => now.started,
            Some(on_sockets) => on_sockets.ticks.first_not_due(now.time, self.starts).min(now.started),
            None => self.period.first_not_due(now.time, self.starts).min(now.started),
        }
    }

    /// Takes each stage as far as it can go. `may_settle` says before which round nothing more can change.
    #[inline(always)]
    fn advance(&mut self, now: &Now, outputs: &mut [Output], may_settle: impl Fn(&Self) -> Round) {
        loop {
            self.send(now, outputs);
            self.encode(outputs);
            self.verify();
            self.deliver_early(now, outputs);
            let end = may_settle(self).min(self.confirmed);
            if self.settled >= end {
                return;
            }
            self.settle_until(end, outputs);
            // Settling frees slots, gives muting orders and fills gaps. Each may let a stage above go further.
            let waits_for_orders = self.mute.is_some() && self.confirmed < self.sent;
            if self.sent >= now.started && !waits_for_orders && self.early_delivery == EarlyDelivery::Never {
                return;
            }
        }
    }
}

impl<C: Client, const W: usize> Port<C> for End<C, W> {
    fn offer(&mut self, input: usize, arrival: Arrival, now: &Now, outputs: &mut [Output]) -> Offered {
        match arrival {
            Arrival::Datagrams { run, part } if input == PRIMARY && self.has_gone_without(run, outputs) => {
                self.offer_late_primary(*run, part, now, outputs)
            }
            _ => self.inputs[input].offer(arrival, now),
        }
    }

    fn poll(&mut self, now: &Now, outputs: &mut [Output]) -> Option<Time> {
        let now = &Now { started: self.started(now), ..*now };
        if self.on_sockets.is_some() {
            return self.poll_by_the_clock(now, outputs);
        }
        self.advance(now, outputs, |end| end.inputs.iter().map(Input::closed).fold(end.verified, Round::min));
        (self.settled < now.end).then(|| self.period.start_of(self.sent) + self.starts)
    }

    fn reached(&self, step: Step, _: &[Output]) -> Round {
        match step {
            Step::Send if self.codes_primary && !self.receives_first => self.sent,
            Step::Send => self.encoded,
            Step::Receive => self.verified,
            _ => self.settled,
        }
    }

    /// While the primary keeps the client served, the parity is only to be checked, and that can wait.
    fn waits_on(&self, input: usize) -> bool {
        input == PRIMARY || self.on_sockets.as_ref().is_none_or(|it| it.client_waits)
    }

    /// The peer's symbols go into the parity, but its client decides how many there are.
    fn feeds(&self, _: usize, _: usize) -> bool {
        false
    }

    fn ring(&mut self, input: usize) -> &mut RingInput {
        self.inputs[input].ring()
    }

    fn touch(&mut self) {
        self.decoder.scratch.touch();
        self.inputs.iter_mut().for_each(Input::touch);
    }

    fn margins(&self) -> Vec<Margins> {
        self.inputs.iter().map(Input::margins).collect()
    }

    fn restart_in(&mut self, rounds: Vec<Range<Round>>) {
        if let Some(mute) = &mut self.mute {
            mute.restart_in(rounds);
        }
    }

    fn input_counts(&self) -> Vec<InputCounts> {
        self.inputs.iter().map(Input::counts).collect()
    }

    fn client(&mut self) -> Option<&mut C> {
        Some(&mut self.client)
    }
}
