//! One rerouted flow: its two terminals, its clients, and the bursts that are about to reach them.

use crate::base::queue::Queue;
use crate::base::units::{Period, Round, Time};
use crate::client::Times;
use crate::line::{Flight, FrameStore};
use crate::plan::{FlowId, SectionId};
use crate::port::switch::terminal::Terminal;
use crate::runtime::client::Client;
use crate::runtime::outcome::FlowOutcome;
use crate::runtime::schedule::clock::Clock;

pub struct Flow {
    pub id: FlowId,
    /// The section that its frames enter first.
    pub first_section: SectionId,
    /// The rows of its last block that are still to be written.
    pub unwritten: Option<Flight>,
    /// The bursts that are on their last fibre to its receiving end or are held there, by the instants at which they are due.
    pub arriving: Queue<Flight>,
    pub terminal: Terminal,
    /// It sends this flow, and receives it.
    pub client: Client,
    pub period: Period,
    /// The primary's delay, and the `hold`.
    pub latency: Time,
    /// If its ends resend, how long it holds a frame that has come on the primary.
    pub hold: Option<Time>,
}

impl Flow {
    /// Takes in `burst` as it reaches the receiving end. An end that holds frames keeps each until its round is due.
    pub fn take_in(&mut self, mut burst: Flight, store: &FrameStore) {
        if let Some((hold, round)) =
            self.hold.and_then(|hold| Some((hold, Terminal::claimed_round(store.burst(burst))?)))
        {
            burst.instant = (self.period.start_of(round) + self.latency).clamp(burst.instant, burst.instant + hold);
        }
        self.arriving.push(burst.instant, burst);
    }

    /// Receives the frames that arrive before `until`, in their order of arrival. `together` is scratch space.
    pub fn receive_until(&mut self, until: Time, clock: Clock, store: &mut FrameStore, together: &mut Vec<Flight>) {
        let period = self.period;
        while self.arriving.next_due() < until {
            let now = self.arriving.next_due();
            together.extend(std::iter::from_fn(|| self.arriving.pop_due(now)).map(|(_, burst)| burst));
            // Of two copies that were held, the primary's is taken, so that only what it lost counts as recovered.
            let was_resent = |burst: &Flight| self.hold.is_some() && burst.spare_hops > 0;
            together.sort_by(|a, b| was_resent(a).cmp(&was_resent(b)).then_with(|| store.arrival_order(a, b)));
            // A burst ends where a frame of another one arrives.
            let ends = if together.len() > 1 { now + Time::from_picos(1) } else { self.arriving.next_due().min(until) };
            for (burst, rest) in together.drain(..).map(|burst| burst.split_before(ends, period)) {
                (0..=burst.duplicates).for_each(|_| self.receive(burst, clock, store));
                store.give_back(burst);
                rest.into_iter().for_each(|rest| self.arriving.push(rest.instant, rest));
            }
        }
    }

    fn receive(&mut self, burst: Flight, clock: Clock, store: &FrameStore) {
        let mut rest = Some(burst);
        while let Some(burst) = rest {
            let accepted = self.terminal.accept(store.burst(burst));
            if let Some(symbols) = accepted {
                let times = clock.times(burst.instant, self.period);
                // A frame that has been overtaken will never be delivered.
                self.client.monitor.lose_until(symbols.burst().start.round, Times { spacing: Time::ZERO, ..times });
                self.client.monitor.deliver(symbols, burst.spare_hops > 0, times);
            }
            (_, rest) = burst.split_at(accepted.map_or(1, |symbols| symbols.count()), self.period);
        }
    }

    /// Gives up whatever of the rounds before `end` has not come.
    pub fn finish(mut self, end: Round) -> FlowOutcome {
        let due = self.period.start_of(self.client.monitor.next()) + self.latency;
        self.client.monitor.lose_until(end, Clock::Virtual.times(due, self.period));
        let seen = self.client.outcome();
        self.terminal.counts.missing = seen.tally.counts.lost;
        FlowOutcome { id: self.id, seen, input: self.terminal.counts }
    }
}
