//! `oxcard soak`, and the ways to watch and stop it. Each test waits for what it needs, never for a time.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::json::{items, number};
use crate::support::{command, oxcard, signal};

/// A soak with `--json-stream`. It is killed if a test fails.
struct Running(Child, Lines<BufReader<ChildStdout>>);

impl Running {
    fn start(arguments: &str) -> Self {
        let arguments = format!("soak --json-stream --duration 5min {arguments}");
        let mut child = command(&arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    fn until(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        self.1.by_ref().map(|line| serde_json::from_str(&line.unwrap()).unwrap()).find(wanted).unwrap()
    }

    /// Stops it with a signal, and returns its exit code and its report.
    fn stop(&mut self, name: &str) -> (Option<i32>, Value) {
        signal(&self.0, name);
        let report = self.until(|line| line["command"] == "soak");
        (self.0.wait().unwrap().code(), report)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

#[test]
fn a_soak_meets_every_fault_and_kernel_on_every_core_and_drains_on_a_signal() {
    let kernels = oxcard::kernels::available().count() as f64;
    for (plan, stop) in [("two-connections", "INT"), ("relaxed --frame-bytes 100", "TERM")] {
        let mut soak = Running::start(plan);
        soak.until(|line| items(&line["cores"]).iter().all(|core| number(&core["episodes"]) >= kernels));
        let (code, report) = soak.stop(stop);
        let totals = &report["totals"];
        let host = &report["hosts"][0];
        assert_eq!(
            (code, &report["verdict"], &host["state"]),
            (Some(0), &"pass".into(), &"stopped".into()),
            "{report}"
        );
        assert_eq!(
            number(&totals["sent"]),
            number(&totals["delivered"])
                + number(&report["losses"]["multiple_faults"])
                + number(&report["losses"]["shared_span"])
        );
        assert_eq!(
            (
                report["faults_by_kind"].as_object().unwrap().len(),
                report["kernel"].as_str().unwrap().split(',').count()
            ),
            (7, kernels as usize)
        );
        assert!(
            number(&totals["recovered"]) > 0.0 && items(&host["cores"]).iter().all(|core| number(&core["load"]) > 0.0)
        );
        assert!(
            number(&report["flows"][0]["service_disruption"]["count"]) > 0.0
                && number(&report["flows"][0]["seconds"]) > 0.0
        );
    }
}

#[test]
fn a_frozen_soak_passes_and_reports_the_stall_under_either_clock() {
    for clock in ["virtual", "real"] {
        let mut soak = Running::start(&format!("two-connections --clock {clock}"));
        soak.until(|line| number(&line["faults"]) > 0.0);
        signal(&soak.0, "STOP");
        std::thread::sleep(Duration::from_millis(700));
        signal(&soak.0, "CONT");
        let (code, report) = soak.stop("INT");
        assert_eq!(code, Some(0), "{report}");
        assert!(
            items(&report["hosts"][0]["cores"]).iter().all(|core| number(&core["longest_stall_us"]) > 300e3),
            "{report}"
        );
    }
}

#[test]
fn a_killed_soak_leaves_a_whole_report_that_does_not_pass_and_is_not_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().display();
    let file = folder.path().join("shard-0-of-1.json");
    let mut soak = Running::start(&format!("two-connections --out {out}"));
    soak.until(|line| number(&line["wall_s"]) > 1.0);
    drop(soak);
    let left = read_json(&file);
    let exit = oxcard(&format!("report {}", file.display()));
    assert!(
        left["hosts"][0]["state"] == "running" && exit.code == Some(1) && exit.stdout.contains("did not finish"),
        "{exit:?}"
    );

    assert_eq!(oxcard(&format!("soak two-connections --duration 1ms --out {out}")).code, Some(0));
    assert_eq!(
        (read_json(&folder.path().join("earlier/shard-0-of-1.1.json")), &read_json(&file)["hosts"][0]["state"]),
        (left, &"finished".into())
    );
}

#[test]
fn signals_end_a_process_whose_output_is_never_read_and_its_report_is_saved_first() {
    for arguments in ["soak two-connections --json-stream --duration 5min", "run two-connections --json"] {
        let (_unread, mut full) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while full.write(&[0; 4_096]).is_ok() {}
        full.set_nonblocking(false).unwrap();

        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("shard-0-of-1.json");
        let mut child = command(arguments).arg("--out").arg(folder.path()).stdout(OwnedFd::from(full)).spawn().unwrap();
        let ended = (0..600).find_map(|_| {
            if file.exists() {
                signal(&child, "TERM");
            }
            std::thread::sleep(Duration::from_millis(100));
            child.try_wait().unwrap()
        });
        let _ = child.kill();
        let _ = child.wait();
        assert_eq!(ended.and_then(|status| status.signal()), Some(libc::SIGTERM), "{arguments}");
        assert_eq!(oxcard(&format!("report {}", file.display())).code, Some(0));
    }
}

#[test]
fn a_full_disk_is_refused_at_the_start_and_nothing_is_left_on_it() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("shard-0-of-1.probe")).unwrap();
    oxcard(&format!("soak two-connections --duration 1ms --out {}", folder.path().display()))
        .assert_refused(&["cannot be written", "free space"]);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn metrics_are_served_on_loopback_past_a_reader_that_is_stuck() {
    let mut soak = Running::start("two-connections --metrics 0");
    let announced = BufReader::new(soak.0.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let address = announced.strip_prefix("metrics: http://").unwrap().strip_suffix("/metrics").unwrap();
    assert!(address.starts_with("127.0.0.1:"));
    soak.until(|line| number(&line["faults"]) > 0.0);

    let _stuck = TcpStream::connect(address).unwrap();
    let get = |path: &str| {
        let mut stream = TcpStream::connect(address).unwrap();
        let mut page = String::new();
        write!(stream, "GET {path} HTTP/1.1\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page
    };
    assert!(
        get("/metrics").contains("oxcard_soak_passing{plan=\"two-connections\"} 1\n")
            && get("/other").starts_with("HTTP/1.1 404")
    );
    oxcard(&format!("soak --metrics {address}")).assert_refused(&["cannot listen"]);
}

#[test]
fn an_episode_replays_alike_on_any_kernel_and_an_episode_of_day_30_passes() {
    let replay = |flags: &str| oxcard(&format!("soak tree --replay 1:720 --json {flags}")).json();
    let one = replay("");
    let other = replay("--kernel wide");
    assert_eq!((&one["verdict"], &one["flows"]), (&"pass".into(), &other["flows"]));
    assert_ne!(one["flows"], replay("--seed 2")["flows"]);
}

#[test]
fn a_cpuset_of_one_core_is_enough() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let last = allowed.trim().rsplit([',', '-']).next().unwrap();
    for (arguments, core) in [
        ("soak tree --duration 100ms", "/hosts/0/cores/0/core"),
        ("run tree --rate 100M --workers 24 --clock real", "/placement/23/core"),
    ] {
        let mut taskset = std::process::Command::new("taskset");
        let exit = crate::support::Exit::from(
            taskset
                .args(["-c", last, env!("CARGO_BIN_EXE_oxcard")])
                .args(arguments.split(' '))
                .arg("--json")
                .output()
                .unwrap(),
        );
        assert_eq!((exit.code, exit.json().pointer(core).unwrap().to_string()), (Some(0), last.to_owned()));
    }
}

#[test]
fn bad_soak_flags_are_refused() {
    let flags = [
        ("--duration 0", "above 0"),
        ("--shard 3/2", "I/N"),
        ("--replay 7", "WORKER:NUMBER"),
        ("--metrics nonsense", "HOST:PORT"),
        ("--workers 99999", "one on each core"),
        ("--out Cargo.toml/x", "cannot be written"),
        ("nsfnet --rate 10T", "of memory"),
    ];
    for (flags, mend) in flags {
        oxcard(&format!("soak {flags}")).assert_refused(&[mend]);
    }
}
