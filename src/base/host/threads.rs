//! Whether this process has more than one thread, for calls that are sound only if it has not.

/// Whether the caller is known to be the only thread. That stays true until the caller itself starts another.
pub fn is_only_thread() -> bool {
    // Each witness has a blind spot. /proc may not be mounted, an emulator may not fill in the count, and not every C
    // library keeps a flag.
    counted_threads() == Some(1) || has_never_started_a_thread()
}

/// The count of threads in Linux's `/proc/self/stat`.
fn counted_threads() -> Option<u64> {
    /// Its place among the fields that follow the program's name, which may itself hold spaces and brackets.
    const PLACE: usize = 17;
    let status = std::fs::read("/proc/self/stat").ok()?;
    String::from_utf8_lossy(&status).rsplit_once(") ")?.1.split(' ').nth(PLACE)?.parse().ok()
}

#[cfg(target_vendor = "apple")]
fn has_never_started_a_thread() -> bool {
    // SAFETY: this is the function's type in <pthread.h>, and it has no conditions.
    unsafe extern "C" {
        safe fn pthread_is_threaded_np() -> libc::c_int;
    }
    pthread_is_threaded_np() == 0
}

/// The flags are sought by name, so that the program still links with a C library that has neither.
#[cfg(not(target_vendor = "apple"))]
fn has_never_started_a_thread() -> bool {
    // SAFETY: the names are C strings. The first is a `char` of glibc's, from 2.32 on, and the second an `int` of the
    // BSDs'. Each may be read at any time.
    unsafe {
        let is_single = libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()).cast::<u8>();
        let is_threaded = libc::dlsym(libc::RTLD_DEFAULT, c"__isthreaded".as_ptr()).cast::<libc::c_int>();
        (!is_single.is_null() && is_single.read_volatile() != 0)
            || (!is_threaded.is_null() && is_threaded.read_volatile() == 0)
    }
}
