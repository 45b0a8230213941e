//! Fatal signals as evidence. A bad host often crashes before it miscalculates, and so may a user's library.
//!
//! By default a crash ends the process, as in any program. With a library loaded it does so with status 1 and the
//! library's name. A soak asks to [`survive`]: the thread that crashed then sleeps for good, and the others report it.

#[cfg(unix)]
mod handler;

use std::cell::Cell;
use std::fmt;
use std::sync::{LazyLock, OnceLock};

use crossbeam::queue::ArrayQueue;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[cfg(unix)]
pub use self::handler::{blame_library, in_library, survive};
use crate::base::host::Core;

#[derive(Clone, Copy, Debug)]
pub struct Crash {
    pub signal: &'static str,
    pub cause: Cause,
    /// Where the thread that got the signal was running.
    pub core: Option<Core>,
    /// Of the bad access, or of the bad instruction.
    pub address: Option<usize>,
    pub was_in_library: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    /// The thread's own instruction.
    Fault,
    /// The hardware has found an error in memory that it cannot correct.
    PoisonedMemory,
    /// Another process.
    Sent,
}

/// Where one thread's crash is left for another to find.
pub type Record = OnceLock<Crash>;

thread_local! {
    static OWN_RECORD: Cell<*const Record> = const { Cell::new(std::ptr::null()) };
}

/// The crash of a thread that has no record of its own.
static UNWATCHED: Record = Record::new();
/// Crashes that no watched thread is stopped by.
static REPORTED: LazyLock<ArrayQueue<Crash>> = LazyLock::new(|| ArrayQueue::new(64));

/// Does `work` on a thread that another watches. If it crashes, and the process survives, that is left in `record`.
pub fn recording<T>(record: &Record, work: impl FnOnce() -> T) -> T {
    struct Forget;
    impl Drop for Forget {
        fn drop(&mut self) {
            OWN_RECORD.set(std::ptr::null());
        }
    }
    let _forget = Forget;
    OWN_RECORD.set(record);
    work()
}

/// Does `work` on a thread of its own, and waits for that. If it crashes there, that is among the [`next_reported`].
pub fn apart(work: impl FnOnce() + Send + 'static) {
    let record = std::sync::Arc::new(Record::new());
    let own_record = record.clone();
    let thread = std::thread::spawn(move || recording(&own_record, work));
    while !thread.is_finished() {
        if let Some(&crash) = record.get() {
            REPORTED.force_push(crash);
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// Takes a crash that has stopped no worker, such as a signal that was sent from outside.
pub fn next_reported() -> Option<Crash> {
    REPORTED.pop()
}

/// The crash of a thread that nobody watches, without which the process cannot go on.
pub fn unwatched() -> Option<Crash> {
    UNWATCHED.get().copied()
}

#[cfg(not(unix))]
pub fn survive() {}

impl fmt::Display for Crash {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.signal)?;
        if let Some(address) = self.address {
            write!(f, " at {address:#x}")?;
        }
        self.core.map_or(Ok(()), |core| write!(f, " on core {}", core.0))
    }
}
