//! One coding group as a plan of its own, whose frames are those that the group has in the whole plan.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Coding, ConnectionId, FlowId, Group, GroupId, OwnTraffic, Plan, Profile, Rule, Scheme, Side, Tree};
use crate::base::input::{Words, word};
use crate::base::units::{PayloadSize, Rate, Time};

/// What a group's own file keeps of the whole plan.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Part {
    /// The whole plan's digest, in hexadecimal. Nodes take each other's frames only if theirs agree.
    pub of: String,
    /// The number of the group's first line.
    pub first_line: u32,
    /// The place of each of its connections in the whole plan, which numbers its flows.
    pub connections: Vec<u32>,
    /// The whole plan's default rate, and its slowest trees, from which a run's default cuts and duration follow.
    pub default_rate_bps: u64,
    pub slowest_trees: Vec<SlowTree>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SlowTree {
    /// Null if its ends never mute.
    rule: Option<Rule>,
    latency_ps: u64,
    longest_wait_ps: u64,
    #[serde(default, deserialize_with = "word", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Words>")]
    rate: Option<Rate>,
    #[serde(default, deserialize_with = "word", skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<Words>")]
    frame_bytes: Option<PayloadSize>,
}

impl SlowTree {
    fn of(plan: &Plan, tree: &Tree) -> Self {
        let (Profile { coding, latency, longest_wait, .. }, traffic) = (tree.into(), plan.own_traffic(tree));
        let rule = if let Coding::Parity(rule) = coding { Some(rule) } else { None };
        let OwnTraffic { rate, frame_bytes } = traffic;
        Self { rule, latency_ps: latency.picos(), longest_wait_ps: longest_wait.picos(), rate, frame_bytes }
    }

    pub fn profile(self) -> Profile {
        let [latency, longest_wait] = [self.latency_ps, self.longest_wait_ps].map(Time::from_picos);
        Profile {
            coding: self.rule.map_or(Coding::Copies, Coding::Parity),
            latency,
            fibre_latency: latency,
            longest_wait,
        }
    }

    pub fn own_traffic(self) -> OwnTraffic {
        OwnTraffic { rate: self.rate, frame_bytes: self.frame_bytes }
    }

    /// Whether it takes at least as long to settle as `other` does, whatever the flags.
    fn outlasts(self, other: Self) -> bool {
        (self.rule, self.own_traffic()) == (other.rule, other.own_traffic())
            && self.latency_ps >= other.latency_ps
            && self.longest_wait_ps >= other.longest_wait_ps
    }
}

impl Part {
    pub fn digest(&self) -> Option<u64> {
        u64::from_str_radix(&self.of, 16).ok()
    }
}

impl Plan {
    /// The number that the frames of `flow` carry.
    pub(crate) fn flow_number(&self, flow: FlowId) -> u32 {
        let in_whole = self.part.as_ref().and_then(|part| part.connections.get(flow.connection.0 as usize));
        FlowId { connection: in_whole.map_or(flow.connection, |&place| ConnectionId(place)), ..flow }.number()
    }

    /// A plan for each group that has connections. `trees` are all of this plan's, which has that `default_rate`.
    pub(crate) fn split(&self, trees: &[Tree], default_rate: Rate) -> impl Iterator<Item = Self> {
        let mut slowest_trees = self.part.as_ref().map_or_else(Vec::new, |part| part.slowest_trees.clone());
        for tree in trees.iter().map(|tree| SlowTree::of(self, tree)) {
            if !slowest_trees.iter().any(|kept| kept.outlasts(tree)) {
                slowest_trees.retain(|&kept| !tree.outlasts(kept));
                slowest_trees.push(tree);
            }
        }
        let of = format!("{:016x}", self.digest());
        let first_trees = trees.chunk_by(|a, b| a.group == b.group).map(|of_group| &of_group[0]);
        first_trees.filter_map(move |tree| {
            let part = Part {
                of: of.clone(),
                first_line: tree.lines.values().next()?.number,
                connections: Vec::new(),
                default_rate_bps: default_rate.bps(),
                slowest_trees: slowest_trees.clone(),
            };
            Some(self.group_alone(tree.group?, part))
        })
    }

    /// It keeps every node and span, so that any fault or peers file of the whole plan fits it too.
    fn group_alone(&self, id: GroupId, part: Part) -> Self {
        let group = &self.groups[id];
        let mut members = group.connections.clone();
        members.sort_unstable();
        let renumbered = |id: &ConnectionId| ConnectionId(members.partition_point(|member| member < id) as u32);
        let place = |&connection: &ConnectionId| self.flow_number(FlowId { connection, from: Side::A }) / 2;
        let is_relaxed_by_others = self.scheme.is_cpp() && group.rule == Rule::Strict;
        Self {
            name: format!("{} {}", self.name, group.name),
            scheme: if is_relaxed_by_others { Scheme::Cpp } else { self.scheme },
            nodes: self.nodes.clone(),
            spans: self.spans.clone(),
            risks: self.risks.clone(),
            connections: members.iter().map(|&member| self.connections[member].clone()).collect(),
            groups: [Group { connections: group.connections.iter().map(renumbered).collect(), ..group.clone() }]
                .into_iter()
                .collect(),
            cycles: Default::default(),
            part: Some(Box::new(Part { connections: members.iter().map(place).collect(), ..part })),
        }
    }
}
