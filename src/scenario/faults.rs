//! Faults as users write them: the `--cut` flag, and the `[[fault]]` tables of a scenario file.

use std::num::NonZeroU32;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::input::{self, Words, word};
use crate::base::units::{Ppm, Skew, Time, grouped};
use crate::fault::{CardEffect, CardFault, Effect, Fault};
use crate::plan::{Plan, Side, SpanId};

/// The most faults that a user may list for one run. Those of `--cut each` do not count.
const MOST_FAULTS: usize = 100_000;

pub fn check_count(faults: usize) -> Result<()> {
    if faults <= MOST_FAULTS {
        return Ok(());
    }
    Err(Error::new(format!("there are {} faults, and the limit is 100,000 per run", grouped(faults as u64)))
        .mend("split them among several runs, or write a cut that repeats as one flap"))
}

/// How many `[[fault]]` tables a scenario's text has. Parsing takes forty times the text's size, so they are counted
/// first.
pub fn count_tables(text: &str) -> usize {
    text.lines().filter(|line| line.trim_start().starts_with("[[fault]]")).count()
}

/// One value of `--cut`.
#[derive(Clone, Debug, PartialEq)]
pub enum Cut {
    Each,
    None,
    /// Of one span, or of all the spans of `risk:NAME` or `node:NAME`.
    Span {
        span: String,
        at: Time,
        lasts: Time,
    },
}

impl FromStr for Cut {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "each" => return Ok(Self::Each),
            "none" => return Ok(Self::None),
            _ => {}
        }
        // The last `@`, because a span's name may hold one too.
        let Some((span, times)) = text.rsplit_once('@') else {
            return Err(format!(
                "{text:?} is not a cut; write SPAN@TIME, SPAN@TIME+DURATION (like A-B@10ms+5ms), each or none"
            ));
        };
        let span = span.to_owned();
        match times.split_once('+') {
            Some((at, lasts)) => Ok(Self::Span { span, at: at.parse()?, lasts: positive(lasts.parse()?)? }),
            None => Ok(Self::Span { span, at: times.parse()?, lasts: Time::NEVER }),
        }
    }
}

fn positive(time: Time) -> Result<Time, String> {
    if time > Time::ZERO {
        Ok(time)
    } else {
        Err("a fault that lasts no time does nothing; give it a length above 0".to_owned())
    }
}

/// From 0 to 1, written as a number or a percentage.
#[derive(Clone, Copy, Debug)]
struct Probability(f64);

impl FromStr for Probability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = match text.trim().strip_suffix('%') {
            Some(percent) => percent.trim().parse::<f64>().map(|percent| percent / 100.0),
            None => text.trim().parse::<f64>(),
        };
        match parsed {
            Ok(probability) if (0.0..=1.0).contains(&probability) => Ok(Self(probability)),
            _ => Err(format!("{text:?} is not a probability; write a number from 0 to 1, like 0.001, or \"0.1%\"")),
        }
    }
}

// The `kind` of a `[[fault]]` table. With the table's keys, it becomes an `Effect`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Cut,
    BitErrors,
    Loss,
    Jitter,
    Duplicate,
    Reorder,
    Flap,
    Delay,
    Clock,
    Restart,
}

impl Kind {
    /// The keys that it takes beside those that every fault has.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Cut => &[],
            Self::BitErrors => &["ber"],
            Self::Loss => &["probability", "burst"],
            Self::Jitter => &["max"],
            Self::Duplicate => &["probability"],
            Self::Reorder => &["probability", "depth"],
            Self::Flap => &["down", "up"],
            Self::Delay => &["extra", "ramp"],
            Self::Clock => &["ppm", "offset"],
            Self::Restart => &[],
        }
    }

    /// The keys that say where it strikes.
    fn place_keys(self) -> &'static [&'static str] {
        if matches!(self, Self::Clock | Self::Restart) { &["node"] } else { &["span", "towards"] }
    }
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [[fault]] table")]
pub struct FaultEntry {
    kind: Kind,
    span: Option<String>,
    node: Option<String>,
    towards: Option<String>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    at: Option<Time>,
    #[serde(default, deserialize_with = "word", rename = "for")]
    #[schemars(with = "Option<Words>")]
    lasts: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    ber: Option<Probability>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    probability: Option<Probability>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    burst: Option<NonZeroU32>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    max: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    depth: Option<NonZeroU32>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    down: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    up: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    extra: Option<Skew>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    ramp: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    ppm: Option<Ppm>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    offset: Option<Skew>,
}

/// A fault of either sort.
pub enum AnyFault {
    OnSpan(Fault),
    OnCards(CardFault),
}

impl FaultEntry {
    /// The fault that this table describes, timed from the start of the run.
    pub fn resolve(&self, plan: &Plan) -> Result<AnyFault> {
        let start = self.at.unwrap_or_default();
        let end = start + positive(self.lasts.unwrap_or(Time::NEVER)).map_err(Error::new)?;
        let missing =
            |name: &str, key: &str| Error::new(format!("a {name} fault needs the key {key:?}")).mend("add it");
        if let Some(effect) = self.card_effect()? {
            self.refuse_keys_of_other_kinds(effect.name())?;
            let node = plan.node_named(self.node.as_ref().ok_or_else(|| missing(effect.name(), "node"))?)?;
            return Ok(AnyFault::OnCards(CardFault { effect, node, start, end }));
        }
        let effect = self.effect()?;
        self.refuse_keys_of_other_kinds(effect.name())?;
        let span = plan.span_named(self.span.as_ref().ok_or_else(|| missing(effect.name(), "span"))?)?;
        if let Effect::Delay { extra, .. } = effect
            && (-extra).lateness() > plan.spans[span].length.delay()
        {
            let problem = format!("light takes only {} over this span", plan.spans[span].length.delay());
            return Err(Error::new(problem).mend("shorten it by no more than that"));
        }
        let towards = self.towards.as_ref().map(|node| Self::side_at(plan, span, node)).transpose()?;
        Ok(AnyFault::OnSpan(Fault { effect, span, towards, start, end }))
    }

    fn card_effect(&self) -> Result<Option<CardEffect>> {
        Ok(match (self.kind, self.ppm, self.offset) {
            (Kind::Clock, None, None) => {
                return Err(
                    Error::new("a clock fault needs the key \"ppm\" or \"offset\"").mend("add one, like ppm = -100")
                );
            }
            (Kind::Clock, error, offset) => {
                Some(CardEffect::Clock { error: error.unwrap_or_default(), offset: offset.unwrap_or_default() })
            }
            (Kind::Restart, ..) => Some(CardEffect::Restart),
            _ => None,
        })
    }

    /// The side of `span` that ends at the node called `node`.
    fn side_at(plan: &Plan, span: SpanId, node: &str) -> Result<Side> {
        let names = plan.spans[span].nodes.map(|node| plan.nodes[node].name.as_str());
        Side::BOTH.into_iter().find(|&side| names[side] == node).ok_or_else(|| {
            Error::new(format!("span {:?} does not end at {node:?}", plan.spans[span].name))
                .mend(input::choices(node, names.into_iter()))
        })
    }

    /// What the fault does, with a default for each key that was left out.
    fn effect(&self) -> Result<Effect> {
        let probability = self.probability.map_or(0.001, |probability| probability.0);
        let or_one = |count: Option<NonZeroU32>| count.map_or(1, |count| count.get().into());
        Ok(match self.kind {
            Kind::Cut => Effect::Cut,
            Kind::BitErrors => Effect::BitErrors { ber: self.ber.map_or(1e-6, |ber| ber.0) },
            Kind::Loss => Effect::Loss { probability, burst: or_one(self.burst) },
            Kind::Jitter => Effect::Jitter { max: self.max.unwrap_or(Time::from_micros(10)) },
            Kind::Duplicate => Effect::Duplicate { probability },
            Kind::Reorder => Effect::Reorder { probability, depth: or_one(self.depth) },
            Kind::Flap => {
                // If only one of the two times is given, it serves for both.
                let down = positive(self.down.or(self.up).unwrap_or(Time::from_millis(1))).map_err(Error::new)?;
                Effect::Flap { down, up: self.up.unwrap_or(down) }
            }
            Kind::Delay => {
                let needs_extra =
                    || Error::new("a delay fault needs the key \"extra\"").mend("add it, like extra = \"5us\"");
                Effect::Delay { extra: self.extra.ok_or_else(needs_extra)?, ramp: self.ramp.unwrap_or_default() }
            }
            Kind::Clock | Kind::Restart => unreachable!("those strike cards"),
        })
    }

    /// All kinds share one table, so serde accepts a key of any kind. Ignoring it would hide the user's mistake.
    fn refuse_keys_of_other_kinds(&self, kind: &str) -> Result<()> {
        let own_keys = [self.kind.place_keys(), &["at", "for"], self.kind.keys()].concat();
        let keys = [
            ("span", self.span.is_some()),
            ("node", self.node.is_some()),
            ("towards", self.towards.is_some()),
            ("extra", self.extra.is_some()),
            ("ramp", self.ramp.is_some()),
            ("ppm", self.ppm.is_some()),
            ("offset", self.offset.is_some()),
            ("ber", self.ber.is_some()),
            ("probability", self.probability.is_some()),
            ("burst", self.burst.is_some()),
            ("max", self.max.is_some()),
            ("depth", self.depth.is_some()),
            ("down", self.down.is_some()),
            ("up", self.up.is_some()),
        ];
        for (key, is_given) in keys {
            if is_given && !own_keys.contains(&key) {
                let allowed = own_keys.join(", ");
                return Err(
                    Error::new(format!("a {kind} fault has no key {key:?}")).mend(format!("its keys are {allowed}"))
                );
            }
        }
        Ok(())
    }
}
