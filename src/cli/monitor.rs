//! The ways to watch a soak: the terminal, a log, a stream of JSON, a folder and a metrics endpoint.

use std::io::{self, IsTerminal};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, Sender};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::terminal::{self, Interrupt};
use crate::base::error::Result;
use crate::base::save::{self, OutFolder};
use crate::report::{Columns, Report};
use crate::tools::soak::{Endpoint, Evidence, Line, Soak, SoakReport, Watcher};

const SAVE_EVERY_S: f64 = 2.0;
const LOG_EVERY_S: f64 = 10.0;

enum Output {
    /// The live view, and the seconds that have passed.
    View(String, u64),
    Note(&'static str, String),
    Stream(String),
}

pub struct Watch<'a> {
    soak: &'a Soak,
    interrupt: Interrupt,
    out: Option<&'a OutFolder>,
    endpoint: Option<Endpoint>,
    streams: bool,
    /// To the thread that writes. What it is too slow to take is dropped, so a stuck reader holds up nothing else.
    outputs: Sender<Output>,
    writer: JoinHandle<()>,
    next_save_s: f64,
    next_log_s: f64,
    saving_fails: bool,
}

impl<'a> Watch<'a> {
    pub fn new(soak: &'a Soak, out: Option<&'a OutFolder>, endpoint: Option<Endpoint>, streams: bool) -> Result<Self> {
        let (outputs, queue) = channel::bounded(64);
        let view =
            if io::stderr().is_terminal() && !streams { live_view(soak.duration) } else { ProgressBar::hidden() };
        let writer = thread::spawn(move || {
            for output in queue {
                match output {
                    Output::View(text, seconds) => {
                        view.set_message(text);
                        view.set_position(seconds);
                    }
                    Output::Note(label, text) => view.suspend(|| terminal::note(label, text)),
                    Output::Stream(line) => drop(terminal::print(line + "\n")),
                }
            }
            view.finish_and_clear();
        });
        let interrupt = Interrupt::catch()?;
        Ok(Self {
            soak,
            interrupt,
            out,
            endpoint,
            streams,
            outputs,
            writer,
            next_save_s: 0.0,
            next_log_s: LOG_EVERY_S / 5.0,
            saving_fails: false,
        })
    }

    fn send(&self, output: Output) {
        let _ = self.outputs.try_send(output);
    }

    fn save_evidence(&self, out: &OutFolder, evidence: &Evidence, episode: &Report) -> Result<String> {
        let folder = out.subfolder(&format!(
            "failure-seed-{}-episode-{}",
            self.soak.recipe.base.seed,
            evidence.episode.replace(':', "-")
        ))?;
        save::json(&folder.join("episode.json"), episode)?;
        save::atomically(&folder.join("plan.json"), self.soak.recipe.plan.to_json().as_bytes())?;
        save::atomically(&folder.join("replay.txt"), format!("{}\n", evidence.replay).as_bytes())?;
        Ok(folder.display().to_string())
    }

    /// Waits for what is queued to be written, and clears the live view.
    pub fn finish(self) {
        drop((self.outputs, self.interrupt));
        let _ = self.writer.join();
    }
}

fn live_view(duration: Option<Duration>) -> ProgressBar {
    let (view, template) = match duration {
        Some(duration) => (ProgressBar::new(duration.as_secs().max(1)), "{msg}\n  {bar:40} {percent} %; Ctrl-C stops"),
        None => (ProgressBar::no_length(), "{msg}\n  Ctrl-C stops"),
    };
    view.with_style(ProgressStyle::with_template(template).expect("the template is valid"))
}

impl Watcher for Watch<'_> {
    fn wants_stop(&self) -> bool {
        self.interrupt.raised()
    }

    fn progress(&mut self, report: &SoakReport) {
        self.endpoint.iter().for_each(|endpoint| endpoint.publish(report));
        if self.streams {
            let SoakReport { verdict, wall_s, faults, goodput_gbps, totals, losses, hosts, .. } = report;
            let (state, cores, resident) =
                (hosts[0].state, &hosts[0].cores, hosts[0].timeline.last().and_then(|sample| sample.resident_bytes));
            let line = json!({"state": state, "verdict": verdict, "wall_s": wall_s, "faults": faults, "goodput_gbps": goodput_gbps,
                              "totals": totals, "losses": losses, "resident_bytes": resident, "cores": cores});
            self.send(Output::Stream(line.to_string()));
        } else if io::stderr().is_terminal() {
            self.send(Output::View(report.to_string(), report.wall_s as u64));
        } else if report.wall_s >= self.next_log_s {
            self.next_log_s = report.wall_s + LOG_EVERY_S;
            self.send(Output::Note("soak", Line(report).to_string()));
        }
        if let Some(out) = self.out.filter(|_| report.wall_s >= self.next_save_s) {
            self.next_save_s = report.wall_s + SAVE_EVERY_S;
            let error = out.save(report).err();
            if !std::mem::replace(&mut self.saving_fails, error.is_some()) {
                error
                    .into_iter()
                    .for_each(|error| self.send(Output::Note("warning", format!("the soak goes on, but {error}"))));
            }
        }
    }

    fn failed(&mut self, evidence: &mut Evidence, episode: &Report) {
        match self.out.map(|out| self.save_evidence(out, evidence, episode)).transpose() {
            Ok(folder) => evidence.saved_in = folder,
            Err(error) => self.send(Output::Note("warning", error.to_string())),
        }
        let mut rows = Columns::labelled();
        evidence.describe(&mut rows);
        self.send(Output::Note(
            "soak",
            format!("episode {} failed\n{}", evidence.episode, rows.to_string().trim_end()),
        ));
        self.next_save_s = 0.0;
    }
}
