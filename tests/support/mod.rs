//! What the integration tests share. Each test binary uses a part of it.
#![allow(dead_code)]

pub mod forest;

use std::process::{Command, Output};

use oxcard::{FlowReport, Plan, Report, Scenario};
use serde_json::Value;

/// Runs a built-in plan, or a plan file, under a scenario given as TOML.
pub fn run(plan: &str, scenario: &str) -> Report {
    run_plan(&Plan::load(plan).unwrap(), scenario)
}

pub fn run_plan(plan: &Plan, scenario: &str) -> Report {
    let result = Scenario::from_toml(scenario).and_then(|scenario| oxcard::run(plan, &scenario));
    result.unwrap_or_else(|error| panic!("{error}\n{scenario}"))
}

/// A `[[fault]]` table. `keys` are its other keys, separated by commas.
pub fn fault(kind: &str, span: &str, keys: &str) -> String {
    format!("\n[[fault]]\nkind = '{kind}'\nspan = '{span}'\n{}\n", keys.replace(", ", "\n"))
}

pub fn flow<'a>(report: &'a Report, connection: &str, to: &str) -> &'a FlowReport {
    report.flows.iter().find(|flow| flow.connection == connection && flow.to == to).unwrap()
}

pub fn json(report: &Report) -> Value {
    serde_json::to_value(report).unwrap()
}

/// The `oxcard` binary, with arguments separated by spaces.
pub fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_oxcard"));
    command.args(arguments.split_whitespace());
    // The tests may themselves be run by a cluster launcher.
    for rank in ["SLURM_PROCID", "PMI_RANK", "OMPI_COMM_WORLD_RANK"] {
        command.env_remove(rank);
    }
    command
}

/// A finished process.
#[derive(Debug)]
pub struct Exit {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Exit {
    fn from(output: Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code(), stdout, stderr }
    }
}

impl Exit {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// Asserts exit 2, with each of `phrases` in the message.
    #[track_caller]
    pub fn assert_refused(&self, phrases: &[&str]) {
        assert_eq!(self.code, Some(2), "{self:?}");
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "{phrase:?} is not in {}", self.stderr);
        }
    }
}

pub fn oxcard(arguments: &str) -> Exit {
    command(arguments).output().unwrap().into()
}

/// Runs `oxcard` in an empty folder that holds only `files`.
pub fn oxcard_with(files: &[(&str, &[u8])], arguments: &str) -> Exit {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    command(arguments).current_dir(folder.path()).output().unwrap().into()
}

/// Sends `child` a signal, such as `INT`.
pub fn signal(child: &std::process::Child, name: &str) {
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {}", child.id())).status().unwrap().success());
}

/// A table of a ring with a chord from each node. Each span lies in up to two of so many `ducts`.
pub fn random_mesh(rng: &mut fastrand::Rng, ducts: u32) -> String {
    let nodes = rng.usize(5..8);
    let mut spans = Vec::from_iter((0..nodes).map(|node| [node, (node + 1) % nodes]));
    spans.extend((0..nodes).map(|node| [node, (node + rng.usize(2..nodes - 1)) % nodes]));
    let row = |[a, b]: [usize; 2]| {
        let own = Vec::from_iter((0..rng.u32(..3).min(ducts)).map(|_| format!("D{}", rng.u32(..ducts))));
        format!("n{a},n{b},{},{}\n", rng.u32(1..60), own.join(";"))
    };
    "a,b,km,duct\n".to_owned() + &String::from_iter(spans.into_iter().map(row))
}
