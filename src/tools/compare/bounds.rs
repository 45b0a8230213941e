//! Designs under bounds on latency: the fibre that each scheme needs at each, and the schemes that cannot keep one.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::text::km;
use crate::base::error::Result;
use crate::base::stop;
use crate::network::Source;
use crate::plan::{LatencyBounds, Scheme};
use crate::planner::{self, BOUND_FLAGS, Design, REQUIREMENTS, Request};
use crate::report::{Columns, format_micros};

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Infeasible {
    pub scheme: Scheme,
    /// The flag that it cannot keep, or else words for the bound.
    #[serde(default)]
    pub flag: Option<String>,
    pub reason: String,
}

/// Fibre against the bound. Only the plans for the last bound are run.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Curves {
    /// The flag that was given several bounds, and those in rising order.
    pub flag: String,
    pub bounds_us: Vec<f64>,
    pub schemes: Vec<Curve>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Curve {
    pub scheme: Scheme,
    /// For each bound. It is null where the scheme has no plan.
    pub total_km: Vec<Option<f64>>,
}

/// Designs `schemes` under each of `bounds`, which get looser. Returns the designs for the last, and curves if there are several.
pub fn design(
    source: &Source,
    schemes: &[Scheme],
    request: &Request,
    bounds: &[LatencyBounds],
    progress: &mut dyn FnMut(f64),
) -> Result<(Vec<Result<Design>>, Option<Curves>)> {
    let total_km = |attempt: &Result<Design>| attempt.as_ref().ok().map(|design| design.summary.written.total_km);
    let mut curves: Vec<_> = schemes.iter().map(|&scheme| Curve { scheme, total_km: Vec::new() }).collect();
    let mut best: Vec<Result<Design>> = Vec::new();
    for (place, &these) in bounds.iter().enumerate() {
        let mut progress = |share| progress((place as f64 + share) / bounds.len() as f64);
        let mut attempts =
            planner::design_each(source.clone(), schemes, &Request { bounds: these, ..*request }, &mut progress)?;
        if stop::is_requested() {
            return Ok((attempts, None));
        }
        if let Some(error) =
            attempts.iter().find_map(|it| it.as_ref().err().filter(|it| it.problem_with(&REQUIREMENTS).is_none()))
        {
            return Err(error.clone());
        }
        // A plan that keeps a tighter bound keeps this one too, and its search may have been luckier.
        for (attempt, tighter) in attempts.iter_mut().zip(best) {
            if total_km(&tighter).is_some_and(|km| total_km(attempt).is_none_or(|own| km < own)) {
                *attempt = tighter;
            }
        }
        curves.iter_mut().zip(&attempts).for_each(|(curve, attempt)| curve.total_km.push(total_km(attempt)));
        best = attempts;
    }
    let curves = bounds.get(1).map(|second| {
        let varied = usize::from(second.total == bounds[0].total);
        let bounds_us = bounds.iter().filter_map(|it| Some([it.total, it.added][varied]?.micros())).collect();
        Curves { flag: BOUND_FLAGS[varied].to_owned(), bounds_us, schemes: curves }
    });
    Ok((best, curves))
}

/// The designs of `schemes`, and apart from them the schemes that cannot keep the bound. It is an error if none can.
pub fn sort_out(schemes: &[Scheme], attempts: Vec<Result<Design>>) -> Result<(Vec<Design>, Vec<Infeasible>)> {
    let has_any = attempts.iter().any(Result::is_ok);
    let (mut designs, mut infeasible) = (Vec::new(), Vec::new());
    for (&scheme, attempt) in schemes.iter().zip(attempts) {
        match attempt {
            Ok(design) => designs.push(design),
            Err(error) => match error.problem_with(&REQUIREMENTS).filter(|_| has_any) {
                Some((flag, reason)) => {
                    infeasible.push(Infeasible { scheme, flag: Some(flag.to_owned()), reason: reason.to_owned() })
                }
                None => return Err(error),
            },
        }
    }
    Ok((designs, infeasible))
}

impl Curves {
    pub(super) fn caveats(&self) -> Vec<String> {
        let mut caveats = vec![format!("only the plans for the loosest {} were cut", self.flag)];
        if self.schemes.iter().any(|curve| curve.scheme == Scheme::CppRelaxed) {
            caveats.push(format!("{} may lose frames even within a bound", Scheme::CppRelaxed));
        }
        caveats
    }

    pub(super) fn table(&self) -> Columns {
        let bounds = self.bounds_us.iter().copied().map(format_micros);
        let mut table =
            Columns::new(1, &Vec::from_iter([format!("total km at {}", self.flag)].into_iter().chain(bounds)));
        for curve in &self.schemes {
            let cells = curve.total_km.iter().map(|total| total.map_or("infeasible".to_owned(), km));
            table.row([curve.scheme.to_string()].into_iter().chain(cells));
        }
        table
    }
}
