//! Whether cuts of several spans count as one fault, and whether a connection was to survive it.

use std::sync::Arc;

use crate::fault::{Effect, Fault};
use crate::plan::{ConnectionId, Plan, RiskId, Risks};

/// What a plan has said to one connection about a risk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Promise {
    Given,
    /// The connection ends at the failed node or is exposed to the risk, or the plan lists the risk and does not claim it.
    Withheld,
}

pub struct Promises {
    risks: Arc<Risks>,
    /// The claimed risks that this connection is not to survive.
    withheld: Vec<RiskId>,
}

impl Promises {
    pub fn to(plan: &Plan, id: ConnectionId) -> Self {
        let connection = &plan.connections[id];
        let own_nodes = connection.nodes.map(|node| plan.risks.of_node(node));
        Self { risks: plan.risks.clone(), withheld: [&connection.exposed_to[..], &own_nodes].concat() }
    }

    /// `None` unless `faults` are one fault: cuts of both fibres that begin and end together, within one risk.
    /// It is called on the frame path, so it lists them anew for each question and allocates nothing.
    pub fn about<I: Iterator<Item = Fault>>(&self, faults: impl Fn() -> I) -> Option<Promise> {
        let Self { risks, withheld } = self;
        let first = faults().next().filter(|first| first.effect == Effect::Cut && first.towards.is_none())?;
        if faults().any(|fault| fault != Fault { span: fault.span, ..first }) {
            return None;
        }
        let has_all = |&&risk: &&RiskId| faults().all(|fault| risks.all[risk].spans.contains(&fault.span));
        let mut promise = None;
        for &risk in risks.of_span(first.span).iter().filter(has_all) {
            if risks.claims(risk) && !withheld.contains(&risk) {
                return Some(Promise::Given);
            } else if risks.claims(risk) || risks.all[risk].node.is_none() {
                promise = Some(Promise::Withheld);
            }
        }
        promise
    }
}
