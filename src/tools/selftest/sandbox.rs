//! Runs code that may crash or hang in a child process, and says how far it got.
//!
//! The child is a fork, so it shares the parent's buffers, and it works under an emulator that cannot start programs.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::{self, null_mut};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicUsize};
use std::thread;
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::host;

const POLL: Duration = Duration::from_millis(2);
/// A case counts as hung after this many polls. They are counted instead of seconds, so that a pause of the whole host
/// is not blamed on the kernel.
const HUNG_AFTER_POLLS: usize = 2_000;
/// A case is given one more poll for each so many bytes that it reads, which allows for 20 MB/s.
const BYTES_PER_POLL: usize = 40_000;

pub enum ChildExit {
    /// The work returned this text.
    Passed(String),
    /// The work returned this error.
    Failed(String),
    /// It touched memory that it may not, at this address.
    Faulted(usize),
    /// It was killed after this long on one case.
    Hung(Duration),
    /// It crashed or exited, as described.
    Died(String),
}

/// What the child leaves in shared memory. All zeros at first.
struct ChildProgress {
    begun: AtomicUsize,
    /// How much the case under way reads.
    bytes: AtomicUsize,
    passed: AtomicBool,
    faulted: AtomicBool,
    address: AtomicUsize,
    message: [AtomicU8; 2_000],
}

/// For the child's signal handler.
static PROGRESS: AtomicPtr<ChildProgress> = AtomicPtr::new(null_mut());

/// Runs `work`, which tells its argument how many bytes each case reads as it begins it. Returns how many cases it
/// began, and how it ended.
///
/// It is an error if the process has another thread. The child of a fork would lack that thread, and so would find its
/// locks held for ever and its data half written.
pub fn run(work: impl FnOnce(&dyn Fn(usize)) -> Result<String, String>) -> Result<(usize, ChildExit)> {
    if !host::is_only_thread() {
        return Err(Error::new("cannot start a process for the test: this one may have other threads")
            .mend("run oxcard with no preloaded library that starts a thread, and with /proc mounted"));
    }
    let refused =
        |call| Error::new(format!("cannot start a process for the test: {call}: {}", io::Error::last_os_error()));
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let sharing = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    // SAFETY: a new anonymous mapping disturbs nothing.
    let memory = unsafe { libc::mmap(null_mut(), size_of::<ChildProgress>(), access, sharing, -1, 0) };
    if memory == libc::MAP_FAILED {
        return Err(refused("mmap"));
    }
    // SAFETY: the mapping is page-aligned, large enough and zeroed, which is valid for atomics. It outlives this
    // borrow.
    let progress = unsafe { &*memory.cast::<ChildProgress>() };
    // SAFETY: this is the only thread, as checked above, and the child never returns.
    let result = match unsafe { libc::fork() } {
        -1 => Err(refused("fork")),
        0 => run_in_child(progress, work),
        child => Ok(watch(child, progress)),
    };
    // SAFETY: `progress` is not used again.
    unsafe { libc::munmap(memory, size_of::<ChildProgress>()) };
    result
}

fn run_in_child(progress: &ChildProgress, work: impl FnOnce(&dyn Fn(usize)) -> Result<String, String>) -> ! {
    PROGRESS.store(ptr::from_ref(progress).cast_mut(), Relaxed);
    // SAFETY: plain system calls with valid arguments. The handler only stores to atomics and exits.
    unsafe {
        // Whatever a library prints must stay out of the report.
        libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO);
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
        #[cfg(target_os = "linux")]
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_fault as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for signal in [libc::SIGSEGV, libc::SIGBUS] {
            libc::sigaction(signal, &action, null_mut());
        }
    }
    let begin_next = |bytes| {
        progress.bytes.store(bytes, Relaxed);
        progress.begun.store(progress.begun.load(Relaxed) + 1, Relaxed);
    };
    let result = panic::catch_unwind(AssertUnwindSafe(|| work(&begin_next))).unwrap_or(Err("panicked".to_owned()));
    let (Ok(message) | Err(message)) = &result;
    for (slot, byte) in progress.message.iter().zip(message.bytes()) {
        slot.store(byte, Relaxed);
    }
    progress.passed.store(result.is_ok(), Relaxed);
    // SAFETY: ending the process is always sound. This skips the parent's exit handlers and buffers.
    unsafe { libc::_exit(0) }
}

/// # Safety
///
/// Only the system may call it, as a handler, and only once [`PROGRESS`] is set.
unsafe extern "C" fn on_fault(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: `PROGRESS` was set before this handler was, and the system passes a valid `info`.
    unsafe {
        let progress = &*PROGRESS.load(Relaxed);
        progress.address.store((*info).si_addr().addr(), Relaxed);
        progress.faulted.store(true, Relaxed);
        libc::_exit(0)
    }
}

/// Waits for the child to end, and kills it if it hangs.
fn watch(child: libc::pid_t, progress: &ChildProgress) -> (usize, ChildExit) {
    let mut status = 0;
    let mut begun = 0;
    let mut polls_on_case = 0;
    let mut hung = false;
    // SAFETY: `child` is this process's own and has not been reaped, and `status` is a valid place.
    while unsafe { libc::waitpid(child, &mut status, libc::WNOHANG) } == 0 {
        thread::sleep(POLL);
        let now = progress.begun.load(Relaxed);
        polls_on_case = if now == begun { polls_on_case + 1 } else { 0 };
        begun = now;
        if !hung && polls_on_case > HUNG_AFTER_POLLS + progress.bytes.load(Relaxed) / BYTES_PER_POLL {
            hung = true;
            // SAFETY: as above, so the id is still the child's.
            unsafe { libc::kill(child, libc::SIGKILL) };
        }
    }
    let message: Vec<_> =
        progress.message.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0).collect();
    let ending = if progress.passed.load(Relaxed) {
        ChildExit::Passed(String::from_utf8_lossy(&message).into_owned())
    } else if progress.faulted.load(Relaxed) {
        ChildExit::Faulted(progress.address.load(Relaxed))
    } else if !message.is_empty() {
        ChildExit::Failed(String::from_utf8_lossy(&message).into_owned())
    } else if hung {
        ChildExit::Hung(POLL * polls_on_case as u32)
    } else if libc::WIFSIGNALED(status) {
        ChildExit::Died(format!(
            "crashed on {}",
            signal_hook::low_level::signal_name(libc::WTERMSIG(status)).unwrap_or("a signal")
        ))
    } else {
        ChildExit::Died(format!("ended the process with status {}", libc::WEXITSTATUS(status)))
    };
    (progress.begun.load(Relaxed), ending)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_with_a_second_thread_is_not_forked() {
        let result = thread::spawn(|| run(|_| Ok(String::new()))).join().unwrap();
        assert!(result.is_err_and(|error| error.to_string().contains("other threads")));
    }
}
