//! One input of a port that acts on arrival: the frames still in its fibre, the sum of what has come for each round,
//! and whether it has gone dark.

use std::collections::VecDeque;

use oxcard_kernels::Kernel;

use super::buffers::{BufferId, Buffers};
use super::{ByRound, Refusal, Rounds, SPARE_BUFFERS, Settings, most_parts};
use crate::base::units::{Period, Round, Time};
use crate::frame::{Frame, Part, header_len};
use crate::plan::{LineConfig, Tree};
use crate::port::InputCounts;

/// A round's frame, or a correction to it, known to be intact.
#[derive(Clone, Copy)]
pub struct Term {
    pub round: Round,
    pub part: Part,
    pub buffer: BufferId,
    lands: Time,
}

/// Whether an input is to be waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Signal {
    /// It goes dark at this time, unless it speaks first.
    LitUntil(Time),
    /// The same, after one more chance. The port had been held up itself, so the silence may have been its own.
    OverdueUntil(Time),
    Dark,
}

pub struct Input<const W: usize> {
    kernel: &'static dyn Kernel,
    period: Period,
    detect: Time,
    /// The time that light takes along the line.
    delay: Time,
    /// The last deadline, as an age in the round.
    due: Time,
    frame_len: usize,
    most_parts: usize,
    window: u64,
    /// It has room for each open round's frame and one correction, and for the spare ones.
    in_fibre: VecDeque<Term>,
    corrections_in_fibre: usize,
    sums: ByRound<Option<BufferId>>,
    /// For each 64 parts, which of them each round has had.
    parts_seen: Vec<ByRound<u64>>,
    /// The first round whose deadline has not passed.
    open_from: Round,
    /// The first round that the port still needs.
    needed_from: Round,
    /// The round after the latest that it has brought.
    brought: Round,
    signal: Signal,
    counts: InputCounts,
}

impl<const W: usize> Input<W> {
    pub fn new(tree: &Tree, line: &LineConfig, settings: &Settings) -> Self {
        let first = settings.ends.first_round;
        let window = settings.window(tree, line.to);
        let most_parts = if line.is_primary { 1 } else { most_parts(tree) };
        let first_expected = settings.period().start_of(first) + line.earliest + line.delay;
        Self {
            kernel: settings.kernel(),
            period: settings.period(),
            detect: settings.detect,
            delay: line.delay,
            due: settings.closes(line),
            frame_len: settings.frame_len(tree),
            most_parts,
            window: window as u64,
            in_fibre: VecDeque::with_capacity(2 * window + SPARE_BUFFERS),
            corrections_in_fibre: 0,
            sums: ByRound::new(window, None),
            parts_seen: (0..most_parts.div_ceil(64)).map(|_| ByRound::new(window, 0)).collect(),
            open_from: first,
            needed_from: first,
            brought: first,
            signal: Signal::LitUntil(first_expected + settings.detect),
            counts: InputCounts::default(),
        }
    }

    /// Takes in `bytes`, which `entered` the fibre at that time and may lack the zeros at the end of their payload. Returns
    /// when they will reach the port, or [`Time::NEVER`] if they will not.
    pub fn offer(
        &mut self,
        part: Part,
        bytes: &[u8],
        entered: Time,
        rounds: Rounds,
        buffers: &mut Buffers,
    ) -> Result<Time, Refusal> {
        let fits = bytes.len() <= self.frame_len && usize::from(part.0) < self.most_parts;
        let frame = Frame::<W>::parse(bytes).filter(|_| fits).ok_or(Refusal::Malformed)?;
        let round = frame.address().round;
        if round < self.open_from {
            self.counts.late += 1;
            return Err(Refusal::Stale);
        }
        if round >= rounds.end && round.since(rounds.end) < self.window {
            // The neighbour is only running on for longer than this port.
            return Ok(Time::NEVER);
        }
        if round >= rounds.claimed || round.since(self.open_from.min(self.needed_from)) >= self.window {
            self.counts.strays += 1;
            return Err(Refusal::Early);
        }
        let word = usize::from(part.0 / 64);
        let bit = 1 << (part.0 % 64);
        if self.parts_seen[word][round] & bit != 0 {
            self.counts.duplicates += 1;
            return Err(Refusal::Duplicate);
        }

        let buffer = buffers.take().ok_or(Refusal::NoRoom)?;
        if !self.store(frame, bytes, buffers.bytes_mut(buffer)) {
            buffers.give_back(buffer);
            self.counts.damaged += 1;
            return Ok(Time::NEVER);
        }
        self.parts_seen[word][round] |= bit;
        if part != Part::FRAME {
            self.make_room(round, buffer, buffers);
            self.corrections_in_fibre += 1;
        }
        // The deadline has the fibre's delay in it, so what is here by then is in time.
        let deadline = self.period.start_of(round) + self.due;
        let lands = (entered + self.delay).min(deadline);
        let place = self.in_fibre.iter().rposition(|ahead| ahead.lands <= lands).map_or(0, |ahead| ahead + 1);
        self.in_fibre.insert(place, Term { round, part, buffer, lands });
        Ok(lands)
    }

    /// After a stall, a large tree sends dozens of corrections to each round at once. When they crowd the fibre, the
    /// new one in `buffer` takes along an earlier one of its `round`, so that the two need only one place.
    fn make_room(&mut self, round: Round, buffer: BufferId, buffers: &mut Buffers) {
        if self.corrections_in_fibre < SPARE_BUFFERS {
            return;
        }
        let place = self.in_fibre.iter().rposition(|term| term.round == round && term.part != Part::FRAME);
        if let Some(earlier) = place.and_then(|place| self.in_fibre.remove(place)) {
            buffers.add::<W>(buffer, earlier.buffer, self.kernel);
            buffers.give_back(earlier.buffer);
            self.corrections_in_fibre -= 1;
        }
    }

    /// Copies a frame into `buffer`, puts its zeros back, and returns whether its payload is intact.
    fn store(&self, frame: Frame<W>, bytes: &[u8], buffer: &mut [u8]) -> bool {
        let crc = if bytes.len() == buffer.len() {
            let (header, payload) = buffer.split_at_mut(header_len(W));
            header.copy_from_slice(&bytes[..header_len(W)]);
            self.kernel.xor_crc(payload, &[frame.payload()])
        } else {
            let (sent, zeros) = buffer.split_at_mut(bytes.len());
            sent.copy_from_slice(bytes);
            zeros.fill(0);
            self.kernel.crc(&buffer[header_len(W)..])
        };
        crc == frame.symbol().crc()
    }

    /// The next term that has reached the port by `now`. The port must then [`keep`](Self::keep) it.
    pub fn land(&mut self, now: Time) -> Option<Term> {
        self.in_fibre.front().filter(|term| term.lands <= now)?;
        let term = self.in_fibre.pop_front()?;
        if term.part == Part::FRAME {
            self.counts.reordered += u64::from(term.round + 1 < self.brought);
            self.brought = self.brought.max(term.round + 1);
            self.signal = Signal::LitUntil(now + self.period.length() + self.detect);
        } else {
            self.corrections_in_fibre -= 1;
        }
        Some(term)
    }

    /// Adds `term` to the sum of its round, if `wanted` says that the port has yet to use that.
    pub fn keep(&mut self, term: Term, wanted: bool, buffers: &mut Buffers) {
        let buffer = term.buffer;
        if wanted && term.round >= self.needed_from {
            match self.sums[term.round] {
                Some(sum) => buffers.add::<W>(sum, buffer, self.kernel),
                None => {
                    self.sums[term.round] = Some(buffer);
                    return;
                }
            }
        }
        buffers.give_back(buffer);
    }

    pub fn count_damaged(&mut self) {
        self.counts.damaged += 1;
    }

    /// The XOR of all that has been kept of `round`.
    pub fn sum<'a>(&self, round: Round, buffers: &'a Buffers) -> Option<Frame<'a, W>> {
        self.sums[round].map(|id| buffers.frame(id)).filter(|sum| sum.address().round == round)
    }

    /// Looks at the clock, once all that has come has landed: closes the rounds that are past their deadline, and
    /// notices silence.
    pub fn watch(&mut self, now: Time, rounds: Rounds) {
        let overdue = self.period.first_not_due(now, self.due).min(rounds.claimed);
        while self.open_from < overdue {
            self.counts.missing += u64::from(self.parts_seen[0][self.open_from] & 1 == 0);
            for seen in &mut self.parts_seen {
                seen[self.open_from] = 0;
            }
            self.open_from = self.open_from + 1;
        }
        self.signal = match self.signal {
            Signal::LitUntil(limit) if now > limit + self.detect => Signal::OverdueUntil(now + self.detect),
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) if now >= limit => Signal::Dark,
            signal => signal,
        };
    }

    /// Frees the sums of the rounds before `round`, which the port has finished with.
    pub fn free_before(&mut self, round: Round, buffers: &mut Buffers) {
        while self.needed_from < round {
            if let Some(id) = self.sums[self.needed_from].take() {
                buffers.give_back(id);
            }
            self.needed_from = self.needed_from + 1;
        }
    }

    /// The first round that the port must wait for, or `None` while the input is dark.
    pub fn awaited(&self) -> Option<Round> {
        (self.signal != Signal::Dark).then_some(self.brought.max(self.open_from))
    }

    /// The first round whose deadline has not passed.
    pub fn open_from(&self) -> Round {
        self.open_from
    }

    /// When something next happens here that no new frame causes.
    pub fn next_event(&self) -> Time {
        let goes_dark = match self.signal {
            Signal::LitUntil(limit) | Signal::OverdueUntil(limit) => limit,
            Signal::Dark => Time::NEVER,
        };
        self.next_landing().min(goes_dark)
    }

    pub fn next_landing(&self) -> Time {
        self.in_fibre.front().map_or(Time::NEVER, |term| term.lands)
    }

    pub fn counts(&self) -> InputCounts {
        self.counts
    }
}
