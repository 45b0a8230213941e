//! The rounds that a line loses while the card at one of its ends restarts.
//!
//! A card that is down sends nothing and hears nothing. It also forgets what it held when it went down, and cannot finish
//! a round that it did not see begin. Times are the fibre's own, with no allowance.

use std::ops::Range;

use crate::base::units::{Period, Round, Time};
use crate::fault::{CardEffect, Faults};
use crate::plan::{LineConfig, Plan, PortIndex, Tree};
use crate::port::DeliveryMode;

#[derive(Clone, Copy)]
pub struct Restarts<'a> {
    pub plan: &'a Plan,
    pub tree: &'a Tree,
    pub faults: &'a Faults,
    pub period: Period,
    pub delivery: DeliveryMode,
}

impl Restarts<'_> {
    /// The rounds that the sender of `line` does not send, and those that its receiver does not keep.
    pub fn outages(self, line: &LineConfig) -> Vec<Range<Round>> {
        if self.faults.on_cards().is_empty() {
            return Vec::new();
        }
        let Self { tree, .. } = self;
        let arrival = |line: &LineConfig| line.earliest + line.delay;
        let arrivals_at = |port| tree.inputs(port).into_iter().map(|input| arrival(&tree.lines[input]));
        let sender_begins = match tree.end(line.from) {
            Some(end) => end.starts.min(line.earliest),
            None => arrivals_at(line.from).min().unwrap_or_default(),
        };
        let kept = match tree.end(line.to) {
            Some(_) if line.is_primary && self.delivery == DeliveryMode::Immediate => arrival(line)..arrival(line),
            Some(end) if line.is_primary => arrival(line)..end.fibre_latency,
            // Decoding needs its own symbol too.
            Some(end) => end.starts.min(arrival(line))..end.fibre_latency,
            None => {
                arrival(line)
                    ..tree.outputs(line.to).into_iter().map(|it| tree.lines[it].earliest).max().unwrap_or_default()
            }
        };
        self.lost_by(line.from, sender_begins..line.earliest).chain(self.lost_by(line.to, kept)).collect()
    }

    /// The rounds that `port` loses, if it needs each over these `ages`.
    pub fn lost_by(self, port: PortIndex, ages: Range<Time>) -> impl Iterator<Item = Range<Round>> {
        let restarts =
            self.faults.at(self.tree.node(self.plan, port)).filter(|fault| fault.effect == CardEffect::Restart);
        restarts.map(move |fault| {
            self.period.first_from(fault.start - ages.end)..self.period.first_from(fault.end - ages.start)
        })
    }
}
