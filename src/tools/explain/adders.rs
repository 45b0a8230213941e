//! What `explain` tells of a tree of adders. Its lines are not in pairs, so each is shown alone.

use serde::Serialize;

use crate::base::units::grouped;
use crate::plan::{Coding, LineConfig, Plan, PortIndex, Role, Scheme, Tree};
use crate::port::CardMemory;
use crate::report::{Columns, format_micros};

#[derive(Serialize)]
pub struct Line {
    /// The number that its frames carry.
    number: u32,
    from: String,
    to: String,
    path: &'static str,
    spans: Vec<String>,
    /// What its sender puts on it, from what that has.
    equation: String,
    /// After the start of a round.
    deadline_us: f64,
    /// How many frames wait at its far port.
    buffer_frames: u64,
}

/// The lines of `tree`, in the order in which a round is sent on them.
pub fn lines(plan: &Plan, tree: &Tree, card: CardMemory) -> Vec<Line> {
    let name = |port| tree.port_name(plan, port);
    let equation = |line: &LineConfig| match tree.end(line.from).map(|end| end.role) {
        None => Vec::from_iter(tree.inputs(line.from).iter().map(|&input| name(tree.lines[input].from))).join(" ⊕ "),
        Some(Role::TwoWay) if !line.is_primary => format!("client ⊕ {}", name(line.from.peer())),
        Some(Role::TwoWay | Role::Source) => "client".to_owned(),
        Some(Role::Destination) => name(line.from.peer()),
    };
    let mut in_order: Vec<_> = tree.lines.values().collect();
    in_order.sort_by_key(|line| (line.sent, line.from));
    let describe = |line: &LineConfig| Line {
        number: line.number,
        from: name(line.from),
        to: name(line.to),
        path: line.path_name(),
        spans: plan.span_names(&line.hops),
        equation: equation(line),
        deadline_us: line.due.age.micros(),
        buffer_frames: card.frames_of_input(line),
    };
    in_order.into_iter().map(describe).collect()
}

pub fn table(lines: &[Line]) -> Columns {
    let mut table = Columns::new(3, &["from", "to", "sends", "deadline", "frames held"]);
    for line in lines {
        let to = line.to.clone() + if line.path == "primary" { " (primary)" } else { "" };
        let deadline = format_micros(line.deadline_us);
        table.row([line.from.clone(), to, line.equation.clone(), deadline, grouped(line.buffer_frames)]);
    }
    table
}

/// The ways by which each total is summed, a port to a row, starting from the adder that makes it.
pub fn drawing(plan: &Plan, tree: &Tree) -> Vec<String> {
    let adders = tree.ports().skip(tree.ends.len());
    let (totals, part) = match tree.coding {
        Coding::ExtendedDiversity => (tree.connections() + 1, "one of the sums that the destination gets"),
        Coding::Rooted if plan.scheme == Scheme::OnePlusNRing => (1, "the hub"),
        Coding::Rooted => (1, "the root"),
        _ => (1, "takes the survivors out of the sum"),
    };
    let mut rows = Vec::new();
    for total in adders.take(totals) {
        rows.push(format!("{}  ({part})", tree.port_name(plan, total)));
        draw_inputs(plan, tree, total, "", &mut rows);
    }
    rows
}

fn draw_inputs(plan: &Plan, tree: &Tree, port: PortIndex, indent: &str, rows: &mut Vec<String>) {
    let Some(adder) = tree.sum(port) else { return };
    for (place, &input) in adder.inputs.iter().enumerate() {
        let line = &tree.lines[input];
        let is_last = place + 1 == adder.inputs.len();
        let (row, indent) = super::branch_row(indent, is_last, &tree.port_name(plan, line.from), plan, line);
        rows.push(row);
        draw_inputs(plan, tree, line.from, &indent, rows);
    }
}
