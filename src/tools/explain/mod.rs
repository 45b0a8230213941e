//! What `explain` tells of a plan: each group's trees, their [`trail`]s, each port's config, and what a [`cut`] does.
//! A plan with no groups to show is left to [`rerouting`].

mod adders;
mod rerouting;
#[cfg(test)]
mod tests;
mod text;
pub mod trail;

use std::collections::BTreeSet;

use serde::Serialize;

pub use self::rerouting::Rerouting;
use self::trail::{Entity, ParitySum, Trail};
use crate::base::error::Result;
use crate::base::units::{Memory, Time};
use crate::plan::{
    Coding, ConnectionId, Duplex, LineConfig, LineIndex, Plan, PortIndex, Rule, Scheme, SpanId, SpanLoad, Table, Tree,
};
use crate::port::CardMemory;
use crate::report::VERSION;
use crate::report::cut::{self, Effect};
use crate::scenario::Setup;

#[derive(Serialize)]
pub struct Explanation {
    version: u32,
    command: &'static str,
    plan: String,
    scheme: Scheme,
    /// Buffer depths are for this rate and frame size.
    rate_bps: u64,
    frame_bytes: usize,
    /// What all ports hold, and what is in the fibres.
    card_bytes: u64,
    fibre_bytes: u64,
    groups: Vec<GroupConfig>,
    spans: Vec<SpanLoad>,
    unprotected: Vec<String>,
    cut: Option<Cut>,
}

#[derive(Serialize)]
struct Cut {
    /// All that was named, with "and" between.
    span: String,
    /// The spans that this comes to.
    spans: Vec<String>,
    effects: Vec<Effect>,
    #[serde(skip)]
    scheme: Scheme,
}

impl Cut {
    /// Of all the spans, risks and nodes that have these `names`, if there are any.
    fn of(
        plan: &Plan,
        names: &[String],
        effects: impl FnOnce(&BTreeSet<SpanId>) -> Vec<Effect>,
    ) -> Result<Option<Self>> {
        let mut spans = BTreeSet::new();
        for name in names {
            spans.extend(plan.spans_named(name).map_err(|error| error.at("--cut"))?);
        }
        Ok((!names.is_empty()).then(|| Self {
            span: names.join(" and "),
            spans: spans.iter().map(|&span| plan.spans[span].name.clone()).collect(),
            effects: effects(&spans),
            scheme: plan.scheme,
        }))
    }
}

#[derive(Serialize)]
struct GroupConfig {
    id: String,
    rule: Rule,
    rate_bps: u64,
    frame_bytes: usize,
    trees: Vec<TreeConfig>,
}

#[derive(Serialize)]
struct TreeConfig {
    connections: Vec<String>,
    hitless_latency_us: f64,
    /// The ends that do not send as a round starts, with how far into it each does.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    starts: Vec<Start>,
    /// The truck trail, then each branch trail.
    trails: Vec<Vec<StopConfig>>,
    ports: Vec<PortConfig>,
    /// A tree of [`adders`] has these in place of trails and ports.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    lines: Vec<adders::Line>,
    memory: Vec<PortMemory>,
    /// The tree, a port to a line.
    #[serde(skip)]
    drawing: Vec<String>,
}

#[derive(Serialize)]
struct Start {
    end: String,
    start_us: f64,
}

#[derive(Serialize)]
struct PortMemory {
    port: String,
    /// The frames that wait at its inputs, and the symbols of its own that an end keeps to decode with.
    input_frames: u64,
    own_frames: u64,
    buffer_bytes: u64,
}

#[derive(Serialize)]
struct StopConfig {
    port: String,
    entities: Vec<EntityConfig>,
}

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
enum EntityConfig {
    End { end: String },
    BranchPoint { ends: Vec<String>, omitted: Vec<String>, trail: usize },
    Complement { ends: Vec<String> },
}

#[derive(Serialize)]
struct PortConfig {
    name: String,
    kind: &'static str,
    buffer_bytes: u64,
    arms: Vec<ArmConfig>,
}

/// The two lines between a port and one neighbour.
#[derive(Serialize)]
struct ArmConfig {
    neighbour: String,
    path: &'static str,
    spans: Vec<String>,
    /// The numbers that the frames of each line carry.
    line_in: u32,
    line_out: u32,
    /// What the port sends here, from what it has.
    equation: String,
    /// The connections whose parities do not cancel out of that equation while nothing is cut.
    carries: Vec<String>,
    /// After the start of a round.
    deadline_us: f64,
    /// How many frames wait at this input.
    buffer_frames: u64,
}

impl Explanation {
    pub fn new(plan: &Plan, setup: &Setup, cuts: &[String]) -> Result<Self> {
        let tree = |tree| TreeConfig::new(plan, tree, setup.card_memory(tree));
        let of_all_ports = |figure: fn(CardMemory, PortIndex) -> Memory| {
            let of_tree = |tree: &Tree| tree.ports().map(|port| figure(setup.card_memory(tree), port)).sum::<Memory>();
            setup.trees.iter().map(of_tree).sum::<Memory>().0
        };
        let groups = setup.trees.chunk_by(|a, b| a.group == b.group).filter_map(|trees| {
            let group = &plan.groups[trees[0].group?];
            let traffic = setup.traffic_of(&trees[0]);
            Some(GroupConfig {
                id: group.name.clone(),
                rule: group.rule,
                rate_bps: traffic.rate.bps(),
                frame_bytes: traffic.payload.bytes(),
                trees: trees.iter().map(tree).collect(),
            })
        });
        let unprotected = setup.trees.iter().filter(|tree| tree.group.is_none());
        Ok(Self {
            version: VERSION,
            command: "explain",
            plan: plan.name.clone(),
            scheme: plan.scheme,
            rate_bps: setup.rate.bps(),
            frame_bytes: setup.payload.bytes(),
            card_bytes: of_all_ports(|card, port| card.of_port(port)),
            fibre_bytes: of_all_ports(|card, port| card.in_fibres_to(port)),
            groups: groups.collect(),
            unprotected: unprotected.map(|tree| plan.connections[tree.ends[0].sends.connection].name.clone()).collect(),
            spans: plan.loads(None),
            cut: Cut::of(plan, cuts, |spans| cut::effects(plan, &setup.trees, spans))?,
        })
    }
}

impl TreeConfig {
    fn new(plan: &Plan, tree: &Tree, card: CardMemory) -> Self {
        if tree.is_duplex() {
            return Describer::new(plan, tree, card).tree();
        }
        let a_ends = tree.ends.iter().step_by(2);
        Self {
            connections: a_ends.map(|end| plan.connections[end.sends.connection].name.clone()).collect(),
            hitless_latency_us: tree.hitless_latency().micros(),
            starts: starts(plan, tree),
            trails: Vec::new(),
            ports: Vec::new(),
            lines: adders::lines(plan, tree, card),
            memory: memory_of_ports(plan, tree, card),
            drawing: adders::drawing(plan, tree),
        }
    }
}

fn starts(plan: &Plan, tree: &Tree) -> Vec<Start> {
    let late = tree.ends.iter().filter(|end| end.starts > Time::ZERO);
    late.map(|end| Start { end: plan.end_name(end.sends), start_us: end.starts.micros() }).collect()
}

fn memory_of_ports(plan: &Plan, tree: &Tree, card: CardMemory) -> Vec<PortMemory> {
    let of_port = |port| PortMemory {
        port: tree.port_name(plan, port),
        input_frames: tree.inputs(port).into_iter().map(|line| card.frames_of_input(&tree.lines[line])).sum(),
        own_frames: card.own_frames(port),
        buffer_bytes: card.of_port(port).0,
    };
    tree.ports().map(of_port).collect()
}

/// The row of a drawing for the port called `name`, which `line` joins to the one above, and the indent under it.
fn branch_row(indent: &str, is_last: bool, name: &str, plan: &Plan, line: &LineConfig) -> (String, String) {
    let (fork, stem) = if is_last { ("└─", "   ") } else { ("├─", "│  ") };
    let over =
        if line.hops.is_empty() { String::new() } else { format!("  over {}", plan.span_names(&line.hops).join(", ")) };
    (format!("{indent}{fork} {name}{over}"), format!("{indent}{stem}"))
}

/// Puts one tree into the plan's names.
struct Describer<'a> {
    plan: &'a Plan,
    tree: &'a Tree,
    card: CardMemory<'a>,
    trails: Vec<Trail>,
    sums: Table<LineIndex, ParitySum>,
}

impl<'a> Describer<'a> {
    fn new(plan: &'a Plan, tree: &'a Tree, card: CardMemory<'a>) -> Self {
        let trails = trail::trails(tree);
        Self { plan, tree, card, sums: trail::sums(tree, &trails), trails }
    }

    fn tree(&self) -> TreeConfig {
        let stop = |stop: &trail::Stop| StopConfig {
            port: self.name(stop.port),
            entities: stop.entities.iter().map(|entity| self.entity(entity)).collect(),
        };
        let port = |port| PortConfig {
            name: self.name(port),
            kind: if self.tree.end(port).is_some() { "end" } else { "junction" },
            buffer_bytes: self.card.of_port(port).0,
            arms: self.tree.arms(port).into_iter().map(|arm| self.arm(port, arm)).collect(),
        };
        let mut drawing = vec![self.name(PortIndex(0))];
        self.draw(self.tree.ends[0].protection.into_iter().collect(), "", &mut drawing);
        TreeConfig {
            connections: self.connections(self.tree.ends.iter().step_by(2).map(|end| &end.sends.connection)),
            hitless_latency_us: self.tree.hitless_latency().micros(),
            starts: starts(self.plan, self.tree),
            trails: self.trails.iter().map(|trail| trail.stops.iter().map(stop).collect()).collect(),
            ports: self.tree.ports().map(port).collect(),
            lines: Vec::new(),
            memory: memory_of_ports(self.plan, self.tree, self.card),
            drawing,
        }
    }

    fn entity(&self, entity: &Entity) -> EntityConfig {
        let names = |ends: &[PortIndex]| ends.iter().map(|&end| self.name(end)).collect();
        match entity {
            Entity::End { port, .. } => EntityConfig::End { end: self.name(*port) },
            Entity::BranchPoint { ends, omitted, trail } => {
                EntityConfig::BranchPoint { ends: names(ends), omitted: self.connections(omitted), trail: *trail }
            }
            Entity::Complement { ends } => EntityConfig::Complement { ends: names(ends) },
        }
    }

    fn arm(&self, port: PortIndex, arm: Duplex) -> ArmConfig {
        let input = &self.tree.lines[arm.input];
        let output = &self.tree.lines[arm.output];
        let equation = match self.tree.sum(port) {
            Some(junction) => {
                let others = junction.arms().filter(|other| other.input != arm.input);
                others.map(|other| self.name(self.tree.lines[other.input].from)).collect::<Vec<_>>().join(" ⊕ ")
            }
            None if output.is_primary || self.tree.coding == Coding::Copies => "client".to_owned(),
            None => format!("client ⊕ {}", self.name(port.peer())),
        };
        let copies = self.tree.coding == Coding::Copies;
        ArmConfig {
            neighbour: self.name(output.to),
            path: output.path_name(),
            spans: self.plan.span_names(&output.hops),
            line_in: input.number,
            line_out: output.number,
            equation,
            carries: if copies { Vec::new() } else { self.connections(&self.sums[arm.output]) },
            deadline_us: input.due.age.micros(),
            buffer_frames: self.card.frames_of_input(input),
        }
    }

    /// Adds a row for the port at the far side of each of `arms`, and under it those further on.
    fn draw(&self, arms: Vec<Duplex>, indent: &str, lines: &mut Vec<String>) {
        for (place, &arm) in arms.iter().enumerate() {
            let line = &self.tree.lines[arm.output];
            let (row, indent) = branch_row(indent, place + 1 == arms.len(), &self.name(line.to), self.plan, line);
            lines.push(row);
            self.draw(trail::beyond(self.tree, arm).collect(), &indent, lines);
        }
    }

    fn name(&self, port: PortIndex) -> String {
        self.tree.port_name(self.plan, port)
    }

    fn connections<'b>(&self, ids: impl IntoIterator<Item = &'b ConnectionId>) -> Vec<String> {
        ids.into_iter().map(|&id| self.plan.connections[id].name.clone()).collect()
    }
}
