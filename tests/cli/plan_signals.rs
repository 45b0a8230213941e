//! Signals during `plan` and `compare`, and the outside solver's life and death.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::json::number;
use crate::support::{Exit, command, signal};

/// A search that would take hours.
const ENDLESS: &str = "net.csv --effort 10000 --json";
const EXACT: &str = "plan tree --keep-paths --exact --effort 0.01 -o plan.json --json";
/// A solver that ignores signals and its time limit, and has a child of its own. It lists both in `pids`.
const STUCK_SOLVER: &str = "trap '' INT TERM HUP; sleep 600 & echo $$ $! > draft; mv draft pids; wait";

/// A folder to work in. It holds the network `net.csv`, and `tmp` for temporary files.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        fs::copy("configs/networks/cost239.csv", folder.path().join("net.csv")).unwrap();
        fs::create_dir(folder.path().join("tmp")).unwrap();
        Self(folder)
    }

    /// With a `cbc` that runs this shell `script` when it is given a program to solve.
    fn with_solver(script: &str) -> Self {
        let folder = Self::new();
        let source = folder.0.path().join("cbc.sh");
        fs::write(&source, format!("#!/bin/sh\n[ \"$1\" = -quit ] && exit 0\n{script}\n")).unwrap();
        fs::set_permissions(&source, fs::Permissions::from_mode(0o755)).unwrap();
        // A file cannot be run while it is open for writing, as it may be in a child that another test has just forked.
        assert!(Command::new("cp").args(["cbc.sh", "cbc"]).current_dir(&folder.0).status().unwrap().success());
        folder
    }

    fn start(&self, arguments: &str) -> Child {
        let mut command = command(arguments);
        let path = format!("{}:{}", self.0.path().display(), std::env::var("PATH").unwrap());
        command.current_dir(&self.0).env("PATH", path).env("TMPDIR", self.0.path().join("tmp"));
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn run(&self, arguments: &str) -> Exit {
        finish(self.start(arguments))
    }

    /// Sends SIGINT once the search is under way.
    fn interrupt(&self, arguments: &str) -> Exit {
        /// A third of a second, which is far more than reading and routing the network take.
        const CLOCK_TICKS: u64 = 30;
        let child = self.start(arguments);
        wait_until(|| {
            let fields = status_fields(&child.id().to_string()).unwrap();
            assert_ne!(fields[0], "Z", "it ended by itself");
            fields[11].parse::<u64>().unwrap() >= CLOCK_TICKS
        });
        signal(&child, "INT");
        finish(child)
    }

    fn read(&self, name: &str) -> Option<String> {
        fs::read_to_string(self.0.path().join(name)).ok()
    }

    fn assert_that_the_solver_leaves_nothing(&self) {
        for pid in self.read("pids").unwrap_or_default().split_whitespace() {
            wait_until(|| status_fields(pid).is_none_or(|fields| fields[0] == "Z"));
        }
        assert_eq!(fs::read_dir(self.0.path().join("tmp")).unwrap().count(), 0);
    }
}

fn finish(child: Child) -> Exit {
    child.wait_with_output().unwrap().into()
}

/// What `/proc` says of a process, from its state on. The twelfth field is its processor time in user mode.
fn status_fields(pid: &str) -> Option<Vec<String>> {
    let line = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    Some(line.rsplit_once(") ")?.1.split(' ').map(str::to_owned).collect())
}

/// Gives up after two minutes, so that a fault fails the test and does not hang it.
#[track_caller]
fn wait_until(condition: impl Fn() -> bool) {
    for _ in 0..12_000 {
        if condition() {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("it never happened");
}

#[test]
fn ctrl_c_ends_each_kind_of_search_with_a_valid_plan() {
    for scheme in ["cpp-relaxed", "hot-standby", "pxt", "p-cycle", "diversity", "1+n"] {
        let folder = Folder::new();
        let exit = folder.interrupt(&format!("plan {ENDLESS} --scheme {scheme} -o plan.json"));
        assert!(exit.code == Some(0) && exit.stderr.contains("the search was interrupted"), "{exit:?}");
        let summary = exit.json();
        assert_eq!((&summary["interrupted"], &summary["output"]), (&true.into(), &"plan.json".into()));
        let checked = folder.run("check plan.json --json").json();
        assert_eq!((&checked["valid"], &checked["without_protection"]), (&true.into(), &0.into()), "{scheme}");
        assert_eq!(number(&checked["spare_km"]), number(&summary["final"]["spare_km"]));
    }
}

#[test]
fn an_interrupted_plan_replaces_no_file() {
    let folder = Folder::new();
    for name in ["plan.json", "plan.interrupted.json"] {
        fs::write(folder.0.path().join(name), "earlier").unwrap();
    }
    let exit = folder.interrupt(&format!("plan {ENDLESS} -o plan.json"));
    assert!(exit.stderr.contains("plan.json is unchanged; the plan is in plan.interrupted-2.json"), "{exit:?}");
    assert_eq!(["plan.json", "plan.interrupted.json"].map(|name| folder.read(name).unwrap()), ["earlier"; 2]);
    assert_eq!(folder.run("check plan.interrupted-2.json").code, Some(0));
    let summary = exit.json();
    assert!(number(&summary["final"]["total_km"]) < number(&summary["one_plus_one"]["total_km"]));

    fs::write(folder.0.path().join("report.json"), exit.stdout).unwrap();
    assert!(folder.run("report report.json").stdout.lines().next().unwrap().contains("interrupted"));
}

#[test]
fn an_interrupted_comparison_compares_nothing_and_keeps_the_finished_plans() {
    let folder = Folder::new();
    let exit = folder.interrupt(&format!("compare {ENDLESS} --scheme 1+1 --scheme cpp --out plans"));
    exit.assert_refused(&["interrupted, so nothing was compared", "kept plans/"]);
    assert_eq!(fs::read_dir(folder.0.path().join("plans")).unwrap().count(), 1);
}

#[test]
fn the_solver_dies_with_the_planner() {
    for name in ["INT", "TERM", "KILL"] {
        let folder = Folder::with_solver(STUCK_SOLVER);
        let child = folder.start(&format!("{EXACT} --time-limit 1h"));
        wait_until(|| folder.read("pids").is_some());
        signal(&child, name);
        let exit = finish(child);
        folder.assert_that_the_solver_leaves_nothing();
        if name != "KILL" {
            assert_eq!(exit.json()["exact"]["stopped_by"], "a signal");
            assert_eq!(folder.run("check plan.json").code, Some(0));
        }
    }
}

#[test]
fn a_solver_that_overruns_the_time_limit_is_killed() {
    let folder = Folder::with_solver(STUCK_SOLVER);
    let summary = folder.run(&format!("{EXACT} --time-limit 1s")).json();
    assert_eq!(summary["exact"]["stopped_by"], "the time limit");
    assert_eq!((&summary["exact"]["optimal"], &summary["interrupted"]), (&false.into(), &false.into()));
    folder.assert_that_the_solver_leaves_nothing();
}

#[test]
fn a_cbc_that_crashes_or_answers_wrongly_gives_way_to_microlp() {
    for (script, reason) in [
        ("kill -s KILL $$", "an error of the solver"),
        ("cat > /dev/null; echo 'Optimal - objective value 0' >&2", "a wrong answer of the solver"),
    ] {
        let folder = Folder::with_solver(script);
        let proof = &folder.run(EXACT).json()["exact"];
        assert!(proof["solver"] == "microlp" && proof["cbc_failure"].as_str().unwrap().starts_with(reason), "{proof}");
        assert_eq!(folder.run("check plan.json").code, Some(0));
    }
}
