//! The fault schedule: what happens to which span or node, and when. Lines act it out; ports never see it.
//!
//! # Adding a kind of fault
//!
//! Start with a variant of `Effect` and one of `Kind`. The compiler then leads through the first four of these
//! places, though it does not ask for a new key's row in `refuse_keys_of_other_kinds`.
//!
//! - `fault.rs`: the `Effect`, its name and its longest delay.
//! - `scenario/faults.rs`: the `Kind`, its keys and their defaults. A new key needs a field in `FaultEntry` and a row
//!   in `refuse_keys_of_other_kinds`.
//! - `line/impair.rs`: what it does to a frame, in `Fate::after`. If it puts out the light, also
//!   `Fibres::losses_of_light` and the judge's `puts_out_the_light`.
//! - `judge/hazards.rs`: whether it delays or destroys frames, in `added_delay`. The judge keeps its own copy on
//!   purpose.
//! - `Hazard::is_active_at`, `Judge::expects_recovery_until`: if it spares frames by a fixed rule, as a flap does,
//!   that rule. Without it the judge excuses every frame while the fault lasts.
//! - `Sizes::has_bit_errors` in `runtime/builder/buffers.rs`: if it flips bits, room for the damaged copies.
//! - `tools/soak/episode.rs`: a share of a soak's random faults. A replay command that has been printed must still
//!   give the same episode.
//! - `tests/run/faults.rs`, `tests/run/properties.rs`, `tests/allocation.rs`: a test of its own, and a place in the
//!   two lists of kinds.
//! - `docs/files.md`, `docs/schemas/scenario.json`: a row in the table, and the output of `oxcard schema scenario`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Period, Ppm, Skew, Time};
use crate::plan::{Hop, NodeId, Plan, Side, SpanId, Table};

/// What a fault does to frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    Cut,
    /// Cut for `down`, then whole for `up`, over and over.
    Flap {
        down: Time,
        up: Time,
    },
    /// Each bit is flipped with probability `ber`.
    BitErrors {
        ber: f64,
    },
    /// This share of the frames vanishes, in runs of `burst`.
    Loss {
        probability: f64,
        burst: u64,
    },
    /// Each frame is delayed by anything up to `max`.
    Jitter {
        max: Time,
    },
    Duplicate {
        probability: f64,
    },
    /// This share of the frames is held back until the next `depth` frames have overtaken it.
    Reorder {
        probability: f64,
        depth: u64,
    },
    /// The span is longer than planned by `extra`, which grows evenly from nothing over the `ramp`.
    Delay {
        extra: Skew,
        ramp: Time,
    },
}

impl Effect {
    /// Its `kind` in a scenario file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Cut => "cut",
            Self::Flap { .. } => "flap",
            Self::BitErrors { .. } => "bit-errors",
            Self::Loss { .. } => "loss",
            Self::Jitter { .. } => "jitter",
            Self::Duplicate { .. } => "duplicate",
            Self::Reorder { .. } => "reorder",
            Self::Delay { .. } => "delay",
        }
    }

    /// The values of its other keys there, in words. A cut has none.
    pub fn settings(self) -> Option<String> {
        Some(match self {
            Self::Cut => return None,
            Self::Flap { down, up } => format!("down {down}, up {up}"),
            Self::BitErrors { ber } => format!("ber {ber:e}"),
            Self::Loss { probability, burst } => format!("probability {probability}, burst {burst}"),
            Self::Jitter { max } => format!("max {max}"),
            Self::Duplicate { probability } => format!("probability {probability}"),
            Self::Reorder { probability, depth } => format!("probability {probability}, depth {depth}"),
            Self::Delay { extra, ramp: Time::ZERO } => format!("extra {extra}"),
            Self::Delay { extra, ramp } => format!("extra {extra}, ramp {ramp}"),
        })
    }

    /// The most that it delays a frame, or `None` if it destroys frames. The judge has its own copy of this.
    pub fn longest_delay(self, period: Period) -> Option<Time> {
        match self {
            Self::Cut | Self::Flap { .. } | Self::BitErrors { .. } | Self::Loss { .. } => None,
            Self::Jitter { max } => Some(max),
            Self::Duplicate { .. } => Some(Time::ZERO),
            Self::Reorder { depth, .. } => Some(period * depth + period.length() / 2),
            Self::Delay { extra, .. } => Some(extra.lateness()),
        }
    }
}

/// An effect on the frames that pass the middle of a span from `start` until `end`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fault {
    pub effect: Effect,
    pub span: SpanId,
    /// A span has a fibre for each direction. The fault strikes the one that leads to this side, or both if `None`.
    pub towards: Option<Side>,
    pub start: Time,
    pub end: Time,
}

impl Fault {
    pub fn cut(span: SpanId, start: Time, end: Time) -> Self {
        Self { effect: Effect::Cut, span, towards: None, start, end }
    }

    pub fn strikes(&self, hop: Hop) -> bool {
        self.span == hop.span && self.towards.is_none_or(|towards| towards == hop.towards)
    }
}

/// What a fault does to the line cards of a node. Light that only passes through the node goes on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CardEffect {
    /// Their clock runs fast by `error`, and is ahead by `offset`.
    Clock { error: Ppm, offset: Skew },
    /// They stop, and lose their state.
    Restart,
}

impl CardEffect {
    /// Its `kind` in a scenario file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Clock { .. } => "clock",
            Self::Restart => "restart",
        }
    }

    /// The values of its other keys there, in words. A restart has none.
    pub fn settings(self) -> Option<String> {
        match self {
            Self::Clock { error, offset: Skew::ZERO } => Some(error.to_string()),
            Self::Clock { error, offset } => Some(format!("{error}, offset {offset}")),
            Self::Restart => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CardFault {
    pub effect: CardEffect,
    pub node: NodeId,
    pub start: Time,
    pub end: Time,
}

impl CardFault {
    /// What its clock has gained by `instant` through running fast.
    pub fn drift(&self, instant: Time) -> Skew {
        let CardEffect::Clock { error, .. } = self.effect else { return Skew::ZERO };
        error.gain_in(instant.min(self.end) - self.start)
    }

    /// How far it has put its clock ahead at `instant`, in all.
    pub fn lead(&self, instant: Time) -> Skew {
        match self.effect {
            CardEffect::Clock { offset, .. } if (self.start..self.end).contains(&instant) => {
                self.drift(instant) + offset
            }
            _ => self.drift(instant),
        }
    }
}

/// What ends do about clocks that differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum SyncMode {
    /// Each slows down to the slowest that it hears
    #[default]
    Follow,
    /// Each keeps to its own clock
    Free,
}

impl SyncMode {
    /// The most that an end slows down by.
    pub const PULL: Ppm = Ppm::new(250);
}

/// A run's faults, in order of their start and indexed by span.
#[derive(Clone, Debug)]
pub struct Faults {
    all: Vec<Fault>,
    /// For each span, the positions in `all` of its faults.
    by_span: Table<SpanId, Vec<usize>>,
    on_cards: Vec<CardFault>,
}

impl Faults {
    pub fn new(plan: &Plan, mut all: Vec<Fault>) -> Self {
        all.sort_by_key(|fault| fault.start);
        let mut by_span: Table<SpanId, Vec<_>> = plan.spans.values().map(|_| Vec::new()).collect();
        for (position, fault) in all.iter().enumerate() {
            by_span[fault.span].push(position);
        }
        Self { all, by_span, on_cards: Vec::new() }
    }

    pub fn with_cards(self, mut on_cards: Vec<CardFault>) -> Self {
        on_cards.sort_by_key(|fault| fault.start);
        Self { on_cards, ..self }
    }

    pub fn on_cards(&self) -> &[CardFault] {
        &self.on_cards
    }

    pub fn at(&self, node: NodeId) -> impl Iterator<Item = &CardFault> + Clone {
        self.on_cards.iter().filter(move |fault| fault.node == node)
    }

    /// Those on spans.
    pub fn all(&self) -> &[Fault] {
        &self.all
    }

    pub fn on(&self, span: SpanId) -> impl Iterator<Item = &Fault> + Clone {
        self.by_span[span].iter().map(|&position| &self.all[position])
    }
}
