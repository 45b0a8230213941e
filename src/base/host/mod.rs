//! What this host has to offer: cores, memory and kernels.

mod cores;
mod counts;
mod memory;
mod processor;
#[cfg(unix)]
mod threads;
mod topology;

use oxcard_kernels::Kernel;

pub use self::cores::{Core, CoreList, may_spin};
pub use self::counts::HostCounts;
pub use self::memory::{address_space_limit, available_memory, physical_address, resident_memory, swapped_memory};
pub use self::processor::{
    core_ghz, is_virtual_machine, last_level_cache, level_2_cache, microcode, processor, thread_time,
};
#[cfg(unix)]
pub use self::threads::is_only_thread;
pub use self::topology::Topology;
use crate::base::error::{Error, Result};
use crate::base::input;

/// The host's name, as its network knows it.
pub fn name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

/// The `wanted` cores, or else all that the calling thread may use, in the order that workers should take them. Call it
/// from a thread that is not pinned.
pub fn cores(wanted: Option<&CoreList>) -> Result<Vec<Core>> {
    let topology = Topology::of_host();
    let mut allowed = cores::allowed();
    // Neighbouring workers may share a tree, so they should share a node.
    allowed.sort_by_key(|&core| topology.numa_node(core));
    Ok(topology.siblings_last(cores::choose(allowed, wanted)?))
}

/// The kernel called `name`, or else the fastest.
pub fn kernel(name: Option<&str>) -> Result<&'static dyn Kernel> {
    let Some(name) = name else { return Ok(oxcard_kernels::fastest()) };
    oxcard_kernels::by_name(name).ok_or_else(|| {
        let known: Vec<_> = oxcard_kernels::available().map(Kernel::name).collect();
        Error::new(format!("this processor has no kernel {name:?}")).mend(input::choices(name, known.into_iter()))
    })
}
