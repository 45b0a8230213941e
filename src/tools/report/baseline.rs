//! Holding one benchmark's report to an earlier one's.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use super::AnyReport;
use crate::base::error::{Error, Result};
use crate::base::units::{counted, trimmed};
use crate::report::{Columns, VERSION, Verdict};

/// A host's timers wander by this much, so a gap that grows by less has not regressed, whatever its share.
const JITTER_US: f64 = 5.0;

/// How much worse a figure may be, as a share of the baseline.
#[derive(Clone, Copy)]
pub struct Margin(f64);

impl FromStr for Margin {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let percent: Option<f64> = text.trim().trim_end_matches('%').trim().parse().ok();
        // A bare 0.1 could mean a tenth, or a tenth of one per cent.
        let clear = |percent: &f64| (0.0..=100.0).contains(percent) && (text.contains('%') || percent.fract() == 0.0);
        percent.filter(clear).map(|percent| Self(percent / 100.0)).ok_or("give a percentage from 0 to 100, like 10%")
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Speed,
    Gap,
    /// No margin excuses more of these.
    Losses,
}

/// What of a report can be compared.
struct Figures<'a> {
    /// Reports compare only if these are equal.
    subject: String,
    processor: &'a str,
    values: Vec<(String, Kind, f64)>,
}

impl<'a> Figures<'a> {
    fn of(report: &'a AnyReport) -> Result<Self> {
        let speed = |name: String, gbps: f64| (name + ", Gb/s", Kind::Speed, gbps);
        let (subject, processor, values) = match report {
            #[cfg(unix)]
            AnyReport::Kernels(bench) => {
                let cells = bench
                    .cells
                    .iter()
                    .map(|cell| speed(format!("{} sources of {} B", cell.sources, cell.bytes), cell.gbps));
                (
                    "kernels".to_owned(),
                    &bench.processor,
                    cells.chain([speed("junction".to_owned(), bench.junction.gbps)]).collect(),
                )
            }
            AnyReport::Throughput(bench) => {
                let cells = bench.cells.iter().map(|cell| {
                    let state = if cell.recovering { "recovering" } else { "healthy" };
                    speed(
                        format!("{} B on {}, {state}", cell.frame_bytes, counted(cell.workers, "worker")),
                        cell.goodput_gbps,
                    )
                });
                let sustained =
                    speed("real clock".to_owned(), bench.sustained.as_ref().map_or(0.0, |top| top.goodput_gbps));
                (format!("throughput of {:?}", bench.plan), &bench.processor, cells.chain([sustained]).collect())
            }
            AnyReport::Udp(bench) => {
                let values = bench.backends.iter().flat_map(|it| {
                    let (name, loss_free) = (it.backend.name(), it.loss_free_bps.unwrap_or(0) as f64 / 1e9);
                    [speed(format!("{name}, one line"), it.line_gbps), speed(format!("{name}, loss-free"), loss_free)]
                });
                (
                    format!("UDP under {:?} in {} B frames", bench.plan, bench.frame_bytes),
                    &bench.processor,
                    values.collect(),
                )
            }
            // The tail of the gaps is the host's stalls, so only the median is held to account.
            AnyReport::Restoration(bench) => {
                let values = [("hitless", &bench.hitless), ("immediate", &bench.immediate)].into_iter().flat_map(
                    |(name, mode)| {
                        [
                            (format!("{name}, median gap, µs"), Kind::Gap, mode.cut.restoration_us.p50),
                            (format!("{name}, added latency, µs"), Kind::Gap, mode.added_latency_us),
                            (format!("{name}, frames lost"), Kind::Losses, mode.lost as f64),
                        ]
                    },
                );
                let subject = format!(
                    "restoration of {:?} at {} b/s in {} B frames",
                    bench.plan, bench.rate_bps, bench.frame_bytes
                );
                (subject, &bench.processor, values.collect())
            }
            _ => {
                return Err(Error::new("only benchmarks compare").mend("give two reports of `oxcard bench ... --json`"));
            }
        };
        Ok(Self { subject, processor, values })
    }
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

#[derive(Serialize)]
struct Figure {
    name: String,
    baseline: f64,
    /// `None` if the new report lacks it, which counts as a regression.
    new: Option<f64>,
    regressed: bool,
}

impl Comparison {
    pub fn new(report: &AnyReport, baseline: &AnyReport, Margin(margin): Margin) -> Result<Self> {
        let (new, old) = (Figures::of(report)?, Figures::of(baseline)?);
        if new.subject != old.subject {
            return Err(Error::new(format!("this measures {}, and the baseline {}", new.subject, old.subject))
                .mend("run both with the same command"));
        }
        let mut warnings = Vec::new();
        let compare = |(name, kind, baseline): (String, Kind, f64)| {
            let new = new.values.iter().find(|value| value.0 == name).map(|value| value.2);
            let regressed = new.is_none_or(|new| match kind {
                Kind::Speed => new < baseline * (1.0 - margin),
                Kind::Gap => new > baseline + (baseline * margin).max(JITTER_US),
                Kind::Losses => new > baseline,
            });
            Figure { name, baseline, new, regressed }
        };
        let figures: Vec<_> = old.values.into_iter().map(compare).collect();
        if figures.iter().all(|figure| figure.new.is_none()) {
            return Err(
                Error::new("it has no figure in common with the baseline").mend("run both with the same command")
            );
        }
        let failed = report.verdict() == Some(Verdict::Fail);
        warnings.extend(failed.then(|| "the new benchmark failed by itself".to_owned()));
        warnings.extend(
            (new.processor != old.processor)
                .then(|| format!("the baseline ran on {:?}, and this on {:?}", old.processor, new.processor)),
        );
        let verdict = Verdict::of(!failed && figures.iter().all(|figure| !figure.regressed));
        Ok(Self { version: VERSION, command: "report --baseline", verdict, margin, figures, warnings })
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (regressed, all) =
            (self.figures.iter().filter(|figure| figure.regressed).count(), counted(self.figures.len(), "figure"));
        writeln!(
            f,
            "{}  {regressed} of {all} worse than the baseline by over {} %\n",
            self.verdict,
            trimmed(self.margin * 100.0, 3)
        )?;
        let mut table = Columns::new(1, &["", "baseline", "new", "change"]);
        for Figure { name, baseline, new, regressed } in &self.figures {
            let change = new
                .filter(|_| *baseline > 0.0)
                .map_or("-".to_owned(), |new| format!("{:+.1} %", (new / baseline - 1.0) * 100.0));
            let (new, remark) =
                (new.map_or("missing".to_owned(), |new| trimmed(new, 2)), if *regressed { "REGRESSED" } else { "" });
            table.row([name, &trimmed(*baseline, 2), &new, &change, &remark.to_owned()]);
        }
        write!(f, "{table}")
    }
}
