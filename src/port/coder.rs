//! An end's algebra: the paper's equations for one round, with no memory of any other.
//!
//! ```text
//! parity sent  = own symbol ⊕ peer's symbol      (zero for one that did not come)
//! peer's symbol = parity received ⊕ own symbol    (if the marks say that the own symbol is in it)
//! ```

use arrayvec::ArrayVec;
use oxcard_kernels::Kernel;

use crate::base::units::Round;
use crate::frame::{Address, Blank, FlowKey, Frame, LineNumber, Marks, Seat, Symbol};
use crate::plan::{Coding, EndConfig, PortIndex, Role};

/// What a client says of the payload that it has just written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Filled {
    /// How many of its bytes are the client's. Zeros fill the rest.
    pub length: u32,
    /// The CRC of the whole payload.
    pub crc: u32,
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
    /// The delivery of a frame from the primary that has been verified.
    #[inline(always)]
    pub(super) fn of<const W: usize>(primary: Frame<'a, W>) -> Option<Self> {
        Self::new(primary.payload(), primary.symbol(), false)
    }

    /// `None` if the symbol claims more bytes than its payload has.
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

pub struct Coder<const W: usize> {
    pub kernel: &'static dyn Kernel,
    pub seat: Seat<W>,
    own: FlowKey,
    peer: FlowKey,
}

impl<const W: usize> Coder<W> {
    pub fn new(port: PortIndex, config: &EndConfig, coding: Coding, kernel: &'static dyn Kernel) -> Self {
        let mut seat = match coding {
            Coding::Rooted | Coding::Diversity => Seat::for_totals(port.0 as usize),
            Coding::Unprotected | Coding::Copies | Coding::Parity(_) => Seat::new(port.0 as usize),
        };
        if config.role == Role::Destination {
            // It sends nothing, so its own symbol is all zeros and is never marked.
            seat.own_term = Marks::NONE;
        }
        Self {
            kernel,
            seat,
            own: FlowKey::new(config.sends.number()),
            peer: FlowKey::new(config.sends.reversed().number()),
        }
    }

    /// Makes `frame`, whose payload the client has filled, this end's native symbol.
    #[inline(always)]
    pub fn seal_native(&self, line: LineNumber, round: Round, mut frame: Blank<W>, filled: Filled) {
        let symbol = Symbol::native(self.own, round, filled.length, filled.crc);
        frame.header.seal(Address { line, round }, symbol, self.seat.own_term);
    }

    #[inline(always)]
    pub fn is_intact(&self, frame: Frame<W>) -> bool {
        frame.is_intact(self.kernel)
    }

    /// Whether `frame` is the peer's symbol for `round`, intact.
    #[inline(always)]
    pub fn is_peers(&self, round: Round, frame: Frame<W>) -> bool {
        self.names_peer(round, frame) && self.is_intact(frame)
    }

    /// Whether the header of `frame` is that of the peer's symbol for `round`.
    #[inline(always)]
    pub fn names_peer(&self, round: Round, frame: Frame<W>) -> bool {
        frame.symbol().is_native(self.peer, round)
    }

    /// Writes `sum` = `sent` ⊕ `primary`, and returns the sum's symbol if `primary` is the peer's, intact.
    ///
    /// The sum's CRC equals the sum of the two CRCs only if the primary is intact, so one pass both codes and checks.
    #[inline(always)]
    pub fn add(&self, round: Round, sent: Frame<W>, primary: Frame<W>, sum: &mut [u8]) -> Option<Symbol> {
        let crc = self.kernel.xor_crc(sum, &[sent.payload(), primary.payload()]);
        let symbol = sent.symbol() ^ primary.symbol();
        (symbol.crc() == crc && self.names_peer(round, primary)).then_some(symbol)
    }

    /// Writes the `sum` of two frames that are known to be intact.
    pub fn sum(&self, one: Frame<W>, other: Frame<W>, sum: &mut [u8]) -> Symbol {
        self.kernel.xor(sum, &[one.payload(), other.payload()]);
        one.symbol() ^ other.symbol()
    }

    /// Writes a `sum` of just one term.
    #[inline(always)]
    pub fn copy(&self, term: Frame<W>, sum: &mut [u8]) -> Symbol {
        self.kernel.xor(sum, &[term.payload()]);
        term.symbol()
    }

    /// Whether a parity with these `marks` holds the peer's symbol, and no other connection's.
    #[inline(always)]
    pub fn can_decode(&self, marks: Marks<W>) -> bool {
        marks.has(self.seat.peer_term) && !marks.has(self.seat.poison)
    }

    /// Whether a `parity` that can be decoded would give `primary`, byte for byte.
    #[inline(always)]
    pub fn agrees(&self, parity: Frame<W>, sent: Frame<W>, primary: Frame<W>) -> bool {
        let difference = parity.symbol() ^ primary.symbol();
        if parity.marks().has(self.seat.own_term) {
            self.kernel.cancels(&[parity.payload(), primary.payload(), sent.payload()]) && difference == sent.symbol()
        } else {
            self.kernel.cancels(&[parity.payload(), primary.payload()]) && difference == Symbol::default()
        }
    }

    /// Whether a `total` is just the terms that its marks list, byte for byte, and those are this connection's.
    pub fn accounts_for(&self, total: Frame<W>, sent: Frame<W>, primary: Frame<W>) -> bool {
        let mut payloads = ArrayVec::<_, 3>::new();
        payloads.push(total.payload());
        let mut symbol = total.symbol();
        for (term, frame) in [(self.seat.own_term, sent), (self.seat.peer_term, primary)] {
            if total.marks().has(term) {
                payloads.push(frame.payload());
                symbol = symbol ^ frame.symbol();
            }
        }
        !total.marks().has(self.seat.poison) && symbol == Symbol::default() && self.kernel.cancels(&payloads)
    }

    /// Takes this end's own symbol out of a `parity` that can be decoded, using `scratch` for the result. Returns what
    /// is left, if that proves to be the peer's symbol.
    pub fn recover<'a>(
        &self,
        round: Round,
        parity: Frame<'a, W>,
        sent: Frame<W>,
        scratch: &'a mut [u8],
    ) -> Option<Delivery<'a>> {
        let (payload, symbol, crc) = if parity.marks().has(self.seat.own_term) {
            let crc = self.kernel.xor_crc(scratch, &[parity.payload(), sent.payload()]);
            (&*scratch, parity.symbol() ^ sent.symbol(), crc)
        } else {
            (parity.payload(), parity.symbol(), self.kernel.crc(parity.payload()))
        };
        if symbol.crc() != crc || !symbol.is_native(self.peer, round) {
            return None;
        }
        Delivery::new(payload, symbol, true)
    }
}
