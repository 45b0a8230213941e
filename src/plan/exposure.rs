//! Which connections a plan leaves open to a shared risk, or to the failure of a site.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Plan, Survive};

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Exposure {
    /// What the plan claims to survive. It is null in a report that did not look.
    pub survive: Option<Survive>,
    /// How many shared risks it lists.
    pub risks: usize,
    /// The connections that have protection, and that one of those would take down all the same.
    pub exposed_to_risks: Vec<Exposed>,
    /// The connections that the failure of a site would take down, other than a site at their own ends.
    pub exposed_to_nodes: Vec<Exposed>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Exposed {
    pub connection: String,
    /// The names of the risks, or of the nodes.
    pub to: Vec<String>,
}

impl Exposure {
    pub fn of(plan: &Plan) -> Self {
        let mut exposure =
            Self { survive: Some(plan.risks.survive()), risks: plan.risks.listed().count(), ..Self::default() };
        let unprotected_spans = plan.unprotected_spans();
        for (id, fatal) in plan.fatal_risks().iter() {
            let connection = &plan.connections[id];
            let exposed = |to_nodes: bool| {
                let risks = fatal.iter().map(|&risk| &plan.risks.all[risk]);
                let to: Vec<_> = risks.filter(|it| it.node.is_some() == to_nodes).map(|it| it.name.clone()).collect();
                (!to.is_empty()).then(|| Exposed { connection: connection.name.clone(), to })
            };
            let has_protection = unprotected_spans[id].len() < connection.primary.len();
            exposure.exposed_to_risks.extend(exposed(false).filter(|_| has_protection));
            exposure.exposed_to_nodes.extend(exposed(true));
        }
        exposure
    }
}
