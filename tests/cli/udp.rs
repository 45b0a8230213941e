//! `run --transport udp`, on loopback.

use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::Duration;

use oxcard::Scheme;
use serde_json::Value;

use crate::host::best_backend;
use crate::json::{count, items};
use crate::scheme_files::{FIXTURES, path};
use crate::support::{Exit, command, oxcard, oxcard_with, signal};

const RUN: &str = "run two-connections --rate 20M --frame-bytes 1000 --cut S1-D1@10ms+20ms --json";

fn results(report: &Value) -> Vec<Value> {
    let figures = |flow: &Value| ["sent", "delivered", "recovered", "digest"].map(|key| flow.get(key).unwrap().clone());
    items(&report["flows"]).iter().flat_map(figures).collect()
}

/// Runs oxcard as a container would that answers one system `call` with `errno`.
fn refusing(call: libc::c_long, errno: i32, arguments: &str) -> Exit {
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut filter = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, call as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | errno as u32),
        step(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let confine = move || {
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        // SAFETY: the second call only reads the program, which outlives it.
        let status = unsafe {
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
                | libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program)
        };
        if status == 0 { Ok(()) } else { Err(std::io::Error::last_os_error()) }
    };
    let mut command = command(arguments);
    // SAFETY: between fork and exec, `confine` makes only system calls.
    unsafe { command.pre_exec(confine) }.output().unwrap().into()
}

#[test]
fn each_back_end_gives_the_counts_and_digests_of_the_run_in_memory() {
    let in_memory = oxcard(RUN).json();
    assert!(count(&in_memory["totals"]["recovered"]) > 0);
    let best = best_backend();
    for (flags, backend) in [
        ("--io io_uring --workers 1", best),
        ("--io plain --workers 1", "plain"),
        ("--workers 6 --allowance 500ms", best),
    ] {
        let report = oxcard(&format!("{RUN} --transport udp {flags}")).json();
        assert_eq!(report["udp"]["backend"], backend, "{flags}");
        assert_eq!(results(&report), results(&in_memory), "{flags}");
        // The cut stopped real datagrams: fourteen lines sent one in each round, but for those that were recovered.
        let [rounds, recovered] =
            [&report["flows"][0]["sent"], &report["totals"]["recovered"]].map(|n| n.as_u64().unwrap());
        assert_eq!(report["udp"]["datagrams"]["accepted"], 14 * rounds - recovered);
    }
}

#[test]
fn where_io_uring_or_its_locked_memory_is_refused_it_says_so_once_and_gives_the_same() {
    let in_memory = oxcard(RUN).json();
    let refusals = [
        (libc::SYS_io_uring_setup, libc::EPERM),
        (libc::SYS_io_uring_setup, libc::ENOSYS),
        (libc::SYS_io_uring_register, libc::ENOMEM),
    ];
    for (call, errno) in refusals {
        let exit = refusing(call, errno, &format!("{RUN} --transport udp --workers 1 --io io_uring"));
        assert_eq!(exit.stderr.matches("io_uring is not available").count(), 1, "{exit:?}");
        assert_eq!((results(&exit.json()), &exit.json()["udp"]["backend"]), (results(&in_memory), &"plain".into()));
    }
}

#[test]
fn hitless_delivery_holds_for_the_fibre_and_the_detection_whatever_the_allowance() {
    for (flags, added_us) in [("--allowance 80ms", 618.6), ("--detect 1ms", 1_318.6), ("--delivery immediate", 0.0)] {
        let report = oxcard(&format!("{RUN} --transport udp --workers 1 {flags}")).json();
        let flow = &report["flows"][0];
        assert_eq!(flow["added_latency_us"], added_us, "{flags}");
        // However quick the host is, the primary's 12 km still take their time.
        let [p50, p99, max] = ["p50", "p99", "max"].map(|figure| flow["measured_latency_us"][figure].as_f64().unwrap());
        assert!(58.8 + added_us <= p50 && p50 <= p99 && p99 <= max && flow["latency_us"] == max, "{flow}");
    }
}

#[test]
fn with_no_time_to_detect_ports_send_corrections_and_the_results_stay() {
    let jitter = "[[fault]]\nkind = 'jitter'\nspan = 'S2-D2'\nmax = '3ms'";
    let run = |flags| {
        oxcard_with(
            &[("jitter.toml", jitter.as_bytes())],
            &format!("{RUN} --duration 40ms --scenario jitter.toml {flags}"),
        )
    };
    let report = run("--transport udp --workers 1 --detect 0").json();
    assert_eq!(results(&report), results(&run("--jitter-margin 3ms").json()));
    let datagrams = &report["udp"]["datagrams"];
    assert!(datagrams["corrections_sent"].as_u64() > Some(0), "{datagrams}");
    assert_eq!(datagrams["corrections_accepted"], datagrams["corrections_sent"]);
}

#[test]
fn every_datagram_is_accounted_for_where_some_lines_stay_within_a_node() {
    let line = "run tree --rate 2M --frame-bytes 500 --transport udp --workers 1 --detect 0 --allowance 500ms --json";
    let report = oxcard(line).json();
    let [sent, frames, greetings, corrections_sent, corrections] =
        ["sent", "accepted", "greetings", "corrections_sent", "corrections_accepted"]
            .map(|key| count(&report["udp"]["datagrams"][key]));
    assert!(corrections > 0);
    assert_eq!((sent, corrections_sent), (frames + greetings + corrections, corrections));
}

#[test]
fn every_kind_of_plan_gives_the_digests_of_the_run_in_memory() {
    for plan in [
        "tree --rate 10M",
        "one-plus-one --rate 10M",
        "cost239 --rate 200k",
        "tree --rate 2M --workers 4 --allowance 500ms",
    ] {
        let in_memory =
            oxcard(&format!("run {} --frame-bytes 500 --json", plan.replace("--allowance 500ms", ""))).json();
        let report = oxcard(&format!("run {plan} --frame-bytes 500 --json --transport udp")).json();
        assert_eq!((results(&report), &report["verdict"]), (results(&in_memory), &"pass".into()), "{plan}");
    }
}

#[test]
fn every_scheme_restores_each_cut_and_the_coded_ones_give_the_digests_of_the_run_in_memory() {
    for (fixture, scheme, ..) in FIXTURES {
        let run = format!("run {} --rate 10M --frame-bytes 500 --duration 300ms --json", path(fixture));
        let report = oxcard(&format!("{run} --transport udp")).json();
        assert!(report["verdict"] == "pass" && count(&report["totals"]["recovered"]) > 0, "{report}");
        if !scheme.parse::<Scheme>().unwrap().reroutes() {
            let digests =
                |report: &Value| Vec::from_iter(items(&report["flows"]).iter().map(|it| it["digest"].clone()));
            assert_eq!(
                (digests(&report), count(&report["totals"]["lost"])),
                (digests(&oxcard(&run).json()), 0),
                "{scheme}"
            );
        }
    }
}

#[test]
fn two_workers_lose_nothing_when_they_are_frozen_or_asked_for_too_much() {
    let run = "run two-connections --transport udp --workers 2 --cut none --allowance 5ms --json";
    let frozen = command(&format!("{run} --rate 20M --duration 1s")).stdout(Stdio::piped()).spawn().unwrap();
    for name in ["STOP", "CONT"].repeat(2) {
        std::thread::sleep(Duration::from_millis(200));
        signal(&frozen, name);
    }
    let frozen = Exit::from(frozen.wait_with_output().unwrap()).json();
    // No core moves fourteen frames in each 64 ns.
    let overloaded = oxcard(&format!("{run} --rate 8G --frame-bytes 64 --duration 10ms")).json();
    for totals in [&frozen["totals"], &overloaded["totals"]] {
        assert!(totals["delivered"] == totals["sent"] && totals["recovered"] == 0, "{totals}");
    }
    let warnings = overloaded["warnings"].to_string();
    assert!(warnings.contains("not sustained") && !warnings.contains("more workers"), "{warnings}");
}

#[test]
fn a_relaxed_group_mutes_in_time_over_sockets() {
    let flags = "--rate 20M --frame-bytes 1000 --cut C-D@10ms+100ms --duration 200ms --allowance 4ms --workers 1";
    let report = oxcard(&format!("run relaxed --transport udp {flags} --json")).json();
    let flow = &report["flows"][0];
    assert_eq!(report["verdict"], "pass");
    assert!(flow["lost"].as_u64() <= flow["loss_bound"].as_u64() && flow["recovered"].as_u64() > Some(100), "{flow}");
}

#[test]
fn every_kind_of_fault_is_survived_over_sockets() {
    let report = oxcard(
        "run two-connections --scenario bad-fibre --transport udp --rate 50M --allowance 100us --workers 1 --json",
    )
    .json();
    assert_eq!((&report["verdict"], &report["totals"]["corrupt"]), (&"pass".into(), &0.into()));
    assert!(count(&report["totals"]["recovered"]) > 0);
}

#[test]
fn what_sockets_cannot_do_is_refused() {
    for (flags, phrase) in [
        ("--transport udp --frame-bytes 65536", "--frame-bytes 65443 fits"),
        ("--transport udp --clock virtual", "real clock"),
        ("--transport udp --allowance 0", "10us"),
        ("--allowance 1ms", "--transport udp"),
    ] {
        oxcard(&format!("run two-connections {flags}")).assert_refused(&[phrase]);
    }
}
