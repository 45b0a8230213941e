//! The things that fail independently of each other, and how likely each is to have failed.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::plan::{Id, Plan, SpanId, Table};

/// How often fibre is cut, and for how long.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outages {
    /// Cuts a year in each 1,000 km, from 0 to 10,000.
    pub cut_rate: f64,
    /// How long a cut takes to repair.
    pub repair: Duration,
}

impl Default for Outages {
    /// 2.73 cuts a year, which is the usual figure of 4.39 in each 1,000 miles of buried cable, and 12 hours.
    fn default() -> Self {
        Self { cut_rate: 2.73, repair: Duration::from_secs(12 * 3_600) }
    }
}

impl Outages {
    pub(crate) fn check(self) -> Result<Self> {
        let refusal =
            || Error::new(format!("{} is no rate of cuts", self.cut_rate)).mend("give a number from 0 to 10000");
        Some(self).filter(|_| (0.0..=10_000.0).contains(&self.cut_rate)).ok_or_else(refusal)
    }

    /// The time that so many `km` spend cut, over the time that they spend whole.
    fn odds(self, km: f64) -> f64 {
        self.cut_rate * km / 1_000.0 * self.repair.as_secs_f64() / (super::MINUTES_A_YEAR * 60.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CauseId(u32);

impl Id for CauseId {
    fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// A shared risk, or the stretch of one span that lies in none.
pub struct Cause {
    /// As `--cut` names it.
    pub name: String,
    pub spans: BTreeSet<SpanId>,
    pub odds: f64,
}

pub struct Causes {
    pub all: Table<CauseId, Cause>,
    pub summed_odds: f64,
    /// The probability that all are whole. That of any other state is this times the odds of each that has failed.
    pub none_failed: f64,
}

impl Causes {
    /// A plan gives a risk no length, so it is taken to be as long as the shortest span in it.
    pub fn of(plan: &Plan, outages: Outages) -> Self {
        let mut own_km: Table<SpanId, f64> = plan.spans.values().map(|span| span.length.0).collect();
        let mut shared = Vec::new();
        for risk in plan.risks.listed() {
            let km = risk.spans.iter().map(|&span| plan.spans[span].length.0).fold(f64::INFINITY, f64::min);
            risk.spans.iter().for_each(|&span| own_km[span] -= km);
            shared.push(Cause { name: risk.to_string(), spans: risk.spans.clone(), odds: outages.odds(km) });
        }
        let alone = own_km.iter().map(|(span, &km)| Cause {
            name: plan.spans[span].name.clone(),
            spans: [span].into(),
            odds: outages.odds(km),
        });
        let all: Table<CauseId, Cause> = alone.chain(shared).filter(|cause| cause.odds > 0.0).collect();
        let summed_odds = all.values().map(|cause| cause.odds).sum();
        let none_failed = all.values().map(|cause| 1.0 / (1.0 + cause.odds)).product();
        Self { all, summed_odds, none_failed }
    }

    /// The probability that three or more have failed at once.
    pub fn three_or_more(&self) -> f64 {
        // The probabilities of 0, 1, 2 and more failures, among the causes so far.
        let mut failed = [1.0, 0.0, 0.0, 0.0];
        for cause in self.all.values() {
            let down = cause.odds / (1.0 + cause.odds);
            for count in (0..3).rev() {
                failed[count + 1] += failed[count] * down;
                failed[count] *= 1.0 - down;
            }
        }
        failed[3]
    }

    /// Those that cut any of `spans`.
    pub fn touching(&self, spans: &BTreeSet<SpanId>) -> Vec<CauseId> {
        self.all.iter().filter(|(_, cause)| !cause.spans.is_disjoint(spans)).map(|(id, _)| id).collect()
    }
}
