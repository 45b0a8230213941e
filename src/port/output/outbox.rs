//! The frames, idle runs and corrections that a port has written for a socket.

use oxcard_kernels::Kernel;

use crate::base::arena::Arena;
use crate::base::units::{Memory, Round};
use crate::frame::{Address, BlankBurst, Burst, IdleRun, LineNumber, Marks, Part, Run, Slots, pass};
use crate::plan::{LineConfig, Tree};
use crate::port::Settings;
use crate::port::by_round::ByRound;
use crate::port::store::{Content, RoundStore};

pub struct Outbox {
    line: LineNumber,
    pub(super) store: RoundStore,
    pub(super) capacity: usize,
    /// An end needs the frames of its primary until it has settled their rounds, and then lets go of them itself.
    is_native: bool,
    /// The first round that has not been written, and the first that the socket has not taken.
    pub(super) next: Round,
    taken: Round,
    pub(super) takes_corrections: bool,
    /// The corrections that wait for the socket. Those that are frames lie in `slots`, in the same order.
    corrections: Vec<(Correction, Part)>,
    slots: Slots,
    slots_used: usize,
    last_parts: ByRound<Part>,
}

enum Correction {
    Frames { first: Round, count: usize },
    Idle(IdleRun),
}

impl Outbox {
    /// It takes [`Outbox::memory`] from the `arena`.
    pub fn new(tree: &Tree, line: &LineConfig, settings: &Settings, arena: &mut Arena) -> Self {
        let (number, layout) = (LineNumber(line.number), settings.layout(tree));
        let [capacity, correction_slots] = Self::sizes(tree, line, settings);
        Self {
            line: number,
            store: RoundStore::new(number, layout, Settings::idle_code(tree), capacity, arena),
            capacity,
            is_native: tree.is_native(line),
            next: settings.first_round,
            taken: settings.first_round,
            takes_corrections: false,
            corrections: Vec::with_capacity(correction_slots),
            slots: Slots::new(arena, layout, correction_slots),
            slots_used: 0,
            last_parts: ByRound::new(Part::FRAME),
        }
    }

    pub fn memory(tree: &Tree, line: &LineConfig, settings: &Settings) -> Memory {
        let [capacity, correction_slots] = Self::sizes(tree, line, settings);
        settings.layout(tree).memory(RoundStore::slots_for(capacity).saturating_add(correction_slots) as u64)
    }

    /// How many frames it holds, and how many corrections.
    fn sizes(tree: &Tree, line: &LineConfig, settings: &Settings) -> [usize; 2] {
        let slots = settings.outbox_slots();
        if tree.is_native(line) { [settings.window(tree, line.from), 0] } else { [4 * slots, slots] }
    }

    pub fn set_takes_corrections(&mut self, takes_corrections: bool) {
        self.takes_corrections = takes_corrections && !self.is_native;
    }

    pub(super) fn is_full(&self) -> bool {
        !self.is_native && (!self.store.has_free_page() || self.room_for_corrections() == 0)
    }

    /// The first round that a primary cannot keep yet. Any other line has room for all, until it is full.
    pub(super) fn room(&self) -> Round {
        if self.is_native { self.store.needed_from() + self.capacity as u64 } else { Round(u64::MAX) }
    }

    #[inline(never)]
    pub(super) fn blank(&mut self, most: usize) -> BlankBurst<'_> {
        self.store.blank(self.next, most)
    }

    #[inline(never)]
    pub(super) fn publish(&mut self, frames: usize) {
        self.append(Content::Frames, frames);
    }

    /// Sends the next so many `rounds` as an idle run with these `marks`.
    pub(in crate::port) fn publish_idle<const W: usize>(&mut self, marks: Marks<W>, rounds: usize) {
        self.append(Content::Idle(marks.resized()), rounds);
    }

    fn append(&mut self, content: Content, rounds: usize) {
        let first = self.next;
        self.next = first.after(rounds);
        self.store.set(first..self.next, content);
    }

    #[inline(never)]
    pub(super) fn sent(&self, first: Round, most: usize) -> Burst<'_> {
        self.store.frames(first, most).expect("it has sent the round")
    }

    /// How many of the first rounds of `run` one correction can cover now.
    pub(in crate::port) fn correctable(&self, run: Run) -> usize {
        let run = run.before(self.next).before(self.last_parts.get(run.start().round).1);
        match run {
            Run::Frames(_) => run.count().min(self.room_for_corrections()),
            Run::Idle(_) => run.count(),
        }
    }

    fn room_for_corrections(&self) -> usize {
        self.slots.len() - self.slots_used
    }

    /// Sends `run` after its rounds, all of which are [correctable](Self::correctable).
    pub(in crate::port) fn correct<const W: usize>(&mut self, kernel: &dyn Kernel, run: Run) {
        let (first, rounds) = (run.start().round, run.count());
        let corrected = match run {
            Run::Frames(burst) => self.correct_by_sum(kernel, &[burst], Marks::<W>::NONE),
            Run::Idle(idle) => self.correct_marks(idle.marks, first, rounds),
        };
        debug_assert_eq!(corrected, rounds);
    }

    /// Corrects some of the rounds of `terms` by their sum and `status`, and returns how many. Adding a term and taking
    /// it out again are the same XOR, so these are whatever is to change.
    pub(in crate::port) fn correct_by_sum<const W: usize>(
        &mut self,
        kernel: &dyn Kernel,
        terms: &[Burst],
        status: Marks<W>,
    ) -> usize {
        let first = terms[0].start.round;
        let most = self.correctable(Run::Frames(terms[0]));
        let mut blank = self.slots.blank(self.slots_used, Address { line: self.line, round: first }, most);
        let count = pass::sum(kernel, terms, status, &mut blank, false).rounds;
        self.slots_used += count;
        self.add_correction(Correction::Frames { first, count }, first, count)
    }

    /// Corrects up to `most` rounds from `first` by an idle run with these `marks`, and returns how many.
    pub(in crate::port) fn correct_marks<const W: usize>(
        &mut self,
        marks: Marks<W>,
        first: Round,
        most: usize,
    ) -> usize {
        let idle = IdleRun { start: Address { line: self.line, round: first }, rounds: most, marks: marks.resized() };
        let rounds = self.correctable(Run::Idle(idle));
        self.add_correction(Correction::Idle(IdleRun { rounds, ..idle }), first, rounds)
    }

    fn add_correction(&mut self, correction: Correction, first: Round, rounds: usize) -> usize {
        let part = self.last_parts.get(first).0.next();
        self.last_parts.set(first..first.after(rounds), part);
        self.corrections.push((correction, part));
        rounds
    }

    /// Promises that no round before `round` will be corrected or, on a primary, read again.
    pub(in crate::port) fn close_before(&mut self, round: Round) {
        self.last_parts.forget_before(round);
        if self.is_native {
            self.store.forget_before(round.min(self.taken));
        }
    }

    /// Shows `send` all that has been written since the last call.
    pub fn drain(&mut self, mut send: impl FnMut(Run, Part)) {
        while self.taken < self.next {
            let run = self.store.run(self.taken..self.next).expect("every round has been written");
            self.taken = run.rounds().end;
            send(run, Part::FRAME);
        }
        if !self.is_native {
            self.store.forget_before(self.taken);
        }
        let mut slot = 0;
        for (correction, part) in self.corrections.drain(..) {
            match correction {
                Correction::Idle(idle) => send(Run::Idle(idle), part),
                Correction::Frames { first, count } => {
                    send(Run::Frames(self.slots.burst(slot, Address { line: self.line, round: first }, count)), part);
                    slot += count;
                }
            }
        }
        self.slots_used = 0;
    }

    pub(super) fn touch(&mut self) {
        self.store.touch();
        self.slots.touch();
    }
}
