//! What became of each flow's frames around a fault, as its client saw it.

use std::collections::HashSet;

use maud::{Markup, html};

use super::map::shortened;
use super::px;

use crate::plan::Connection;
use crate::report::{Fate, FlowReport, Report, format_micros};

/// The left and right edges of the bars.
const ACROSS: [f64; 2] = [196.0, 588.0];
const ROW: f64 = 17.0;
const TOP: f64 = 20.0;
const MOST_FLOWS: usize = 12;

/// The flows of the connections that were `hit`, around the first fault on `span`. `None` if there was no such fault.
pub fn timeline(run: &Report, span: &str, hit: &[&Connection], most_flows: usize) -> Option<Markup> {
    let fault = run.faults.iter().find(|fault| fault.span == span)?;
    let names: HashSet<_> = hit.iter().map(|connection| &connection.name).collect();
    let mut flows: Vec<_> = run.flows_that_ran().filter(|flow| names.contains(&flow.connection)).collect();
    let end = flows.iter().map(|flow| run.duration_us_of(flow)).fold(0.0, f64::max);
    let all = flows.len();
    let [from, to] = [fault.at_us, fault.for_us.map_or(end, |lasts| fault.at_us + lasts)].map(|edge| edge.min(end));
    let margin = ((to - from) * 0.6).max(4.0 * run.settings.period_us);
    let window = [(from - margin).max(0.0), (to + margin).min(end)];
    if flows.is_empty() || window[0] >= window[1] {
        return None;
    }
    let within = |flow: &'_ FlowReport| {
        let stretches = flow.stretches.iter().filter(|it| it.at_us < window[1] && it.at_us + it.for_us > window[0]);
        stretches.copied().collect::<Vec<_>>()
    };
    // Flows that lost frames come first, so that they are among those shown.
    flows.sort_by_key(|flow| !within(flow).iter().any(|stretch| stretch.fate == Fate::Lost));
    flows.truncate(most_flows.clamp(2, MOST_FLOWS));

    let x = |micros: f64| {
        ACROSS[0] + (ACROSS[1] - ACROSS[0]) * ((micros - window[0]) / (window[1] - window[0])).clamp(0.0, 1.0)
    };
    let bar = |class, [from, to]: [f64; 2], least_width: f64| {
        html! { rect class=(class) x=(px(x(from))) width=(px((x(to) - x(from)).max(least_width))) height="12" {} }
    };
    let bottom = TOP + ROW * flows.len() as f64;
    let cut_short = flows.iter().any(|flow| flow.stretches_until_us.is_some_and(|until| until < window[1]));
    let stopped_sooner = flows.iter().any(|flow| run.duration_us_of(flow) < window[1]);
    Some(html! {
        figure.timeline {
            svg viewBox={ "0 0 600 " (bottom + 20.0) } role="img" aria-label="Frames around the fault" {
                @for (row, flow) in flows.iter().enumerate() {
                    g transform={ "translate(0 " (TOP + ROW * row as f64) ")" } {
                        text x=(ACROSS[0] - 6.0) y="10" text-anchor="end" { (shortened(&format!("{} to {}", flow.connection, flow.to), 27)) }
                        (bar("calm", [window[0], flow.stretches_until_us.unwrap_or(run.duration_us_of(flow))], 0.0))
                        @for stretch in within(flow) {
                            (bar(if stretch.fate == Fate::Lost { "lost" } else { "recovered" }, [stretch.at_us, stretch.at_us + stretch.for_us], 1.0))
                        }
                    }
                }
                @for (edge, name) in [(from, &*fault.kind), (to, "repair")].into_iter().filter(|&(edge, _)| edge < end) {
                    line.mark x1=(px(x(edge))) x2=(px(x(edge))) y1="15" y2=(bottom) {}
                    text x=(px(x(edge))) y="11" text-anchor="middle" { (shortened(name, 12)) }
                }
                text x=(ACROSS[0]) y=(bottom + 13.0) { (format_micros(window[0])) }
                text x=((ACROSS[0] + ACROSS[1]) / 2.0) y=(bottom + 13.0) text-anchor="middle" { "when each frame was sent" }
                text x=(ACROSS[1]) y=(bottom + 13.0) text-anchor="end" { (format_micros(window[1])) }
            }
            p.legend {
                span { i.calm {} "from the primary" } " " span { i.recovered {} "recovered" } " " span { i.lost {} "lost" }
                @if all > flows.len() { " " span { (flows.len()) " of " (all) " flows" } }
                @if stopped_sooner { " A bar stops where its flow was interrupted." }
                @if cut_short { " A bar stops where its flow's record was full." }
            }
        }
    })
}
