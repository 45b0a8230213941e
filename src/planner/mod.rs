//! Networks in, plans out.

mod network;
