//! What a cut of some spans does to each connection, and who decodes what. `explain` and the pages both show it.

use std::collections::BTreeSet;

use serde::Serialize;

use super::Columns;
use crate::plan::{Coding, Plan, Rule, Scheme, SpanId, Standing, Tree};

#[derive(Serialize)]
pub struct Effect {
    pub connection: String,
    pub group: Option<String>,
    pub outcome: Outcome,
    /// The same in words, with the ports that decode.
    pub detail: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// Its primary is cut, and its protection cannot stand in.
    Lost,
    /// Its primary is cut, and others need a wavelength of its backup too.
    Contested,
    /// Its primary is cut, and each end takes its peer's symbols from the parity.
    Decoded,
    /// Its primary is cut, and it loses frames until it has been switched to a backup route.
    Rerouted,
    /// Its protection is cut, and it stops sending parity so that another can decode.
    Muted,
    /// Its protection is cut.
    Unprotected,
}

/// Why a connection is down, or `None` if it is up.
pub fn why_down(plan: &Plan, standing: Standing) -> Option<(Outcome, String)> {
    let why = match standing {
        Standing::NoProtection if plan.scheme.reroutes() => "the plan has no way round this span for it",
        Standing::NoProtection => "it has no protection path",
        Standing::BothCut => "its protection is cut too",
        Standing::Poisoned => "the symbols of another connection are left in its parity",
        Standing::Contested(span) => {
            let span = &plan.spans[span].name;
            return Some((
                Outcome::Contested,
                format!("{span} has too few spare wavelengths, and the first to ask win"),
            ));
        }
        Standing::Restored | Standing::Unprotected => return None,
    };
    Some((Outcome::Lost, why.to_owned()))
}

/// The effects on the connections of `trees` that cross any of `cuts`, gravest first.
pub fn effects(plan: &Plan, trees: &[Tree], cuts: &BTreeSet<SpanId>) -> Vec<Effect> {
    let mut effects = Vec::new();
    for tree in trees {
        let standings = tree.standings(plan, cuts);
        let has = |wanted: &[Standing]| standings.values().any(|standing| wanted.contains(standing));
        let needs_muting = tree.coding == Coding::Parity(Rule::Relaxed)
            && has(&[Standing::Restored])
            && has(&[Standing::Unprotected, Standing::BothCut]);
        for (&port, &standing) in &standings {
            let [a, b] = [port, port.peer()].map(|port| tree.port_name(plan, port));
            let (outcome, detail) = why_down(plan, standing).unwrap_or_else(|| match (standing, tree.coding) {
                (Standing::Restored, Coding::ExtendedDiversity) => {
                    (Outcome::Decoded, format!("{b} takes {a}'s symbol from the sums that are left"))
                }
                (Standing::Restored, Coding::Copies) => {
                    (Outcome::Decoded, format!("{a} and {b} each take the other's copy"))
                }
                (Standing::Restored, Coding::Diversity) => {
                    (Outcome::Decoded, format!("{b} takes {a}'s symbol from the sum"))
                }
                (Standing::Restored, _) => {
                    let when = if needs_muting { ", once the muted ends' poison has passed" } else { "" };
                    (Outcome::Decoded, format!("{a} and {b} each decode the other's symbol{when}"))
                }
                (_, Coding::Diversity | Coding::ExtendedDiversity) => {
                    (Outcome::Unprotected, format!("{b} raises the alarm; the primary carries on"))
                }
                _ if needs_muting => {
                    (Outcome::Muted, format!("{a} and {b} stop sending parity; the primary carries on"))
                }
                _ => (Outcome::Unprotected, format!("{a} and {b} raise the alarm; the primary carries on")),
            });
            let connection = plan.connections[tree.ends[port.0 as usize].sends.connection].name.clone();
            let group = tree.group.map(|group| plan.groups[group].name.clone());
            effects.push(Effect { connection, group, outcome, detail });
        }
    }
    effects.sort_by_key(|effect| effect.outcome);
    effects
}

/// A row for each of `effects`, under a heading of `details`. Only a coded scheme has a column of groups.
pub fn table(effects: &[Effect], scheme: Scheme, details: &str) -> Columns {
    let mut table = Columns::new(4, &["connection", "group", "outcome", details]);
    for effect in effects {
        table.row([&effect.connection, effect.group.as_deref().unwrap_or("-"), effect.outcome.name(), &effect.detail]);
    }
    if scheme.reroutes() {
        for row in table.rows.iter_mut().chain([&mut table.headings]) {
            row.remove(1);
        }
    }
    table
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lost => "lost",
            Self::Contested => "contested",
            Self::Decoded => "decoded",
            Self::Rerouted => "rerouted",
            Self::Muted => "muted",
            Self::Unprotected => "unprotected",
        }
    }
}
