//! Tests of the designs for p-cycles, diversity coding and 1+N. [`design`] holds each plan to its scheme's rules.

use super::{Design, design};
use crate::base::hash::SeededRng;
use crate::base::units::Time;
use crate::network::{self, Demand, Options, Source};
use crate::plan::{LatencyBounds, LineIndex, Plan, Scheme, Tree};
use crate::planner::Request;

pub const COST239: &str = include_str!("../../../configs/networks/cost239.csv");
const NSFNET: &str = include_str!("../../../configs/networks/nsfnet.csv");
pub const QUICK: Request = Request { effort: 0.01, ..Request::DEFAULT };
const SCHEMES: [Scheme; 3] = [Scheme::PCycle, Scheme::Diversity, Scheme::OnePlusN];

pub fn source(text: &str) -> Source {
    network::parse(text.as_bytes(), "test", &Options::default(), 1).unwrap().source
}

fn designed_from(source: Source, scheme: Scheme, request: Request) -> Plan {
    design(source, &[scheme], &request, &mut |_| ()).unwrap().remove(0).plan
}

pub fn designed(text: &str, scheme: Scheme, request: Request) -> Plan {
    designed_from(source(text), scheme, request)
}

pub fn total(plan: &Plan) -> f64 {
    plan.working().0 + plan.spare().0
}

/// A ring with a chord from each node, and so no bridge. Some spans are parallel, and some have no length.
pub fn random_network(seed: u64, nodes: u64) -> String {
    let mut rng = SeededRng::new(seed);
    let chords: Vec<_> = (0..nodes).map(|node| (node, (node + 1 + rng.below(nodes - 2)) % nodes)).collect();
    let links = (0..nodes).map(|node| (node, (node + 1) % nodes)).chain(chords);
    "a,b,km\n".to_owned() + &links.map(|(a, b)| format!("n{a},n{b},{}\n", rng.below(8) * 25)).collect::<String>()
}

#[test]
fn p_cycles_come_within_a_hundredth_of_the_optimum() {
    for (network, optimum) in [(COST239, 61_690.0), (NSFNET, 350_530.0)] {
        let found = total(&designed(network, Scheme::PCycle, Request { effort: 0.1, ..QUICK }));
        assert!((optimum - 1.0..=optimum * 1.01).contains(&found), "{found} km against {optimum}");
    }
}

#[test]
fn coding_saves_fibre_and_trees_save_more_than_trails() {
    let [cpp, trails, diversity, dedicated] = [Scheme::Cpp, Scheme::OnePlusN, Scheme::Diversity, Scheme::OnePlusOne]
        .map(|scheme| total(&designed(COST239, scheme, Request { effort: 0.05, ..QUICK })));
    assert!(cpp <= trails && trails < diversity && diversity < dedicated, "{cpp} {trails} {diversity} {dedicated}");
}

#[test]
fn every_span_of_a_random_network_is_protected_and_a_seed_gives_one_plan() {
    for seed in 0..12 {
        let text = random_network(seed, 4 + seed % 6);
        let request = Request { seed, effort: 0.002, ..QUICK };
        for scheme in SCHEMES {
            let plan = designed(&text, scheme, request);
            assert!(plan.unprotected_spans().values().all(Vec::is_empty), "{scheme}, seed {seed}");
            let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
            let again = one_thread.install(|| designed(&text, scheme, request));
            assert_eq!(plan.to_json(), again.to_json(), "{scheme}, seed {seed}");
        }
    }
}

#[test]
fn only_what_crosses_a_bridge_is_unprotected() {
    let triangle_and_spur = "from,to,km\nA,B,10\nB,C,10\nC,A,10\nC,D,10\n";
    for (scheme, crossing) in [(Scheme::PCycle, 3), (Scheme::Diversity, 6), (Scheme::OnePlusN, 3)] {
        let plan = designed(triangle_and_spur, scheme, QUICK);
        assert_eq!(plan.unprotected_spans().values().filter(|spans| !spans.is_empty()).count(), crossing, "{scheme}");
        assert_eq!(designed("from,to,km\nA,B,10\nB,C,10\n", scheme, QUICK).spare().0, 0.0, "{scheme}");
    }
}

#[test]
fn diversity_coding_carries_only_the_directions_that_are_asked_for() {
    let four_spans = "from,to,km\nA,B,100\nA,B,100\nA,B,100\nA,B,100\n";
    let unequal = || {
        let Source::Network(mut network) = source(four_spans) else { unreachable!() };
        let both_ways = network.demands[0].clone();
        network.demands.extend(["x", "y"].map(|name| Demand { name: name.into(), one_way: true, ..both_ways.clone() }));
        Source::Network(network)
    };
    // A to B has three primaries and their sum, and B to A one and its copy. Each takes one fibre, or half a span.
    let plan = designed_from(unequal(), Scheme::Diversity, QUICK);
    let names: Vec<_> = plan.connections.values().map(|connection| &connection.name).collect();
    assert_eq!(names, ["c1.ab", "c1.ba", "x", "y"]);
    assert_eq!((plan.working().0, plan.spare().0), (200.0, 100.0));

    for two_way in [unequal(), Source::Routed(plan)] {
        let plan = designed_from(two_way, Scheme::OnePlusN, QUICK);
        assert_eq!((plan.working().0, plan.spare().0), (300.0, 100.0));
    }
}

#[test]
fn kept_paths_are_grouped_as_they_are() {
    let given = Plan::load("cost239").unwrap();
    let keep = Request { keep_paths: true, ..QUICK };
    let unshared = total(&designed_from(Source::Routed(given.clone()), Scheme::OnePlusOne, keep));
    for scheme in SCHEMES {
        let plan = designed_from(Source::Routed(given.clone()), scheme, keep);
        let step = if scheme == Scheme::Diversity { 2 } else { 1 };
        for (new, old) in plan.connections.values().step_by(step).zip(given.connections.values()) {
            assert_eq!(new.primary, old.primary, "{scheme}");
            assert!(scheme == Scheme::PCycle || new.protection == old.protection, "{scheme}");
        }
        assert!(total(&plan) < unshared, "{scheme}");
    }
}

#[test]
fn a_plan_for_any_scheme_is_an_input_for_any_other() {
    let request = Request { effort: 0.001, ..QUICK };
    for first in design(source(&random_network(3, 5)), Scheme::EVERY, &request, &mut |_| ()).unwrap() {
        for second in design(Source::Routed(first.plan), Scheme::EVERY, &request, &mut |_| ()).unwrap() {
            let Design { scheme, plan, .. } = second;
            let place = format!("{} to {scheme}", first.scheme);
            assert!(plan.scheme == scheme || (scheme, plan.scheme) == (Scheme::CppRelaxed, Scheme::Cpp), "{place}");
            assert_eq!(plan.connections.len(), if scheme.is_one_way() { 20 } else { 10 }, "{place}");
            assert!(plan.unprotected_spans().values().all(Vec::is_empty), "{place}");
        }
    }
}

#[test]
fn groups_keep_within_either_bound_on_latency_staggered_or_not() {
    let most = Time::from_micros(10_000);
    let schemes =
        [Scheme::Diversity, Scheme::ExtendedDiversity, Scheme::OnePlusNRing, Scheme::OnePlusN, Scheme::G1PlusN];
    for (bounds, stagger) in [(Some(most), None, false), (Some(most), None, true), (None, Some(most * 7 / 10), true)]
        .map(|(total, added, stagger)| (LatencyBounds { total, added }, stagger))
    {
        let keeps = |plan: Plan| Tree::all(&plan, Time::ZERO).iter().all(|tree| tree.keeps(bounds));
        for scheme in schemes {
            let request = Request { stagger, ..QUICK };
            assert!(scheme.is_one_way() || !keeps(designed(COST239, scheme, request)), "{scheme} needs no bound");
            assert!(keeps(designed(COST239, scheme, Request { bounds, ..request })), "{scheme}: {bounds:?}");
        }
    }
}

#[test]
fn staggering_adds_no_more_than_a_trees_diameter_and_a_fifth_less_on_average() {
    for network in [COST239, NSFNET] {
        let [staggered, together] =
            [true, false].map(|stagger| designed(network, Scheme::Cpp, Request { stagger, ..QUICK }));
        assert_eq!(total(&staggered), total(&together));
        let added = |plan| {
            Tree::all(plan, Time::ZERO).iter().flat_map(Tree::receivers).map(|it| it.added_latency()).sum::<Time>()
        };
        assert!(added(&staggered) < added(&together) * 4 / 5);
        for tree in Tree::all(&staggered, Time::ZERO) {
            let diameter =
                tree.ends.iter().map(|end| longest_way_into(&tree, end.protection.unwrap().input)).max().unwrap();
            assert!(tree.receivers().all(|end| end.added_latency() <= diameter));
        }
    }
}

fn longest_way_into(tree: &Tree, line: LineIndex) -> Time {
    let terms = tree.sum(tree.lines[line].from).into_iter().flat_map(|_| tree.terms(line).1);
    tree.lines[line].delay + terms.map(|term| longest_way_into(tree, term)).max().unwrap_or_default()
}

#[test]
fn no_scheme_is_dearer_than_one_whose_plan_it_could_take() {
    let schemes = [Scheme::Spp, Scheme::HotStandby, Scheme::Pxt, Scheme::ExtendedDiversity, Scheme::Diversity];
    let mut has_saved = false;
    for seed in 0..12 {
        let request = Request { effort: 0.001, seed, ..QUICK };
        let designs = design(source(&random_network(seed, 6 + seed % 3)), &schemes, &request, &mut |_| ()).unwrap();
        let [spp, standby, pxt, extended, plain] = [0, 1, 2, 3, 4].map(|place| total(&designs[place].plan));
        assert!(spp <= standby && standby <= pxt && extended <= plain, "seed {seed}");
        has_saved |= extended < plain;
    }
    assert!(has_saved);
}
