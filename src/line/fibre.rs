//! The fibres of a rerouting run, with the faults that strike them.
//!
//! A rerouted frame keeps no timetable, so here a fault strikes by the instant at which something passes the middle of
//! its span. Frames, messages and the light itself all meet the same faults.

use super::impair::{Chance, Fate};
use crate::base::hash::{mix, mix_all};
use crate::base::intervals::Intervals;
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{Hop, Plan, Side, SpanId, Table};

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
    /// In order of their start.
    faults: Vec<Fault>,
    /// For the fibre towards each side, the places in `faults` of those that strike it.
    striking: [Intervals<usize>; 2],
    key: u64,
}

/// How something comes out of a fibre.
#[derive(Clone, Copy)]
pub struct Passage {
    pub arrives: Time,
    pub duplicates: u32,
}

/// One fault puts out the light at the far end of a path, or lets it through again.
#[derive(Clone, Copy, Debug)]
pub struct LightChange {
    pub at: Time,
    pub goes_dark: bool,
    /// When the end of the fault is seen there.
    ends: Time,
    /// How long the fault keeps the path dark at a time, and then how long lit.
    down: Time,
    up: Time,
}

impl LightChange {
    /// The next change that the same fault makes, if there is one.
    pub fn next(self) -> Option<Self> {
        if self.goes_dark {
            let at = (self.at + self.down).min(self.ends);
            (at < Time::NEVER).then_some(Self { at, goes_dark: false, ..self })
        } else {
            let at = self.at + self.up;
            (at < self.ends).then_some(Self { at, goes_dark: true, ..self })
        }
    }
}

impl Fibres {
    pub fn new(plan: &Plan, faults: &Faults, period: Period, jitter_margin: Time, seed: u64) -> Self {
        let fibre = |id: SpanId| Fibre {
            delay: plan.spans[id].length.delay(),
            faults: faults.on(id).copied().collect(),
            striking: Side::BOTH.map(|towards| {
                let striking = faults.on(id).enumerate().filter(|(_, fault)| fault.strikes(Hop { span: id, towards }));
                striking.map(|(place, fault)| (fault.start..fault.end, place)).collect()
            }),
            key: mix_all([seed, id.0.into()]),
        };
        Self { spans: plan.spans.ids().map(fibre).collect(), period, jitter_margin }
    }

    /// How long `hops` take when nothing is wrong.
    pub fn delay(&self, hops: impl IntoIterator<Item = Hop>) -> Time {
        hops.into_iter().map(|hop| self.spans[hop.span].delay + self.jitter_margin).sum()
    }

    /// When each fault first puts out the light at the far end of `hops`.
    pub fn losses_of_light(&self, hops: &[Hop]) -> Vec<LightChange> {
        let mut losses = Vec::new();
        for (index, &hop) in hops.iter().enumerate() {
            let fibre = &self.spans[hop.span];
            let travel = self.delay(hops[index..].iter().copied()) - fibre.delay / 2;
            for fault in fibre.faults.iter().filter(|fault| fault.strikes(hop) && fault.start < fault.end) {
                let (down, up) = match fault.effect {
                    Effect::Cut => (Time::NEVER, Time::NEVER),
                    Effect::Flap { down, up } if down + up >= QUICKEST_SEEN => (down, up),
                    _ => continue,
                };
                losses.push(LightChange {
                    at: fault.start + travel,
                    goes_dark: true,
                    ends: fault.end + travel,
                    down,
                    up,
                });
            }
        }
        losses
    }

    /// Carries `bytes` over `hops` from the instant that they `enter`, and may flip their bits. `stream` tells apart
    /// the things that share a fibre, so that a random fault draws anew for each.
    ///
    /// Returns how they come out, or `None` if they vanish. With that comes the instant until which all that enters
    /// after them fares alike, with no bit flipped.
    #[inline]
    pub fn carry(&self, hops: &[Hop], enter: Time, stream: u64, bytes: &mut [u8]) -> (Option<Passage>, Time) {
        let mut passage = Passage { arrives: enter, duplicates: 0 };
        let mut alike_for = Time::NEVER;
        for &hop in hops {
            let fibre = &self.spans[hop.span];
            let (fate, lasts) = fibre.fate(hop, passage.arrives + fibre.delay / 2, self.period, stream, bytes);
            alike_for = alike_for.min(lasts);
            let Some(fate) = fate else { return (None, enter + alike_for) };
            passage.duplicates += fate.copies - 1;
            passage.arrives = passage.arrives + fibre.delay + self.jitter_margin.max(fate.delay);
        }
        (Some(passage), enter + alike_for)
    }
}

impl Fibre {
    /// What the faults do to `bytes` that pass the middle of `hop` at the instant `passes`, and for how long from then
    /// they do the same to everything.
    #[inline]
    fn fate(&self, hop: Hop, passes: Time, period: Period, stream: u64, bytes: &mut [u8]) -> (Option<Fate>, Time) {
        let striking = &self.striking[hop.towards];
        let mut fate = Fate::UNHARMED;
        let mut alike_for = striking.next_start(passes) - passes;
        for &place in striking.overlapping(passes, passes) {
            let fault = &self.faults[place];
            let key = mix_all([self.key, place as u64, hop.towards as u64, stream]);
            let elapsed = passes - fault.start;
            let rounds = elapsed.picos() / period.length().picos();
            let chance = Chance { key, random: mix(key, passes.picos()), elapsed, rounds };
            let bits = bytes.len() * 8;
            let steady_for = steady_for(fault.effect, elapsed).min(fault.end - passes);
            match fate.after(fault.effect, chance, period, bits, |bit| bytes[bit / 8] ^= 1 << (bit % 8)) {
                Some(next) => fate = next,
                None => return (None, steady_for),
            }
            alike_for = alike_for.min(steady_for);
        }
        (Some(fate), alike_for)
    }
}

/// How much longer `effect` treats everything alike, once it has lasted for `elapsed`. A random one draws for each frame.
fn steady_for(effect: Effect, elapsed: Time) -> Time {
    match effect {
        Effect::Cut => Time::NEVER,
        Effect::Flap { down, up } => {
            let phase = elapsed % (down + up);
            if phase < down { down - phase } else { down + up - phase }
        }
        _ => Time::from_picos(1),
    }
}
