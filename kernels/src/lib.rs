//! XOR and CRC kernels for oxcard, chosen at run time.

mod kernel;
mod lengths;
mod scalar;

pub use kernel::Kernel;

/// The back ends that this processor can run, fastest first and `"scalar"` last.
pub fn available() -> impl Iterator<Item = &'static dyn Kernel> {
    [scalar()].into_iter()
}

/// The fastest back end that this processor can run.
pub fn fastest() -> &'static dyn Kernel {
    available().next().unwrap_or(scalar())
}

/// The back end called `name`, if there is one and this processor can run it.
pub fn by_name(name: &str) -> Option<&'static dyn Kernel> {
    available().find(|kernel| kernel.name() == name)
}

/// The reference back end: plain safe Rust that runs anywhere.
pub fn scalar() -> &'static dyn Kernel {
    &scalar::Scalar
}
