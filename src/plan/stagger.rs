//! Staggered rounds: when each end of a tree should send its symbol.
//!
//! A flow is delivered once the last symbol that it depends on has had time to come. If all ends start together, every flow
//! waits for the slowest primary of its tree. If an end with a long primary starts early instead, no flow need.
//!
//! The starts are the solution of a linear program: the least mean latency, given the least worst added latency. Each of
//! its constraints bounds the difference of two times, so it is solved exactly, in whole picoseconds, as the dual of a
//! minimum-cost flow. The ports derive their deadlines from whatever starts a plan has, so no frame depends on this being right.

use super::{EndConfig, Plan, PortIndex, Table, Tree};
use crate::base::units::Time;

/// What the user allows any flow under hitless delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LatencyBounds {
    /// From client to client.
    pub total: Option<Time>,
    /// Beyond the delay of its primary.
    pub added: Option<Time>,
}

impl LatencyBounds {
    pub const NONE: Self = Self { total: None, added: None };

    /// The same for a connection that may have a bound of its `own`.
    pub fn and(self, own: Option<Time>) -> Self {
        Self { total: self.total.into_iter().chain(own).min(), ..self }
    }

    /// The longest hitless latency that they allow the flow which `end` receives.
    fn most(self, end: &EndConfig) -> Time {
        let total = self.and(end.max_latency).total;
        total.unwrap_or(Time::NEVER).min(end.primary_delay + self.added.unwrap_or(Time::NEVER))
    }
}

/// A time that may be negative, in picoseconds.
type Picos = i64;

/// Longer than any tree's delays, with room to add a few.
const UNBOUNDED: Picos = Picos::MAX / 8;

fn picos(time: Time) -> Picos {
    time.picos().min(UNBOUNDED as u64) as Picos
}

impl Plan {
    /// The same plan with the best starts for every tree that sums several connections. Each keeps the `bounds` if it can.
    pub(crate) fn staggered(mut self, bounds: LatencyBounds) -> Self {
        if self.scheme.reroutes() {
            return self;
        }
        // With any starts at all, G1+N's trees get the roots that suit staggering.
        for id in self.connections.ids() {
            self.connections[id].starts = Some([Time::ZERO; 2]);
        }
        for tree in Tree::all(&self, Time::ZERO) {
            if tree.connections() == 1 {
                self.connections[tree.ends[0].sends.connection].starts = None;
                continue;
            }
            for (end, start) in tree.receivers().zip(Waits::of(&tree, bounds).best_starts()) {
                let flow = end.sends.reversed();
                self.connections[flow.connection].starts.get_or_insert_default()[flow.from] = start;
            }
        }
        self
    }
}

impl Tree {
    /// Whether its flows keep `bounds` as they start now.
    pub fn keeps(&self, bounds: LatencyBounds) -> bool {
        self.receivers().all(|end| end.hitless_latency() <= bounds.most(end))
    }

    /// Whether there are any starts with which they would.
    pub fn can_keep(&self, bounds: LatencyBounds) -> bool {
        self.keeps(bounds) || {
            let waits = Waits::of(self, bounds);
            waits.starts_within(&waits.allowed).is_some()
        }
    }
}

/// How the flows of one tree wait for each other. A flow is known by its place among [`Tree::receivers`].
struct Waits {
    /// `after[j][i]` is how long after flow `j` is sent flow `i` can be delivered, if it depends on `j` at all.
    after: Vec<Vec<Option<Picos>>>,
    /// The delay of each flow's primary, and the longest latency that the flow may have.
    primaries: Vec<Picos>,
    allowed: Vec<Picos>,
}

impl Waits {
    fn of(tree: &Tree, bounds: LatencyBounds) -> Self {
        // A line is sent no sooner than its terms are due, so in this order it comes after all of them.
        let mut lines: Vec<_> = tree.lines.ids().map(|line| (line, tree.terms(line))).collect();
        lines.sort_by_key(|&(line, _)| tree.lines[line].sent);
        let receivers: Vec<_> =
            tree.ports().filter(|&port| tree.end(port).is_some_and(|it| it.role.receives())).collect();
        let inputs: Vec<_> = receivers.iter().map(|&port| tree.inputs(port)).collect();

        let after_symbol_of = |sender: PortIndex| {
            let mut due: Table<_, Option<Picos>> = tree.lines.values().map(|_| None).collect();
            for (line, (has_own, terms)) in &lines {
                let config = &tree.lines[*line];
                let own = (*has_own && config.from == sender).then_some(0);
                let sent = terms.iter().map(|&term| due[term]).fold(own, Option::max);
                due[*line] = sent.map(|sent| sent + picos(config.due.age - config.sent.age));
            }
            let decodes = |(&port, inputs): (&PortIndex, &Vec<_>)| {
                inputs.iter().map(|&input| due[input]).fold((port == sender).then_some(0), Option::max)
            };
            receivers.iter().zip(&inputs).map(decodes).collect()
        };
        Self {
            after: receivers.iter().map(|port| after_symbol_of(port.peer())).collect(),
            primaries: tree.receivers().map(|end| picos(end.primary_delay)).collect(),
            allowed: tree.receivers().map(|end| picos(bounds.most(end))).collect(),
        }
    }

    /// When `flow` can be delivered, if the flows have these `starts`.
    fn delivery(&self, flow: usize, starts: &[Picos]) -> Picos {
        self.after.iter().zip(starts).filter_map(|(after, start)| Some(start + after[flow]?)).max().unwrap_or(0)
    }

    /// Starts with which no flow takes longer than its `latency`, if there are any. This is Bellman and Ford's algorithm:
    /// a flow that would be late starts later, and if that has not ended after a pass for each flow, it never will.
    fn starts_within(&self, latencies: &[Picos]) -> Option<Vec<Picos>> {
        let mut starts = vec![0; latencies.len()];
        for _ in 0..=latencies.len() {
            let mut has_moved = false;
            for (flow, latency) in latencies.iter().enumerate() {
                let earliest = self.delivery(flow, &starts) - latency;
                has_moved |= earliest > starts[flow];
                starts[flow] = starts[flow].max(earliest);
            }
            if !has_moved {
                return Some(starts);
            }
        }
        None
    }

    /// The start of each flow. The first is at zero.
    fn best_starts(mut self) -> Vec<Time> {
        if self.starts_within(&self.allowed).is_none() {
            self.allowed.fill(UNBOUNDED);
        }
        let adding = |added: Picos| {
            Vec::from_iter(self.primaries.iter().zip(&self.allowed).map(|(primary, &most)| most.min(primary + added)))
        };
        // Bisection for the least that must be added to any flow. No chain of waits is longer than `enough`.
        let longest_wait = self.after.iter().flatten().flatten().copied().max().unwrap_or(0);
        let (mut too_little, mut enough) = (-1, longest_wait * self.after.len() as Picos);
        while enough - too_little > 1 {
            let added = too_little.midpoint(enough);
            *(if self.starts_within(&adding(added)).is_some() { &mut enough } else { &mut too_little }) = added;
        }
        let latencies = adding(enough);
        let starts = self.starts_within(&latencies).expect("that much is enough");
        let starts = self.of_least_mean(starts, &latencies);
        let first = starts.iter().copied().min().unwrap_or(0);
        starts.into_iter().map(|start| Time::from_picos((start - first) as u64)).collect()
    }

    /// From `starts` that keep every flow within its `latencies`, those that also make the sum of all latencies least.
    fn of_least_mean(&self, starts: Vec<Picos>, latencies: &[Picos]) -> Vec<Picos> {
        let flows = starts.len();
        let deliveries: Vec<_> = (0..flows).map(|flow| self.delivery(flow, &starts)).collect();
        let mut program = Program {
            times: [starts, deliveries].concat(),
            least_gap: vec![vec![None; 2 * flows]; 2 * flows],
            carried: vec![vec![0; 2 * flows]; 2 * flows],
        };
        for (flow, after) in self.after.iter().enumerate() {
            program.least_gap[flow][flows..].copy_from_slice(after);
            program.least_gap[flows + flow][flow] = Some(-latencies[flow]);
        }
        let mut is_open = [vec![false; flows], vec![true; flows]].concat();
        for start in 0..flows {
            let delivery = program.carry_a_unit(start, &is_open);
            is_open[delivery] = false;
        }
        program.times.truncate(flows);
        program.times
    }
}

/// Times, each of which must come at least some gap after certain others.
///
/// The deliveries less the starts are least just when a unit can be carried from every start to a delivery of its own, over
/// gaps that have no slack. So the units are carried one by one, and the times move as little as that needs.
struct Program {
    times: Vec<Picos>,
    /// Both are by the earlier time, and then the later one.
    least_gap: Vec<Vec<Option<Picos>>>,
    carried: Vec<Vec<u32>>,
}

impl Program {
    /// What it costs to carry a unit from one time to another. To take back one that went the other way is free.
    fn slack(&self, from: usize, to: usize) -> Option<Picos> {
        let forwards = self.least_gap[from][to].map(|gap| self.times[to] - self.times[from] - gap);
        if self.carried[to][from] > 0 { Some(0) } else { forwards }
    }

    /// Carries a unit from `start` to the nearest time that `is_open`, by Dijkstra's algorithm, and returns that time.
    fn carry_a_unit(&mut self, start: usize, is_open: &[bool]) -> usize {
        let count = self.times.len();
        let (mut distances, mut came_from, mut is_settled) =
            (vec![UNBOUNDED; count], vec![start; count], vec![false; count]);
        distances[start] = 0;
        let goal = loop {
            let nearest = (0..count).filter(|&time| !is_settled[time]).min_by_key(|&time| distances[time]);
            let here = nearest.expect("every start leads to its own delivery");
            if is_open[here] {
                break here;
            }
            is_settled[here] = true;
            for next in 0..count {
                if let Some(slack) = self.slack(here, next).filter(|slack| distances[here] + slack < distances[next]) {
                    (distances[next], came_from[next]) = (distances[here] + slack, here);
                }
            }
        };
        for (time, distance) in self.times.iter_mut().zip(&distances) {
            *time -= distance.min(&distances[goal]);
        }
        let mut here = goal;
        while here != start {
            let from = came_from[here];
            match self.carried[here][from] {
                0 => self.carried[from][here] += 1,
                _ => self.carried[here][from] -= 1,
            }
            here = from;
        }
        goal
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every choice of starts from 0 to 8 is tried, on waits that are small whole numbers.
    #[test]
    fn no_starts_give_a_lower_worst_latency_or_with_that_a_lower_mean() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..150 {
            let primaries: Vec<Picos> = (0..4).map(|_| rng.i64(0..3)).collect();
            let wait =
                |j: usize, i: usize, rng: &mut fastrand::Rng| rng.i64(0..5) + if i == j { primaries[i] } else { 0 };
            let after = (0..4).map(|j| (0..4).map(|i| Some(wait(j, i, &mut rng))).collect()).collect();
            let waits = Waits { after, primaries: primaries.clone(), allowed: vec![UNBOUNDED; 4] };
            let score = |starts: &[Picos]| {
                let added = || (0..4).map(|flow| waits.delivery(flow, starts) - starts[flow] - primaries[flow]);
                (added().max(), added().sum::<Picos>())
            };
            let best = (0..9_i64.pow(4)).map(|code| score(&[code % 9, code / 9 % 9, code / 81 % 9, code / 729])).min();

            let copy = Waits { after: waits.after.clone(), primaries: primaries.clone(), allowed: vec![UNBOUNDED; 4] };
            let found: Vec<_> = copy.best_starts().into_iter().map(picos).collect();
            assert_eq!(Some(score(&found)), best, "{:?} {primaries:?}", waits.after);
        }
    }
}
