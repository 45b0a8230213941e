//! An end: sends its client's symbols, encodes parity, and decodes its peer's symbols when the primary fails.

use oxcard_kernels::Kernel;

use super::mute::{Mute, Order};
use crate::frame::{Address, Blank, FlowNumber, Format, Frame, LineNumber, Seat, Status, Symbol};
use crate::plan::{PortIndex, Timing, Tree};
use crate::units::Round;

pub struct End {
    kernel: &'static dyn Kernel,
    seat: Seat,
    own: FlowNumber,
    peer: FlowNumber,
    primary_line: LineNumber,
    protection_line: Option<LineNumber>,
    mute: Option<Mute>,
    muted_rounds: u64,
    /// Where a symbol is decoded when this end's own must be taken out of the sum.
    scratch: Box<[u8]>,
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
    #[inline]
    pub fn of(primary: Frame<'a>) -> Option<Self> {
        Self::new(primary.payload, primary.symbol(), false)
    }

    #[inline]
    fn new(payload: &'a [u8], symbol: Symbol, recovered: bool) -> Option<Self> {
        Some(Self { payload: payload.get(..symbol.length as usize)?, crc: symbol.crc, recovered })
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

impl End {
    /// The end at `port` of `tree`, for a run of no more than `rounds`.
    pub fn new(
        tree: &Tree,
        port: PortIndex,
        format: Format,
        timing: &Timing,
        rounds: u64,
        kernel: &'static dyn Kernel,
    ) -> Self {
        let config = tree.end(port).expect("the port is an end");
        Self {
            kernel,
            seat: Seat::new(port.0 as usize),
            own: FlowNumber(config.sends.number()),
            peer: FlowNumber(config.sends.reversed().number()),
            primary_line: LineNumber(tree.lines[config.primary.output].number),
            protection_line: config.protection.map(|lines| LineNumber(tree.lines[lines.output].number)),
            mute: timing.muting(tree).map(|muting| Mute::new(muting.hold_off, muting.wait, timing.lag(config), rounds)),
            muted_rounds: 0,
            scratch: vec![0; format.payload_len()].into(),
        }
    }

    /// Makes `frame` the native symbol of `round`. The client has filled its payload, which has this `crc`.
    #[inline]
    pub fn send(&self, round: Round, mut frame: Blank, length: u32, crc: u32) {
        let marks = self.seat.write(Status { own_term: true, ..Status::default() });
        let address = Address { line: self.primary_line, round };
        frame.header.seal(address, Symbol::native(self.own, round, length, crc), marks, self.kernel);
    }

    /// Drops `primary` unless it is the peer's symbol for `round`, intact.
    #[inline]
    pub fn verify(&self, round: Round, primary: &mut Option<Frame>) {
        *primary = primary.filter(|frame| frame.symbol().is_native(self.peer, round) && frame.is_intact(self.kernel));
    }

    /// How many more rounds can be encoded before another must be decoded.
    pub fn may_encode(&self) -> u64 {
        self.mute.as_ref().map_or(u64::MAX, Mute::orders_left)
    }

    /// Writes `parity` = `sent` ⊕ `primary`, verifying `primary` on the way. Rounds must come in order.
    #[inline]
    pub fn encode(&mut self, round: Round, sent: Frame, primary: &mut Option<Frame>, mut parity: Blank) {
        let order = self.mute.as_mut().map_or(Order::SEND, Mute::next_order);
        let symbol = if order.muted {
            self.muted_rounds += 1;
            self.verify(round, primary);
            parity.payload.fill(0);
            Symbol::default()
        } else {
            // The sum's CRC is the sum of the CRCs only if the primary is intact, so one pass codes and checks.
            let mut add = |frame: &Frame| self.kernel.xor_crc(parity.payload, &[sent.payload, frame.payload]);
            *primary = primary.filter(|frame| {
                frame.symbol().is_native(self.peer, round) && add(frame) == (sent.symbol() ^ frame.symbol()).crc
            });
            if primary.is_none() {
                self.kernel.xor(parity.payload, &[sent.payload]);
            }
            sent.symbol() ^ primary.map(Frame::symbol).unwrap_or_default()
        };
        let status = Status {
            own_term: !order.muted,
            peer_term: !order.muted && primary.is_some(),
            here: true,
            hears: order.hears,
        };
        let line = self.protection_line.expect("only a protected end encodes");
        parity.header.seal(Address { line, round }, symbol, self.seat.write(status), self.kernel);
    }

    /// Settles `round`: checks the parity against a verified `primary`, or recovers the symbol that did not come.
    /// Rounds must come in order.
    #[inline]
    pub fn decode<'a>(
        &'a mut self,
        round: Round,
        sent: Frame,
        primary: &mut Option<Frame<'a>>,
        parity: &mut Option<Frame<'a>>,
    ) -> (Option<Delivery<'a>>, Protection) {
        let seat = self.seat;
        let poisoned = parity.is_some_and(|frame| seat.is_poisoned(frame.marks()));
        let usable = parity.filter(|frame| !poisoned && seat.read(frame.marks()).peer_term);
        // With nothing foreign left, the parity is the peer's symbol, with this end's own added or not.
        let own = usable.filter(|frame| seat.read(frame.marks()).own_term).map(|_| sent);

        let confirmed = usable.zip(*primary).is_some_and(|(parity, primary)| self.agrees(parity, primary, own));
        if usable.is_some() && !confirmed {
            // It was intact when it came, but it has since lain in a buffer.
            self.verify(round, primary);
        }
        let recovered = usable.filter(|_| primary.is_none()).and_then(|parity| self.recover(round, parity, own));
        let sound = confirmed || recovered.is_some();
        if !sound {
            *parity = parity.filter(|frame| frame.is_intact(self.kernel));
        }

        let peer = parity.map(|frame| seat.read(frame.marks())).unwrap_or_default();
        if let Some(mute) = &mut self.mute {
            mute.observe(round, peer);
        }
        let protection = match sound {
            true => Protection::Sound,
            false if poisoned && peer.here => Protection::Poisoned,
            false => Protection::Broken,
        };
        let delivery = match recovered.zip(usable) {
            Some((symbol, parity)) => {
                Delivery::new(if own.is_some() { &self.scratch } else { parity.payload }, symbol, true)
            }
            None => primary.and_then(Delivery::of),
        };
        (delivery, protection)
    }

    /// Whether `parity` = `primary` ⊕ `own`, byte for byte.
    #[inline]
    fn agrees(&self, parity: Frame, primary: Frame, own: Option<Frame>) -> bool {
        match own {
            Some(own) => {
                parity.symbol() == primary.symbol() ^ own.symbol()
                    && self.kernel.cancels(&[parity.payload, primary.payload, own.payload])
            }
            None => parity.symbol() == primary.symbol() && self.kernel.cancels(&[parity.payload, primary.payload]),
        }
    }

    /// The symbol `parity` ⊕ `own`, if it proves to be the peer's. With an `own`, its payload is left in the scratch.
    fn recover(&mut self, round: Round, parity: Frame, own: Option<Frame>) -> Option<Symbol> {
        let (symbol, crc) = match own {
            Some(own) => {
                (parity.symbol() ^ own.symbol(), self.kernel.xor_crc(&mut self.scratch, &[parity.payload, own.payload]))
            }
            None => (parity.symbol(), self.kernel.crc(parity.payload)),
        };
        (symbol.crc == crc && symbol.is_native(self.peer, round)).then_some(symbol)
    }

    pub fn muted_rounds(&self) -> u64 {
        self.muted_rounds
    }
}
