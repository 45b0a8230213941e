//! A user's own XOR function, loaded from a shared library at run time.
//!
//! The user's [`flags`] name it, and give its signature and its [`contract`]. A [`function`] is called through a
//! trampoline that checks its [`conduct`]. A [`carrier`] makes a kernel of it for the ports, and [`crash`] names it if it
//! takes the process down.
//!
//! The user vouches for a library by naming it, as for any program that they run. Given that, nothing here is unsound: a
//! function gets only its own signature, and only buffers within its contract.

mod carrier;
pub mod conduct;
mod contract;
mod crc_form;
mod flags;
mod function;

pub use self::carrier::Carrier;
pub use self::contract::{Contract, MOST_SOURCES, Signature};
pub use self::crc_form::CrcForm;
pub use self::flags::{FunctionSpec, LibraryFlags};
pub use self::function::{Function, Ints, POINTERS, fence};
