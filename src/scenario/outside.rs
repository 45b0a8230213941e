//! A kernel that the user brought, which is not trusted.

use std::fmt;

use oxcard_kernels::Kernel;

use crate::base::sighting::WrongByte;

/// Something that a user's kernel did wrong.
#[derive(Clone, Debug)]
pub struct KernelFault {
    pub sentence: String,
    /// If it gave a wrong result.
    pub wrong: Option<WrongByte>,
}

/// A kernel that keeps watch on someone else's code.
pub trait OutsideKernel: Kernel {
    /// The first thing that it did wrong, in a sentence.
    fn fault(&self) -> Option<String>;

    /// The first thing that it did wrong on the calling thread, since that last asked.
    fn take_fault_here(&self) -> Option<KernelFault>;

    /// A warning if no XOR has gone through it.
    fn idleness(&self) -> Option<String>;

    /// The flags that name it again.
    fn flags(&self) -> Vec<String>;
}

impl fmt::Debug for dyn OutsideKernel {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
