//! What a card's designer asks of the commands: memory, a file for each group, and traces.

use std::fs;

use serde_json::{Value, json};

use crate::json::{count, items};
use crate::support::{oxcard, oxcard_with};

#[test]
fn run_and_explain_give_one_figure_for_memory_whatever_the_duration() {
    let flags = "cost239 --rate 400G --jitter-margin 5us --json";
    let explained = oxcard(&format!("explain {flags}")).json();
    let trees = items(&explained["groups"]).iter().flat_map(|group| items(&group["trees"]));
    let of_ports =
        Vec::from_iter(trees.flat_map(|tree| items(&tree["memory"])).map(|port| count(&port["buffer_bytes"])));
    for duration in ["2us", "20us"] {
        let ran = oxcard(&format!("run {flags} --cut none --duration {duration}")).json();
        assert_eq!(Vec::from_iter(items(&ran["ports"]).iter().map(|port| count(&port["buffer_bytes"]))), of_ports);
        assert_eq!(count(&ran["card_bytes"]), of_ports.iter().sum::<u64>());
        assert_eq!(count(&ran["buffer_bytes"]), count(&explained["card_bytes"]) + count(&explained["fibre_bytes"]));
    }
}

#[test]
fn a_report_says_how_strong_each_fault_was() {
    let scenario = b"[[fault]]\nkind = 'clock'\nnode = 'S1'\nppm = -20\noffset = '1us'\n\
        [[fault]]\nkind = 'delay'\nspan = 'A-B'\nat = '1ms'\nextra = '2us'\n";
    let command = "run two-connections --scenario s.toml --jitter-margin 20us --duration 5ms";
    let text = oxcard_with(&[("s.toml", scenario)], command).stdout;
    assert!(text.contains("clock of S1 at 0 µs for good (-20 ppm, offset 1 µs)"), "{text}");
    assert!(text.contains("delay A-B at 1 ms for good (extra 2 µs)"), "{text}");
}

#[test]
fn each_group_from_its_own_file_has_the_numbers_and_digests_that_it_has_in_the_plan() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(oxcard(&format!("split nsfnet --out {}", folder.path().display())).code, Some(0));
    let flows_of = |plan: &str| {
        let report = oxcard(&format!("run {plan} --rate 20M --json")).json();
        let of_flow = |flow: &Value| (count(&flow["number"]), flow["digest"].to_string(), count(&flow["recovered"]));
        (Vec::from_iter(items(&report["flows"]).iter().map(of_flow)), report["plan_digest"].clone())
    };
    let (whole, digest) = flows_of("nsfnet");
    let mut of_parts = Vec::new();
    for file in fs::read_dir(&folder).unwrap() {
        let (flows, its_digest) = flows_of(&file.unwrap().path().display().to_string());
        assert_eq!(its_digest, digest);
        of_parts.extend(flows);
    }
    of_parts.sort();
    assert_eq!(of_parts, whole);
}

#[test]
fn one_run_carries_each_group_at_its_own_rate() {
    let report = oxcard("run tests/fixtures/v3/own-rates.json --cut none --duration 1ms --json").json();
    assert_eq!(report["verdict"], "pass");
    let sent_by =
        |group: &str| count(&items(&report["flows"]).iter().find(|flow| flow["group"] == group).unwrap()["sent"]);
    assert_eq!([sent_by("g1"), sent_by("g2")], [1_250, 3_052]);
    let overridden =
        oxcard("run tests/fixtures/v3/own-rates.json --cut none --duration 1ms --rate 1G --frame-bytes 1000");
    assert!(overridden.stdout.contains("at 1 Gb/s in 1000 B frames"), "{overridden:?}");
    oxcard("run tests/fixtures/v3/own-rates.json --transport udp").assert_refused(&["differ in their rates"]);
}

#[test]
fn a_stored_part_runs_and_a_damaged_one_is_refused() {
    let part = oxcard("run tests/fixtures/v3/part.json --cut none --duration 1ms --json").json();
    assert_eq!(Vec::from_iter(items(&part["flows"]).iter().map(|flow| count(&flow["number"]))), [2, 3]);
    let mut file: Value = serde_json::from_slice(&fs::read("tests/fixtures/v3/part.json").unwrap()).unwrap();
    file["part"]["connections"] = json!([]);
    oxcard_with(&[("part.json", file.to_string().as_bytes())], "run part.json").assert_refused(&["does not fit"]);
}

#[test]
fn a_trace_shows_the_margin_shrink_and_the_page_draws_both_cuts() {
    let folder = tempfile::tempdir().unwrap();
    let [scenario, trace, page] =
        ["s.toml", "t.csv", "p.html"].map(|name| folder.path().join(name).display().to_string());
    let delay = crate::support::fault("delay", "S2-D2", "extra = '4us', at = '1ms', ramp = '1ms'");
    fs::write(&scenario, format!("duration = '5ms'\nsync = 'free'\ncut = ['S1-D1@3ms', 'A-B@3ms']{delay}")).unwrap();
    let line = format!("run two-connections --scenario {scenario} --jitter-margin 5us --trace {trace} --html {page}");
    assert_eq!(oxcard(&line).code, Some(0));

    let trace = fs::read_to_string(trace).unwrap();
    assert!(trace.starts_with("time_us,kind,from,to,latency_us,gap_us,lost,margin_us\n"));
    let margins =
        Vec::from_iter(trace.lines().filter_map(|row| row.split_once(",input,c2@S2,c2@D2,,,,")).map(|it| it.1));
    assert_eq!([margins[0], margins[margins.len() - 1]], ["5.0", "1.0"]);
    let page = fs::read_to_string(page).unwrap();
    assert!(page.contains("Least margin left") && page.contains("Also cut meanwhile: A-B"));
    let panel = page.split("A cut of S1-D1").nth(1).unwrap().split("</table>").next().unwrap();
    assert!(panel.contains("Connections: 1 lost.") && !panel.contains("decoded"), "{panel}");
}
