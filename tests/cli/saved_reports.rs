//! `report` opens whatever oxcard wrote, refuses what contradicts itself, and merges without overstating.

use std::fs;

use serde_json::{Value, json};

use crate::json::{count, number};
use crate::support::{Exit, fault, oxcard, oxcard_with};

const RUN: &str = "run cost239 --rate 1M --frame-bytes 512 --cut Paris/Milan@0 --duration 20ms --json";
const SOAK: &str = "soak two-connections --duration 1ms --json";

fn report(documents: &[&Value], flags: &str) -> Exit {
    let texts: Vec<_> = documents.iter().map(ToString::to_string).collect();
    let names: Vec<_> = (0..texts.len()).map(|index| format!("{index}.json")).collect();
    let files: Vec<_> = names.iter().zip(&texts).map(|(name, text)| (name.as_str(), text.as_bytes())).collect();
    oxcard_with(&files, &format!("report {} {flags}", names.join(" ")))
}

fn shards<const N: usize>(command: &str) -> [Value; N] {
    std::array::from_fn(|index| oxcard(&format!("{command} --shard {index}/{N}")).json())
}

/// Adds `amount` to the field at `pointer` of the first flow, and to the same field of the whole report.
fn add(report: &mut Value, pointer: &str, amount: u64) {
    let of_whole = if pointer.starts_with("/losses") { pointer.to_owned() } else { format!("/totals{pointer}") };
    for pointer in [format!("/flows/0{pointer}"), of_whole] {
        let field = report.pointer_mut(&pointer).unwrap();
        *field = (count(field) + amount).into();
    }
}

#[test]
fn a_pass_whose_counts_cannot_be_true_is_refused() {
    for command in ["run two-connections --duration 1ms --cut none --json", "soak two-connections --replay 0:0 --json"]
    {
        let whole = oxcard(command).json();
        let delivered = count(&whole["flows"][0]["delivered"]);
        let damages = [
            (&[("/recovered", delivered + 1)][..], "more frames recovered than delivered"),
            (&[("/lost", 1), ("/sent", 1)], "losses by cause do not add up"),
            (&[("/losses/multiple_faults", 1)], "losses by cause do not add up"),
        ];
        for (changes, how) in damages {
            let mut damaged = whole.clone();
            for &(pointer, amount) in changes {
                add(&mut damaged, pointer, amount);
            }
            report(&[&damaged], "").assert_refused(&["0.json", "is damaged", how]);
        }
    }
}

#[test]
fn a_loss_put_down_to_a_cause_that_the_run_did_not_have_is_refused() {
    for (cut, cause, how) in [
        ("none", "shared_span", "lists none"),
        ("A-B@0", "multiple_faults", "lists only one"),
        ("A-B@0", "unjudged", "never judged"),
        ("A-B@0", "no_protection", "for want of protection"),
        ("A-B@0", "switching", "a rerouting scheme"),
    ] {
        let mut damaged = oxcard(&format!("run two-connections --duration 1ms --cut {cut} --json")).json();
        for pointer in ["/sent", "/lost", &format!("/losses/{cause}")] {
            add(&mut damaged, pointer, 1);
        }
        report(&[&damaged], "").assert_refused(&["is damaged", how]);
    }
}

#[test]
fn other_kinds_of_report_are_held_to_their_own_figures() {
    let released = |name| fs::read_to_string(format!("tests/fixtures/v1/reports/{name}.json")).unwrap();
    let comparison = oxcard("compare tree --scheme cpp --scheme spp --effort 0.001 --json").stdout;
    for (text, pointer, how) in [
        (released("plan"), "/final/total_km", "not its working and spare km"),
        (released("bench-restoration"), "/restoration_us/p50", "out of order"),
        (released("bench-restoration"), "/over_1ms", "than were made"),
        (comparison.clone(), "/schemes/0/corrupt", "yet passes"),
        (comparison, "/schemes/0/lost", "do not add up"),
    ] {
        let mut document: Value = serde_json::from_str(&text).unwrap();
        assert_eq!(report(&[&document], "").code, Some(0));
        *document.pointer_mut(pointer).unwrap() = 1_000_000_000.into();
        report(&[&document], "").assert_refused(&["is damaged", how]);
    }
}

#[test]
fn every_report_of_a_run_with_losses_opens() {
    let mut plans = vec!["configs/plans/relaxed.json".into()];
    plans.extend(fs::read_dir("tests/fixtures/v2").unwrap().map(|entry| entry.unwrap().path()));
    let mut lost = 0;
    for path in plans {
        let text = fs::read(&path).unwrap();
        let plan: Value = serde_json::from_slice(&text).unwrap();
        let primary = plan["connections"][0]["primary"][0].as_str().unwrap();
        let spans = plan["spans"].as_array().unwrap().iter().map(|span| span["id"].as_str().unwrap());
        let scenarios = [
            fault("flap", primary, "down = '100us'"),
            fault("loss", primary, "probability = 0.2"),
            // This strikes only the frames that are still in flight when the clients stop.
            fault("cut", primary, "at = '2ms'"),
            spans.map(|span| fault("cut", span, "at = '1ms'")).collect(),
        ];
        for scenario in scenarios {
            let files = [("plan.json", &text[..]), ("s.toml", scenario.as_bytes())];
            let run = oxcard_with(&files, "run plan.json --scenario s.toml --rate 1G --duration 2ms --json");
            let shown = report(&[&run.json()], "");
            assert_eq!(shown.code, run.code, "{path:?}{scenario}{shown:?}");
            lost += count(&run.json()["totals"]["lost"]);
        }
    }
    assert!(lost > 0);
}

#[test]
fn goodputs_add_up_only_for_shards_that_ran_side_by_side() {
    for command in [RUN, SOAK] {
        let [mut one, mut other] = shards(command);
        let merged = report(&[&one, &other], "--json").json();
        let [slower, faster] = {
            let [a, b] = [&one, &other].map(|shard| number(&shard["goodput_gbps"]));
            [a.min(b), a.max(b)]
        };
        assert!((0.999 * slower..=1.001 * faster).contains(&number(&merged["goodput_gbps"])), "{command}");

        for shard in [&mut one, &mut other] {
            shard["hosts"][0]["started_s"] = 1_000.into();
            shard["hosts"][0]["wall_s"] = 2.into();
        }
        let side_by_side = number(&report(&[&one, &other], "--json").json()["goodput_gbps"]);
        other["hosts"][0]["started_s"] = 2_000.into();
        let in_turn = number(&report(&[&one, &other], "--json").json()["goodput_gbps"]);
        assert!(in_turn > 0.0 && side_by_side == 2.0 * in_turn, "{command}: {side_by_side} and {in_turn}");
    }
}

#[test]
fn a_merge_of_merges_lists_each_kernel_once() {
    for command in [RUN, SOAK] {
        let mut parts: [_; 4] = shards(command);
        for (part, kernel) in parts.iter_mut().zip(["scalar", "wide", "wide", "scalar"]) {
            part["kernel"] = kernel.into();
        }
        let [one, other] = [&parts[..2], &parts[2..]].map(|pair| report(&[&pair[0], &pair[1]], "--json").json());
        let whole = report(&[&one, &other], "--json").json();
        assert_eq!((&whole["kernel"], &whole["verdict"]), (&"scalar,wide".into(), &"pass".into()));
    }
}

/// Makes it the report of a run that was interrupted before its first fault.
fn stop_early(report: &mut Value) {
    report["interrupted"] = true.into();
    report["faults"] = json!([]);
}

#[test]
fn an_interrupted_run_has_one_exit_code_alone_and_in_a_merge() {
    let mut alone = oxcard(RUN).json();
    stop_early(&mut alone);
    let [finished, mut stopped] = shards(RUN);
    stop_early(&mut stopped);
    for exit in [report(&[&alone], ""), report(&[&finished, &stopped], "")] {
        assert!(exit.code == Some(0) && exit.stdout.lines().next().unwrap().contains("partial"), "{exit:?}");
    }
}

#[test]
fn a_fault_that_an_interrupted_shard_never_met_is_partial_in_the_merge() {
    for stopped in 0..2 {
        let mut parts: [_; 2] = shards(RUN);
        stop_early(&mut parts[stopped]);
        let exit = report(&[&parts[0], &parts[1]], "--json");
        assert!(exit.stderr.contains(&format!("shard {stopped}/2 was stopped early")), "{}", exit.stderr);
        let merged = exit.json();
        assert_eq!(merged["interrupted"], true);
        let faults = merged["faults"].as_array().unwrap();
        assert!(faults.len() == 1 && faults[0]["partial"] == true, "{faults:?}");
    }
}
