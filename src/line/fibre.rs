//! The fibres of a rerouting run, with the faults that strike them.
//!
//! A rerouted frame keeps no timetable, so here a fault strikes by the instant at which something passes the middle of
//! its span. Frames, messages and the light itself all meet the same faults.

use super::impair::{Chance, Fate};
use crate::base::hash::{mix, mix_all};
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{Hop, Plan, SpanId, Table};

/// A receiver cannot follow a flap whose whole cycle is shorter than this. Such a flap still destroys frames.
const QUICKEST_SEEN: Time = Time::from_micros(1);

pub struct Fibres {
    spans: Table<SpanId, Fibre>,
    period: Period,
    /// Each span ends in a buffer that holds everything this long, less whatever a fault has delayed it by.
    jitter_margin: Time,
}

/// The two fibres of a span.
struct Fibre {
    delay: Time,
    /// In order of their start. Those before `oldest` are over.
    faults: Vec<Fault>,
    oldest: usize,
    key: u64,
}

/// How something comes out of a fibre.
#[derive(Clone, Copy)]
pub struct Passage {
    pub arrives: Time,
    pub copies: u32,
}

/// A fault's hold on the light at the far end of a path.
#[derive(Clone, Copy, Debug)]
pub struct Shadow {
    /// When it next falls or lifts.
    pub at: Time,
    pub falls: bool,
    ends: Time,
    /// How long it is dark at a time, and then how long lit.
    down: Time,
    up: Time,
}

impl Shadow {
    /// Its next change, if there is one.
    pub fn next(self) -> Option<Self> {
        if self.falls {
            let at = (self.at + self.down).min(self.ends);
            (at < Time::NEVER).then_some(Self { at, falls: false, ..self })
        } else {
            let at = self.at + self.up;
            (at < self.ends).then_some(Self { at, falls: true, ..self })
        }
    }
}

impl Fibres {
    pub fn new(plan: &Plan, faults: &Faults, period: Period, jitter_margin: Time, seed: u64) -> Self {
        let fibre = |id: SpanId| Fibre {
            delay: plan.spans[id].length.delay(),
            faults: faults.on(id).copied().collect(),
            oldest: 0,
            key: mix_all([seed, id.0.into()]),
        };
        Self { spans: plan.spans.ids().map(fibre).collect(), period, jitter_margin }
    }

    /// How long `hops` take when nothing is wrong.
    pub fn delay(&self, hops: impl IntoIterator<Item = Hop>) -> Time {
        hops.into_iter().map(|hop| self.spans[hop.span].delay + self.jitter_margin).sum()
    }

    /// When each fault first puts out the light at the far end of `hops`.
    pub fn shadows(&self, hops: &[Hop]) -> Vec<Shadow> {
        let mut shadows = Vec::new();
        for (index, &hop) in hops.iter().enumerate() {
            let fibre = &self.spans[hop.span];
            let travel = self.delay(hops[index..].iter().copied()) - fibre.delay / 2;
            for fault in fibre.faults.iter().filter(|fault| fault.strikes(hop) && fault.start < fault.end) {
                let (down, up) = match fault.effect {
                    Effect::Cut => (Time::NEVER, Time::NEVER),
                    Effect::Flap { down, up } if down + up >= QUICKEST_SEEN => (down, up),
                    _ => continue,
                };
                shadows.push(Shadow { at: fault.start + travel, falls: true, ends: fault.end + travel, down, up });
            }
        }
        shadows
    }

    /// Carries `bytes` over `hops` from `now`, which never goes back. Returns `None` if they vanish, and may flip their
    /// bits. `stream` tells apart the things that share a fibre, so that each has its own luck.
    #[inline]
    pub fn carry(&mut self, hops: &[Hop], now: Time, stream: u64, bytes: &mut [u8]) -> Option<Passage> {
        let mut passage = Passage { arrives: now, copies: 1 };
        for &hop in hops {
            let fibre = &mut self.spans[hop.span];
            while fibre.faults.get(fibre.oldest).is_some_and(|fault| fault.end <= now) {
                fibre.oldest += 1;
            }
            let passes = passage.arrives + fibre.delay / 2;
            let mut held = self.jitter_margin;
            if fibre.faults.get(fibre.oldest).is_some_and(|fault| fault.start <= passes) {
                let fate = fibre.fate(hop, passes, self.period, stream, bytes)?;
                held = held.max(fate.delay);
                passage.copies += fate.copies - 1;
            }
            passage.arrives = passage.arrives + fibre.delay + held;
        }
        Some(passage)
    }
}

impl Fibre {
    /// What the faults do to `bytes` that pass the middle of `hop` at the instant `passes`.
    fn fate(&self, hop: Hop, passes: Time, period: Period, stream: u64, bytes: &mut [u8]) -> Option<Fate> {
        let mut fate = Fate { delay: Time::ZERO, copies: 1 };
        let begun = self.faults.iter().enumerate().skip(self.oldest).take_while(|(_, fault)| fault.start <= passes);
        for (position, fault) in begun.filter(|(_, fault)| passes < fault.end && fault.strikes(hop)) {
            let key = mix_all([self.key, position as u64, hop.towards as u64, stream]);
            let elapsed = passes - fault.start;
            let rounds = elapsed.picos() / period.length().picos();
            let chance = Chance { key, random: mix(key, passes.picos()), elapsed, rounds };
            let bits = bytes.len() * 8;
            fate = fate.after(fault.effect, chance, period, bits, |bit| bytes[bit / 8] ^= 1 << (bit % 8))?;
        }
        Some(fate)
    }
}
