//! Line charts and bar charts.

use maud::{Markup, html};

use super::px;
use crate::base::error::printable;

const WIDTH: f64 = 600.0;
const HEIGHT: f64 = 300.0;
const COLOURS: usize = 8;

pub struct Axis {
    title: &'static str,
    log: bool,
    range: [f64; 2],
    ticks: Vec<f64>,
    label: fn(f64) -> String,
}

impl Axis {
    /// From zero to a round number above all `values`.
    pub fn linear(title: &'static str, values: impl Iterator<Item = f64>, label: fn(f64) -> String) -> Self {
        Self::with_zero(title, values.filter(|&value| value > 0.0), label)
    }

    /// The same, and below zero too if any of `values` is.
    pub fn with_zero(title: &'static str, values: impl Iterator<Item = f64>, label: fn(f64) -> String) -> Self {
        let finite = values.filter(|value| value.is_finite());
        Self::between(title, finite.fold([0.0; 2], |[least, most], value| [value.min(least), value.max(most)]), label)
    }

    /// Between round numbers on either side of these two.
    pub fn between(title: &'static str, [least, most]: [f64; 2], label: fn(f64) -> String) -> Self {
        let length = if most > least { most - least } else { 1.0 };
        // The step is 1, 2, 5 or 10 times a power of ten: the least that needs no more than seven steps.
        let power = 10f64.powf((length / 5.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|times| times * power)
            .into_iter()
            .find(|step| length / step <= 7.0)
            .unwrap_or(10.0 * power);
        let first = (least / step).floor();
        let steps = (((least + length) / step - first).ceil() as u8).min(10);
        let ticks: Vec<_> = (0..=steps).map(|tick| (first + f64::from(tick)) * step).collect();
        Self { title, log: false, range: [ticks[0], ticks[ticks.len() - 1]], ticks, label }
    }

    /// Between round numbers that fit `values`, with a little room on either side. It never goes below zero.
    pub fn around(title: &'static str, values: impl Iterator<Item = f64>, label: fn(f64) -> String) -> Self {
        let [least, most] = values.fold([f64::MAX, 0.0], |[least, most], value| [value.min(least), value.max(most)]);
        let room = if most > least { (most - least) / 12.0 } else { most / 10.0 };
        Self::between(title, [(least.min(most) - room / 2.0).max(0.0), most + room], label)
    }

    /// Whole decades that hold all `values`. Those under `floor` are drawn at it.
    pub fn log(title: &'static str, values: impl Iterator<Item = f64>, floor: f64, label: fn(f64) -> String) -> Self {
        let (least, most) = values.fold((f64::MAX, floor), |(least, most), value| (least.min(value), most.max(value)));
        let first = least.clamp(floor, most).log10().floor() as i32;
        let last = (most.log10().ceil() as i32).clamp(first + 1, first + 12);
        let ticks: Vec<_> = (first..=last).map(|power| 10f64.powi(power)).collect();
        Self { title, log: true, range: [ticks[0], ticks[ticks.len() - 1]], ticks, label }
    }

    /// A log axis with a tick at each of `values` and nowhere else.
    pub fn at(title: &'static str, values: impl Iterator<Item = f64>, label: fn(f64) -> String) -> Self {
        let mut ticks: Vec<_> = values.map(|value| value.max(1.0)).collect();
        ticks.sort_by(f64::total_cmp);
        ticks.dedup();
        let range = [ticks.first().unwrap_or(&1.0) / 1.3, ticks.last().unwrap_or(&1.0) * 1.3];
        Self { title, log: true, range, ticks, label }
    }

    /// The coordinate of `value`, if the axis is drawn from the coordinate `from` to the coordinate `to`.
    fn place(&self, value: f64, [from, to]: [f64; 2]) -> f64 {
        let [least, most] = self.range;
        let [least, most, value] =
            [least, most, value.max(least).min(most)].map(|value| if self.log { value.ln() } else { value });
        from + (to - from) * (value - least) / (most - least)
    }
}

pub struct Series {
    pub name: String,
    pub colour: usize,
    pub dashed: bool,
    pub points: Vec<[f64; 2]>,
}

/// The x of every point.
pub fn x_values(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|series| &series.points).map(|&[x, _]| x)
}

/// The y of every point.
pub fn y_values(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|series| &series.points).map(|&[_, y]| y)
}

/// The frame of a chart: its x axis and its y axis, and its width and height.
pub(super) struct Plot(pub [Axis; 2], pub [f64; 2]);

impl Plot {
    /// Its left and right edges, and its bottom and top ones. The rest is left for labels.
    fn edges(&self) -> [[f64; 2]; 2] {
        let [width, height] = self.1;
        [[72.0, width - 24.0], [height - 42.0, 24.0]]
    }

    pub fn place(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        let [across, up] = self.edges();
        [self.0[0].place(x, across), self.0[1].place(y, up)]
    }

    pub fn describe(&self, [x, y]: [f64; 2]) -> String {
        format!("{}: {}", (self.0[0].label)(x), (self.0[1].label)(y))
    }

    /// The axes, a horizontal rule at each of the y values in `marks`, and the `contents` over them.
    pub fn draw(&self, title: &str, marks: &[f64], contents: Markup) -> Markup {
        let [x, y] = &self.0;
        let [width, height] = self.1;
        let [across @ [left, right], up @ [bottom, top]] = self.edges();
        let to_x = |value| px(x.place(value, across));
        let to_y = |value| px(y.place(value, up));
        html! {
            h3 { (title) }
            svg viewBox={ "0 0 " (width) " " (height) } role="img" aria-label=(title) {
                text x="0" y="11" { (y.title) }
                text x=(px((left + right) / 2.0)) y=(height - 4.0) text-anchor="middle" { (x.title) }
                @for &tick in &y.ticks {
                    line.grid x1=(left) x2=(right) y1=(to_y(tick)) y2=(to_y(tick)) {}
                    text x=(left - 8.0) y=(to_y(tick)) dy="4" text-anchor="end" { ((y.label)(tick)) }
                }
                @for &tick in &x.ticks {
                    line.grid x1=(to_x(tick)) x2=(to_x(tick)) y1=(bottom) y2=(top) {}
                    text x=(to_x(tick)) y=(bottom + 17.0) text-anchor="middle" { ((x.label)(tick)) }
                }
                @for &mark in marks {
                    line.mark x1=(left) x2=(right) y1=(to_y(mark)) y2=(to_y(mark)) {}
                    text x=(left + 5.0) y=(to_y(mark)) dy="-4" { ((y.label)(mark)) }
                }
                (contents)
            }
        }
    }
}

/// A line chart. A horizontal rule is drawn at each of the y values in `marks`.
pub fn lines(title: &str, axes: [Axis; 2], series: &[Series], marks: &[f64]) -> Markup {
    let plot = Plot(axes, [WIDTH, HEIGHT]);
    let colour = |series: &Series| format!("c{}", series.colour % COLOURS);
    let curves = html! {
        @for series in series {
            g class=(colour(series)) {
                polyline.curve.dashed[series.dashed] points={ @for &point in &series.points { (plot.place(point).map(px).join(",")) " " } } {}
                @for &point in series.points.iter().filter(|_| series.points.len() <= 12) {
                    @let [x, y] = plot.place(point).map(px);
                    circle.point cx=(x) cy=(y) r="3" { title { (plot.describe(point)) } }
                }
            }
        }
    };
    html! {
        figure {
            (plot.draw(title, marks, curves))
            p.legend { @for series in series { span { i.(colour(series)).dashed[series.dashed] {} (printable(&series.name)) } " " } }
        }
    }
}

pub struct Bar {
    pub name: String,
    /// Laid end to end, a colour to each.
    pub parts: Vec<f64>,
    pub label: String,
}

/// A chart of horizontal bars. `parts` names the parts of each bar, if there are several.
pub fn bars(title: &str, bars: &[Bar], parts: &[&str]) -> Markup {
    const ROW: f64 = 30.0;
    const LEFT: f64 = 124.0;
    const LONGEST: f64 = 366.0;
    let length = |bar: &Bar, parts: usize| bar.parts[..parts].iter().sum::<f64>();

    // Starting just above zero keeps the scale finite when every bar is empty.
    let greatest = bars.iter().map(|bar| length(bar, bar.parts.len())).fold(f64::MIN_POSITIVE.sqrt(), f64::max);
    let scale = LONGEST / greatest;
    // The x at which the first so many parts of a bar end.
    let end = |bar: &Bar, parts| LEFT + length(bar, parts).max(0.0) * scale;
    html! {
        figure {
            h3 { (title) }
            svg viewBox={ "0 0 " (WIDTH) " " (ROW * bars.len() as f64) } role="img" aria-label=(title) {
                @for (row, bar) in bars.iter().enumerate() {
                    g transform={ "translate(0 " (ROW * row as f64) ")" } {
                        text x=(LEFT - 8.0) y="19" text-anchor="end" { (bar.name) }
                        @for part in 0..bar.parts.len() {
                            rect class={ "c" (part) } x=(px(end(bar, part))) y="4" width=(px(bar.parts[part].max(0.0) * scale)) height="21" {}
                        }
                        text x=(px(end(bar, bar.parts.len()) + 6.0)) y="19" { (bar.label) }
                    }
                }
            }
            p.legend { @for (colour, name) in parts.iter().enumerate() { span { i class={ "c" (colour) } {} (name) } " " } }
        }
    }
}
