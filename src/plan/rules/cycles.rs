//! The rules for p-cycles: each detour keeps to its ring, and no cut asks a ring for more than its one wavelength.

use std::collections::{HashMap, HashSet};

use crate::plan::violation::{Kind, Violation};
use crate::plan::{ConnectionId, Cycle, Detour, Hop, Plan, SpanId};

pub fn violations(plan: &Plan) -> Vec<Violation> {
    if plan.cycles.len() == 0 {
        return Vec::new();
    }
    let mut checker = Checker { plan, working: HashSet::new(), protected_by: HashMap::new(), found: Vec::new() };
    for (id, connection) in plan.connections.iter() {
        checker.working.extend(connection.primary.iter().map(|hop| (id, hop.span)));
    }
    for cycle in plan.cycles.values() {
        checker.check_routes(cycle);
        for detour in &cycle.detours {
            checker.check_need(cycle, detour);
        }
    }
    checker.found
}

struct Checker<'a> {
    plan: &'a Plan,
    /// Each connection with each span of its primary.
    working: HashSet<(ConnectionId, SpanId)>,
    protected_by: HashMap<(ConnectionId, SpanId), &'a Cycle>,
    found: Vec<Violation>,
}

impl<'a> Checker<'a> {
    fn violation(&self, kind: Kind, cycle: &Cycle, detour: &Detour, problem: &str, mend: &str) -> Violation {
        let connection = self.plan.connections[detour.connection].name.as_str();
        let span = self.plan.spans[detour.span].name.as_str();
        let problem = format!("its route for {connection:?} round span {span:?} {problem}");
        Violation::new(kind, ("cycle", &cycle.name), problem, mend).connections([connection]).spans([span])
    }

    /// A detour is for a span that its connection takes, and is the only one for the two.
    fn check_need(&mut self, cycle: &'a Cycle, detour: &Detour) {
        let key = (detour.connection, detour.span);
        // A primary that could not be followed is empty, and has been reported.
        let has_primary = !self.plan.connections[detour.connection].primary.is_empty();
        if has_primary && !self.working.contains(&key) {
            let problem = "is not needed, since that connection's primary does not take the span";
            self.found.push(self.violation(Kind::BadDetour, cycle, detour, problem, "remove it, or correct the names"));
        } else if let Some(first) = self.protected_by.insert(key, cycle) {
            let problem = format!("is given already, by cycle {:?}", first.name);
            self.found.push(self.violation(Kind::BadDetour, cycle, detour, &problem, "remove one of the two"));
        }
    }

    fn check_routes(&mut self, cycle: &Cycle) {
        let plan = self.plan;
        let ring = Ring::of(&cycle.ring);
        // For the cut of one span, the connection that takes each span of the ring.
        let mut taken: HashMap<(SpanId, SpanId), ConnectionId> = HashMap::new();
        for detour in &cycle.detours {
            if detour.route.iter().any(|hop| hop.span == detour.span) {
                let mend = "take the other way round the ring";
                self.found.push(self.violation(Kind::BadDetour, cycle, detour, "takes that very span", mend));
                continue;
            }
            // A ring that could not be followed is empty, and has been reported.
            if let Some(astray) = ring.first_astray(&detour.route).filter(|_| !cycle.ring.is_empty()) {
                let astray = plan.spans[astray.span].name.as_str();
                let problem = format!("leaves the ring by {astray:?}");
                let mend = "keep to the ring's spans in their order, or use a cycle through both nodes of the span";
                self.found.push(self.violation(Kind::BadDetour, cycle, detour, &problem, mend).spans([astray]));
                continue;
            }
            let mut overlap = None;
            for hop in &detour.route {
                let first = *taken.entry((detour.span, hop.span)).or_insert(detour.connection);
                if first != detour.connection {
                    overlap.get_or_insert((first, hop.span));
                }
            }
            if let Some((first, shared)) = overlap {
                let first = plan.connections[first].name.as_str();
                let shared = plan.spans[shared].name.as_str();
                let problem = format!("shares {shared:?} with that for {first:?}, and a ring is one wavelength");
                let mend = "move one of them to another cycle, which may have the same spans";
                let violation = self.violation(Kind::SharedWavelength, cycle, detour, &problem, mend);
                self.found.push(violation.connections([first]).spans([shared]));
            }
        }
    }
}

/// For each hop round a ring, in either direction, the hop that follows it.
struct Ring(HashMap<Hop, Hop>);

impl Ring {
    fn of(hops: &[Hop]) -> Self {
        let mut next = HashMap::new();
        for (&hop, &following) in hops.iter().zip(hops.iter().cycle().skip(1)) {
            next.insert(hop, following);
            next.insert(following.reversed(), hop.reversed());
        }
        Self(next)
    }

    /// The first hop of `route` that does not go on round the ring.
    fn first_astray(&self, route: &[Hop]) -> Option<Hop> {
        let first = *route.first()?;
        if !self.0.contains_key(&first) {
            return Some(first);
        }
        route.windows(2).find(|pair| self.0.get(&pair[0]) != Some(&pair[1])).map(|pair| pair[1])
    }
}
