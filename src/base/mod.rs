//! What every other module stands on: units, errors, hashing, users' files, and the host.

pub mod arena;
pub mod crash;
pub mod device;
pub mod error;
pub mod hash;
pub mod host;
pub mod identity;
pub mod input;
pub mod intervals;
pub mod notes;
pub mod pcap;
pub mod queue;
pub mod save;
pub mod shard;
pub mod sighting;
pub mod spool;
pub mod stop;
pub mod tape;
pub mod units;
