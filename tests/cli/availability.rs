//! `oxcard availability`, beside downtimes that are worked out apart from it, and `--csv`.

use oxcard::Plan;
use serde_json::Value;

use crate::json::{items, number};
use crate::support::{command, oxcard_with, random_mesh, run_plan};

const YEAR_MIN: f64 = 525_600.0;

/// The time that a span is cut over the time that it is whole, at the default rates.
fn odds(km: f64) -> f64 {
    2.73 * km / 1_000.0 * 12.0 / 8_760.0
}

fn planned(network: &str, flags: &str) -> Value {
    let files = [("n.csv", network.as_bytes()), ("d.csv", b"name,a,b\n=A1,A,B\n")];
    oxcard_with(&files, &format!("plan n.csv --effort 0.003 --json {flags}")).json()["network"].take()
}

fn availability(plan: &Value) -> Value {
    oxcard_with(&[("p.json", plan.to_string().as_bytes())], "availability p.json --json").json()
}

#[test]
fn one_plus_one_is_down_while_both_its_paths_are() {
    for scheme in ["1+1", "1:1", "p-cycle"] {
        let report = availability(&planned(
            "a,b,km\nA,B,500\nB,C,300\nC,A,400\n",
            &format!("--demands d.csv --scheme {scheme}"),
        ));
        let [primary, first, second] = [500.0, 300.0, 400.0].map(|km| odds(km) / (1.0 + odds(km)));
        let by_hand = primary * (1.0 - (1.0 - first) * (1.0 - second)) * YEAR_MIN;
        let (measured, error) = (number(&report["connections"][0]["downtime_min"]), number(&report["error_min"]));
        // The one state that was not run has all three spans cut.
        assert!((measured + error - by_hand).abs() < 1e-9 && error < measured / 1_000.0, "{report}");
        assert_eq!(report["connections"][0]["causes"][0]["faults"], serde_json::json!(["A/B", "C/A"]));
    }
}

#[test]
fn a_duct_that_has_both_paths_is_down_for_its_whole_time() {
    let report = availability(&planned("a,b,km,duct\nA,B,500,D\nB,C,300,\nC,A,400,D\n", "--demands d.csv"));
    let cause = &report["connections"][0]["causes"][0];
    assert_eq!(cause["faults"], serde_json::json!(["risk:D"]));
    assert!((number(&cause["downtime_min"]) / (odds(400.0) * YEAR_MIN) - 1.0).abs() < 0.002, "{report}");
}

#[test]
fn it_agrees_with_a_run_of_every_pair_of_cuts_in_either_order() {
    let schemes = ["cpp", "cpp-relaxed", "spp", "hot-standby", "p-cycle", "extended-diversity"];
    let random = (0..).map(|seed| random_mesh(&mut fastrand::Rng::with_seed(seed), 0)).zip(schemes);
    // Here two connections refuse each other. Which then wins must not depend on what else is in the run.
    let contended = "a,b,km\nA,B,40\nA,F,50\nB,C,10\nB,F,30\nC,D,50\nC,E,50\nC,F,60\nD,E,10\nE,F,60\n";
    for (network, scheme) in random.chain([(contended.to_owned(), "spp")]) {
        let file = planned(&network, &format!("--scheme {scheme}"));
        let plan = Plan::from_json(&file.to_string()).unwrap();
        let spans = Vec::from_iter(items(&file["spans"]).iter().map(|span| (&span["id"], odds(number(&span["km"])))));
        let none_cut: f64 = spans.iter().map(|(_, odds)| 1.0 / (1.0 + odds)).product();
        let mut counted = std::collections::HashMap::<String, f64>::new();
        for (first, second) in spans.iter().flat_map(|a| spans.iter().filter(move |&b| a != b).map(move |b| (a, b))) {
            let [one, other] = [first, second].map(|(id, _)| id.as_str().unwrap());
            let scenario =
                format!("rate = '1M'\nframe_bytes = 64\nduration = '80ms'\ncut = ['{one}@1ms', '{other}@30ms']");
            let down = run_plan(&plan, &scenario).flows.into_iter().filter(|flow| flow.down_at_end);
            for connection in std::collections::HashSet::<String>::from_iter(down.map(|flow| flow.connection)) {
                *counted.entry(connection).or_default() += none_cut * first.1 * second.1 / 2.0 * YEAR_MIN;
            }
        }
        let report = availability(&file);
        let downtimes = Vec::from_iter(items(&report["connections"]).iter().map(|it| number(&it["downtime_min"])));
        assert!(downtimes.is_sorted_by(|a, b| a >= b));
        for (connection, measured) in items(&report["connections"]).iter().zip(downtimes) {
            let expected = counted[connection["id"].as_str().unwrap()];
            assert!((measured / expected - 1.0).abs() < 1e-9, "{scheme}: {expected} {connection}");
        }
    }
}

#[test]
fn a_table_for_a_spreadsheet_has_plain_numbers_and_no_formula() {
    let folder = tempfile::tempdir().unwrap();
    let plan = planned("a,b,km\nA,B,5000\nB,C,3000\nC,A,4000\n", "--demands d.csv");
    std::fs::write(folder.path().join("p.json"), plan.to_string()).unwrap();
    let table = |line: &str| {
        assert!(command(&format!("{line} --csv t.csv")).current_dir(folder.path()).output().unwrap().status.success());
        Vec::from_iter(std::fs::read_to_string(folder.path().join("t.csv")).unwrap().lines().map(str::to_owned))
    };
    let run = table("run p.json --cut none --duration 1s --rate 512k --frame-bytes 64");
    assert!(
        run[0].starts_with("connection,from,to,sent,") && run[1].starts_with("'=A1,A,B,1000,0,0,0,34300,9800,0,"),
        "{run:?}"
    );
    let downtime = table("availability p.json");
    assert!(downtime[0].starts_with("id,a,b,downtime_min,") && downtime[1].starts_with("'=A1,A,B,24"), "{downtime:?}");
    let schemes = table("compare p.json --scheme 1+1 --scheme spp --effort 0.003 --rate 512k");
    assert!(schemes[0].contains(",downtime_min,") && schemes[1].starts_with("1+1,12000,7000,1,"), "{schemes:?}");
    assert_eq!(table("bench restoration --cuts 2")[0], "series,p50_us,p99_us,p999_us,max_us,over_1ms");
}
