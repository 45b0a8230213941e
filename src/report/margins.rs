//! What a run's summary says of the margins of its inputs.

use super::{InputReport, PortReport, Report, format_micros};
use crate::base::units::grouped;
use crate::scenario::Transport;

/// As [`format_micros`], of a time that may be negative.
pub fn format_signed_micros(micros: f64) -> String {
    format!("{}{}", if micros < 0.0 { "-" } else { "" }, format_micros(micros.abs()))
}

impl Report {
    fn inputs(&self) -> impl Iterator<Item = (&PortReport, &InputReport)> {
        self.ports.iter().flat_map(|port| port.inputs.iter().map(move |input| (port, input)))
    }

    /// So many frames came late, and so many early. Over sockets the datagrams' own counts say that.
    fn frames_out_of_margin(&self) -> [u64; 2] {
        let outside = self.inputs().filter_map(|(_, input)| input.out_of_margin);
        outside.fold([0_u64; 2], |[late, early], it| [late.saturating_add(it.late), early.saturating_add(it.early)])
    }

    pub(super) fn margin_clause(&self) -> Option<&'static str> {
        match self.frames_out_of_margin() {
            [0, 0] => None,
            [0, _] => Some("frames came too early"),
            _ => Some("frames came late"),
        }
    }

    pub(super) fn margin_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let firsts = self.inputs().filter_map(|(port, input)| Some((input.out_of_margin?.first_us, port, input)));
        if let Some((first_us, port, input)) = firsts.min_by(|a, b| a.0.total_cmp(&b.0)) {
            let counts = self.frames_out_of_margin().into_iter().zip(["late", "too early"]).filter(|it| it.0 > 0);
            let counts = Vec::from_iter(counts.map(|(frames, how)| format!("{} came {how}", grouped(frames))));
            let first = format_micros(first_us);
            lines.push(format!("{}, the first to {} from {} at {first}", counts.join(" and "), port.name, input.from));
        }
        let left = self.inputs().filter_map(|(port, input)| Some((input.margin_us?, port, input)));
        let is_of_interest =
            self.settings.transport == Transport::Memory && (self.settings.jitter_margin_us > 0.0 || !lines.is_empty());
        if let Some((left_us, port, input)) = left.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|_| is_of_interest) {
            lines.push(format!(
                "the least left was {}, at {} from {}",
                format_signed_micros(left_us),
                port.name,
                input.from
            ));
        }
        let as_flag = |micros| format_micros(micros).replace(' ', "").replace('µ', "u");
        lines
            .extend(self.margin_needed_us.map(|needed| format!("--jitter-margin {} would have done", as_flag(needed))));
        lines
    }
}
