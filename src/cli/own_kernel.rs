//! The `--library` flags of the commands that carry traffic. Only Unix can load one.

use clap::Args;

use crate::base::error::Result;
use crate::scenario::OutsideKernel;
#[cfg(unix)]
use crate::tools::library::{Carrier, LibraryFlags};

#[derive(Args)]
pub struct OwnKernel {
    #[cfg(unix)]
    #[command(flatten)]
    pub flags: LibraryFlags,
}

impl OwnKernel {
    /// Loads the library, if there is one. `kernel` is the user's `--kernel`, which cannot stand beside it.
    pub fn load(&self, kernel: Option<&str>) -> Result<Option<&'static dyn OutsideKernel>> {
        #[cfg(unix)]
        return Carrier::load(&self.flags, kernel);
        #[cfg(not(unix))]
        Ok(kernel.and(None))
    }

    /// The files that no output may replace.
    pub fn files(&self) -> &[std::path::PathBuf] {
        #[cfg(unix)]
        return &self.flags.library;
        #[cfg(not(unix))]
        &[]
    }
}
