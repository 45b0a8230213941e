//! Risks: sets of spans that fail together, and which of them a plan promises each connection to survive.
//!
//! A plan lists some, such as ducts. All the spans at one node are a risk too. The plan **claims** the risks that its
//! [`Survive`] takes in. It **promises** a claimed risk to every connection but those that end at the failed node, have no
//! protection, or are marked as **exposed** to it.

use std::collections::BTreeSet;
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Connection, Hop, Id, Node, NodeId, Plan, RiskId, Scheme, Span, SpanId, Table};
use crate::base::error::{Error, Result};
use crate::base::input;

/// The failures that a plan is made to survive, one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Survive {
    /// The cut of any one span
    Spans,
    /// Also the cut of any shared risk, such as a duct
    Risks,
    /// Also the failure of any site
    Nodes,
}

#[derive(Clone, Debug)]
pub struct Risk {
    pub name: String,
    /// Set if it is all the spans at this node.
    pub node: Option<NodeId>,
    pub spans: BTreeSet<SpanId>,
}

impl Risk {
    pub fn listed(name: String, spans: BTreeSet<SpanId>) -> Self {
        Self { name, node: None, spans }
    }

    pub fn touches(&self, path: &[Hop]) -> bool {
        path.iter().any(|hop| self.spans.contains(&hop.span))
    }
}

/// As `--cut` names it: `risk:D1` or `node:Paris`.
impl fmt::Display for Risk {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", if self.node.is_some() { "node" } else { "risk" }, self.name)
    }
}

#[derive(Clone, Debug)]
pub struct Risks {
    /// Those that are listed, and then one for each node.
    pub all: Table<RiskId, Risk>,
    listed: usize,
    survive: Survive,
    by_span: Table<SpanId, Vec<RiskId>>,
}

impl Risks {
    /// The risks of a network that is to survive those that are `listed`.
    pub fn new(nodes: &Table<NodeId, Node>, spans: &Table<SpanId, Span>, listed: Vec<Risk>) -> Self {
        let of_node = |(id, node): (NodeId, &Node)| Risk { name: node.name.clone(), node: Some(id), spans: [].into() };
        let mut of_nodes: Table<NodeId, Risk> = nodes.iter().map(of_node).collect();
        for (id, span) in spans.iter() {
            for node in span.nodes {
                of_nodes[node].spans.insert(id);
            }
        }
        let all: Table<RiskId, Risk> = listed.iter().chain(of_nodes.values()).cloned().collect();
        let mut by_span: Table<SpanId, Vec<RiskId>> = spans.ids().map(|_| Vec::new()).collect();
        for (id, risk) in all.iter() {
            risk.spans.iter().for_each(|&span| by_span[span].push(id));
        }
        Self { all, listed: listed.len(), survive: Survive::Spans, by_span }.surviving(Survive::Risks)
    }

    /// With no risk listed, to survive risks is to survive spans.
    pub fn surviving(self, survive: Survive) -> Self {
        Self { survive: if survive == Survive::Risks { self.usual() } else { survive }, ..self }
    }

    pub fn survive(&self) -> Survive {
        self.survive
    }

    /// What is survived unless the user says otherwise.
    pub fn usual(&self) -> Survive {
        if self.listed > 0 { Survive::Risks } else { Survive::Spans }
    }

    pub fn listed(&self) -> impl Iterator<Item = &Risk> + Clone {
        self.all.values().take(self.listed)
    }

    pub fn of_node(&self, node: NodeId) -> RiskId {
        RiskId::from_index(self.listed + node.index())
    }

    pub fn claims_any(&self) -> bool {
        self.survive > Survive::Spans
    }

    pub fn claims(&self, risk: RiskId) -> bool {
        self.survive >= if self.all[risk].node.is_some() { Survive::Nodes } else { Survive::Risks }
    }

    /// The claimed risks that are more than a single span.
    pub fn claimed(&self) -> impl Iterator<Item = (RiskId, &Risk)> {
        self.all.iter().filter(|&(id, risk)| self.claims(id) && risk.spans.len() > 1)
    }

    /// Every risk that `span` is part of, claimed or not.
    pub fn of_span(&self, span: SpanId) -> &[RiskId] {
        &self.by_span[span]
    }

    pub fn claimed_of_span(&self, span: SpanId) -> impl Iterator<Item = RiskId> {
        self.by_span[span].iter().copied().filter(|&risk| self.claims(risk))
    }

    /// The claimed risks that `path` runs, in order of their ids.
    pub fn claimed_on(&self, path: &[Hop]) -> Vec<RiskId> {
        if !self.claims_any() {
            return Vec::new();
        }
        let mut risks: Vec<_> = path.iter().flat_map(|hop| self.claimed_of_span(hop.span)).collect();
        risks.sort_unstable();
        risks.dedup();
        risks
    }

    /// Whether a connection with these `ends`, which is `exposed_to` some risks, is to survive `risk`.
    pub fn is_promised(&self, risk: RiskId, ends: [NodeId; 2], exposed_to: &[RiskId]) -> bool {
        let is_own_end = self.all[risk].node.is_some_and(|node| ends.contains(&node));
        self.claims(risk) && !is_own_end && !exposed_to.contains(&risk)
    }

    /// The claimed risks on both of two `paths` between `ends`, but for those two nodes themselves.
    pub fn shared(&self, ends: [NodeId; 2], [one, other]: [&[Hop]; 2]) -> Vec<RiskId> {
        let mut risks = self.claimed_on(one);
        risks.retain(|&risk| self.is_promised(risk, ends, &[]) && self.all[risk].touches(other));
        risks
    }

    /// The risk that `--cut` would call `label`.
    pub fn labelled(&self, label: &str) -> Option<RiskId> {
        let (kind, name) = label.split_once(':').filter(|(kind, _)| ["node", "risk"].contains(kind))?;
        let is_it = |risk: &Risk| risk.name == name && risk.node.is_some() == (kind == "node");
        self.all.iter().find(|(_, risk)| is_it(risk)).map(|(id, _)| id)
    }
}

impl Plan {
    pub(crate) fn promises(&self, connection: &Connection, risk: RiskId) -> bool {
        let is_protected = match self.scheme {
            Scheme::PCycle => !connection.service.is_left_unprotected,
            _ => !connection.protection.is_empty(),
        };
        is_protected && self.risks.is_promised(risk, connection.nodes, &connection.exposed_to)
    }

    /// All that it claims to survive: each span in order, and then each claimed risk. Each has its name for `--cut`.
    pub(crate) fn single_failures(&self) -> impl Iterator<Item = (String, BTreeSet<SpanId>)> {
        let spans = self.spans.iter().map(|(id, span)| (span.name.clone(), [id].into()));
        spans.chain(self.risks.claimed().map(|(_, risk)| (risk.to_string(), risk.spans.clone())))
    }

    /// The spans that a user means by `name`: one span, `risk:NAME` or `node:NAME`.
    pub(crate) fn spans_named(&self, name: &str) -> Result<BTreeSet<SpanId>> {
        let no_span = match self.span_named(name) {
            Ok(span) => return Ok([span].into()),
            Err(error) => error,
        };
        if let Some(risk) = self.risks.labelled(name) {
            return Ok(self.risks.all[risk].spans.clone());
        }
        Err(match name.split_once(':') {
            Some(("node", node)) => self.node_named(node).err().unwrap_or(no_span),
            Some(("risk", _)) if self.risks.listed == 0 => Error::new(format!("plan {:?} lists no risks", self.name))
                .mend("plan a network that has a column of ducts, or cut its spans one by one"),
            Some(("risk", risk)) => Error::new(format!("plan {:?} has no risk {risk:?}", self.name))
                .mend(input::choices(risk, self.risks.listed().map(|risk| risk.name.as_str()))),
            _ => no_span,
        })
    }
}
