//! The routes that a rerouting scheme switches to, and who must switch. `explain` and the pages both show them.

use std::collections::BTreeSet;

use super::cut::{Effect, Outcome, why_down};
use crate::plan::{Connection, ConnectionId, CycleId, Hop, Joins, NodeId, Plan, Scheme, SpanId, Switchover, Table};

/// Where one connection's traffic goes after a cut.
pub struct Backup<'a> {
    pub route: &'a [Hop],
    /// Under p-cycles, the one span that the route goes round, and the cycle that it is on.
    pub detour: Option<(SpanId, CycleId)>,
    /// The route's own two ends, which always switch.
    pub ends: [NodeId; 2],
    /// The nodes on the way that must act too, in order.
    pub midway: Vec<NodeId>,
}

/// The backups of each connection: one for its whole primary, or one for each span under p-cycles.
pub struct Backups<'a> {
    plan: &'a Plan,
    pub by_connection: Table<ConnectionId, Vec<Backup<'a>>>,
    switchover: Switchover,
}

impl<'a> Backups<'a> {
    pub fn of(plan: &'a Plan) -> Self {
        let joins = Joins::of(plan, plan.connections.ids());
        let end_to_end = |connection: &'a Connection| {
            let Some((_, before_last)) = connection.protection.split_last() else { return Vec::new() };
            let midway = match plan.scheme {
                Scheme::Spp => before_last.to_vec(),
                Scheme::HotStandby => joins.partings(connection),
                _ => Vec::new(),
            };
            let midway = midway.into_iter().map(|hop| plan.node_after(hop)).collect();
            vec![Backup { route: &connection.protection, detour: None, ends: connection.nodes, midway }]
        };
        let mut by_connection: Table<ConnectionId, _> = plan.connections.values().map(end_to_end).collect();
        for (id, cycle) in plan.cycles.iter() {
            for detour in &cycle.detours {
                by_connection[detour.connection].push(Backup {
                    route: &detour.route,
                    detour: Some((detour.span, id)),
                    ends: plan.spans[detour.span].nodes,
                    midway: Vec::new(),
                });
            }
        }
        Self { plan, by_connection, switchover: Switchover::of(plan) }
    }

    /// The backup that `connection` takes when `cut`, a span of its primary, is cut.
    pub fn round(&self, connection: ConnectionId, cut: SpanId) -> Option<&Backup<'a>> {
        self.by_connection[connection].iter().find(|backup| backup.detour.is_none_or(|(span, _)| span == cut))
    }

    /// The effects on the connections whose primary or backups cross any of `cuts`, gravest first.
    pub fn effects(&self, cuts: &BTreeSet<SpanId>) -> Vec<Effect> {
        let crosses = |path: &[Hop]| path.iter().any(|hop| cuts.contains(&hop.span));
        let standings = self.switchover.standings(cuts);
        let mut effects = Vec::new();
        for (id, connection) in self.plan.connections.iter() {
            let (outcome, detail) = if let Some(&standing) = standings.get(&id) {
                let taken =
                    self.by_connection[id].iter().filter(|it| it.detour.is_none_or(|(at, _)| cuts.contains(&at)));
                let who_switches = Vec::from_iter(taken.map(|backup| self.who_switches(backup))).join("; ");
                why_down(self.plan, standing).unwrap_or((Outcome::Rerouted, who_switches))
            } else if self.by_connection[id].iter().any(|backup| crosses(backup.route)) {
                (Outcome::Unprotected, "a backup route is cut; the primary carries on".to_owned())
            } else {
                continue;
            };
            effects.push(Effect { connection: connection.name.clone(), group: None, outcome, detail });
        }
        effects.sort_by_key(|effect| effect.outcome);
        effects
    }

    fn who_switches(&self, backup: &Backup) -> String {
        let plan = self.plan;
        let name = |node: NodeId| plan.nodes[node].name.as_str();
        let [a, b] = backup.ends.map(name);
        let route = plan.span_names(backup.route).join(", ");
        if let Some((_, cycle)) = backup.detour {
            return format!("{a} and {b} loop it round {}, over {route}", plan.cycles[cycle].name);
        }
        let ends = format!("{a} and {b} switch to {route}");
        if backup.midway.is_empty() {
            return ends;
        }
        let midway: Vec<_> = backup.midway.iter().copied().map(name).collect();
        let work = if plan.scheme == Scheme::Spp { "it is cross-connected" } else { "lit segments are joined" };
        format!("{ends}; {work} at {}", midway.join(", "))
    }
}
