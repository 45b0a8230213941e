//! The timetable schedule.

mod end;
mod input;
mod junction;
pub mod port;
pub mod tree;

pub use self::end::EndStation;
pub use self::input::Input;
pub use self::junction::JunctionStation;
pub use self::port::{Station, Step};
