//! A design for each protection scheme, behind one entry point.
//!
//! Schemes build on one another, so the work that they have in common is done once:
//!
//! ```text
//! cheapest pairs ─┬─ 1+1, 1:1, p-cycles, 1+N, 1+N on a ring
//!                 ├─ diversity coding ── extended diversity coding
//!                 ├─ PXT ─────┬─ SPP ── hot standby
//!                 └─ sharing ─┴─ strict CPP ─┬─ G1+N
//!                                            └─ relaxed CPP
//! ```
//!
//! CPP starts from the sharing alone. SPP and hot standby could each take PXT's paths, and do if that is cheaper.
//!
//! A scheme's plan is the same whichever others are designed beside it.

#[cfg(test)]
mod coded_tests;
mod colouring;
mod cpp;
mod directions;
mod diversity;
mod extended;
mod g1_plus_n;
mod hot_standby;
mod kept_paths;
mod one_plus_n;
mod p_cycle;
mod pxt;
mod spare;
#[cfg(test)]
mod tests;

use self::diversity::Destinations;
use self::spare::Placements;
use super::prepare::{self, Prepared};
use super::problem::Problem;
use super::shared::{self, Routes};
use super::stages::{Stage, Stages};
use super::summary::{Capacity, Origins};
use super::{Request, Summary, assemble};
use crate::base::error::{Error, Result};
use crate::base::stop;
use crate::network::Source;
use crate::plan::{Group, OwnTraffic, Plan, Rule, Scheme, Table};

/// A plan that keeps every rule, and what it costs.
#[derive(Debug)]
pub struct Design {
    /// What was asked for. The plan's own scheme is strict CPP if relaxing the rule gained nothing.
    pub scheme: Scheme,
    pub plan: Plan,
    pub summary: Summary,
    /// A signal ended its search, so it is only the best that had been found.
    pub interrupted: bool,
}

/// Designs each of `schemes`, and returns them in that order. `progress` is told the share of the whole that is done.
///
/// If a signal comes, the scheme that is under way is the last.
pub fn design(
    source: Source,
    schemes: &[Scheme],
    request: &Request,
    progress: &mut dyn FnMut(f64),
) -> Result<Vec<Design>> {
    design_each(source, schemes, request, progress)?.into_iter().collect()
}

/// As [`design`], but a scheme that cannot be designed does not stop the rest.
pub fn design_each(
    source: Source,
    schemes: &[Scheme],
    request: &Request,
    progress: &mut dyn FnMut(f64),
) -> Result<Vec<Result<Design>>> {
    check_paths_can_be_kept(&source, schemes, request)?;
    let source = prepare::mark_unprotected(source);
    // Each rerouting scheme adds a latency of its own, so under a bound on that it can share no search with another.
    let can_share = |a: &Scheme, b: &Scheme| request.bounds.added.is_none() || !(a.reroutes() || b.reroutes());
    let mut designs = Vec::new();
    for alike in schemes.chunk_by(can_share) {
        let (done, share) = (designs.len() as f64 / schemes.len() as f64, alike.len() as f64 / schemes.len() as f64);
        match design_together(&source, alike, request, &mut |of_these| progress(done + of_these * share)) {
            Ok(these) => designs.extend(these),
            Err(error) => designs.extend(alike.iter().map(|_| Err(error.clone()))),
        }
        if is_interrupted(&designs) {
            break;
        }
    }
    Ok(designs)
}

fn is_interrupted(designs: &[Result<Design>]) -> bool {
    matches!(designs.last(), Some(Ok(design)) if design.interrupted)
}

fn design_together(
    source: &Source,
    schemes: &[Scheme],
    request: &Request,
    progress: &mut dyn FnMut(f64),
) -> Result<Vec<Result<Design>>> {
    let has_one_way = schemes.iter().any(|scheme| scheme.is_one_way());
    let one_way = has_one_way.then(|| directions::one_way(source)).transpose()?;
    let prepared = Prepared::new(directions::two_way(source.clone()), schemes[0], request)?;
    let one_way = one_way.map(|source| Prepared::new(source, Scheme::Diversity, request)).transpose()?;
    let expected: Vec<_> = schemes.iter().flat_map(|&scheme| stages_of(scheme, request, &prepared)).collect();
    let mut designer = Designer {
        prepared: &prepared,
        destinations: one_way.as_ref().map(|prepared| Destinations::new(prepared, request.keep_paths)),
        stages: Stages::new(&prepared.problem, request, &expected, progress),
        last_rule: if schemes.contains(&Scheme::CppRelaxed) { Rule::Relaxed } else { Rule::Strict },
        sharing: None,
        trails: None,
        diversity: None,
        cpp: None,
    };
    let mut designs = Vec::new();
    for &scheme in schemes {
        designs.push(designer.design(scheme));
        if is_interrupted(&designs) {
            break;
        }
    }
    Ok(designs)
}

/// P-cycles leave connections no protection paths, so keeping their paths under another scheme would protect nothing.
fn check_paths_can_be_kept(source: &Source, schemes: &[Scheme], request: &Request) -> Result<()> {
    let has_cycles = matches!(source, Source::Routed(Plan { scheme: Scheme::PCycle, .. }));
    if request.keep_paths && has_cycles && schemes.iter().any(|&scheme| scheme != Scheme::PCycle) {
        return Err(
            Error::new("is a p-cycle plan, so it has no protection paths to keep").mend("leave --keep-paths out")
        );
    }
    Ok(())
}

/// The stages that [`Designer::design`] runs for `scheme`, against which progress is measured.
fn stages_of(scheme: Scheme, request: &Request, Prepared { problem, given, .. }: &Prepared) -> Vec<Stage> {
    let has_paths = given.is_some();
    let sharing = |is_needed: bool| if is_needed { vec![Stage::Sharing] } else { Vec::new() };
    let spp = if has_paths && request.keep_paths { Vec::new() } else { vec![Stage::Sharing, Stage::Trails] };
    let strict = [sharing(!has_paths), cpp::stages(Rule::Strict, request)].concat();
    match scheme {
        Scheme::OnePlusOne | Scheme::OneToOne => Vec::new(),
        Scheme::Spp => spp,
        Scheme::HotStandby => [spp, vec![Stage::HotStandby, Stage::Trails]].concat(),
        Scheme::Pxt => vec![Stage::Trails],
        Scheme::PCycle => vec![Stage::Rings],
        Scheme::Diversity => vec![Stage::Diversity],
        Scheme::ExtendedDiversity => vec![Stage::Diversity, Stage::ExtendedDiversity],
        Scheme::OnePlusNRing => vec![Stage::OnePlusNRing],
        Scheme::OnePlusN => vec![Stage::OnePlusN],
        Scheme::G1PlusN if problem.bounds_any(problem.demands.ids()) => [strict, vec![Stage::G1PlusN]].concat(),
        Scheme::G1PlusN | Scheme::Cpp => strict,
        Scheme::CppRelaxed => [strict, cpp::stages(Rule::Relaxed, request)].concat(),
    }
}

/// Designs schemes for one input, and keeps the results that more than one of them needs.
struct Designer<'a> {
    prepared: &'a Prepared,
    /// The same input with each direction by itself, if diversity coding is among the schemes.
    destinations: Option<Destinations<'a>>,
    stages: Stages<'a>,
    /// Relaxed if relaxed CPP is among the schemes.
    last_rule: Rule,
    sharing: Option<Routes>,
    trails: Option<Placements>,
    diversity: Option<diversity::Groups>,
    cpp: Option<cpp::Groupings>,
}

impl<'a> Designer<'a> {
    fn design(&mut self, scheme: Scheme) -> Result<Design> {
        let Prepared { problem, input, .. } = self.prepared;
        let kept = self.kept_routes();
        let mut origins = Origins::default();
        let plan = match scheme {
            Scheme::OnePlusOne => each_alone(routed(input, scheme, &self.dedicated_routes())),
            Scheme::OneToOne => routed(input, scheme, &self.dedicated_routes()),
            Scheme::Spp => routed(input, scheme, &self.spp_routes()),
            Scheme::HotStandby => {
                let routes = self.spp_routes();
                origins.spp = Some(Capacity::of_spp(problem, &routes));
                origins.spp_keeps_paths = kept.is_some();
                let placements = self.stages.run(Stage::HotStandby, |problem, schedule, progress| {
                    hot_standby::design(problem, &routes, kept.is_some(), schedule, progress)
                });
                let [own, on_trails] = [placements, self.trails()].map(|it| spare::plan(input, scheme, &it));
                let total = |plan: &Plan| plan.working().0 + plan.spare().0;
                if total(&on_trails) < total(&own) { on_trails } else { own }
            }
            Scheme::Pxt => spare::plan(input, scheme, &self.trails()),
            Scheme::PCycle => {
                let request = self.stages.request;
                self.stages.run(Stage::Rings, |_, _, progress| p_cycle::design(self.prepared, request, progress))?
            }
            Scheme::Diversity | Scheme::ExtendedDiversity => self.one_way_plan(scheme),
            Scheme::OnePlusNRing => self.stages.run(Stage::OnePlusNRing, |_, schedule, progress| {
                one_plus_n::ring::design(self.prepared, kept.is_some(), schedule, progress)
            }),
            Scheme::OnePlusN => self.stages.run(Stage::OnePlusN, |_, schedule, progress| {
                one_plus_n::design(self.prepared, kept.is_some(), schedule, progress)
            }),
            Scheme::G1PlusN if problem.bounds_any(problem.demands.ids()) => {
                let cpp = self.cpp_plan(Rule::Strict, &mut origins);
                let keep_paths = self.stages.request.keep_paths;
                self.stages.run(Stage::G1PlusN, |problem, schedule, progress| {
                    g1_plus_n::within_bound(problem, &cpp, keep_paths, schedule, progress)
                })
            }
            Scheme::G1PlusN => Plan { scheme, ..self.cpp_plan(Rule::Strict, &mut origins) },
            Scheme::Cpp => self.cpp_plan(Rule::Strict, &mut origins),
            Scheme::CppRelaxed => self.cpp_plan(Rule::Relaxed, &mut origins),
        };
        let interrupted = stop::is_requested();
        // Reading the plan back holds it to every rule, as it would be if a user had written it.
        let plan = Plan::from_json(&timed(plan, problem).to_json())
            .map_err(|cause| Error::failure(format!("the planner's {scheme} plan fails its check: {cause}")))?;
        let summary = Summary::new(problem, self.stages.request, origins, &plan);
        Ok(Design { scheme, plan, summary, interrupted })
    }

    /// The input's own paths, if it has any and they are to be kept.
    fn kept_routes(&self) -> Option<&'a Routes> {
        self.prepared.given.as_ref().filter(|_| self.stages.request.keep_paths)
    }

    /// With nothing shared, each connection's cheapest pair of paths is the optimum.
    fn dedicated_routes(&self) -> Routes {
        self.kept_routes().cloned().unwrap_or_else(|| self.prepared.problem.pairs())
    }

    /// The routes that SPP and hot standby switch to, so their protection paths are as short as can be had for free.
    fn spp_routes(&mut self) -> Routes {
        if let Some(kept) = self.kept_routes() {
            return kept.clone();
        }
        let Stages { problem, request, .. } = self.stages;
        let schedule = Stage::Sharing.schedule(problem, request);
        let own = shared::shorten(problem, self.share(), schedule);
        let of_trails: Routes = self.trails().values().map(|placement| placement.route.clone()).collect();
        if shared::total(problem, &own) <= shared::total(problem, &of_trails) {
            return own;
        }
        shared::shorten(problem, of_trails, schedule)
    }

    /// Routes of least capacity under SPP, as its own search finds them.
    fn share(&mut self) -> Routes {
        let given = self.prepared.given.as_ref();
        let search = || {
            self.stages
                .run(Stage::Sharing, |problem, schedule, progress| shared::solve(problem, given, schedule, progress))
        };
        self.sharing.get_or_insert_with(search).clone()
    }

    fn trails(&mut self) -> Placements {
        let kept = self.kept_routes();
        let search = || {
            self.stages.run(Stage::Trails, |problem, schedule, progress| pxt::design(problem, kept, schedule, progress))
        };
        self.trails.get_or_insert_with(search).clone()
    }

    /// The plan of diversity coding, plain or extended.
    fn one_way_plan(&mut self, scheme: Scheme) -> Plan {
        let Self { stages, destinations, diversity, .. } = self;
        let destinations = destinations.as_ref().expect("they are prepared whenever such a scheme is asked for");
        let plain = diversity.get_or_insert_with(|| {
            stages.run(Stage::Diversity, |_, schedule, progress| destinations.plain(schedule, progress))
        });
        let groups = match scheme {
            Scheme::Diversity => plain.clone(),
            _ => stages.run(Stage::ExtendedDiversity, |_, schedule, progress| {
                destinations.extended(plain, schedule, progress)
            }),
        };
        destinations.plan(scheme, groups)
    }

    /// The CPP plan under `rule`. The steps on the way to it are noted in `origins`.
    fn cpp_plan(&mut self, rule: Rule, origins: &mut Origins) -> Plan {
        let Prepared { problem, input, given } = self.prepared;
        // The paper converts the solution that it is given, so SPP is solved only for a bare network.
        let routes = given.clone().unwrap_or_else(|| self.share());
        let groupings = self.cpp.get_or_insert_with(|| cpp::design(&mut self.stages, input, &routes, self.last_rule));
        let cpp::Coded { converted, best } = match (rule, &groupings.relaxed) {
            (Rule::Relaxed, Some(relaxed)) => relaxed,
            _ => &groupings.strict,
        };
        origins.spp = Some(Capacity::of_spp(problem, &routes));
        origins.spp_keeps_paths = given.is_some();
        let converted_plan = timed(assemble(problem, input, &routes, &converted.groups), problem);
        origins.converted = Some(Capacity::of_plan(&converted_plan));
        origins.cycle_elimination = converted.steps;
        origins.exact.clone_from(&converted.proof);
        assemble(problem, input, &routes, best)
    }
}

/// `plan` with staggered rounds, unless the user wants none.
fn timed(plan: Plan, problem: &Problem) -> Plan {
    if problem.limit.stagger { plan.staggered(problem.limit.bounds) } else { plan }
}

/// The connections of `input` on `routes`, as a plan for `scheme` that has no groups, wavelengths or cycles yet.
fn routed(input: &Plan, scheme: Scheme, routes: &Routes) -> Plan {
    let connections = input.connections.iter();
    let connections =
        connections.map(|(id, it)| it.rerouted(routes[id].primary.clone(), routes[id].protection.clone()));
    Plan {
        scheme,
        connections: connections.collect(),
        groups: Table::default(),
        cycles: Table::default(),
        ..input.clone()
    }
}

/// `plan` with each protected connection in a group of its own.
fn each_alone(mut plan: Plan) -> Plan {
    for (id, connection) in plan.connections.iter() {
        if !connection.protection.is_empty() {
            let name = format!("g{}", plan.groups.len() + 1);
            let traffic = OwnTraffic { rate: connection.service.rate, frame_bytes: None };
            plan.groups.push(Group { traffic, ..Group::new(name, Rule::Strict, vec![id]) });
        }
    }
    plan
}
