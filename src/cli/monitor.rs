//! The ways to watch a soak: the terminal, a log, a stream of JSON, a folder and a metrics endpoint.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, Sender};
use crossbeam::queue::ArrayQueue;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::terminal::{self, Interrupt};
use crate::base::error::Result;
use crate::base::save::{self, OutFolder};
use crate::report::Describe;
use crate::report::{Columns, Report};
use crate::tools::soak::{Evidence, LogLine, MetricsServer, Soak, SoakReport, Watcher};

const SAVE_EVERY_S: f64 = 2.0;
const LOG_EVERY_S: f64 = 10.0;

/// Holds the latest report, for another thread to take if the coordinator crashes.
pub type LastReport = Arc<ArrayQueue<SoakReport>>;

/// What the writing thread is asked to show.
enum Message {
    /// The live view, and the seconds that have passed.
    View(String, u64),
    /// A label and its text, for standard error.
    Note(&'static str, String),
    /// A line of JSON, for standard output.
    Stream(String),
}

pub struct Monitor<'a> {
    soak: &'a Soak,
    interrupt: Interrupt,
    out: Option<&'a OutFolder>,
    metrics: Option<MetricsServer>,
    json_stream: bool,
    /// To the thread that writes. What it is too slow to take is dropped, so a stuck reader holds up nothing else.
    messages: Sender<Message>,
    writer: JoinHandle<()>,
    last_report: LastReport,
    next_save_s: f64,
    next_log_s: f64,
    /// The last attempt to save the report failed.
    saving_fails: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(
        soak: &'a Soak,
        out: Option<&'a OutFolder>,
        metrics: Option<MetricsServer>,
        json_stream: bool,
    ) -> Result<Self> {
        let (messages, queue) = channel::bounded(64);
        let view =
            if io::stderr().is_terminal() && !json_stream { live_view(soak.duration) } else { ProgressBar::hidden() };
        let writer = thread::spawn(move || {
            for message in queue {
                match message {
                    Message::View(text, seconds) => {
                        let (_, columns) = console::Term::stderr().size();
                        view.set_message(cut_to(&text, columns.into()));
                        view.set_position(seconds);
                    }
                    Message::Note(label, text) => view.suspend(|| terminal::note(label, text)),
                    Message::Stream(line) => drop(terminal::print(line + "\n")),
                }
            }
            view.finish_and_clear();
        });
        let interrupt = Interrupt::catch()?;
        Ok(Self {
            soak,
            interrupt,
            out,
            metrics,
            json_stream,
            messages,
            writer,
            last_report: Arc::new(ArrayQueue::new(1)),
            next_save_s: 0.0,
            next_log_s: LOG_EVERY_S / 5.0,
            saving_fails: false,
        })
    }

    pub fn last_report(&self) -> LastReport {
        self.last_report.clone()
    }

    fn send(&self, message: Message) {
        let _ = self.messages.try_send(message);
    }

    fn save(&mut self, report: &SoakReport) {
        let Some(out) = self.out else { return };
        self.next_save_s = report.wall_s + SAVE_EVERY_S;
        let saved = out.save(report);
        // Only the first of a row of failures is warned of.
        if let Err(error) = &saved
            && !self.saving_fails
        {
            self.send(Message::Note("warning", format!("the soak goes on, but {error}")));
        }
        self.saving_fails = saved.is_err();
    }

    fn save_evidence(&self, out: &OutFolder, evidence: &Evidence, episode: Option<&Report>) -> Result<String> {
        let folder = out.subfolder(&format!(
            "failure-seed-{}-episode-{}",
            self.soak.generator.base.seed,
            evidence.episode.replace(':', "-")
        ))?;
        if let Some(episode) = episode {
            save::json(&folder.join("episode.json"), episode)?;
        }
        save::atomically(&folder.join("plan.json"), self.soak.generator.plan.to_json().as_bytes())?;
        save::atomically(&folder.join("replay.txt"), format!("{}\n", evidence.replay).as_bytes())?;
        Ok(folder.display().to_string())
    }

    /// Waits for what is queued to be written, and clears the live view.
    pub fn finish(self) {
        // Closing the channel is what ends the writing thread.
        drop(self.messages);
        drop(self.interrupt);
        let _ = self.writer.join();
    }
}

/// `text` with each line cut to fit in `columns`.
fn cut_to(text: &str, columns: usize) -> String {
    Vec::from_iter(text.split('\n').map(|line| console::truncate_str(line, columns, "…"))).join("\n")
}

fn live_view(duration: Option<Duration>) -> ProgressBar {
    let (view, template) = match duration {
        Some(duration) => {
            (ProgressBar::new(duration.as_secs().max(1)), "{msg}\n  {wide_bar} {percent} %; Ctrl-C stops")
        }
        None => (ProgressBar::no_length(), "{msg}\n  Ctrl-C stops"),
    };
    view.with_style(ProgressStyle::with_template(template).expect("the template is valid"))
}

impl Watcher for Monitor<'_> {
    fn wants_stop(&self) -> bool {
        self.interrupt.raised()
    }

    fn progress(&mut self, report: &SoakReport) {
        self.last_report.force_push(report.clone());
        if let Some(metrics) = &self.metrics {
            metrics.publish(report);
        }
        if self.json_stream {
            let SoakReport { verdict, wall_s, faults, goodput_gbps, totals, losses, hosts, .. } = report;
            let host = &hosts[0];
            let line = json!({
                "state": host.state,
                "verdict": verdict,
                "wall_s": wall_s,
                "faults": faults,
                "goodput_gbps": goodput_gbps,
                "totals": totals,
                "losses": losses,
                "resident_bytes": host.timeline.last().and_then(|sample| sample.resident_bytes),
                "cores": host.cores,
                "coverage": host.coverage,
                "pairs": host.pairs,
                "counted": host.counted,
            });
            self.send(Message::Stream(line.to_string()));
        } else if io::stderr().is_terminal() {
            self.send(Message::View(report.document().to_string(), report.wall_s as u64));
        } else if report.wall_s >= self.next_log_s {
            self.next_log_s = report.wall_s + LOG_EVERY_S;
            self.send(Message::Note("soak", LogLine(report).to_string()));
        }
        if report.wall_s >= self.next_save_s {
            self.save(report);
        }
    }

    fn failed(&mut self, evidence: &mut Evidence, episode: Option<&Report>) {
        if let Some(out) = self.out {
            match self.save_evidence(out, evidence, episode) {
                Ok(folder) => evidence.saved_in = Some(folder),
                Err(error) => self.send(Message::Note("warning", error.to_string())),
            }
        }
        let mut rows = Columns::labelled();
        evidence.describe(&mut rows);
        let what = match (episode, &evidence.crash) {
            (_, Some(_)) => "a fatal signal came".to_owned(),
            (Some(_), None) => format!("episode {} failed", evidence.episode),
            (None, None) => "the long fibre failed".to_owned(),
        };
        self.send(Message::Note("soak", format!("{what}\n{}", rows.to_string().trim_end())));
        self.next_save_s = 0.0;
    }

    fn blaming(&mut self, report: &SoakReport) {
        self.last_report.force_push(report.clone());
        self.save(report);
        self.send(Message::Note("soak", "replaying it to find the suspect; Ctrl-C cuts that short".to_owned()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_live_view_is_cut_to_the_terminal_so_that_no_line_wraps() {
        assert_eq!(
            cut_to("short\n0123456789\n01234567890\n東京東京東京", 10),
            "short\n0123456789\n012345678…\n東京東京…"
        );
    }
}
