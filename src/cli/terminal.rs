//! The user's terminal: results on standard output, all else on standard error, and Ctrl-C.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::base::error::{Error, Result};
use crate::base::{save, stop};
use crate::report::Describe;

pub fn print(text: impl Display) -> Result<()> {
    write_out(|out| write!(out, "{text}"))
}

/// Prints `report` as JSON or as text.
pub fn show(report: &(impl Serialize + Describe), json: bool) -> Result<()> {
    if json { print_json(report) } else { print(report.document()) }
}

pub fn print_json(document: &impl Serialize) -> Result<()> {
    write_out(|out| {
        serde_json::to_writer_pretty(&mut *out, document)?;
        writeln!(out)
    })
}

/// A broken pipe is no error: a reader such as `head` closes it once it has all that it wants.
fn write_out(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    // An output file that is standard output has it to itself.
    let stream: Box<dyn Write> =
        if save::standard_output_is_taken() { Box::new(io::stderr().lock()) } else { Box::new(io::stdout().lock()) };
    let mut out = BufWriter::new(stream);
    match write(&mut out).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Writes `label: text` to standard error. If that is closed, there is nowhere left to complain.
pub fn note(label: &str, text: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {text}");
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        note("warning", warning);
    }
}

/// Set by SIGINT, SIGTERM or SIGHUP. A second Ctrl-C ends the process at once.
///
/// The work is expected to notice and wind up. Some cannot be quick, such as writing to a slow pipe. So whatever the work
/// is doing, a thread tells the user after [`Self::ANSWER_AFTER`] that the signal was heard.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Time for the report to be written, should a signal come just as the work ends.
    const GRACE: Duration = Duration::from_millis(1_500);
    /// Most commands have ended by then, and say nothing.
    const ANSWER_AFTER: Duration = Duration::from_secs(1);
    const POLL: Duration = Duration::from_millis(50);
    /// The threads that wait for a signal need little, and address space may be short.
    const STACK_BYTES: usize = 128 << 10;

    pub fn catch() -> Result<Self> {
        let flag = stop::flag();
        // `timeout` signals both the process and its group, so one request to stop can arrive twice. Away from a
        // terminal, a second SIGINT therefore ends the process only once the first has been answered.
        let ends_process = if io::stderr().is_terminal() { flag.clone() } else { Arc::default() };
        signal_hook::flag::register_conditional_default(SIGINT, ends_process.clone())
            .and_then(|_| signal_hook::flag::register(SIGINT, flag.clone()))
            .and_then(|_| signal_hook::flag::register(SIGTERM, flag.clone()))
            .and_then(|_| catch_hangup(&flag))
            .map_err(|cause| Error::new(format!("cannot catch Ctrl-C: {cause}")))?;
        Self::when(
            || stop::requested_at().is_some(),
            Self::ANSWER_AFTER,
            move || {
                ends_process.store(true, Relaxed);
                note(
                    "stopping",
                    "finishing the work in hand; Ctrl-C or SIGINT now ends oxcard at once, with no report",
                );
            },
        );
        Ok(Self(flag))
    }

    /// Has a thread wait until a signal `has_come`, and `act` after a further `delay`. If the host gives no thread, the
    /// command goes on without.
    fn when(has_come: impl Fn() -> bool + Send + 'static, delay: Duration, act: impl FnOnce() + Send + 'static) {
        let _ = thread::Builder::new().name("interrupt".to_owned()).stack_size(Self::STACK_BYTES).spawn(move || {
            while !has_come() {
                thread::sleep(Self::POLL);
            }
            thread::sleep(delay);
            act();
        });
    }

    pub fn raised(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Has SIGHUP set `flag`, unless this process was started to ignore it, as by `nohup`.
#[cfg(unix)]
fn catch_hangup(flag: &Arc<AtomicBool>) -> io::Result<()> {
    // SAFETY: all zeros are a valid `sigaction`, and with no new action the call only writes the present one there.
    let is_ignored = unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    };
    if is_ignored { Ok(()) } else { signal_hook::flag::register(libc::SIGHUP, flag.clone()).map(drop) }
}

#[cfg(not(unix))]
fn catch_hangup(_: &Arc<AtomicBool>) -> io::Result<()> {
    Ok(())
}

/// The handlers stay installed once the work is over. If printing the report then blocked on a reader that is stuck, no
/// signal would end the process. So a thread waits for the next signal, and ends it.
impl Drop for Interrupt {
    fn drop(&mut self) {
        let flag = Arc::<AtomicBool>::default();
        for signal in [SIGINT, SIGTERM] {
            // This cannot fail for signals that have been registered once.
            let _ = signal_hook::flag::register(signal, flag.clone());
        }
        let end = || drop(signal_hook::low_level::emulate_default_handler(SIGTERM));
        Self::when(move || flag.load(Relaxed), Self::GRACE, end);
    }
}

/// Progress on standard error: a bar at a terminal and a line now and then elsewhere. Short work shows none.
pub struct Progress {
    /// What stands before the figures: the name of the step, if the work has several.
    label: String,
    started: Instant,
    next_line: Duration,
    bar: Option<ProgressBar>,
}

impl Progress {
    const BAR_AFTER: Duration = Duration::from_millis(500);
    const LINE_EVERY: Duration = Duration::from_secs(10);
    const STEPS: u64 = 1_000;

    pub fn new() -> Self {
        Self::labelled(String::new())
    }

    pub fn of_step(name: &str) -> Self {
        Self::labelled(format!("{name} "))
    }

    fn labelled(label: String) -> Self {
        Self { label, started: Instant::now(), next_line: Self::LINE_EVERY / 2, bar: None }
    }

    /// Shows that this `share` of the work, from 0 to 1, is done.
    pub fn show(&mut self, share: f64) {
        let elapsed = self.started.elapsed();
        if io::stderr().is_terminal() && elapsed >= Self::BAR_AFTER {
            let style = || {
                ProgressStyle::with_template("{prefix}{wide_bar} {percent:>3} %, {eta} left")
                    .expect("the template is valid")
            };
            let bar = self.bar.get_or_insert_with(|| {
                ProgressBar::new(Self::STEPS).with_style(style()).with_prefix(self.label.clone())
            });
            bar.set_position((share * Self::STEPS as f64) as u64);
        } else if elapsed >= self.next_line {
            self.next_line = elapsed + Self::LINE_EVERY;
            note("progress", format_args!("{}{:.0} % after {} s", self.label, share * 100.0, elapsed.as_secs()));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
