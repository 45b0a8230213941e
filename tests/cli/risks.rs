//! Ducts and sites: read, planned for, checked, explained and cut.

use oxcard::{Plan, Scheme, Verdict};
use serde_json::{Value, json};

use crate::json::items;
use crate::support::{Exit, oxcard, oxcard_with, random_mesh, run_plan};

const SAMPLES: &str = "tests/fixtures/networks/samples";

/// The two shortest ways from S to T leave S in one duct.
const DUCTED: &str = "a,b,km,Duct\nS,A,10,D1\nA,T,10,\nS,B,11,D1\nB,T,11,\nS,C,30,\nC,T,30,\n";

fn planned(network: &str, flags: &str) -> Exit {
    let files = [("n.csv", network.as_bytes()), ("st.csv", b"source,target\nS,T\n")];
    oxcard_with(&files, &format!("plan n.csv --effort 0.003 --json {flags}"))
}

fn with_plan(plan: &Value, line: &str) -> Exit {
    oxcard_with(&[("p.json", plan.to_string().as_bytes())], line)
}

#[test]
fn a_summary_names_the_site_that_both_paths_pass_and_surviving_nodes_goes_round_it() {
    let line = format!("plan {SAMPLES}/shared-node.csv --demands {SAMPLES}/shared-node-demands.csv --effort 0.01");
    let text = oxcard(&line).stdout;
    assert!(
        text.contains("1 connection would not survive the failure of a site") && text.contains("c1 at M"),
        "{text}"
    );

    let report = oxcard(&format!("{line} --survive nodes --json")).json();
    let connection = &report["network"]["connections"][0];
    assert_eq!((&connection["primary"], &connection["protection"]), (&json!(["S/M", "M/T"]), &json!(["S/C", "C/T"])));
    assert_eq!((&report["final"]["total_km"], &report["exposed_to_nodes"]), (&json!(85.0), &json!([])));
    oxcard(&format!("{line} --survive nodes --scheme p-cycle")).assert_refused(&["cannot survive a node"]);
}

#[test]
fn a_plan_survives_its_ducts_unless_told_not_to() {
    let report = planned(DUCTED, "--demands st.csv").json();
    assert_eq!(report["network"]["risks"], json!([{"id": "D1", "spans": ["S/A", "S/B"]}]));
    assert_eq!((&report["final"]["total_km"], &report["network"]["version"]), (&json!(80.0), &json!(3)));
    let run = with_plan(&report["network"], "run p.json --rate 100M");
    assert!(run.stdout.contains("6 spans and 1 risk cut in turn") && run.stdout.contains(" 0 lost"), "{run:?}");

    let report = planned(DUCTED, "--demands st.csv --survive spans").json();
    assert_eq!(report["exposed_to_risks"], json!([{"connection": "c1", "to": ["D1"]}]));
    let run = with_plan(&report["network"], "run p.json --rate 100M --cut risk:D1@1ms --json").json();
    assert!(run["verdict"] == "pass" && run["losses"]["no_protection"].as_u64() > Some(0), "{run}");

    // The same paths may not claim the duct.
    let mut claiming = report["network"].clone();
    claiming["survive"] = json!("risks");
    with_plan(&claiming, "check p.json").assert_refused(&["\"risk:D1\" cuts its primary, and its protection too"]);
    let mended = with_plan(&claiming, "plan p.json --effort 0.003 --json").json();
    assert_eq!(mended["final"]["total_km"], 80.0);
    with_plan(&report["network"], "run p.json --cut risk:D2@1ms").assert_refused(&["no risk \"D2\"", "D1"]);
}

#[test]
fn a_duct_that_no_pair_avoids_is_named_and_the_others_are_still_survived() {
    let network = "a,b,km,SRLG\nS,A,10,1 2\nA,T,10,\nS,B,11,1 2\nB,T,11,\nS,C,30,1\nC,T,30,\n";
    for scheme in ["cpp", "spp", "p-cycle", "diversity"] {
        let report = planned(network, &format!("--demands st.csv --scheme {scheme}")).json();
        assert_eq!(report["exposed_to_risks"][0]["to"], json!(["1"]), "{scheme}");
        assert_eq!(report["network"]["connections"][0]["exposed_to"], json!(["risk:1"]), "{scheme}");
    }
}

#[test]
fn every_format_gives_the_same_risks() {
    let gml = "graph [ edge [ source 0 target 1 km 1 srlg \"x\" srlg \"y\" ] edge [ source 1 target 2 km 1 srlg \"x\" ] \
               edge [ source 2 target 0 km 1 ] ]";
    let node_link = json!({"nodes": [{"id": 0}, {"id": 1}, {"id": 2}], "links": [
        {"source": 0, "target": 1, "km": 1, "conduits": ["x", "y"]},
        {"source": 1, "target": 2, "km": 1, "conduits": ["x"]}, {"source": 2, "target": 0, "km": 1}]});
    let both_ways = "a,b,km,Shared risk\n0,1,1,x\n1,0,1,y\n1,2,1,x\n2,0,1,-\n";
    let link = |id, a, b| format!("<link id='{id}' originNodeId='{a}' destinationNodeId='{b}' lengthInKm='1'/>");
    let net2plan = format!(
        "<network><node id='0'/><node id='1'/><node id='2'/><layer>{}{}{}</layer>\
         <srg id='8' name='x' links='5 6' nodes=''/><srg id='9' name='y'><link linkId='5'/></srg></network>",
        link(5, 0, 1),
        link(6, 1, 2),
        link(7, 2, 0)
    );
    for network in [gml, &node_link.to_string(), both_ways, &net2plan] {
        let expected = json!([{"id": "x", "spans": ["0/1", "1/2"]}, {"id": "y", "spans": ["0/1"]}]);
        assert_eq!(planned(network, "").json()["network"]["risks"], expected, "{network}");
    }
}

#[test]
fn explain_takes_several_cuts() {
    let outcomes = |line: &str| {
        let effects = oxcard(&format!("explain {line} --json")).json()["cut"]["effects"].take();
        Vec::from_iter(
            items(&effects).iter().map(|it| format!("{} {}", it["connection"], it["outcome"]).replace('"', "")),
        )
    };
    assert_eq!(outcomes("two-connections --cut S1-D1 --cut S2-D2"), ["c1 lost", "c2 lost"]);
    assert_eq!(outcomes("two-connections --cut S1-D1 --cut node:A"), ["c1 lost", "c2 unprotected"]);
    // The far end of a connection whose site has failed still sends poison.
    assert_eq!(outcomes("two-connections --cut S1-D1 --cut node:S2"), ["c1 lost", "c2 lost"]);
}

#[test]
fn a_span_past_its_room_for_wavelengths_gets_a_warning() {
    let network = "a,b,km,Wavelengths\nA,B,1,2.0\nB,C,1,96\nC,A,1,\n";
    let made = planned(network, "--scheme 1+1");
    assert_eq!(made.stderr.matches("wavelengths").count(), 1, "{made:?}");
    assert!(made.stderr.contains("span \"A/B\" needs 3 wavelengths, and has room for 2"), "{made:?}");
    let load = json!({"id": "C/A", "working_wavelengths": 1, "spare_wavelengths": 2});
    assert_eq!(made.json()["wavelengths"][2], load);
    assert_eq!(planned(network, "--scheme 1+1 --wavelengths 2").stderr.matches("has room for 2").count(), 3);
}

/// Each claimed risk is cut by itself. Only connections that end there or are named as exposed may stay down, and the run's
/// judge holds all others to the timing that their scheme promises.
#[test]
fn on_random_networks_every_plan_survives_what_it_claims() {
    let (mut promised, mut exposed) = (0, 0);
    for seed in 0..std::env::var("CASES").map_or(6, |cases| cases.parse().unwrap()) {
        let network = random_mesh(&mut fastrand::Rng::with_seed(seed), 5);
        let survive = ["risks", "nodes"][seed as usize % 2];
        for &scheme in Scheme::EVERY.iter().filter(|&&scheme| (scheme, survive) != (Scheme::PCycle, "nodes")) {
            let file = planned(&network, &format!("--scheme {scheme} --survive {survive}")).json()["network"].take();
            let plan = Plan::from_json(&file.to_string()).unwrap();
            let resend = scheme.reroutes() && seed % 4 < 2;
            let keys = format!("rate = '10M'\nframe_bytes = 64\ncross_connect = '1ms'\nresend = {resend}\n");
            let each = run_plan(&plan, &keys);
            assert!(each.verdict == Verdict::Pass && each.losses.multiple_faults == 0, "{file}\n{each}");

            let ducts = items(&file["risks"]).iter().map(|risk| format!("risk:{}", risk["id"].as_str().unwrap()));
            let sites = (0..5).filter(|_| survive == "nodes").map(|node| format!("node:n{node}"));
            for cut in ducts.chain(sites) {
                let report = run_plan(&plan, &format!("{keys}cut = '{cut}@2ms'\n"));
                assert_eq!(report.verdict, Verdict::Pass, "{file}\n{cut}\n{report}");
                for flow in &report.flows {
                    let entry = items(&file["connections"]).iter().find(|it| it["id"] == *flow.connection).unwrap();
                    let is_own_site = [&flow.from, &flow.to].iter().any(|node| cut == format!("node:{node}"));
                    if is_own_site || entry["exposed_to"].as_array().is_some_and(|all| all.contains(&json!(cut))) {
                        exposed += 1;
                        continue;
                    }
                    let is_hitless = resend || !(scheme.reroutes() || scheme == Scheme::CppRelaxed);
                    assert!(!flow.down_at_end && (flow.counts.lost == 0 || !is_hitless), "{file}\n{cut}\n{report}");
                    promised += usize::from(flow.counts.recovered > 0);
                }
            }
        }
    }
    assert!(promised > 1_000 && exposed > 1_000, "{promised} {exposed}");
}
