//! Set partitioning through `good_lp`: by CBC where that is installed, and else by the pure-Rust `microlp`.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use good_lp::solvers::lp_solvers::LpSolver;
use good_lp::solvers::{SolutionStatus, WithTimeLimit};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, Variable, variable};

use super::cbc::{self, Cbc};
use crate::plan::ConnectionId;
use crate::planner::draft::DraftGroup;
use crate::planner::halt::{self, Halt};
use crate::planner::prices::Candidate;

/// microlp stops by itself at the deadline, and is given this long to hand back its best answer.
const MICROLP_GRACE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub enum Solver {
    Cbc,
    Microlp,
}

/// A solver's answer.
pub struct Partition<'a> {
    pub chosen: Vec<&'a Candidate>,
    /// Whether it proved that no choice is cheaper. If not, it ran out of time.
    pub proved: bool,
}

impl Solver {
    pub fn on_this_host(deadline: Instant) -> Self {
        if cbc::is_installed(deadline) { Self::Cbc } else { Self::Microlp }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Cbc => "cbc",
            Self::Microlp => "microlp",
        }
    }

    /// The cheapest choice of `candidates` that holds each of the sorted `ids` once, starting from the `known` groups.
    /// The error says what stopped the solver before it had any answer.
    pub(super) fn partition<'a>(
        self,
        candidates: &'a [Candidate],
        ids: &[ConnectionId],
        known: &[DraftGroup],
        deadline: Instant,
    ) -> Result<Partition<'a>, String> {
        let check_halt = || halt::check(Some(deadline)).map_err(|halt| halt.to_string());
        check_halt()?;
        if ids.is_empty() {
            return Ok(Partition { chosen: Vec::new(), proved: true });
        }

        // Each candidate has a variable that is 1 if it is chosen. For each connection, the variables of the candidates
        // that hold it must add up to 1.
        let known: HashSet<Box<[_]>> = known.iter().map(|group| group.ids().collect()).collect();
        let mut variables = ProblemVariables::new();
        let mut choices = Vec::new();
        let mut cost = Expression::default();
        let mut times_held: BTreeMap<ConnectionId, Expression> = BTreeMap::new();
        for candidate in candidates {
            let is_chosen = variables.add(variable().binary().initial(u8::from(known.contains(&candidate.ids))));
            for &id in &candidate.ids {
                *times_held.entry(id).or_default() += is_chosen;
            }
            cost += candidate.cost.km().0 * is_chosen;
            choices.push(is_chosen);
        }
        let problem = variables.minimise(cost);
        let constraints = times_held.into_values().map(|times| times.eq(1));

        let answer = match self {
            Self::Microlp => {
                let model = problem.using(good_lp::microlp).with_all(constraints);
                let time_left = deadline.saturating_duration_since(Instant::now());
                let model = model.with_time_limit(time_left.as_secs_f64());
                let solve = move || {
                    let answer = model.solve()?;
                    Ok((taken(&answer, &choices), matches!(answer.status(), SolutionStatus::Optimal)))
                };
                halt::wait_for(Some(deadline + MICROLP_GRACE), solve).map_err(|halt| halt.to_string())?
            }
            Self::Cbc => {
                let proved = Rc::new(Cell::new(false));
                let cbc = Cbc { deadline, proved: proved.clone() };
                let answer = problem.using(LpSolver(cbc)).with_all(constraints).solve();
                answer.map(|answer| (taken(&answer, &choices), proved.get()))
            }
        };
        let (taken, proved) = match answer {
            Ok(answer) => answer,
            Err(cause) => {
                check_halt()?;
                let cause = if let good_lp::ResolutionError::Str(words) = cause { words } else { cause.to_string() };
                return Err(format!("an error of the solver ({cause})"));
            }
        };

        // A solver that was stopped may hand back values between 0 and 1, which need not round to a partition.
        let chosen: Vec<_> = taken.into_iter().map(|index| &candidates[index]).collect();
        let mut held: Vec<_> = chosen.iter().flat_map(|candidate| candidate.ids.iter().copied()).collect();
        held.sort();
        if held != ids {
            return Err(if proved { "a wrong answer of the solver".to_owned() } else { Halt::TimeLimit.to_string() });
        }
        Ok(Partition { chosen, proved })
    }
}

/// The indices of the `choices` that `answer` sets to 1.
fn taken(answer: &impl Solution, choices: &[Variable]) -> Vec<usize> {
    (0..choices.len()).filter(|&place| answer.value(choices[place]) > 0.5).collect()
}
