//! `oxcard selftest`, on the built-in kernels and on libraries with planted defects.

use std::process::Command;
use std::sync::LazyLock;

use crate::support::{Exit, oxcard, oxcard_with};

static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let built = folder.path().join("kernels.so");
    let rustc = std::env::var_os("RUSTC").unwrap_or("rustc".into());
    let flags = ["tests/fixtures/xor_gen.rs", "--edition=2021", "-O", "-Cpanic=abort", "-Awarnings", "-o"];
    assert!(Command::new(rustc).args(flags).arg(&built).status().unwrap().success());
    std::fs::read(built).unwrap()
});

fn with_library(command: &str, flags: &str) -> Exit {
    oxcard_with(&[("kernels.so", &LIBRARY)], &format!("{command} --library kernels.so {flags}"))
}

#[test]
fn every_back_end_passes_every_operation() {
    let exit = oxcard("selftest --json");
    let results = exit.json()["results"].as_array().unwrap().clone();
    assert_eq!((exit.code, results.len()), (Some(0), 9 * oxcard::kernels::available().count()));
    assert!(results.iter().all(|sweep| sweep["cases"].as_u64().unwrap() > 8_000));
}

#[test]
fn a_right_library_passes_on_the_widest_terms() {
    let exit = with_library("selftest", "--align 1 --min-sources 1 --in-place");
    assert!(
        exit.code == Some(0) && exit.stdout.starts_with("PASS") && exit.stdout.contains("xor_in_place"),
        "{exit:?}"
    );
}

#[test]
fn each_defect_is_named_with_its_smallest_case() {
    let defects = [
        ("wrong_byte", "wrong byte 70 of the destination"),
        ("writes_past", "outside the destination, 1 byte past its end"),
        ("writes_before", "outside the destination, 1 byte before its start"),
        ("writes_source", "wrote to source 1, at byte 5"),
        ("reads_past", "outside source 2, 1 byte past its end"),
        ("crashes", "crashed on a bad access at 0x10"),
        ("aborts", "crashed on SIGABRT"),
        ("exits", "ended the process with status 0"),
        ("hangs", "hung"),
    ];
    for (symbol, problem) in defects {
        let exit = with_library("selftest", &format!("--symbol {symbol}"));
        assert!(
            exit.code == Some(1) && exit.stdout.contains(problem) && exit.stdout.contains("3 sources of 96 bytes"),
            "{exit:?}"
        );
    }
}

#[test]
fn a_library_is_held_only_to_its_terms() {
    for (symbol, wider) in [("needs_alignment", "--align 16"), ("clears_first", "--in-place")] {
        let code = |terms| with_library("selftest", &format!("--symbol {symbol} {terms}")).code;
        assert_eq!([code(""), code(wider)], [Some(0), Some(1)], "{symbol}");
    }
}

#[test]
fn what_is_no_kernel_is_bad_input() {
    with_library("selftest", "--symbol nothing").assert_refused(&["kernels.so", "no symbol \"nothing\""]);
    oxcard("selftest --library Cargo.toml").assert_refused(&["Cargo.toml", "cannot be loaded"]);
    oxcard("bench kernels --library nowhere.so").assert_refused(&["nowhere.so", "cannot be loaded"]);
}

#[test]
fn a_wrong_library_is_not_timed() {
    let exit = with_library("bench kernels", "--symbol wrong_byte");
    assert!(exit.code == Some(1) && exit.stderr.contains("wrong byte 70") && exit.stdout.is_empty(), "{exit:?}");
}
