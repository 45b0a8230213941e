use super::ring::list_all;
use super::*;
use crate::network::{Demand, Source};
use crate::planner::graph::Graph;
use crate::planner::schemes::coded_tests::{COST239, QUICK, designed, random_network, source, total};

/// A square with one diagonal. Only the diagonal, A/C, is in use.
const SQUARE: &str = "from,to,km\nA,B,100\nB,C,100\nC,D,150\nD,A,150\nA,C,120\n";

fn unbounded(graph: &Graph) -> Mesh<'_> {
    let bypasses = graph.costs.ids().map(|span| Bypass::of(graph, &mut Router::new(graph), span));
    Mesh {
        graph,
        bypasses: Box::leak(Box::new(bypasses.collect())),
        longest_detours: graph.costs.values().map(|_| Time::NEVER).collect(),
    }
}

fn across_the_square(wavelengths: usize, request: Request) -> Result<Plan> {
    let Source::Network(mut network) = source(SQUARE) else { unreachable!() };
    let diagonal = network.demands[1].clone();
    let copy = |number| Demand { name: format!("c{number}"), ..diagonal.clone() };
    network.demands = (0..wavelengths).map(copy).collect();
    design(&Prepared::new(Source::Network(network), Scheme::Cpp, &request)?, &request, &mut |_| ())
}

#[test]
fn cost239_has_its_published_number_of_cycles() {
    let graph = Prepared::new(source(COST239), Scheme::Cpp, &QUICK).unwrap().problem.graph;
    assert_eq!(list_all(&unbounded(&graph)).unwrap().len(), 3_531);
}

#[test]
fn a_ring_protects_one_wavelength_on_it_and_two_across_it() {
    // The triangle ABC protects one wavelength on the diagonal and one through B. The square protects two on the diagonal.
    for (wavelengths, total, detours) in [(1, 440.0, 1), (2, 640.0, 3), (3, 940.0, 4)] {
        let plan = across_the_square(wavelengths, QUICK).unwrap();
        assert_eq!(plan.working().0 + plan.spare().0, total);
        assert_eq!(plan.cycles.values().map(|cycle| cycle.detours.len()).sum::<usize>(), detours);
    }
}

#[test]
fn a_bound_on_latency_rules_out_the_long_way_round() {
    // The way through B takes about 1 ms, and that through D about 1.5 ms.
    let bounded =
        Request { bounds: crate::plan::LatencyBounds { total: Some(Time::from_micros(1_200)), added: None }, ..QUICK };
    assert_eq!(across_the_square(2, bounded).unwrap().spare().0, 640.0);
}

#[test]
fn a_bound_that_no_ring_can_keep_is_refused() {
    // A to C has two paths of 200 km, but looping round one span of either makes 400 km.
    let ring = source("from,to,km\nA,B,100\nB,C,100\nC,D,100\nD,A,100\n");
    let request =
        Request { bounds: crate::plan::LatencyBounds { total: Some(Time::from_micros(1_600)), added: None }, ..QUICK };
    let error =
        design(&Prepared::new(ring, Scheme::Cpp, &request).unwrap(), &request, &mut |_| ()).unwrap_err().to_string();
    assert!(error.contains("shortest way round span") && error.contains("us or more"), "{error}");
}

#[test]
fn rings_are_found_where_there_are_too_many_to_list() {
    let text = random_network(1, 44);
    let graph = Prepared::new(source(&text), Scheme::Cpp, &QUICK).unwrap().problem.graph;
    assert!(list_all(&unbounded(&graph)).is_none());
    let plan = designed(&text, Scheme::PCycle, Request { effort: 0.05, ..QUICK });
    assert!(plan.unprotected_spans().values().all(Vec::is_empty));
    assert!(total(&plan) < total(&designed(&text, Scheme::OnePlusOne, QUICK)));
}
