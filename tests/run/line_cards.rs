//! Clocks that differ, fibres that drift, and cards that restart.

use std::collections::BTreeSet;

use fastrand::Rng;
use oxcard::{Plan, Report, Verdict};
use serde_json::Value;

use crate::properties::{any_faults, share};
use crate::support::forest::{RandomPlan, random_coded_plan, random_plan};
use crate::support::{fault, flow, json, run, run_plan};

/// A third of the cases are CPP's.
const SCHEMES: [&str; 9] = ["cpp", "cpp", "cpp", "g1+n", "1+n", "1+n-ring", "diversity", "extended-diversity", "1+1"];

fn card_fault(kind: &str, node: &str, keys: &str) -> String {
    fault(kind, node, keys).replacen("span =", "node =", 1)
}

fn nodes_of(plan: &RandomPlan) -> BTreeSet<&String> {
    plan.spans.iter().flat_map(|[_, a, b]| [a, b]).collect()
}

fn inputs(report: &Value) -> impl Iterator<Item = &Value> {
    report["ports"].as_array().unwrap().iter().flat_map(|port| port["inputs"].as_array().unwrap())
}

/// Runs so many random plans of every coded scheme, with a margin of 1 µs. Clocks 200 ppm apart use that up in 5 ms.
fn for_all(
    cases: u64,
    faults: impl Fn(&mut Rng, &RandomPlan) -> String,
    property: impl Fn(&Report, &str) -> bool,
) -> Vec<Report> {
    let case = |seed| {
        let rng = &mut Rng::with_seed(seed);
        let connections = rng.usize(1..6);
        let plan = match SCHEMES[seed as usize % SCHEMES.len()] {
            "cpp" => random_plan(rng, connections, "strict"),
            scheme => random_coded_plan(rng, connections, scheme),
        };
        let plan = plan.maybe_staggered(seed);
        let (rate, workers, delivery) = (rng.u32(10..40), rng.u32(1..3), ["hitless", "immediate"][rng.usize(..2)]);
        let scenario = format!(
            "duration = '40ms'\nrate = '{rate}M'\nframe_bytes = 64\njitter_margin = '1us'\nworkers = {workers}\n\
             delivery = '{delivery}'\n{}",
            faults(rng, &plan)
        );
        let report = run_plan(&Plan::from_json(&plan.json).unwrap(), &scenario);
        let holds = report.verdict == Verdict::Pass && report.totals.corrupt == 0 && property(&report, &scenario);
        assert!(holds, "seed {seed}\n{}\n{scenario}\n{report}", plan.json);
        report
    };
    (0..cases).map(case).collect()
}

fn clocks(rng: &mut Rng, plan: &RandomPlan, most_ppm: i32) -> String {
    let clock = |node: &String| {
        let ppm = [-most_ppm, most_ppm, rng.i32(-most_ppm..=most_ppm)][rng.usize(..3)];
        card_fault("clock", node, &format!("ppm = {ppm}"))
    };
    nodes_of(plan).into_iter().map(clock).collect()
}

fn delays(rng: &mut Rng, plan: &RandomPlan, most_ns: i32) -> String {
    let file: Value = serde_json::from_str(&plan.json).unwrap();
    let delay = |([span, ..], entry): (&[String; 3], &Value)| {
        // A span cannot get shorter than nothing.
        let least_ns = if entry["km"].as_f64().unwrap() < 1.0 { 0 } else { -most_ns };
        let (extra, at, ramp) = (rng.i32(least_ns..=most_ns), rng.u32(..20), rng.u32(..2) * 5);
        fault("delay", span, &format!("extra = '{extra}ns', at = '{at}ms', ramp = '{ramp}ms'"))
    };
    plan.spans.iter().zip(file["spans"].as_array().unwrap()).map(delay).collect()
}

#[test]
fn a_single_cut_loses_nothing_with_clocks_within_100_ppm_and_delays_within_a_quarter_of_the_margin() {
    let faults = |rng: &mut Rng, plan: &RandomPlan| {
        let lasts = ["", ", for = '3ms'", ", for = '15ms'"][rng.usize(..3)];
        let cut =
            fault("cut", &plan.spans[rng.usize(..plan.spans.len())][0], &format!("at = '{}ms'{lasts}", rng.u32(..20)));
        clocks(rng, plan, 100) + &delays(rng, plan, 250) + &cut
    };
    let reports = for_all(210, faults, |report, _| report.totals.lost == 0);
    assert!(share(&reports, |report| report.totals.recovered > 0) > 0.25);
}

#[test]
fn beyond_the_promise_every_loss_has_its_cause_and_no_byte_is_wrong() {
    let faults = |rng: &mut Rng, plan: &RandomPlan| {
        let sync = ["sync = 'free'\n", "", "mute = 'always'\n"][rng.usize(..3)];
        let nodes = Vec::from_iter(nodes_of(plan));
        let restart = card_fault(
            "restart",
            nodes[rng.usize(..nodes.len())],
            &format!("at = '{}ms', for = '{}ms'", rng.u32(..20), rng.u32(1..15)),
        );
        let (most_ppm, most_ns) = ([20, 100, 400][rng.usize(..3)], [200, 900, 3_000][rng.usize(..3)]);
        let all = [clocks(rng, plan, most_ppm), delays(rng, plan, most_ns), restart, any_faults(rng, &plan.spans)];
        let chosen = rng.u32(1..16);
        (0..)
            .zip(all)
            .filter(|(place, _)| chosen >> place & 1 == 1)
            .fold(sync.to_owned(), |text, (_, faults)| text + &faults)
    };
    let reports = for_all(280, faults, |_, _| true);
    assert!(share(&reports, |report| report.losses.out_of_margin > 0) > 0.1);
}

#[test]
fn free_clocks_make_the_first_frame_late_after_the_margin_over_their_difference() {
    for (margin_us, ppm, expected_us) in [(1, 100, 10_000.0), (2, 50, 40_000.0)] {
        let keys = format!("duration = '60ms'\nrate = '100M'\nframe_bytes = 64\njitter_margin = '{margin_us}us'\n");
        let clock = card_fault("clock", "S1", &format!("ppm = -{ppm}"));
        let free = json(&run("two-connections", &format!("{keys}sync = 'free'{clock}")));
        let late = inputs(&free).map(|input| &input["out_of_margin"]).filter(|it| it["late"].as_u64() > Some(0));
        let first_us = late.map(|it| it["first_us"].as_f64().unwrap()).fold(f64::MAX, f64::min);
        assert!((first_us / expected_us - 1.0).abs() < 0.02, "{first_us}");

        let following = run("two-connections", &format!("{keys}{clock}"));
        assert!(inputs(&json(&following)).all(|input| input["margin_us"].as_f64().unwrap() > 0.0), "{following}");
    }
}

#[test]
fn a_restart_loses_only_the_flows_that_end_at_its_node_and_every_alarm_clears() {
    let restart = |rng: &mut Rng, plan: &RandomPlan| {
        let nodes = Vec::from_iter(nodes_of(plan));
        let times = format!("at = '{}us', for = '{}us'", rng.u32(..10_000), rng.u32(100..5_000));
        card_fault("restart", nodes[rng.usize(..nodes.len())], &times)
    };
    let property = |report: &Report, scenario: &str| {
        let ends_there = |flow: &&oxcard::FlowReport| {
            [&flow.from, &flow.to].iter().any(|node| scenario.contains(&format!("'{node}'")))
        };
        let alarms = json(report)["alarms"].take();
        report.flows.iter().all(|flow| (flow.counts.lost > 0) == ends_there(&flow) && !flow.down_at_end)
            && report.losses.restart == report.totals.lost
            && alarms.as_array().unwrap().iter().all(|alarm| alarm["active"] == false)
    };
    assert!(share(&for_all(140, restart, property), |report| report.totals.lost > 0) > 0.25);
}

#[test]
fn late_frames_are_said_to_be_late_and_the_margin_that_is_named_does() {
    let faults = fault("jitter", "A-B", "max = '10ns'") + &fault("cut", "S1-D1", "at = '1ms', for = '2ms'");
    let report = run("two-connections", &format!("duration = '5ms'{faults}"));
    assert!(report.totals.lost > 0 && report.losses.out_of_margin == report.totals.lost, "{report}");
    let text = report.to_string();
    assert!(
        text.lines().next().unwrap().contains("frames came late") && text.contains("--jitter-margin 10ns"),
        "{text}"
    );

    let clock = card_fault("clock", "S1", "ppm = -100");
    let delay = fault("delay", "A-B", "extra = '3us', ramp = '1ms'");
    for more in [String::new(), clock.clone(), delay.clone(), format!("sync = 'free'{clock}"), clock + &delay] {
        let with_margin =
            |us: f64| run("two-connections", &format!("duration = '5ms'\njitter_margin = '{us}us'\n{more}{faults}"));
        let mended = with_margin(json(&with_margin(0.0))["margin_needed_us"].as_f64().unwrap());
        assert!(mended.totals.lost == 0 && json(&mended)["margin_needed_us"].is_null(), "{mended}");
    }
}

#[test]
fn a_flow_that_never_comes_back_is_down_and_has_no_gap() {
    let report = run("two-connections", "duration = '5ms'\ncut = ['S1-D1@1ms', 'A-B@1ms']");
    assert!(flow(&report, "c1", "D1").down_at_end && !flow(&report, "c2", "D2").down_at_end);
    let text = report.to_string();
    assert!(text.lines().next().unwrap().contains("2 flows still down at the end (c1 to D1, c1 to S1)"), "{text}");
    assert!(!text.contains("4.03 ms"), "{text}");
}
