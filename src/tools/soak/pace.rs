//! How a worker divides its time: between work and rest, and among the kernels.

use std::time::Duration;

use oxcard_kernels::Kernel;

use crate::base::hash::{SeededRng, mix};
use crate::runtime::Worker;

const LONGEST_SPELL_US: u64 = 100_000;
const BURSTS: u32 = 16;
/// A burst and the pause after it each last from 0.5 ms to this.
const LONGEST_BURST_US: u64 = 4_000;

/// Work goes in cycles. Each is busy until its last moments, which have an idle spell and then a few bursts.
#[derive(Clone, Copy)]
pub struct Rhythm {
    cycle: Duration,
    shortest_spell_us: u64,
}

impl Rhythm {
    pub const SOAK: Self = Self { cycle: Duration::from_secs(2), shortest_spell_us: 5_000 };
    /// A core may go wrong only after a rest, so replays have the longest rests, and have them often.
    pub const REPLAYS: Self = Self { cycle: Duration::from_millis(400), shortest_spell_us: LONGEST_SPELL_US - 1 };

    /// Has `worker` rest for a while, if this is a time to. Returns for how long it did.
    pub fn rest(self, seed: u64, worker: &mut Worker) -> Option<Duration> {
        let rest = rest_left(self, seed, worker.epoch.elapsed())?;
        Some(worker.timed(|worker| worker.rest(rest)).1)
    }
}

/// How much longer to rest, if `elapsed` falls in an idle spell or between bursts.
///
/// All workers read the same clock, so the load on the whole host steps down and up at once.
fn rest_left(rhythm: Rhythm, seed: u64, elapsed: Duration) -> Option<Duration> {
    let cycle = (elapsed.as_micros() / rhythm.cycle.as_micros()) as u32;
    let mut random = SeededRng::new(mix(seed, cycle.into()));
    let spell = Duration::from_micros(LONGEST_SPELL_US - random.below(LONGEST_SPELL_US - rhythm.shortest_spell_us));
    let burst = Duration::from_micros(LONGEST_BURST_US - random.below(LONGEST_BURST_US - 500));

    let bursts_start = rhythm.cycle * (cycle + 1) - burst * 2 * BURSTS;
    match elapsed.checked_sub(bursts_start) {
        None => Some(bursts_start - elapsed).filter(|&left| left <= spell),
        Some(since) => {
            let phase = Duration::from_nanos((since.as_nanos() % (2 * burst.as_nanos())) as u64);
            (phase >= burst).then(|| burst * 2 - phase)
        }
    }
}

/// The share of the time that the other kernels may have had, and still get a visit to the long fibre.
const OTHERS_IN_VISITS: f64 = 0.04;
/// The share that they may have had by the end of an episode.
const OTHERS_IN_EPISODES: f64 = 0.14;
/// No kernel's episode takes longer than this many of the first kernel's.
const MOST_SLOWDOWN: u32 = 4;

/// Gives the first kernel most of the time. The others take turns in the rest.
#[derive(Clone, Default)]
pub struct KernelTurns {
    /// Each kernel, and the time that it has had.
    pub spent: Vec<(&'static dyn Kernel, Duration)>,
    longest_episode: Duration,
}

impl KernelTurns {
    pub fn new(kernels: &[&'static dyn Kernel]) -> Self {
        Self { spent: kernels.iter().map(|&kernel| (kernel, Duration::ZERO)).collect(), ..Self::default() }
    }

    pub fn for_visit(&self) -> &'static dyn Kernel {
        self.choose(Duration::ZERO, OTHERS_IN_VISITS)
    }

    pub fn for_episode(&self) -> &'static dyn Kernel {
        self.choose(self.longest_episode * MOST_SLOWDOWN, OTHERS_IN_EPISODES)
    }

    /// The other kernel that has had least, if the others can have `longer` and keep within their `share`.
    fn choose(&self, longer: Duration, share: f64) -> &'static dyn Kernel {
        let ((first, of_first), others) = self.spent.split_first().expect("there is a kernel");
        let of_others = others.iter().map(|&(_, spent)| spent).sum::<Duration>() + longer;
        match others.iter().min_by_key(|(_, spent)| spent) {
            Some(&(neediest, _)) if of_others < (*of_first + of_others).mul_f64(share) => neediest,
            _ => *first,
        }
    }

    pub fn add_time(&mut self, kernel: &dyn Kernel, time: Duration) {
        if let Some((_, spent)) = self.spent.iter_mut().find(|(known, _)| known.name() == kernel.name()) {
            *spent += time;
        }
    }

    pub fn add_episode(&mut self, kernel: &dyn Kernel, time: Duration) {
        self.add_time(kernel, time);
        if kernel.name() == self.spent[0].0.name() {
            self.longest_episode = self.longest_episode.max(time);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cycle_has_one_spell_and_its_bursts_and_is_mostly_busy() {
        for cycle in [0, 1, 2, 1_000_000] {
            let instants = (0..20_000).map(|step| Rhythm::SOAK.cycle * cycle + Duration::from_micros(100) * step);
            let resting: Vec<_> = instants.map(|elapsed| rest_left(Rhythm::SOAK, 7, elapsed).is_some()).collect();
            let rests = resting.chunk_by(|a, b| a == b).filter(|stretch| stretch[0]).count();
            assert_eq!(rests, 1 + BURSTS as usize);
            assert!(resting.iter().filter(|&&rests| rests).count() < resting.len() / 12);
        }
    }

    #[test]
    fn the_first_kernel_always_has_four_fifths_of_the_time_and_every_other_gets_episodes() {
        let kernels: Vec<_> = oxcard_kernels::available().collect();
        let mut turns = KernelTurns::new(&kernels);
        let cost = |kernel: &dyn Kernel, micros| {
            Duration::from_micros(micros) * if kernel.name() == kernels[0].name() { 1 } else { MOST_SLOWDOWN }
        };
        let mut with_episodes = std::collections::BTreeSet::new();
        for _ in 0..100 {
            let kernel = turns.for_episode();
            turns.add_episode(kernel, cost(kernel, 200_000));
            with_episodes.insert(kernel.name());
            assert!(turns.spent[0].1 >= turns.spent.iter().map(|&(_, spent)| spent).sum::<Duration>() * 4 / 5);
            for _ in 0..600 {
                let kernel = turns.for_visit();
                turns.add_time(kernel, cost(kernel, 1_000));
            }
        }
        assert_eq!(with_episodes.len(), kernels.len());
    }
}
