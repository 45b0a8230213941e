//! Diversity coding: one-way connections to one destination, whose protection paths merge into a tree towards it.
//!
//! No group has two destinations, so each destination is a small problem of its own, for the same search as CPP's. In a
//! strict group, a protection path that meets the tree follows it from there for nothing, so paths merge and never part.

use std::collections::BTreeMap;

use super::kept_paths::KeptPaths;
use crate::plan::{Connection, ConnectionId, Id, NodeId, Plan, Rule, Scheme};
use crate::planner::anneal;
use crate::planner::assemble;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::draft::{DraftGroup, Member};
use crate::planner::prepare::Prepared;
use crate::planner::problem::Problem;
use crate::planner::redesign::Redesign;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// Each connection of `prepared` is taken to run one way, from its side A to its side B.
pub fn design(prepared: &Prepared, keep_paths: bool, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Plan {
    let Prepared { problem, input, given } = prepared;
    let kept = given.as_ref().filter(|_| keep_paths);
    let routes = kept.cloned().unwrap_or_else(|| problem.pairs());
    let mut by_destination: BTreeMap<NodeId, Vec<ConnectionId>> = BTreeMap::new();
    for (id, _) in routes.iter().filter(|(_, route)| !route.protection.is_empty()) {
        by_destination.entry(problem.demands[id].ends[1]).or_default().push(id);
    }

    let protected: usize = by_destination.values().map(Vec::len).sum();
    let mut groups = Vec::new();
    let mut done = 0.0;
    for ids in by_destination.values() {
        let share = ids.len() as f64 / protected as f64;
        let schedule = CoolingSchedule { work: (schedule.work as f64 * share) as u64, ..schedule };
        groups.extend(group(problem, kept, ids, schedule, &mut |of_these| progress(done + of_these * share)));
        done += share;
    }

    let plan = assemble(problem, input, &routes, &groups);
    let connections = plan.connections.values().map(|connection| Connection { one_way: true, ..connection.clone() });
    Plan { scheme: Scheme::Diversity, connections: connections.collect(), ..plan }
}

/// The cheapest groups found for `ids`, which have one destination.
fn group(
    whole: &Problem,
    kept: Option<&Routes>,
    ids: &[ConnectionId],
    schedule: CoolingSchedule,
    progress: &mut dyn FnMut(f64),
) -> Vec<DraftGroup> {
    // The search keeps tables by connection, so it is given these alone.
    let problem = &whole.part(Scheme::Diversity, ids.iter().copied());
    let all = problem.demands.ids();
    let mut groups = match kept {
        Some(kept) => {
            let routes = &ids.iter().map(|&id| kept[id].clone()).collect();
            anneal::group(problem, &KeptPaths { problem, routes, has_shape: never_part }, all, schedule, progress)
        }
        None => anneal::group(problem, &Redesign { problem, rule: Rule::Strict }, all, schedule, progress),
    };
    for Member { id, .. } in groups.iter_mut().flat_map(|group| &mut group.members) {
        *id = ids[id.index()];
    }
    groups
}

/// Whether protection paths that share a span go the same way from there on.
fn never_part(_: &mut Workspace, members: &[Member]) -> bool {
    let mut rests = BTreeMap::new();
    members.iter().map(|member| &member.route.protection).all(|path| {
        (0..path.len()).all(|place| *rests.entry(path[place].span).or_insert(&path[place..]) == &path[place..])
    })
}
