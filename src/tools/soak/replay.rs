//! The command line that runs one episode again.

use std::borrow::Cow;

use clap::ValueEnum;

use super::{EpisodeGenerator, EpisodeId};
use crate::scenario::Setup;

impl EpisodeGenerator {
    /// The command that runs `episode` again, for `group` alone if there is one.
    pub fn replay_command(&self, id: EpisodeId, episode: &Setup, group: Option<&str>) -> String {
        // A word that starts with a dash would be taken for a flag. So a path gets "./", and a value an "=".
        let folder = if self.source.starts_with('-') { "./" } else { "" };
        let mut command = format!("oxcard soak {folder}{}", quoted(&self.source));
        let mut add = |flag: &str, value: &str| {
            let separator = if value.starts_with('-') { '=' } else { ' ' };
            command += &format!(" --{flag}{separator}{}", quoted(value));
        };

        add("seed", &self.base.seed.to_string());
        add("replay", &id.to_string());
        if let Some(group) = group {
            add("group", group);
        }
        match episode.outside_kernel {
            Some(library) => library.flags().chunks(2).for_each(|pair| add(pair[0].trim_start_matches('-'), &pair[1])),
            None => add("kernel", episode.kernel.name()),
        }
        if let Some(core) = episode.cores.first() {
            add("cores", &core.0.to_string());
        }
        // On the real clock a worker may have chosen a lower rate than the replay would.
        if self.flags.rate.is_some() || episode.rate != self.rate(episode.payload) {
            add("rate", &episode.rate.bps().to_string());
        }
        if let Some(size) = self.flags.frame_bytes {
            add("frame-bytes", &size.bytes().to_string());
        }
        if let Some(delivery) = self.flags.delivery.and_then(|mode| mode.to_possible_value()) {
            add("delivery", delivery.get_name());
        }
        if let Some(mute) = self.flags.mute.and_then(|policy| policy.to_possible_value()) {
            add("mute", mute.get_name());
        }
        command
    }
}

/// `word` as a POSIX shell reads it back.
fn quoted(word: &str) -> Cow<'_, str> {
    // A group's name may hold a NUL. No shell can pass one on, but the failure must still be reported.
    shlex::Quoter::new().allow_nul(true).quote(word).expect("only a NUL can be refused")
}
