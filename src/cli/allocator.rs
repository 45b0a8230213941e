//! What the command does when memory runs out: it says so and exits 2, where Rust would abort.
//!
//! A run counts what it needs beforehand. This covers all else, such as reading a large file under `ulimit -v`.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;

use super::Status;
use crate::base::error::Error;
use crate::base::host;
use crate::base::units::Memory;

/// It is made beforehand, since nothing can be allocated by the time that it is needed.
static MESSAGE: OnceLock<String> = OnceLock::new();

/// The system's allocator, which ends the process with a message if a request fails.
pub struct Allocator;

// SAFETY: every call goes on to the system's allocator unchanged, and its result comes back unless it is null.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the system allocator's conditions.
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.realloc(pointer, layout, new_size) })
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[inline]
fn or_exit(allocated: *mut u8) -> *mut u8 {
    if allocated.is_null() {
        exit(MESSAGE.get().map_or("error: out of memory\n", String::as_str));
    }
    allocated
}

/// The failed request may have been made under any lock, so this takes none and runs no exit handler.
#[cfg(unix)]
#[cold]
fn exit(message: &str) -> ! {
    // SAFETY: `write` reads only the bytes of `message`, and `_exit` has no conditions.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::_exit(Status::BadInput as i32)
    }
}

#[cfg(not(unix))]
#[cold]
fn exit(message: &str) -> ! {
    eprint!("{message}");
    std::process::exit(Status::BadInput as i32)
}

/// Call it first, while the process has one thread.
pub(super) fn prepare() {
    const WORDS_SHOWN: usize = 6;
    let words: Vec<_> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
    let shown = words[..words.len().min(WORDS_SHOWN)].join(" ");
    let cut_short = if words.len() > WORDS_SHOWN { " ..." } else { "" };
    let available = match host::available_memory() {
        Some(memory) => format!("the {memory} that is available"),
        None => "is available".to_owned(),
    };
    let error = Error::new(format!("`oxcard {shown}{cut_short}` needs more memory than {available}"))
        .mend("raise the limit (ulimit -v), or give a smaller input");
    MESSAGE.get_or_init(|| format!("error: {error}\n"));

    if let Some(limit) = host::address_space_limit() {
        limit_heaps(limit);
    }
}

/// glibc gives each thread a heap of its own, and sets 64 MiB of address space aside for each. With many threads that
/// alone would use up the `limit`, so they share one heap for each 2 GiB of it.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn limit_heaps(limit: Memory) {
    let heaps = (limit.0 >> 31).clamp(1, 64);
    if host::is_only_thread() {
        // SAFETY: it only sets a parameter of malloc, and no other thread is running.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, heaps as i32) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn limit_heaps(_: Memory) {}
