//! Diversity coding: one-way connections to one destination, whose protection paths merge into a tree towards it.
//!
//! No group has two destinations, so each destination is a small problem of its own, for the same search as CPP's. In a
//! strict group, a protection path that meets the tree follows it from there for nothing, so paths merge and never part.

use std::collections::BTreeMap;

use super::extended::Extended;
use super::kept_paths::KeptPaths;
use crate::plan::{Connection, ConnectionId, Group, Id, NodeId, Plan, Rule, Scheme};
use crate::planner::anneal;
use crate::planner::assemble;
use crate::planner::cooling::CoolingSchedule;
use crate::planner::draft::{DraftGroup, Member};
use crate::planner::prepare::Prepared;
use crate::planner::problem::Problem;
use crate::planner::redesign::Redesign;
use crate::planner::shared::Routes;
use crate::planner::workspace::Workspace;

/// The connections of a one-way problem, and the routes that they start from.
pub struct Destinations<'a> {
    prepared: &'a Prepared,
    keep_paths: bool,
    routes: Routes,
    /// The protected connections to each destination.
    ids: Vec<Vec<ConnectionId>>,
}

/// The groups of each destination, whose members are numbered among the connections that go there.
pub type Groups = Vec<Vec<DraftGroup>>;

impl<'a> Destinations<'a> {
    /// Each connection of `prepared` is taken to run one way, from its side A to its side B.
    pub fn new(prepared: &'a Prepared, keep_paths: bool) -> Self {
        let Prepared { problem, given, .. } = prepared;
        let routes = given.clone().filter(|_| keep_paths).unwrap_or_else(|| problem.pairs());
        let mut by_destination: BTreeMap<NodeId, Vec<ConnectionId>> = BTreeMap::new();
        for (id, _) in routes.iter().filter(|(_, route)| !route.protection.is_empty()) {
            by_destination.entry(problem.demands[id].ends[1]).or_default().push(id);
        }
        Self { prepared, keep_paths, routes, ids: by_destination.into_values().collect() }
    }

    /// The cheapest groups found under plain diversity coding.
    pub fn plain(&self, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Groups {
        self.search_each(Scheme::Diversity, schedule, progress, |_, problem, kept, schedule, progress| {
            let all = problem.demands.ids();
            match kept {
                Some(routes) => anneal::group(
                    problem,
                    &KeptPaths { problem, routes, has_shape: never_part },
                    all,
                    schedule,
                    progress,
                ),
                None => anneal::group(problem, &Redesign { problem, rule: Rule::Strict }, all, schedule, progress),
            }
        })
    }

    /// The cheapest groups found under extended diversity coding. The search starts from the `plain` ones.
    pub fn extended(&self, plain: &Groups, schedule: CoolingSchedule, progress: &mut dyn FnMut(f64)) -> Groups {
        self.search_each(Scheme::ExtendedDiversity, schedule, progress, |place, problem, kept, schedule, progress| {
            anneal::improve(problem, &Extended { problem, kept }, plain[place].clone(), schedule, progress)
        })
    }

    /// The searches keep tables by connection, so each is given the problem of one destination alone, with the place of
    /// that destination and any routes that must be kept.
    fn search_each(
        &self,
        scheme: Scheme,
        schedule: CoolingSchedule,
        progress: &mut dyn FnMut(f64),
        search: impl Fn(usize, &Problem, Option<&Routes>, CoolingSchedule, &mut dyn FnMut(f64)) -> Vec<DraftGroup>,
    ) -> Groups {
        let protected: usize = self.ids.iter().map(Vec::len).sum();
        let mut groups = Vec::new();
        let mut done = 0.0;
        for (place, ids) in self.ids.iter().enumerate() {
            let share = ids.len() as f64 / protected as f64;
            let schedule = CoolingSchedule { work: (schedule.work as f64 * share) as u64, ..schedule };
            let problem = self.prepared.problem.part(scheme, ids.iter().copied());
            let kept = self.keep_paths.then(|| ids.iter().map(|&id| self.routes[id].clone()).collect());
            groups.push(search(place, &problem, kept.as_ref(), schedule, &mut |it| progress(done + it * share)));
            done += share;
        }
        groups
    }

    pub fn plan(&self, scheme: Scheme, mut groups: Groups) -> Plan {
        for (groups, ids) in groups.iter_mut().zip(&self.ids) {
            for Member { id, .. } in groups.iter_mut().flat_map(|group| &mut group.members) {
                *id = ids[id.index()];
            }
        }
        let plan = assemble(&self.prepared.problem, &self.prepared.input, &self.routes, &groups.concat());
        let connections =
            plan.connections.values().map(|connection| Connection { one_way: true, ..connection.clone() });
        let groups = plan.groups.values().map(|group| Group { rule: Rule::Strict, ..group.clone() });
        Plan { scheme, connections: connections.collect(), groups: groups.collect(), ..plan }
    }
}

/// Whether protection paths that share a span go the same way from there on.
fn never_part(_: &mut Workspace, members: &[Member]) -> bool {
    let mut rests = BTreeMap::new();
    members.iter().map(|member| &member.route.protection).all(|path| {
        (0..path.len()).all(|place| *rests.entry(path[place].span).or_insert(&path[place..]) == &path[place..])
    })
}
