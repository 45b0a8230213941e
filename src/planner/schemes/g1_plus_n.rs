//! G1+N uses strict CPP's trees. Its sums go up to a root and come back, which takes longer, so under a bound on latency
//! some of those trees must be formed again.

use std::sync::Arc;

use super::kept_paths::KeptPaths;
use crate::plan::{Plan, Rule, Scheme, Table};
use crate::planner::anneal::{self, Grouping};
use crate::planner::assemble;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::draft::{DraftGroup, Member};
use crate::planner::problem::Problem;
use crate::planner::redesign::Redesign;
use crate::planner::router::Route;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// The strict `cpp` plan as one for G1+N that keeps within the problem's bound on latency.
pub fn within_bound(
    problem: &Problem,
    cpp: &Plan,
    keep_paths: bool,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Plan {
    let problem = &problem.part(Scheme::G1PlusN, problem.demands.ids());
    let paths =
        cpp.connections.values().map(|c| Route { primary: c.primary.clone(), protection: c.protection.clone() });
    let routes: &Routes = &Table::from_iter(paths.map(Arc::new));
    let groups = if keep_paths {
        let grouping =
            KeptPaths { problem, routes, has_shape: |workspace, members| workspace.cycles(members).is_empty() };
        regroup(problem, cpp, routes, &grouping, schedule, progress)
    } else {
        regroup(problem, cpp, routes, &Redesign { problem, rule: Rule::Strict }, schedule, progress)
    };
    Plan { scheme: Scheme::G1PlusN, ..assemble(problem, cpp, routes, &groups) }
}

/// Breaks up the groups of `cpp` that are too slow, and if there are any, searches on from there.
fn regroup(
    problem: &Problem,
    cpp: &Plan,
    routes: &Routes,
    grouping: &impl Grouping,
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Vec<DraftGroup> {
    let mut workspace = Workspace::new(problem, 0);
    let mut groups = Vec::new();
    let mut is_changed = false;
    for group in cpp.groups.values() {
        let members: Vec<_> = group.connections.iter().map(|&id| Member { id, route: routes[id].clone() }).collect();
        if workspace.meets_latency_bound(&members) {
            groups.push(workspace.draft(members));
        } else {
            groups.extend(group.connections.iter().map(|&id| grouping.alone(&mut workspace, id)));
            is_changed = true;
        }
    }
    if is_changed { anneal::improve(problem, grouping, groups, schedule, progress) } else { groups }
}
