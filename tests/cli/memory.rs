//! Large plans, scenarios and reports, under limits on memory.

use std::fs;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Exit, command, fault, oxcard_with};

const BRIEF_RUN: &str = "run plan.json --cut none --rate 10M --frame-bytes 64 --duration 1ms";
const KIB_PER_MIB: u64 = 1024;

/// A folder whose `plan.json` has this many independent groups, each of four connections on parallel spans.
fn with_groups(count: usize) -> TempDir {
    let mut spans = Vec::new();
    let mut connections = Vec::new();
    let mut groups = Vec::new();
    for group in 0..count {
        let [a, b, protection] = ["A", "B", "p"].map(|prefix| format!("{prefix}{group}"));
        let names = [0, 1, 2, 3].map(|member| format!("c{group}_{member}"));
        spans.push(json!({"id": protection, "a": a, "b": b, "km": 10}));
        for (member, name) in names.iter().enumerate() {
            let primary = format!("s{group}_{member}");
            spans.push(json!({"id": primary, "a": a, "b": b, "km": 5}));
            connections.push(json!({"id": name, "a": a, "b": b, "primary": [primary], "protection": [protection]}));
        }
        groups.push(json!({"id": format!("g{group}"), "connections": names}));
    }
    let plan = json!({"version": 1, "name": "many", "spans": spans, "connections": connections, "groups": groups});
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("plan.json"), plan.to_string()).unwrap();
    folder
}

/// Runs `oxcard` in `folder`, with this much address space.
fn limited(folder: &TempDir, kib: u64, arguments: &str) -> Exit {
    let script = format!("ulimit -v {kib} && exec \"$0\" {arguments}");
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_oxcard")]).current_dir(folder);
    shell.output().unwrap().into()
}

/// The amount such as "1.5 GiB" that follows `phrase` in `message`, in KiB.
fn kib_after(phrase: &str, message: &str) -> u64 {
    let (_, rest) = message.split_once(phrase).unwrap_or_else(|| panic!("{phrase:?} is not in {message}"));
    let words: Vec<_> = rest.split(' ').collect();
    let power = ["KiB", "MiB", "GiB"].iter().position(|&unit| unit == words[1]).unwrap();
    (words[0].parse::<f64>().unwrap() * 1024_f64.powi(power as i32)) as u64
}

/// Asserts that a run is refused under `low_kib`, and passes when it is given what it said that it lacked.
#[track_caller]
fn assert_that_it_needs_what_it_says(folder: &TempDir, low_kib: u64, arguments: &str) {
    let refusal = limited(folder, low_kib, arguments);
    refusal.assert_refused(&["the run needs", "is available"]);
    let needed = kib_after("the run needs ", &refusal.stderr);
    let lacking = needed - kib_after("of memory, and ", &refusal.stderr);
    // The message rounds its figures to three digits.
    let exit = limited(folder, low_kib + lacking + needed / 100, arguments);
    assert_eq!(exit.code, Some(0), "{arguments}: {}{}", refusal.stderr, exit.stderr);
}

#[test]
fn a_run_fits_in_the_memory_that_it_asks_for() {
    let folder = with_groups(1_000);
    for flags in ["--json", "--html page.html", "--buffers full --workers 2 --out saved", "--scheme spp --json"] {
        assert_that_it_needs_what_it_says(&folder, 56 * KIB_PER_MIB, &format!("{BRIEF_RUN} {flags}"));
    }
}

#[test]
fn the_memory_that_a_run_asks_for_covers_its_faults() {
    let folder = with_groups(1);
    let cuts = (0..10_000).map(|cut| fault("cut", "p0", &format!("at = '{}us', for = '10us'", cut * 500)));
    fs::write(folder.path().join("cuts.toml"), String::from_iter(cuts)).unwrap();
    let run = "run plan.json --scenario cuts.toml --rate 1M --frame-bytes 64 --workers 6 --json";
    assert_that_it_needs_what_it_says(&folder, 72 * KIB_PER_MIB, run);
}

#[test]
fn ten_thousand_groups_are_told_their_memory_and_their_report_reads_back() {
    let folder = with_groups(10_000);
    assert_that_it_needs_what_it_says(&folder, 1_500_000, &format!("{BRIEF_RUN} --workers 2 --json > run.json"));

    assert!(fs::metadata(folder.path().join("run.json")).unwrap().len() > 64 << 20);
    let shown = Exit::from(command("report run.json").current_dir(&folder).output().unwrap());
    assert!(shown.code == Some(0) && shown.stdout.contains("80,000 flows"), "{shown:?}");
    limited(&folder, 100 * KIB_PER_MIB, "report run.json").assert_refused(&["run.json", "needs at least"]);
}

#[test]
fn no_command_aborts_when_memory_runs_out() {
    let folder = with_groups(5_000);
    for arguments in [BRIEF_RUN, "check plan.json", "explain plan.json", "soak plan.json --duration 1ms"] {
        limited(&folder, 40 * KIB_PER_MIB, arguments).assert_refused(&["memory", "is available"]);
    }
}

#[test]
fn an_endless_file_is_no_report() {
    oxcard_with(&[], "report /dev/zero").assert_refused(&["/dev/zero", "is not a report"]);
}

#[test]
fn faults_past_the_limit_are_refused() {
    let tables = fault("cut", "A-B", "at = '1ms'").repeat(100_001);
    let cuts = format!("cut = [{}]", "'A-B@1ms',".repeat(100_001));
    for scenario in [tables, cuts] {
        oxcard_with(&[("s.toml", scenario.as_bytes())], "run two-connections --scenario s.toml").assert_refused(&[
            "s.toml",
            "100,001 faults",
            "the limit is 100,000",
        ]);
    }
}
