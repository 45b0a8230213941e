//! Set partitioning through `good_lp`: by CBC where that is installed, and else by the pure-Rust `microlp`.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::Instant;

use good_lp::solvers::lp_solvers::{self, CbcSolver, LpSolver, SolverTrait, Status, WithMaxSeconds};
use good_lp::solvers::{SolutionStatus, WithTimeLimit};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, Variable, variable};

use crate::plan::ConnectionId;
use crate::planner::draft::DraftGroup;
use crate::planner::prices::Candidate;

pub const OUT_OF_TIME: &str = "the time limit";

#[derive(Clone, Copy)]
pub enum Solver {
    Cbc,
    Microlp,
}

impl Solver {
    pub fn on_this_host() -> Self {
        let answer = Command::new("cbc").arg("-quit").stdin(Stdio::null()).output();
        if answer.is_ok_and(|answer| answer.status.success()) { Self::Cbc } else { Self::Microlp }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Cbc => "cbc",
            Self::Microlp => "microlp",
        }
    }

    /// Candidates that hold each of `ids` once, and what stopped the solver if it did not prove them cheapest.
    pub(super) fn partition<'a>(
        self,
        candidates: &'a [Candidate],
        ids: &[ConnectionId],
        known: &[DraftGroup],
        deadline: Instant,
    ) -> Result<(Vec<&'a Candidate>, Option<String>), String> {
        let left = deadline.checked_duration_since(Instant::now()).ok_or(OUT_OF_TIME)?;
        if ids.is_empty() {
            return Ok((Vec::new(), None));
        }
        let known: HashSet<Box<[_]>> = known.iter().map(|group| group.ids().collect()).collect();
        let mut variables = ProblemVariables::new();
        let mut rows: BTreeMap<_, Expression> = BTreeMap::new();
        let (mut cost, mut choices) = (Expression::default(), Vec::new());
        for candidate in candidates {
            let chosen = variables.add(variable().binary().initial(u8::from(known.contains(&candidate.ids))));
            candidate.ids.iter().for_each(|&id| *rows.entry(id).or_default() += chosen);
            cost += candidate.cost.km().0 * chosen;
            choices.push(chosen);
        }
        let (problem, rows) = (variables.minimise(cost), rows.into_values().map(|row| row.eq(1)));

        let answer = match self {
            Self::Microlp => {
                (problem.using(good_lp::microlp).with_time_limit(left.as_secs_f64()).with_all(rows).solve())
                    .map(|answer| (taken(&answer, &choices), matches!(answer.status(), SolutionStatus::Optimal)))
            }
            Self::Cbc => {
                let cbc = Cbc {
                    inner: CbcSolver::new().with_max_seconds(left.as_secs().max(1) as u32),
                    proved: Rc::default(),
                };
                let proved = cbc.proved.clone();
                (problem.using(LpSolver(cbc)).with_all(rows).solve())
                    .map(|answer| (taken(&answer, &choices), proved.get()))
            }
        };
        let (taken, proved) = answer.map_err(|cause| match Instant::now() < deadline {
            true => format!("an error of the solver ({cause})"),
            false => OUT_OF_TIME.to_owned(),
        })?;
        let chosen: Vec<_> = taken.into_iter().map(|place| &candidates[place]).collect();
        // A solver that was stopped may hand back a fractional point.
        let mut held: Vec<_> = chosen.iter().flat_map(|candidate| candidate.ids.iter().copied()).collect();
        held.sort();
        if held == ids { Ok((chosen, (!proved).then(|| OUT_OF_TIME.to_owned()))) } else { Err(OUT_OF_TIME.to_owned()) }
    }
}

fn taken(answer: &impl Solution, choices: &[Variable]) -> Vec<usize> {
    (0..choices.len()).filter(|&place| answer.value(choices[place]) > 0.5).collect()
}

/// CBC, with its true status: `good_lp` calls every answer of an outside solver optimal.
#[derive(Clone)]
struct Cbc {
    inner: CbcSolver,
    proved: Rc<Cell<bool>>,
}

impl SolverTrait for Cbc {
    fn run<'a, P: ::lp_solvers::lp_format::LpProblem<'a>>(
        &self,
        problem: &'a P,
    ) -> Result<lp_solvers::Solution, String> {
        self.inner.run(problem).inspect(|answer| self.proved.set(answer.status == Status::Optimal))
    }
}
