//! `report --baseline`.

use serde_json::Value;

use crate::support::{Exit, oxcard_with};

/// Holds a released report, with the figure at `pointer` changed, to the same report unchanged.
fn compare(name: &str, pointer: &str, change: impl Fn(f64) -> Value, flags: &str) -> Exit {
    let old = std::fs::read(format!("tests/fixtures/v1/reports/{name}.json")).unwrap();
    let mut new: Value = serde_json::from_slice(&old).unwrap();
    let figure = new.pointer_mut(pointer).unwrap();
    *figure = change(figure.as_f64().unwrap_or(0.0));
    oxcard_with(
        &[("old.json", &old), ("new.json", new.to_string().as_bytes())],
        &format!("report new.json --baseline old.json {flags}"),
    )
}

#[test]
fn a_speed_fails_only_when_it_falls_past_the_margin() {
    let speeds = [
        ("bench-throughput", "/cells/1/goodput_gbps"),
        ("bench-udp", "/backends/0/line_gbps"),
        ("bench-kernels", "/cells/9/gbps"),
    ];
    for (name, pointer) in speeds {
        let code = |factor: f64, flags| compare(name, pointer, |old| (old * factor).into(), flags).code;
        assert_eq!(
            [code(2.0, ""), code(0.91, ""), code(0.89, ""), code(0.89, "--margin 12%")],
            [0, 0, 1, 0].map(Some),
            "{name}"
        );
    }
}

#[test]
fn restoration_fails_on_a_longer_median_or_any_loss() {
    let code = |pointer, change: fn(f64) -> Value| compare("bench-restoration", pointer, change, "--margin 50").code;
    assert_eq!(code("/restoration_us/p50", |old| (old + 4.0).into()), Some(0));
    assert_eq!(code("/immediate/restoration_us/p50", |old| (old * 1.6).into()), Some(1));
    assert_eq!(code("/lost", |_| 1.into()), Some(1));
}

#[test]
fn a_figure_that_is_no_longer_measured_fails() {
    let exit = compare("bench-throughput", "/cells/0/workers", |_| 9.into(), "");
    assert!(exit.code == Some(1) && exit.stdout.contains("missing"), "{exit:?}");
}

#[test]
fn only_like_reports_compare() {
    compare("bench-throughput", "/plan", |_| "other".into(), "").assert_refused(&["other", "the same command"]);
    compare("run", "/wall_s", Value::from, "").assert_refused(&["only benchmarks"]);
    compare("bench-udp", "/allowance_us", Value::from, "--margin 0.1").assert_refused(&["like 10%"]);
}
