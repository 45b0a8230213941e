//! A plan's paths under another scheme, for `oxcard run --scheme`.
//!
//! No path changes, and nothing is designed: connections that shared no group before share none after. The result is
//! then held to the new scheme's rules, like any plan file.

use std::collections::BTreeMap;

use super::{Group, LatencyBounds, Plan, PlanFile, Rule, Scheme, Side, Table, examine};
use crate::base::error::{Error, Result, printable};
use crate::base::units::counted;

impl Plan {
    /// The same paths under `scheme`, or a refusal that says which of its rules they break.
    pub(crate) fn under(&self, scheme: Scheme) -> Result<Self> {
        if scheme == self.scheme {
            return Ok(self.clone());
        }
        let refusal = |reason: &str| {
            Error::new(format!("plan {:?} has scheme {} and cannot run as {scheme}: {reason}", self.name, self.scheme))
                .mend(format!("design a plan for it with `oxcard plan PLAN --scheme {scheme} -o NEW`"))
        };
        if let Some(reason) = self.lacks_for(scheme) {
            return Err(refusal(reason));
        }
        let plan = self.recast(scheme);
        let (_, violations) = examine(&PlanFile::of(&plan), &plan.name);
        let Some((first, others)) = violations.split_first() else {
            // The starts that suited one scheme's trees would slow another's.
            let was_staggered = self.connections.values().any(|connection| connection.starts.is_some());
            return Ok(if was_staggered { plan.staggered(LatencyBounds::NONE) } else { plan });
        };
        let mut reason = format!("{}: {}", printable(&first.place), printable(&first.problem));
        if !others.is_empty() {
            reason += &format!(" (and {})", counted(others.len(), "more violation"));
        }
        Err(refusal(&reason))
    }

    /// What `scheme` needs that only a planner can supply.
    fn lacks_for(&self, scheme: Scheme) -> Option<&'static str> {
        let needs_groups = !scheme.reroutes() && scheme != Scheme::OnePlusOne;
        if self.scheme == Scheme::PCycle {
            Some("its connections have no protection paths")
        } else if scheme == Scheme::PCycle {
            Some("it has no rings")
        } else if self.scheme.is_one_way() && !scheme.is_one_way() {
            Some("its connections are one-way")
        } else if scheme.assigns_wavelengths() && !self.scheme.assigns_wavelengths() {
            Some("it assigns no spare wavelengths")
        } else if needs_groups && self.scheme.reroutes() {
            Some("it has no coding groups")
        } else {
            None
        }
    }

    fn recast(&self, scheme: Scheme) -> Self {
        let mut plan = Self { scheme, part: self.part.clone().filter(|_| scheme == self.scheme), ..self.clone() };
        for id in plan.connections.ids() {
            plan.connections[id].starts = None;
            if !scheme.assigns_wavelengths() {
                plan.connections[id].wavelengths.clear();
            }
        }
        for id in plan.groups.ids() {
            plan.groups[id].ring.clear();
            plan.groups[id].rule = if scheme == Scheme::CppRelaxed { Rule::Relaxed } else { Rule::Strict };
        }
        match scheme {
            Scheme::OnePlusOne => plan.give_each_connection_a_group(),
            _ if scheme.is_one_way() && !self.scheme.is_one_way() => plan.split_by_direction(),
            _ if scheme.reroutes() => plan.groups = Table::default(),
            _ => {}
        }
        plan
    }

    fn give_each_connection_a_group(&mut self) {
        let traffic: BTreeMap<_, _> =
            self.groups.values().flat_map(|group| group.connections.iter().map(|&id| (id, group.traffic))).collect();
        let protected = self.connections.iter().filter(|(_, connection)| !connection.protection.is_empty());
        self.groups = protected
            .map(|(id, connection)| Group {
                traffic: traffic.get(&id).copied().unwrap_or_default(),
                ..Group::new(connection.name.clone(), Rule::Strict, vec![id])
            })
            .collect();
    }

    /// Makes two one-way connections of each connection, and of each group one for each destination.
    fn split_by_direction(&mut self) {
        let two_way = std::mem::take(&mut self.connections);
        let mut halves = Vec::new();
        for connection in two_way.values() {
            let name = |to: Side| format!("{}>{}", connection.name, self.nodes[connection.nodes[to]].name);
            halves.push(connection.directions(name).map(|half| self.connections.push(half)));
        }
        for group in std::mem::take(&mut self.groups).values() {
            let mut by_destination: BTreeMap<_, Vec<_>> = BTreeMap::new();
            for half in group.connections.iter().flat_map(|id| halves[id.0 as usize]) {
                by_destination.entry(self.connections[half].nodes[Side::B]).or_default().push(half);
            }
            for (destination, connections) in by_destination {
                let name = format!("{}>{}", group.name, self.nodes[destination].name);
                self.groups.push(Group { traffic: group.traffic, ..Group::new(name, Rule::Strict, connections) });
            }
        }
    }
}
