//! The conversion as an integer program: list every possible coding group, then choose the cheapest set of them that
//! holds each connection once.

mod cbc;
mod child;
mod solver;

use std::time::Instant;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::solver::{Partition, Solver};
use super::anneal::Grouping;
use super::convert::Conversion;
use super::draft::{DraftGroup, total_cost};
use super::graph::Cost;
use super::halt::{self, Halt};
use super::prices::{self, Candidate};
use super::workspace::Workspace;
use crate::base::units::Memory;
use crate::plan::{ConnectionId, MOST_PER_GROUP};

/// The bytes that one candidate takes in all: in the list here, and in the model of either solver.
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
    /// Why cbc was tried and not used.
    #[serde(default)]
    pub cbc_failure: Option<String>,
}

/// The cheapest conversion, or the best found within the limits, which is never dearer than `known`.
pub fn convert(conversion: &Conversion, known: Vec<DraftGroup>, limits: Limits) -> (Vec<DraftGroup>, Proof) {
    let solver = Solver::on_this_host(limits.deadline);
    let mut ids: Vec<_> = known.iter().flat_map(DraftGroup::ids).collect();
    ids.sort();
    let workspace = Workspace::new(conversion.problem, 0);
    let mut enumeration = Enumeration { conversion, workspace, limits, found: Vec::new() };
    let listed = enumeration.extend(&mut Vec::new(), &ids);
    let Enumeration { mut workspace, found: mut candidates, .. } = enumeration;

    let mut proof = Proof {
        optimal: false,
        solver: solver.name().to_owned(),
        candidates: candidates.len(),
        bound_km: None,
        stopped_by: None,
        cbc_failure: None,
    };
    if let Err(limit) = listed {
        proof.stopped_by = Some(limit);
        return (known, proof);
    }

    let to_beat = total_cost(&known);
    let go_on = |round| round < PRICING_ROUNDS && halt::check(Some(limits.deadline)).is_ok();
    let prices = prices::ascend(&candidates, to_beat, go_on);
    proof.bound_km = Some(prices.bound.km().0);
    // A partition costs at least the bound plus the reduced cost of any one of its candidates. That shows most
    // candidates to be in no partition as cheap as the known one, which leaves the solver a far smaller program.
    candidates.retain(|candidate| prices.bound + prices.reduced_cost(candidate).max(Cost::ZERO) <= to_beat);

    let mut answer = solver.partition(&candidates, &ids, &known, limits.deadline);
    if let (Solver::Cbc, Err(reason), Ok(())) = (solver, &answer, halt::check(Some(limits.deadline)))
        && *reason != Halt::TimeLimit.to_string()
    {
        proof.cbc_failure = Some(reason.clone());
        proof.solver = Solver::Microlp.name().to_owned();
        answer = Solver::Microlp.partition(&candidates, &ids, &known, limits.deadline);
    }
    let mut found = Vec::new();
    match answer {
        Ok(Partition { chosen, proved }) => {
            for candidate in chosen {
                found.extend(conversion.group(&mut workspace, candidate.ids.iter().copied()));
            }
            proof.optimal = proved;
            if !proved {
                proof.stopped_by = Some(Halt::TimeLimit.to_string());
            }
        }
        Err(reason) => proof.stopped_by = Some(reason),
    }
    let best = if !found.is_empty() && total_cost(&found) < to_beat { found } else { known };
    if proof.optimal {
        proof.bound_km = Some(total_cost(&best).km().0);
    }
    (best, proof)
}

/// Lists every possible group, depth first.
struct Enumeration<'a> {
    conversion: &'a Conversion<'a>,
    workspace: Workspace<'a>,
    limits: Limits,
    found: Vec<Candidate>,
}

impl Enumeration<'_> {
    /// Lists each group that is made of `ids` and one or more of `open`. Each of `open` must be compatible with all of
    /// `ids`. The error names the limit that stopped it.
    fn extend(&mut self, ids: &mut Vec<ConnectionId>, open: &[ConnectionId]) -> Result<(), String> {
        for (place, &id) in open.iter().enumerate() {
            halt::check(Some(self.limits.deadline)).map_err(|halt| halt.to_string())?;
            if Memory(self.found.len() as u64 * MEMORY_PER_CANDIDATE) > self.limits.memory {
                return Err("the memory limit".to_owned());
            }
            ids.push(id);
            let group = match ids.len() {
                1 => Some(self.conversion.alone(&mut self.workspace, id)),
                _ => self.conversion.group(&mut self.workspace, ids.iter().copied()),
            };
            if let Some(group) = group {
                self.found.push(Candidate::of(&group));
            }
            // Only later connections are added, so that each set is listed once.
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
