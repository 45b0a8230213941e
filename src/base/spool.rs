//! An output file with a thread of its own, which alone waits for the disk or for a pipe's reader.
//!
//! A pipe may have no reader, or one that stops reading. Whoever waits for the thread can give up on it, and does so
//! once the user has asked the process to stop.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};

use super::{identity, stop};

const POLL: Duration = Duration::from_millis(1);
/// After a request to stop, a pipe's reader may pause for this long, and take this long in all.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// Written at a time, so that a slow reader is seen to be reading.
const PIECE_BYTES: usize = 64 << 10;

pub struct Spool {
    chunks: Sender<Vec<u8>>,
    progress: Arc<Progress>,
    is_plain_file: bool,
    /// When a wait first met the request to stop.
    stopping_since: OnceLock<Instant>,
}

#[derive(Default)]
struct Progress {
    is_open: AtomicBool,
    unwritten_bytes: AtomicUsize,
    /// Why nothing more will be written.
    failure: OnceLock<String>,
}

impl Spool {
    pub fn create(path: &Path) -> io::Result<Self> {
        let is_plain_file = fs::metadata(path).ok().is_none_or(|file| file.is_file());
        let opened = match identity::as_standard_output(path) {
            Some(stream) => Some(stream),
            None if is_plain_file => Some(File::create(path)?),
            // Opening a pipe waits for its reader, so that is left to the thread.
            None => None,
        };
        let (chunks, waiting) = channel::unbounded();
        let progress = Arc::<Progress>::default();
        let shared = progress.clone();
        let path = path.to_owned();
        thread::Builder::new().name("output file".to_owned()).spawn(move || {
            let file = opened.map_or_else(|| File::create(path), Ok);
            if let Err(cause) = file.and_then(|file| write_chunks(file, &waiting, &shared)) {
                shared.failure.get_or_init(|| cause.to_string());
            }
        })?;
        Ok(Self { chunks, progress, is_plain_file, stopping_since: OnceLock::new() })
    }

    /// Queues `chunk`, however much is waiting already.
    pub fn send(&self, chunk: Vec<u8>) {
        if self.failure().is_none() {
            self.progress.unwritten_bytes.fetch_add(chunk.len(), Release);
            // The thread hangs up only after a failure, which it records.
            let _ = self.chunks.send(chunk);
        }
    }

    pub fn unwritten_bytes(&self) -> usize {
        self.progress.unwritten_bytes.load(Acquire)
    }

    pub fn failure(&self) -> Option<&str> {
        self.progress.failure.get().map(String::as_str)
    }

    /// Waits until the file is open with no more than `bytes` unwritten, or has failed.
    pub fn wait_until_within(&self, bytes: usize) {
        let is_open = || self.progress.is_open.load(Acquire);
        let mut unwritten = self.unwritten_bytes();
        let mut last_progress = Instant::now();
        while self.failure().is_none() && (!is_open() || unwritten > bytes) {
            thread::sleep(POLL);
            if self.unwritten_bytes() != unwritten {
                unwritten = self.unwritten_bytes();
                last_progress = Instant::now();
            }
            if unwritten > bytes || !is_open() {
                self.give_up_if_stopping(last_progress, is_open());
            }
        }
    }

    fn give_up_if_stopping(&self, last_progress: Instant, is_open: bool) {
        if self.is_plain_file || !stop::is_requested() {
            return;
        }
        let stopping_since = self.stopping_since.get_or_init(Instant::now);
        if last_progress.elapsed() > LONGEST_PAUSE || stopping_since.elapsed() > LONGEST_WAIT {
            let cause = if is_open { "before its reader had taken it all" } else { "before the pipe had a reader" };
            self.progress.failure.get_or_init(|| format!("oxcard was stopped {cause}"));
        }
    }
}

fn write_chunks(mut file: File, chunks: &Receiver<Vec<u8>>, progress: &Progress) -> io::Result<()> {
    progress.is_open.store(true, Release);
    for chunk in chunks {
        for piece in chunk.chunks(PIECE_BYTES) {
            file.write_all(piece)?;
            progress.unwritten_bytes.fetch_sub(piece.len(), Release);
        }
    }
    Ok(())
}
