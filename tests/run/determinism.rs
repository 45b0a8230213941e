//! One seed, one result, however it is run.

use oxcard::{Counts, Report, kernels};

use crate::support::{fault, json, run};

/// Lossy on purpose, and muting, so that the digests depend on every decision.
fn lossy(settings: &str) -> Report {
    let faults = [
        fault("cut", "A-H", "at = '2ms', for = '9ms', towards = 'H'"),
        fault("loss", "C-D", "probability = 0.02, burst = 5"),
        fault("bit-errors", "J-K", "ber = 1e-4"),
        fault("jitter", "B-G", "max = '2ms'"),
    ];
    run(
        "tree",
        &format!("rate = '100M'\nframe_bytes = 333\nduration = '30ms'\nmute = 'always'\n{settings}{}", faults.concat()),
    )
}

fn fingerprint(report: &Report) -> Vec<(Counts, String)> {
    report.flows.iter().map(|flow| (flow.counts, flow.digest.clone())).collect()
}

#[test]
fn workers_kernels_and_clocks_change_no_count_or_digest() {
    let reference = lossy("workers = 1");
    assert!(reference.totals.lost > 0 && reference.totals.recovered > 0);
    let one_core = json(&reference)["placement"][0]["core"].as_u64().unwrap_or(0);
    let mut settings = ["workers = 2", "workers = 7", "workers = 99", "clock = 'real'", "clock = 'real'\nworkers = 7"]
        .map(String::from)
        .to_vec();
    settings.push(format!("workers = 99\ncores = {one_core}"));
    settings.extend(kernels::available().map(|kernel| format!("kernel = '{}'", kernel.name())));
    for settings in settings {
        assert_eq!(fingerprint(&lossy(&settings)), fingerprint(&reference), "{settings}");
    }
}

#[test]
fn immediate_delivery_is_timed_alike_by_any_number_of_workers() {
    let times = |workers| {
        let report = lossy(&format!("delivery = 'immediate'\nworkers = {workers}"));
        report.flows.iter().map(|flow| (flow.latency_us, flow.disruption_us)).collect::<Vec<_>>()
    };
    let reference = times(1);
    assert!(reference.iter().any(|&(_, disruption_us)| disruption_us > 0.0));
    assert_eq!(times(99), reference);
}

#[test]
fn another_seed_changes_every_digest() {
    let one = lossy("seed = 1");
    let other = lossy("seed = 2");
    assert!(!one.flows.is_empty() && one.flows.len() == other.flows.len());
    assert!(one.flows.iter().zip(&other.flows).all(|(one, other)| one.digest != other.digest));
}

#[test]
fn a_group_run_alone_gives_what_it_gives_among_the_rest() {
    let [all, alone] = ["", "group = 'g3'"]
        .map(|group| fingerprint(&run("cost239", &format!("rate = '500k'\nframe_bytes = 256\n{group}"))));
    assert!((1..all.len()).contains(&alone.len()));
    assert!(alone.iter().all(|flow| all.contains(flow)));
}

/// Counts and times do not depend on where the rounds' numbers or the clock start.
#[test]
fn a_run_across_round_2_to_the_32_or_day_30_is_like_one_from_zero() {
    // A round each microsecond, so round 2^32 comes at 4,294.967296 s.
    let from = |start: &str, clock: &str| {
        let settings = "rate = '512M'\nframe_bytes = 64\nduration = '12ms'\ncut = ['C-D@1ms+4ms', 'B-E@9ms']\ndelivery = 'immediate'";
        let report = run("relaxed", &format!("start = '{start}'\nclock = '{clock}'\n{settings}"));
        assert!(report.verdict == oxcard::Verdict::Pass && report.totals.lost > 0, "{report}");
        let counts: Vec<_> = report.flows.iter().map(|flow| (flow.counts, flow.loss_bound)).collect();
        (counts, Vec::from_iter(report.flows.iter().map(|flow| (flow.latency_us, flow.disruption_us))))
    };
    let reference = from("0", "virtual");
    for start in ["4294.965s", "2591999.998s"] {
        assert_eq!(from(start, "virtual"), reference);
        assert_eq!(from(start, "real").0, reference.0);
    }
}
