//! Threading: pinned [`worker`]s, the [`pool`] that starts and watches them, and each one's [`stopwatch`].

pub mod pool;
pub mod stopwatch;
pub mod worker;
