//! The frames of an input that a socket feeds: the sum of the parts that have come for each round, and the deadline
//! after which no more are taken.

use oxcard_kernels::Kernel;

use super::silence::Silence;
use super::{Refusal, Sender};
use crate::base::arena::Arena;
use crate::base::units::{Period, Round, Time};
use crate::frame::pass::{self, Expect};
use crate::frame::{Burst, LineNumber, Marks, Part, Run};
use crate::plan::{LineConfig, Tree};
use crate::port::by_round::ByRound;
use crate::port::settings::most_parts;
use crate::port::store::{Content, RoundStore};
use crate::port::{Now, Settings, SocketTimers};

pub struct SocketInput {
    pub sums: RoundStore,
    most_parts: usize,
    /// For each part that has ever come, the rounds that have had it.
    parts_seen: Vec<ByRound<bool>>,
    period: Period,
    /// The last deadline, as an age.
    pub closes: Time,
    /// The first round whose deadline has not passed.
    pub open_from: Round,
    /// The round after the latest that it has brought.
    brought: Round,
    pub silence: Silence,
}

impl SocketInput {
    pub fn new(tree: &Tree, line: &LineConfig, settings: &Settings, timers: SocketTimers, arena: &mut Arena) -> Self {
        let first = settings.first_round;
        let (number, window) = (LineNumber(line.number), settings.window(tree, line.to));
        let silence = if tree.sum(line.to).is_some() { Silence::at_a_sum } else { Silence::new };
        Self {
            sums: RoundStore::new(number, settings.layout(tree), Settings::idle_code(tree), window, arena),
            most_parts: if tree.is_native(line) { 1 } else { most_parts(tree) },
            parts_seen: vec![ByRound::new(false)],
            period: settings.period(),
            closes: timers.closes(line),
            open_from: first,
            brought: first,
            silence: silence(timers, timers.ticks.leaves(first) + line.earliest + line.delay),
        }
    }

    /// The first rounds of `run` that are open and have not had `part` yet. If there are none, how many are refused, and
    /// why. There is no room from the round `full_from` on, and `depth` rounds can be open at once.
    pub fn admit<'a>(
        &mut self,
        run: Run<'a>,
        part: Part,
        now: &Now,
        full_from: Round,
        depth: usize,
    ) -> Result<Run<'a>, (usize, Refusal)> {
        let first = run.start().round;
        let end = now.claimed.min(full_from);
        if usize::from(part.0) >= self.most_parts {
            return Err((run.count(), Refusal::Malformed));
        } else if first < self.open_from {
            return Err((run.before(self.open_from).count(), Refusal::Stale));
        } else if (now.end..now.end + depth as u64).contains(&first) {
            return Err((run.before(now.end + depth as u64).count(), Refusal::AfterTheEnd));
        } else if first >= end {
            return Err((run.count(), Refusal::Stray));
        }
        while self.parts_seen.len() <= usize::from(part.0) {
            self.parts_seen.push(ByRound::new(false));
        }
        match self.parts_seen[usize::from(part.0)].get(first) {
            (true, until) => Err((run.before(until).count(), Refusal::Duplicate)),
            (false, until) => Ok(run.before(until.min(end))),
        }
    }

    /// Adds the first rounds of `run` to their sums, as far as they are intact. On a primary they must be the symbols of
    /// its `sender`. Returns how many that was.
    pub fn add<const W: usize>(&mut self, run: Run, sender: Option<Sender<W>>, kernel: &dyn Kernel) -> usize {
        let run = match run {
            Run::Idle(idle) if sender.is_some_and(|sender| sender.marks.resized() != idle.marks) => return 0,
            Run::Idle(_) => run,
            Run::Frames(burst) => {
                let burst = sender.map_or(burst, |sender| sender.native_part_of(burst));
                let first = burst.start.round;
                let (content, end) = self.sums.content(first);
                let burst = burst.take(first.frames_to(end));
                if burst.count() == 0 {
                    return 0;
                } else if content == Content::Nothing && first >= self.sums.needed_from() {
                    return self.copy::<W>(burst, kernel);
                }
                let intact = pass::check::<W>(kernel, &[burst], Expect::Intact).rounds;
                let run = Run::Frames(burst.take(intact));
                if content == Content::Nothing { run.before(self.sums.needed_from()) } else { run }
            }
        };
        if run.count() > 0 {
            self.sums.add::<W>(run, kernel);
        }
        run.count()
    }

    /// Verifies the first frames that have come of some rounds, in the pass that copies them.
    fn copy<const W: usize>(&mut self, burst: Burst, kernel: &dyn Kernel) -> usize {
        let first = burst.start.round;
        let mut blank = self.sums.blank(first, burst.count());
        let intact = pass::sum(kernel, &[burst], Marks::<W>::NONE, &mut blank, true).rounds;
        self.sums.set(first..first.after(intact), Content::Frames);
        intact
    }

    /// Takes note that `run` has been added, as this `part` of its rounds.
    pub fn note(&mut self, run: Run, part: Part, now: Time) {
        let rounds = run.rounds();
        self.parts_seen[usize::from(part.0)].set(rounds.clone(), true);
        if part == Part::FRAME {
            self.silence.hear(now, rounds.start == self.brought);
            self.brought = self.brought.max(rounds.end);
        }
    }

    /// Looks at the clock, once all that has come has been offered: closes the rounds that are past their deadline, and
    /// notices silence.
    #[inline(never)]
    pub fn watch(&mut self, now: &Now) {
        self.open_from = self.open_from.max(self.period.first_not_due(now.time, self.closes).min(now.claimed));
        for seen in &mut self.parts_seen {
            seen.forget_before(self.open_from);
        }
        self.silence.watch(now.time);
    }

    /// The first round that the port must wait for, or `None` while the input is dark.
    pub fn awaited(&self) -> Option<Round> {
        (!self.silence.is_dark()).then_some(self.brought.max(self.open_from))
    }
}
