//! Running the `cbc` program. The model and the answer go through pipes, so there is never a file to leave behind.

use std::cell::Cell;
use std::collections::HashMap;
use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use lp_solvers::lp_format::LpProblem;
use lp_solvers::solvers::{Solution, SolverTrait, Status};

use super::child::Supervised;
use crate::planner::halt;

/// cbc looks at its clock only between steps, and is killed at the deadline. So it is told this share of the time that
/// is left, which gives it a chance to hand back its best answer first.
const SHARE_OF_TIME: f64 = 0.9;

/// Whether `cbc` is on `PATH` and starts. One that is still starting at the `deadline` counts.
pub fn is_installed(deadline: Instant) -> bool {
    let mut command = Command::new("cbc");
    command.arg("-quit").stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    let Ok(mut cbc) = Supervised::spawn(&mut command) else { return false };
    while halt::check(Some(deadline)).is_ok() {
        match cbc.child.try_wait() {
            Ok(None) => thread::sleep(Duration::from_millis(2)),
            Ok(Some(status)) => return status.success(),
            Err(_) => return false,
        }
    }
    true
}

/// cbc as a solver for `good_lp`.
#[derive(Clone)]
pub struct Cbc {
    pub deadline: Instant,
    /// Set if it proves its answer optimal. `good_lp` says that of every answer from an outside solver.
    pub proved: Rc<Cell<bool>>,
}

impl SolverTrait for Cbc {
    fn run<'a, P: LpProblem<'a>>(&self, problem: &'a P) -> Result<Solution, String> {
        let answer = self.answer(problem.display_lp().to_string())?;
        let solution = parse(&answer).ok_or("cbc gave no answer")?;
        self.proved.set(solution.status == Status::Optimal);
        Ok(solution)
    }
}

impl Cbc {
    /// What cbc says of `model`, which is in the LP format.
    fn answer(&self, model: String) -> Result<String, String> {
        let seconds = self.deadline.saturating_duration_since(Instant::now()).as_secs_f64() * SHARE_OF_TIME;
        let mut command = Command::new("cbc");
        command.args(["-import", "stdin_lp", "-timeMode", "elapsed", "-seconds", &format!("{seconds:.3}")]);
        // Its log goes to standard output, so the answer is sent to standard error. Some builds would take the bare
        // word "stderr" for a file's name.
        command.args(["-solve", "-solution", "/dev/stderr"]);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut cbc = Supervised::spawn(&mut command).map_err(|cause| format!("cbc cannot be started: {cause}"))?;

        let mut input = cbc.child.stdin.take().expect("it is piped");
        let mut output = cbc.child.stderr.take().expect("it is piped");
        let exchange = move || {
            input.write_all(model.as_bytes())?;
            drop(input);
            let mut answer = String::new();
            output.read_to_string(&mut answer).map(|_| answer)
        };
        let exchanged = halt::wait_for(Some(self.deadline), exchange).map_err(|halt| halt.to_string())?;
        exchanged.map_err(|cause| format!("cbc ended early: {cause}"))
    }
}

/// An answer is a line of status, such as "Optimal - objective value 5", and then one for each variable: its number,
/// name, value and reduced cost. Any lines before the status are warnings.
fn parse(answer: &str) -> Option<Solution> {
    let mut lines = answer.lines().skip_while(|line| !line.contains(" - objective value "));
    let status = match lines.next()? {
        line if line.starts_with("Optimal - ") => Status::Optimal,
        line if line.starts_with("Optimal") || line.starts_with("Stopped") => Status::SubOptimal,
        _ => Status::NotSolved,
    };
    let mut values = HashMap::new();
    for line in lines {
        // Two stars mark a value that is out of its bounds.
        let fields: Vec<_> = line.split_whitespace().filter(|&field| field != "**").collect();
        if let [_, name, value, _] = fields[..] {
            values.insert(name.to_owned(), value.parse().ok()?);
        }
    }
    Some(Solution::new(status, values))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_optimal_answer_is_a_proof() {
        let answer = |status| parse(&format!("a warning\n{status} - objective value 5.0\n 0 v 1 3\n** 1 v2 0.5 2\n"));
        let optimal = answer("Optimal").unwrap();
        assert_eq!((optimal.status, optimal.results["v"], optimal.results["v2"]), (Status::Optimal, 1.0, 0.5));
        for status in ["Optimal (within gap tolerance)", "Stopped on time"] {
            assert_eq!(answer(status).unwrap().status, Status::SubOptimal);
        }
        assert!(parse("Segmentation fault\n").is_none());
    }
}
