//! An explanation as text.

use super::{Cut, EntityConfig, Explanation, Start, StopConfig, TreeConfig, adders};
use crate::base::units::{Memory, Rate, counted, grouped};
use crate::plan::Rule;
use crate::report::{Columns, Describe, Document, cut, exposure, format_micros};

impl Describe for Explanation {
    fn document(&self) -> Document {
        if let Some(cut) = &self.cut {
            return cut.document();
        }
        let (groups, rate) = (counted(self.groups.len(), "group"), Rate::from_bps(self.rate_bps));
        let is_uniform =
            self.groups.iter().all(|it| (it.rate_bps, it.frame_bytes) == (self.rate_bps, self.frame_bytes));
        let unless = if is_uniform { "" } else { ", unless a group says otherwise" };
        let headline =
            format!("{}: {groups}; buffers are for {rate} in {} B frames{unless}", self.plan, self.frame_bytes);
        let [cards, fibres] = [self.card_bytes, self.fibre_bytes].map(Memory);
        let mut document = Document::new(None, headline)
            .with(format!("Real cards would need {cards}, with {fibres} more in the fibres."));
        if !self.scheme.is_cpp() {
            document.add(format!("The scheme is {}. {}", self.scheme, self.scheme.after_a_cut()));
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
                let (connections, latency) = (tree.connections.join(", "), format_micros(tree.hitless_latency_us));
                document.add(format!("{} ({rule}){which}: {connections}; hitless latency {latency}", group.id));
                tree.tables().into_iter().for_each(|table| document.add(table));
            }
        }
        document.add(exposure::load_table(&self.spans));
        if !self.unprotected.is_empty() {
            document.add(format!("unprotected: {}", self.unprotected.join(", ")));
        }
        document
    }
}

impl TreeConfig {
    /// Its shape, what each port sends, and each port's memory.
    fn tables(&self) -> [Columns; 3] {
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
            return [shape, adders::table(&self.lines), memory];
        }
        for (number, stops) in self.trails.iter().enumerate() {
            let label = if number == 0 { "truck trail".to_owned() } else { format!("branch trail {number}") };
            shape.entry(&label, stops.iter().map(StopConfig::in_words));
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
        [shape, ports, memory]
    }
}

impl StopConfig {
    fn in_words(&self) -> String {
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
            [] => self.port.clone(),
            entities => format!("{}: {}", self.port, entities.join("; ")),
        }
    }
}

impl Describe for Cut {
    fn document(&self) -> Document {
        let headline = format!("A cut of {} touches {}", self.span, counted(self.effects.len(), "connection"));
        Document::new(None, headline).with(cut::table(&self.effects, self.scheme, ""))
    }
}
