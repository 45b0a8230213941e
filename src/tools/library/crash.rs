//! Makes the death of a process that runs a user's library a failure, with the library's name on it.

use std::cell::Cell;
use std::sync::OnceLock;

const SIGNALS: [(libc::c_int, &str); 6] = [
    (libc::SIGSEGV, "SIGSEGV"),
    (libc::SIGBUS, "SIGBUS"),
    (libc::SIGILL, "SIGILL"),
    (libc::SIGFPE, "SIGFPE"),
    (libc::SIGABRT, "SIGABRT"),
    (libc::SIGTRAP, "SIGTRAP"),
];

static NAME: OnceLock<String> = OnceLock::new();

thread_local! {
    static IS_INSIDE: Cell<bool> = const { Cell::new(false) };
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

/// From now on a fatal signal, or an exit from within [`inside`], prints the library's `name` and exits 1.
pub fn watch(name: String) {
    NAME.get_or_init(|| name);
    // SAFETY: plain calls with valid arguments. The handlers only write and exit.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_ONSTACK;
        for (signal, _) in SIGNALS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
        libc::atexit(on_exit);
    }
}

/// Does `work` that runs the library's code.
#[inline]
pub fn inside<T>(work: impl FnOnce() -> T) -> T {
    // A thread-local value is only dropped if its thread has used it.
    EXIT_GUARD.with(|_| ());
    IS_INSIDE.set(true);
    let result = work();
    IS_INSIDE.set(false);
    result
}

extern "C" fn on_signal(signal: libc::c_int) {
    let signal = SIGNALS.iter().find(|(number, _)| *number == signal).map_or("a signal", |(_, name)| name);
    // A stray write may kill the process long after the call that made it.
    fail(if IS_INSIDE.get() { " crashed on " } else { " was in use when oxcard crashed on " }, signal);
}

extern "C" fn on_exit() {
    if IS_INSIDE.get() {
        fail(" ended the process", "");
    }
}

fn fail(what: &str, signal: &str) {
    let name = NAME.get().map_or("", String::as_str);
    let message =
        ["error: the library ", name, what, signal, "; `oxcard selftest --library` finds the smallest case\n"];
    let parts = message.map(|text| libc::iovec { iov_base: text.as_ptr().cast_mut().cast(), iov_len: text.len() });
    // One write keeps the line whole when two workers fail together.
    // SAFETY: each part has the pointer and the length of a text. The call only reads them, and takes no lock.
    unsafe { libc::writev(libc::STDERR_FILENO, parts.as_ptr(), parts.len() as libc::c_int) };
    // SAFETY: ending the process is always sound.
    unsafe { libc::_exit(1) }
}
