//! The network, with a panel for each group or p-cycle, and for the cut of each span.

use std::collections::BTreeSet;

use maud::{Markup, html};

use super::map::map;
use super::table;
use super::timeline::timeline;
use crate::base::error::printable;
use crate::base::units::{Time, counted};
use crate::plan::{Connection, CycleId, GroupId, Hop, Plan, Rule, SpanId, SpanLoad, Tree};
use crate::report::backups::Backups;
use crate::report::cut::{self, Effect, Outcome};
use crate::report::{Columns, Fate, FaultReport, FlowReport, Report, first_few};

/// These keep the page small for any plan.
const MOST_PANELS: usize = 1_000;
const MOST_ROWS: usize = 8_000;

enum Protection<'a> {
    Coded(Vec<Tree>),
    Rerouted(Backups<'a>),
}

/// With a `run`, the panel of each span that had a fault also shows what became of the frames around it.
pub fn network(plan: &Plan, loads: &[SpanLoad], run: Option<&Report>) -> Markup {
    let protection = if plan.scheme.reroutes() {
        Protection::Rerouted(Backups::of(plan))
    } else {
        Protection::Coded(Tree::all(plan, Time::ZERO))
    };
    let groups = || plan.groups.iter().take(MOST_PANELS);
    let cycles = || plan.cycles.iter().take(MOST_PANELS);
    // A plan has groups or cycles, never both, so one list offers either.
    let group_count = plan.groups.len() + plan.cycles.len();
    let spans = || plan.spans.iter().take(MOST_PANELS);
    let rows = (MOST_ROWS / spans().count()).min(100);
    let struck = |name: &String| run.is_some_and(|run| run.faults.iter().any(|fault| fault.span == *name));
    // The page opens on the first span that had a fault, or else on the first group.
    let first = match spans().find(|(_, span)| struck(&span.name)) {
        Some((span, _)) => format!("span{}", span.0),
        None => if group_count > 0 { "group0" } else { "span0" }.to_owned(),
    };
    html! {
        section.network data-first=(first) {
            h2 { "The network" }
            @if !plan.scheme.is_cpp() { p { "The scheme is " (plan.scheme) ". " (plan.scheme.after_a_cut()) } }
            p {
                @if group_count > 0 {
                    label { @if plan.cycles.len() > 0 { "Cycle " } @else { "Group " } select name="group" {
                        option value="" disabled {}
                        @for (id, group) in groups() { option value={ "group" (id.0) } { (printable(&group.name)) } }
                        @for (id, cycle) in cycles() { option value={ "group" (id.0) } { (printable(&cycle.name)) } }
                    } }
                }
                label { "Cut " select name="span" {
                    option value="" disabled {}
                    @for (id, span) in spans() { option value={ "span" (id.0) } { (printable(&span.name)) } }
                } }
                "or click a span."
                @if group_count.max(plan.spans.len()) > MOST_PANELS { " Only the first " (MOST_PANELS) " of each can be chosen." }
            }
            div.pair {
                div {
                    (map(plan, loads))
                    p.legend {
                        @for (class, name) in [("primary", "primary"), ("tree", "protection"), ("shared", "both"), ("cut", "cut")] {
                            span { i class=(class) {} (name) } " "
                        }
                        span { "Each number is a span's wavelengths, in red if it has no room for them." }
                    }
                }
                div.panels {
                    @if let Protection::Coded(trees) = &protection {
                        @for (id, _) in groups() { (group_panel(plan, trees, id)) }
                    }
                    @for (id, _) in cycles() { (cycle_panel(plan, id)) }
                    @for (id, _) in spans() { (span_panel(plan, &protection, id, run, rows)) }
                }
            }
        }
    }
}

/// What the map shows while a panel is open.
#[derive(Default)]
struct Highlight {
    primary: BTreeSet<SpanId>,
    protection: BTreeSet<SpanId>,
    cut: BTreeSet<SpanId>,
}

impl Highlight {
    fn of(connections: &[&Connection]) -> Self {
        let mut highlight = Self::default();
        for connection in connections {
            highlight.primary.extend(spans_of(&connection.primary));
            highlight.protection.extend(spans_of(&connection.protection));
        }
        highlight
    }
}

fn spans_of(path: &[Hop]) -> impl Iterator<Item = SpanId> {
    path.iter().map(|hop| hop.span)
}

/// A panel that is hidden until its `key` is chosen.
fn panel(key: &str, highlight: &Highlight, content: Markup) -> Markup {
    let numbers = |spans: &BTreeSet<SpanId>| spans.iter().map(|span| span.0.to_string()).collect::<Vec<_>>().join(" ");
    let primaries = numbers(&highlight.primary);
    let tree = numbers(&highlight.protection);
    let cut = numbers(&highlight.cut);
    html! { div hidden data-key=(key) data-primary=(primaries) data-tree=(tree) data-cut=(cut) { (content) } }
}

fn group_panel(plan: &Plan, trees: &[Tree], id: GroupId) -> Markup {
    let group = &plan.groups[id];
    let members: Vec<_> = group.connections.iter().map(|&id| &plan.connections[id]).collect();
    let latency =
        trees.iter().filter(|tree| tree.group == Some(id)).map(Tree::hitless_latency).max().unwrap_or_default();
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
    let mut highlight = Highlight::of(&members);
    highlight.protection.extend(spans_of(&group.ring));
    panel(&format!("group{}", id.0), &highlight, content)
}

fn cycle_panel(plan: &Plan, id: CycleId) -> Markup {
    let cycle = &plan.cycles[id];
    let ring: BTreeSet<_> = spans_of(&cycle.ring).collect();
    let most_rows = MOST_ROWS / plan.cycles.len().min(MOST_PANELS);
    let mut rows = Columns::new(3, &["connection", "cut span", "which is", "route"]);
    for detour in cycle.detours.iter().take(most_rows) {
        let lies = if ring.contains(&detour.span) { "on the ring" } else { "straddling" };
        let length = plan.length(&detour.route).to_string();
        rows.row([&plan.connections[detour.connection].name, &plan.spans[detour.span].name, lies, &length]);
    }
    let content = html! {
        h3 { "Cycle " (printable(&cycle.name)) }
        p { "One spare wavelength round " (counted(ring.len(), "span")) ", " (plan.length(&cycle.ring)) " in all." }
        (table(&rows))
        @if cycle.detours.len() > most_rows { p { "And " (cycle.detours.len() - most_rows) " more, which " code { "oxcard explain" } " lists." } }
    };
    let primary = cycle.detours.iter().map(|detour| detour.span).collect();
    panel(&format!("group{}", id.0), &Highlight { primary, protection: ring, cut: BTreeSet::new() }, content)
}

fn span_panel(plan: &Plan, protection: &Protection, id: SpanId, run: Option<&Report>, most_rows: usize) -> Markup {
    let span = &plan.spans[id];
    let hit_ids = || plan.connections.ids().filter(|&it| spans_of(&plan.connections[it].primary).any(|on| on == id));
    let hit: Vec<_> = hit_ids().map(|it| &plan.connections[it]).collect();
    let also_cut = run.map(|run| cut_meanwhile(plan, run, id)).unwrap_or_default();
    let mut highlight = Highlight { cut: also_cut.iter().copied().chain([id]).collect(), ..Highlight::of(&hit) };
    let mut effects = match protection {
        Protection::Coded(trees) => cut::effects(plan, trees, &[id].into()),
        Protection::Rerouted(backups) => {
            let taken = hit_ids().filter_map(|connection| backups.round(connection, id));
            highlight.protection.extend(taken.flat_map(|backup| spans_of(backup.route)));
            backups.effects(&[id].into())
        }
    };
    if let Some(run) = run {
        correct_by_run(&mut effects, run, &span.name);
    }
    let rows = cut::table(&effects[..effects.len().min(most_rows)], plan.scheme, "who does what");
    let tally = effects
        .chunk_by(|a, b| a.outcome == b.outcome)
        .map(|same| format!("{} {}", same.len(), same[0].outcome.name()));
    let tally = if effects.is_empty() { "none".to_owned() } else { tally.collect::<Vec<_>>().join(", ") };
    let risks: Vec<_> = plan.risks.listed().filter(|it| it.spans.contains(&id)).map(|it| it.name.as_str()).collect();
    let restored = effects.iter().find(|effect| matches!(effect.outcome, Outcome::Decoded | Outcome::Rerouted));
    let content = html! {
        h3 { "A cut of " (printable(&span.name)) ", " (span.length) }
        @if !risks.is_empty() { p { "Its shared risks: " (printable(&risks.join(", "))) "." } }
        @if !also_cut.is_empty() {
            p { "Also cut meanwhile: " (printable(&first_few(also_cut.iter().map(|&it| plan.spans[it].name.clone())).join(", "))) "." }
        }
        p { "Connections: " (tally) "." @if let Some(effect) = restored { " The map shows the paths of those " (effect.outcome.name()) "." } }
        @if let Some(timeline) = run.and_then(|run| timeline(run, &span.name, &hit, most_rows / 4)) { (timeline) }
        @if !effects.is_empty() { (table(&rows)) }
        @if effects.len() > most_rows { p { "And " (effects.len() - most_rows) " more, which " code { "oxcard explain --cut" } " lists." } }
    };
    panel(&format!("span{}", id.0), &highlight, content)
}

/// When `fault` was in force.
fn times_of(fault: &FaultReport) -> [f64; 2] {
    [fault.at_us, fault.for_us.map_or(f64::INFINITY, |lasts| fault.at_us + lasts)]
}

/// The other spans that were cut while the first fault on `span` was in force.
fn cut_meanwhile(plan: &Plan, run: &Report, span: SpanId) -> BTreeSet<SpanId> {
    let name = &plan.spans[span].name;
    let Some([from, to]) = run.faults.iter().find(|fault| fault.span == *name).map(times_of) else {
        return BTreeSet::new();
    };
    let is_meanwhile = |fault: &&FaultReport| {
        matches!(&*fault.kind, "cut" | "flap") && fault.span != *name && fault.at_us < to && times_of(fault)[1] > from
    };
    run.faults.iter().filter(is_meanwhile).filter_map(|fault| plan.span_named(&fault.span).ok()).collect()
}

/// `effects` are those of a cut of `span` alone. This marks as lost each connection that the `run` did not restore.
fn correct_by_run(effects: &mut [Effect], run: &Report, span: &str) {
    let Some([from, to]) = run.faults.iter().find(|fault| fault.span == span).map(times_of) else { return };
    // Muting and switching take frames from a flow that is restored all the same.
    let lost_meanwhile = |flow: &&FlowReport| {
        let is_unrecorded = flow.stretches_until_us.is_some_and(|until| until < to);
        let mut lost = flow.stretches.iter().filter(|stretch| stretch.fate == Fate::Lost);
        let is_restoring =
            !flow.down_at_end && flow.losses.shared_span.saturating_add(flow.losses.switching) == flow.counts.lost;
        !is_restoring
            && (is_unrecorded || lost.any(|it| it.at_us < to && it.at_us + it.for_us > from - flow.latency_us))
    };
    let lost: BTreeSet<_> = run.flows.iter().filter(lost_meanwhile).map(|flow| &flow.connection).collect();
    for effect in
        effects.iter_mut().filter(|effect| effect.outcome != Outcome::Lost && lost.contains(&effect.connection))
    {
        (effect.outcome, effect.detail) = (Outcome::Lost, "it lost frames in this run".to_owned());
    }
    effects.sort_by_key(|effect| effect.outcome);
}
