//! Output files that are also something else: an input, another output, a pipe, or standard output.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use tempfile::TempDir;

use crate::packets::{pcap, read_pcap};
use crate::support::{Exit, command, signal};

/// A folder with a capture, a plan, a network, a peers file and a FIFO.
fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.pcap"), pcap(&[vec![1; 60]])).unwrap();
    fs::copy("configs/plans/two-connections.json", folder.path().join("plan.json")).unwrap();
    fs::copy("tests/fixtures/networks/four.csv", folder.path().join("four.csv")).unwrap();
    fs::copy("configs/peers.toml", folder.path().join("peers.toml")).unwrap();
    assert!(Command::new("mkfifo").arg(folder.path().join("fifo")).status().unwrap().success());
    folder
}

fn within(folder: &TempDir, line: &str) -> Command {
    let mut command = command(line);
    command.current_dir(folder).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[test]
fn no_command_writes_over_an_input_through_a_hard_link() {
    for (input, line) in [
        ("in.pcap", "run plan.json --pcap-in c1@S1=in.pcap --pcap-out c1@D1=link"),
        ("plan.json", "run plan.json --capture A-B=link"),
        ("peers.toml", "node plan.json --node S1 --peers peers.toml --duration 1ms --pcap-out c1@S1=link"),
        ("four.csv", "plan four.csv -o link"),
        ("plan.json", "soak plan.json --duration 1ms --html link"),
    ] {
        let folder = folder();
        let input = folder.path().join(input);
        let before = fs::read(&input).unwrap();
        fs::hard_link(&input, folder.path().join("link")).unwrap();
        Exit::from(within(&folder, line).output().unwrap()).assert_refused(&["would be lost"]);
        assert_eq!(fs::read(&input).unwrap(), before);
    }
}

#[test]
fn two_outputs_cannot_be_one_file_by_any_road() {
    let folder = folder();
    fs::hard_link(folder.path().join("in.pcap"), folder.path().join("hard")).unwrap();
    symlink("new", folder.path().join("dangling")).unwrap();
    symlink(".", folder.path().join("here")).unwrap();
    let run = |flags: &str| Exit::from(within(&folder, &format!("run plan.json --rate 10M {flags}")).output().unwrap());
    for [one, other] in [["in.pcap", "hard"], ["new", "dangling"], ["new", "here/new"], ["fifo", "fifo"]] {
        run(&format!("--capture A-B={one} --pcap-out c1@D1={other}")).assert_refused(&["two outputs"]);
    }
    run("--out here --html shard-0-of-1.json").assert_refused(&["--out keeps its report"]);
    run("--capture A-B=/dev/stderr").assert_refused(&["standard error"]);
    assert_eq!(run("--capture A-B=/dev/null --pcap-out c1@D1=/dev/null").code, Some(0));
}

#[test]
fn a_file_on_standard_output_has_it_to_itself() {
    let folder = folder();
    for (flag, report) in [("", "PASS"), ("--json", "\"verdict\": \"pass\"")] {
        let line = format!("run plan.json --rate 100M --pcap-in c1@S1=in.pcap --pcap-out c1@D1=/dev/stdout {flag}");
        let piped = within(&folder, &line).output().unwrap();
        assert_eq!((piped.stdout.len(), read_pcap(&piped.stdout)), (24 + 16 + 60, vec![vec![1; 60]]));
        assert!(String::from_utf8(piped.stderr).unwrap().contains(report));
    }

    let saved = folder.path().join("saved.json");
    let mut plan = within(&folder, "plan four.csv --effort 0.01 -o saved.json");
    assert!(plan.stdout(File::create(&saved).unwrap()).output().unwrap().status.success());
    assert!(within(&folder, "check saved.json").output().unwrap().status.success());
}

/// Opens the folder's FIFO without waiting for its other side.
fn open_fifo(folder: &TempDir, options: &mut fs::OpenOptions) -> std::io::Result<File> {
    options.custom_flags(libc::O_NONBLOCK).open(folder.path().join("fifo"))
}

fn wait_until(mut holds: impl FnMut() -> bool) -> bool {
    (0..3_000).any(|_| {
        sleep(Duration::from_millis(10));
        holds()
    })
}

/// Sends one SIGTERM once `is_ready` holds, and waits for `child` to end.
fn terminate(mut child: Child, is_ready: impl FnMut() -> bool) -> Exit {
    let was_ready = wait_until(is_ready);
    signal(&child, "TERM");
    let ended = wait_until(|| child.try_wait().unwrap().is_some());
    child.kill().unwrap();
    let exit = Exit::from(child.wait_with_output().unwrap());
    assert!(was_ready && ended, "{exit:?}");
    exit
}

#[test]
fn sigterm_ends_a_run_whose_pipe_has_no_reader() {
    for flag in ["--capture A-B=fifo", "--html fifo"] {
        let folder = folder();
        // The client's file is made first, and after signals are caught.
        let line = format!("run plan.json --clock real --rate 1M --duration 2min --pcap-out c1@D1=made {flag}");
        let child = within(&folder, &line).spawn().unwrap();
        terminate(child, || folder.path().join("made").exists()).assert_refused(&["before the pipe had a reader"]);
    }
}

#[test]
fn sigterm_ends_a_run_whose_reader_has_stopped_reading() {
    for transport in ["memory", "udp --workers 1"] {
        let folder = folder();
        let mut reader = open_fifo(&folder, File::options().read(true)).unwrap();
        let line =
            format!("run plan.json --rate 50M --duration 2min --cut none --capture A-B=fifo --transport {transport}");
        let child = within(&folder, &line).spawn().unwrap();
        // A packet has come once there is more than the file's headers. Much more follows as the run drains.
        let mut taken = 0;
        let exit = terminate(child, || {
            taken += reader.read(&mut [0; 500]).unwrap_or(0);
            taken > 10_000
        });
        assert!(exit.code != Some(0) && exit.stderr.contains("before its reader had taken it all"), "{exit:?}");
    }
}

#[test]
fn sigterm_ends_a_command_that_waits_for_an_input_from_a_pipe() {
    for line in ["node plan.json --node S1 --peers fifo", "run plan.json --scenario fifo", "soak fifo"] {
        let folder = folder();
        let mut silent_writer = None;
        let exit = terminate(within(&folder, line).spawn().unwrap(), || {
            silent_writer = open_fifo(&folder, File::options().write(true)).ok();
            silent_writer.is_some()
        });
        assert_eq!(exit.code, None, "{line}");
    }
}
