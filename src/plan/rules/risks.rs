//! The rules for risks. Wherever another rule says "share no span", a risk that the plan promises must not be shared either.

use std::collections::BTreeSet;

use crate::plan::violation::{Kind, Violation};
use crate::plan::{Code, Connection, Group, Hop, Plan, RiskId, Rule, Scheme, Standing, Switchover};

/// The plan must keep every other rule.
pub fn violations(plan: &Plan) -> Vec<Violation> {
    if !plan.risks.claims_any() {
        return Vec::new();
    }
    if plan.scheme.reroutes() {
        return of_backups(plan);
    }
    plan.groups.values().flat_map(|group| of_group(plan, group)).collect()
}

fn violation(plan: &Plan, connection: &Connection, risk: RiskId, problem: &str, mend: &str) -> Violation {
    let label = plan.risks.all[risk].to_string();
    let problem = format!("{label:?} cuts its primary, and {problem}");
    let mend = format!("{mend}, or add {label:?} to its \"exposed_to\"");
    let spans = plan.risks.all[risk].spans.iter().map(|&span| plan.spans[span].name.as_str());
    Violation::new(Kind::SharedRisk, ("connection", &connection.name), problem, mend).spans(spans)
}

fn both_cut(plan: &Plan, connection: &Connection, risk: RiskId) -> Violation {
    violation(plan, connection, risk, "its protection too", "route one of them round it")
}

fn of_backups(plan: &Plan) -> Vec<Violation> {
    let switchover = Switchover::of(plan);
    let mut found = Vec::new();
    for (id, risk) in plan.risks.claimed() {
        for (connection, standing) in switchover.standings(&risk.spans) {
            let connection = &plan.connections[connection];
            found.extend(match standing {
                _ if !plan.promises(connection, id) => None,
                Standing::NoProtection => {
                    Some(violation(plan, connection, id, "no cycle goes round the cut", "add one"))
                }
                Standing::BothCut => Some(both_cut(plan, connection, id)),
                Standing::Contested(span) => {
                    let problem = format!("sends another backup to its wavelength of {:?}", plan.spans[span].name);
                    Some(violation(plan, connection, id, &problem, "give it another wavelength there"))
                }
                Standing::Poisoned | Standing::Restored | Standing::Unprotected => None,
            });
        }
    }
    found
}

pub fn of_group(plan: &Plan, group: &Group) -> Vec<Violation> {
    let members: Vec<_> = group.connections.iter().map(|&id| &plan.connections[id]).collect();
    if plan.scheme == Scheme::ExtendedDiversity {
        return of_code(plan, &members);
    }
    let mut found = Vec::new();
    for (place, &connection) in members.iter().enumerate() {
        let others = || members[..place].iter().chain(&members[place + 1..]);
        for id in plan.risks.claimed_on(&connection.primary).into_iter().filter(|&id| plan.promises(connection, id)) {
            let risk = &plan.risks.all[id];
            let shared_with = |other: &&Connection, path: &str| {
                let problem = format!("the {path} of {:?} too, which is in its group", other.name);
                violation(plan, connection, id, &problem, "put them in different groups").connections([&*other.name])
            };
            if risk.touches(&connection.protection) || risk.touches(&group.ring) {
                found.push(both_cut(plan, connection, id));
            } else if let Some(other) = others().find(|other| risk.touches(&other.primary)) {
                found.push(shared_with(other, "primary"));
            } else if group.rule == Rule::Strict {
                found.extend(others().find(|it| risk.touches(&it.protection)).map(|it| shared_with(it, "protection")));
            }
        }
    }
    found
}

/// Under extended diversity coding, a risk must leave one of the two halves of the code that give each flow.
fn of_code(plan: &Plan, members: &[&Connection]) -> Vec<Violation> {
    let paths = || members.iter().map(|it| [&it.primary[..], &it.protection[..]]);
    let Ok(code) = Code::of(paths()) else { return Vec::new() };
    let risks_of = |half: Vec<usize>| -> BTreeSet<RiskId> {
        let is_in_half = |path: &&[Hop]| half.iter().any(|&sum| path.last() == Some(&code.last_hops[sum]));
        paths().flatten().filter(is_in_half).flat_map(|path| plan.risks.claimed_on(path)).collect()
    };
    let mut found = Vec::new();
    for (flow, &connection) in members.iter().enumerate() {
        let [one, other] = code.flows[flow].map(|sum| risks_of(code.linked_to(sum, Some(flow))));
        for &risk in one.intersection(&other).filter(|&&risk| plan.promises(connection, risk)) {
            let problem = "the sums that would stand in for it";
            found.push(violation(plan, connection, risk, problem, "route a path round it, split the group"));
        }
    }
    found
}
