//! An end: sends its client's symbols, encodes parity, and decodes its peer's symbols when the primary fails.

use oxcard_kernels::Kernel;

use super::mute::{Mute, Order};
use crate::base::units::Round;
use crate::frame::{Address, Blank, FlowKey, Frame, LineNumber, Marks, Seat, Symbol};
use crate::plan::{PortIndex, Timing, Tree};

pub struct End<const W: usize> {
    kernel: &'static dyn Kernel,
    seat: Seat<W>,
    own: FlowKey,
    peer: FlowKey,
    primary_line: LineNumber,
    protection_line: Option<LineNumber>,
    mute: Option<Mute>,
    muted_rounds: u64,
}

/// The peer's symbol, checked and ready for the client.
#[derive(Clone, Copy, Debug)]
pub struct Delivery<'a> {
    pub payload: &'a [u8],
    pub crc: u32,
    /// It was decoded from the parity.
    pub recovered: bool,
}

impl<'a> Delivery<'a> {
    /// The delivery of a frame from the primary that has passed [`End::verify`] or [`End::encode`].
    #[inline(always)]
    pub fn of<const W: usize>(primary: Frame<'a, W>) -> Option<Self> {
        Self::new(primary.payload(), primary.symbol(), false)
    }

    #[inline(always)]
    fn new(payload: &'a [u8], symbol: Symbol, recovered: bool) -> Option<Self> {
        Some(Self { payload: payload.get(..symbol.length())?, crc: symbol.crc(), recovered })
    }
}

/// What one round's parity showed of the protection path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// It gave, or would have given, the peer's symbol.
    Sound,
    /// The peer is heard, but another connection's symbols remain in the sum.
    Poisoned,
    /// The peer's parity is missing, muted or wrong.
    Broken,
}

impl<const W: usize> End<W> {
    /// The end at `port` of `tree`, for a run of no more than `rounds`.
    pub fn new(tree: &Tree, port: PortIndex, timing: &Timing, rounds: u64, kernel: &'static dyn Kernel) -> Self {
        let config = tree.end(port).expect("the port is an end");
        Self {
            kernel,
            seat: Seat::new(port.0 as usize),
            own: FlowKey::new(config.sends.number()),
            peer: FlowKey::new(config.sends.reversed().number()),
            primary_line: LineNumber(tree.lines[config.primary.output].number),
            protection_line: config.protection.map(|lines| LineNumber(tree.lines[lines.output].number)),
            mute: timing.muting(tree).map(|muting| Mute::new(muting.hold_off, muting.wait, timing.lag(config), rounds)),
            muted_rounds: 0,
        }
    }

    /// Makes `frame` the native symbol of `round`. The client has filled its payload, which has this `crc`.
    #[inline(always)]
    pub fn send(&self, round: Round, mut frame: Blank<W>, length: u32, crc: u32) {
        let address = Address { line: self.primary_line, round };
        frame.header.seal(address, Symbol::native(self.own, round, length, crc), self.seat.own_term);
    }

    /// Drops `primary` unless it is the peer's symbol for `round`, intact.
    #[inline(always)]
    pub fn verify(&self, round: Round, primary: &mut Option<Frame<W>>) {
        *primary = primary.filter(|frame| frame.symbol().is_native(self.peer, round) && frame.is_intact(self.kernel));
    }

    /// How many more rounds can be encoded before another must be decoded.
    pub fn may_encode(&self) -> u64 {
        self.mute.as_ref().map_or(u64::MAX, Mute::orders_left)
    }

    /// Writes `parity` = `sent` ⊕ `primary`, verifying `primary` on the way. Rounds must come in order.
    #[inline(always)]
    pub fn encode(&mut self, round: Round, sent: Frame<W>, primary: &mut Option<Frame<W>>, mut parity: Blank<W>) {
        let order = self.mute.as_mut().map_or(Order::SEND, Mute::next_order);
        let (symbol, terms) = if order.muted {
            self.muted_rounds += 1;
            self.verify(round, primary);
            parity.payload.fill(0);
            (Symbol::default(), Marks::NONE)
        } else if let Some(sum) = primary.and_then(|frame| self.add(round, sent, frame, parity.payload)) {
            (sum, self.seat.own_term ^ self.seat.peer_term)
        } else {
            *primary = None;
            self.kernel.xor(parity.payload, &[sent.payload()]);
            (sent.symbol(), self.seat.own_term)
        };
        let line = self.protection_line.expect("only a protected end encodes");
        parity.header.seal(Address { line, round }, symbol, terms ^ self.seat.here ^ self.seat.hears.when(order.hears));
    }

    /// Writes `sum` = `sent` ⊕ `primary`, and returns its symbol if `primary` is sound.
    ///
    /// The sum's CRC is the sum of the CRCs only if the primary is intact, so one pass both codes and checks.
    #[inline(always)]
    fn add(&self, round: Round, sent: Frame<W>, primary: Frame<W>, sum: &mut [u8]) -> Option<Symbol> {
        let crc = self.kernel.xor_crc(sum, &[sent.payload(), primary.payload()]);
        let symbol = sent.symbol() ^ primary.symbol();
        (symbol.crc() == crc && primary.symbol().is_native(self.peer, round)).then_some(symbol)
    }

    /// Settles `round`: checks the parity against a verified `primary`, or recovers the symbol that did not come.
    /// Rounds must come in order. A symbol is decoded in `scratch` when this end's own must be taken out of the sum.
    #[inline(always)]
    pub fn decode<'a>(
        &mut self,
        round: Round,
        sent: Frame<W>,
        primary: &mut Option<Frame<'a, W>>,
        parity: &mut Option<Frame<'a, W>>,
        scratch: &'a mut [u8],
    ) -> (Option<Delivery<'a>>, Protection) {
        let marks = parity.map_or(Marks::NONE, Frame::marks);
        // With nothing foreign left, the parity is the peer's symbol, with this end's own added or not.
        let usable = parity.filter(|_| marks.has(self.seat.peer_term) && !marks.has(self.seat.poison));
        let own = marks.has(self.seat.own_term).then_some(sent);

        if let Some(usable) = usable {
            if let Some(primary) = primary.filter(|&primary| self.agrees(usable, primary, own)) {
                self.observe(round, marks);
                return (Delivery::of(primary), Protection::Sound);
            }
            // It was intact when it came, but it has since lain in a buffer.
            self.verify(round, primary);
            if let Some(symbol) = primary.is_none().then(|| self.recover(round, usable, own, scratch)).flatten() {
                self.observe(round, marks);
                return (
                    Delivery::new(if own.is_some() { scratch } else { usable.payload() }, symbol, true),
                    Protection::Sound,
                );
            }
        }
        *parity = parity.filter(|frame| frame.is_intact(self.kernel));
        let marks = marks.when(parity.is_some());
        self.observe(round, marks);
        let poisoned = marks.has(self.seat.poison) && marks.has(self.seat.here);
        (primary.and_then(Delivery::of), if poisoned { Protection::Poisoned } else { Protection::Broken })
    }

    /// Whether `parity` = `primary` ⊕ `own`, byte for byte.
    #[inline(always)]
    fn agrees(&self, parity: Frame<W>, primary: Frame<W>, own: Option<Frame<W>>) -> bool {
        let (difference, [parity, primary]) =
            (parity.symbol() ^ primary.symbol(), [parity, primary].map(Frame::payload));
        match own {
            Some(own) => self.kernel.cancels(&[parity, primary, own.payload()]) && difference == own.symbol(),
            None => self.kernel.cancels(&[parity, primary]) && difference == Symbol::default(),
        }
    }

    /// The symbol `parity` ⊕ `own`, if it proves to be the peer's. With an `own`, its payload is left in the scratch.
    fn recover(&self, round: Round, parity: Frame<W>, own: Option<Frame<W>>, scratch: &mut [u8]) -> Option<Symbol> {
        let (symbol, crc) = match own {
            Some(own) => {
                (parity.symbol() ^ own.symbol(), self.kernel.xor_crc(scratch, &[parity.payload(), own.payload()]))
            }
            None => (parity.symbol(), self.kernel.crc(parity.payload())),
        };
        (symbol.crc() == crc && symbol.is_native(self.peer, round)).then_some(symbol)
    }

    #[inline(always)]
    fn observe(&mut self, round: Round, marks: Marks<W>) {
        if let Some(mute) = &mut self.mute {
            mute.observe(round, marks.has(self.seat.here).then(|| marks.has(self.seat.hears)));
        }
    }

    pub fn muted_rounds(&self) -> u64 {
        self.muted_rounds
    }
}
