//! Framing, a junction, and whole runs.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};
use oxcard::{Plan, Scenario, Verdict, workloads};

const PAYLOADS: [u32; 3] = [256, 1_536, 4_096];

fn by_payload<W: FnMut()>(criterion: &mut Criterion, name: &str, workload: fn(u32) -> W) {
    let mut group = criterion.benchmark_group(name);
    for bytes in PAYLOADS {
        let mut work = workload(bytes);
        group
            .throughput(Throughput::Bytes(bytes.into()))
            .bench_function(BenchmarkId::from_parameter(bytes), |bencher| bencher.iter(&mut work));
    }
}

/// An iteration is a round of all four flows. Its time comes from the run's own goodput, which leaves start-up out.
fn whole_runs(criterion: &mut Criterion) {
    let plan = Plan::load("two-connections").unwrap();
    let mut group = criterion.benchmark_group("two-connections");
    for (state, cut) in [("healthy", "none"), ("recovering", "S1-D1@0")] {
        for bytes in PAYLOADS {
            let run = |rounds: u64| {
                // A round each microsecond for the smallest frames, and each 3.2 for the largest.
                let (rate, period_ps) =
                    (u64::from(bytes).min(1_280) * 8_000_000, u64::from(bytes.max(1_280)) * 1_000_000 / 1_280);
                let settings = format!(
                    "cut = '{cut}'\nworkers = 1\nframe_bytes = {bytes}\nrate = {rate}\nduration = '{}ps'",
                    rounds * period_ps
                );
                let report = oxcard::run(&plan, &Scenario::from_toml(&settings).unwrap()).unwrap();
                assert_eq!((report.verdict, report.totals.delivered), (Verdict::Pass, 4 * rounds));
                Duration::from_secs_f64(report.totals.delivered as f64 * f64::from(bytes) * 8e-9 / report.goodput_gbps)
            };
            group
                .throughput(Throughput::Bytes(4 * u64::from(bytes)))
                .bench_function(BenchmarkId::new(state, bytes), |bencher| bencher.iter_custom(run));
        }
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    by_payload(&mut criterion, "framing", workloads::framing);
    by_payload(&mut criterion, "junction", workloads::junction);
    whole_runs(&mut criterion);
    criterion.final_summary();
}
