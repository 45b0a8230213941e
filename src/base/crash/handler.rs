//! The handlers of fatal signals, and of an exit from within a user's library. They neither allocate nor take a lock.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, OnceLock};

use libc::{c_int, c_void, siginfo_t};

use super::{Cause, Crash, OWN_RECORD, REPORTED, UNWATCHED};
use crate::base::host::Core;

const SIGNALS: [(c_int, &str); 6] = [
    (libc::SIGSEGV, "SIGSEGV"),
    (libc::SIGBUS, "SIGBUS"),
    (libc::SIGILL, "SIGILL"),
    (libc::SIGFPE, "SIGFPE"),
    (libc::SIGABRT, "SIGABRT"),
    (libc::SIGTRAP, "SIGTRAP"),
];
/// Linux's codes for a SIGBUS from poisoned memory: at an access to it, and when it was found in the background.
const POISON_IN_USE: c_int = 4;
const POISON_FOUND: c_int = 5;
/// How long the process has to report the crash of an unwatched thread, which may have died holding a lock.
const LAST_SECONDS: u32 = 20;

static LIBRARY: OnceLock<String> = OnceLock::new();
static SURVIVES: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_IN_LIBRARY: Cell<bool> = const { Cell::new(false) };
    static EXIT_GUARD: ExitGuard = const { ExitGuard };
}

/// Catches an exit on its own thread, since glibc's `exit` first drops the caller's thread-local values.
///
/// The handler given to `atexit` is not enough, for it runs only once. When two workers exit together, the second finds
/// no handler left and ends the process with the library's status.
struct ExitGuard;

impl Drop for ExitGuard {
    fn drop(&mut self) {
        on_exit();
    }
}

/// From now on a fatal signal is recorded, and stops no more than the thread that caused it.
pub fn survive() {
    LazyLock::force(&REPORTED);
    SURVIVES.store(true, Relaxed);
    catch_signals();
}

/// From now on a fatal signal that ends the process, or an exit from within [`in_library`], prints the library's `name`
/// and exits 1.
pub fn blame_library(name: String) {
    LIBRARY.get_or_init(|| name);
    catch_signals();
    // SAFETY: the handler only writes and exits.
    unsafe { libc::atexit(on_exit) };
}

/// Does `work` that runs the library's code.
#[inline]
pub fn in_library<T>(work: impl FnOnce() -> T) -> T {
    // A thread-local value is only dropped if its thread has used it.
    EXIT_GUARD.with(|_| ());
    IS_IN_LIBRARY.set(true);
    let result = work();
    IS_IN_LIBRARY.set(false);
    result
}

fn catch_signals() {
    // SAFETY: plain calls with valid arguments, and the handler has the signature that `SA_SIGINFO` asks for.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_ONSTACK | libc::SA_SIGINFO | libc::SA_RESTART;
        // Other signals must go to a thread that is alive.
        libc::sigfillset(&mut action.sa_mask);
        for (signal, _) in SIGNALS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

extern "C" fn on_signal(number: c_int, info: &siginfo_t, _context: *mut c_void) {
    let signal = SIGNALS.iter().find(|(known, _)| *known == number).map_or("a signal", |(_, name)| name);
    // A library runs on an unwatched thread only while it is loaded, before there is anything to report on.
    if !SURVIVES.load(Relaxed) || (IS_IN_LIBRARY.get() && OWN_RECORD.get().is_null()) {
        // A stray write may kill the process long after the call that made it.
        fail(if IS_IN_LIBRARY.get() { " crashed on " } else { " was in use when oxcard crashed on " }, signal);
    }
    let is_from_kernel = info.si_code > 0;
    // SAFETY: the kernel gives an address with each of these signals that it raises, and a sender with any other.
    let (address, sender) =
        unsafe { if is_from_kernel { (Some(info.si_addr()), None) } else { (None, Some(info.si_pid())) } };
    let cause = match sender {
        Some(sender) if sender as u32 != std::process::id() => Cause::Sent,
        None if number == libc::SIGBUS && matches!(info.si_code, POISON_IN_USE | POISON_FOUND) => Cause::PoisonedMemory,
        _ => Cause::Fault,
    };
    let can_go_on = cause == Cause::Sent || (cause == Cause::PoisonedMemory && info.si_code == POISON_FOUND);
    let was_in_library = IS_IN_LIBRARY.get() && !can_go_on;
    let crash = Crash { signal, cause, core: Core::current(), address: address.map(|it| it.addr()), was_in_library };
    if can_go_on {
        REPORTED.force_push(crash);
        return;
    }

    // SAFETY: `recording` keeps the record alive for as long as the pointer is set.
    let record = unsafe { OWN_RECORD.get().as_ref() }.unwrap_or_else(|| {
        // SAFETY: it takes only a number.
        unsafe { libc::alarm(LAST_SECONDS) };
        &UNWATCHED
    });
    let _ = record.set(crash);
    // To return would repeat the fault.
    loop {
        // SAFETY: it takes no arguments.
        unsafe { libc::pause() };
    }
}

extern "C" fn on_exit() {
    if IS_IN_LIBRARY.get() {
        fail(" ended the process", "");
    }
}

fn fail(what: &str, signal: &str) {
    let name = LIBRARY.get().map_or("", String::as_str);
    let message =
        ["error: the library ", name, what, signal, "; `oxcard selftest --library` finds the smallest case\n"];
    let parts = message.map(|text| libc::iovec { iov_base: text.as_ptr().cast_mut().cast(), iov_len: text.len() });
    // One write keeps the line whole when two workers fail together.
    // SAFETY: each part has the pointer and the length of a text. The call only reads them, and takes no lock.
    unsafe { libc::writev(libc::STDERR_FILENO, parts.as_ptr(), parts.len() as c_int) };
    // SAFETY: ending the process is always sound.
    unsafe { libc::_exit(1) }
}
