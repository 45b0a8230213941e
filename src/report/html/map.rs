//! The drawing of a network. Its spans are in the plan's order, which is how the script finds them.

use std::collections::HashMap;

use maud::{Markup, html};

use super::places::{Point, extent, places};
use super::px;
use crate::base::error::printable;
use crate::plan::{NodeId, Plan, SpanLoad, Table};

/// Past this a drawing shows nothing, and laying it out takes long.
const MOST_NODES: usize = 600;
/// The most width and height that the nodes may take.
const ROOM: Point = [480.0, 500.0];
const MARGIN: Point = [60.0, 34.0];
/// The width and height of one letter of a label.
const LETTER: Point = [7.0, 13.0];

/// `loads` has an entry for each span.
pub fn map(plan: &Plan, loads: &[SpanLoad]) -> Markup {
    if plan.nodes.len() > MOST_NODES {
        return html! { p { "The network has too many nodes to draw." } };
    }
    let unscaled = places(plan);
    let (corner, size) = extent(unscaled.values());
    let scale = (ROOM[0] / size[0].max(1e-9)).min(ROOM[1] / size[1].max(1e-9));
    let height = (size[1] * scale).max(160.0);
    let offset = [MARGIN[0] + (ROOM[0] - size[0] * scale) / 2.0, MARGIN[1] + (height - size[1] * scale) / 2.0];
    let at: Table<NodeId, Point> =
        unscaled.values().map(|point| [0, 1].map(|axis| offset[axis] + (point[axis] - corner[axis]) * scale)).collect();

    let mut spans_between: HashMap<_, u32> = HashMap::new();
    let mut curves = Vec::new();
    for span in plan.spans.values() {
        let ends = [span.nodes[0].min(span.nodes[1]), span.nodes[0].max(span.nodes[1])];
        let earlier = spans_between.entry(ends).or_default();
        curves.push((span, curve(ends.map(|node| at[node]), *earlier)));
        *earlier += 1;
    }
    html! {
        svg.map viewBox={ "0 0 " (ROOM[0] + 2.0 * MARGIN[0]) " " (px(height + 2.0 * MARGIN[1])) } role="img" aria-label="The network" {
            @for ((span, (curve, _)), load) in curves.iter().zip(loads) {
                g {
                    title {
                        (printable(&span.name)) ", " (span.length) ", "
                        (load.working_wavelengths) " working and " (load.spare_wavelengths) " spare wavelengths"
                    }
                    path d=(curve) {}
                    path.target d=(curve) {}
                }
            }
            @for ((_, (_, [x, y])), load) in curves.iter().zip(loads) {
                text.load.overfull[load.warning().is_some()] x=(px(*x)) y=(px(*y)) dy="3" text-anchor="middle" { (load.total()) }
            }
            @for (id, node) in plan.nodes.iter() {
                circle cx=(px(at[id][0])) cy=(px(at[id][1])) r="5" { title { (printable(&node.name)) } }
            }
            @for (name, [x, y]) in labels(plan, &at) { text x=(px(x)) y=(px(y)) dy="4" text-anchor="middle" { (name) } }
        }
    }
}

/// A straight line, or for a span with `earlier` ones between the same nodes, a bow to either side in turn. Beside
/// it is its middle.
fn curve([[x1, y1], [x2, y2]]: [Point; 2], earlier: u32) -> (String, Point) {
    let side = if earlier.is_multiple_of(2) { -40.0 } else { 40.0 };
    let length = (x2 - x1).hypot(y2 - y1).max(1.0);
    let bow = f64::from(earlier.div_ceil(2)) * side / length;
    // The curve's control point lies off the middle of the straight line, at a right angle to it.
    let xm = (x1 + x2) / 2.0 - (y2 - y1) * bow;
    let ym = (y1 + y2) / 2.0 + (x2 - x1) * bow;
    let middle = [(x1 + 2.0 * xm + x2) / 4.0, (y1 + 2.0 * ym + y2) / 4.0];
    let [x1, y1, xm, ym, x2, y2] = [x1, y1, xm, ym, x2, y2].map(px);
    (format!("M{x1} {y1}Q{xm} {ym} {x2} {y2}"), middle)
}

/// Each name goes on the first side of its node where it covers nothing. One that has no such side is left out.
fn labels(plan: &Plan, at: &Table<NodeId, Point>) -> Vec<(String, Point)> {
    // The boxes that nodes and labels already cover, each as its middle and half its size.
    let mut taken: Vec<(Point, Point)> = at.values().map(|&point| (point, [4.0; 2])).collect();
    let mut labels = Vec::new();
    for (id, node) in plan.nodes.iter() {
        let name = shortened(&node.name, 16);
        let [x, y] = at[id];
        let half = [name.chars().count() as f64 * LETTER[0] / 2.0, LETTER[1] / 2.0];
        let sides = [[x, y - 14.0], [x, y + 14.0], [x + half[0] + 8.0, y], [x - half[0] - 8.0, y]];
        let clear = |middle: &Point| {
            taken
                .iter()
                .all(|(other, size)| (0..2).any(|axis| (middle[axis] - other[axis]).abs() > half[axis] + size[axis]))
        };
        if let Some(middle) = sides.into_iter().find(clear) {
            taken.push((middle, half));
            labels.push((name, middle));
        }
    }
    labels
}

pub fn shortened(text: &str, most: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= most { text } else { text.chars().take(most - 1).chain(['…']).collect() }
}
