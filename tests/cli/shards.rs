//! Shards, and `oxcard report`.

use serde_json::json;

use crate::json::items;
use crate::support::{Exit, command, oxcard, oxcard_with};

const RUN: &str = "run cost239 --rate 1M --frame-bytes 512 --cut each --cut Paris/Milan@0 --json";

/// Merges reports, given as their text.
fn merge(reports: &[&String], flags: &str) -> Exit {
    let names: Vec<_> = (0..reports.len()).map(|index| format!("{index}.json")).collect();
    let files: Vec<_> = names.iter().zip(reports).map(|(name, text)| (name.as_str(), text.as_bytes())).collect();
    oxcard_with(&files, &format!("report {} {flags}", names.join(" ")))
}

#[test]
fn the_merged_shards_of_a_run_are_the_whole_run() {
    let whole = oxcard(RUN).json();
    // With nine shards and seven groups, two have nothing to do.
    for count in [2, 9] {
        let shards: Vec<_> =
            (1..=count).map(|index| oxcard(&format!("{RUN} --shard {index}/{count}")).stdout).collect();
        let exit = merge(&Vec::from_iter(&shards), "--json");
        assert_eq!(exit.code, Some(0), "{exit:?}");
        for key in ["flows", "totals", "losses", "faults", "settings"] {
            assert_eq!(&exit.json()[key], whole.get(key).unwrap(), "{key}");
        }
    }
}

#[test]
fn a_shard_with_nothing_to_run_says_so_and_claims_no_fault() {
    let [full, empty] = [0, 1].map(|index| oxcard(&format!("run two-connections --rate 50M --shard {index}/2 --json")));
    assert_eq!(empty.json()["faults"], json!([]));
    assert!(empty.stderr.contains("nothing to run"), "{empty:?}");
    assert_eq!(items(&merge(&[&empty.stdout, &full.stdout], "--json").json()["faults"]).len(), 7);
}

#[test]
fn a_shard_that_is_missing_doubled_or_foreign_fails_the_merge() {
    let [first, second] = ["0/2", "1/2"].map(|shard| oxcard(&format!("{RUN} --shard {shard}")).stdout);
    let other_plan = oxcard("run tree --duration 1ms --shard 1/2 --json").stdout;
    let [other_seed, other_count] =
        ["--shard 1/2 --seed 5", "--shard 1/3"].map(|flags| oxcard(&format!("{RUN} {flags}")).stdout);
    let merges = [
        (vec![&first], "1 of 2 shards missing"),
        (vec![&first, &second, &first], "shard 0/2 is doubled"),
        (vec![&first, &other_plan], "another plan"),
        (vec![&first, &other_seed], "other settings"),
        (vec![&first, &other_count], "another number of shards"),
    ];
    for (reports, problem) in merges {
        let exit = merge(&reports, "");
        assert!(exit.code == Some(1) && exit.stdout.starts_with("FAIL") && exit.stdout.contains(problem), "{exit:?}");
    }
}

#[test]
fn a_merge_that_missed_a_shard_passes_once_it_comes_but_one_that_was_doubled_never_does() {
    let [first, second] = ["0/2", "1/2"].map(|shard| oxcard(&format!("{RUN} --shard {shard}")).stdout);
    let [part, doubled] = [&[&first][..], &[&first, &first]].map(|reports| merge(reports, "--json").stdout);
    assert_eq!(merge(&[&part], "--json").json()["problems"], json!(["1 of 2 shards missing, such as 1"]));
    assert_eq!([part, doubled].map(|earlier| merge(&[&earlier, &second], "").code), [Some(0), Some(1)]);
}

#[test]
fn soaks_under_a_launcher_differ_and_merge_with_their_histograms() {
    let shard = |rank: &str| {
        Exit::from(
            command("soak tree --duration 1ms --json").env("PMI_RANK", rank).env("PMI_SIZE", "2").output().unwrap(),
        )
    };
    let shards = [shard("0"), shard("1")];
    assert_ne!(shards[0].json()["flows"][0]["digest"], shards[1].json()["flows"][0]["digest"]);

    let merged = merge(&[&shards[0].stdout, &shards[1].stdout], "--json").json();
    let figures = |report: &serde_json::Value| {
        let steps = report["lateness"].as_array().unwrap().iter().map(|bucket| bucket["count"].as_u64().unwrap()).sum();
        [
            steps,
            report["faults"].as_u64().unwrap(),
            report["flows"][0]["sent"].as_u64().unwrap(),
            report["workers"].as_u64().unwrap(),
        ]
    };
    let [one, other] = shards.each_ref().map(|shard| figures(&shard.json()));
    assert_eq!(
        (&merged["verdict"], figures(&merged)),
        (&"pass".into(), std::array::from_fn(|figure| one[figure] + other[figure]))
    );

    let mut failed = shards[1].json();
    failed["hosts"][0]["cores"][0]["failed_episodes"] = 1.into();
    merge(&[&shards[0].stdout, &failed.to_string()], "").assert_refused(&["1.json", "every host passed"]);
    failed["hosts"][0]["name"] = "bad-host".into();
    failed["hosts"][0]["verdict"] = "fail".into();
    let exit = merge(&[&shards[0].stdout, &failed.to_string()], "--json");
    assert_eq!((exit.code, &exit.json()["worst_host"]), (Some(1), &"bad-host (shard 1/2)".into()));
}

#[test]
fn what_is_no_report_is_bad_input() {
    let run = oxcard(RUN).stdout;
    let check = oxcard("check tree --json").stdout;
    oxcard("report configs/plans/tree.json").assert_refused(&["tree.json", "is not a report"]);
    merge(&[&run[..200].to_owned()], "").assert_refused(&["0.json", "cut short"]);
    let stream = oxcard("soak two-connections --replay 0:0 --json-stream").stdout;
    merge(&[&stream], "").assert_refused(&["0.json", "the last line is the report"]);
    merge(&[&run, &check], "").assert_refused(&["1.json", "does not merge"]);
    merge(&[&run.replacen("\"version\": 1", "\"version\": 9", 1)], "").assert_refused(&["upgrade oxcard"]);
}

#[test]
fn a_report_that_contradicts_itself_is_refused() {
    for command in ["run two-connections --duration 1ms --json", "soak two-connections --replay 0:0 --json"] {
        let whole = oxcard(command).json();
        let host = &whole["hosts"][0];
        let many = json!(u64::MAX);
        let damages = [
            (&["/verdict"][..], json!("fail"), "every host passed"),
            (&["/flows/0/corrupt", "/totals/corrupt"], json!(1), "every host passed"),
            (&["/flows/0/losses/unexplained", "/losses/unexplained"], json!(1), "every host passed"),
            (&["/flows/0/sent", "/flows/1/sent", "/totals/sent"], many, "every host passed"),
            (&["/totals/corrupt"], json!(1), "its totals"),
            (&["/flows"], json!([]), "its totals"),
            (&["/hosts"], json!([]), "a shard of their own"),
            (&["/hosts"], json!([host, host]), "a shard of their own"),
            (&["/hosts/0/shard/index"], json!(1), "a shard of their own"),
        ];
        assert_eq!(merge(&[&whole.to_string()], "").code, Some(0));
        for (places, value, how) in damages {
            let mut report = whole.clone();
            for place in places {
                *report.pointer_mut(place).unwrap() = value.clone();
            }
            merge(&[&report.to_string()], "").assert_refused(&["0.json", "is damaged", how]);
        }
    }
}

#[test]
fn a_count_too_large_to_add_to_stays_at_its_limit() {
    let soak = ["/faults_by_kind/cut", "/flows/0/seconds", "/flows/0/service_disruption/count"];
    for (command, places) in
        [("soak two-connections --duration 1ms --json", &soak[..]), (RUN, &["/buffer_bytes", "/hold_bytes"])]
    {
        let [mut one, mut other] = ["0/2", "1/2"].map(|shard| oxcard(&format!("{command} --shard {shard}")).json());
        if command != RUN {
            // So short a soak may have met no cut.
            one["faults_by_kind"]["cut"] = 0.into();
            other["faults_by_kind"]["cut"] = 0.into();
        }
        for place in places {
            *one.pointer_mut(place).unwrap() = u64::MAX.into();
            *other.pointer_mut(place).unwrap() = 2.into();
        }
        let merged = merge(&[&one.to_string(), &other.to_string()], "--json").json();
        for place in places {
            assert_eq!(merged.pointer(place).unwrap(), u64::MAX, "{place}");
        }
    }
}
