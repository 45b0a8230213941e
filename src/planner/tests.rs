use std::sync::Arc;
use std::time::Instant;

use super::anneal::Grouping;
use super::convert::Conversion;
use super::draft::{Member, total_cost};
use super::graph::Cost;
use super::prepare::Prepared;
use super::router::{Route, Router};
use super::*;
use crate::base::hash::SeededRng;
use crate::network::{self, Options, Source};
use crate::plan::{Hop, NodeId, Reading, Scheme};

pub const QUICK: Request = Request { effort: 0.01, ..Request::DEFAULT };
pub const KEEP: Request = Request { keep_paths: true, ..QUICK };
const LIMITS: ExactLimits = ExactLimits { time: Time::from_secs(600), memory: Memory(1 << 30) };

pub fn source(text: &str) -> Source {
    network::parse(text.as_bytes(), "test", &Options::default(), 1).unwrap().source
}

fn planned(text: &str, request: Request) -> (Plan, Summary) {
    designed(text, Scheme::Cpp, request)
}

pub fn designed(text: &str, scheme: Scheme, request: Request) -> (Plan, Summary) {
    let Design { plan, summary, .. } = design(source(text), &[scheme], &request, &mut |_| ()).unwrap().remove(0);
    (plan, summary)
}

/// A plan file of one relaxed group. A span is `AB:km`, with more letters to tell parallel ones apart, and a connection
/// is `AB:primary,spans:protection,spans`.
pub fn one_group(spans: &str, connections: &str) -> String {
    let spans = spans.split(' ').map(|span| {
        let (id, km) = span.split_once(':').unwrap();
        serde_json::json!({ "id": id, "a": id[..1], "b": id[1..2], "km": km.parse::<f64>().unwrap() })
    });
    let mut ids = Vec::new();
    let mut entries = Vec::new();
    for (number, connection) in (1..).zip(connections.split(' ')) {
        let parts: Vec<Vec<_>> = connection.split(':').map(|part| part.split(',').collect()).collect();
        let id = format!("c{number}");
        let (a, b) = parts[0][0].split_at(1);
        entries.push(serde_json::json!({ "id": id, "a": a, "b": b, "primary": parts[1], "protection": parts[2] }));
        ids.push(id);
    }
    let groups = [serde_json::json!({ "id": "g1", "rule": "relaxed", "connections": ids })];
    serde_json::json!({ "version": 1, "spans": Vec::from_iter(spans), "connections": entries, "groups": groups })
        .to_string()
}

/// The steps that cycle elimination takes on that group, and the protection paths that it leaves in it.
fn eliminated(spans: &str, connections: &str) -> (Steps, Vec<String>) {
    let Prepared { problem, input, given } =
        Prepared::new(source(&one_group(spans, connections)), Scheme::Cpp, &KEEP).unwrap();
    let mut members: Vec<_> = given.unwrap().iter().map(|(id, route)| Member { id, route: route.clone() }).collect();
    let mut workspace = Workspace::new(&problem, 0);
    let mut steps = Steps::default();
    cycles::eliminate(&mut workspace, &mut members, &mut steps);
    assert_eq!(workspace.cycles(&members), Vec::<Vec<_>>::new());
    (steps, members.iter().map(|member| names(&input, &member.route.protection)).collect())
}

fn names(plan: &Plan, path: &[Hop]) -> String {
    path.iter().map(|hop| &*plan.spans[hop.span].name).collect::<Vec<_>>().join(",")
}

/// A ring with chords, and so no bridge.
pub fn random_network(seed: u64, nodes: u64) -> String {
    let mut rng = SeededRng::new(seed);
    let chords: Vec<_> = (0..nodes / 2).map(|node| (node, (node + 2 + rng.below(nodes - 3)) % nodes)).collect();
    let links = (0..nodes).map(|node| (node, (node + 1) % nodes)).chain(chords);
    "a,b,km\n".to_owned() + &links.map(|(a, b)| format!("n{a},n{b},{}\n", rng.below(8) * 25)).collect::<String>()
}

const TRIANGLE: &str = "AB:30 BC:20 CA:10";

#[test]
fn step_1_empties_the_longest_link() {
    let spans = format!("{TRIANGLE} ACx:1 BAx:1 CBx:1");
    let (steps, paths) = eliminated(&spans, "AC:ACx:AB,BC BA:BAx:BC,CA CB:CBx:CA,AB");
    assert_eq!(steps, Steps { longest_link: 1, ..Steps::default() });
    assert_eq!(paths, ["CA", "BC,CA", "BC"]);
}

#[test]
fn step_2_spares_the_longest_link_when_its_traffic_would_meet_its_own_primary() {
    let (steps, paths) = eliminated(&format!("{TRIANGLE} BAx:1 CBx:1"), "AC:CA:AB,BC BA:BAx:BC,CA CB:CBx:CA,AB");
    assert_eq!(steps, Steps { next_longest: 1, ..Steps::default() });
    assert_eq!(paths, ["AB,BC", "AB", "BC"]);
}

#[test]
fn step_3_lets_a_ring_stand_at_a_separation_point() {
    let spans = format!("{TRIANGLE} ABx:1 BCx:1 CAx:1");
    let (steps, paths) = eliminated(&spans, "AB:CA,BCx:AB BC:AB,CAx:BC CA:BC,ABx:CA");
    assert_eq!(steps, Steps { separation_point: 1, ..Steps::default() });
    assert_eq!(paths, ["AB", "BC", "CA"]);
}

const DEADLOCK: &str = "AC:CA:AB,BC BA:AB:BC,CA CB:BC:CA,AB";

#[test]
fn step_4_reroutes_a_protection_path_over_new_spans() {
    let (steps, paths) = eliminated(&format!("{TRIANGLE} AD:1 DC:1"), DEADLOCK);
    assert_eq!((steps.reroute, steps.one_plus_one), (1, 0));
    assert_eq!((paths.len(), &*paths[0]), (3, "AD,DC"));
}

#[test]
fn step_5_falls_back_to_1_plus_1() {
    let (steps, paths) = eliminated(TRIANGLE, DEADLOCK);
    assert_eq!((steps.reroute, steps.one_plus_one, paths.len()), (0, 1, 2));
    let (plan, summary) = designed(&one_group(TRIANGLE, DEADLOCK), Scheme::CppRelaxed, KEEP);
    assert_eq!((plan.groups.len(), summary.cycle_elimination.one_plus_one), (2, 1));
}

#[test]
fn a_plan_with_a_cycle_is_mended_or_else_split() {
    let text = include_str!("../../tests/fixtures/cycle.json");
    let (plan, summary) = planned(text, KEEP);
    assert_eq!((summary.written.working_km, summary.written.spare_km), (200.0, 90.0));
    assert!(plan.connections.values().all(|connection| !names(&plan, &connection.protection).contains("A-B")));
    let (_, unmended) = planned(text, Request { eliminate_cycles: false, ..KEEP });
    assert!(unmended.written.spare_km > 90.0 && unmended.written.groups > Some(1));
}

#[test]
fn a_shortest_path_that_blocks_all_others_is_no_trap() {
    let text = one_group("SA:1 AB:1 BT:1 SB:4 AT:5", "ST:SA,AT:SB,BT");
    let Prepared { problem, input, .. } = Prepared::new(source(&text), Scheme::Cpp, &QUICK).unwrap();
    let demand = problem.demands.values().next().unwrap();
    let paths = [&demand.shortest, &demand.pair.primary, &demand.pair.protection].map(|path| names(&input, path));
    assert_eq!(paths, ["SA,AB,BT", "SB,BT", "SA,AT"]);
}

#[test]
fn each_pair_is_as_short_as_trying_every_primary_finds() {
    fn paths(problem: &Problem, path: &mut Vec<Hop>, [at, to]: [NodeId; 2], found: &mut Vec<Vec<Hop>>) {
        if at == to {
            found.push(path.clone());
            return;
        }
        for exit in &problem.graph.exits[at] {
            if path.iter().all(|&hop| problem.graph.origin(hop) != exit.to) {
                path.push(exit.hop);
                paths(problem, path, [exit.to, to], found);
                path.pop();
            }
        }
    }
    for seed in 0..20 {
        let problem = Prepared::new(source(&random_network(seed, 7)), Scheme::Cpp, &QUICK).unwrap().problem;
        let graph = &problem.graph;
        let mut router = Router::new(graph);
        for demand in problem.demands.values() {
            let mut all = Vec::new();
            paths(&problem, &mut Vec::new(), demand.ends, &mut all);
            let with_second = all.iter().filter_map(|first| {
                let second = router.shortest(demand.ends, |hop| first.iter().all(|taken| taken.span != hop.span))?;
                Some(graph.cost(first) + graph.cost(&second))
            });
            assert_eq!(with_second.min(), Some(graph.cost(&demand.pair.primary) + graph.cost(&demand.pair.protection)));
        }
    }
}

#[test]
fn spare_capacity_is_shared_only_between_primaries_that_no_one_cut_takes() {
    let spare = |connections| {
        let start = Prepared::new(source(&one_group("AB:1 ABx:1 ABy:10", connections)), Scheme::Cpp, &KEEP).unwrap();
        shared::spare(&start.problem, &start.given.unwrap()).km().0
    };
    assert_eq!([spare("AB:AB:ABy AB:ABx:ABy"), spare("AB:AB:ABy AB:AB:ABy AB:ABx:ABy")], [10.0, 20.0]);
}

#[test]
fn each_stage_is_no_dearer_than_the_one_that_it_starts_from() {
    for seed in 0..6 {
        let network = random_network(seed, 6 + seed);
        let [strict, relaxed] = [Scheme::Cpp, Scheme::CppRelaxed].map(|scheme| designed(&network, scheme, QUICK));
        assert!(strict.0.groups.values().all(|group| group.rule == Rule::Strict));
        let Summary { one_plus_one, spp, converted, written, .. } = strict.1;
        let [spp, converted] = [spp, converted].map(Option::unwrap);
        assert!(spp.total_km < one_plus_one.total_km && spp.total_km <= converted.total_km, "seed {seed}");
        assert!(written.total_km <= converted.total_km && written.total_km < one_plus_one.total_km, "seed {seed}");
        assert!(relaxed.1.written.total_km <= written.total_km, "seed {seed}");
    }
}

#[test]
fn a_seed_gives_one_plan_on_any_number_of_threads() {
    // The smaller is searched by several chains, and the larger is split into parts.
    for nodes in [8, 18] {
        let on = |threads, seed| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| planned(&random_network(1, nodes), Request { seed, ..QUICK }).0.to_json())
        };
        assert_eq!(on(1, 1), on(5, 1));
        assert_ne!(on(1, 1), on(1, 2));
    }
}

#[test]
fn keeping_paths_keeps_every_primary() {
    let Ok(Reading::Plan(given)) = Reading::load("nsfnet".as_ref()) else { panic!("it is built in") };
    let (plan, summary) = planned(&given.to_json(), KEEP);
    assert_eq!(plan.connections.len(), given.connections.len());
    assert!(given.connections.values().zip(plan.connections.values()).all(|(old, new)| old.primary == new.primary));
    assert!(summary.written.spare_km <= given.spare().0 + 0.001);
}

#[test]
fn a_latency_bound_is_kept_at_a_price_or_refused_by_name() {
    let network = random_network(3, 10);
    let free = planned(&network, QUICK).1;
    let least = Time::from_reported(free.one_plus_one.hitless_latency_us.unwrap());
    let bound =
        planned(&network, Request { bounds: crate::plan::LatencyBounds { total: Some(least), added: None }, ..QUICK })
            .1
            .written;
    assert!(bound.hitless_latency_us.unwrap() <= least.micros());
    assert!(free.written.hitless_latency_us.unwrap() > least.micros());
    assert!(bound.total_km > free.written.total_km);
    let too_tight = Request { bounds: crate::plan::LatencyBounds { total: Some(least / 4), added: None }, ..QUICK };
    let error = design(source(&network), &[Scheme::Cpp], &too_tight, &mut |_| ()).unwrap_err();
    assert!(error.to_string().contains("even by itself"), "{error}");
}

#[test]
fn a_latency_bound_takes_a_pair_of_more_even_paths() {
    // The cheapest pair is 2 km and 12 km, by the short spans or the long. Mixing them gives 7 km and 7 km.
    let text = one_group("SM:1 SMx:6 MT:1 MTx:6", "ST:SM,MT:SMx,MTx");
    let made = planned(
        &text,
        Request { bounds: crate::plan::LatencyBounds { total: Some(Time::from_micros(35)), added: None }, ..QUICK },
    )
    .1
    .written;
    assert_eq!((made.working_km, made.spare_km), (7.0, 7.0));
}

#[test]
fn the_integer_program_finds_what_trying_every_partition_does() {
    fn cheapest(conversion: &Conversion, workspace: &mut Workspace, ids: &[crate::plan::ConnectionId]) -> Cost {
        let Some((&first, rest)) = ids.split_first() else { return Cost::ZERO };
        let with_first = (0..1u32 << rest.len()).filter_map(|subset| {
            let (with, without): (Vec<_>, Vec<_>) = (0..).zip(rest).partition(|(bit, _)| subset >> bit & 1 == 1);
            let group = conversion.group(workspace, with.into_iter().map(|(_, &id)| id).chain([first]))?;
            Some(group.cost + cheapest(conversion, workspace, &Vec::from_iter(without.into_iter().map(|(_, &id)| id))))
        });
        with_first.min().unwrap()
    }
    for seed in 0..4 {
        let problem = Prepared::new(source(&random_network(seed, 5)), Scheme::Cpp, &QUICK).unwrap().problem;
        let routes: Routes = problem.demands.values().map(|demand| Arc::<Route>::clone(&demand.pair)).collect();
        let conversion = Conversion { problem: &problem, routes: &routes, rule: Rule::Strict, eliminate_cycles: true };
        let mut workspace = Workspace::new(&problem, 0);
        let ids = Vec::from_iter(routes.ids());
        let alone = ids.iter().map(|&id| conversion.alone(&mut workspace, id)).collect();
        let limits = exact::Limits { deadline: Instant::now() + LIMITS.time.into(), memory: LIMITS.memory };
        let (groups, proof) = exact::convert(&conversion, alone, limits);
        assert_eq!((total_cost(&groups), proof.optimal), (cheapest(&conversion, &mut workspace, &ids), true));
    }
}

#[test]
fn the_integer_program_stops_at_either_limit_with_a_valid_plan_and_no_claim() {
    let network = random_network(1, 8);
    let tight =
        [(ExactLimits { time: Time::ZERO, ..LIMITS }, "time"), (ExactLimits { memory: Memory(9), ..LIMITS }, "memory")];
    for (limits, name) in tight {
        let proof = planned(&network, Request { exact: Some(limits), ..KEEP }).1.exact.unwrap();
        assert_eq!((proof.optimal, proof.stopped_by), (false, Some(format!("the {name} limit"))));
    }
}
