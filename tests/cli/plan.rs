//! `plan`, `explain` and `schema`.

use std::fs;

use crate::json::{count, number};
use crate::support::{Exit, command, oxcard, oxcard_with};

/// A square with a diagonal, and E behind a bridge.
const NETWORK: &[u8] = b"a,b,km\nA,B,10\nB,C,12\nC,D,10\nD,A,12\nA,C,15\nD,E,5\n";

#[test]
fn a_network_becomes_a_plan_that_survives_every_cut_but_the_bridges() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("net.csv"), NETWORK).unwrap();
    let oxcard = |line| Exit::from(command(line).current_dir(&folder).output().unwrap());
    let summary = oxcard("plan net.csv -o plan.json --effort 0.05 --json").json();
    let bare = summary["unprotected"].as_array().unwrap();
    assert!(bare.len() == 4 && bare.iter().all(|connection| connection["b"] == "E"), "{bare:?}");
    let checked = oxcard("check plan.json --json").json();
    let report = oxcard("run plan.json --rate 100M --json").json();
    assert_eq!(number(&checked["spare_km"]), number(&summary["final"]["spare_km"]));
    assert_eq!(report["verdict"], "pass");
    assert_eq!(count(&report["totals"]["lost"]), count(&report["losses"]["no_protection"]));
}

#[test]
fn a_plan_for_another_scheme_checks_at_the_capacity_that_was_reported() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("net.csv"), NETWORK).unwrap();
    let oxcard = |line: &str| Exit::from(command(line).current_dir(&folder).output().unwrap());
    for scheme in ["1+1", "1:1", "spp", "hot-standby", "pxt", "g1+n"] {
        let made =
            oxcard(&format!("plan net.csv --scheme {scheme} -o plan.json --html plan.html --effort 0.01 --json"));
        let summary = made.json();
        assert_eq!((&summary["scheme"], &summary["network"]["scheme"]), (&scheme.into(), &scheme.into()));
        assert_eq!(summary["unprotected"].as_array().unwrap().len(), 4, "{scheme}");
        assert_eq!(summary["final"]["hitless_latency_us"].is_null(), !scheme.contains('+'), "{scheme}");
        assert_eq!(number(&oxcard("check plan.json --json").json()["spare_km"]), number(&summary["final"]["spare_km"]));
    }
}

#[test]
fn the_default_search_brings_spp_on_cost239_within_60_700_km() {
    let summary = oxcard("plan configs/networks/cost239.csv --scheme spp --json").json();
    assert!(number(&summary["final"]["total_km"]) <= 60_700.0, "{}", summary["final"]);
}

#[test]
fn a_hitless_latency_past_50_ms_is_warned_of_and_the_advice_works() {
    let warnings = |flags: &str| oxcard(&format!("plan configs/networks/nsfnet.csv --effort 0.01 {flags}")).stderr;
    assert!(warnings("").contains("over 50 ms; --max-latency 50ms"));
    for flags in ["--max-latency 50ms", "--scheme spp"] {
        assert!(!warnings(flags).contains("warning") && !warnings(flags).contains("error"), "{flags}");
    }
}

#[test]
fn bad_requests_are_refused_before_any_search() {
    let islands = b"a,b,km\nA,B,1\nC,D,1\n";
    let files = [("net.csv", NETWORK), ("islands.csv", islands), ("demands.csv", b"a,b\nA,D\n")];
    for (line, phrase) in [
        ("plan net.csv -o net.csv", "would be lost"),
        ("plan net.csv --demands demands.csv -o demands.csv", "would be lost"),
        ("plan net.csv -o no/such/plan.json", "cannot be written"),
        ("plan net.csv --effort 0", "0.001"),
        ("plan net.csv --max-latency 1us --effort 0.001", "even by itself"),
        ("plan islands.csv --demands demands.csv", "no path joins the ends of the demand \"A/D\""),
        ("plan net.csv --scheme ring", "hot-standby"),
        ("plan net.csv --scheme pxt --rule relaxed", "--scheme is pxt"),
        ("plan net.csv --scheme cpp-relaxed --rule strict", "--scheme is cpp-relaxed"),
        ("plan net.csv --scheme spp --exact", "only cpp, cpp-relaxed and g1+n"),
        ("explain tree --cut A-Z", "no span"),
    ] {
        oxcard_with(&files, line).assert_refused(&[phrase]);
    }
}

#[test]
fn the_pure_rust_solver_proves_the_optimum_where_there_is_no_cbc() {
    let exit =
        Exit::from(command("plan tree --keep-paths --exact --effort 0.01 --json").env("PATH", "").output().unwrap());
    let proof = &exit.json()["exact"];
    assert_eq!((&proof["solver"], &proof["optimal"]), (&"microlp".into(), &true.into()));
}

#[test]
fn the_schemes_that_the_paper_builds_on_run_without_loss() {
    for plan in ["one-plus-one", "diversity-coding", "one-plus-n"] {
        let totals = &oxcard(&format!("run {plan} --rate 1G --json")).json()["totals"];
        assert!(totals["lost"] == 0 && count(&totals["recovered"]) > 0, "{plan}: {totals}");
    }
}

#[test]
fn explain_gives_each_ports_equation_deadline_and_depth() {
    let tree = &oxcard("explain two-connections --rate 10G --json").json()["groups"][0]["trees"][0];
    let arms =
        |port: &str| &tree["ports"].as_array().unwrap().iter().find(|entry| entry["name"] == port).unwrap()["arms"];
    let primary = &arms("c1@S1")[0];
    let towards_b = &arms("g1@A")[2];
    // The primary comes after 58.8 µs and waits until 127.4, which is 20.9 frame periods.
    assert_eq!((&primary["deadline_us"], &primary["buffer_frames"]), (&58.8.into(), &21.into()));
    assert_eq!(towards_b["equation"], "c2@S2 ⊕ c1@S1");
    assert_eq!(towards_b["carries"], serde_json::json!(["c1", "c2"]));
    assert!(oxcard("explain tree").stdout.contains("branch trail 2"));
}

#[test]
fn explain_names_as_decoding_just_those_that_a_run_recovers() {
    for span in ["Paris/Milan", "Berlin/Prague"] {
        let explained = oxcard(&format!("explain cost239 --cut {span} --json")).json();
        let report = oxcard(&format!("run cost239 --rate 1M --frame-bytes 256 --cut {span}@0 --json")).json();
        let named = |list: &serde_json::Value, chosen: &dyn Fn(&serde_json::Value) -> bool| {
            let entries = list.as_array().unwrap().iter().filter(|entry| chosen(entry));
            std::collections::BTreeSet::from_iter(entries.map(|entry| entry["connection"].to_string()))
        };
        let decoding = named(&explained["cut"]["effects"], &|effect| effect["outcome"] == "decoded");
        assert!(!decoding.is_empty());
        assert_eq!(decoding, named(&report["flows"], &|flow| count(&flow["recovered"]) > 0));
    }
}

#[test]
fn the_published_schemas_are_those_of_the_types() {
    for kind in ["plan", "scenario", "peers", "report"] {
        let path = format!("docs/schemas/{kind}.json");
        let current = fs::read_to_string(&path).unwrap() == oxcard(&format!("schema {kind}")).stdout;
        assert!(current, "run `oxcard schema {kind} > {path}`");
    }
}

#[test]
fn a_flag_with_no_effect_is_a_warning_and_stays_in_the_report() {
    let exit = oxcard_with(&[("net.csv", NETWORK)], "plan net.csv --default-km 5 --effort 0.01 --json");
    assert!(exit.stderr.contains("warning: --default-km had no effect"), "{}", exit.stderr);
    assert!(exit.json()["notes"].to_string().contains("--default-km had no effect"));
}
