//! Comparing schemes on one network.

use std::fmt;

use super::network::{Network, PlanOptions};
use crate::base::error::{Error, Result};
use crate::plan::{Plan, Scheme};
use crate::planner::{self, Design};
use crate::report::{Describe, Verdict};
use crate::scenario::Settings;
use crate::tools::availability::Outages;
use crate::tools::compare::{self, CompareReport, SchemeResult};

/// What [`Network::compare`] found. Displayed, it is the table of `oxcard compare`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// Whether every scheme kept its own promise under every cut.
    pub verdict: Verdict,
    /// In the order in which they were asked for.
    pub schemes: Vec<SchemeFigures>,
    /// The schemes that cannot do what the options ask, each with the reason.
    pub infeasible: Vec<(Scheme, String)>,
    text: String,
}

/// One row of a [`Comparison`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SchemeFigures {
    /// The scheme that was asked for.
    pub scheme: Scheme,
    /// The plan that was cut.
    pub plan: Plan,
    /// Working and spare, in km of one wavelength.
    pub total_km: f64,
    /// The longest that any client waited after a cut, with frames delivered as they came.
    pub worst_gap_us: f64,
    /// The frames that protected flows lost, over all cuts.
    pub lost: u64,
    /// The most latency that it adds in order to hide every gap, if it can. A rerouting scheme resends for that.
    pub added_latency_us: Option<f64>,
    /// The mean over its connections, in minutes a year, with the default [`Outages`].
    pub downtime_min: f64,
}

impl Network {
    /// Plans each of `schemes`, and cuts every span and every claimed risk under each. [`Scheme::EVERY`] lists them all.
    pub fn compare(&self, schemes: &[Scheme], options: &PlanOptions) -> Result<Comparison> {
        if schemes.is_empty() {
            return Err(Error::new("there is no scheme to compare").mend("give one or more"));
        }
        let request = options.request()?;
        let attempts = planner::design_each(self.0.source.clone(), schemes, &request, &mut |_| ())?;
        let (designs, infeasible) = compare::sort_out(schemes, attempts)?;
        let notes = self.0.notes.clone();
        let report = compare::compare(&designs, &request, &Settings::default(), Outages::default(), notes, |_| |_| ())?;
        let report = CompareReport { infeasible, ..report };
        let figures = |(Design { scheme, plan, .. }, result): (Design, &SchemeResult)| SchemeFigures {
            scheme,
            plan,
            total_km: result.total_km,
            worst_gap_us: result.gap_us.max,
            lost: result.lost_protected(),
            added_latency_us: result.hitless_adds_us(),
            downtime_min: result.downtime_min.expect("a new comparison measures it"),
        };
        Ok(Comparison {
            verdict: report.verdict,
            schemes: designs.into_iter().zip(&report.schemes).map(figures).collect(),
            text: report.document().to_string(),
            infeasible: report.infeasible.into_iter().map(|it| (it.scheme, it.reason)).collect(),
        })
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}
