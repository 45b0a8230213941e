//! Faults as users write them: the `--cut` flag, and the `[[fault]]` tables of a scenario file.

use std::num::NonZeroU32;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::input::{self, Words, word};
use crate::base::units::Time;
use crate::fault::{Effect, Fault};
use crate::plan::{Plan, Side};

#[derive(Clone, Debug, PartialEq)]
pub enum Cut {
    Each,
    None,
    Span { span: String, at: Time, lasts: Time },
}

impl FromStr for Cut {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.rsplit_once('@')) {
            ("each", _) => Ok(Self::Each),
            ("none", _) => Ok(Self::None),
            (_, None) => Err(format!(
                "{text:?} is not a cut; write SPAN@TIME, SPAN@TIME+DURATION (like A-B@10ms+5ms), each or none"
            )),
            (_, Some((span, times))) => {
                let (at, lasts) = match times.split_once('+') {
                    Some((at, lasts)) => (at.parse()?, positive(lasts.parse()?)?),
                    None => (times.parse()?, Time::NEVER),
                };
                Ok(Self::Span { span: span.to_owned(), at, lasts })
            }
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

/// A share from 0 to 1, written as a number or a percentage.
#[derive(Clone, Copy, Debug)]
struct Share(f64);

impl FromStr for Share {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (number, scale) = text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
        let share =
            number.trim().parse::<f64>().ok().map(|number| number / scale).filter(|share| (0.0..=1.0).contains(share));
        share.map(Self).ok_or_else(|| {
            format!("{text:?} is not a probability; write a number from 0 to 1, like 0.001, or \"0.1%\"")
        })
    }
}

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
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a [[fault]] table")]
pub struct FaultEntry {
    kind: Kind,
    span: String,
    towards: Option<String>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    at: Option<Time>,
    #[serde(default, deserialize_with = "word", rename = "for")]
    #[schemars(with = "Option<Words>")]
    lasts: Option<Time>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    ber: Option<Share>,
    #[serde(default, deserialize_with = "word")]
    #[schemars(with = "Option<Words>")]
    probability: Option<Share>,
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
}

impl FaultEntry {
    pub fn resolve(&self, plan: &Plan) -> Result<Fault> {
        let span = plan.span_named(&self.span)?;
        let nodes = plan.spans[span].nodes.map(|node| plan.nodes[node].name.as_str());
        let side_of = |name: &String| {
            let error = || {
                Error::new(format!("span {:?} does not end at {name:?}", self.span))
                    .mend(input::choices(name, nodes.into_iter()))
            };
            Side::BOTH.into_iter().find(|&side| nodes[side] == name).ok_or_else(error)
        };
        let towards = self.towards.as_ref().map(side_of).transpose()?;
        let start = self.at.unwrap_or_default();
        let lasts = positive(self.lasts.unwrap_or(Time::NEVER)).map_err(Error::new)?;
        Ok(Fault { effect: self.effect()?, span, towards, start, end: start + lasts })
    }

    fn effect(&self) -> Result<Effect> {
        let probability = self.probability.map_or(0.001, |share| share.0);
        let count = |key: Option<NonZeroU32>| key.map_or(1, |count| count.get().into());
        let (effect, takes): (_, &[_]) = match self.kind {
            Kind::Cut => (Effect::Cut, &[]),
            Kind::BitErrors => (Effect::BitErrors { ber: self.ber.map_or(1e-6, |share| share.0) }, &["ber"]),
            Kind::Loss => (Effect::Loss { probability, burst: count(self.burst) }, &["probability", "burst"]),
            Kind::Jitter => (Effect::Jitter { max: self.max.unwrap_or(Time::from_micros(10)) }, &["max"]),
            Kind::Duplicate => (Effect::Duplicate { probability }, &["probability"]),
            Kind::Reorder => (Effect::Reorder { probability, depth: count(self.depth) }, &["probability", "depth"]),
            Kind::Flap => {
                let down = positive(self.down.or(self.up).unwrap_or(Time::from_millis(1))).map_err(Error::new)?;
                (Effect::Flap { down, up: self.up.unwrap_or(down) }, &["down", "up"])
            }
        };
        let given = [
            ("ber", self.ber.is_some()),
            ("probability", self.probability.is_some()),
            ("burst", self.burst.is_some()),
            ("max", self.max.is_some()),
            ("depth", self.depth.is_some()),
            ("down", self.down.is_some()),
            ("up", self.up.is_some()),
        ];
        match given.into_iter().find(|(key, given)| *given && !takes.contains(key)) {
            None => Ok(effect),
            Some((key, _)) => {
                let keys = [&["span", "at", "for", "towards"], takes].concat().join(", ");
                Err(Error::new(format!("a {} fault has no key {key:?}", effect.name()))
                    .mend(format!("its keys are {keys}")))
            }
        }
    }
}
