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

/// A solver's answer.
pub struct Partition<'a> {
    pub chosen: Vec<&'a Candidate>,
    /// Whether it proved that no choice is cheaper. If not, it ran out of time.
    pub proved: bool,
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

    /// The cheapest choice of `candidates` that holds each of the sorted `ids` once, starting from the `known` groups.
    /// The error says what stopped the solver before it had any answer.
    pub(super) fn partition<'a>(
        self,
        candidates: &'a [Candidate],
        ids: &[ConnectionId],
        known: &[DraftGroup],
        deadline: Instant,
    ) -> Result<Partition<'a>, String> {
        let time_left = deadline.checked_duration_since(Instant::now()).ok_or(OUT_OF_TIME)?;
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
                let model = problem.using(good_lp::microlp).with_time_limit(time_left.as_secs_f64());
                let answer = model.with_all(constraints).solve();
                answer.map(|answer| (taken(&answer, &choices), matches!(answer.status(), SolutionStatus::Optimal)))
            }
            Self::Cbc => {
                let proved = Rc::new(Cell::new(false));
                let inner = CbcSolver::new().with_max_seconds(time_left.as_secs().max(1) as u32);
                let answer =
                    problem.using(LpSolver(Cbc { inner, proved: proved.clone() })).with_all(constraints).solve();
                answer.map(|answer| (taken(&answer, &choices), proved.get()))
            }
        };
        let (taken, proved) = match answer {
            Ok(answer) => answer,
            Err(cause) if Instant::now() < deadline => return Err(format!("an error of the solver ({cause})")),
            Err(_) => return Err(OUT_OF_TIME.to_owned()),
        };

        // A solver that was stopped may hand back values between 0 and 1, which need not round to a partition.
        let chosen: Vec<_> = taken.into_iter().map(|index| &candidates[index]).collect();
        let mut held: Vec<_> = chosen.iter().flat_map(|candidate| candidate.ids.iter().copied()).collect();
        held.sort();
        if held != ids {
            return Err(OUT_OF_TIME.to_owned());
        }
        Ok(Partition { chosen, proved })
    }
}

/// The indices of the `choices` that `answer` sets to 1.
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
