//! A file of each released format opens whole.

use std::fs;

use serde_json::Value;

use crate::support::oxcard;

/// Whether `new` has all that `old` has.
fn holds(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| holds(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| holds(new, old))
        }
        _ => new == old,
    }
}

fn saved(path: &str) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

#[test]
fn each_kind_of_report_reads_back_with_every_field() {
    let benchmarks = ["bench-kernels", "bench-throughput", "bench-restoration", "bench-udp"];
    for name in ["run", "node", "soak", "plan", "compare"].into_iter().chain(benchmarks) {
        let path = format!("tests/fixtures/v1/reports/{name}.json");
        assert!(holds(&oxcard(&format!("report {path} --json")).json(), &saved(&path)), "{name}");
    }
}

#[test]
fn the_plan_and_the_scenario_give_the_run_that_they_gave() {
    let new = oxcard("run tests/fixtures/v1/plan.json --scenario tests/fixtures/v1/scenario.toml --json").json();
    let old = saved("tests/fixtures/v1/reports/run.json");
    for key in ["flows", "faults", "settings", "network"] {
        assert!(holds(&new[key], old.get(key).unwrap()), "{key}");
    }
}

#[test]
fn every_plan_of_version_3_loses_nothing_that_it_promises() {
    let files = fs::read_dir("tests/fixtures/v3").unwrap().map(|entry| entry.unwrap().path());
    for path in files.filter(|path| path.is_file()) {
        let report = oxcard(&format!("run {} --rate 10M --json", path.display())).json();
        assert!(
            report["verdict"] == "pass" && report["totals"]["lost"] == report["losses"]["no_protection"],
            "{path:?}"
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_peers_file_runs_its_nodes() {
    let line = "node tests/fixtures/v1/plan.json --peers tests/fixtures/v1/peers.toml --node A,B,C --rate 1M --duration 50ms --json";
    let totals = &oxcard(line).json()["totals"];
    assert!(crate::json::count(&totals["sent"]) > 0 && totals["delivered"] == totals["sent"], "{totals}");
}
