//! Resolves the risks that a plan lists, and those that its connections are exposed to.

use std::sync::Arc;

use super::{Names, Place, Resolver};
use crate::plan::file::PlanFile;
use crate::plan::violation::Kind;
use crate::plan::{Risk, RiskId, Risks, Survive};

impl<'a> Resolver<'a> {
    /// The nodes and the spans must all have been added.
    pub(super) fn add_risks(&mut self, file: &'a PlanFile) {
        let mut names = Names::<RiskId>::new("risk");
        let mut listed = Vec::new();
        for entry in &file.risks {
            let place = names.define(&entry.id, &mut self.violations);
            if entry.spans.is_empty() {
                self.note(Kind::BadValue, place, "it has no spans", "list the spans that fail together");
            }
            let spans = self.find_spans(place, &entry.spans).unwrap_or_default();
            listed.push(Risk::listed(entry.id.clone(), spans.into_iter().collect()));
        }
        let risks = Risks::new(&self.plan.nodes, &self.plan.spans, listed);
        self.plan.risks = Arc::new(risks.surviving(file.survive.unwrap_or(Survive::Risks)));
    }

    pub(super) fn find_risk(&mut self, place: Place, label: &str) -> Option<RiskId> {
        let risk = self.plan.risks.labelled(label);
        if risk.is_none() {
            let mend = "write \"risk:NAME\" for one of the plan's risks, or \"node:NAME\"";
            self.note(Kind::UnknownName, place, format!("it is exposed to {label:?}, which is unknown"), mend);
        }
        risk
    }
}
