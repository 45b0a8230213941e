//! An explanation as text.

use std::fmt;

use super::{Cut, EntityConfig, Explanation, Start, StopConfig, TreeConfig, adders};
use crate::base::error::printable;
use crate::base::units::{Memory, Rate, counted, grouped};
use crate::plan::Rule;
use crate::report::{Columns, cut, format_micros};

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(cut) = &self.cut {
            return cut.fmt(f);
        }
        let groups = counted(self.groups.len(), "group");
        let rate = Rate::from_bps(self.rate_bps);
        writeln!(f, "{}: {groups}; buffers are for {rate} in {} B frames", printable(&self.plan), self.frame_bytes)?;
        writeln!(
            f,
            "Real cards would need {}, with {} more in the fibres.",
            Memory(self.card_bytes),
            Memory(self.fibre_bytes)
        )?;
        if !self.scheme.is_cpp() {
            writeln!(f, "The scheme is {}. {}", self.scheme, self.scheme.after_a_cut())?;
        }
        for group in &self.groups {
            let rule = if group.rule == Rule::Strict { "strict" } else { "relaxed" };
            let rule = if (group.rate_bps, group.frame_bytes) == (self.rate_bps, self.frame_bytes) {
                rule.to_owned()
            } else {
                format!("{rule}, at {} in {} B frames", Rate::from_bps(group.rate_bps), group.frame_bytes)
            };
            for (number, tree) in (1..).zip(&group.trees) {
                let which = if group.trees.len() > 1 { format!(", tree {number}") } else { String::new() };
                let id = printable(&group.id);
                let connections = printable(&tree.connections.join(", "));
                let latency = format_micros(tree.hitless_latency_us);
                write!(f, "\n{id} ({rule}){which}: {connections}; hitless latency {latency}\n\n{tree}")?;
            }
        }
        if !self.unprotected.is_empty() {
            writeln!(f, "\nunprotected: {}", printable(&self.unprotected.join(", ")))?;
        }
        Ok(())
    }
}

impl fmt::Display for TreeConfig {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut shape = Columns::labelled();
        shape.entry("tree", self.drawing.iter().cloned());
        let start = |start: &Start| format!("{} sends {} into each round", start.end, format_micros(start.start_us));
        shape.entry("staggered", self.starts.iter().map(start));
        let mut memory = Columns::new(1, &["port", "frames at its inputs", "of its own", "memory"]);
        for port in &self.memory {
            let bytes = Memory(port.buffer_bytes).to_string();
            memory.row([port.port.clone(), grouped(port.input_frames), grouped(port.own_frames), bytes]);
        }
        if !self.lines.is_empty() {
            return write!(f, "{shape}\n{}\n{memory}", adders::table(&self.lines));
        }
        for (number, stops) in self.trails.iter().enumerate() {
            let label = if number == 0 { "truck trail".to_owned() } else { format!("branch trail {number}") };
            shape.entry(&label, stops.iter().map(StopConfig::to_string));
        }
        let mut ports =
            Columns::new(4, &["port", "neighbour", "sends to it", "parity of", "its deadline", "frames held"]);
        for port in &self.ports {
            for (place, arm) in port.arms.iter().enumerate() {
                ports.row([
                    if place == 0 { port.name.clone() } else { String::new() },
                    arm.neighbour.clone() + if arm.path == "primary" { " (primary)" } else { "" },
                    arm.equation.clone(),
                    arm.carries.join(" ⊕ "),
                    format_micros(arm.deadline_us),
                    grouped(arm.buffer_frames),
                ]);
            }
        }
        write!(f, "{shape}\n{ports}\n{memory}")
    }
}

impl fmt::Display for StopConfig {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sum = |ends: &[String]| if ends.is_empty() { "nothing".to_owned() } else { ends.join(" ⊕ ") };
        let entities = self.entities.iter().filter_map(|entity| match entity {
            EntityConfig::End { end } => (*end != self.port).then(|| end.clone()),
            EntityConfig::BranchPoint { ends, omitted, trail } => {
                let omitted =
                    if omitted.is_empty() { String::new() } else { format!(", omitting {}", omitted.join(", ")) };
                Some(format!("branch point {trail} as {}{omitted}", sum(ends)))
            }
            EntityConfig::Complement { ends } => Some(format!("the rest of the tree as {}", sum(ends))),
        });
        match &entities.collect::<Vec<_>>()[..] {
            [] => f.write_str(&self.port),
            entities => write!(f, "{}: {}", self.port, entities.join("; ")),
        }
    }
}

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "A cut of {} touches {}", printable(&self.span), counted(self.effects.len(), "connection"))?;
        let table = cut::table(&self.effects, self.scheme, "");
        if self.effects.is_empty() { Ok(()) } else { write!(f, "\n{table}") }
    }
}
