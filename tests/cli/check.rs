//! `oxcard check`, and what it makes of bad plans.

use serde_json::{Value, json};

use crate::support::forest::random_plan;
use crate::support::{Exit, oxcard, oxcard_with};

const TWO_CONNECTIONS: &str = include_str!("../../configs/plans/two-connections.json");

pub fn check(text: &str, flags: &str) -> Exit {
    oxcard_with(&[("p.json", text.as_bytes())], &format!("check p.json {flags}"))
}

/// The kind, connections and spans of each violation in `text`.
pub fn violations(text: &str) -> Value {
    let exit = check(text, "--json");
    assert_eq!(exit.code, Some(2), "{exit:?}");
    exit.json()["violations"]
        .as_array()
        .unwrap()
        .iter()
        .map(|v| json!([v["kind"], v["connections"], v["spans"]]))
        .collect()
}

fn edited(edit: impl FnOnce(&mut Value)) -> String {
    let mut plan = serde_json::from_str(TWO_CONNECTIONS).unwrap();
    edit(&mut plan);
    plan.to_string()
}

#[test]
fn valid_plans_pass_with_their_capacity() {
    let plans = [
        ("two-connections", 21, 21),
        ("tree", 645, 380),
        ("relaxed", 230, 120),
        ("tests/fixtures/separation-point.json", 150, 120),
    ];
    for (plan, working, spare) in plans {
        let exit = oxcard(&format!("check {plan} --json"));
        assert_eq!(
            (exit.code, &exit.json()["working_km"], &exit.json()["spare_km"]),
            (Some(0), &json!(working as f64), &json!(spare as f64))
        );
    }
}

#[test]
fn a_true_cycle_is_refused_with_its_spans() {
    let found = violations(include_str!("../fixtures/cycle.json"));
    assert_eq!(
        (&found[0][0], &found[0][1], found[0][2].as_array().unwrap().len()),
        (&json!("cycle"), &json!(["c1", "c2", "c3", "c4"]), 4)
    );
    oxcard("run tests/fixtures/cycle.json").assert_refused(&["cycle.json", "group \"g1\"", "form a cycle", "\"A-B\""]);
}

#[test]
fn rule_2_binds_strict_groups_only() {
    let strict =
        include_str!("../../configs/plans/relaxed.json").replace("\"rule\": \"relaxed\"", "\"rule\": \"strict\"");
    assert_eq!(violations(&strict), json!([["primary-on-protection", ["c1", "c2"], ["C-D"]]]));
}

#[test]
fn every_violation_is_listed_at_once() {
    let plan = edited(|plan| {
        plan["spans"][4]["km"] = json!(-1);
        plan["connections"][1]["primary"] = json!(["S2-A", "S1-A", "S1-D1", "B-D1", "B-D2"]);
        plan["connections"][1]["protection"] = json!(["S2-A", "B-D2"]);
        plan["groups"][0]["rule"] = json!("relaxed");
        let lone = json!({"id": "c3", "a": "S1", "b": "D1", "primary": ["S1-D1"], "protection": ["S1-D1"]});
        plan["connections"].as_array_mut().unwrap().push(lone);
    });
    let expected = json!([
        ["bad-value", [], ["A-B"]],
        ["broken-path", ["c2"], ["B-D2"]],
        ["membership", ["c3"], []],
        ["not-disjoint", ["c3"], ["S1-D1"]],
        ["shared-primary", ["c1", "c2"], ["S1-D1"]],
    ]);
    assert_eq!(violations(&plan), expected);
}

#[test]
fn a_misspelt_key_value_or_name_gets_its_place_and_its_near_match() {
    let slips = [
        ("\"protection\": [\"S2", "\"protecton\": [\"S2", ["line 15", "did you mean \"protection\"?"]),
        ("\"strict\"", "\"strcit\"", ["line 18", "did you mean \"strict\"?"]),
        ("[\"S1-D1\"]", "[\"D1-S1\"]", ["connection \"c1\"", "did you mean \"S1-D1\"?"]),
        ("\"c2\"]", "\"C2\"]", ["group \"g1\"", "did you mean \"c2\"?"]),
        ("\"km\": 12", "\"km\": \"12\"", ["line 5", "invalid type"]),
        ("\"version\": 1", "\"version\": 4, \"new\": 0", ["version", "upgrade oxcard"]),
        ("\"id\": \"S2-A\"", "\"id\": \"S1-A\"", ["span \"S1-A\"", "used twice"]),
    ];
    for (right, wrong, [place, mend]) in slips {
        check(&TWO_CONNECTIONS.replace(right, wrong), "").assert_refused(&["p.json", place, mend]);
    }
}

#[test]
fn what_is_no_plan_at_all_is_refused() {
    for text in ["", "[]", "{", "null", &"[".repeat(100_000), &TWO_CONNECTIONS[..300]] {
        check(text, "").assert_refused(&["p.json", "help:"]);
    }
    oxcard("check two-conections").assert_refused(&["did you mean \"two-connections\"?"]);
    oxcard("check tests").assert_refused(&["tests", "cannot be read"]);
}

#[test]
fn each_limit_is_named() {
    check(&random_plan(&mut fastrand::Rng::with_seed(0), 129, "strict").json, "").assert_refused(&["limit is 128"]);
    let connection = json!({"id": "c", "a": "A", "b": "B", "primary": []});
    check(&edited(|plan| plan["connections"] = vec![connection; 100_001].into()), "")
        .assert_refused(&["limit is 100,000"]);
    #[cfg(unix)]
    oxcard("check /dev/zero").assert_refused(&["64 MiB"]);
}

#[test]
fn a_file_without_groups_is_spp() {
    let solution = edited(|plan| drop(plan.as_object_mut().unwrap().remove("groups")));
    let found = check(&solution, "--json").json();
    assert_eq!((&found["scheme"], &found["runnable"], &found["spare_km"]), (&json!("spp"), &json!(true), &json!(21.0)));
}

#[test]
fn a_plan_saved_on_windows_reads_as_the_clean_one() {
    let saved: Vec<_> = format!("\u{feff}{}", TWO_CONNECTIONS.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(
        oxcard_with(&[("p.json", &saved)], "check p.json --json").json(),
        oxcard("check two-connections --json").json()
    );
}

#[test]
fn names_cannot_steer_the_terminal() {
    let plan = TWO_CONNECTIONS.replace("two-connections", "x\\u001b[2J\\nPASS").replace("c1", "\\u001b]0;c1");
    for command in ["check p.json", "run p.json -v --cut A-B@0 --duration 1ms", "run p.json --group nine"] {
        let exit = oxcard_with(&[("p.json", plan.as_bytes())], command);
        let output = exit.stdout + &exit.stderr;
        assert!(output.contains("[2J\\nPASS") && !output.contains('\u{1b}'), "{output}");
    }
}

#[test]
fn a_network_in_place_of_a_plan_is_told_to_be_planned_first() {
    for command in ["run", "check", "soak", "bench restoration"] {
        oxcard(&format!("{command} configs/networks/cost239.csv")).assert_refused(&["is not a plan", "oxcard plan"]);
    }
}
