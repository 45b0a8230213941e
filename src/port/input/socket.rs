//! The frames of an input that a socket feeds: the sum of the parts that have come for each round, and the timers that
//! say when to stop waiting for more.

use oxcard_kernels::Kernel;

use crate::base::arena::Arena;
use crate::base::units::{Period, Round, Time};
use crate::frame::{Address, Blank, BlankBurst, Burst, Frame, LineNumber, Part, Slots};
use crate::plan::{LineConfig, Tree};
use crate::port::by_round::ByRound;
use crate::port::settings::most_parts;
use crate::port::{Now, Settings, SocketTimers};

/// Whether an input is to be waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Signal {
    /// It goes dark at this time, unless it speaks first.
    LitUntil(Time),
    /// The same, after one more chance. The port had been held up itself, so the silence may have been its own.
    OverdueUntil(Time),
    Dark,
}

pub struct SocketInput {
    line: LineNumber,
    /// A slot for each open round.
    sums: Slots,
    pub most_parts: usize,
    /// For each 64 parts, which of them each round has had.
    parts_seen: Vec<ByRound<u64>>,
    period: Period,
    detect: Time,
    /// The last deadline, as an age.
    closes: Time,
    /// The first round whose deadline has not passed.
    pub open_from: Round,
    /// The round after the latest that it has brought.
    brought: Round,
    signal: Signal,
}

impl SocketInput {
    pub fn new(tree: &Tree, line: &LineConfig, settings: &Settings, timers: SocketTimers, arena: &mut Arena) -> Self {
        let first = settings.first_round;
        let window = settings.window(tree, line.to);
        let most_parts = if line.is_primary { 1 } else { most_parts(tree) };
        let first_expected = settings.period().start_of(first) + line.earliest + line.delay;
        Self {
            line: LineNumber(line.number),
            sums: Slots::new(arena, settings.layout(tree), window),
            most_parts,
            parts_seen: (0..most_parts.div_ceil(64)).map(|_| ByRound::new(window, 0)).collect(),
            period: settings.period(),
            detect: timers.detect,
            closes: timers.closes(line),
            open_from: first,
            brought: first,
            signal: Signal::LitUntil(first_expected + timers.detect),
        }
    }

    pub fn slots(&self) -> usize {
        self.sums.len()
    }

    /// The slots of the sums of up to `most` rounds from `first`, and their number.
    #[inline(always)]
    pub fn stretch(&self, first: Round, most: usize) -> (&[u8], usize) {
        self.sums.stretch(self.sums.slot_of(first), most)
    }

    /// Room for the first parts to come of up to `most` rounds from `first`.
    pub fn blank(&mut self, first: Round, most: usize) -> BlankBurst<'_> {
        self.sums.blank(self.sums.slot_of(first), Address { line: self.line, round: first }, most)
    }

    /// XORs the frames of `burst`, which are intact, into the sums of their rounds.
    pub fn add<const W: usize>(&mut self, burst: Burst, kernel: &dyn Kernel) {
        for (index, round) in burst.start.round.until(burst.end()).enumerate() {
            let term = burst.frame::<W>(index);
            let bytes = self.sums.frame_mut(self.sums.slot_of(round));
            let before = Frame::<W>::view(bytes);
            let (symbol, marks) = (before.symbol() ^ term.symbol(), before.marks() ^ term.marks());
            let mut sum = Blank::<W>::new(bytes);
            kernel.xor_in_place(sum.payload, &[term.payload()]);
            sum.header.seal(Address { line: self.line, round }, symbol, marks);
        }
    }

    /// How many of the first rounds of `burst` have not had `part` yet.
    pub fn count_new(&self, burst: Burst, part: Part) -> usize {
        let (word, bit) = place_of(part);
        burst.start.round.until(burst.end()).take_while(|&round| self.parts_seen[word][round] & bit == 0).count()
    }

    /// Takes note that `burst` came intact, as this `part` of its rounds.
    pub fn note(&mut self, burst: Burst, part: Part, now: Time) {
        let (word, bit) = place_of(part);
        for round in burst.start.round.until(burst.end()) {
            self.parts_seen[word][round] |= bit;
        }
        if part == Part::FRAME {
            self.brought = self.brought.max(burst.end());
            self.signal = Signal::LitUntil(now + self.period.length() + self.detect);
        }
    }

    /// Looks at the clock, once all that has come has been offered: closes the rounds that are past their deadline, and
    /// notices silence.
    #[inline(never)]
    pub fn watch(&mut self, now: &Now) {
        let overdue = self.period.first_not_due(now.time, self.closes).min(now.claimed);
        for seen in &mut self.parts_seen {
            for round in self.open_from.until(overdue) {
                seen[round] = 0;
            }
        }
        self.open_from = self.open_from.max(overdue);
        self.signal = match self.signal {
            Signal::LitUntil(limit) if now.time > limit + self.detect => Signal::OverdueUntil(now.time + self.detect),
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) if now.time >= limit => Signal::Dark,
            signal => signal,
        };
    }

    /// The first round that the port must wait for, or `None` while the input is dark.
    pub fn awaited(&self) -> Option<Round> {
        (self.signal != Signal::Dark).then_some(self.brought.max(self.open_from))
    }

    pub fn goes_dark(&self) -> Time {
        match self.signal {
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) => limit,
            Signal::Dark => Time::NEVER,
        }
    }

    pub fn touch(&mut self) {
        self.sums.touch();
    }
}

/// The word of `parts_seen` that has the bit of `part`, and that bit.
fn place_of(part: Part) -> (usize, u64) {
    (usize::from(part.0 / 64), 1 << (part.0 % 64))
}
