//! What `explain` tells of a rerouting scheme: each backup route, who switches to it, and the spare wavelengths.

use serde::Serialize;

use super::Cut;
use crate::base::error::Result;
use crate::base::units::{Km, counted};
use crate::plan::{Connection, NodeId, Plan, Scheme, SpanLoad};
use crate::report::backups::{Backup, Backups};
use crate::report::{Columns, Describe, Document, VERSION, exposure};

#[derive(Serialize)]
pub struct Rerouting {
    version: u32,
    command: &'static str,
    plan: String,
    scheme: Scheme,
    routes: Vec<Route>,
    cycles: Vec<Ring>,
    spans: Vec<SpanLoad>,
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

impl Rerouting {
    pub fn new(plan: &Plan, cuts: &[String]) -> Result<Self> {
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
        let exposed = plan.unprotected_spans();
        let unprotected = plan.connections.iter().filter(|&(id, _)| !exposed[id].is_empty());
        Ok(Self {
            version: VERSION,
            command: "explain",
            plan: plan.name.clone(),
            scheme: plan.scheme,
            routes,
            cycles: cycles.collect(),
            spans: plan.loads(None),
            unprotected: unprotected.map(|(_, connection)| connection.name.clone()).collect(),
            cut: Cut::of(plan, cuts, |spans| backups.effects(spans))?,
        })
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

    fn cycle_table(&self, ring: &Ring) -> Columns {
        let mut table = Columns::new(4, &["connection", "cut span", "which is", "route", "length"]);
        for route in self.routes.iter().filter(|route| route.cycle.as_ref() == Some(&ring.id)) {
            let span = &route.protects[0];
            let lies = if ring.spans.contains(span) { "on the ring" } else { "straddling" };
            table.row([&route.connection, span, lies, &route.spans.join(", "), &Km(route.km).to_string()]);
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

impl Describe for Rerouting {
    fn document(&self) -> Document {
        if let Some(cut) = &self.cut {
            return cut.document();
        }
        let headline = format!("{}: {}, {}", self.plan, self.scheme, counted(self.routes.len(), "backup route"));
        let mut document = Document::new(None, headline).with(self.scheme.after_a_cut().to_owned());
        for ring in &self.cycles {
            document.add(format!("{}: {} round {}", ring.id, Km(ring.km), ring.spans.join(", ")));
            document.add(self.cycle_table(ring));
        }
        if self.scheme != Scheme::PCycle {
            document.add(self.route_table());
        }
        document.add(exposure::load_table(&self.spans));
        if !self.unprotected.is_empty() {
            document.add(format!("unprotected on one span or more: {}", self.unprotected.join(", ")));
        }
        document
    }
}
