//! How one worker ends the sleep of another that is waiting on its sockets.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};

use crate::base::error::{Error, Result};

/// An eventfd: readable from when it is rung until it is answered.
pub struct Doorbell(File);

impl Doorbell {
    pub fn new() -> Result<Self> {
        // SAFETY: the call takes no pointers.
        let descriptor = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        if descriptor < 0 {
            let problem = format!("cannot open a worker's eventfd: {}", io::Error::last_os_error());
            return Err(Error::new(problem).mend("raise `ulimit -n`, or use fewer workers"));
        }
        // SAFETY: the descriptor is open, and nothing else owns it.
        Ok(Self(unsafe { File::from_raw_fd(descriptor) }))
    }

    pub fn ring(&self) {
        // This fails only if the count is full, and then it is ringing already.
        let _ = (&self.0).write(&1u64.to_ne_bytes());
    }

    pub(super) fn answer(&self) {
        // This fails only if it is not ringing.
        let _ = (&self.0).read(&mut [0; 8]);
    }

    pub(super) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
