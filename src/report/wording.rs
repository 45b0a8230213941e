//! The parts of a run's report, each in words.

use std::fmt;

use super::*;
use crate::base::units::{counted, grouped};

impl fmt::Display for ReroutingTimes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [detect, per_node, switch, cross_connect, wait] =
            [self.detect_us, self.per_node_us, self.switch_us, self.cross_connect_us, self.wait_to_restore_us]
                .map(format_micros);
        write!(f, "detect {detect}, per node {per_node}, switch {switch}, cross-connect {cross_connect}, ")?;
        write!(f, "wait to restore {wait}")
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [sent, delivered, recovered, lost, corrupt] =
            [self.sent, self.delivered, self.recovered, self.lost, self.corrupt].map(grouped);
        write!(f, "{sent} sent, {delivered} delivered, {recovered} recovered, {lost} lost, {corrupt} corrupt")
    }
}

impl Losses {
    /// A line for each cause that took any. `bound` is the most that cuts and flaps of shared spans may take.
    pub(crate) fn lines(self, bound: Option<u64>) -> Vec<String> {
        let bound = bound.map(|bound| format!(" (the bound is {})", grouped(bound))).unwrap_or_default();
        let causes = [
            (self.unexplained, "that the plan should have saved".to_owned()),
            (self.multiple_faults, "to faults on two spans at once".to_owned()),
            (self.out_of_margin, "for want of frames that came out of their margin".to_owned()),
            (self.restart, "while the card at one end of the flow restarted".to_owned()),
            (self.switching, "while traffic was switched to a backup, or back from it".to_owned()),
            (self.degraded, "to faults that left the light on, so that nothing switched".to_owned()),
            (self.shared_span, format!("to poison on a span that a relaxed group shares{bound}")),
            (self.no_protection, "on connections with no protection path round the fault".to_owned()),
            (self.unjudged, "while a peer was down, cut off, late or mismatched".to_owned()),
        ];
        those_that_occurred(causes).collect()
    }
}

/// Each of `counts` that is not zero, with its words.
fn those_that_occurred<const N: usize>(counts: [(u64, impl fmt::Display); N]) -> impl Iterator<Item = String> {
    counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{} {what}", grouped(count)))
}

impl fmt::Display for MeasuredLatency {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [median, p99, longest] = [self.p50, self.p99, self.max].map(format_micros);
        write!(f, "median {median}, 99 % {p99}, longest {longest}")
    }
}

impl UdpLines {
    pub(super) fn lines(&self, settings: &SettingsReport) -> Vec<String> {
        let counts = self.datagrams;
        let backend = self.backend.name();
        let [sent, accepted] = [counts.sent, counts.all_accepted()].map(grouped);
        let allowance = format_micros(settings.allowance_us);
        let mut lines =
            vec![format!("{backend}: {sent} datagrams sent, {accepted} accepted; {allowance} allowed on each line")];
        // A report with no detection time is from a release that had no corrections.
        if settings.detect_us > 0.0 || counts.corrections_sent > 0 {
            let sent = counted(counts.corrections_sent as usize, "correction");
            let accepted = grouped(counts.corrections_accepted);
            let detect = format_micros(settings.detect_us);
            lines.push(format!("among them {sent} sent, {accepted} accepted; an input is dark when {detect} overdue"));
        }
        if !self.without_corrections.is_empty() {
            let nodes = first_few(self.without_corrections.iter().cloned()).join(", ");
            lines.push(format!("{nodes} takes no corrections, so a missing frame is awaited there for the allowance, which sets the latency"));
        }
        let dropped = [
            (counts.unsent, "not taken by the kernel"),
            (counts.kernel_drops, "by the kernel on the way in"),
            (counts.overflow, "for want of room"),
            (counts.stale, "stale"),
            (counts.early, "early"),
            (counts.duplicate, "duplicate"),
            (counts.malformed, "malformed"),
            (counts.mismatched, "mismatched"),
            (counts.unknown_sender, "from unknown senders"),
        ];
        let dropped = Vec::from_iter(those_that_occurred(dropped)).join(", ");
        if !dropped.is_empty() {
            lines.push(format!("dropped {dropped}"));
        }
        lines
    }
}

impl fmt::Display for ClientReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { end, offered, received } = self;
        write!(f, "{end}: {} sent, {} received", grouped(offered.sent), grouped(received.received))?;
        let mishaps = [
            (offered.overload, "dropped by overload"),
            (offered.kernel_dropped, "of them in the kernel's queue"),
            (offered.unsent, "unsent"),
            (received.refused, "refused by the device or file"),
        ];
        for mishap in those_that_occurred(mishaps) {
            write!(f, ", {mishap}")?;
        }
        if offered.kernel_uncounted {
            f.write_str("; the kernel's drops could not be counted")?;
        }
        Ok(())
    }
}

impl fmt::Display for FaultReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let towards = self.towards.as_ref().map(|node| format!(" towards {node}")).unwrap_or_default();
        let lasts = self.for_us.map_or("good".to_owned(), format_micros);
        let partial = if self.partial { ", only in part" } else { "" };
        let place = self.node.as_ref().map_or(self.span.clone(), |node| format!("of {node}"));
        let settings = self.settings.as_ref().map(|settings| format!(" ({settings})")).unwrap_or_default();
        write!(f, "{} {place}{towards} at {} for {lasts}{settings}{partial}", self.kind, format_micros(self.at_us))
    }
}

impl fmt::Display for FailureReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { connection, from, to, round, worker, kernel, .. } = self;
        let what = match self.kind {
            FailureKind::Corrupt => "a corrupt frame",
            FailureKind::UnexplainedLoss => "an unexplained loss",
            FailureKind::UnexplainedAlarm => "missing or wrong parity",
            FailureKind::UnexplainedRecovery => "a missing or damaged frame on a sound primary",
            FailureKind::UnexplainedMuting => "muting that no fault called for",
            FailureKind::UnexplainedDetour => "a detour that no fault called for",
            FailureKind::UnexplainedDamage => "damage that no fault explains",
        };
        write!(
            f,
            "{what} in {connection} {from} to {to}, round {round} (worker {worker}, core {}, {kernel} kernel)",
            core_name(self.core)
        )
    }
}

pub fn core_name(core: Option<usize>) -> String {
    core.map_or("any".to_owned(), |core| core.to_string())
}
