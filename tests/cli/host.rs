//! What the host allows, found out without asking oxcard.

use std::io::Write;

/// Says that a check cannot be made here. It writes past the test harness, which hides what a passing test prints.
#[expect(clippy::explicit_write, reason = "the harness captures eprintln!")]
pub fn skip(what: &str, why: impl std::fmt::Display) {
    writeln!(std::io::stderr(), "SKIPPED: {what}, because {why}").unwrap();
}

/// The back end that `--io io_uring`, which is the default, must end up with on this host.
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
