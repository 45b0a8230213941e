//! What this host has to offer: cores, memory and kernels.

mod cores;
mod memory;
mod processor;

use oxcard_kernels::Kernel;

pub use self::cores::{Core, CoreList, cores, may_spin};
pub use self::memory::{available_memory, resident_memory};
pub use self::processor::{core_ghz, processor, thread_time};
use crate::base::error::{Error, Result};
use crate::base::input;

/// The host's name, as its network knows it.
pub fn name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

/// The kernel called `name`, or else the fastest.
pub fn kernel(name: Option<&str>) -> Result<&'static dyn Kernel> {
    let Some(name) = name else { return Ok(oxcard_kernels::fastest()) };
    oxcard_kernels::by_name(name).ok_or_else(|| {
        let known: Vec<_> = oxcard_kernels::available().map(Kernel::name).collect();
        Error::new(format!("this processor has no kernel {name:?}")).mend(input::choices(name, known.into_iter()))
    })
}
