//! The five rerouting schemes, on a network small enough to work out by hand.
//!
//! ```text
//!   A ═════════ 200 km ═════════ B      Light takes 490 µs over 100 km.
//!    ╲ 100                  100 ╱
//!     X ─────── 200 km ─────── Y        c1 goes from A to B, and its backup by X and Y.
//!    ╱ 100                  100 ╲       c2 goes from C to D, and shares the wavelength from X to Y.
//!   C ═════════ 200 km ═════════ D
//! ```

mod random;

use oxcard::{Plan, Report, Scenario, Verdict};
use serde_json::{Value, json};

use crate::support::{fault, flow, run_plan};

const SCHEMES: [&str; 5] = ["1:1", "spp", "hot-standby", "pxt", "p-cycle"];

/// A frame every 2 µs, and times that differ enough to tell which of them a gap holds.
const SETTINGS: &str = "frame_bytes = 64\nrate = '256M'\ndetect = '20us'\nper_node = '30us'\nswitch = '50us'\n";
const PERIOD_US: f64 = 2.0;

fn plan(scheme: &str) -> Plan {
    let spans = [("A-B", 200), ("C-D", 200), ("X-Y", 200), ("A-X", 100), ("C-X", 100), ("Y-B", 100), ("Y-D", 100)];
    let spans = spans.map(|(id, km)| json!({"id": id, "a": id[..1], "b": id[2..], "km": km}));
    let mut c1 = json!({"id": "c1", "a": "A", "b": "B", "primary": ["A-B"], "protection": ["A-X", "X-Y", "Y-B"]});
    let mut c2 = json!({"id": "c2", "a": "C", "b": "D", "primary": ["C-D"], "protection": ["C-X", "X-Y", "Y-D"]});
    let mut file = json!({"version": 2, "scheme": scheme, "spans": spans});
    match scheme {
        "hot-standby" => {
            c1["wavelengths"] = json!([0, 0, 0]);
            c2["wavelengths"] = json!([0, 0, 0]);
        }
        // A trail may not branch, so here c2 goes from X to Y by C and D, and its backup is the middle of c1's.
        "pxt" => {
            c1["wavelengths"] = json!([0, 0, 0]);
            c2 = json!({"id": "c2", "a": "X", "b": "Y", "primary": ["C-X", "C-D", "Y-D"], "protection": ["X-Y"]});
            c2["wavelengths"] = json!([0]);
        }
        // One ring round the outside. c1 sets out from X, so that its detour begins in the middle of its primary.
        "p-cycle" => {
            c1 = json!({"id": "c1", "a": "X", "b": "B", "primary": ["A-X", "A-B"]});
            c2 = json!({"id": "c2", "a": "C", "b": "D", "primary": ["C-D"]});
            let detour =
                |connection, span, route: [&str; 5]| json!({"connection": connection, "span": span, "route": route});
            let protects = [
                detour("c1", "A-B", ["A-X", "C-X", "C-D", "Y-D", "Y-B"]),
                detour("c1", "A-X", ["A-B", "Y-B", "Y-D", "C-D", "C-X"]),
                detour("c2", "C-D", ["C-X", "A-X", "A-B", "Y-B", "Y-D"]),
            ];
            let ring = ["A-B", "Y-B", "Y-D", "C-D", "C-X", "A-X"];
            file["cycles"] = json!([{"id": "ring", "spans": ring, "protects": protects}]);
        }
        _ => {}
    }
    file["connections"] = Value::from_iter([c1, c2]);
    Plan::from_json(&file.to_string()).unwrap()
}

#[track_caller]
fn run(scheme: &str, scenario: &str) -> Report {
    let report = run_plan(&plan(scheme), &format!("{SETTINGS}{scenario}"));
    assert_eq!(report.verdict, Verdict::Pass, "{scheme}: {report}");
    report
}

#[track_caller]
fn assert_gap(report: &Report, expected_us: f64) {
    let gap = flow(report, "c1", "B").disruption_us;
    assert!((gap - expected_us).abs() <= PERIOD_US, "{gap} µs is not {expected_us}: {report}");
}

/// Times count from the cut. The last frame reaches B at 490 µs, and both ends notice at 510 and are switched at 560.
#[test]
fn each_schemes_gap_is_the_one_worked_out_by_hand() {
    for (scheme, first_arrives_us, messages, switched) in [
        // The backup takes 1,960 µs. Each end sends a request, and confirms its peer's.
        ("1:1", 560.0 + 1_960.0, 4, 2),
        ("pxt", 560.0 + 1_960.0, 4, 2),
        // The rest of the ring takes 2,940 µs.
        ("p-cycle", 560.0 + 2_940.0, 4, 2),
        // X has read the request at 510 + 490 + 30. It is 1,470 µs from B, and Y is set at the same moment.
        ("hot-standby", 1_030.0 + 50.0 + 1_470.0, 12, 4),
        ("spp", 1_030.0 + 10_000.0 + 1_470.0, 12, 4),
    ] {
        // The cut lasts long enough for the last confirmation to be sent.
        let report = run(scheme, "cut = 'A-B@1ms'\nduration = '14ms'");
        assert_gap(&report, first_arrives_us - 490.0);
        assert_eq!((report.messages, report.switched, report.refused), (messages, switched, 0), "{scheme}");
        assert_eq!(report.losses.switching, report.totals.lost);
        assert_eq!(flow(&report, "c2", &report.flows[2].to).counts.lost, 0);
    }
}

/// The worst cut is of the fibre towards B alone. From the first frame that it destroys, B notices after 980 + 20 µs and A
/// has read of it 980 + 30 µs later.
#[test]
fn resending_adds_the_latency_worked_out_by_hand_and_hides_the_cut() {
    for (scheme, delay_line_us, backup_us) in [
        ("1:1", 2_010.0 + 50.0, 1_960.0),
        ("pxt", 2_010.0 + 50.0, 1_960.0),
        // X is 490 µs on, and reads A's request 30 µs after that. Y hears sooner, from B.
        ("hot-standby", 2_010.0 + 30.0 + 50.0, 1_960.0),
        ("spp", 2_010.0 + 30.0 + 10_000.0, 1_960.0),
        ("p-cycle", 2_010.0 + 50.0, 2_940.0),
    ] {
        let cut = fault("cut", "A-B", "at = '2ms', for = '1ms', towards = 'B'");
        let report = run(scheme, &format!("resend = true\n{cut}"));
        let flow = flow(&report, "c1", "B");
        assert_eq!((report.totals.lost, flow.counts.recovered, flow.disruption_us), (0, 500, 0.0), "{scheme}");
        assert_eq!(flow.added_latency_us, delay_line_us + backup_us - 980.0, "{scheme}");
        assert_eq!(flow.latency_us, flow.added_latency_us + if scheme == "p-cycle" { 1_470.0 } else { 980.0 });
    }
}

/// Only B notices, at 510 µs, so A must wait to be told.
#[test]
fn under_a_cut_of_one_fibre_the_sender_switches_when_the_message_has_come() {
    for (scheme, first_arrives_us) in [
        ("1:1", 510.0 + 1_960.0 + 30.0 + 50.0 + 1_960.0),
        ("pxt", 510.0 + 1_960.0 + 30.0 + 50.0 + 1_960.0),
        ("p-cycle", 510.0 + 2_940.0 + 30.0 + 50.0 + 2_940.0),
        ("hot-standby", 510.0 + 1_960.0 + 3.0 * 30.0 + 50.0 + 1_960.0),
        // X is the last to be set.
        ("spp", 510.0 + 1_470.0 + 2.0 * 30.0 + 10_000.0 + 1_470.0),
    ] {
        assert_gap(&run(scheme, &fault("cut", "A-B", "at = '1ms', towards = 'B'")), first_arrives_us - 490.0);
    }
}

#[test]
fn a_slower_cross_connect_slows_only_shared_path_protection() {
    for scheme in SCHEMES {
        let usual = flow(&run(scheme, "cut = 'A-B@1ms'"), "c1", "B").disruption_us;
        let slower = run(scheme, "cut = 'A-B@1ms'\ncross_connect = '20ms'");
        assert_gap(&slower, usual + if scheme == "spp" { 10_000.0 } else { 0.0 });
    }
}

#[test]
fn traffic_goes_back_after_the_repair_and_the_wait_and_frees_the_wavelength() {
    for scheme in SCHEMES {
        let recovered = |wait: &str| {
            let report = run(scheme, &format!("cut = 'A-B@1ms+20ms'\nduration = '40ms'\nwait_to_restore = '{wait}'"));
            flow(&report, "c1", "B").counts.recovered
        };
        assert_eq!(recovered("7ms") - recovered("5ms"), 1_000, "{scheme}");

        let report = run(scheme, "cut = ['A-B@1ms+15ms', 'C-D@40ms']");
        assert!(report.refused == 0 && report.flows.iter().all(|flow| flow.counts.recovered > 0), "{report}");
    }
}

/// The backup is 490 periods longer than the primary. So on the way back, its first frame to be overtaken arrives at
/// the very instant of the primary's first.
#[test]
fn of_two_frames_that_arrive_together_the_one_that_entered_its_last_fibre_first_is_taken_first() {
    let overtaken = |[first_km, last_km]: [u32; 2]| {
        let spans = [("A-B", 100), ("A-X", first_km), ("X-B", last_km)];
        let spans = spans.map(|(id, km)| json!({"id": id, "a": id[..1], "b": id[2..], "km": km}));
        let c1 = json!({"id": "c1", "a": "A", "b": "B", "primary": ["A-B"], "protection": ["A-X", "X-B"]});
        let file = json!({"version": 2, "scheme": "1:1", "spans": spans, "connections": [c1]});
        let plan = Plan::from_json(&file.to_string()).unwrap();
        // Only A sees this cut, so B still takes frames from the backup when A goes back.
        let lost = |repair: &str| {
            let cut = fault("cut", "A-B", &format!("at = '1ms', towards = 'A'{repair}"));
            flow(&run_plan(&plan, &format!("{SETTINGS}{cut}")), "c1", "B").counts.lost
        };
        lost(", for = '9ms'") - lost("")
    };
    assert_eq!(overtaken([250, 50]), 490);
    assert_eq!(overtaken([50, 250]), 489);
}

/// The counts were taken from a release that carried and judged each frame by itself.
#[test]
fn a_thousand_cuts_of_both_primaries_in_turn_are_all_explained() {
    let cut = |turn: usize| format!("'{}@{}us+100us'", ["A-B", "C-D"][turn % 2], turn * 500);
    let cuts = Vec::from_iter((0..1_000).map(cut)).join(", ");
    let report = run_plan(&plan("spp"), &format!("frame_bytes = 64\nrate = '8M'\ncut = [{cuts}]"));
    assert_eq!(report.verdict, Verdict::Pass, "{report}");
    let counts = [report.totals.recovered, report.losses.switching, report.losses.multiple_faults, report.refused];
    assert_eq!(counts, [15_410, 3_998, 0, 152]);
}

#[test]
fn the_second_claimant_is_refused_until_the_first_has_gone_back() {
    for scheme in ["spp", "hot-standby", "pxt"] {
        let alone = run(scheme, "cut = 'A-B@1ms'\nduration = '40ms'");
        let both = run(scheme, "cut = ['A-B@1ms', 'C-D@20ms']\nduration = '40ms'");
        assert_eq!(flow(&both, "c1", "B").digest, flow(&alone, "c1", "B").digest, "{scheme}");
        assert!(both.refused > 0 && both.losses.multiple_faults > 0, "{both}");
        assert!(both.flows[2..].iter().all(|flow| flow.counts.recovered == 0 && flow.counts.lost > 9_000), "{both}");

        let freed = run(scheme, "cut = ['A-B@1ms+24ms', 'C-D@20ms']\nduration = '70ms'");
        assert!(freed.flows[2..].iter().all(|flow| flow.counts.recovered > 0), "{freed}");
    }
    let dedicated = run("1:1", "cut = ['A-B@1ms', 'C-D@20ms']\nduration = '40ms'");
    assert_eq!((dedicated.refused, dedicated.losses.multiple_faults), (0, 0));
}

#[test]
fn a_request_that_meets_a_fault_is_sent_again() {
    for scheme in SCHEMES {
        let cut = fault("cut", "A-B", "at = '1ms', towards = 'B'");
        let gap = |more: &str| flow(&run(scheme, &format!("duration = '40ms'{cut}{more}")), "c1", "B").disruption_us;
        let undisturbed = gap("");
        for (kind, keys) in [("cut", ""), ("bit-errors", ", ber = 0.1")] {
            // It strikes B's request, and is over before any frame could come that way.
            let disturbed = gap(&fault(kind, "Y-B", &format!("at = '1ms', for = '1ms'{keys}")));
            assert!((undisturbed + 4_000.0..30_000.0).contains(&disturbed), "{scheme}, {kind}: {disturbed}");
        }
    }
}

#[test]
fn faults_that_leave_the_light_on_switch_nothing() {
    for (kind, keys, loses) in [
        ("loss", "probability = 0.1", true),
        ("bit-errors", "ber = 1e-4", true),
        ("jitter", "max = '9us'", true),
        ("jitter", "max = '4us'", false),
        ("reorder", "probability = 0.1, depth = 9", true),
        ("duplicate", "probability = 0.5", false),
        ("flap", "down = '10us', up = '90us'", true),
    ] {
        let fault = fault(kind, "A-B", &format!("at = '1ms', for = '4ms', {keys}"));
        let report = run("spp", &format!("jitter_margin = '4us'\nduration = '6ms'{fault}"));
        assert_eq!((report.messages, report.totals.lost > 0), (0, loses), "{kind}: {report}");
        assert_eq!(report.losses.degraded, report.totals.lost);
    }
}

#[test]
fn a_flap_quicker_than_the_wait_is_switched_once() {
    let report = run("1:1", &fault("flap", "A-B", "at = '1ms', for = '20ms', down = '2ms', up = '2ms'"));
    assert_eq!(report.switched, 2);
    assert_gap(&report, 2_030.0);
}

#[test]
fn the_real_clock_delivers_the_same_frames() {
    let digests = |clock: &str| {
        let scenario = format!("rate = '20M'\nframe_bytes = 64\ncut = 'A-B@1ms+15ms'\nclock = '{clock}'");
        let report = run_plan(&plan("spp"), &scenario);
        assert!(report.verdict == Verdict::Pass && report.totals.recovered > 0, "{report}");
        Vec::from_iter(report.flows.into_iter().map(|flow| (flow.digest, flow.counts)))
    };
    assert_eq!(digests("real"), digests("virtual"));
}

#[test]
fn what_needs_fixed_lines_is_refused() {
    for (setting, flag) in [("buffers = 'lean'", "--buffers"), ("capture = 'A-B=never-written.pcapng'", "--capture")] {
        let error = oxcard::run(&plan("spp"), &Scenario::from_toml(setting).unwrap()).unwrap_err().to_string();
        assert!(error.starts_with(flag) && error.contains("scheme spp reroutes"), "{error}");
    }
}

#[test]
fn a_setting_that_the_scheme_has_no_use_for_is_named() {
    let warnings = |report: Report| crate::support::json(&report)["warnings"].clone();
    let rerouted = run("spp", "cut = 'none'\nmute = 'always'");
    assert_eq!(warnings(rerouted), json!(["scheme spp in memory has no use for --mute"]));
    let coded = crate::support::run("two-connections", "cut = 'none'\nrate = '1G'\ndetect = '1ms'\nswitch = '1ms'");
    assert_eq!(warnings(coded), json!(["scheme cpp in memory has no use for --detect, --switch"]));
}
