//! `oxcard soak`, and the ways to watch and stop it. Each test waits for what it needs, never for a time.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::json::{items, number};
use crate::selftest::with_library;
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
        let mut soak = Running::start(&format!("{plan} --memory 200M"));
        soak.until(|line| {
            let has_run = |core: &Value| number(&core["episodes"]) >= 5.0 && number(&core["rested_s"]) > 0.0;
            items(&line["cores"]).iter().all(has_run) && number(&line["coverage"]["passes"]) > 0.0
        });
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
            ["multiple_faults", "shared_span", "restart", "out_of_margin"]
                .iter()
                .fold(number(&totals["delivered"]), |sum, cause| sum + number(&report["losses"][cause]))
        );
        assert_eq!(
            (
                report["faults_by_kind"].as_object().unwrap().len(),
                report["kernel"].as_str().unwrap().split(',').count()
            ),
            (10, kernels as usize)
        );
        let times: Vec<_> = host["kernel_s"].as_object().unwrap().values().map(number).collect();
        assert!(number(&host["kernel_s"][oxcard::kernels::fastest().name()]) >= 0.8 * times.iter().sum::<f64>());
        assert_eq!(host["coverage"]["covered_bytes"], host["coverage"]["filled_bytes"]);
        assert!(items(&host["cores"]).len() == 1 || number(&host["pairs"]["all"]["covered"]) > 0.0);
        assert!(
            number(&totals["recovered"]) > 0.0 && items(&host["cores"]).iter().all(|core| number(&core["load"]) > 0.0)
        );
        assert!(
            number(&report["flows"][0]["service_disruption"]["count"]) > 0.0
                && number(&report["flows"][0]["emulated_s"]) > 0.0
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

/// A socket that takes no more, and its other end, which must be kept open and unread.
fn full_socket() -> (OwnedFd, UnixStream) {
    let (unread, mut full) = UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.write(&[0; 4_096]).is_ok() {}
    full.set_nonblocking(false).unwrap();
    (full.into(), unread)
}

#[test]
fn a_command_that_cannot_wind_up_answers_sigint_and_the_next_one_ends_it() {
    let (full, _unread) = full_socket();
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("stderr");
    let mut soak = command("soak two-connections --json-stream --duration 5min --out");
    let mut child = soak.arg(folder.path()).stdout(full).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap();
    let comes_true = |holds: &mut dyn FnMut() -> bool| {
        (0..600).any(|_| {
            std::thread::sleep(Duration::from_millis(100));
            holds()
        })
    };
    // The first report is saved after signals are caught.
    let has_begun = comes_true(&mut || folder.path().join("shard-0-of-1.json").exists());
    signal(&child, "INT");
    let has_answered = comes_true(&mut || std::fs::read_to_string(&log).unwrap().contains("stopping: "));
    signal(&child, "INT");
    comes_true(&mut || child.try_wait().unwrap().is_some());
    let _ = child.kill();
    assert_eq!((has_begun, has_answered, child.wait().unwrap().signal()), (true, true, Some(libc::SIGINT)));
}

#[test]
fn signals_end_a_process_whose_output_is_never_read_and_its_report_is_saved_first() {
    for arguments in ["soak two-connections --json-stream --duration 5min", "run two-connections --json"] {
        let (full, _unread) = full_socket();
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("shard-0-of-1.json");
        let mut child = command(arguments).arg("--out").arg(folder.path()).stdout(full).spawn().unwrap();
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
        write!(stream, "GET {path} HTTP/1.1\r\nConnection: close\r\n\r\n").unwrap();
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
fn a_bit_flipped_from_outside_is_blamed_on_memory_with_its_address() {
    let mut soak = Running::start("two-connections --workers 1 --memory 200M");
    soak.until(|line| line["state"] == "running");
    let process = Path::new("/proc").join(soak.0.id().to_string());
    let maps = std::fs::read_to_string(process.join("maps")).unwrap();
    let ranges = maps.lines().filter(|line| line.contains(" rw-p ")).map(|line| {
        let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
        [start, end].map(|address| u64::from_str_radix(address, 16).unwrap())
    });
    let [_, end] = ranges.max_by_key(|[start, end]| end - start).unwrap();
    // Episodes borrow only from the first half of the long fibre.
    let address = end - 12_345_678;
    let memory = std::fs::File::options().read(true).write(true).open(process.join("mem")).unwrap();
    let last = loop {
        // A flip is lost if it falls between a frame's check and its rewriting, so they go on until one is seen.
        signal(&soak.0, "STOP");
        let mut byte = [0];
        let _ = memory.read_exact_at(&mut byte, address).and_then(|()| memory.write_all_at(&[byte[0] ^ 0x40], address));
        signal(&soak.0, "CONT");
        let line = soak.until(|_| true);
        if line["verdict"] == "fail" {
            break line;
        }
    };
    let report = if last["command"] == "soak" { last } else { soak.until(|line| line["command"] == "soak") };
    let failure = &report["failures"][0];
    assert_eq!(failure["suspect"], "memory", "{failure}");
    assert_eq!(
        (&failure["damage"]["address"], &failure["damage"]["xor"]),
        (&format!("{address:#x}").into(), &0x40.into())
    );
}

#[test]
fn a_library_that_errs_on_one_core_gives_that_core_and_one_that_errs_on_all_gives_the_kernel() {
    let cores = core_affinity::get_core_ids().unwrap();
    let [even, odd] = [0, 1].map(|parity| cores.iter().map(|core| core.id).find(|core| core % 2 == parity));
    let suspect = |symbol: &str, cores: String| {
        let exit =
            with_library("soak", &format!("--symbol {symbol} --cores {cores} --memory 64M --duration 5min --json"));
        let failure = &exit.json()["failures"][0];
        assert_eq!(
            (exit.code, &failure["damage"]["offset"], &failure["damage"]["xor"]),
            (Some(1), &9.into(), &8.into())
        );
        format!("{} {}", failure["suspect"], failure["suspect_core"])
    };
    assert_eq!(suspect("errs_on_all_cores", cores[0].id.to_string()), r#""unknown" null"#);
    if let (Some(even), Some(odd)) = (even, odd) {
        assert_eq!(suspect("errs_on_odd_cores", format!("{even},{odd}")), format!(r#""core" {odd}"#));
        assert_eq!(suspect("errs_on_all_cores", format!("{even},{odd}")), r#""kernel" null"#);
        assert_eq!(suspect("errs_on_odd_cores_after_a_rest", format!("{even},{odd}")), format!(r#""core" {odd}"#));
    }
}

/// A core with an even number and one with an odd.
fn two_cores() -> Option<[usize; 2]> {
    let cores = core_affinity::get_core_ids().unwrap();
    let [even, odd] = [0, 1].map(|parity| cores.iter().map(|core| core.id).find(|core| core % 2 == parity));
    if even.and(odd).is_none() {
        crate::host::skip("a soak of two cores", "this host has not both an even and an odd one");
    }
    Some([even?, odd?])
}

#[test]
fn a_crash_fails_with_a_report_and_its_replays_name_the_suspect() {
    let Some([even, odd]) = two_cores() else { return };
    let failure = |symbol: &str| {
        let folder = tempfile::tempdir().unwrap();
        let flags = format!(
            "--symbol {symbol} --cores {even},{odd} --memory 64M --duration 5min --out {}",
            folder.path().display()
        );
        let exit = with_library("soak two-connections", &flags);
        assert!(
            exit.code == Some(1) && exit.stdout.contains("kernels.so crashed on SIGSEGV at 0x10 on core"),
            "{exit:?}"
        );
        read_json(&folder.path().join("shard-0-of-1.json"))["failures"][0].clone()
    };
    let on_one = failure("crashes_on_odd_cores");
    assert_eq!([&on_one["crash"]["core"], &on_one["suspect_core"]], [odd; 2], "{on_one}");
    assert_eq!(failure("always_crashes")["suspect"], "kernel");
}

#[test]
fn a_fatal_signal_from_outside_fails_with_a_report() {
    for name in ["BUS", "ILL", "SEGV", "FPE"] {
        let mut soak = Running::start("two-connections --workers 1 --memory 16M");
        soak.until(|line| line["state"] == "running");
        signal(&soak.0, name);
        let (code, report) = soak.stop(name);
        assert_eq!((code, &report["failures"][0]["crash"]["signal"]), (Some(1), &format!("SIG{name}").into()));
    }
}

#[test]
fn a_core_that_the_host_takes_away_is_not_counted() {
    let Some([even, odd]) = two_cores() else { return };
    let mut soak = Running::start(&format!("two-connections --cores {even},{odd} --memory 32M"));
    soak.until(|line| line["state"] == "running");
    let mut taskset = std::process::Command::new("taskset");
    assert!(taskset.args(["-apc", &even.to_string(), &soak.0.id().to_string()]).output().unwrap().status.success());
    let at_loss = soak.until(|line| line["cores"][1]["lost_after_s"].is_number());
    soak.until(|line| number(&line["cores"][0]["episodes"]) > number(&at_loss["cores"][0]["episodes"]) + 2.0);
    let (code, report) = soak.stop("INT");
    assert_eq!((code, &report["workers"]), (Some(0), &1.into()));
    assert_eq!(report["hosts"][0]["cores"][1]["episodes"], at_loss["cores"][1]["episodes"]);
    let warnings = report["warnings"].to_string();
    assert!(warnings.contains(&format!("core {odd} was lost")) && !warnings.contains("quota"), "{warnings}");
}

#[test]
fn junit_has_the_verdict_and_too_few_passes_fail() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("junit.xml");
    for (line, failure) in [
        ("soak tree --duration 1ms --memory 16M --min-passes 1000000", Some("passes that --min-passes asks for")),
        ("soak tree --duration 1ms --memory 16M", None),
        ("run two-connections --duration 1ms", None),
        ("selftest --kernel scalar --case xor:2x64", None),
    ] {
        let exit = oxcard(&format!("{line} --junit {}", file.display()));
        assert_eq!(exit.code, Some(failure.is_some().into()), "{exit:?}");
        let text = std::fs::read_to_string(&file).unwrap();
        let document = roxmltree::Document::parse(&text).unwrap();
        let find = |tag: &str| document.descendants().find(|node| node.has_tag_name(tag));
        assert!(find("testcase").is_some() && text.contains(&format!("oxcard {}", line.split(' ').next().unwrap())));
        assert_eq!(find("failure").map(|node| node.text().unwrap().contains(failure.unwrap())), failure.map(|_| true));
    }
}

#[test]
fn a_split_replay_gives_the_same_flows_as_a_whole_one() {
    let line = "soak two-connections --replay 0:3 --frame-bytes 9000 --json";
    let split = oxcard(&format!("{line} --split"));
    if core_affinity::get_core_ids().unwrap().len() == 1 {
        return split.assert_refused(&["two cores"]);
    }
    assert_eq!(split.json()["flows"], oxcard(line).json()["flows"]);
    assert_eq!(split.json()["hosts"][0]["pairs"]["all"]["covered"], 1);
}

#[test]
fn a_shard_that_its_launcher_bound_to_part_of_the_host_warns_of_that() {
    let cores = core_affinity::get_core_ids().unwrap();
    let mut taskset = std::process::Command::new("taskset");
    taskset.args(["-c", &cores[0].id.to_string(), env!("CARGO_BIN_EXE_oxcard")]);
    taskset.args("soak tree --duration 1ms --memory 16M".split(' ')).envs([("PMI_RANK", "0"), ("PMI_SIZE", "2")]);
    let exit = crate::support::Exit::from(taskset.output().unwrap());
    assert!(cores.len() == 1 || exit.stderr.contains("bound this shard to 1 of"), "{exit:?}");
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
        ("--memory 1M", "or more"),
        ("--memory 100%", "or less"),
        ("--memory 1G --replay 0:0", "cannot be used with"),
    ];
    for (flags, mend) in flags {
        oxcard(&format!("soak {flags}")).assert_refused(&[mend]);
    }
}

#[test]
fn a_restart_that_parts_the_clocks_of_a_tree_is_not_taken_for_an_error_of_the_host() {
    let exit = crate::support::oxcard("soak cost239 --seed 1 --replay 0:828c --group g4");
    assert_eq!(exit.code, Some(0), "{exit:?}");
}
