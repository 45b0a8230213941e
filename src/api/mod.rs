//! The library's face of the planner and of `compare`. It is kept small, since all that is public stays so.

mod comparison;
mod network;

pub use self::comparison::{Comparison, SchemeFigures};
pub use self::network::{Network, PlanOptions};
