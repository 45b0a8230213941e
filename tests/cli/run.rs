//! `oxcard run`: its reports, its flags and its scenario files.

use crate::json::count;
use crate::support::{Exit, fault, oxcard, oxcard_with};

fn with_scenario(text: &str, flags: &str) -> Exit {
    oxcard_with(&[("s.toml", text.as_bytes())], &format!("run two-connections --scenario s.toml {flags}"))
}

#[test]
fn the_json_report_has_the_fields_that_scripts_rely_on() {
    let exit = oxcard("run two-connections --cut S1-D1@1ms+1ms --duration 3ms --kernel scalar --workers 2 --json");
    let report = exit.json();
    assert_eq!((exit.code, &report["version"], &report["verdict"]), (Some(0), &1.into(), &"pass".into()));
    assert_eq!((&report["kernel"], &report["workers"]), (&"scalar".into(), &2.into()));
    assert_eq!(
        report["totals"],
        serde_json::json!({"sent": 3_664, "delivered": 3_664, "recovered": 610, "lost": 0, "corrupt": 0})
    );
    assert!(report["goodput_gbps"].as_f64().unwrap() > 0.0);
    for key in [
        "connection",
        "from",
        "to",
        "sent",
        "delivered",
        "recovered",
        "lost",
        "corrupt",
        "latency_us",
        "disruption_us",
        "digest",
    ] {
        assert!(!report["flows"][3][key].is_null(), "{key}");
    }
    let placed: usize = (0..2).map(|worker| report["placement"][worker]["ports"].as_array().unwrap().len()).sum();
    assert_eq!(placed, 6);
}

#[test]
fn with_no_plan_it_cuts_each_span_of_cost239_and_the_text_fits_a_screen() {
    let exit = oxcard("run --rate 5M");
    assert!(
        exit.code == Some(0)
            && exit.stdout.starts_with("PASS  cost239")
            && exit.stdout.contains("26 spans cut in turn"),
        "{exit:?}"
    );
    assert!(
        exit.stdout.lines().count() <= 24 && exit.stdout.lines().all(|line| line.chars().count() <= 100),
        "{exit:?}"
    );
}

#[test]
fn verbose_lists_flows_and_ports() {
    let exit = oxcard("run two-connections --duration 1ms --cut none -v");
    assert!(["digest", "c2@D2", "g1@A"].iter().all(|word| exit.stdout.contains(word)), "{exit:?}");
}

#[test]
fn the_built_in_scenarios_do_what_they_say() {
    for (scenario, loses) in [("single-cut", false), ("double-cut", true), ("bad-fibre", false)] {
        let exit = oxcard(&format!("run two-connections --scenario {scenario} --rate 1G --json"));
        assert_eq!((exit.code, count(&exit.json()["totals"]["lost"]) > 0), (Some(0), loses), "{scenario}");
        assert!(count(&exit.json()["totals"]["recovered"]) > 0);
    }
}

#[test]
fn a_flag_overrides_its_key() {
    let report = with_scenario("rate = '1G'\nseed = 5\ncut = ['A-B@0']\njson = true", "--rate 2G --cut none").json();
    assert_eq!((&report["settings"]["rate_bps"], &report["settings"]["seed"]), (&2_000_000_000.into(), &5.into()));
    assert_eq!(report["faults"], serde_json::json!([]));
}

#[test]
fn a_fault_that_the_run_never_reaches_is_warned_of_and_not_reported() {
    let exit = oxcard("run two-connections --cut S1-D1@1s --duration 1ms --json");
    assert!(
        exit.stderr.contains("1 fault would start after") && exit.json()["faults"] == serde_json::json!([]),
        "{exit:?}"
    );
}

#[test]
fn bad_flags_are_refused_with_their_mend() {
    let flags = [
        ("--cut S1-D2@1ms", "did you mean \"S1-D1\"?"),
        ("--cut S1-D1", "SPAN@TIME"),
        ("--cut S1-D1@1ms+0ms", "above 0"),
        ("--cut none --cut each", "either"),
        ("--duration 10", "unit"),
        ("--duration 0", "above 0"),
        ("--rate 0", "1k to 10T"),
        ("--frame-bytes 63", "64 to 65536"),
        ("--frame-bytes 65537", "64 to 65536"),
        ("--workers 0", "--workers"),
        ("--cores 99999", "may not use core 99999"),
        ("--kernel scaler", "did you mean \"scalar\"?"),
        ("--group g2", "did you mean \"g1\"?"),
        ("--jitter-margin 100d", "200 days"),
        ("--rate 10T --jitter-margin 1h --duration 1h --buffers full", "PiB of memory"),
    ];
    for (flags, mend) in flags {
        oxcard(&format!("run two-connections {flags}")).assert_refused(&[mend]);
    }
}

#[test]
fn bad_scenarios_are_refused_with_their_line() {
    let scenarios = [
        ("rate = '1G'\nduraton = '1ms'".to_owned(), "line 2", "did you mean \"duration\"?"),
        ("\n".to_owned(), "is empty", "save it again"),
        ("duration = 50".to_owned(), "line 1", "unit"),
        ("duration = 50ms".to_owned(), "line 1", "help:"),
        ("cut = 'A-C@1ms'".to_owned(), "key \"cut\"", "did you mean \"A-B\"?"),
        (fault("cutt", "A-B", ""), "line 3", "did you mean \"cut\"?"),
        (fault("cut", "A_B", ""), "line 2", "did you mean \"A-B\"?"),
        (fault("cut", "A-B", "towards = 'S1'"), "line 2", "does not end at \"S1\""),
        (fault("cut", "A-B", "ber = 0.1"), "line 2", "no key \"ber\""),
        (fault("loss", "A-B", "probability = 2"), "line 5", "from 0 to 1"),
        (fault("flap", "A-B", "down = '0'"), "line 2", "above 0"),
    ];
    for (text, place, mend) in scenarios {
        with_scenario(&text, "").assert_refused(&["s.toml", place, mend]);
    }
}

/// Starts `command`, and presses Ctrl-C as soon as that is caught.
#[cfg(target_os = "linux")]
fn interrupt(command: &mut std::process::Command) -> Exit {
    let child = command.stdout(std::process::Stdio::piped()).spawn().unwrap();
    // Workers start only once the signal is caught, and after the thread that waits for it.
    while std::fs::read_dir(format!("/proc/{}/task", child.id())).unwrap().count() < 3 {
        std::thread::yield_now();
    }
    crate::support::signal(&child, "INT");
    Exit::from(child.wait_with_output().unwrap())
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_drains_every_worker_and_prints_the_report() {
    for flags in ["--workers 1", "--workers 6", "--workers 6 --clock real --rate 1G"] {
        let arguments = format!("run two-connections --cut S1-D1@0 --duration 1d --json {flags}");
        let exit = interrupt(&mut crate::support::command(&arguments));
        let report = exit.json();
        assert_eq!((exit.code, &report["interrupted"]), (Some(0), &true.into()));
        assert_eq!(count(&report["totals"]["delivered"]), count(&report["totals"]["sent"]));
    }
}

/// Independent groups of two connections each, on parallel spans.
#[cfg(target_os = "linux")]
fn many_groups(count: usize) -> String {
    use serde_json::json;

    let mut spans = Vec::new();
    let mut connections = Vec::new();
    let mut groups = Vec::new();
    for group in 0..count {
        let [a, b, protection, first, second] = ["A", "B", "p", "x", "y"].map(|letter| format!("{letter}{group}"));
        spans.extend([&protection, &first, &second].map(|id| json!({"id": id, "a": a, "b": b, "km": 5})));
        connections.extend(
            [&first, &second].map(|id| json!({"id": id, "a": a, "b": b, "primary": [id], "protection": [protection]})),
        );
        groups.push(json!({"id": protection, "connections": [first, second]}));
    }
    json!({"version": 1, "name": "many", "spans": spans, "connections": connections, "groups": groups}).to_string()
}

#[cfg(target_os = "linux")]
#[test]
fn an_interrupted_run_of_many_groups_claims_only_what_ran() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("many.json"), many_groups(100)).unwrap();
    for buffers in ["lean", "full"] {
        let arguments = format!("run many.json --duration 1d --workers 1 --buffers {buffers} --json --html run.html");
        let exit = interrupt(crate::support::command(&arguments).current_dir(folder.path()));
        let report = exit.json();
        let flows = report["flows"].as_array().unwrap();
        assert!(exit.code == Some(0) && flows.iter().all(|flow| flow["disruption_us"] == 0.0), "{exit:?}");
        // A connection is named after its primary.
        for fault in report["faults"].as_array().unwrap().iter().filter(|fault| fault["partial"] != true) {
            for flow in flows.iter().filter(|flow| flow["connection"] == fault["span"]) {
                assert!(count(&flow["recovered"]) > 0, "{fault} {flow}");
            }
        }
        let page = std::fs::read_to_string(folder.path().join("run.html")).unwrap();
        assert!(page.contains("<title>oxcard: many: partial, stopped early; "));
    }
}

/// No host comes near these rates in frames so small: one worker would have 1.3 ns for each.
#[test]
fn a_rate_that_no_host_can_sustain_is_owned_up_to_under_every_schedule() {
    let mut schedules = vec!["--clock real", "--clock real --scheme g1+n", "--clock real --scheme 1:1"];
    if cfg!(target_os = "linux") {
        schedules.push("--transport udp --allowance 100us --detect 20us");
    }
    for schedule in schedules {
        let flags = "--rate 100G --frame-bytes 64 --duration 1ms --cut none --workers 1";
        let exit = oxcard(&format!("run two-connections {flags} {schedule}"));
        let first_line = exit.stdout.lines().next().unwrap_or_default();
        assert!(first_line.contains("100 Gb/s not sustained") && !first_line.contains("at 100 Gb/s"), "{exit:?}");
        assert!(exit.stderr.contains("the rate of 100 Gb/s was not sustained"), "{exit:?}");
    }
}

#[test]
fn a_plans_paths_run_under_another_coded_scheme() {
    // The latency at the slower end of c1, in kilometres of light.
    let cases = [
        ("one-plus-n", "1+1", "c1", 32.0),
        ("one-plus-n", "1+n", "c1", 20.0 + 42.0),
        ("one-plus-n", "cpp-relaxed", "c1", 20.0 + 42.0),
        ("diversity-coding", "g1+n", "c1", 26.0 + 30.0 + 30.0),
        ("diversity-coding", "diversity", "c1>B", 30.0),
    ];
    for (plan, scheme, connection, km) in cases {
        let exit = oxcard(&format!("run {plan} --scheme {scheme} --rate 50M --json"));
        let report = exit.json();
        assert_eq!((exit.code, &report["totals"]["lost"]), (Some(0), &0.into()), "{exit:?}");
        let flows = report["flows"].as_array().unwrap();
        assert!(flows.iter().all(|flow| flow["recovered"].as_u64().unwrap() > 0), "{exit:?}");
        let latencies = flows.iter().filter(|flow| flow["connection"] == connection).map(|flow| &flow["latency_us"]);
        let slowest = latencies.map(|latency| latency.as_f64().unwrap()).fold(0.0, f64::max);
        assert!((slowest - km * 4.9).abs() < 0.001, "{scheme}: {slowest}");
    }
}

#[test]
fn paths_that_break_a_schemes_rules_are_refused_with_the_command_that_plans_it() {
    let cases = [
        ("tree", "1+n", "branches"),
        ("relaxed", "g1+n", "rule 2"),
        ("tree", "pxt", "no spare wavelengths"),
        ("tree", "p-cycle", "no rings"),
    ];
    for (plan, scheme, reason) in cases {
        let mend = format!("oxcard plan PLAN --scheme {scheme}");
        oxcard(&format!("run {plan} --scheme {scheme}")).assert_refused(&[reason, &mend]);
    }
}

#[test]
fn a_packet_file_may_not_go_against_a_one_way_connection() {
    let exit = oxcard_with(&[], "run diversity-coding --scheme diversity --pcap-out c1>B@A=out.pcap");
    exit.assert_refused(&["c1>B@A receives nothing", "c1>B@B"]);
}

#[test]
fn asking_a_scheme_that_never_mutes_to_mute_gets_a_warning() {
    let exit = oxcard("run two-connections --scheme g1+n --mute always --rate 50M");
    assert!(exit.code == Some(0) && exit.stderr.contains("has no use for --mute"), "{exit:?}");
}

#[test]
fn timers_and_a_pace_that_nothing_uses_get_a_warning() {
    let warns = |flags: &str| oxcard(&format!("run {flags} --rate 50M --cut none")).stderr.contains("no effect");
    assert!(warns("two-connections --hold-off 1ms") && warns("two-connections --pace recorded"));
    assert!(!warns("two-connections --hold-off 1ms --mute always") && !warns("relaxed --wait-to-restore 1ms"));
}

#[test]
fn trees_of_adders_are_explained_and_benchmarked() {
    for (file, row) in [("diversity", "g1@A ⊕ c1@B ⊕ c2@B"), ("g-one-plus-n", "(the root)")] {
        let plan = format!("tests/fixtures/v2/{file}.json");
        let explained = oxcard(&format!("explain {plan}"));
        assert!(explained.stdout.contains(row), "{explained:?}");
        let bench = oxcard(&format!("bench restoration {plan} --cuts 4 --rate 20M --frame-bytes 64"));
        assert_eq!(bench.code, Some(0), "{bench:?}");
    }
}

#[test]
fn protected_paths_run_under_the_rerouting_schemes_and_back() {
    let cases = [
        ("two-connections", "1:1"),
        ("two-connections", "spp"),
        ("tests/fixtures/v2/pxt.json", "hot-standby"),
        ("tests/fixtures/v2/pxt.json", "1+1"),
    ];
    for (plan, scheme) in cases {
        let exit = oxcard(&format!("run {plan} --scheme {scheme} --rate 5M --frame-bytes 64 --json"));
        let report = exit.json();
        assert_eq!((exit.code, &report["scheme"]), (Some(0), &scheme.into()), "{exit:?}");
        assert_eq!(report["messages"] == 0, scheme == "1+1", "{exit:?}");
    }
    oxcard("run tests/fixtures/v2/spp.json --scheme cpp").assert_refused(&["no coding groups"]);
    oxcard("run tests/fixtures/v2/diversity.json --scheme 1+1").assert_refused(&["one-way"]);
}
