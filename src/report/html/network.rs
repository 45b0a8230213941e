//! The network, with a panel for each group and for the cut of each span.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::map::map;
use super::table;
use super::timeline::timeline;
use crate::base::error::printable;
use crate::base::units::{Time, counted};
use crate::plan::{Connection, GroupId, Hop, Plan, Rule, SpanId, Tree};
use crate::report::cut::{self, Outcome};
use crate::report::{Columns, Report};

/// These keep the page small for any plan.
const MOST_PANELS: usize = 1_000;
const MOST_ROWS: usize = 8_000;

/// With a `run`, the panel of each span that had a fault also shows what became of the frames around it.
pub fn network(plan: &Plan, run: Option<&Report>) -> Markup {
    let trees = Tree::all(plan, Time::ZERO);
    let groups = || plan.groups.iter().take(MOST_PANELS);
    let spans = || plan.spans.iter().take(MOST_PANELS);
    let rows = (MOST_ROWS / spans().count()).min(100);
    let struck = |name: &String| run.is_some_and(|run| run.faults.iter().any(|fault| fault.span == *name));
    // The page opens on the first span that had a fault, or else on the first group.
    let first = match spans().find(|(_, span)| struck(&span.name)) {
        Some((span, _)) => format!("span{}", span.0),
        None => if plan.groups.len() > 0 { "group0" } else { "span0" }.to_owned(),
    };
    html! {
        section.network data-first=(first) {
            h2 { "The network" }
            p {
                label { "Group " select name="group" {
                    option value="" disabled {}
                    @for (id, group) in groups() { option value={ "group" (id.0) } { (printable(&group.name)) } }
                } }
                label { "Cut " select name="span" {
                    option value="" disabled {}
                    @for (id, span) in spans() { option value={ "span" (id.0) } { (printable(&span.name)) } }
                } }
                "or click a span."
                @if plan.groups.len().max(plan.spans.len()) > MOST_PANELS { " Only the first " (MOST_PANELS) " of each can be chosen." }
            }
            div.pair {
                div {
                    (map(plan))
                    p.legend {
                        @for (class, name) in [("primary", "primary"), ("tree", "protection"), ("shared", "both"), ("cut", "cut")] {
                            span { i class=(class) {} (name) } " "
                        }
                    }
                }
                div.panels {
                    @for (id, _) in groups() { (group_panel(plan, &trees, id)) }
                    @for (id, _) in spans() { (span_panel(plan, &trees, id, run, rows)) }
                }
            }
        }
    }
}

/// The numbers of the spans on one `path` of each of `connections`.
fn span_numbers(connections: &[&Connection], path: fn(&Connection) -> &[Hop]) -> String {
    let spans: BTreeSet<_> = connections.iter().flat_map(|connection| path(connection)).map(|hop| hop.span.0).collect();
    spans.iter().map(u32::to_string).collect::<Vec<_>>().join(" ")
}

/// A panel that is hidden until its `key` is chosen. The map then shows the paths of `highlighted`, and the `cut`.
fn panel(key: &str, highlighted: &[&Connection], cut: Option<SpanId>, content: Markup) -> Markup {
    let primaries = span_numbers(highlighted, |connection| &connection.primary);
    let tree = span_numbers(highlighted, |connection| &connection.protection);
    let cut = cut.map(|span| span.0.to_string()).unwrap_or_default();
    html! { div hidden data-key=(key) data-primary=(primaries) data-tree=(tree) data-cut=(cut) { (content) } }
}

fn group_panel(plan: &Plan, trees: &[Tree], id: GroupId) -> Markup {
    let group = &plan.groups[id];
    let members: Vec<_> = group.connections.iter().map(|&id| &plan.connections[id]).collect();
    let latency = trees.iter().filter(|tree| tree.group == Some(id)).map(Tree::latency).max().unwrap_or_default();
    let mut rows = Columns::new(3, &["connection", "between", "and", "primary", "protection"]);
    for connection in &members {
        let [a, b] = connection.nodes.map(|node| plan.nodes[node].name.clone());
        let [primary, protection] =
            [&connection.primary, &connection.protection].map(|path| plan.length(path).to_string());
        rows.row([connection.name.clone(), a, b, primary, protection]);
    }
    let content = html! {
        h3 { "Group " (printable(&group.name)) }
        p {
            (counted(members.len(), "connection")) " coded onto one wavelength of protection, with a hitless latency of up to " (latency) "."
            @if group.rule == Rule::Relaxed { " It is relaxed, so the cut of a span that carries both kinds of path loses frames." }
        }
        (table(&rows))
    };
    panel(&format!("group{}", id.0), &members, None, content)
}

fn span_panel(plan: &Plan, trees: &[Tree], id: SpanId, run: Option<&Report>, most_rows: usize) -> Markup {
    let span = &plan.spans[id];
    let effects = cut::effects(plan, trees, id);
    let hit: Vec<_> =
        plan.connections.values().filter(|connection| connection.primary.iter().any(|hop| hop.span == id)).collect();
    let mut rows = Columns::new(4, &["connection", "group", "outcome", "who does what"]);
    for effect in effects.iter().take(most_rows) {
        rows.row([&effect.connection, effect.group.as_deref().unwrap_or("-"), effect.outcome.name(), &effect.detail]);
    }
    let tally = effects
        .chunk_by(|a, b| a.outcome == b.outcome)
        .map(|same| format!("{} {}", same.len(), same[0].outcome.name()));
    let tally = if effects.is_empty() { "none".to_owned() } else { tally.collect::<Vec<_>>().join(", ") };
    let decodes = effects.iter().any(|effect| effect.outcome == Outcome::Decoded);
    let content = html! {
        h3 { "A cut of " (printable(&span.name)) ", " (span.length) }
        p { "Connections: " (tally) "." @if decodes { " The map shows the paths of those decoded." } }
        @if let Some(timeline) = run.and_then(|run| timeline(run, &span.name, &hit, most_rows / 4)) { (timeline) }
        @if !effects.is_empty() { (table(&rows)) }
        @if effects.len() > most_rows { p { "And " (effects.len() - most_rows) " more, which " code { "oxcard explain --cut" } " lists." } }
    };
    panel(&format!("span{}", id.0), &hit, Some(id), content)
}
