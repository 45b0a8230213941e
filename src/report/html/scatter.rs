//! A large chart of named points, which a reader can save as SVG.

use maud::{Markup, html};

use super::chart::{Axis, Plot};
use super::px;

const SIZE: [f64; 2] = [960.0, 480.0];
/// The room that a label takes.
const LINE_HEIGHT: f64 = 13.0;
const LETTER_WIDTH: f64 = 6.5;
const LABEL_GAP: f64 = 12.0;

pub struct Point {
    pub name: String,
    pub colour: usize,
    pub is_marked: bool,
    pub at: [f64; 2],
}

/// `kinds` says what each colour means, and `mark` what the ring round a point does. The key is inside the picture, so that
/// it is saved too.
pub fn scatter(title: &str, axes: [Axis; 2], points: &[Point], kinds: &[&str], mark: &str) -> Markup {
    let plot = Plot(axes, SIZE);
    let places: Vec<_> = points.iter().map(|point| plot.place(point.at)).collect();
    let labels = label_heights(points, &places);
    let key_at = |place: usize| SIZE[0] - 520.0 + [0.0, 80.0, 250.0][place.min(2)];
    let dots = html! {
        @for ((point, &[x, y]), &label_y) in points.iter().zip(&places).zip(&labels) {
            @if label_y != y { line class={ "leader c" (point.colour) } x1=(px(x)) y1=(px(y)) x2=(px(x + 10.0)) y2=(px(label_y)) {} }
            @if point.is_marked { circle.marked cx=(px(x)) cy=(px(y)) r="8" {} }
            circle class={ "point c" (point.colour) } cx=(px(x)) cy=(px(y)) r="4" { title { (plot.describe(point.at)) } }
            text class={ "name c" (point.colour) } x=(px(x + LABEL_GAP)) y=(px(label_y + 4.0)) { (point.name) }
        }
        @for (colour, kind) in kinds.iter().enumerate() {
            circle class={ "key c" (colour) } cx=(key_at(colour)) cy="9" r="4" {}
            text x=(key_at(colour) + LABEL_GAP) y="13" { (kind) }
        }
        circle.key.marked cx=(key_at(kinds.len())) cy="9" r="7" {}
        text x=(key_at(kinds.len()) + LABEL_GAP) y="13" { (mark) }
    };
    html! { figure.large { (plot.draw(title, &[], dots)) button.save type="button" { "Save as SVG" } } }
}

/// For each point, the height nearest its own at which a label to its right covers no other label and no point.
fn label_heights(points: &[Point], places: &[[f64; 2]]) -> Vec<f64> {
    let mut taken: Vec<_> = places.iter().map(|&[x, y]| (x - 4.0..x + 4.0, y)).collect();
    let mut heights = Vec::new();
    for (point, &[x, y]) in points.iter().zip(places) {
        let across = x + LABEL_GAP..x + LABEL_GAP + LETTER_WIDTH * point.name.len() as f64;
        let is_free = |height: &f64| {
            let overlaps = |(other, at): &(std::ops::Range<f64>, f64)| {
                other.start < across.end && across.start < other.end && (at - height).abs() < LINE_HEIGHT - 2.0
            };
            !taken.iter().any(overlaps)
        };
        let steps = (0..12).flat_map(|step| [1.0, -1.0].map(|sign| sign * f64::from(step) * LINE_HEIGHT / 2.0));
        let height = steps.map(|step| y + step).find(is_free).unwrap_or(y);
        taken.push((across, height));
        heights.push(height);
    }
    heights
}
