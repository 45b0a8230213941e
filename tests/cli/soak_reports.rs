//! What a soak says of itself when it is stopped, sharded or watched.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::json::{count, items};
use crate::support::{command, oxcard, oxcard_with, signal};

/// A soak that has printed its first line of progress, and so has its signal handlers.
struct Running {
    process: Child,
    lines: std::io::Lines<BufReader<std::process::ChildStdout>>,
}

impl Running {
    fn start(mut soak: Command) -> Self {
        let mut process = soak.arg("--json-stream").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        lines.next().unwrap().unwrap();
        Self { process, lines }
    }

    fn report(mut self) -> Value {
        let last = self.lines.by_ref().last().unwrap().unwrap();
        assert!(self.process.wait().unwrap().success());
        serde_json::from_str(&last).unwrap()
    }
}

/// Runs `oxcard` with SIGHUP set to `action`, whatever the tests themselves inherited.
fn with_hangup(action: libc::sighandler_t, line: &str) -> Command {
    let mut oxcard = command(line);
    // SAFETY: `signal` may be called between a fork and an exec.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut oxcard, move || {
            libc::signal(libc::SIGHUP, action);
            Ok(())
        })
    };
    oxcard
}

#[test]
fn a_hangup_ends_a_soak_with_its_report_unless_it_was_ignored() {
    for (action, duration, state) in [(libc::SIG_DFL, "1min", "stopped"), (libc::SIG_IGN, "2s", "finished")] {
        let soak =
            Running::start(with_hangup(action, &format!("soak two-connections --workers 1 --duration {duration}")));
        signal(&soak.process, "HUP");
        assert_eq!(soak.report()["hosts"][0]["state"], state);
    }
}

#[test]
fn a_shard_that_was_stopped_early_is_named_in_the_merge() {
    let whole = oxcard("soak two-connections --workers 1 --duration 200ms --shard 0/2 --json").stdout;
    let soak = Running::start(command("soak two-connections --workers 1 --duration 10min --shard 1/2"));
    signal(&soak.process, "TERM");
    let stopped = soak.report().to_string();
    let text =
        oxcard_with(&[("0.json", whole.as_bytes()), ("1.json", stopped.as_bytes())], "report 0.json 1.json").stdout;
    assert!(text.lines().next().unwrap().contains("1 host fell short"), "{text}");
    let short: Vec<_> = text.lines().filter(|line| line.ends_with("which fell short")).collect();
    assert!(short.len() == 1 && short[0].contains("shard 1/2"), "{text}");
}

#[test]
fn a_soak_that_was_frozen_for_much_of_its_time_says_so_in_its_first_line() {
    let mut report = oxcard("soak two-connections --duration 200ms --memory 16M --json").json();
    let first_line = |report: &Value| {
        let text = oxcard_with(&[("soak.json", report.to_string().as_bytes())], "report soak.json").stdout;
        text.lines().next().unwrap().to_owned()
    };
    for (stall_us, is_told) in [(20e3, false), (23e6, true)] {
        for core in report["hosts"][0]["cores"].as_array_mut().unwrap() {
            core["longest_stall_us"] = stall_us.into();
        }
        assert_eq!(first_line(&report).contains("frozen for"), is_told, "{}", first_line(&report));
    }
}

#[test]
fn a_shard_says_so_in_its_first_line() {
    for line in ["run cost239 --rate 1M --shard 1/4", "soak two-connections --duration 100ms --shard 1/4"] {
        assert!(oxcard(line).stdout.lines().next().unwrap().contains("shard 1/4 alone"), "{line}");
    }
}

#[test]
fn the_worst_flow_is_the_one_that_lost_most() {
    let line = "soak relaxed --replay 0:3 --workers 1";
    let most = items(&oxcard(&format!("{line} --json")).json()["flows"]).iter().map(|flow| count(&flow["lost"])).max();
    assert_eq!(most, Some(146));
    assert!(oxcard(line).stdout.contains(": 146 of "));
}

#[test]
fn the_metrics_have_a_sum_and_answer_head() {
    let mut soak = Running::start(command("soak two-connections --workers 1 --duration 1min --metrics 0"));
    let mut errors = BufReader::new(soak.process.stderr.take().unwrap());
    let mut announced = String::new();
    errors.read_line(&mut announced).unwrap();
    let address = announced.split('/').nth(2).unwrap();
    let [get, head] = ["GET", "HEAD"].map(|method| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(format!("{method} /metrics HTTP/1.1\r\n\r\n").as_bytes()).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        answer
    });
    signal(&soak.process, "TERM");
    soak.report();
    assert!(get.contains("core_lateness_seconds_sum{"), "{get}");
    assert!(head.starts_with("HTTP/1.1 200") && head.ends_with("\r\n\r\n"), "{head}");
}
