//! `oxcard vectors`: what one coding port meets and writes in a run, for a user's own port to be held to.
//!
//! [`record`] runs the port under the user's faults, or those of an [`exercise`]. A [`folder`] holds the result. [`check`]
//! finds where the user's outputs first differ, and [`cause`] says why. The last two read frames by their [`fields`].

mod cause;
mod check;
mod exercise;
mod fields;
mod folder;
mod record;

pub use self::check::CheckReport;
pub use self::record::{Target, record};
