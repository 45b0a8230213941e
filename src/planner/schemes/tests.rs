use std::collections::{HashMap, HashSet};

use super::*;
use crate::base::units::Time;
use crate::planner::tests::{KEEP, QUICK, designed, one_group, random_network, source};

const PATH_SCHEMES: [Scheme; 5] = [Scheme::OnePlusOne, Scheme::OneToOne, Scheme::Spp, Scheme::HotStandby, Scheme::Pxt];

fn plans(text: &str, schemes: &[Scheme], request: Request) -> Vec<Plan> {
    design(source(text), schemes, &request, &mut |_| ()).unwrap().into_iter().map(|design| design.plan).collect()
}

/// The spare km of SPP, hot standby and PXT on given paths.
fn shared_spare(spans: &str, connections: &str) -> Vec<f64> {
    plans(&one_group(spans, connections), &PATH_SCHEMES[2..], KEEP).iter().map(|plan| plan.spare().0).collect()
}

#[test]
fn three_primaries_that_meet_in_pairs_need_a_third_wavelength_if_it_is_chosen_beforehand() {
    let spans = "AB:1 BC:1 CD:1 ABx:1 BCx:1 CDx:1 AD:100";
    assert_eq!(shared_spare(spans, "AD:AB,BC,CDx:AD AD:AB,BCx,CD:AD AD:ABx,BC,CD:AD"), [200.0, 300.0, 300.0]);
}

#[test]
fn protection_paths_that_part_share_a_wavelength_but_not_a_trail() {
    let spans = "AB:1 AC:1 AM:100 MB:10 MC:10";
    assert_eq!(shared_spare(spans, "AB:AB:AM,MB AC:AC:AM,MC"), [120.0, 120.0, 220.0]);
}

#[test]
fn a_protection_path_may_start_and_end_in_the_middle_of_a_trail() {
    let spans = "AD:1 BCx:1 AB:10 BC:100 CD:10";
    assert_eq!(shared_spare(spans, "AD:AD:AB,BC,CD BC:BCx:BC"), [120.0; 3]);
}

#[test]
fn sharing_saves_capacity_and_spp_saves_most() {
    for seed in 0..6 {
        let plans = plans(&random_network(seed, 7 + seed), &PATH_SCHEMES, Request { effort: 0.03, ..QUICK });
        assert_eq!(Vec::from_iter(plans.iter().map(|plan| plan.scheme)), PATH_SCHEMES);
        assert!(plans.iter().all(|plan| plan.unprotected_spans().values().all(Vec::is_empty)));
        let [copied, idle, spp, standby, pxt] = [0, 1, 2, 3, 4].map(|it| plans[it].working().0 + plans[it].spare().0);
        assert!(copied == idle && spp <= standby.min(pxt) && standby.max(pxt) < copied, "seed {seed}");
    }
}

#[test]
fn trails_never_branch_and_no_cut_needs_a_wavelength_twice() {
    // It has more spans than a mask has bits.
    let options = crate::network::Options {
        demands: Some(crate::network::Demands::Random(150.try_into().unwrap())),
        ..Default::default()
    };
    let source = crate::network::parse(random_network(1, 100).as_bytes(), "test", &options, 1).unwrap().source;
    let plan = design(source, &[Scheme::Pxt], &QUICK, &mut |_| ()).unwrap().remove(0).plan;
    assert!(plan.spans.len() > 128);

    let mut needed = HashSet::new();
    let mut joined = HashMap::new();
    let mut shared_joints = 0;
    for connection in plan.connections.values() {
        let steps: Vec<_> = connection.protection.iter().zip(&connection.wavelengths).collect();
        for (hop, wavelength) in &steps {
            assert!(connection.primary.iter().all(|cut| needed.insert((cut.span, hop.span, *wavelength))));
        }
        for ((first, before), (second, after)) in steps.iter().zip(&steps[1..]) {
            let ends = [(**first, *before), (second.reversed(), *after)];
            for (end, other) in [(ends[0], ends[1]), (ends[1], ends[0])] {
                if let Some(known) = joined.insert(end, other) {
                    assert_eq!(known, other);
                    shared_joints += 1;
                }
            }
        }
    }
    assert!(shared_joints > 0);
}

#[test]
fn a_plan_is_the_same_whichever_others_are_designed_beside_it() {
    let network = random_network(2, 7);
    let backwards: Vec<_> = Scheme::EVERY.iter().copied().rev().collect();
    for (scheme, among_all) in backwards.iter().zip(plans(&network, &backwards, QUICK)) {
        assert_eq!(designed(&network, *scheme, QUICK).0.to_json(), among_all.to_json(), "{scheme}");
    }
}

#[test]
fn progress_rises_to_the_whole_and_no_further() {
    let network = random_network(2, 6);
    let routed = designed(&network, Scheme::Spp, QUICK).0.to_json();
    let lists = [Scheme::EVERY, &[Scheme::HotStandby], &[Scheme::CppRelaxed], &[Scheme::Pxt, Scheme::Cpp]];
    for (text, request) in [(&network, QUICK), (&network, KEEP), (&routed, QUICK), (&routed, KEEP)] {
        for schemes in lists {
            let mut shares = Vec::new();
            design(source(text), schemes, &request, &mut |share| shares.push(share)).unwrap();
            assert!(shares.is_sorted_by(|earlier, later| *earlier <= later + 1e-9), "{schemes:?}");
            assert!((shares.last().unwrap() - 1.0).abs() < 1e-9, "{schemes:?}");
        }
    }
}

#[test]
fn given_paths_are_kept_only_on_request() {
    let (given, summary) = designed(&random_network(4, 8), Scheme::Cpp, QUICK);
    let paths =
        |plan: &Plan| Vec::from_iter(plan.connections.values().map(|it| (it.primary.clone(), it.protection.clone())));
    for plan in plans(&given.to_json(), &PATH_SCHEMES, KEEP) {
        assert_eq!(paths(&plan), paths(&given), "{}", plan.scheme);
    }
    let spp = |request| designed(&given.to_json(), Scheme::Spp, request).1.written.total_km;
    assert!(spp(QUICK) < spp(KEEP) && spp(KEEP) <= summary.written.total_km);
}

#[test]
fn a_latency_bound_holds_on_every_backup_path() {
    let network = random_network(3, 10);
    let most = Time::from_reported(designed(&network, Scheme::OnePlusOne, QUICK).1.written.hitless_latency_us.unwrap());
    let slowest =
        |plan: &Plan| plan.connections.values().map(|connection| plan.delay(&connection.protection)).max().unwrap();
    assert!(plans(&network, &PATH_SCHEMES[2..], QUICK).iter().all(|plan| slowest(plan) > most));
    let bounded = plans(
        &network,
        &PATH_SCHEMES,
        Request { bounds: crate::plan::LatencyBounds { total: Some(most), added: None }, ..QUICK },
    );
    assert!(bounded.iter().all(|plan| slowest(plan) <= most));
}
