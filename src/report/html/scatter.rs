//! A chart of named points.

use maud::{Markup, html};

use super::chart::{Axis, Plot};
use super::px;

/// The room that a label takes.
const LINE_HEIGHT: f64 = 13.0;
const LETTER_WIDTH: f64 = 6.5;

pub struct Point {
    pub name: String,
    pub colour: usize,
    pub at: [f64; 2],
}

/// A horizontal rule is drawn at each of the y values in `marks`. `kinds` says what each colour means.
pub fn scatter(title: &str, axes: [Axis; 2], points: &[Point], marks: &[f64], kinds: &[&str]) -> Markup {
    let plot = Plot(axes);
    let places: Vec<_> = points.iter().map(|point| plot.place(point.at)).collect();
    let labels = label_heights(points, &places);
    let dots = html! {
        @for ((point, &[x, y]), &label_y) in points.iter().zip(&places).zip(&labels) {
            @if label_y != y { line class={ "leader c" (point.colour) } x1=(px(x)) y1=(px(y)) x2=(px(x + 7.0)) y2=(px(label_y)) {} }
            circle class={ "point c" (point.colour) } cx=(px(x)) cy=(px(y)) r="4" { title { (plot.describe(point.at)) } }
            text class={ "name c" (point.colour) } x=(px(x + 8.0)) y=(px(label_y + 4.0)) { (point.name) }
        }
    };
    html! {
        figure {
            (plot.draw(title, marks, dots))
            p.legend { @for (colour, kind) in kinds.iter().enumerate() { span { i class={ "c" (colour) } {} (kind) } " " } }
        }
    }
}

/// For each point, the height nearest its own at which a label to its right covers no other label and no point.
fn label_heights(points: &[Point], places: &[[f64; 2]]) -> Vec<f64> {
    let mut taken: Vec<_> = places.iter().map(|&[x, y]| (x - 4.0..x + 4.0, y)).collect();
    let mut heights = Vec::new();
    for (point, &[x, y]) in points.iter().zip(places) {
        let across = x + 8.0..x + 8.0 + LETTER_WIDTH * point.name.len() as f64;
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
