//! `oxcard vectors`. `scripts/test_own_port.py` holds real ports to them.

use std::fs;

use tempfile::TempDir;

use crate::json::{count, items};
use crate::support::{Exit, command};

fn in_folder(folder: &TempDir, line: &str) -> Exit {
    command(line).current_dir(folder).output().unwrap().into()
}

fn rows(folder: &TempDir, file: &str) -> Vec<String> {
    fs::read_to_string(folder.path().join(file)).unwrap().lines().map(str::to_owned).collect()
}

#[test]
fn with_no_fault_each_input_meets_each_case() {
    let folder = tempfile::tempdir().unwrap();
    for target in ["two-connections --port g1@A", "two-connections --port c2@D2", "one-plus-one --port c1@A"] {
        let port = in_folder(&folder, &format!("vectors {target} --out v --json")).json();
        for input in items(&port["inputs"]) {
            assert!(input["cases"].as_object().unwrap().values().all(|rounds| count(rounds) > 0), "{target}: {input}");
        }
    }
}

#[test]
fn an_end_gets_what_its_peer_sends_but_for_the_rounds_that_are_lost() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--rate 100M --frame-bytes 64 --duration 2ms --cut S1-D1@500us --cut A-B@1500us";
    for node in ["S1", "D1"] {
        assert_eq!(
            in_folder(&folder, &format!("vectors two-connections --port c1@{node} --out {node} {flags}")).code,
            Some(0)
        );
    }
    let [sent, got, primary] = ["S1/client-sends.hex", "D1/client-gets.hex", "D1/in-0.hex"].map(|it| rows(&folder, it));
    let before_zeros = |rows: &[String]| rows.iter().position(|row| row.bytes().all(|digit| digit == b'0')).unwrap();
    let (cut, lost) = (before_zeros(&primary), before_zeros(&got));
    assert!(lost > cut + 100 && sent[..lost] == got[..lost], "{cut} {lost}");
}

#[test]
fn the_check_passes_equal_bytes_and_names_the_first_difference() {
    let folder = tempfile::tempdir().unwrap();
    for flags in ["--out v --workers 1", "--out actual --workers 2 --buffers full"] {
        in_folder(&folder, &format!("vectors two-connections --port g1@A {flags}"));
    }
    let right = rows(&folder, "v/out-1.hex");
    let check = |rows: &[String]| {
        fs::write(folder.path().join("actual/out-1.hex"), format!("// 0x0\r\n{}", rows.join("\r\n").to_uppercase()))
            .unwrap();
        in_folder(&folder, "vectors --check v --actual actual")
    };
    assert_eq!(check(&right).code, Some(0));
    let shifted = [&right[..2], &right[1..right.len() - 1]].concat();
    let swapped = rows(&folder, "v/out-0.hex");
    let wrong = [
        (&shifted[..], "round 2, line 5 (out-1.hex), field round"),
        (&shifted, "comes 1 round late"),
        (&swapped, "swapped"),
        (&right[..9], "one line for each round"),
    ];
    for (rows, phrase) in wrong {
        let exit = check(rows);
        assert!(exit.code == Some(1) && exit.stdout.contains(phrase), "{exit:?}");
    }
    in_folder(&folder, "vectors --check v --actual v").assert_refused(&["the vectors themselves"]);
    in_folder(&folder, "vectors --check v --actual nowhere").assert_refused(&["out-0.hex"]);
    in_folder(&folder, "vectors two-connections --port g1@a --out v").assert_refused(&["g1@A"]);
    in_folder(&folder, "vectors two-connections --port g1@A --out v --duration 1s")
        .assert_refused(&["shorten --duration"]);
}

#[test]
fn a_capture_on_the_virtual_clock_has_the_same_bytes_each_time() {
    let folder = tempfile::tempdir().unwrap();
    let capture = || {
        assert_eq!(in_folder(&folder, "run cost239 --rate 5M --capture Paris/Milan=span.pcapng").code, Some(0));
        fs::read(folder.path().join("span.pcapng")).unwrap()
    };
    assert!(capture() == capture());
}
