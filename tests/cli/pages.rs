//! `--html`. `scripts/check-pages.py` opens the same pages in a browser.

use std::fs;

use crate::support::{Exit, command, oxcard, oxcard_with};

/// The page that this command writes, in a folder that holds `input`.
fn page(line: &str, input: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("input"), input).unwrap();
    let exit = Exit::from(command(&format!("{line} --html page.html")).current_dir(&folder).output().unwrap());
    assert_eq!(exit.code, Some(0), "{exit:?}");
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(!["NaN", "inf ", "inf\"", "://"].iter().any(|word| page.contains(word)), "{line}");
    page
}

#[test]
fn names_stay_text() {
    let network = "a,b,km\n<b>A</b>,B'x\u{1b}[2J,1\nB'x\u{1b}[2J,</script>,2\n</script>,<b>A</b>,3\n";
    let page = page("plan input --effort 0.001", network);
    assert!(page.contains("&lt;b&gt;A") && !page.contains("<b>") && !page.contains('\u{1b}'));
    assert_eq!(page.matches("</script>").count(), 1);
}

#[test]
fn a_page_shows_the_rings_and_routes_of_a_rerouting_plan() {
    let mut saved: serde_json::Value = serde_json::from_str(include_str!("../fixtures/v1/reports/run.json")).unwrap();
    saved["network"] = serde_json::from_str(include_str!("../fixtures/v2/p-cycle.json")).unwrap();
    let page = page("report input", &saved.to_string());
    assert!(page.contains("Cycle p1") && page.contains("A and B loop it round p1, over S1-A, S1-D1, B-D1"));
    // The cut of A-B lights both ways round the ring.
    assert!(page.contains(r#"data-key="span4" data-primary="4 6" data-tree="0 1 2 3 5 6" data-cut="4""#));
}

#[test]
fn a_saved_run_draws_the_frames_that_were_recovered_and_lost() {
    let saved = oxcard("run two-connections --rate 1G --cut S1-D1@2ms+4ms --cut A-B@4ms+1ms --json");
    let stretches = saved.json()["flows"][0]["stretches"].as_array().unwrap().clone();
    assert_eq!(Vec::from_iter(stretches.iter().map(|stretch| &stretch["fate"])), ["recovered", "lost", "recovered"]);
    let lost = stretches[1]["for_us"].as_f64().unwrap() / 32.768;
    assert_eq!(saved.json()["flows"][0]["lost"], lost.round() as u64);
    let page = page("report input", &saved.stdout);
    assert_eq!(
        [page.matches("<rect class=\"recovered\"").count(), page.matches("<rect class=\"lost\"").count()],
        [4, 2]
    );
}

#[test]
fn odd_networks_and_short_runs_are_drawn() {
    for line in [
        "run diversity-coding --duration 1us",
        "run one-plus-one --cut none --duration 1ms",
        "soak tree --duration 1ms",
    ] {
        assert!(page(line, "").contains("<svg"), "{line}");
    }
    assert!(page("plan input --effort 0.001", "a,b,km\nA,B,0\nC,D,0\n").contains("<svg"));
}

#[test]
fn reports_of_every_kind_share_a_page() {
    let files =
        fs::read_dir("tests/fixtures/v1/reports").unwrap().map(|file| fs::canonicalize(file.unwrap().path()).unwrap());
    let files: Vec<_> = files.collect();
    let page = tempfile::NamedTempFile::new().unwrap();
    assert!(command("report --html").arg(page.path()).args(&files).output().unwrap().status.success());
    assert_eq!(fs::read_to_string(&page).unwrap().matches("<article>").count(), files.len());
    Exit::from(command("report").args(&files).output().unwrap()).assert_refused(&["does not merge"]);
}

#[test]
fn a_page_that_cannot_be_written_is_refused_before_the_work() {
    let plan = fs::read("configs/plans/tree.json").unwrap();
    for line in ["run plan.json", "soak plan.json", "bench throughput plan.json", "plan plan.json"] {
        oxcard_with(&[("plan.json", &plan)], &format!("{line} --html plan.json")).assert_refused(&["would be lost"]);
        oxcard_with(&[("plan.json", &plan)], &format!("{line} --html no/page.html"))
            .assert_refused(&["cannot be written"]);
    }
}
