//! Where each node is drawn: by its coordinates, or else where its distances to the others are best kept.

use petgraph::algo::dijkstra;
use petgraph::graph::{NodeIndex, UnGraph};

use crate::plan::{NodeId, Plan, Table};

pub type Point = [f64; 2];

/// Positions in no particular unit, with y downwards.
pub fn places(plan: &Plan) -> Table<NodeId, Point> {
    by_coordinates(plan).unwrap_or_else(|| by_distances(plan)).into_iter().collect()
}

/// Positions from longitude and latitude, if two thirds of the nodes have them. Each other node goes beside a
/// neighbour.
fn by_coordinates(plan: &Plan) -> Option<Vec<Point>> {
    let known: Vec<_> = plan.nodes.values().filter_map(|node| node.lon.zip(node.lat)).collect();
    // Away from the equator, a degree of longitude is shorter than one of latitude.
    let mean_latitude = known.iter().map(|(_, lat)| lat).sum::<f64>() / known.len() as f64;
    let squeeze = mean_latitude.to_radians().cos();
    let mut places: Table<NodeId, _> =
        plan.nodes.values().map(|node| node.lon.zip(node.lat).map(|(lon, lat)| [lon * squeeze, -lat])).collect();
    let (_, [width, height]) = extent(places.values().flatten());
    let size = width.max(height);
    if known.len() * 3 < plan.nodes.len() * 2 || size == 0.0 {
        return None;
    }
    // Each pass places every node that has a placed neighbour, so one pass for each unplaced node is enough.
    for _ in known.len()..plan.nodes.len() {
        for [a, b] in plan.spans.values().flat_map(|span| [span.nodes, [span.nodes[1], span.nodes[0]]]) {
            let (sin, cos) = (f64::from(a.0) * GOLDEN_ANGLE).sin_cos();
            places[a] = places[a].or(places[b].map(|[x, y]| [x + cos * size / 20.0, y + sin * size / 20.0]));
        }
    }
    places.values().copied().collect()
}

/// In radians. Its multiples all point in different directions, which spreads the nodes out.
const GOLDEN_ANGLE: f64 = 2.399_963;

/// Positions whose distances on the page best match those through the fibre, found by stress majorisation.
///
/// That finds only a local best, so it starts from several spirals and keeps the best result. Each span counts as a
/// little longer than it is, so that the nodes of a very short one do not cover each other.
fn by_distances(plan: &Plan) -> Vec<Point> {
    let count = plan.nodes.len();
    let mean = plan.spans.values().map(|span| span.length.0).sum::<f64>().max(1e-9) / plan.spans.len() as f64;
    let mut graph = UnGraph::<(), f64>::default();
    for _ in 0..count {
        graph.add_node(());
    }
    graph.extend_with_edges(
        plan.spans.values().map(|span| (span.nodes[0].0, span.nodes[1].0, 0.3 + span.length.0 / mean)),
    );
    // Nodes that no path joins are kept about the width of the drawing apart.
    let unconnected = (count as f64).sqrt() * 1.5;
    let distances_from = |node| {
        let reached = dijkstra(&graph, node, None, |edge| *edge.weight());
        (0..count).map(|other| reached.get(&NodeIndex::new(other)).copied().unwrap_or(unconnected)).collect()
    };
    let distances: Vec<Vec<f64>> = graph.node_indices().map(distances_from).collect();

    let starts = (100_000 / (count * count)).clamp(1, 12);
    let settled = (1..=starts).map(|start| {
        let on_spiral = |node: usize| {
            let (sin, cos) = ((node * start) as f64 * GOLDEN_ANGLE).sin_cos();
            let radius = (node as f64).sqrt();
            [sin * radius, cos * radius]
        };
        let mut places: Vec<_> = (0..count).map(on_spiral).collect();
        let mut stress = 0.0;
        for _ in 0..150 {
            stress = relax(&mut places, &distances);
        }
        (stress, places)
    });
    let (_, best) = settled.min_by(|(a, _), (b, _)| a.total_cmp(b)).expect("there is a start");
    lay_flat(best)
}

/// Moves each node towards its wanted distance from every other, with most weight on the nearest.
///
/// Returns the stress: the weighted sum of the squared errors in those distances, as it found them.
fn relax(places: &mut [Point], distances: &[Vec<f64>]) -> f64 {
    let mut stress = 0.0;
    for node in 0..places.len() {
        let here = places[node];
        let mut sum = [0.0; 2];
        let mut weights = 0.0;
        for (there, &wanted) in places.iter().zip(&distances[node]).filter(|(_, wanted)| **wanted > 0.0) {
            let gap = (here[0] - there[0]).hypot(here[1] - there[1]).max(1e-9);
            let weight = wanted.powi(-2);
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
    // The long axis is the points' first principal component.
    let covariance = mean(&|[a, b]| (a - x) * (b - y));
    let variance_difference = mean(&|[a, b]| (a - x).powi(2) - (b - y).powi(2));
    let (sin, cos) = ((2.0 * covariance).atan2(variance_difference) / 2.0).sin_cos();
    let turned: Vec<_> =
        places.iter().map(|[a, b]| [(a - x) * cos + (b - y) * sin, (b - y) * cos - (a - x) * sin]).collect();
    turned.iter().map(|point| [0, 1].map(|axis| point[axis] * -turned[0][axis].signum())).collect()
}

/// The least corner and the size of the box round `points`.
pub fn extent<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> (Point, Point) {
    let least = [0, 1].map(|axis| points.clone().map(|point| point[axis]).fold(f64::MAX, f64::min));
    let size = [0, 1].map(|axis| points.clone().map(|point| point[axis] - least[axis]).fold(0.0, f64::max));
    (least, size)
}
