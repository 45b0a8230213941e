//! What the cut of one span does to each connection, and who decodes what. `explain` and the pages both show it.

use serde::Serialize;

use super::Columns;
use crate::plan::{Coding, Hop, Plan, PortIndex, Scheme, Side, SpanId, Tree};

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
    /// Its primary is cut and it has no protection.
    Lost,
    /// Its primary is cut, and each end takes its peer's symbols from the parity.
    Decoded,
    /// Its primary is cut, and it loses frames until it has been switched to a backup route.
    Rerouted,
    /// Its protection is cut, and it stops sending parity so that another can decode.
    Muted,
    /// Its protection is cut.
    Unprotected,
}

/// The effects on the connections of `trees` that cross `span`, gravest first.
pub fn effects(plan: &Plan, trees: &[Tree], span: SpanId) -> Vec<Effect> {
    let crosses = |path: &[Hop]| path.iter().any(|hop| hop.span == span);
    let mut effects = Vec::new();
    for tree in trees {
        // Each connection once, with the port of its A end.
        let a_ends = (0..).map(PortIndex).zip(&tree.ends).filter(|(_, end)| end.sends.from == Side::A);
        let connections: Vec<_> = a_ends.map(|(port, end)| (port, &plan.connections[end.sends.connection])).collect();
        // Only in a relaxed group can one span carry both a primary and a protection path.
        let cuts_a_primary = connections.iter().any(|(_, connection)| crosses(&connection.primary));
        let cuts_protection = connections.iter().any(|(_, connection)| crosses(&connection.protection));
        let shared = cuts_a_primary && cuts_protection;
        for (port, connection) in connections {
            // A sum that stands in for a primary is spoilt by a cut of any line that goes into it.
            let loses_primary = tree.spans_behind(tree.ends[port.peer().0 as usize].primary.input).contains(&span);
            if !loses_primary && ![port, port.peer()].into_iter().any(|end| tree.cuts_protection_of(end, span)) {
                continue;
            }
            let [a, b] = [port, port.peer()].map(|port| tree.port_name(plan, port));
            let (outcome, detail) = match (loses_primary, tree.coding) {
                (true, Coding::ExtendedDiversity) => {
                    (Outcome::Decoded, format!("{b} takes {a}'s symbol from the sums that are left"))
                }
                (true, Coding::Unprotected) => (Outcome::Lost, "it has no protection path".to_owned()),
                (true, Coding::Copies) => (Outcome::Decoded, format!("{a} and {b} each take the other's copy")),
                (true, Coding::Diversity) => (Outcome::Decoded, format!("{b} takes {a}'s symbol from the sum")),
                (false, Coding::Diversity | Coding::ExtendedDiversity) => {
                    (Outcome::Unprotected, format!("{b} raises the alarm; the primary carries on"))
                }
                (true, _) => {
                    let when = if shared { ", once the muted ends' poison has passed" } else { "" };
                    (Outcome::Decoded, format!("{a} and {b} each decode the other's symbol{when}"))
                }
                (false, _) if shared => {
                    (Outcome::Muted, format!("{a} and {b} stop sending parity; the primary carries on"))
                }
                (false, _) => (Outcome::Unprotected, format!("{a} and {b} raise the alarm; the primary carries on")),
            };
            let group = tree.group.map(|group| plan.groups[group].name.clone());
            effects.push(Effect { connection: connection.name.clone(), group, outcome, detail });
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
        for row in &mut table.rows {
            row.remove(1);
        }
    }
    table
}

impl Outcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lost => "lost",
            Self::Decoded => "decoded",
            Self::Rerouted => "rerouted",
            Self::Muted => "muted",
            Self::Unprotected => "unprotected",
        }
    }
}
