//! What a worker is doing, so that a crash or a hang can be put down to that work.

use oxcard_kernels::Kernel;

use super::EpisodeId;
use crate::runtime::WorkerId;
use crate::scenario::Setup;

#[derive(Clone)]
pub enum Activity {
    /// To the long fibre.
    Visit(&'static dyn Kernel),
    /// With the one or two workers that run it.
    Episode(EpisodeId, Box<Setup>, Vec<WorkerId>),
    /// Of another worker's episode.
    Half,
}
