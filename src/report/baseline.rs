//! Holding one benchmark's report to an earlier one's.

use std::str::FromStr;

use serde::Serialize;

use crate::base::error::{Error, Result};
use crate::base::units::{counted, trimmed};
use crate::report::{Columns, Describe, Document, VERSION, Verdict};

/// A host's timers wander by this much, so a gap that grows by less has not regressed, whatever its share.
const JITTER_US: f64 = 5.0;

/// How much worse a figure may be, as a share of the baseline.
#[derive(Clone, Copy)]
pub struct Margin(f64);

impl FromStr for Margin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "give a percentage from 0 to 100, like 10%";
        let percent: f64 = text.trim().trim_end_matches('%').trim().parse().map_err(|_| ADVICE)?;
        // A bare 0.1 could mean a tenth, or a tenth of one per cent.
        let ambiguous = !text.contains('%') && percent.fract() != 0.0;
        if ambiguous || !(0.0..=100.0).contains(&percent) {
            return Err(ADVICE);
        }
        Ok(Self(percent / 100.0))
    }
}

/// What a measurement is of, which decides when it counts as worse.
#[derive(Clone, Copy)]
pub enum Kind {
    /// Higher is better.
    Speed,
    /// A time in microseconds. Lower is better.
    Gap,
    /// A count of frames. No margin excuses more of these.
    Losses,
}

pub struct Measurement {
    /// It is compared with the baseline's measurement of the same name.
    pub name: String,
    pub kind: Kind,
    pub value: f64,
    /// From the least to the greatest of the samples that it is the median of. It is zero if none were kept.
    pub spread: f64,
}

impl Measurement {
    pub fn speed(name: &str, gbps: f64) -> Self {
        Self { name: format!("{name}, Gb/s"), kind: Kind::Speed, value: gbps, spread: 0.0 }
    }

    pub fn with_spread(self, spread: f64) -> Self {
        Self { spread, ..self }
    }
}

/// What of a benchmark's report can be compared.
pub struct Measurements {
    /// What was measured, in words. Reports compare only if these are equal.
    pub subject: String,
    pub processor: String,
    /// The benchmark's own verdict was a failure.
    pub failed: bool,
    pub values: Vec<Measurement>,
}

#[derive(Serialize)]
pub struct Comparison {
    version: u32,
    command: &'static str,
    pub verdict: Verdict,
    margin: f64,
    figures: Vec<Figure>,
    pub warnings: Vec<String>,
}

/// One measurement, in the baseline and in the new report.
#[derive(Serialize)]
struct Figure {
    name: String,
    baseline: f64,
    /// `None` if the new report lacks it, which counts as a regression.
    new: Option<f64>,
    /// The wider of the two reports' spreads.
    spread: f64,
    regressed: bool,
}

impl Comparison {
    pub fn new(new: Measurements, old: Measurements, Margin(margin): Margin) -> Result<Self> {
        if new.subject != old.subject {
            return Err(Error::new(format!("this measures {}, and the baseline {}", new.subject, old.subject))
                .mend("run both with the same command"));
        }
        let compare = |Measurement { name, kind, value: baseline, spread }| {
            let new = new.values.iter().find(|measured| measured.name == name);
            let (new, spread) = (new.map(|new| new.value), new.map_or(spread, |new| new.spread.max(spread)));
            let regressed = new.is_none_or(|new| match kind {
                Kind::Speed => new < (baseline * (1.0 - margin)).min(baseline - spread),
                Kind::Gap => new > baseline + (baseline * margin).max(spread).max(JITTER_US),
                Kind::Losses => new > baseline,
            });
            Figure { name, baseline, new, spread, regressed }
        };
        let figures: Vec<_> = old.values.into_iter().map(compare).collect();
        if figures.iter().all(|figure| figure.new.is_none()) {
            return Err(
                Error::new("it has no figure in common with the baseline").mend("run both with the same command")
            );
        }
        let mut warnings = Vec::new();
        if new.failed {
            warnings.push("the new benchmark failed by itself".to_owned());
        }
        if new.processor != old.processor {
            warnings.push(format!("the baseline ran on {:?}, and this on {:?}", old.processor, new.processor));
        }
        let verdict = Verdict::of(!new.failed && figures.iter().all(|figure| !figure.regressed));
        Ok(Self { version: VERSION, command: "report --baseline", verdict, margin, figures, warnings })
    }
}

impl Describe for Comparison {
    fn document(&self) -> Document {
        let regressed = self.figures.iter().filter(|figure| figure.regressed).count();
        let (all, margin) = (counted(self.figures.len(), "figure"), trimmed(self.margin * 100.0, 3));
        let headline =
            format!("{regressed} of {all} worse than the baseline by over {margin} %, and by more than their spread");
        let mut table = Columns::new(1, &["", "baseline", "new", "spread", "change"]);
        for Figure { name, baseline, new, spread, regressed } in &self.figures {
            let change = match new {
                Some(new) if *baseline > 0.0 => format!("{:+.1} %", (new / baseline - 1.0) * 100.0),
                _ => "-".to_owned(),
            };
            let new = new.map_or("missing".to_owned(), |new| trimmed(new, 2));
            let remark = if *regressed { "REGRESSED" } else { "" };
            let spread = if *spread > 0.0 { trimmed(*spread, 2) } else { "-".to_owned() };
            table.row([name, &trimmed(*baseline, 2), &new, &spread, &change, &remark.to_owned()]);
        }
        Document::new(self.verdict, headline).with(table)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_regresses_only_beyond_both_its_spread_and_the_margin() {
        let report = |gbps, spread| {
            let values = vec![Measurement::speed("cell", gbps).with_spread(spread)];
            Measurements { subject: String::new(), processor: String::new(), failed: false, values }
        };
        let fails = |gbps, [new, old]: [f64; 2]| {
            Comparison::new(report(gbps, new), report(100.0, old), Margin(0.1)).unwrap().verdict == Verdict::Fail
        };
        assert!(fails(80.0, [15.0, 15.0]));
        assert!(!fails(80.0, [25.0, 1.0]) && !fails(80.0, [1.0, 25.0]) && !fails(91.0, [1.0, 1.0]));
    }
}
