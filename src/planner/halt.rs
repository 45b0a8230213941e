//! Ending work that does not watch the clock or the user's signals by itself, such as a solver's.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fmt, panic, thread};

use crate::base::stop;

const POLL: Duration = Duration::from_millis(10);
const STACK_BYTES: usize = 8 << 20;

/// Why work was ended early.
#[derive(Clone, Copy, Debug)]
pub enum Halt {
    TimeLimit,
    Signal,
}

impl fmt::Display for Halt {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::TimeLimit => "the time limit",
            Self::Signal => "a signal",
        })
    }
}

/// An error if the user has asked to stop, or the `deadline` has passed.
pub fn check(deadline: Option<Instant>) -> Result<(), Halt> {
    if stop::is_requested() {
        Err(Halt::Signal)
    } else if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
        Err(Halt::TimeLimit)
    } else {
        Ok(())
    }
}

/// Does `work` on a thread of its own, and waits for it only as long as [`check`] allows. After that the thread is left
/// to finish, or to end with the process.
pub fn wait_for<T, W>(deadline: Option<Instant>, work: W) -> Result<T, Halt>
where
    T: Send + 'static,
    W: FnOnce() -> T + Send + 'static,
{
    check(deadline)?;
    // The work is handed over only once there is a thread, so that it can be done here if the host will not give one.
    let (hand_over, take) = mpsc::channel::<W>();
    let (tell, results) = mpsc::channel();
    let spawned = thread::Builder::new().name("solver".to_owned()).stack_size(STACK_BYTES).spawn(move || {
        if let Ok(work) = take.recv() {
            // Nobody listens if the wait is over.
            let _ = tell.send(work());
        }
    });
    let Ok(thread) = spawned else { return Ok(work()) };
    hand_over.send(work).expect("the thread waits for its work");
    loop {
        match results.recv_timeout(POLL) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => check(deadline)?,
            Err(RecvTimeoutError::Disconnected) => panic::resume_unwind(thread.join().expect_err("it gave no result")),
        }
    }
}
