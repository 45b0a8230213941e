//! Replays: one episode run again, and the command lines that ask for one.

use std::borrow::Cow;
use std::sync::Arc;

use clap::ValueEnum;
use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use oxcard_kernels::Kernel;

use super::ledger::Ledger;
use super::pace::Rhythm;
use super::{EpisodeGenerator, EpisodeId, PlanSource};
use crate::base::arena::Arena;
use crate::base::error::Result;
use crate::base::host::Core;
use crate::runtime::{Half, InlineRun, Job, Stopwatch, Worker, WorkerId};
use crate::scenario::Setup;

#[derive(Clone, Copy)]
pub struct Replay {
    pub id: EpisodeId,
    /// Each tree is split between two cores.
    pub is_split: bool,
}

impl Replay {
    pub fn cores(self) -> usize {
        if self.is_split { 2 } else { 1 }
    }
}

/// One worker's part of a replay.
pub struct Replayer {
    ledger: Ledger,
    role: Role,
}

enum Role {
    Leads(Box<Leader>),
    /// It runs the halves that come, until the leader has finished.
    Serves(Receiver<Half>),
}

struct Leader {
    generator: Arc<EpisodeGenerator>,
    id: EpisodeId,
    setup: Setup,
    partner: Option<(WorkerId, Sender<Half>)>,
    arena: Arena,
    repeats: bool,
}

impl Replayer {
    /// If it `repeats`, the episode runs over and over until the pool drains.
    pub fn all(
        generator: &Arc<EpisodeGenerator>,
        replay: Replay,
        repeats: bool,
        ledgers: Vec<Ledger>,
    ) -> Result<Vec<Self>> {
        let Replay { id, is_split } = replay;
        let setup = generator.episode(id, &generator.base.trees, generator.rate(generator.payload(id)));
        let (sender, inbox) = channel::bounded(0);
        let partner = is_split.then_some((WorkerId(1), sender));
        let arena = InlineRun::new(&generator.plan, setup.clone(), WorkerId(0), partner.clone()).reserve()?;
        let leader = Leader { generator: generator.clone(), id, setup, partner, arena, repeats };
        let roles = [Role::Leads(Box::new(leader)), Role::Serves(inbox)];
        Ok(ledgers.into_iter().zip(roles).map(|(ledger, role)| Self { ledger, role }).collect())
    }
}

impl Job for Replayer {
    /// Its buffers, which stay resident until the soak's last sample of memory.
    type Output = Option<Arena>;

    fn prepare(&mut self) {
        if let Role::Leads(leader) = &mut self.role {
            leader.arena.touch();
        }
    }

    fn run(mut self, worker: &mut Worker) -> Option<Self::Output> {
        worker.stopwatch = Some(Stopwatch::new());
        match self.role {
            Role::Leads(leader) => leader.lead(&mut self.ledger, worker).map(Some),
            Role::Serves(inbox) => loop {
                match worker.block_on(|longest| inbox.recv_timeout(longest)) {
                    Ok(half) => {
                        self.ledger.begin_half();
                        half.run(worker)?;
                    }
                    Err(RecvTimeoutError::Timeout) => worker.check_in()?,
                    Err(RecvTimeoutError::Disconnected) => return Some(None),
                }
                self.ledger.publish(worker);
            },
        }
    }
}

impl Leader {
    fn lead(mut self, ledger: &mut Ledger, worker: &mut Worker) -> Option<Arena> {
        let run = InlineRun::new(&self.generator.plan, self.setup, worker.id, self.partner);
        loop {
            ledger.begin_episode(self.id, &run);
            let (ran, time) = worker.timed(|worker| run.execute(&mut self.arena, worker));
            worker.check_in()?;
            ledger.add_episode(self.id, &run, ran, time, worker);
            ledger.publish(worker);
            if worker.draining || !self.repeats {
                return Some(self.arena);
            }
            while let Some(rest) = Rhythm::REPLAYS.rest(self.generator.base.seed, worker) {
                ledger.totals.resting += rest;
            }
        }
    }
}

/// An `oxcard soak` command, which a shell reads back word for word.
struct CommandLine(String);

impl CommandLine {
    fn add(&mut self, flag: &str, value: &str) {
        // A value that starts with a dash would be taken for a flag.
        let separator = if value.starts_with('-') { '=' } else { ' ' };
        self.0 += &format!(" --{flag}{separator}{}", quoted(value));
    }
}

impl EpisodeGenerator {
    /// The command that runs `episode` again on its one or two `cores`, for `group` alone if there is one.
    pub fn replay_command(&self, id: EpisodeId, episode: &Setup, cores: &[Core], group: Option<&str>) -> String {
        let mut command = self.command();
        command.add("replay", &id.to_string());
        if let Some(group) = group {
            command.add("group", group);
        }
        self.add_kernel_and_cores(&mut command, episode.kernel, cores);
        if cores.len() > 1 {
            command.0 += " --split";
        }
        // A worker may have chosen a lower rate than the replay would, to keep up or to fit.
        if self.flags.rate.is_some() || episode.rate != self.rate(episode.payload) {
            command.add("rate", &episode.rate.bps().to_string());
        }
        if let Some(size) = self.flags.frame_bytes {
            command.add("frame-bytes", &size.bytes().to_string());
        }
        if let Some(delivery) = self.flags.delivery.and_then(|mode| mode.to_possible_value()) {
            command.add("delivery", delivery.get_name());
        }
        if let Some(mute) = self.flags.mute.and_then(|policy| policy.to_possible_value()) {
            command.add("mute", mute.get_name());
        }
        command.0
    }

    /// The long fibre has no episodes to name. This command soaks the same `cores` with the same `kernel`.
    pub fn long_fibre_command(&self, kernel: &dyn Kernel, cores: &[Core]) -> String {
        let mut command = self.command();
        self.add_kernel_and_cores(&mut command, kernel, cores);
        command.add("duration", "1min");
        command.0
    }

    fn command(&self) -> CommandLine {
        let PlanSource { path, scheme } = &self.source;
        // A path that starts with a dash would be taken for a flag.
        let folder = if path.starts_with('-') { "./" } else { "" };
        let mut command = CommandLine(format!("oxcard soak {folder}{}", quoted(path)));
        if let Some(scheme) = scheme {
            command.add("scheme", scheme.name());
        }
        command.add("seed", &self.base.seed.to_string());
        command
    }

    fn add_kernel_and_cores(&self, command: &mut CommandLine, kernel: &dyn Kernel, cores: &[Core]) {
        match self.base.outside_kernel {
            Some(library) => {
                // Only the last flag may have no value.
                for words in library.flags().chunks(2) {
                    match words {
                        [flag, value] => command.add(flag.trim_start_matches('-'), value),
                        _ => command.0 += &format!(" {}", words[0]),
                    }
                }
            }
            None => command.add("kernel", kernel.name()),
        }
        command.add("cores", &Vec::from_iter(cores.iter().map(|core| core.0.to_string())).join(","));
    }
}

/// `word` as a POSIX shell reads it back.
fn quoted(word: &str) -> Cow<'_, str> {
    // A group's name may hold a NUL. No shell can pass one on, but the failure must still be reported.
    shlex::Quoter::new().allow_nul(true).quote(word).expect("only a NUL can be refused")
}
