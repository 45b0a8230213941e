//! Whether the user has asked the process to stop, for code that would otherwise wait without end or work for long.
//!
//! A command should end within two seconds of the request, so any loop that can take longer asks here as it goes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Instant;

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The flag for a signal handler to set.
#[cfg(feature = "cli")]
pub fn flag() -> Arc<AtomicBool> {
    REQUESTED.clone()
}

pub fn is_requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// When the request was first noticed by a call of this function. A signal handler only sets the flag.
pub fn requested_at() -> Option<Instant> {
    static NOTICED: OnceLock<Instant> = OnceLock::new();
    is_requested().then(|| *NOTICED.get_or_init(Instant::now))
}
