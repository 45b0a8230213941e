//! Where each node is drawn: by its coordinates, or else where its distances to the others are best kept.

use petgraph::algo::dijkstra;
use petgraph::graph::{NodeIndex, UnGraph};

use crate::plan::{NodeId, Plan, Table};

pub type Point = [f64; 2];

/// Positions in no particular unit, with y downwards.
pub fn places(plan: &Plan) -> Table<NodeId, Point> {
    by_coordinates(plan).unwrap_or_else(|| by_distances(plan)).into_iter().collect()
}

/// Where a few nodes have none, each goes beside a neighbour that has.
fn by_coordinates(plan: &Plan) -> Option<Vec<Point>> {
    let known: Vec<_> = plan.nodes.values().filter_map(|node| node.lon.zip(node.lat)).collect();
    let squeeze = (known.iter().map(|(_, lat)| lat).sum::<f64>() / known.len() as f64).to_radians().cos();
    let mut places: Table<NodeId, _> =
        plan.nodes.values().map(|node| node.lon.zip(node.lat).map(|(lon, lat)| [lon * squeeze, -lat])).collect();
    let size = extent(places.values().flatten()).1.into_iter().fold(0.0, f64::max);
    if known.len() * 3 < plan.nodes.len() * 2 || size == 0.0 {
        return None;
    }
    for _ in known.len()..plan.nodes.len() {
        for [a, b] in plan.spans.values().flat_map(|span| [span.nodes, [span.nodes[1], span.nodes[0]]]) {
            let (sin, cos) = (f64::from(a.0) * GOLDEN_ANGLE).sin_cos();
            places[a] = places[a].or(places[b].map(|[x, y]| [x + cos * size / 20.0, y + sin * size / 20.0]));
        }
    }
    places.values().copied().collect()
}

/// Turning by it again and again never comes back to the same direction.
const GOLDEN_ANGLE: f64 = 2.399_963;

/// Stress majorisation from several starts. Each span counts a little longer than it is, so that none vanishes.
fn by_distances(plan: &Plan) -> Vec<Point> {
    let count = plan.nodes.len();
    let mean = plan.spans.values().map(|span| span.length.0).sum::<f64>().max(1e-9) / plan.spans.len() as f64;
    let mut graph = UnGraph::<(), f64>::default();
    (0..count).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(
        plan.spans.values().map(|span| (span.nodes[0].0, span.nodes[1].0, 0.3 + span.length.0 / mean)),
    );
    let from = |node| {
        let reached = dijkstra(&graph, node, None, |edge| *edge.weight());
        (0..count)
            .map(|other| reached.get(&NodeIndex::new(other)).copied().unwrap_or((count as f64).sqrt() * 1.5))
            .collect()
    };
    let distances: Vec<Vec<f64>> = graph.node_indices().map(from).collect();

    let starts = (100_000 / (count * count)).clamp(1, 12);
    let settled = (1..=starts).map(|start| {
        let spiral = |node: usize| ((node * start) as f64 * GOLDEN_ANGLE).sin_cos();
        let mut places: Vec<_> =
            (0..count).map(|node| <[f64; 2]>::from(spiral(node)).map(|at| at * (node as f64).sqrt())).collect();
        let stress = (0..150).map(|_| relax(&mut places, &distances)).fold(0.0, |_, last| last);
        (stress, places)
    });
    lay_flat(settled.min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a start").1)
}

/// Moves each node to where the others would have it, the nearest counting most. Returns the stress before that.
fn relax(places: &mut [Point], distances: &[Vec<f64>]) -> f64 {
    let mut stress = 0.0;
    for node in 0..places.len() {
        let (here, mut sum, mut weights) = (places[node], [0.0; 2], 0.0);
        for (there, &wanted) in places.iter().zip(&distances[node]).filter(|(_, wanted)| **wanted > 0.0) {
            let (gap, weight) = ((here[0] - there[0]).hypot(here[1] - there[1]).max(1e-9), wanted.powi(-2));
            sum = [0, 1].map(|axis| sum[axis] + weight * (there[axis] + wanted * (here[axis] - there[axis]) / gap));
            weights += weight;
            stress += weight * (gap - wanted).powi(2);
        }
        places[node] = sum.map(|sum| sum / weights);
    }
    stress
}

/// Turns the points so that their long axis lies across the page, with the first of them towards the top left.
fn lay_flat(places: Vec<Point>) -> Vec<Point> {
    let mean = |term: &dyn Fn(&Point) -> f64| places.iter().map(term).sum::<f64>() / places.len() as f64;
    let [x, y] = [0, 1].map(|axis| mean(&|point| point[axis]));
    let (mixed, excess) = (mean(&|[a, b]| (a - x) * (b - y)), mean(&|[a, b]| (a - x).powi(2) - (b - y).powi(2)));
    let (sin, cos) = ((2.0 * mixed).atan2(excess) / 2.0).sin_cos();
    let turned: Vec<_> =
        places.iter().map(|[a, b]| [(a - x) * cos + (b - y) * sin, (b - y) * cos - (a - x) * sin]).collect();
    turned.iter().map(|point| [0, 1].map(|axis| point[axis] * -turned[0][axis].signum())).collect()
}

/// The least corner and the size of the box round `points`.
pub fn extent<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> (Point, Point) {
    let least = [0, 1].map(|axis| points.clone().map(|point| point[axis]).fold(f64::MAX, f64::min));
    (least, [0, 1].map(|axis| points.clone().map(|point| point[axis] - least[axis]).fold(0.0, f64::max)))
}
