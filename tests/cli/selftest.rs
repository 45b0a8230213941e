//! `oxcard selftest`, on the built-in kernels and on libraries with planted defects.

use std::process::Command;
use std::sync::LazyLock;

use crate::json::{count, items};
use crate::support::{Exit, oxcard, oxcard_with};

static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let folder = tempfile::tempdir().unwrap();
    let built = folder.path().join("kernels.so");
    let rustc = std::env::var_os("RUSTC").unwrap_or("rustc".into());
    let flags = ["tests/fixtures/xor_gen.rs", "--edition=2021", "-O", "-Cpanic=abort", "-Awarnings", "-o"];
    assert!(Command::new(rustc).args(flags).arg(&built).status().unwrap().success());
    std::fs::read(built).unwrap()
});

pub fn with_library(command: &str, flags: &str) -> Exit {
    oxcard_with(&[("kernels.so", &LIBRARY)], &format!("{command} --library kernels.so {flags}"))
}

#[test]
fn every_back_end_passes_every_operation() {
    let exit = oxcard("selftest --json");
    let results = exit.json()["results"].as_array().unwrap().clone();
    assert_eq!((exit.code, results.len()), (Some(0), 10 * oxcard::kernels::available().count()));
    assert!(
        results.iter().all(|sweep| count(&sweep["cases"]) > if sweep["operation"] == "concurrent" { 0 } else { 8_000 })
    );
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
        ("wrong_byte", "wrong byte 70 of the destination: it is 0x"),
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
    for (symbol, wider) in
        [("needs_alignment", "--align 16"), ("clears_first", "--in-place"), ("only_first_in_place", "--in-place")]
    {
        let code = |terms| with_library("selftest", &format!("--symbol {symbol} --max-sources 3 {terms}")).code;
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

/// Each of `defects` must fail, and say its phrase.
fn assert_all_fail(defects: &[(&str, &str)]) {
    for (symbol, phrase) in defects {
        let exit = with_library("selftest", &format!("--symbol {symbol}"));
        assert!(
            exit.code == Some(1) && exit.stdout.starts_with("FAIL") && exit.stdout.contains(phrase),
            "{symbol}: {exit:?}"
        );
    }
}

#[test]
fn a_kernel_that_is_wrong_only_on_some_data_fails() {
    assert_all_fail(&[
        ("zero_block", "of 64 bytes"),
        ("zero_page_in_last_source", "with zeros in source 1"),
        ("zero_block_of_sixteen", "16 sources"),
        ("zero_block_when_long", "4 sources"),
        ("ones_in_fourth_source", "with ones in source 3"),
        ("one_bit_block", "wrong byte"),
        ("repeated_byte", "with runs"),
        ("equal_sources", "of 16 bytes"),
        ("zero_sum", "of 64 bytes"),
        ("ones_in_destination", "onto ones"),
        ("adds_to_destination", "wrong byte 0"),
    ]);
}

#[test]
fn a_kernel_that_is_wrong_only_at_some_sizes_fails() {
    assert_all_fail(&[
        ("drops_tail_of_page", "2 sources of 4,257 bytes"),
        ("sixteen_bit_length", "of 65,536 bytes"),
        ("only_100_sources", "101 sources"),
        ("eight_bit_count", "256 sources"),
        ("long_with_many", "65 sources"),
        ("long_with_odd_tail", "3 sources"),
        ("long_tail_of_sixteen", "2 sources"),
        ("long_in_fours", "7 sources"),
        ("past_the_cache", "2 sources"),
        ("sources_out_of_line", "--align 64"),
    ]);
}

#[test]
fn long_cases_find_a_length_that_wraps() {
    let exit = with_library("selftest", "--symbol past_256_mib --long --case xor:2x268440173");
    if exit.stderr.contains("there is no case") {
        return crate::host::skip("a case of 256 MiB", "this host has too little memory");
    }
    assert!(exit.code == Some(1) && exit.stdout.contains("wrong byte 268440172"), "{exit:?}");
}

#[test]
fn a_kernel_that_misbehaves_fails() {
    assert_all_fail(&[
        ("past_array", "past its array of pointers"),
        ("before_array", "before its array of pointers"),
        ("wears_out", "wrong byte"),
        ("changes_rounding", "must preserve"),
        ("not_reentrant", "concurrent"),
    ]);
}

#[test]
fn a_narrower_contract_is_named_and_then_passes() {
    for (symbol, flag) in [
        ("needs_multiple_of_32", "--multiple 32"),
        ("needs_whole_pages", "--multiple 4096"),
        ("refuses_empty", "--min-length 1"),
        ("up_to_16_sources", "--max-sources 16"),
        ("needs_three_sources", "--min-sources 3"),
    ] {
        let report = with_library("selftest", &format!("--symbol {symbol} --json")).json();
        assert_eq!(report["results"][0]["failure"]["passes_within"], flag);
        let fewer_sources = if flag.contains("max") { "" } else { "--max-sources 4" };
        let exit = with_library("selftest", &format!("--symbol {symbol} {flag} {fewer_sources}"));
        assert!(exit.code == Some(0) && exit.stdout.contains(flag), "{exit:?}");
    }
}

#[test]
fn a_kernel_that_moves_its_pointers_passes_with_a_note() {
    let exit = with_library("selftest", "--symbol moves_pointers --max-sources 3");
    assert!(exit.code == Some(0) && exit.stdout.contains("changes its array of pointers"), "{exit:?}");
}

#[test]
fn a_failure_replays_by_its_own_command() {
    let failure = |exit: Exit| exit.json()["results"][0]["failure"].clone();
    let first = failure(with_library("selftest", "--symbol zero_block --align 8 --unfenced --json"));
    let command = first["replay"].as_str().unwrap().strip_prefix("oxcard ").unwrap();
    assert!(command.contains("--unfenced"), "{command}");
    assert_eq!(failure(oxcard_with(&[("kernels.so", &LIBRARY)], &format!("{command} --json"))), first);
}

const SIGNATURES: [&str; 4] = [
    "--signature dst-src",
    "--symbol src_dst --signature src-dst",
    "--symbol dst_a_b --signature dst-a-b",
    "--symbol sources_dst --signature sources-dst --max-sources 3",
];

#[test]
fn each_signature_passes_and_the_wrong_one_fails() {
    for flags in SIGNATURES {
        assert_eq!(with_library("selftest", flags).code, Some(0), "{flags}");
    }
    assert_eq!(with_library("selftest", "--symbol src_dst --signature dst-src").code, Some(1));
}

#[test]
fn a_library_carries_the_traffic_and_gives_the_built_in_digests() {
    const RUN: &str = "run tree --frame-bytes 1001 --rate 50M --json";
    let digests = |exit: Exit| {
        assert!(exit.code == Some(0) && !exit.stderr.contains("carried nothing"), "{exit:?}");
        Vec::from_iter(items(&exit.json()["flows"]).iter().map(|flow| flow["digest"].as_str().unwrap().to_owned()))
    };
    let built_in = digests(oxcard(RUN));
    let contracts = [
        "",
        "--symbol needs_multiple_of_32 --multiple 32",
        "--symbol needs_three_sources --min-sources 3",
        "--symbol moves_pointers --max-sources 2",
    ];
    for flags in SIGNATURES.into_iter().chain(contracts) {
        assert_eq!(digests(with_library(RUN, flags)), built_in, "{flags}");
    }
    assert!(with_library(RUN, "--min-length 2000").stderr.contains("carried nothing"));
}

#[test]
fn a_library_that_errs_or_crashes_fails_whatever_it_carries_and_is_named() {
    for command in
        ["run two-connections", "soak two-connections --duration 20s", "bench throughput", "bench restoration --cuts 5"]
    {
        for (symbol, phrase) in [
            ("wrong_byte", "kernels.so gave 0x"),
            ("crashes", "kernels.so crashed on SIGSEGV"),
            ("exits", "kernels.so ended the process"),
        ] {
            let exit = with_library(command, &format!("--symbol {symbol} --frame-bytes 96 --rate 50M"));
            assert!(exit.code == Some(1) && format!("{exit:?}").contains(phrase), "{command}: {exit:?}");
        }
    }
}

#[test]
#[cfg(target_env = "gnu")]
fn a_library_that_exits_fails_though_the_exit_handler_never_runs() {
    let exit = with_library("run two-connections", "--symbol exits_past_handlers --frame-bytes 96 --rate 50M");
    assert!(exit.code == Some(1) && exit.stderr.contains("kernels.so ended the process"), "{exit:?}");
}

#[test]
fn a_fused_kernel_is_held_to_its_crc() {
    let selftest = |name: &str| with_library("selftest", &format!("--signature dst-a-b-crc --symbol fused_{name}"));
    for right in ["right", "standard --crc standard"] {
        let exit = selftest(right);
        assert!(exit.code == Some(0) && exit.stdout.contains("the CRC that it returns"), "{exit:?}");
    }
    assert!(selftest("standard").stdout.contains("that is right for --crc standard"));
    let wrong = "constant of_a_source inverted from_ones big_endian half without_the_tail short_length \
                 from_an_aligned_start skipping_zeros carrying_on";
    for exit in wrong.split(' ').map(selftest) {
        assert!(exit.code == Some(1) && exit.stdout.contains("returned the CRC"), "{exit:?}");
    }
    with_library("selftest", "--crc standard").assert_refused(&["returns no CRC"]);
}

#[test]
fn the_ports_use_a_fused_kernels_crc() {
    let run = |flags: &str| with_library("run tree --rate 100M --frame-bytes 200 --duration 2ms --cut none", flags);
    for right in ["xor-gen-crc --symbol xor_gen_crc --align 1", "dst-a-b-crc --symbol fused_standard --crc standard"] {
        assert_eq!(run(&format!("--signature {right}")).code, Some(0), "{right}");
    }
    let exit = run("--signature dst-a-b-crc --symbol fused_constant");
    assert!(exit.code == Some(1) && exit.stdout.contains("returned the CRC 0xdeadbeef"), "{exit:?}");
}

#[test]
fn junk_in_an_int_is_tried_and_a_missing_vzeroupper_is_noted() {
    let exit = with_library("selftest", "--signature src-dst --symbol wide_length");
    assert!(exit.code == Some(1) && exit.stdout.contains("junk in the upper half"), "{exit:?}");
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        let exit = with_library("selftest", "--signature src-dst --symbol no_vzeroupper");
        assert!(
            exit.code == Some(0) && exit.stdout.contains("no vzeroupper") && exit.stdout.contains("what it returns"),
            "{exit:?}"
        );
    }
}
