//! An end: the whole protocol between a client and its two paths.
//!
//! A round takes three steps. [`End::send`] puts the client's symbol on the primary. [`End::receive`] takes the peer's
//! symbol from the primary and sends the parity. [`End::settle`] checks the parity that has come, or decodes it if
//! the primary failed. Each step must be given its rounds in order.

mod ahead;
mod batch;
mod total;

use oxcard_kernels::Kernel;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(super) use self::ahead::Contents;
pub use self::batch::ArrivedBatch;
use super::Step;
use super::coder::{Coder, Delivery, Filled, Protection};
use super::mute::{Mute, Order};
use crate::base::units::{Round, Time};
use crate::frame::{Address, Blank, Frame, LineNumber, Marks, Symbol};
use crate::plan::{Coding, EndConfig, Moment, PortIndex, Role, Timing, Tree};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum DeliveryMode {
    /// Hold each symbol until its parity is due, so that a cut causes no gap
    #[default]
    Hitless,
    /// Deliver each symbol as it comes, so that a cut causes a gap but no loss
    Immediate,
}

impl DeliveryMode {
    /// When `end` delivers a symbol that came on its primary.
    pub fn moment(self, end: &EndConfig) -> Moment {
        match self {
            Self::Hitless => end.decodes,
            Self::Immediate => end.receives,
        }
    }
}

/// A frame that has come on the primary.
#[derive(Clone, Copy)]
pub struct Arrived<'a, const W: usize> {
    pub frame: Frame<'a, W>,
    /// How long after the start of its round it came.
    pub age: Time,
}

/// What [`End::receive`] found.
#[must_use]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Received {
    /// The primary's frame failed its checks. It must not be shown to the end again.
    pub primary_damaged: bool,
    /// This is the first round of a spell of muting.
    pub began_muting: bool,
}

/// What [`End::settle`] found.
#[must_use]
pub struct Settled<'a> {
    pub handover: Handover<'a>,
    /// `None` if the connection has no protection path.
    pub protection: Option<Protection>,
    pub primary_damaged: bool,
    pub parity_damaged: bool,
}

/// What the client gets when a round is settled.
#[derive(Clone, Copy, Debug)]
pub enum Handover<'a> {
    Symbol(Delivery<'a>),
    Lost,
    /// Nothing, since it had the round early.
    AlreadyDelivered,
}

pub struct End<const W: usize> {
    coder: Coder<W>,
    coding: Coding,
    delivery: DeliveryMode,
    receives: Moment,
    decodes: Moment,
    primary_line: LineNumber,
    protection_line: Option<LineNumber>,
    mute: Option<Mute>,
    muted_rounds: u64,
    was_muted: bool,
    /// The round after the last one received.
    received: Round,
    /// The round after the last one delivered or lost.
    delivered: Round,
}

/// What the ends of one run have in common.
#[derive(Clone, Copy)]
pub struct EndSettings {
    pub timing: Timing,
    pub delivery: DeliveryMode,
    pub first_round: Round,
    /// The most rounds that will be sent.
    pub rounds: u64,
    pub kernel: &'static dyn Kernel,
}

impl<const W: usize> End<W> {
    /// The end at `port` of `tree`.
    pub fn new(tree: &Tree, port: PortIndex, settings: &EndSettings) -> Self {
        let config = tree.end(port).expect("the port is an end");
        let timing = &settings.timing;
        let mute = timing.muting(tree).map(|muting| {
            let damping = timing.damping(muting, config);
            Mute::new(muting.hold_off, muting.wait, timing.lag(config), damping, settings.rounds)
        });
        // A source has no peer to wait for, so it sends a copy at once, as under 1+1.
        let sends_copies = tree.coding == Coding::Diversity && config.role == Role::Source;
        Self {
            coder: Coder::new(port, config, tree.coding, settings.kernel),
            coding: if sends_copies { Coding::Copies } else { tree.coding },
            delivery: settings.delivery,
            receives: config.receives,
            decodes: config.decodes,
            primary_line: LineNumber(tree.lines[config.primary.output].number),
            protection_line: config.protection.map(|lines| LineNumber(tree.lines[lines.output].number)),
            mute,
            muted_rounds: 0,
            was_muted: false,
            received: settings.first_round,
            delivered: settings.first_round,
        }
    }

    /// When the inputs of each step are due.
    pub fn steps(&self) -> [(Moment, Step); 3] {
        [(Moment::default(), Step::Send), (self.receives, Step::Receive), (self.decodes, Step::Settle)]
    }

    /// How long after the start of a round `step` is due.
    #[inline(always)]
    pub fn age_of(&self, step: Step) -> Time {
        match step {
            Step::Receive => self.receives.age,
            Step::Settle => self.decodes.age,
            _ => Time::ZERO,
        }
    }

    /// Whether `step` writes a frame on the protection path, and so needs room there.
    #[inline(always)]
    pub fn protects_in(&self, step: Step) -> bool {
        match self.coding {
            Coding::Unprotected => false,
            // Alone on its tree, an end has no poison to cancel, and so need not wait for its peer's symbol.
            Coding::Copies => step == Step::Send,
            Coding::Parity(_) | Coding::Rooted | Coding::Diversity => step == Step::Receive,
        }
    }

    /// How many more rounds can be received before another must be settled.
    pub fn may_receive(&self) -> u64 {
        self.mute.as_ref().map_or(u64::MAX, Mute::orders_left)
    }

    /// Makes `native`, whose payload the client has filled, the frame for the primary. Under 1+1 it also writes a copy
    /// in the frame that `protection` gives.
    #[inline(always)]
    pub fn send<'b>(&self, round: Round, native: &mut [u8], filled: Filled, protection: impl FnOnce() -> Blank<'b, W>) {
        self.coder.seal_native(self.primary_line, round, Blank::new(native), filled);
        if self.protects_in(Step::Send) {
            let copy = protection();
            let symbol = self.coder.copy(Frame::<W>::view(native), copy.payload);
            self.seal_parity(round, copy, symbol, self.coder.seat.own_term, Order::SEND);
        }
    }

    /// Verifies the peer's symbol, if that has come in time. On a coded tree it writes the parity in the frame that
    /// `protection` gives. `sent` is this end's own frame of the round.
    #[inline(always)]
    pub fn receive<'b>(
        &mut self,
        round: Round,
        sent: Frame<W>,
        primary: Option<Arrived<W>>,
        protection: impl FnOnce() -> Blank<'b, W>,
    ) -> Received {
        self.received = round + 1;
        let primary = self.if_in_time(primary);
        if !self.protects_in(Step::Receive) {
            return Received { primary_damaged: self.is_damaged(round, primary), began_muting: false };
        }

        let (order, began_muting) = self.take_order();
        let has_peer = self.encode(round, sent, primary, order, protection());
        let primary_damaged =
            if order.muted { self.is_damaged(round, primary) } else { primary.is_some() && !has_peer };
        Received { primary_damaged, began_muting }
    }

    /// Writes the `parity` that `order` calls for, verifying `primary` on the way. Returns whether that is in the sum.
    #[inline(always)]
    pub(super) fn encode(
        &self,
        round: Round,
        sent: Frame<W>,
        primary: Option<Frame<W>>,
        order: Order,
        parity: Blank<W>,
    ) -> bool {
        let seat = &self.coder.seat;
        let (symbol, terms) = if order.muted {
            parity.payload.fill(0);
            (Symbol::default(), Marks::NONE)
        } else if let Some(sum) = primary.and_then(|frame| self.coder.add(round, sent, frame, parity.payload)) {
            (sum, seat.own_term ^ seat.peer_term)
        } else {
            (self.coder.copy(sent, parity.payload), seat.own_term)
        };
        self.seal_parity(round, parity, symbol, terms, order);
        terms.has(seat.peer_term)
    }

    /// Under immediate delivery, the client's next symbol, if it has been verified and no missing one holds it back.
    /// `primary` finds the frame of a round.
    #[inline(always)]
    pub fn deliver_early<'a>(
        &mut self,
        primary: impl FnOnce(Round) -> Option<Arrived<'a, W>>,
    ) -> Option<(Round, Handover<'a>)> {
        let round = self.delivered;
        if self.delivery == DeliveryMode::Hitless || round >= self.received {
            return None;
        }
        let frame = self.if_in_time(primary(round))?;
        self.delivered = round + 1;
        Some((round, Handover::of(Some(frame))))
    }

    /// Checks the parity against the primary, or recovers from it the symbol that did not come. A symbol is decoded in
    /// `scratch` when this end's own must be taken out of the sum.
    #[inline(always)]
    pub fn settle<'a>(
        &mut self,
        round: Round,
        sent: Frame<W>,
        primary: Option<Arrived<'a, W>>,
        parity: Option<Frame<'a, W>>,
        scratch: &'a mut [u8],
    ) -> Settled<'a> {
        // A frame that came too late to be coded is still in time for the client, but nothing has verified it yet.
        let is_sound = |it: &Arrived<W>| it.age <= self.receives.age || self.coder.is_peers(round, it.frame);
        let verified = primary.filter(is_sound).map(|it| it.frame);

        let mut settled = match self.coding {
            Coding::Unprotected => Settled::from_primary(verified, None),
            Coding::Copies | Coding::Parity(_) => self.decode(round, sent, verified, parity, scratch),
            Coding::Rooted | Coding::Diversity => self.decode_total(round, sent, verified, parity, scratch),
        };
        settled.primary_damaged |= primary.is_some() && verified.is_none();
        if round < self.delivered {
            settled.handover = Handover::AlreadyDelivered;
        } else {
            self.delivered = round + 1;
        }
        settled
    }

    #[inline(always)]
    fn decode<'a>(
        &mut self,
        round: Round,
        sent: Frame<W>,
        mut primary: Option<Frame<'a, W>>,
        parity: Option<Frame<'a, W>>,
        scratch: &'a mut [u8],
    ) -> Settled<'a> {
        let mut primary_damaged = false;
        if let Some(parity) = parity.filter(|parity| self.coder.can_decode(parity.marks())) {
            if primary.is_some_and(|primary| self.coder.agrees(parity, sent, primary)) {
                self.hear_peer(round, parity.marks());
                return Settled::from_primary(primary, Some(Protection::Sound));
            }
            // The two disagree. The primary was intact when it came, but it has since lain in a buffer.
            primary_damaged = self.is_damaged(round, primary);
            if primary_damaged {
                primary = None;
            }
            if primary.is_none()
                && let Some(recovered) = self.coder.recover(round, parity, sent, scratch)
            {
                self.hear_peer(round, parity.marks());
                let handover = Handover::Symbol(recovered);
                return Settled {
                    handover,
                    protection: Some(Protection::Sound),
                    primary_damaged,
                    parity_damaged: false,
                };
            }
        }

        // The parity is of no use this round, but if it is intact its marks still say why.
        let intact = parity.filter(|&parity| self.coder.is_intact(parity));
        let marks = intact.map_or(Marks::NONE, Frame::marks);
        self.hear_peer(round, marks);
        let poisoned = marks.has(self.coder.seat.poison) && marks.has(self.coder.seat.here);
        let protection = if poisoned { Protection::Poisoned } else { Protection::Broken };
        let parity_damaged = parity.is_some() && intact.is_none();
        Settled { primary_damaged, parity_damaged, ..Settled::from_primary(primary, Some(protection)) }
    }

    pub fn muted_rounds(&self) -> u64 {
        self.muted_rounds
    }

    #[inline(always)]
    fn if_in_time<'a>(&self, primary: Option<Arrived<'a, W>>) -> Option<Frame<'a, W>> {
        primary.filter(|it| it.age <= self.receives.age).map(|it| it.frame)
    }

    #[inline(always)]
    fn is_damaged(&self, round: Round, primary: Option<Frame<W>>) -> bool {
        primary.is_some_and(|frame| !self.coder.is_peers(round, frame))
    }

    /// The order of the next round, and whether that begins a spell of muting.
    #[inline(always)]
    pub(super) fn take_order(&mut self) -> (Order, bool) {
        let order = self.mute.as_mut().map_or(Order::SEND, Mute::next_order);
        let began = order.muted && !self.was_muted;
        self.was_muted = order.muted;
        self.muted_rounds += u64::from(order.muted);
        (order, began)
    }

    /// Muted or not, every parity frame says "I am here", and whether this end hears its peer.
    #[inline(always)]
    fn seal_parity(&self, round: Round, mut parity: Blank<W>, symbol: Symbol, terms: Marks<W>, order: Order) {
        let line = self.protection_line.expect("only a protected end sends parity");
        let status = self.coder.seat.here ^ self.coder.seat.hears.when(order.hears);
        parity.header.seal(Address { line, round }, symbol, terms ^ status);
    }

    /// Tells the muting what the peer said in the `marks` of `round`.
    #[inline(always)]
    fn hear_peer(&mut self, round: Round, marks: Marks<W>) {
        if let Some(mute) = &mut self.mute {
            let seat = &self.coder.seat;
            mute.observe(round, marks.has(seat.here).then(|| marks.has(seat.hears)));
        }
    }
}

impl<'a> Settled<'a> {
    /// The client gets the verified `primary`, or else nothing.
    #[inline(always)]
    fn from_primary<const W: usize>(primary: Option<Frame<'a, W>>, protection: Option<Protection>) -> Self {
        Self { handover: Handover::of(primary), protection, primary_damaged: false, parity_damaged: false }
    }
}

impl<'a> Handover<'a> {
    #[inline(always)]
    fn of<const W: usize>(verified: Option<Frame<'a, W>>) -> Self {
        verified.and_then(Delivery::of).map_or(Self::Lost, Self::Symbol)
    }

    pub fn symbol(self) -> Option<Delivery<'a>> {
        match self {
            Self::Symbol(delivery) => Some(delivery),
            Self::Lost | Self::AlreadyDelivered => None,
        }
    }
}
