//! The fault schedule: what happens to which span, and when. Lines act it out; ports never see it.

use crate::base::units::{Period, Time};
use crate::plan::{Hop, Plan, Side, SpanId, Table};

/// What a fault does to frames. `docs/architecture.md` lists the places that a new kind needs.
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
        }
    }

    /// The most that it delays a frame, or `None` if it destroys frames. The judge has its own copy of this.
    pub fn longest_delay(self, period: Period) -> Option<Time> {
        match self {
            Self::Cut | Self::Flap { .. } | Self::BitErrors { .. } | Self::Loss { .. } => None,
            Self::Jitter { max } => Some(max),
            Self::Duplicate { .. } => Some(Time::ZERO),
            Self::Reorder { depth, .. } => Some(period * depth + period.length() / 2),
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

/// A run's faults, in order of their start and indexed by span.
#[derive(Clone, Debug)]
pub struct Faults {
    all: Vec<Fault>,
    /// For each span, the positions in `all` of its faults.
    by_span: Table<SpanId, Vec<usize>>,
}

impl Faults {
    pub fn new(plan: &Plan, mut all: Vec<Fault>) -> Self {
        all.sort_by_key(|fault| fault.start);
        let mut by_span: Table<SpanId, Vec<_>> = plan.spans.values().map(|_| Vec::new()).collect();
        for (position, fault) in all.iter().enumerate() {
            by_span[fault.span].push(position);
        }
        Self { all, by_span }
    }

    pub fn all(&self) -> &[Fault] {
        &self.all
    }

    pub fn on(&self, span: SpanId) -> impl Iterator<Item = &Fault> + Clone {
        self.by_span[span].iter().map(|&position| &self.all[position])
    }
}
