//! The coded schemes that CPP is compared with: 1+1, 1+N on a trail and on a ring, G1+N, and diversity coding.

use fastrand::Rng;
use oxcard::{Plan, Report, Verdict};
use serde_json::{Value, json};

use crate::properties::{KINDS, any_faults, random_fault, random_settings, share};
use crate::support::forest::{RandomPlan, random_coded_plan};
use crate::support::{fault, flow, json, run_plan};

const SCHEMES: [&str; 4] = ["1+1", "1+n", "g1+n", "diversity"];
const SUMMED_ONE_WAY: [&str; 2] = ["1+n-ring", "extended-diversity"];
const PERIOD_US: f64 = 1.0;
const A_ROUND_EACH_MICROSECOND: &str = "rate = '1G'\nframe_bytes = 125\nduration = '3ms'\n";

/// A plan of `spans` such as `("A-B", 10)`, and of connections c1, c2 and so on, which are all in one group. Each has
/// one span for its primary, and runs the way that the span's name does.
fn plan(scheme: &str, spans: &[(&str, u32)], paths: &[(&str, &[&str])]) -> Plan {
    Plan::from_json(&file(scheme, spans, paths).to_string()).unwrap()
}

fn file(scheme: &str, spans: &[(&str, u32)], paths: &[(&str, &[&str])]) -> Value {
    let span = |&(id, km): &(&str, u32)| {
        let (a, b) = id.split_once('-').unwrap();
        json!({"id": id, "a": a, "b": b, "km": km})
    };
    let ids: Vec<_> = (1..=paths.len()).map(|number| format!("c{number}")).collect();
    let connection = |(id, &(primary, protection)): (&String, &(&str, &[&str]))| {
        let (a, b) = primary.split_once('-').unwrap();
        let one_way = scheme.ends_with("diversity");
        json!({"id": id, "a": a, "b": b, "primary": [primary], "protection": protection, "one_way": one_way})
    };
    json!({
        "version": 3,
        "scheme": scheme,
        "spans": Value::from_iter(spans.iter().map(span)),
        "connections": Value::from_iter(ids.iter().zip(paths).map(connection)),
        "groups": [{"id": "g", "connections": ids}],
    })
}

/// Two connections on the trail S1, S2, M, D2, D1, whose nodes lie at 0, 10, 30, 70 and 80 km.
fn on_a_trail(scheme: &str) -> Plan {
    let spans = [("S1-D1", 20), ("S2-D2", 50), ("S1-S2", 10), ("S2-M", 20), ("M-D2", 40), ("D2-D1", 10)];
    plan(scheme, &spans, &[("S1-D1", &["S1-S2", "S2-M", "M-D2", "D2-D1"]), ("S2-D2", &["S2-M", "M-D2"])])
}

/// Two sources whose protection paths meet at M.
fn towards_one_destination(km_from_s2: u32) -> Plan {
    let spans = [("S1-D", 20), ("S2-D", km_from_s2), ("S1-M", 10), ("S2-M", 25), ("M-D", 40)];
    plan("diversity", &spans, &[("S1-D", &["S1-M", "M-D"]), ("S2-D", &["S2-M", "M-D"])])
}

/// Cuts c1's primary, and holds its flow `to` a node to a gap of this many kilometres of light. Under hitless delivery
/// the same time is added latency, and there is no gap.
#[track_caller]
fn assert_gap(plan: &Plan, primary: &str, to: &str, km: f64) {
    for buffers in ["lean", "full"] {
        let [immediate, hitless] = ["immediate", "hitless"].map(|delivery| {
            let keys = format!("delivery = '{delivery}'\nbuffers = '{buffers}'\ncut = '{primary}@1ms+1ms'");
            let report = run_plan(plan, &format!("{A_ROUND_EACH_MICROSECOND}{keys}"));
            assert_eq!((report.verdict, report.totals.delivered), (Verdict::Pass, report.totals.sent), "{report}");
            flow(&report, "c1", to).clone()
        });
        assert_eq!((immediate.counts.recovered, hitless.counts.recovered), (1_000, 1_000));
        assert!((immediate.disruption_us - km * 4.9).abs() <= PERIOD_US, "{immediate:?}");
        assert!((hitless.added_latency_us - km * 4.9).abs() < 0.001 && hitless.disruption_us == 0.0, "{hitless:?}");
    }
}

#[test]
fn the_gap_of_1_plus_1_is_the_difference_of_its_paths() {
    let plan = plan("1+1", &[("S-D", 20), ("S-M", 30), ("M-D", 40)], &[("S-D", &["S-M", "M-D"])]);
    assert_gap(&plan, "S-D", "D", 30.0 + 40.0 - 20.0);
}

#[test]
fn the_gap_of_1_plus_n_is_the_wait_for_the_slowest_parity() {
    // S2 waits 50 km for its primary, and its parity goes 70 km to D1. S1's takes only 20 + 80.
    assert_gap(&on_a_trail("1+n"), "S1-D1", "D1", 50.0 + 70.0 - 20.0);
}

#[test]
fn the_gap_of_g1_plus_n_is_the_way_up_to_the_best_root_and_back() {
    // At M the last parity is D2's, at 50 + 40 km, and the total goes 50 km to D1 and 30 to S1. A root at S2 or at D2
    // would have the total at 110 km, with 70 still to go. So the root is M, where CPP has no port at all.
    assert_gap(&on_a_trail("g1+n"), "S1-D1", "D1", 50.0 + 40.0 + 50.0 - 20.0);
    assert_gap(&on_a_trail("g1+n"), "S1-D1", "S1", 50.0 + 40.0 + 30.0 - 20.0);
}

#[test]
fn the_gap_of_diversity_coding_is_the_wait_for_the_sum_and_the_survivors() {
    // S2 sends at once, so the sum reaches D after 25 + 40 km, however long S2's primary is.
    assert_gap(&towards_one_destination(50), "S1-D", "D", 25.0 + 40.0 - 20.0);
    // A survivor that comes later still must be waited for.
    assert_gap(&towards_one_destination(90), "S1-D", "D", 90.0 - 20.0);
}

#[test]
fn the_gap_of_staggered_ends_is_the_way_across_their_tree() {
    let spans = [("S1-D1", 20), ("S2-D2", 50), ("S1-S2", 10), ("S2-D2'", 60), ("D2-D1", 10)];
    let mut file = file("cpp", &spans, &[("S1-D1", &["S1-S2", "S2-D2'", "D2-D1"]), ("S2-D2", &["S2-D2'"])]);
    file["spans"][3]["b"] = json!("D2");
    assert_gap(&Plan::from_json(&file.to_string()).unwrap(), "S1-D1", "D1", 50.0 + 70.0 - 20.0);
    // If c1 starts 30 km of light later, all parities leave together. S1's is then the last to reach D1.
    file["connections"][0]["start_us"] = json!([147.0, 147.0]);
    assert_gap(&Plan::from_json(&file.to_string()).unwrap(), "S1-D1", "D1", 80.0);
}

#[test]
fn the_gap_on_a_ring_is_the_way_round_to_the_hub_and_back() {
    let spans = [("A-C", 20), ("B-D", 50), ("D-A", 5), ("A-B", 10), ("B-C", 30), ("C-D", 40)];
    let mut file = file("1+n-ring", &spans, &[("A-C", &["A-B", "B-C"]), ("B-D", &["B-C", "C-D"])]);
    file["groups"][0]["ring"] = json!(["D-A", "A-B", "B-C", "C-D"]);
    let plan = Plan::from_json(&file.to_string()).unwrap();
    // The hub is D. B's parity is the last to get there, after 50 + 70 km, and the total goes 40 km back to C and 80 to A.
    assert_gap(&plan, "A-C", "C", 120.0 + 40.0 - 20.0);
    assert_gap(&plan, "A-C", "A", 120.0 + 80.0 - 20.0);

    file["groups"][0]["ring"] = json!(["D-A", "A-C", "C-D"]);
    let refusal = Plan::from_json(&file.to_string()).unwrap_err().to_string();
    assert!(refusal.contains("leaves the ring") && refusal.contains("rule 2"), "{refusal}");
}

#[test]
fn the_gap_of_extended_diversity_coding_is_the_wait_for_the_other_half() {
    // Three sums come to D: c1 alone, c1's protection with c2's primary by M, and c2's protection by N.
    let spans = [("S1-D", 20), ("S2-D", 1), ("S1-M", 10), ("S2-M", 25), ("M-D", 40), ("S2-N", 50), ("N-D", 45)];
    let mut file = file("extended-diversity", &spans, &[("S1-D", &["S1-M", "M-D"]), ("S2-D", &["S2-N", "N-D"])]);
    file["connections"][1]["primary"] = json!(["S2-M", "M-D"]);
    assert_gap(&Plan::from_json(&file.to_string()).unwrap(), "S1-D", "D", 50.0 + 45.0 - 20.0);

    // With only two sums for two flows, a cut would leave one.
    file["connections"][1]["protection"] = json!(["S2-D"]);
    file["connections"][0]["primary"] = json!(["S1-S2", "S2-D"]);
    file["spans"].as_array_mut().unwrap().push(json!({"id": "S1-S2", "a": "S1", "b": "S2", "km": 1}));
    assert!(Plan::from_json(&file.to_string()).unwrap_err().to_string().contains("too few to decode"));
}

#[test]
fn sockets_carry_staggered_ends_and_sums_that_stand_in_for_primaries() {
    for scheme in ["1+n", "g1+n", "diversity"].into_iter().chain(SUMMED_ONE_WAY) {
        let plan = random_coded_plan(&mut Rng::with_seed(3), 3, scheme).staggered(1);
        let [memory, udp] = ["memory", "udp"].map(|transport| {
            let cut = &plan.spans[if scheme == "extended-diversity" { 1 } else { plan.spans.len() - 1 }][0];
            let keys = format!(
                "transport = '{transport}'\nrate = '5M'\nframe_bytes = 64\nduration = '30ms'\ncut = '{cut}@9ms'"
            );
            let report = passing_run(&plan, &keys);
            assert!(report.totals.lost == 0 && report.totals.recovered > 0, "{scheme}: {report}");
            Vec::from_iter(report.flows.into_iter().map(|flow| flow.digest))
        });
        assert_eq!(memory, udp, "{scheme}");
    }
}

#[test]
fn one_way_flows_do_not_notice_the_fibres_that_lead_back() {
    let back = [("S1-D", "S1"), ("S2-D", "S2"), ("M-D", "M")];
    let faults: String = back.iter().map(|(span, node)| fault("cut", span, &format!("towards = '{node}'"))).collect();
    let report = run_plan(&towards_one_destination(50), &format!("{A_ROUND_EACH_MICROSECOND}{faults}"));
    assert_eq!((report.flows.len(), report.totals.delivered, report.totals.recovered), (2, 6_000, 0));
    assert_eq!(json(&report)["alarms"], json!([]));
}

/// The ends, such as `c1@D`, that raise the alarm when the fibre of `span` that leads `towards` a node is cut.
fn alarms(plan: &Plan, span: &str, towards: &str) -> Vec<String> {
    let cut = fault("cut", span, &format!("at = '1ms', for = '1ms', towards = '{towards}'"));
    let report = run_plan(plan, &format!("{A_ROUND_EACH_MICROSECOND}{cut}"));
    assert_eq!((report.verdict, report.totals.lost), (Verdict::Pass, 0), "{report}");
    let name = |alarm: &Value| format!("{}@{}", alarm["connection"], alarm["node"]).replace('"', "");
    json(&report)["alarms"].as_array().unwrap().iter().map(name).collect()
}

#[test]
fn an_end_raises_the_alarm_just_when_its_peers_parity_is_not_in_the_total() {
    // S1 and S2 still get a total, and their peers' parities are in it.
    assert_eq!(alarms(&on_a_trail("g1+n"), "S2-M", "M"), ["c1@D1", "c2@D2"]);
    assert_eq!(alarms(&on_a_trail("g1+n"), "S1-S2", "S1"), ["c1@S1"]);
    assert_eq!(alarms(&towards_one_destination(50), "S2-M", "M"), ["c2@D"]);
    assert_eq!(alarms(&towards_one_destination(50), "M-D", "D"), ["c1@D", "c2@D"]);
}

#[test]
fn two_cut_primaries_lose_frames_only_while_both_are_dark() {
    for (plan, [first, second]) in
        [(on_a_trail("g1+n"), ["S1-D1", "S2-D2"]), (towards_one_destination(50), ["S1-D", "S2-D"])]
    {
        let cuts = format!("cut = ['{first}@500us+1500us', '{second}@1ms']");
        let report = run_plan(&plan, &format!("{A_ROUND_EACH_MICROSECOND}{cuts}"));
        assert_eq!((report.verdict, report.losses.multiple_faults), (Verdict::Pass, report.totals.lost));
        // Rounds meet the cuts at the middles of the spans: 49 µs and 122.5 µs after they start.
        assert!(report.flows.iter().all(|flow| flow.counts.lost == 1_073), "{report}");
    }
}

#[test]
fn the_real_clock_gives_the_virtual_clocks_digests() {
    for (plan, primary) in [(on_a_trail("g1+n"), "S1-D1"), (towards_one_destination(50), "S1-D")] {
        let [real, emulated] = ["real", "virtual"].map(|clock| {
            let report = run_plan(&plan, &format!("clock = '{clock}'\nrate = '50M'\ncut = '{primary}@2ms+5ms'"));
            assert!(report.verdict == Verdict::Pass && report.totals.recovered > 0, "{report}");
            Vec::from_iter(report.flows.into_iter().map(|flow| (flow.counts, flow.digest)))
        });
        assert_eq!(real, emulated);
    }
}

fn passing_run(plan: &RandomPlan, scenario: &str) -> Report {
    let report = run_plan(&Plan::from_json(&plan.json).unwrap(), scenario);
    assert_eq!(report.verdict, Verdict::Pass, "{}\n{scenario}\n{report}", plan.json);
    report
}

#[test]
fn nothing_is_lost_under_every_single_cut_and_latency_is_the_least() {
    for scheme in SCHEMES {
        for seed in 0..25 {
            // The largest need wide headers.
            let connections = if seed == 0 { 20 } else { 1 + seed as usize % 6 };
            let plan = random_coded_plan(&mut Rng::with_seed(seed), connections, scheme);
            let report = passing_run(&plan, "cut = 'each'\nrate = '10M'\nframe_bytes = 64");
            assert_eq!(report.totals.delivered, report.totals.sent, "{}\n{report}", plan.json);
            assert!(report.flows.iter().all(|flow| flow.counts.recovered > 0 && flow.disruption_us == 0.0));

            assert_eq!(report.flows.len(), plan.least_latency_us.len());
            for (flow, &least) in report.flows.iter().zip(&plan.least_latency_us) {
                let is_right = if scheme == "g1+n" {
                    let is_slowest = |other: &oxcard::FlowReport| (other.latency_us - least).abs() < 0.001;
                    flow.latency_us < least + 0.001 && report.flows.iter().any(is_slowest)
                } else {
                    (flow.latency_us - least).abs() < 0.001
                };
                assert!(is_right, "{}\n{flow:?} against {least}", plan.json);
            }
        }
    }
}

#[test]
fn nothing_is_lost_whatever_befalls_one_span() {
    for scheme in SCHEMES.into_iter().chain(SUMMED_ONE_WAY) {
        let case = |seed| {
            let rng = &mut Rng::with_seed(seed);
            let plan = random_coded_plan(rng, 1 + seed as usize % 5, scheme).maybe_staggered(seed);
            let span = &plan.spans[rng.usize(..plan.spans.len())];
            let scenario = random_settings(rng) + &random_fault(rng, span, KINDS[seed as usize % KINDS.len()]);
            let report = passing_run(&plan, &scenario);
            assert_eq!(report.totals.lost, 0, "{}\n{scenario}", plan.json);
            report
        };
        let reports: Vec<_> = (0..120).map(case).collect();
        assert!(share(&reports, |report| report.totals.recovered > 0) > 0.1, "{scheme}");
    }
}

#[test]
fn any_mix_of_faults_is_explained_and_gives_the_same_on_lean_and_full_buffers() {
    for scheme in ["g1+n", "diversity"].into_iter().chain(SUMMED_ONE_WAY) {
        let case = |seed| {
            let rng = &mut Rng::with_seed(seed);
            let plan = random_coded_plan(rng, if seed % 40 == 0 { 20 } else { 1 + seed as usize % 6 }, scheme)
                .maybe_staggered(seed);
            // Each side draws its own number of workers.
            let settings = random_settings(rng).replace("workers =", "# workers =");
            let scenario = settings + &any_faults(rng, &plan.spans) + &any_faults(rng, &plan.spans);
            let [lean, full] = ["lean", "full"].map(|buffers| {
                passing_run(&plan, &format!("buffers = '{buffers}'\nworkers = {}\n{scenario}", rng.u32(1..4)))
            });
            let results = |report| ["flows", "losses", "alarms"].map(|field| json(report).get(field).unwrap().clone());
            assert_eq!(results(&lean), results(&full), "{}\n{scenario}", plan.json);
            lean
        };
        let reports: Vec<_> = (0..150).map(case).collect();
        assert!(share(&reports, |report| report.totals.lost > 0) > 0.1, "{scheme}");
    }
}
