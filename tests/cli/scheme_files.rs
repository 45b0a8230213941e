//! Version 2 plan files: what `check` and `explain` make of each scheme, and which commands refuse it.

use std::fs;

use oxcard::{Plan, Scheme, Stepper};
use serde_json::{Value, json};

use crate::check::{check, violations};
use crate::support::{oxcard, oxcard_with};

/// Each fixture, its scheme, and its working and spare km as added up by hand.
pub const FIXTURES: [(&str, &str, f64, f64); 9] = [
    ("one-plus-one", "1+1", 21.0, 31.0),
    ("one-to-one", "1:1", 21.0, 31.0),
    ("spp", "spp", 35.0, 35.0),
    ("hot-standby", "hot-standby", 35.0, 35.0),
    ("pxt", "pxt", 35.0, 31.0),
    ("p-cycle", "p-cycle", 34.0, 32.0),
    ("diversity", "diversity", 21.5, 13.5),
    ("one-plus-n", "1+n", 26.0, 16.0),
    ("g-one-plus-n", "g1+n", 21.0, 21.0),
];

pub fn path(fixture: &str) -> String {
    format!("tests/fixtures/v2/{fixture}.json")
}

fn edited(fixture: &str, edit: impl FnOnce(&mut Value)) -> String {
    let mut plan = serde_json::from_slice(&fs::read(path(fixture)).unwrap()).unwrap();
    edit(&mut plan);
    plan.to_string()
}

fn renamed(fixture: &str, scheme: &str) -> String {
    edited(fixture, |plan| plan["scheme"] = json!(scheme))
}

fn explained(fixture: &str, flags: &str) -> Value {
    oxcard(&format!("explain {} {flags} --json", path(fixture))).json()
}

/// These `keys` of each item of `list`.
fn columns(list: &Value, keys: &[&str]) -> Value {
    list.as_array().unwrap().iter().map(|item| keys.iter().map(|key| item[key].clone()).collect::<Value>()).collect()
}

#[test]
fn each_scheme_checks_with_its_capacity() {
    for (fixture, scheme, working, spare) in FIXTURES {
        let found = oxcard(&format!("check {} --json", path(fixture))).json();
        let figures = ["scheme", "working_km", "spare_km", "without_protection"].map(|key| &found[key]);
        assert_eq!(json!(figures), json!([scheme, working, spare, 0]), "{found}");
        assert_eq!(found["hitless_latency_us"].is_null(), scheme.parse::<Scheme>().unwrap().reroutes(), "{scheme}");
    }
}

#[test]
fn each_fixture_runs_and_so_does_a_version_1_file_without_groups() {
    let version_1 = edited("spp", |plan| {
        plan["version"] = json!(1);
        plan.as_object_mut().unwrap().remove("scheme");
    });
    let files = FIXTURES.map(|(fixture, scheme, ..)| (edited(fixture, |_| ()), scheme));
    for (text, scheme) in files.into_iter().chain([(version_1, "spp")]) {
        let report = oxcard_with(&[("p.json", text.as_bytes())], "run p.json --rate 100M --json").json();
        assert_eq!(json!([report["scheme"], report["verdict"]]), json!([scheme, "pass"]));
    }
}

#[test]
fn a_scheme_has_one_name_everywhere() {
    for scheme in Scheme::ALL {
        assert_eq!(json!(scheme), json!(scheme.name()));
        assert_eq!(scheme.name().parse::<Scheme>().unwrap(), scheme);
    }
    assert_eq!(Plan::load("relaxed").unwrap().scheme(), Scheme::CppRelaxed);
    assert_eq!(Plan::load("tree").unwrap().scheme(), Scheme::Cpp);
}

#[test]
fn version_2_names_its_scheme_and_version_1_does_not() {
    check(&edited("pxt", |plan| plan["version"] = json!(1)), "").assert_refused(&["scheme", "set \"version\" to 2"]);
    check(&edited("pxt", |plan| plan["scheme"] = Value::Null), "").assert_refused(&["names its scheme", "p-cycle"]);
    check(&renamed("pxt", "pcycle"), "").assert_refused(&["did you mean \"p-cycle\"?"]);
}

#[test]
fn a_key_of_another_scheme_is_a_violation() {
    let cases = [
        ("one-plus-one", "1:1", "it has groups"),
        ("p-cycle", "spp", "it has cycles"),
        ("spp", "p-cycle", "it has a protection path, and p-cycles"),
        ("pxt", "spp", "it has wavelengths"),
        ("spp", "pxt", "0 wavelengths for 3 protection spans"),
        ("diversity", "cpp", "it is one-way"),
        ("one-plus-one", "diversity", "it is two-way"),
        ("one-to-one", "1+1", "no group"),
    ];
    for (fixture, scheme, problem) in cases {
        check(&renamed(fixture, scheme), "").assert_refused(&[problem, "help:"]);
    }
}

#[test]
fn each_coded_scheme_holds_its_groups_to_their_shape() {
    assert_eq!(violations(&renamed("one-plus-n", "1+1")), json!([["group-shape", ["c1", "c2"], []]]));
    let branches =
        json!([["branch", ["c1", "c2"], ["A-B", "S1-A", "S2-A"]], ["branch", ["c1", "c2"], ["A-B", "B-D1", "B-D2"]]]);
    assert_eq!(violations(&renamed("g-one-plus-n", "1+n")), branches);
    let relaxed = edited("g-one-plus-n", |plan| plan["groups"][0]["rule"] = json!("relaxed"));
    assert_eq!(violations(&relaxed), json!([["group-shape", [], []]]));
}

#[test]
fn diversity_coding_sums_towards_one_destination_and_never_parts() {
    let elsewhere = edited("diversity", |plan| {
        plan["connections"][1]["b"] = json!("D2");
        plan["connections"][1]["primary"] = json!(["S2-D2"]);
        plan["connections"][1]["protection"] = json!(["S2-A", "A-B", "B-D2"]);
    });
    assert_eq!(violations(&elsewhere), json!([["group-shape", ["c2", "c1"], []]]));

    let parting = edited("diversity", |plan| {
        for id in ["upper", "lower"] {
            plan["spans"].as_array_mut().unwrap().push(json!({"id": id, "a": "X", "b": "B", "km": 1}));
        }
        plan["spans"].as_array_mut().unwrap().push(json!({"id": "A-X", "a": "A", "b": "X", "km": 1}));
        plan["connections"][0]["protection"] = json!(["S1-A", "A-X", "upper"]);
        plan["connections"][1]["protection"] = json!(["S2-A", "A-X", "lower"]);
    });
    assert_eq!(violations(&parting), json!([["branch", ["c1", "c2"], ["A-X"]]]));
}

#[test]
fn connections_that_one_cut_hits_share_no_wavelength() {
    let plan = edited("hot-standby", |plan| plan["connections"][2]["wavelengths"] = json!([0, 1]));
    assert_eq!(violations(&plan), json!([["shared-wavelength", ["c1", "c3"], ["A-B", "S1-D1"]]]));
}

#[test]
fn a_pxt_never_branches() {
    let branches =
        json!([["branch", ["c1", "c2"], ["S1-A", "S2-A", "A-B"]], ["branch", ["c1", "c2"], ["A-B", "B-D1", "B-D2"]]]);
    assert_eq!(violations(&renamed("hot-standby", "pxt")), branches);
}

#[test]
fn a_detour_keeps_to_its_ring_and_to_its_one_wavelength() {
    let detours = [
        ("c3", "A-B", json!(["S1-A", "S1-D1", "B-D1"]), json!(["shared-wavelength", ["c3", "c2"], ["A-B", "S1-A"]])),
        ("c3", "A-B", json!(["A-B"]), json!(["bad-detour", ["c3"], ["A-B"]])),
        ("c1", "A-B", json!(["S2-A", "S2-D2", "B-D2"]), json!(["bad-detour", ["c1"], ["A-B"]])),
        ("c2", "A-B", json!(["S2-A", "S2-D2", "B-D2"]), json!(["bad-detour", ["c2"], ["A-B"]])),
        ("c3", "A-B", json!(["B-D2", "S2-D2", "S2-A"]), json!(["broken-path", [], ["B-D2"]])),
        ("c3", "A-B", json!([]), json!(["broken-path", [], []])),
        ("c9", "A-B", json!(["S2-A", "S2-D2", "B-D2"]), json!(["unknown-name", [], []])),
    ];
    for (connection, span, route, expected) in detours {
        let detour = json!({"connection": connection, "span": span, "route": route});
        let plan = edited("p-cycle", |plan| plan["cycles"][0]["protects"][3] = detour);
        assert_eq!(violations(&plan), json!([expected]));
    }
    let short_cut =
        edited("p-cycle", |plan| plan["cycles"][0]["protects"][0]["route"] = json!(["S1-A", "A-B", "B-D1"]));
    assert_eq!(violations(&short_cut), json!([["bad-detour", ["c1"], ["S1-D1", "A-B"]]]));
    let open = edited("p-cycle", |plan| drop(plan["cycles"][0]["spans"].as_array_mut().unwrap().pop()));
    assert_eq!(violations(&open), json!([["broken-path", [], ["S2-A"]]]));
}

#[test]
fn a_span_that_no_cycle_protects_is_named() {
    let plan = edited("p-cycle", |plan| drop(plan["cycles"][0]["protects"].as_array_mut().unwrap().remove(2)));
    assert_eq!(check(&plan, "--json").json()["unprotected"], json!([{"connection": "c2", "spans": ["B-D2"]}]));
    assert!(check(&plan, "").stdout.contains("c2 on B-D2"));
    let cut = oxcard_with(&[("p.json", plan.as_bytes())], "explain p.json --cut B-D2 --json").json();
    let outcomes = json!([["c2", "lost"], ["c1", "unprotected"], ["c3", "unprotected"]]);
    assert_eq!(columns(&cut["cut"]["effects"], &["connection", "outcome"]), outcomes);
}

#[test]
fn explain_says_who_switches() {
    let switches = |fixture| columns(&explained(fixture, "")["routes"], &["switches"]);
    assert_eq!(switches("one-to-one"), json!([[["S1", "D1"]], [["S2", "D2"]]]));
    assert_eq!(switches("spp"), json!([[["S1", "A", "B", "D1"]], [["S2", "A", "B", "D2"]], [["A", "B", "D1"]]]));
    // c3 has its wavelengths to itself, so B has joined them beforehand.
    assert_eq!(switches("hot-standby"), json!([[["S1", "A", "B", "D1"]], [["S2", "A", "B", "D2"]], [["A", "D1"]]]));
    assert_eq!(switches("pxt"), json!([[["S1", "D1"]], [["S2", "D2"]], [["A", "B"]]]));
    assert_eq!(switches("p-cycle"), json!([[["S1", "D1"]], [["A", "B"]], [["B", "D2"]], [["A", "B"]]]));
    oxcard(&format!("explain {} --rate 10G", path("spp"))).assert_refused(&["--rate", "no buffers"]);
}

#[test]
fn explain_shows_the_lines_between_adders() {
    let between_a_and_b = |fixture| {
        let mut lines = explained(fixture, "")["groups"][0]["trees"][0]["lines"].take();
        lines.as_array_mut().unwrap().retain(|line| line["spans"] == json!(["A-B"]));
        columns(&lines, &["from", "to", "deadline_us"])
    };
    // At 4.9 µs a kilometre, the sum waits for S2's 3 km, and then crosses 10.
    assert_eq!(between_a_and_b("diversity"), json!([["g1@A", "g1@B", 63.7]]));
    // The sum waits for c1's primary and S1-A, 14 km in all. It crosses to the root, and the total crosses back.
    assert_eq!(between_a_and_b("g-one-plus-n"), json!([["g1@A", "g1@B", 117.6], ["g1@B", "g1@A#2", 166.6]]));
}

#[test]
fn explain_shows_a_cut_under_every_scheme() {
    for (fixture, scheme, ..) in FIXTURES {
        let outcome = if scheme.parse::<Scheme>().unwrap().reroutes() { "rerouted" } else { "decoded" };
        let effects = columns(&explained(fixture, "--cut S1-D1")["cut"]["effects"], &["connection", "outcome"]);
        assert_eq!(effects[0], json!(["c1", outcome]), "{scheme}");
        let text = oxcard(&format!("explain {}", path(fixture))).stdout;
        assert!(text.contains(scheme) && text.contains("c2"), "{text}");
    }
}

#[test]
fn the_paths_of_an_spp_file_convert_to_cpp() {
    for fixture in ["spp", "hot-standby"] {
        let made = oxcard(&format!("plan {} --keep-paths --no-stagger --effort 0.01 --json", path(fixture))).json();
        assert_eq!(made["network"]["version"], 1, "{made}");
        assert_eq!(columns(&made["network"]["groups"], &["connections"]).as_array().unwrap().len(), 2);
    }
}

#[test]
fn a_plan_of_any_scheme_is_an_input_to_the_planner() {
    for (fixture, scheme, ..) in FIXTURES {
        let made = oxcard(&format!("plan {} --effort 0.001 --json", path(fixture))).json();
        let found = check(&made["network"].to_string(), "--json").json();
        assert_eq!(json!([found["scheme"], found["without_protection"]]), json!(["cpp", 0]), "{scheme}");
    }
    // Two of its three one-way connections run between the same nodes, and become one.
    let made = oxcard(&format!("plan {} --keep-paths --effort 0.001 --json", path("diversity"))).json();
    assert_eq!(columns(&made["network"]["connections"], &["id"]), json!([["c1"], ["c2"]]));
    oxcard(&format!("plan {} --keep-paths", path("p-cycle"))).assert_refused(&["no protection paths to keep"]);
}

#[test]
fn every_coded_scheme_soaks_and_a_rerouting_one_is_refused() {
    for (fixture, flows) in [("diversity", 3), ("g-one-plus-n", 4)] {
        let report = oxcard(&format!("soak {} --duration 1s --memory 8M --json", path(fixture))).json();
        assert_eq!(json!([report["verdict"], report["flows"].as_array().unwrap().len()]), json!(["pass", flows]));
        assert!(report["totals"]["recovered"].as_u64() > Some(0), "{fixture}");
    }
    for command in ["soak", "bench throughput"] {
        oxcard(&format!("{command} {}", path("spp"))).assert_refused(&["has scheme spp", "only coded schemes"]);
    }
}

#[test]
fn a_stepper_refuses_the_schemes_that_have_other_ports() {
    for (fixture, scheme) in
        [("spp", "spp"), ("p-cycle", "p-cycle"), ("diversity", "diversity"), ("g-one-plus-n", "g1+n")]
    {
        let named = format!("has scheme {scheme}");
        let error = Stepper::new(&Plan::load(path(fixture)).unwrap(), "c1", 64).err().unwrap();
        assert!(error.to_string().contains(&named), "{error}");
    }
    assert!(Stepper::new(&Plan::load(path("one-plus-n")).unwrap(), "c1", 64).is_ok());
}
