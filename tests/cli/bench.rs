//! `oxcard bench`: the shape of its reports, and what holds at any speed.

use crate::json::{count, items, number};
use crate::support::oxcard;

#[test]
fn restoration_reports_both_modes_their_controls_and_the_model() {
    let exit = oxcard("bench restoration --cuts 20 --rate 200M --json");
    let report = exit.json();
    assert_eq!(
        (exit.code, &report["cuts"], &report["lost"], &report["immediate"]["lost"]),
        (Some(0), &20.into(), &0.into(), &0.into())
    );
    assert!(report["recovered"].as_u64().unwrap() >= 20 * 2 * 16);
    for series in
        [&report, &report["control"], &report["immediate"], &report["immediate"]["control"], &report["spp_model"]]
    {
        let percentiles = ["p50", "p99", "p999", "max"].map(|key| series["restoration_us"][key].as_f64().unwrap());
        assert!(percentiles.is_sorted(), "{series}");
        let windows_above = |micros: f64| -> u64 {
            let buckets = items(&series["histogram"]).iter().filter(|bucket| number(&bucket["up_to_us"]) > micros);
            buckets.map(|bucket| count(&bucket["count"])).sum()
        };
        assert_eq!(windows_above(-1.0), 20, "{series}");
        // One bucket, under a microsecond wide, holds times on both sides of 1 ms.
        assert!((windows_above(1_001.0)..=windows_above(999.0)).contains(&count(&series["over_1ms"])), "{series}");
    }
    // No host can deliver a decoded frame before its parity is due.
    assert!(report["immediate"]["histogram"][0]["up_to_us"].as_f64().unwrap() >= 68.6);
    // For c2: 10 to detect, 22.05 to the nearer end, 2 × (83.3 + 30) there and back, and 10,000 to switch.
    assert!(
        number(&report["spp_model"]["restoration_us"]["p50"]) > 10_000.0 && count(&report["spp_model"]["lost"]) > 0
    );
    assert_eq!(report["spp_model"]["over_1ms"], 20);
}

#[test]
#[cfg(target_os = "linux")]
fn restoration_over_sockets_loses_nothing_and_gives_the_latency_as_measured() {
    let report = oxcard("bench restoration --transport udp --cuts 10 --rate 20M --workers 1 --json").json();
    assert_eq!((&report["transport"], &report["cuts"]), (&"udp".into(), &10.into()));
    for mode in [&report, &report["immediate"]] {
        assert!(count(&mode["lost"]) == 0 && count(&mode["recovered"]) > 0, "{mode}");
        // The shorter primary is 9 km long.
        assert!(number(&mode["measured_latency_us"]["p50"]) >= 44.1 && mode["corrections"].is_u64(), "{mode}");
    }
}

#[test]
fn throughput_reports_each_cell_healthy_and_recovering() {
    let report = oxcard("bench throughput --frame-bytes 1024 --workers 1 --json").json();
    let cells = report["cells"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(cells.iter().map(|cell| cell["recovering"].as_bool().unwrap())),
        [false, true, false, true]
    );
    assert_eq!(
        Vec::from_iter(cells.iter().map(|cell| cell["buffers"].as_str().unwrap())),
        ["lean", "lean", "full", "full"]
    );
    let rows = report["test_set"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| (&row["frame_bytes"], &row["recovering"]))),
        [(&1024.into(), &false.into()), (&1024.into(), &true.into())]
    );
    for cell in cells {
        assert!(cell["spread_gbps"].as_f64().unwrap() > 0.0, "{cell}");
        let figure = |key: &str| cell[key].as_f64().unwrap();
        let bits_per_cycle = figure("goodput_gbps") / report["core_ghz"].as_f64().unwrap();
        assert!((figure("cycles_per_frame") * bits_per_cycle - 8_192.0).abs() < 1.0, "{cell}");
        assert!(cell["shares"].as_object().unwrap().values().all(|share| share.as_f64().unwrap() > 0.0), "{cell}");
    }
}

#[test]
fn bad_bench_flags_are_refused() {
    oxcard("bench restoration --cuts 0").assert_refused(&["--cuts"]);
    oxcard("bench restoration --cuts 1000000 --rate 1k").assert_refused(&["100 days"]);
    oxcard("bench throughput --kernel sse").assert_refused(&["no kernel \"sse\""]);
}

#[test]
fn restoration_takes_every_scheme() {
    let measure = |plan: &str, flags: &str| {
        let report =
            oxcard(&format!("bench restoration tests/fixtures/v2/{plan}.json --cuts 3 --rate 100M --json {flags}"));
        assert_eq!(report.code, Some(0), "{report:?}");
        report.json()
    };
    for plan in ["one-plus-one", "one-plus-n", "g-one-plus-n", "diversity"] {
        let report = measure(plan, "");
        assert!(count(&report["lost"]) == 0 && count(&report["recovered"]) > 0, "{report}");
    }
    for plan in ["one-to-one", "hot-standby", "pxt", "p-cycle"] {
        let report = measure(plan, "--switch 1ms");
        assert!(count(&report["lost"]) > 0 && count(&report["recovered"]) > 0, "{report}");
        assert!(report["immediate"].is_null() && report["spp_model"].is_null(), "{report}");
    }
    // Each cut takes 20 ms of two flows or more, which is 61 frames of each. A stall of the host cannot change that.
    let spp = measure("spp", "--cross-connect 20ms");
    assert!(count(&spp["lost"]) >= 3 * 2 * 61 && number(&spp["restoration_us"]["max"]) > 0.0, "{spp}");
}

#[test]
fn the_flags_of_the_spp_row_are_refused_for_a_rerouting_scheme() {
    let exit = oxcard("bench restoration tests/fixtures/v2/spp.json --spp-cross-connect 1ms");
    exit.assert_refused(&["no SPP beside it", "--cross-connect"]);
}
