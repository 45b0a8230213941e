//! Grouping for 1+N and diversity coding under `--keep-paths`, where no path may change.

use crate::plan::{ConnectionId, Rule};
use crate::planner::anneal::Grouping;
use crate::planner::draft::{DraftGroup, Member};
use crate::planner::graph::Cost;
use crate::planner::problem::Problem;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

pub struct KeptPaths<'a> {
    pub problem: &'a Problem,
    pub routes: &'a Routes,
    /// Whether the protection paths of a strict group have the shape that the scheme asks for.
    pub has_shape: fn(&mut Workspace, &[Member]) -> bool,
}

impl Grouping for KeptPaths<'_> {
    fn least_cost(&self, id: ConnectionId) -> Cost {
        self.problem.graph.cost(&self.routes[id].primary)
    }

    fn alone(&self, workspace: &mut Workspace, id: ConnectionId) -> DraftGroup {
        workspace.draft(vec![Member { id, route: self.routes[id].clone() }])
    }

    fn join(&self, workspace: &mut Workspace, group: &DraftGroup, id: ConnectionId, below: Cost) -> Option<DraftGroup> {
        // About what copying and checking the members takes, in the router's units of work.
        workspace.router.work += 10 * group.members.len() as u64;
        let newcomer = Member { id, route: self.routes[id].clone() };
        let joined = workspace.draft(group.members.iter().cloned().chain([newcomer]).collect());
        let fits = joined.cost - group.cost < below
            && workspace.keeps_rule(Rule::Strict, &joined.members)
            && (self.has_shape)(workspace, &joined.members)
            && workspace.meets_latency_bound(&joined.members);
        fits.then_some(joined)
    }

    fn regroup(&self, workspace: &mut Workspace, members: Vec<Member>) -> Option<DraftGroup> {
        ((self.has_shape)(workspace, &members) && workspace.meets_latency_bound(&members))
            .then(|| workspace.draft(members))
    }
}
