//! Muting: how the ends of a broken protection path stop sending poison that has no antidote.
//!
//! An end is muted while it does not hear its peer, or its peer says that it does not hear. Each end knows the round
//! in which it began to say "I hear" again, and sees the round in which its peer did. Both resume a fixed wait after
//! the later of the two, and so in the same round.
//!
//! An end stops hearing after the hold-off, and hears again as soon as its peer comes. With [`Damping`] it may stop
//! sooner and hear again later.

use std::collections::VecDeque;
use std::ops::Range;

use super::damping::Damping;
use crate::base::units::Round;
use crate::frame::LONGEST_BURST;
use crate::plan::DampingTimers;

/// What an end does on its protection path in one round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub muted: bool,
    pub hears: bool,
}

impl Order {
    pub const SEND: Self = Self { muted: false, hears: true };
}

pub struct Mute {
    /// The misses in a row at which this end stops hearing its peer.
    hold_off: u64,
    /// The rounds from both ends hearing each other until they resume.
    wait: u64,
    /// The rounds that this end has sent already when it learns something from a parity.
    lag: u64,
    /// The rounds in a row in which the peer's "I am here" has not come.
    misses: u64,
    damping: Option<Damping>,
    hears: bool,
    /// What the peer last said.
    peer_hears: bool,
    /// The first round in which parity may be sent again.
    resume: Round,
    /// Orders for the rounds yet to be encoded. What is decoded in one round takes effect `lag` rounds on.
    orders: VecDeque<Order>,
    /// The rounds in which its card is down, with the soonest last.
    restarts: Vec<Range<Round>>,
}

impl Mute {
    /// Times are in rounds. No more than `rounds` will be encoded, which bounds the orders to be kept.
    pub fn new(hold_off: u64, wait: u64, lag: u64, damping: Option<DampingTimers>, rounds: u64) -> Self {
        let orders = vec![Order::SEND; lag.min(rounds) as usize].into();
        let damping = damping.map(Damping::new);
        Self {
            hold_off,
            wait,
            lag,
            misses: 0,
            damping,
            hears: true,
            peer_hears: true,
            resume: Round(0),
            orders,
            restarts: Vec::new(),
        }
    }

    /// `rounds` are in the order of their starts.
    pub fn restart_in(&mut self, mut rounds: Vec<Range<Round>>) {
        rounds.reverse();
        self.restarts = rounds;
    }

    /// Whether its card is down in `round`. If so it forgets all, and will start as at the start of a run.
    #[cold]
    fn forgets_in(&mut self, round: Round) -> bool {
        while self.restarts.pop_if(|rounds| rounds.end <= round).is_some() {}
        let is_down = self.restarts.last().is_some_and(|rounds| rounds.contains(&round));
        if is_down {
            (self.misses, self.hears, self.peer_hears, self.resume) = (0, true, true, Round(0));
            self.damping.iter_mut().for_each(Damping::forget);
        }
        is_down
    }

    /// The order of the next round to be encoded, and how many rounds in a row have it, up to `most`. `None` if that is
    /// not known until another round has been decoded.
    pub fn next_orders(&self, most: usize) -> Option<(Order, usize)> {
        let next = *self.orders.front()?;
        Some((next, self.orders.iter().take(most.min(LONGEST_BURST)).take_while(|&&order| order == next).count()))
    }

    /// Forgets the orders of so many `rounds`, which have been carried out.
    pub fn take_orders(&mut self, rounds: usize) {
        self.orders.drain(..rounds);
    }

    /// Takes in whether the peer said in `round` that it hears, or `None` if it was not heard itself.
    pub fn observe(&mut self, round: Round, peer_hears: Option<bool>) {
        if !self.restarts.is_empty() && self.forgets_in(round) {
            return self.orders.push_back(Order::SEND);
        }
        let takes_effect = round + self.lag;
        if let Some(peer_hears) = peer_hears {
            // This end hears again. The round that first says so is one lag on.
            if !self.hears && self.damping.as_mut().is_none_or(|damping| damping.note_return(round)) {
                self.hears = true;
                self.resume = self.resume.max(takes_effect + self.wait);
            }
            // The peer hears again, and has said so in this round.
            if peer_hears && !self.peer_hears {
                self.resume = self.resume.max(round + self.wait);
            }
            self.misses = 0;
            self.peer_hears = peer_hears;
        } else {
            self.miss(round);
        }
        self.orders.push_back(self.order_for(takes_effect));
    }

    #[inline(never)]
    fn miss(&mut self, round: Round) {
        self.misses += 1;
        let too_many_of_late = self.damping.as_mut().is_some_and(|damping| damping.count_miss(round));
        if self.misses >= self.hold_off || too_many_of_late {
            if let Some(damping) = &mut self.damping {
                damping.note_failure(round, self.hears);
            }
            self.hears = false;
        }
    }

    /// The order that `first` would have if nothing changed, and how many rounds in a row would have it, up to `most`.
    pub fn guess(&self, first: Round, most: usize) -> (Order, usize) {
        (self.order_for(first), if first < self.resume { most.min(first.frames_to(self.resume)) } else { most })
    }

    /// What this end is to do in `round`, by all that it has observed so far.
    fn order_for(&self, round: Round) -> Order {
        Order { muted: !self.hears || !self.peer_hears || round < self.resume, hears: self.hears }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next_order(mute: &mut Mute) -> Order {
        let (order, _) = mute.next_orders(1).unwrap();
        mute.take_orders(1);
        order
    }

    /// The rounds in which each of two ends is muted, when each misses the other in `dark`.
    fn muted_rounds(dark: [Range<u64>; 2]) -> [Vec<u64>; 2] {
        let mut ends = [3, 7].map(|lag| Mute::new(4, 10, lag, None, 200));
        let mut muted = [Vec::new(), Vec::new()];
        for round in 0..200 {
            let orders = ends.each_mut().map(next_order);
            for end in 0..2 {
                muted[end].extend(orders[end].muted.then_some(round));
                let here = !dark[end].contains(&round);
                ends[end].observe(Round(round), here.then_some(orders[1 - end].hears));
            }
        }
        muted
    }

    #[test]
    fn misses_short_of_the_hold_off_mute_nobody() {
        assert!(muted_rounds([20..23, 20..23]).iter().all(Vec::is_empty));
    }

    #[test]
    fn one_dark_fibre_mutes_both_ends_a_lag_apart() {
        assert_eq!(muted_rounds([20..60, 0..0]), [Vec::from_iter(26..73), Vec::from_iter(33..73)]);
    }

    #[test]
    fn ends_resume_in_the_same_round_however_the_repair_falls() {
        for repaired in 58..=66 {
            let [a, b] = muted_rounds([20..60, 22..repaired]);
            assert_eq!(a.last(), b.last());
            assert_eq!(a.last(), Some(&(repaired + 7 + 10 - 1)));
        }
    }

    /// The timers of a path of two spans, with the default hold-off and a wait of ten rounds.
    const DAMPING: DampingTimers = DampingTimers {
        rounds_per_miss: 64,
        most_to_forgive: 1_024,
        free_outages: 2,
        first_back_off: 256,
        longest_back_off: 16_384,
    };

    /// Each end's spells of muting, when the first misses the rounds that are `dark`. Only it damps, as beside a node
    /// of an earlier release.
    fn spells(rounds: u64, mut dark: impl FnMut(u64) -> bool) -> [Vec<Range<u64>>; 2] {
        let mut ends = [Mute::new(4, 10, 3, Some(DAMPING), rounds), Mute::new(4, 10, 7, None, rounds)];
        let mut spells: [Vec<Range<u64>>; 2] = Default::default();
        for round in 0..rounds {
            let orders = ends.each_mut().map(next_order);
            ends[0].observe(Round(round), (!dark(round)).then_some(orders[1].hears));
            ends[1].observe(Round(round), Some(orders[0].hears));
            for end in (0..2).filter(|&end| orders[end].muted) {
                match spells[end].last_mut() {
                    Some(spell) if spell.end == round => spell.end += 1,
                    _ => spells[end].push(round..round + 1),
                }
            }
        }
        spells
    }

    #[test]
    fn outages_short_of_the_hold_off_mute_both_ends_for_as_long_as_they_keep_coming() {
        let [own, peer] = spells(6_000, |round| round < 5_000 && round % 50 < 2);
        // The last miss is in round 4,951. The back-off, the lag and the wait follow.
        assert_eq!(own.last().unwrap().end, 4_952 + 256 + 3 + 10);
        assert!(own.len() == 3 && own[2].start < 2_100, "{own:?}");
        assert!(own.iter().map(|spell| spell.end).eq(peer.iter().map(|spell| spell.end)));
    }

    #[test]
    fn the_back_off_doubles_with_each_return_up_to_a_limit_and_is_forgotten_after_it() {
        let mut starts = Vec::from_iter((0..9).map(|outage| outage * 16_000));
        starts.push(starts[8] + 17_000);
        let [own, peer] = spells(150_000, |round| starts.iter().any(|&start| (start..start + 20).contains(&round)));
        let back_offs = Vec::from_iter(own.iter().zip(&starts).map(|(spell, start)| spell.end - (start + 20 + 3 + 10)));
        assert_eq!(back_offs, [0, 0, 256, 512, 1_024, 2_048, 4_096, 8_192, 16_384, 0]);
        assert!(own.iter().map(|spell| spell.end).eq(peer.iter().map(|spell| spell.end)));
    }

    #[test]
    fn rare_random_loss_neither_mutes_an_end_nor_prolongs_its_back_off() {
        let mut rng = fastrand::Rng::with_seed(1);
        assert_eq!(spells(1_000_000, |_| rng.u32(..1_000) == 0), [[], []]);

        let flaps = |round| round < 10_000 && round % 1_000 < 20;
        let [own, _] = spells(20_000, |round| flaps(round) || round % 500 == 250);
        assert_eq!(own.last().unwrap().end, 9_020 + 1_024 + 3 + 10);
    }
}
