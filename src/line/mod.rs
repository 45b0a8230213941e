//! What joins ports: the fibre's delay, and whatever faults strike it.
//!
//! A port writes each line's frames into a ring. In [`memory`] the far port reads them there. Over [`udp`] they leave
//! the ring as datagrams, and the far port keeps copies. The rerouting schemes have no fixed lines, only [`Fibres`].

mod clocks;
mod fibre;
mod impair;
mod memory;
mod probe;
mod restart;
mod store;
pub mod udp;

pub use self::clocks::Clocks;
pub use self::fibre::{Fibres, LightChange};
pub use self::impair::Impairments;
pub use self::memory::RingLine;
pub use self::probe::{LineTapes, Probe};
pub use self::restart::Restarts;
pub use self::store::{Flight, FrameStore};
