//! The shortest way round each span, and the risks that no way round it can avoid.

use std::collections::BTreeSet;

use crate::plan::{Hop, RiskId, SpanId};
use crate::planner::graph::Graph;
use crate::planner::router::Router;

pub struct Bypass {
    /// `None` for a bridge.
    pub way: Option<Vec<Hop>>,
    /// The spans that any way round must keep off: this one, and those that fail with it.
    pub barred: BTreeSet<SpanId>,
    /// The risks of this span whose spans had to be left open, for there to be any way round.
    pub unavoidable: Vec<RiskId>,
}

impl Bypass {
    pub fn of(graph: &Graph, router: &mut Router, span: SpanId) -> Self {
        let risks = &graph.network.risks;
        let mut way_round = |barred: &BTreeSet<SpanId>| {
            router.shortest(graph.network.spans[span].nodes, |hop| !barred.contains(&hop.span))
        };
        let barred = BTreeSet::from([span]);
        let mut bypass = Self { way: way_round(&barred), barred, unavoidable: Vec::new() };
        for risk in risks.claimed_of_span(span) {
            let barred = &bypass.barred | &risks.all[risk].spans;
            match way_round(&barred) {
                Some(way) => (bypass.way, bypass.barred) = (Some(way), barred),
                None => bypass.unavoidable.push(risk),
            }
        }
        bypass
    }
}
