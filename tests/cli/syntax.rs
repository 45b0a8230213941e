//! Slips of syntax in a user's JSON or TOML get messages that name their cause.

use std::fs;

use crate::support::{Exit, oxcard_with};

fn run_scenario(text: &str) -> Exit {
    oxcard_with(&[("s.toml", text.as_bytes())], "run two-connections --duration 1ms --scenario s.toml")
}

/// Checks a valid plan in which the first `old` has been replaced.
fn check_plan_with(old: &str, new: &str) -> Exit {
    let plan = fs::read_to_string("configs/plans/two-connections.json").unwrap();
    assert!(plan.contains(old), "{old}");
    oxcard_with(&[("p.json", plan.replacen(old, new, 1).as_bytes())], "check p.json")
}

#[test]
fn a_version_that_is_no_whole_number_is_named_in_each_kind_of_file() {
    let report = fs::read_to_string("tests/fixtures/v1/reports/run.json").unwrap();
    for version in ["1.0", "\"1\""] {
        let phrases = ["version", &format!("must be a whole number, not {version}"), "write 1, with no decimal point"];
        check_plan_with("\"version\": 1", &format!("\"version\": {version}")).assert_refused(&phrases);
        run_scenario(&format!("version = {version}")).assert_refused(&phrases);
        let report = report.replacen("\"version\":1", &format!("\"version\":{version}"), 1);
        oxcard_with(&[("r.json", report.as_bytes())], "report r.json").assert_refused(&phrases);
    }
}

#[test]
fn a_value_of_the_wrong_type_is_told_what_to_write() {
    run_scenario("frame_bytes = 4096.0").assert_refused(&["line 1", "write 4096, with no decimal point"]);
    run_scenario("verbose = 'yes'").assert_refused(&["\"verbose\"", "true or false"]);
    run_scenario("[fault]\nkind = 'cut'").assert_refused(&["[[fault]]"]);
    check_plan_with("\"km\": ", "\"km\": \"12\", \"x\": ").assert_refused(&["\"km\"", "write 12, with no quotes"]);
}

#[test]
fn a_character_that_only_looks_like_syntax_is_named() {
    for (line, name) in [
        ("rate\u{a0}= '1G'", "a non-breaking space (U+00A0)"),
        ("rate =\u{a0}'1G'", "a non-breaking space (U+00A0)"),
        ("\u{a0}", "a non-breaking space (U+00A0)"),
        ("rate = “1G”", "a curly quote (U+201C)"),
        ("\u{200b}rate = '1G'", "an invisible character (U+200B)"),
        ("rate ＝ '1G'", "a full-width character (U+FF1D)"),
    ] {
        run_scenario(&format!("seed = 1\n{line}\n")).assert_refused(&["s.toml", "line 2", name]);
    }
    check_plan_with("\"version\": 1", "\"version\":\u{a0}1").assert_refused(&["p.json", "a non-breaking space"]);
    assert_eq!(run_scenario("rate = '1G' # in\u{a0}a comment").code, Some(0));
}
