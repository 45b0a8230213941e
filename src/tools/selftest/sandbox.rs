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

const POLL: Duration = Duration::from_millis(2);
/// Polls on one case before it counts as hung. Polls, not seconds, so that a frozen host is not blamed.
const PATIENCE: u32 = 2_000;

pub enum Ending {
    Passed,
    /// The work returned this error.
    Said(String),
    /// It touched memory that it may not, at this address.
    Faulted(usize),
    /// It crashed, hung or exited, as described.
    Died(String),
}

/// What the child leaves in shared memory. All zeros at first.
struct Board {
    begun: AtomicUsize,
    passed: AtomicBool,
    faulted: AtomicBool,
    address: AtomicUsize,
    message: [AtomicU8; 2_000],
}

/// For the child's signal handler.
static BOARD: AtomicPtr<Board> = AtomicPtr::new(null_mut());

/// Runs `work`, which calls its argument as it begins each case. Returns how many it began, and how it ended.
///
/// The process must have only one thread: the child of a fork has no others to release their locks.
pub fn run(work: impl FnOnce(&dyn Fn()) -> Result<(), String>) -> Result<(usize, Ending)> {
    let refused =
        |call| Error::new(format!("cannot start a process for the test: {call}: {}", io::Error::last_os_error()));
    let (access, sharing) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANONYMOUS);
    // SAFETY: a new anonymous mapping disturbs nothing.
    let memory = unsafe { libc::mmap(null_mut(), size_of::<Board>(), access, sharing, -1, 0) };
    if memory == libc::MAP_FAILED {
        return Err(refused("mmap"));
    }
    // SAFETY: the mapping is page-aligned, large enough and zeroed, which is valid for atomics. It outlives this borrow.
    let board = unsafe { &*memory.cast::<Board>() };
    // SAFETY: the caller has one thread, and the child never returns.
    let result = match unsafe { libc::fork() } {
        -1 => Err(refused("fork")),
        0 => be_child(board, work),
        child => Ok(watch(child, board)),
    };
    // SAFETY: `board` is not used again.
    unsafe { libc::munmap(memory, size_of::<Board>()) };
    result
}

fn be_child(board: &Board, work: impl FnOnce(&dyn Fn()) -> Result<(), String>) -> ! {
    BOARD.store(ptr::from_ref(board).cast_mut(), Relaxed);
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
    let begin_next = || board.begun.store(board.begun.load(Relaxed) + 1, Relaxed);
    match panic::catch_unwind(AssertUnwindSafe(|| work(&begin_next))).unwrap_or_else(|_| Err("panicked".to_owned())) {
        Ok(()) => board.passed.store(true, Relaxed),
        Err(message) => board.message.iter().zip(message.bytes()).for_each(|(slot, byte)| slot.store(byte, Relaxed)),
    }
    // SAFETY: ending the process is always sound. This skips the parent's exit handlers and buffers.
    unsafe { libc::_exit(0) }
}

extern "C" fn on_fault(_: libc::c_int, info: *mut libc::siginfo_t, _: *mut libc::c_void) {
    // SAFETY: the board was set before this handler was, and the system passes a valid `info`.
    unsafe {
        let board = &*BOARD.load(Relaxed);
        board.address.store((*info).si_addr().addr(), Relaxed);
        board.faulted.store(true, Relaxed);
        libc::_exit(0)
    }
}

fn watch(child: libc::pid_t, board: &Board) -> (usize, Ending) {
    let (mut status, mut begun, mut stuck) = (0, 0, 0);
    // SAFETY: `child` is this process's own and has not been reaped, and `status` is a valid place.
    while unsafe { libc::waitpid(child, &mut status, libc::WNOHANG) } == 0 {
        thread::sleep(POLL);
        let now = board.begun.load(Relaxed);
        (begun, stuck) = (now, if now == begun { stuck + 1 } else { 0 });
        if stuck == PATIENCE {
            // SAFETY: as above, so the id is still the child's.
            unsafe { libc::kill(child, libc::SIGKILL) };
        }
    }
    let message: Vec<_> = board.message.iter().map(|byte| byte.load(Relaxed)).take_while(|&byte| byte != 0).collect();
    let ending = if board.passed.load(Relaxed) {
        Ending::Passed
    } else if board.faulted.load(Relaxed) {
        Ending::Faulted(board.address.load(Relaxed))
    } else if !message.is_empty() {
        Ending::Said(String::from_utf8_lossy(&message).into_owned())
    } else if stuck >= PATIENCE {
        Ending::Died(format!("hung for {} s", (POLL * PATIENCE).as_secs()))
    } else if libc::WIFSIGNALED(status) {
        Ending::Died(format!(
            "crashed on {}",
            signal_hook::low_level::signal_name(libc::WTERMSIG(status)).unwrap_or("a signal")
        ))
    } else {
        Ending::Died(format!("ended the process with status {}", libc::WEXITSTATUS(status)))
    };
    (board.begun.load(Relaxed), ending)
}
