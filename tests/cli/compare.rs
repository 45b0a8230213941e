//! `oxcard compare`, on networks small enough to work out by hand.

use serde_json::Value;

use crate::json::{count, items, number};
use crate::support::{Exit, command, fault, oxcard_with, random_mesh, run_plan};

/// Spans of 100 km, which light crosses in 490 µs.
const TRIANGLE: &[u8] = b"a,b,km\nA,B,100\nB,C,100\nC,A,100\n";

fn compare(network: &[u8], flags: &str) -> Exit {
    oxcard_with(&[("network.csv", network)], &format!("compare network.csv --effort 0.05 {flags}"))
}

fn row<'a>(report: &'a Value, scheme: &str) -> &'a Value {
    items(&report["schemes"]).iter().find(|row| row["scheme"] == scheme).unwrap()
}

#[test]
fn every_scheme_has_a_row_and_keeps_its_own_promise() {
    let report = compare(TRIANGLE, "--json").json();
    assert_eq!((items(&report["schemes"]).len(), &report["verdict"]), (13, &"pass".into()));
    for scheme in ["1+1", "diversity", "extended-diversity", "1+n-ring", "1+n", "g1+n", "cpp"] {
        let row = row(&report, scheme);
        assert_eq!(["lost", "messages", "switched"].map(|field| count(&row[field])), [0; 3], "{scheme}");
        assert!(count(&row["sent"]) > 0 && number(&row["added_latency_us"]) >= 490.0, "{scheme}");
    }
    for scheme in ["1:1", "spp", "hot-standby", "pxt", "p-cycle"] {
        let row = row(&report, scheme);
        assert!(count(&row["lost"]) > 0 && count(&row["switched"]) > 0, "{scheme}");
        assert_eq!(row.get("added_latency_us"), Some(&Value::Null), "{scheme}");
        // Word of the cut comes back over one span, and the frame is resent over two.
        let switching = if scheme == "spp" { 9_530.0..=10_100.0 } else { 30.0..=50.0 };
        assert!(switching.contains(&(number(&row["resend_latency_us"]) - 1_470.0)), "{row}");
    }
    // Each copy goes round two spans in place of one. One ring protects all three.
    let copies = row(&report, "1+1");
    assert_eq!(
        [&copies["total_km"], &copies["gap_us"]["mean"], &copies["gap_us"]["max"]].map(number),
        [900.0, 490.0, 490.0]
    );
    assert_eq!(number(&row(&report, "p-cycle")["spare_km"]), 300.0);
}

#[test]
fn a_slower_cross_connect_delays_only_spp() {
    let [usual, slow] = ["", "--cross-connect 20ms"].map(|flag| compare(TRIANGLE, &format!("--json {flag}")).json());
    for (usual, slow) in items(&usual["schemes"]).iter().zip(items(&slow["schemes"])) {
        let added = number(&slow["gap_us"]["max"]) - number(&usual["gap_us"]["max"]);
        let expected = if usual["scheme"] == "spp" { 10_000.0 } else { 0.0 };
        assert!((added - expected).abs() <= 20.0, "{}: {added}", usual["scheme"]);
    }
}

#[test]
fn a_span_with_no_way_round_is_named_and_makes_no_gap() {
    let with_spur = [TRIANGLE, b"C,D,50\n"].concat();
    let report = compare(&with_spur, "--scheme 1+1 --json").json();
    let copies = row(&report, "1+1");
    assert!(count(&copies["lost"]) > 0 && copies["lost"] == copies["lost_unprotected"]);
    assert_eq!(number(&copies["gap_us"]["max"]), 490.0);
    assert!(compare(&with_spur, "--scheme 1+1").stdout.contains("no way round"));
}

#[test]
fn the_table_shows_how_much_each_scheme_leaves_unprotected_and_keeps_that_out_of_its_losses() {
    let with_spur = [TRIANGLE, b"C,D,50\n"].concat();
    let text = compare(&with_spur, "--scheme 1+1 --scheme p-cycle --scheme diversity").stdout;
    let cells = |scheme: &str| {
        let mut rows =
            text.lines().map(|line| Vec::from_iter(line.split("  ").map(str::trim).filter(|it| !it.is_empty())));
        rows.find(|row| row.first() == Some(&scheme)).unwrap()
    };
    let column = |heading| {
        let place = cells("scheme").iter().position(|&it| it == heading).unwrap();
        ["1+1", "diversity", "p-cycle"].map(|scheme| cells(scheme)[place])
    };
    // Three connections end at D, over 150, 150 and 50 km. A ring still protects their spans in the triangle.
    assert_eq!(column("unprotected km"), ["350", "350", "150"]);
    assert_eq!(column("lost")[..2], ["0", "0"]);
    assert!(!compare(TRIANGLE, "--scheme 1+1").stdout.contains("unprotected"));
}

#[test]
fn the_plans_are_kept_and_the_report_reads_back() {
    let folder = tempfile::tempdir().unwrap();
    let oxcard = |line: &str| Exit::from(command(line).current_dir(&folder).output().unwrap());
    std::fs::write(folder.path().join("network.csv"), b"a,b,km\n<i>,B,100\nB,C,100\nC,<i>,100\n").unwrap();
    let line = "compare network.csv --scheme 1:1 --scheme p-cycle --effort 0.05 --out plans";
    std::fs::write(folder.path().join("saved.json"), oxcard(&format!("{line} --json")).stdout).unwrap();
    assert_eq!(oxcard("report saved.json --html page.html").stdout, oxcard(line).stdout);
    let page = std::fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(
        page.matches("spare km").count() == 1
            && page.contains("Save as SVG")
            && page.contains("&lt;i&gt;")
            && !page.contains("<i>")
    );
    for plan in ["1-to-1", "p-cycle"] {
        assert_eq!(oxcard(&format!("check plans/{plan}.json")).code, Some(0));
    }
}

#[test]
fn a_timer_that_no_chosen_scheme_has_is_refused() {
    compare(TRIANGLE, "--scheme cpp --switch 1ms").assert_refused(&["--switch", "none of the chosen"]);
}

#[test]
fn a_scheme_that_cannot_keep_the_bound_gets_a_row_that_says_why() {
    // Each pair of nodes has two paths of at most 300 km, but looping round one span may make 400 km.
    let ring = b"from,to,km\nA,B,100\nB,C,100\nC,D,100\nD,A,100\n";
    let report = compare(ring, "--scheme p-cycle --scheme spp --max-latency 1600us --seed 7 --json").json();
    assert_eq!(
        (&report["infeasible"][0]["scheme"], &report["schemes"][0]["scheme"]),
        (&"p-cycle".into(), &"spp".into())
    );
    assert!(report["infeasible"][0]["reason"].as_str().unwrap().contains("shortest way round span"));
    assert_eq!((&report["search"]["seed"], &report["search"]["max_latency_us"]), (&7.into(), &1_600.0.into()));
    compare(ring, "--scheme p-cycle --max-latency 1600us").assert_refused(&["us or more"]);
}

#[test]
fn several_bounds_give_the_fibre_at_each_and_the_table_keeps_the_loosest() {
    let mesh = b"a,b,km\nA,B,100\nB,C,100\nC,D,100\nD,A,100\nA,C,150\nB,D,150\n";
    let report = compare(mesh, "--max-added-latency 2ms,100us --max-added-latency 800us --json").json();
    assert_eq!(report["curves"]["bounds_us"], serde_json::json!([100.0, 800.0, 2_000.0]));
    let curve = |scheme: &str| &items(&report["curves"]["schemes"]).iter().find(|it| it["scheme"] == scheme).unwrap()["total_km"];
    assert!(curve("cpp")[0].is_null() && number(&curve("cpp")[1]) > number(&curve("cpp")[2]));
    assert_eq!(curve("cpp")[2], row(&report, "cpp")["total_km"]);
    assert_eq!((&report["infeasible"][0]["scheme"], items(&report["schemes"]).len()), (&"spp".into(), 12));
    for row in items(&report["schemes"]) {
        let added = ["added_latency_us", "resend_latency_us"].map(|field| row[field].as_f64().unwrap_or(0.0));
        assert!(added[0] + added[1] <= 2_000.0, "{row}");
    }
    compare(mesh, "--max-added-latency 1ms,2ms --max-latency 3ms,4ms").assert_refused(&["a single bound"]);
}

#[test]
fn a_table_of_unbounded_plans_says_that_it_is_not_at_equal_latency() {
    let ring = b"from,to,km\nA,B,100\nB,C,100\nC,D,100\nD,A,100\n";
    let says_so = |flags: &str| compare(ring, &format!("--scheme cpp {flags}")).stdout.contains("least fibre alone");
    assert_eq!(["", "--max-added-latency 5ms", "--max-latency 5ms"].map(says_so), [true, false, false]);
}

#[test]
fn a_curve_of_relaxed_groups_is_not_passed_off_as_hitless() {
    let ring = b"from,to,km\nA,B,100\nB,C,100\nC,D,100\nD,A,100\n";
    let warns = |scheme: &str| {
        compare(ring, &format!("--scheme {scheme} --max-added-latency 2ms,5ms")).stdout.contains("may lose frames")
    };
    assert_eq!(["cpp-relaxed", "cpp"].map(warns), [true, false]);
}

#[test]
fn every_planned_coded_scheme_hides_every_cut_of_one_fibre_or_both() {
    for seed in 0..4 {
        let network = random_mesh(&mut fastrand::Rng::with_seed(seed), 0);
        for scheme in ["diversity", "extended-diversity", "1+n-ring", "1+n", "g1+n", "cpp"] {
            let planned = oxcard_with(
                &[("n.csv", network.as_bytes())],
                &format!("plan n.csv --scheme {scheme} --effort 0.003 --json"),
            );
            let plan = planned.json()["network"].take();
            let mut scenario = "rate = '20M'\nframe_bytes = 64\njitter_margin = '3us'\n".to_owned();
            let fibres = items(&plan["spans"]).iter().flat_map(|span| {
                let [a, b] = ["a", "b"].map(|end| format!(", towards = {}", span[end]));
                [String::new(), a, b].map(|towards| (span["id"].as_str().unwrap(), towards))
            });
            for (turn, (id, towards)) in fibres.enumerate() {
                scenario += &fault("cut", id, &format!("at = '{}ms', for = '1ms'{towards}", 1 + 6 * turn));
            }
            let plan = plan.to_string();
            assert!(plan.contains("start_us") || plan.contains("1+n-ring"), "{plan}");
            let report = run_plan(&oxcard::Plan::from_json(&plan).unwrap(), &scenario);
            let is_hidden = |flow: &oxcard::FlowReport| flow.counts.recovered > 0 && flow.disruption_us == 0.0;
            let is_whole = report.verdict == oxcard::Verdict::Pass && report.totals.lost == 0;
            assert!(is_whole && report.flows.iter().all(is_hidden), "{plan}\n{report}");
        }
    }
}
