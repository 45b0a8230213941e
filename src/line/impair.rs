//! The faults that strike one line, acted out round by round.
//!
//! Every random choice is a hash of the seed, the line, the fault and the round. No generator is shared, so the order
//! in which workers get to their lines changes nothing.

use std::ops::Range;

use crate::base::hash::{mix, mix_all};
use crate::base::units::{Period, Round, Skew, Time};
use crate::fault::{Effect, Faults};
use crate::plan::Hop;

pub struct Impairments {
    period: Period,
    /// In order of their first round. Those before `oldest` are over.
    strikes: Vec<Strike>,
    oldest: usize,
    /// No strike touches a round from the last one forgotten up to this.
    calm_until: Round,
}

/// A fault as one line meets it.
struct Strike {
    effect: Effect,
    rounds: Range<Round>,
    /// The age at which a round reaches the fault, and the instant at which the fault starts.
    reached: Time,
    start: Time,
    key: u64,
}

/// What becomes of a frame that survives.
#[derive(Clone, Copy)]
pub struct Fate {
    pub delay: Time,
    /// How much sooner it comes, over fibre that is shorter than planned.
    pub lead: Time,
    pub copies: u32,
}

impl Impairments {
    /// Those of the line with this `number`, whose rounds pass the middle of each hop at the age in `crossings`.
    pub fn new(
        number: u32,
        crossings: impl Iterator<Item = (Hop, Time)>,
        faults: &Faults,
        period: Period,
        seed: u64,
    ) -> Self {
        let mut strikes = Vec::new();
        for (hop, reached) in crossings {
            for (position, fault) in faults.on(hop.span).enumerate().filter(|(_, fault)| fault.strikes(hop)) {
                let rounds = period.first_from(fault.start - reached)..period.first_from(fault.end - reached);
                let key = mix_all([seed, number.into(), hop.span.0.into(), position as u64]);
                strikes.push(Strike { effect: fault.effect, rounds, reached, start: fault.start, key });
            }
        }
        Self::of_strikes(strikes, period)
    }

    /// The same, and dark in these `rounds` too.
    pub fn with_outages(mut self, rounds: Vec<Range<Round>>) -> Self {
        let cut = |rounds| Strike { effect: Effect::Cut, rounds, reached: Time::ZERO, start: Time::ZERO, key: 0 };
        self.strikes.extend(rounds.into_iter().map(cut));
        Self::of_strikes(self.strikes, self.period)
    }

    fn of_strikes(mut strikes: Vec<Strike>, period: Period) -> Self {
        strikes.sort_by_key(|strike| strike.rounds.start);
        let strikes = with_cuts_joined(strikes);
        let calm_until = strikes.first().map_or(Round(u64::MAX), |strike| strike.rounds.start);
        Self { period, strikes, oldest: 0, calm_until }
    }

    pub fn none(period: Period) -> Self {
        Self { period, strikes: Vec::new(), oldest: 0, calm_until: Round(0) }
    }

    /// Whether the rounds before `end` are known to pass untouched.
    #[inline]
    pub(super) fn spare_until(&self, end: Round) -> bool {
        end <= self.calm_until
    }

    /// Promises that no round before `round` will be asked about.
    pub(super) fn forget_before(&mut self, round: Round) {
        // Those that have begun and are not over close ranks, in their order, so that one long fault does not keep
        // thousands of short ones in every search.
        let begun = self.strikes[self.oldest..].iter().take_while(|strike| strike.rounds.start <= round).count();
        let mut kept_from = self.oldest + begun;
        for place in (self.oldest..kept_from).rev() {
            if self.strikes[place].rounds.end > round {
                kept_from -= 1;
                self.strikes.swap(place, kept_from);
            }
        }
        self.oldest = kept_from;
        self.calm_until = self.strikes.get(self.oldest).map_or(Round(u64::MAX), |strike| strike.rounds.start);
    }

    /// The first round whose fate may differ from that of `round`, which is the last one forgotten.
    pub(super) fn next_change(&self, round: Round) -> Round {
        let pending = &self.strikes[self.oldest..];
        let (begun, later) = pending.split_at(pending.iter().take_while(|strike| strike.rounds.start <= round).count());
        let is_steady = |strike: &Strike| matches!(strike.effect, Effect::Delay { ramp, .. } if self.elapsed(strike, round) >= ramp);
        if begun.iter().all(is_steady) {
            let next_start = later.first().map_or(Round(u64::MAX), |strike| strike.rounds.start);
            return begun.iter().map(|strike| strike.rounds.end).fold(next_start, Round::min);
        }
        let cuts = begun.iter().filter(|strike| strike.effect == Effect::Cut);
        cuts.map(|cut| cut.rounds.end).fold(round + 1, Round::max)
    }

    /// How long `strike` has lasted when `round` meets it.
    fn elapsed(&self, strike: &Strike, round: Round) -> Time {
        self.period.start_of(round) + strike.reached - strike.start
    }

    /// How much longer than planned the line is in `round`, or `None` if it is dark. Random faults are left out.
    pub(super) fn stretch(&self, round: Round) -> Option<Skew> {
        let is_lasting = |effect| matches!(effect, Effect::Cut | Effect::Flap { .. } | Effect::Delay { .. });
        self.fate_under(is_lasting, round, 0, |_| ()).map(Fate::lateness)
    }

    /// What becomes of `round`'s frame of `bits`, or `None` if it vanishes. `flip` is given each bit that is in error.
    pub(super) fn fate(&self, round: Round, bits: usize, flip: impl FnMut(usize)) -> Option<Fate> {
        self.fate_under(|_| true, round, bits, flip)
    }

    #[inline(always)]
    fn fate_under(
        &self,
        counts: impl Fn(Effect) -> bool,
        round: Round,
        bits: usize,
        mut flip: impl FnMut(usize),
    ) -> Option<Fate> {
        let pending = &self.strikes[self.oldest..];
        let mut fate = Fate::UNHARMED;
        for strike in pending
            .iter()
            .take_while(|strike| strike.rounds.start <= round)
            .filter(|strike| round < strike.rounds.end && counts(strike.effect))
        {
            let chance = Chance {
                key: strike.key,
                random: mix(strike.key, round.0),
                elapsed: self.elapsed(strike, round),
                rounds: round.since(strike.rounds.start),
            };
            fate = fate.after(strike.effect, chance, self.period, bits, &mut flip)?;
        }
        Some(fate)
    }
}

/// `strikes` in the same order, but with each set of cuts that overlap as one. However many pile up, a round meets one.
fn with_cuts_joined(strikes: Vec<Strike>) -> Vec<Strike> {
    let mut joined: Vec<Strike> = Vec::new();
    let mut last_cut: Option<usize> = None;
    for strike in strikes {
        if strike.effect == Effect::Cut {
            if let Some(cut) =
                last_cut.map(|place| &mut joined[place].rounds).filter(|cut| strike.rounds.start <= cut.end)
            {
                cut.end = cut.end.max(strike.rounds.end);
                continue;
            }
            last_cut = Some(joined.len());
        }
        joined.push(strike);
    }
    joined
}

/// All that decides what one fault does to one frame.
#[derive(Clone, Copy)]
pub(super) struct Chance {
    /// The same for all frames of the line under this fault.
    pub key: u64,
    /// This frame's own.
    pub random: u64,
    /// How long the fault has lasted when the frame meets it, and how many rounds that is.
    pub elapsed: Time,
    pub rounds: u64,
}

impl Fate {
    pub(super) const UNHARMED: Self = Self { delay: Time::ZERO, lead: Time::ZERO, copies: 1 };

    pub(super) fn lateness(self) -> Skew {
        Skew::between(self.lead, self.delay)
    }

    /// This fate once a frame of `bits` has also met `effect`, or `None` if it vanishes.
    #[inline(always)]
    pub(super) fn after(
        mut self,
        effect: Effect,
        chance: Chance,
        period: Period,
        bits: usize,
        flip: impl FnMut(usize),
    ) -> Option<Self> {
        let random = chance.random;
        let vanishes = match effect {
            Effect::Cut => true,
            Effect::Flap { down, up } => chance.elapsed % (down + up) < down,
            Effect::Loss { probability, burst } => uniform(mix(chance.key, chance.rounds / burst)) < probability,
            Effect::BitErrors { ber } => {
                bit_errors(random, ber).take_while(|&bit| bit < bits).for_each(flip);
                false
            }
            Effect::Jitter { max } => {
                self.delay = self.delay + Time::from_picos(random % (max.picos() + 1));
                false
            }
            Effect::Duplicate { probability } => {
                self.copies += u32::from(uniform(random) < probability);
                false
            }
            Effect::Reorder { probability, .. } => {
                let held = effect.longest_delay(period).filter(|_| uniform(random) < probability);
                self.delay = self.delay + held.unwrap_or_default();
                false
            }
            Effect::Delay { extra, ramp } => {
                let extra =
                    if chance.elapsed < ramp { extra.share(chance.elapsed.picos(), ramp.picos()) } else { extra };
                (self.delay, self.lead) = (self.delay + extra.lateness(), self.lead + (-extra).lateness());
                false
            }
        };
        (!vanishes).then_some(self)
    }
}

/// A number in `0.0..1.0`.
fn uniform(random: u64) -> f64 {
    (random >> 11) as f64 / (1u64 << 53) as f64
}

/// The positions of errors in an endless row of bits. The gaps are geometric, so the cost is per error, not per bit.
fn bit_errors(random: u64, ber: f64) -> impl Iterator<Item = usize> {
    (0..).scan(0usize, move |next, draw| {
        let gap = if ber > 0.0 { (-uniform(mix(random, draw))).ln_1p() / (-ber).ln_1p() } else { f64::INFINITY };
        let bit = next.saturating_add(gap as usize);
        *next = bit.saturating_add(1);
        Some(bit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUNDS: u64 = 20_000;

    /// Which rounds vanish under `effect`, and how many of their 1,000 bits are flipped in all.
    fn act(effect: Effect) -> (Vec<bool>, usize) {
        let strike = Strike { effect, rounds: Round(0)..Round(ROUNDS), reached: Time::ZERO, start: Time::ZERO, key: 1 };
        let line = Impairments {
            period: Period::new(Time::from_micros(1)),
            strikes: vec![strike],
            oldest: 0,
            calm_until: Round(0),
        };
        let mut flips = 0;
        let vanished = (0..ROUNDS).map(|round| line.fate(Round(round), 1_000, |_| flips += 1).is_none()).collect();
        (vanished, flips)
    }

    #[test]
    fn bit_errors_come_at_their_rate() {
        assert!((1_850..2_150).contains(&act(Effect::BitErrors { ber: 1e-4 }).1));
    }

    #[test]
    fn burst_loss_takes_its_share_in_whole_bursts() {
        let (vanished, _) = act(Effect::Loss { probability: 0.2, burst: 8 });
        assert!((3_500..4_500).contains(&vanished.iter().filter(|&&gone| gone).count()));
        assert!(vanished.chunks(8).all(|burst| burst.iter().all(|&gone| gone == burst[0])));
    }

    #[test]
    fn cuts_that_overlap_or_touch_are_one() {
        let cut = |(start, end)| Strike {
            effect: Effect::Cut,
            rounds: Round(start)..Round(end),
            reached: Time::ZERO,
            start: Time::ZERO,
            key: 1,
        };
        let joined = with_cuts_joined([(0, 9), (2, 4), (9, 12), (13, 14)].map(cut).into());
        assert_eq!(
            Vec::from_iter(joined.into_iter().map(|cut| cut.rounds)),
            [Round(0)..Round(12), Round(13)..Round(14)]
        );
    }

    #[test]
    fn a_flap_is_down_and_up_by_turns() {
        let (vanished, _) = act(Effect::Flap { down: Time::from_micros(2), up: Time::from_micros(3) });
        assert!(vanished.chunks(5).all(|cycle| cycle == [true, true, false, false, false]));
    }
}
