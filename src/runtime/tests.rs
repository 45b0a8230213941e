//! Runs that need a defect planted inside the runtime.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use oxcard_kernels::{Kernel, scalar};

use crate::{Plan, Scenario, Verdict};

#[test]
fn a_buffer_one_round_out_fails_the_run_and_delivers_nothing_wrong() {
    let run = |start: &str| {
        let fault = "[[fault]]\nkind = 'cut'\nspan = 'S1-D1'\ntowards = 'D1'\nat = '1ms'\nfor = '1ms'";
        let scenario =
            Scenario::from_toml(&format!("duration = '3ms'\nframe_bytes = 512\nstart = '{start}'\n{fault}")).unwrap();
        crate::run(&Plan::load("two-connections").unwrap(), &scenario).unwrap()
    };
    let (sound, misaligned) = (run("1d"), run("90d"));
    assert_eq!((sound.verdict, sound.totals.lost), (Verdict::Pass, 0));
    assert_eq!((misaligned.verdict, misaligned.totals.corrupt, misaligned.totals.recovered), (Verdict::Fail, 0, 0));
    assert!(misaligned.totals.lost.abs_diff(sound.totals.recovered) <= 1 && misaligned.totals.lost > 200);
}

/// A right kernel that calls `.0` in place of its thousandth XOR.
struct Failing(fn(), AtomicU32);

impl Kernel for Failing {
    fn name(&self) -> &str {
        "failing"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        if self.1.fetch_add(1, Relaxed) == 1_000 { self.0() } else { scalar().xor(dst, sources) }
    }
}

fn error_of(kernel: &'static Failing) -> crate::Error {
    let scenario = Scenario::from_toml("workers = 3").unwrap().with_kernel(kernel);
    crate::run(&Plan::load("two-connections").unwrap(), &scenario).unwrap_err()
}

#[test]
fn a_worker_that_panics_ends_the_run_with_its_message() {
    static PANICS: Failing = Failing(|| panic!("planted"), AtomicU32::new(0));
    let error = error_of(&PANICS);
    assert!(error.is_failure() && error.to_string().ends_with("panicked: planted"), "{error}");
}

#[test]
fn a_worker_that_hangs_ends_the_run_with_a_message() {
    static HANGS: Failing = Failing(|| thread::sleep(std::time::Duration::MAX), AtomicU32::new(0));
    let error = error_of(&HANGS);
    assert!(error.is_failure() && error.to_string().contains("has made no progress"), "{error}");
}
