//! Muting: how the ends of a broken protection path stop sending poison that has no antidote.
//!
//! An end is muted while it does not hear its peer, or its peer says that it does not hear. Each end knows the round
//! in which it began to say "I hear" again, and sees the round in which its peer did. Both resume a fixed wait after
//! the later of the two, and so in the same round.

use std::collections::VecDeque;

use crate::base::units::Round;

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
    /// What the peer last said.
    peer_hears: bool,
    /// The first round in which parity may be sent again.
    resume: Round,
    /// Orders for the rounds yet to be encoded. What is decoded in one round takes effect `lag` rounds on.
    orders: VecDeque<Order>,
}

impl Mute {
    /// Times are in rounds. No more than `rounds` will be encoded, which bounds the orders to be kept.
    pub fn new(hold_off: u64, wait: u64, lag: u64, rounds: u64) -> Self {
        let orders = vec![Order::SEND; lag.min(rounds) as usize].into();
        Self { hold_off, wait, lag, misses: 0, peer_hears: true, resume: Round(0), orders }
    }

    /// How many more rounds can be encoded before another must be decoded.
    pub fn orders_left(&self) -> u64 {
        self.orders.len() as u64
    }

    /// How many of the next `most` rounds in a row are to be sent as usual.
    pub fn usual_orders(&self, most: usize) -> usize {
        self.orders.iter().take(most).take_while(|&&order| order == Order::SEND).count()
    }

    pub fn next_order(&mut self) -> Order {
        self.orders.pop_front().expect("an end encodes no further than its lag ahead of decoding")
    }

    /// Takes in whether the peer said in `round` that it hears, or `None` if it was not heard itself.
    pub fn observe(&mut self, round: Round, peer_hears: Option<bool>) {
        let takes_effect = round + self.lag;
        if let Some(peer_hears) = peer_hears {
            // This end hears again. The round that first says so is one lag on.
            if !self.hears() {
                self.resume = self.resume.max(takes_effect + self.wait);
            }
            // The peer hears again, and has said so in this round.
            if peer_hears && !self.peer_hears {
                self.resume = self.resume.max(round + self.wait);
            }
            self.misses = 0;
            self.peer_hears = peer_hears;
        } else {
            self.misses += 1;
        }
        self.orders.push_back(self.order_for(takes_effect));
    }

    /// What this end is to do in `round`, by all that it has observed so far.
    pub fn order_for(&self, round: Round) -> Order {
        let hears = self.hears();
        Order { muted: !hears || !self.peer_hears || round < self.resume, hears }
    }

    fn hears(&self) -> bool {
        self.misses < self.hold_off
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// The rounds in which each of two ends is muted, when each misses the other in `dark`.
    fn muted_rounds(dark: [Range<u64>; 2]) -> [Vec<u64>; 2] {
        let mut ends = [3, 7].map(|lag| Mute::new(4, 10, lag, 200));
        let mut muted = [Vec::new(), Vec::new()];
        for round in 0..200 {
            let orders = ends.each_mut().map(Mute::next_order);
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
}
