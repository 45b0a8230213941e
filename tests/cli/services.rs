//! Demands with names, rates, latency bounds and protection of their own.

use serde_json::{Value, json};

use crate::json::{items, number};
use crate::support::{Exit, oxcard, oxcard_with};

const METRO: &str = "tests/fixtures/networks/samples/metro.xlsx";

fn with_plan(plan: &Value, line: &str) -> Exit {
    oxcard_with(&[("p.json", plan.to_string().as_bytes())], line)
}

fn unprotected(plan: &Value) -> Vec<&str> {
    let connections = items(&plan["connections"]).iter().filter(|it| it["unprotected"] == true);
    connections.map(|it| it["id"].as_str().unwrap()).collect()
}

#[test]
fn the_metro_workbook_keeps_its_services_and_survives_its_ducts() {
    let report = oxcard(&format!("plan {METRO} --effort 0.02 --json")).json();
    let (plan, notes) = (&report["network"], report["notes"].to_string());
    let names = Vec::from_iter(items(&plan["connections"]).iter().map(|it| it["id"].clone()));
    assert_eq!(names, Vec::from_iter((1..=30).map(|number| json!(format!("SVC-{number:03}")))));
    assert_eq!((items(&plan["risks"]).len(), &report["exposed_to_risks"]), (4, &json!([])));
    for column in ["Duct", "Wavelengths", "Service", "Rate", "Class", "Protection", "Max latency (ms)", "Power"] {
        assert!(notes.contains(&format!("\\\"{column}\\\"")), "{column} is not in {notes}");
    }
    assert_eq!(unprotected(plan), ["SVC-018", "SVC-020", "SVC-022", "SVC-026", "SVC-028"]);

    let group_of =
        |name: &str| items(&plan["groups"]).iter().find(|it| items(&it["connections"]).contains(&json!(name)));
    let rate_of = |name| group_of(name).unwrap()["rate"].as_u64().unwrap() / 1_000_000_000;
    assert_eq!(["SVC-001", "SVC-003", "SVC-005"].map(rate_of), [400, 100, 10]);

    let run = with_plan(plan, "run p.json --rate 1G --json").json();
    for flow in items(&run["flows"]) {
        let name = flow["connection"].as_str().unwrap();
        assert_eq!(flow["lost"] == 0, !unprotected(plan).contains(&name), "{flow}");
        assert!(name > "SVC-005" || number(&flow["latency_us"]) <= 150.0, "{flow}");
    }
    let own_rates = with_plan(plan, "run p.json --cut none --duration 20us --json").json();
    let sent = |name: &str| &items(&own_rates["flows"]).iter().find(|it| it["connection"] == name).unwrap()["sent"];
    assert_eq!([sent("SVC-001"), sent("SVC-018")], [245, 7]);

    for scheme in ["spp", "diversity", "1+n-ring"] {
        let again = with_plan(plan, &format!("plan p.json --scheme {scheme} --effort 0.003 --json")).json();
        let back = with_plan(&again["network"], "plan p.json --effort 0.003 --json").json();
        assert_eq!(unprotected(&back["network"]), unprotected(plan), "{scheme}");
        assert!(items(&back["network"]["groups"]).iter().all(|group| group["rate"].is_u64()), "{scheme}");
    }
}

#[test]
fn a_connection_that_a_plan_leaves_unprotected_stays_so() {
    let mut plan: Value =
        serde_json::from_slice(&std::fs::read("configs/plans/two-connections.json").unwrap()).unwrap();
    plan["connections"][1]["protection"] = json!([]);
    plan["groups"][0]["connections"] = json!(["c1"]);
    for scheme in ["cpp", "p-cycle", "1:1"] {
        let report = with_plan(&plan, &format!("plan p.json --scheme {scheme} --effort 0.003 --json")).json();
        assert_eq!(unprotected(&report["network"]), ["c2"], "{scheme}");
    }
}

#[test]
fn each_named_row_is_a_connection_and_a_bound_that_cannot_be_kept_is_named() {
    let plan = |demands: &str| {
        let files = [("n.csv", &b"a,b,km\nA,B,100\nB,C,100\nC,A,100\n"[..]), ("d", demands.as_bytes())];
        oxcard_with(&files, "plan n.csv --demands d --effort 0.003 --json")
    };
    let table = "Circuit,From,To,Rate\nx,A,B,otu4\nx,B,A,\n=1+1,A,B,10GE\n";
    let list = r#"[{"name": "x", "from": "A", "to": "B"}, {"name": "x", "from": "B", "to": "A"}, {"name": "=1+1", "from": "A", "to": "B"}]"#;
    for demands in [table, list] {
        let network = plan(demands).json()["network"].take();
        assert_eq!(Vec::from_iter(items(&network["connections"]).iter().map(|it| &it["id"])), ["x", "x#2", "=1+1"]);
    }
    // A column that only counts the rows names nothing.
    assert_eq!(plan("id,from,to\n1,A,B\n2,A,B\n").json()["connections"], 1);
    plan("name,from,to,latency (ms)\nquick,A,B,0.5\n").assert_refused(&["own latency bound", "\"quick\"", "980"]);
    plan("name,from,to,latency (ms)\nquick,A,B,soon\n").assert_refused(&["line 2", "not a time"]);
}

#[test]
fn a_service_that_is_divided_among_wavelengths_runs_at_their_rate() {
    let inputs = "configs/networks/ducts.csv --demands configs/services.csv";
    let plan = oxcard(&format!("plan {inputs} --per-wavelength 50G --effort 0.003 --json")).json()["network"].take();
    let at = |gbps: u64| {
        let groups = items(&plan["groups"]).iter().filter(|group| group["rate"] == gbps * 1_000_000_000);
        groups.map(|group| items(&group["connections"]).len()).sum::<usize>()
    };
    assert_eq!([at(50), at(10), items(&plan["connections"]).len()], [6, 2, 9]);

    let run = with_plan(&plan, "run p.json --rate 1G");
    assert!(run.stdout.contains("that gap is in Backup, which lost frames"), "{run:?}");
    let downtime = with_plan(&plan, "availability p.json");
    assert!(downtime.stdout.contains("1 connection can be taken down by one cut"), "{downtime:?}");
}
