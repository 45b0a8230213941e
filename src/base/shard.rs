//! Shards: one process's part of a job that a cluster launcher spreads over hosts.

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Shard {
    /// From zero, as ranks are.
    pub index: u32,
    pub count: u32,
}

/// The rank and the size as each launcher gives them. MPI comes first, since `mpirun` may itself run under Slurm.
const LAUNCHERS: [[&str; 2]; 4] = [
    ["OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"],
    ["PMI_RANK", "PMI_SIZE"],
    ["SLURM_PROCID", "SLURM_STEP_NUM_TASKS"],
    ["SLURM_PROCID", "SLURM_NTASKS"],
];

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// The shard `given` by the user, or else by the launcher of this process.
    pub fn or_launchers(given: Option<Self>) -> Result<Self> {
        match given {
            Some(shard) => Ok(shard),
            None => {
                let has_terminal = io::stdin().is_terminal() || File::open("/dev/tty").is_ok();
                Self::from_variables(|name| std::env::var(name).ok(), has_terminal)
            }
        }
    }

    /// Whether a launcher started this process, and so may have bound it to some of the host's cores.
    pub fn has_launcher() -> bool {
        LAUNCHERS.iter().any(|[rank, _]| std::env::var_os(rank).is_some())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>, has_terminal: bool) -> Result<Self> {
        // Slurm gives a batch script a rank and the job's size too. But only `srun` starts one process for each task,
        // and it also sets a step id. Without one, this process is alone and must do the whole job.
        let is_batch_script = variable("SLURM_JOB_ID").is_some() && variable("SLURM_STEP_ID").is_none();
        // `srun --pty` starts every task, but gives a terminal, and so the user's shell, to task 0 alone. Its variables
        // pass to the tasks of any `srun` that is typed there, and those have no terminal.
        let is_zero = |name| variable(name).is_some_and(|rank| rank == "0");
        let is_below_shell = variable("SLURM_PTY_PORT").is_some();
        let is_task_itself = variable("SLURM_TASK_PID") == Some(std::process::id().to_string());
        let is_in_shell = is_below_shell && is_zero("SLURM_PROCID") && has_terminal && !is_task_itself;
        // Slurm's pmi2 gives the shell a rank as well. MPICH's own launcher is known by its local rank.
        let has_shells_pmi = is_below_shell && is_zero("PMI_RANK") && variable("MPI_LOCALRANKID").is_none();
        for [rank, size] in LAUNCHERS {
            let is_not_ours = match rank {
                "PMI_RANK" => has_shells_pmi,
                "SLURM_PROCID" => is_in_shell || (is_batch_script && size == "SLURM_NTASKS"),
                _ => false,
            };
            if is_not_ours {
                continue;
            }
            let (Some(index), Some(count)) = (variable(rank), variable(size)) else { continue };
            return format!("{index}/{count}").parse().map_err(|problem: String| {
                Error::new(problem).at(format!("{rank} and {size}")).mend("give --shard I/N, or --shard 0/1 for all")
            });
        }
        Ok(Self::WHOLE)
    }

    /// The name of `host` as the one that ran this shard.
    pub fn label(self, host: &str) -> String {
        if self == Self::WHOLE { host.to_owned() } else { format!("{host} (shard {self})") }
    }

    /// Whether the item at `position` of a list falls to this shard.
    pub fn owns(self, position: u32) -> bool {
        position % self.count == self.index
    }
}

impl FromStr for Shard {
    type Err = String;

    /// Shard N of N is shard 0, so that job arrays which count from 1 make a whole set too.
    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || format!("{text:?} is not a shard; write I/N with I from 0 to N-1, like 0/4");
        let (index, count) = text.split_once('/').ok_or_else(refuse)?;
        let index: u32 = index.trim().parse().map_err(|_| refuse())?;
        let count: u32 = count.trim().parse().map_err(|_| refuse())?;
        if count == 0 || index > count {
            return Err(refuse());
        }
        Ok(Self { index: index % count, count })
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn under(environment: &str) -> Result<String> {
        let variable = |name: &str| {
            environment.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')).map(str::to_owned)
        };
        Shard::from_variables(variable, environment.contains("terminal")).map(|shard| shard.to_string())
    }

    #[test]
    fn each_launcher_is_read_and_the_innermost_wins() {
        let launches = [
            ("", "0/1"),
            ("PMI_RANK=2 PMI_SIZE=3", "2/3"),
            ("SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=8", "0/1"),
            ("SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_PROCID=1 SLURM_NTASKS=8 SLURM_STEP_NUM_TASKS=2", "1/2"),
            ("SLURM_PROCID=1 SLURM_NTASKS=8 OMPI_COMM_WORLD_RANK=3 OMPI_COMM_WORLD_SIZE=4", "3/4"),
        ];
        for (environment, shard) in launches {
            assert_eq!(under(environment).unwrap(), shard, "{environment}");
        }
        assert!(under("PMI_RANK=9 PMI_SIZE=3").unwrap_err().to_string().starts_with("PMI_RANK and PMI_SIZE"));
    }

    #[test]
    fn the_shell_of_srun_is_no_shard_but_what_is_launched_from_it_is() {
        let task_itself = format!("SLURM_PROCID=0 SLURM_TASK_PID={} terminal", std::process::id());
        for (variables, shard) in [
            ("SLURM_PROCID=0 terminal", "0/1"),
            ("SLURM_PROCID=0 PMI_RANK=0 PMI_SIZE=4 terminal", "0/1"),
            (&task_itself, "0/4"),
            ("SLURM_PROCID=0", "0/4"),
            ("SLURM_PROCID=3", "3/4"),
            ("SLURM_PROCID=3 PMI_RANK=0 PMI_SIZE=8", "3/4"),
            ("SLURM_PROCID=0 PMI_RANK=0 PMI_SIZE=2 MPI_LOCALRANKID=0 terminal", "0/2"),
        ] {
            let step = "SLURM_JOB_ID=7 SLURM_STEP_ID=1 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4071";
            assert_eq!(under(&format!("{step} {variables}")).unwrap(), shard, "{variables}");
        }
    }

    #[test]
    fn shards_count_from_zero_or_from_one() {
        for text in ["0/4", "4/4"] {
            assert_eq!(text.parse(), Ok(Shard { index: 0, count: 4 }), "{text}");
        }
        assert!(["5/4", "0/0", "1", "-1/2", "a/b"].iter().all(|text| text.parse::<Shard>().is_err()));
    }
}
