//! The conversion as an integer program: list every possible coding group, then choose the cheapest set of them that
//! holds each connection once.

mod solver;

use std::time::Instant;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::solver::Solver;
use super::anneal::Grouping;
use super::convert::Conversion;
use super::draft::{DraftGroup, total_cost};
use super::graph::Cost;
use super::prices::{self, Candidate};
use super::workspace::Workspace;
use crate::base::units::Memory;
use crate::plan::{ConnectionId, MOST_PER_GROUP};

/// What a candidate comes to take, here and in either solver.
const MEMORY_PER_CANDIDATE: u64 = 2_048;
const PRICING_ROUNDS: u32 = 3_000;

#[derive(Clone, Copy)]
pub struct Limits {
    pub deadline: Instant,
    pub memory: Memory,
}

/// How far the integer program got.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Proof {
    /// No conversion of these paths under this rule is cheaper.
    pub optimal: bool,
    pub solver: String,
    pub candidates: usize,
    /// No conversion takes less in all. Known only if every candidate was listed.
    pub bound_km: Option<f64>,
    /// Why optimality was not proved.
    pub stopped_by: Option<String>,
}

/// The cheapest conversion, or the best found within the limits, which is never dearer than `known`.
pub fn convert(conversion: &Conversion, known: Vec<DraftGroup>, limits: Limits) -> (Vec<DraftGroup>, Proof) {
    let mut ids: Vec<_> = known.iter().flat_map(DraftGroup::ids).collect();
    ids.sort();
    let mut enumeration =
        Enumeration { conversion, workspace: Workspace::new(conversion.problem, 0), limits, found: Vec::new() };
    let listed = enumeration.extend(&mut Vec::new(), &ids);
    let Enumeration { mut workspace, found: mut candidates, .. } = enumeration;
    let solver = Solver::on_this_host();
    let mut proof = Proof {
        optimal: false,
        solver: solver.name().to_owned(),
        candidates: candidates.len(),
        bound_km: None,
        stopped_by: None,
    };
    let chosen = listed.and_then(|()| {
        let to_beat = total_cost(&known);
        let prices =
            prices::ascend(&candidates, to_beat, |round| round < PRICING_ROUNDS && Instant::now() < limits.deadline);
        // Most candidates have too much reduced cost to be in any partition as cheap as the known one.
        candidates.retain(|candidate| prices.bound + prices.reduced_cost(candidate).max(Cost::ZERO) <= to_beat);
        proof.bound_km = Some(prices.bound.km().0);
        solver.partition(&candidates, &ids, &known, limits.deadline)
    });
    let (chosen, stopped_by) = chosen.unwrap_or_else(|reason| (Vec::new(), Some(reason)));
    let found: Vec<_> =
        chosen.iter().filter_map(|group| conversion.group(&mut workspace, group.ids.iter().copied())).collect();
    let best = if !found.is_empty() && total_cost(&found) < total_cost(&known) { found } else { known };
    let bound_km = if stopped_by.is_none() { Some(total_cost(&best).km().0) } else { proof.bound_km };
    (best, Proof { optimal: stopped_by.is_none(), bound_km, stopped_by, ..proof })
}

struct Enumeration<'a> {
    conversion: &'a Conversion<'a>,
    workspace: Workspace<'a>,
    limits: Limits,
    found: Vec<Candidate>,
}

impl Enumeration<'_> {
    /// Lists each group of `ids` and some of `open`, all of whom suit `ids`. The error names the limit that it met.
    fn extend(&mut self, ids: &mut Vec<ConnectionId>, open: &[ConnectionId]) -> Result<(), String> {
        for (place, &id) in open.iter().enumerate() {
            if Instant::now() > self.limits.deadline {
                return Err(solver::OUT_OF_TIME.to_owned());
            } else if Memory(self.found.len() as u64 * MEMORY_PER_CANDIDATE) > self.limits.memory {
                return Err("the memory limit".to_owned());
            }
            ids.push(id);
            let group = match ids.len() {
                1 => Some(self.conversion.alone(&mut self.workspace, id)),
                _ => self.conversion.group(&mut self.workspace, ids.iter().copied()),
            };
            self.found.extend(group.as_ref().map(Candidate::of));
            let mut rest = open[place + 1..].to_vec();
            rest.retain(|&other| self.conversion.is_compatible(&mut self.workspace, id, std::iter::once(other)));
            if ids.len() < MOST_PER_GROUP {
                self.extend(ids, &rest)?;
            }
            ids.pop();
        }
        Ok(())
    }
}
