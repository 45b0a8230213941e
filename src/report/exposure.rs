//! What `plan` and `check` both say of a plan's risks and wavelengths.

use super::{Cell, Columns, first_few};
use crate::base::units::counted;
use crate::plan::{Exposed, Exposure, SpanLoad, Survive};

pub fn describe(exposure: &Exposure, loads: &[SpanLoad], rows: &mut Columns) {
    let Some(survive) = exposure.survive else { return };
    let names = |all: &[Exposed], link: &str| {
        first_few(all.iter().map(|it| format!("{} {link} {}", it.connection, it.to.join(", ")))).join("; ")
    };
    if exposure.risks > 0 {
        let risks = counted(exposure.risks, "shared risk");
        let claim = if survive == Survive::Spans { "not planned for" } else { "planned for" };
        let exposed = &exposure.exposed_to_risks;
        let outcome = match exposed.len() {
            0 => "none takes down a protected connection".to_owned(),
            count => {
                format!("{} would not survive one: {}", counted(count, "protected connection"), names(exposed, "in"))
            }
        };
        rows.entry("risks", [format!("{risks}, {claim}; {outcome}")]);
    }
    let exposed = &exposure.exposed_to_nodes;
    let mut sites = vec![match exposed.len() {
        0 => "every connection survives the failure of any site but its own two".to_owned(),
        count => format!("{} would not survive the failure of a site on the way", counted(count, "connection")),
    }];
    if !exposed.is_empty() {
        sites[0] += if survive == Survive::Nodes { "" } else { "; see --survive nodes" };
        sites.push(names(exposed, "at"));
    }
    rows.entry("sites", sites);
    let fullest = loads.iter().rev().max_by_key(|load| load.total());
    rows.entry("wavelengths", fullest.map(|load| format!("{} on the fullest span, {}", load.total(), load.id)));
}

pub fn load_table(loads: &[SpanLoad]) -> Columns {
    let has_limits = loads.iter().any(|load| load.limit.is_some());
    let headings = ["span", "working wavelengths", "spare", "room for"];
    let mut table = Columns::new(1, &headings[..if has_limits { 4 } else { 3 }]);
    for load in loads {
        let counts = [Some(load.working_wavelengths), Some(load.spare_wavelengths), load.limit];
        table.named_row(&[&load.id], counts.into_iter().flatten().map(|count| Cell::count(count.into())));
    }
    table
}
