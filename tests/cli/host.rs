//! What the host allows, found out without asking oxcard.

use std::io::Write;
use std::process::Command;

use crate::support::Exit;

/// Set for the copy of a test that runs inside its namespace.
const INSIDE: &str = "OXCARD_TEST_IN_NAMESPACE";

/// Says that a check cannot be made here. It writes past the test harness, which hides what a passing test prints.
/// In CI every check must be made, so there it fails the test.
#[expect(clippy::explicit_write, reason = "the harness captures eprintln!")]
pub fn skip(what: &str, why: impl std::fmt::Display) {
    assert!(std::env::var_os("CI").is_none(), "CI may not skip {what}, yet {why}");
    writeln!(std::io::stderr(), "SKIPPED: {what}, because {why}").unwrap();
}

/// The back end that `--io io_uring` must end up with on this host.
pub fn best_backend() -> &'static str {
    // Deferred task work came with Linux 6.1, after every other part of io_uring that oxcard uses.
    let ring: std::io::Result<io_uring::IoUring> =
        io_uring::IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(8);
    match ring {
        Ok(_) => "io_uring",
        Err(cause) => {
            skip("the io_uring back end", format_args!("this host refuses it: {cause}"));
            "plain"
        }
    }
}

/// Runs the calling test again in a user and network namespace of its own, where it does `body`. There it needs no
/// privilege and reaches no network.
pub fn in_own_namespace(body: fn()) {
    if std::env::var_os(INSIDE).is_some() {
        return body();
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let in_namespace = || {
        let mut unshare = Command::new("unshare");
        unshare.args(["--user", "--map-root-user", "--net"]);
        unshare
    };
    match in_namespace().arg("true").output() {
        Ok(output) if output.status.success() => {}
        refusal => return skip(&test, format_args!("this host will not make a namespace: {refusal:?}")),
    }

    let mut this_test = in_namespace();
    this_test.arg(std::env::current_exe().unwrap()).env(INSIDE, "1").args(["--exact", &test]);
    let exit = Exit::from(this_test.output().unwrap());
    assert!(exit.code == Some(0) && exit.stdout.contains(" 1 passed"), "{}{}", exit.stdout, exit.stderr);
    // All that a passing test writes there is what it skipped.
    std::io::stderr().write_all(exit.stderr.as_bytes()).unwrap();
}

/// Sets up a test's own namespace with this shell `script`. Returns whether the host had the tools and drivers for it.
/// Any other failure of the script fails the test.
pub fn configure(script: &str) -> bool {
    assert!(std::env::var_os(INSIDE).is_some(), "the host's own network must be left alone");
    let script = format!("PATH=$PATH:/usr/sbin:/sbin\n{script}");
    let exit = Exit::from(Command::new("sh").args(["-ec", &script]).output().unwrap());
    if exit.code != Some(0) {
        const LACKS: [&str; 4] = ["not found", "Unknown device type", "kind is unknown", "IPv6 is disabled"];
        assert!(LACKS.iter().any(|lack| exit.stderr.contains(lack)), "the set-up failed: {exit:?}");
        skip(std::thread::current().name().unwrap(), exit.stderr.trim());
    }
    exit.code == Some(0)
}
