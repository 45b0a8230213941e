//! What `explain` tells of a rerouting scheme: each backup route, who switches to it, and the spare wavelengths.

use std::fmt;

use serde::Serialize;

use super::Cut;
use crate::base::error::printable;
use crate::base::units::{Km, counted, grouped};
use crate::plan::{Connection, NodeId, Plan, Scheme, SpanId};
use crate::report::backups::{Backup, Backups};
use crate::report::{Columns, VERSION};

#[derive(Serialize)]
pub struct Rerouting {
    version: u32,
    command: &'static str,
    plan: String,
    scheme: Scheme,
    routes: Vec<Route>,
    cycles: Vec<Ring>,
    spans: Vec<SpanUse>,
    /// The connections that some single cut takes down.
    unprotected: Vec<String>,
    cut: Option<Cut>,
}

#[derive(Serialize)]
struct Route {
    connection: String,
    /// The spans of the primary whose cut sends the connection this way.
    protects: Vec<String>,
    spans: Vec<String>,
    km: f64,
    /// One for each of `spans`, under the schemes that assign them.
    wavelengths: Vec<u32>,
    cycle: Option<String>,
    /// The nodes that must act after the cut, in order along the route.
    switches: Vec<String>,
}

#[derive(Serialize)]
struct Ring {
    id: String,
    spans: Vec<String>,
    km: f64,
}

#[derive(Serialize)]
struct SpanUse {
    id: String,
    working_wavelengths: usize,
    spare_wavelengths: u32,
}

impl Rerouting {
    pub fn new(plan: &Plan, cut: Option<SpanId>) -> Self {
        let backups = Backups::of(plan);
        let mut routes = Vec::new();
        for (id, connection) in plan.connections.iter() {
            routes.extend(backups.by_connection[id].iter().map(|backup| Route::new(plan, connection, backup)));
        }
        let cycles = plan.cycles.values().map(|cycle| Ring {
            id: cycle.name.clone(),
            spans: plan.span_names(&cycle.ring),
            km: plan.length(&cycle.ring).0,
        });
        let working = plan.primaries_by_span();
        let spare = plan.spare_wavelengths();
        let spans = plan.spans.iter().map(|(id, span)| SpanUse {
            id: span.name.clone(),
            working_wavelengths: working[id].len(),
            spare_wavelengths: spare[id],
        });
        let exposed = plan.unprotected_spans();
        let unprotected = plan.connections.iter().filter(|&(id, _)| !exposed[id].is_empty());
        Self {
            version: VERSION,
            command: "explain",
            plan: plan.name.clone(),
            scheme: plan.scheme,
            routes,
            cycles: cycles.collect(),
            spans: spans.collect(),
            unprotected: unprotected.map(|(_, connection)| connection.name.clone()).collect(),
            cut: cut.map(|span| Cut::new(plan, span, backups.effects(span))),
        }
    }

    fn route_table(&self) -> Columns {
        let mut table = Columns::new(3, &["connection", "switches at", "backup route", "length"]);
        for route in &self.routes {
            let spans = route.spans.iter().enumerate().map(|(place, span)| match route.wavelengths.get(place) {
                Some(wavelength) => format!("{span} λ{wavelength}"),
                None => span.clone(),
            });
            let spans = spans.collect::<Vec<_>>().join(", ");
            table.row([route.connection.clone(), route.switches.join(", "), spans, Km(route.km).to_string()]);
        }
        table
    }

    fn write_cycle(&self, f: &mut fmt::Formatter, ring: &Ring) -> fmt::Result {
        writeln!(f, "\n{}: {} round {}\n", printable(&ring.id), Km(ring.km), printable(&ring.spans.join(", ")))?;
        let mut table = Columns::new(4, &["connection", "cut span", "which is", "route", "length"]);
        for route in self.routes.iter().filter(|route| route.cycle.as_ref() == Some(&ring.id)) {
            let span = &route.protects[0];
            let lies = if ring.spans.contains(span) { "on the ring" } else { "straddling" };
            table.row([&route.connection, span, lies, &route.spans.join(", "), &Km(route.km).to_string()]);
        }
        write!(f, "{table}")
    }

    fn span_table(&self) -> Columns {
        let mut table = Columns::new(1, &["span", "working wavelengths", "spare"]);
        for span in &self.spans {
            let working = grouped(span.working_wavelengths as u64);
            table.row([span.id.clone(), working, grouped(span.spare_wavelengths.into())]);
        }
        table
    }
}

impl Route {
    fn new(plan: &Plan, connection: &Connection, backup: &Backup) -> Self {
        let [first, last] = backup.ends;
        let switches = [first].into_iter().chain(backup.midway.iter().copied()).chain([last]);
        Self {
            connection: connection.name.clone(),
            protects: match backup.detour {
                Some((span, _)) => vec![plan.spans[span].name.clone()],
                None => plan.span_names(&connection.primary),
            },
            spans: plan.span_names(backup.route),
            km: plan.length(backup.route).0,
            wavelengths: connection.wavelengths.iter().map(|wavelength| wavelength.0).collect(),
            cycle: backup.detour.map(|(_, cycle)| plan.cycles[cycle].name.clone()),
            switches: switches.map(|node: NodeId| plan.nodes[node].name.clone()).collect(),
        }
    }
}

impl fmt::Display for Rerouting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(cut) = &self.cut {
            return cut.fmt(f);
        }
        writeln!(f, "{}: {}, {}", printable(&self.plan), self.scheme, counted(self.routes.len(), "backup route"))?;
        writeln!(f, "{}", self.scheme.after_a_cut())?;
        if self.scheme == Scheme::PCycle {
            for ring in &self.cycles {
                self.write_cycle(f, ring)?;
            }
        } else {
            write!(f, "\n{}", self.route_table())?;
        }
        write!(f, "\n{}", self.span_table())?;
        if !self.unprotected.is_empty() {
            writeln!(f, "\nunprotected on one span or more: {}", printable(&self.unprotected.join(", ")))?;
        }
        Ok(())
    }
}
