//! `oxcard soak`

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};

use clap::Args;

use super::monitor::{LastReport, Monitor};
use super::output::Output;
use super::own_kernel::OwnKernel;
use super::{Status, terminal};
use crate::base::crash;
use crate::base::error::{Error, Result};
use crate::base::host::{CoreList, Topology};
use crate::base::save::{self, OutFolder};
use crate::base::shard::Shard;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::plan::{MutePolicy, Scheme};
use crate::scenario::{ClockKind, DEFAULT_SEED, DeliveryMode, Settings};
use crate::tools::AnyReport;
use crate::tools::soak::{
    self, EpisodeGenerator, EpisodeId, MemoryChoice, MetricsAddress, MetricsServer, PlanSource, Replay, SoakReport,
};

const LOOK_FOR_CRASH_EVERY: Duration = Duration::from_millis(200);

/// Test a host's memory and cores with verified traffic, and name the suspect if anything fails
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard soak --duration 10s
  oxcard soak --duration 8h --memory 80% --out night
  oxcard soak nsfnet --clock real --metrics 9464
  mpirun -n 2 oxcard soak --duration 10s --out night")]
pub struct Soak {
    /// A plan file, or the name of a built-in plan
    #[arg(default_value = "cost239")]
    plan: PathBuf,

    /// Run the plan's paths under another coded scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheme: Option<Scheme>,

    /// How long to run, by the wall clock [default: until stopped]
    #[arg(long, value_name = "TIME")]
    duration: Option<Time>,

    /// Memory to test: a size like 16G, or a share of what is available like 80%
    /// [default: 256M for each core, and at most 25%]
    #[arg(long, value_name = "SIZE|PERCENT", conflicts_with = "replay")]
    memory: Option<MemoryChoice>,

    /// Seed of the faults and payloads; each shard adds its index
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED)]
    seed: u64,

    /// Which of N shards this is, from 0 [default: as Slurm, Open MPI or PMI says]
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,

    /// Stop after this many failures
    #[arg(long, value_name = "N", default_value = "1")]
    max_failures: NonZeroUsize,

    /// Fail unless all the memory was checked at least this many times
    #[arg(long, value_name = "N", conflicts_with = "replay")]
    min_passes: Option<u64>,

    /// Run only this episode, as a failure names it: once, or over and over for --duration
    #[arg(long, value_name = "EPISODE", conflicts_with = "shard")]
    replay: Option<EpisodeId>,

    /// Split each tree of the replay between the first two cores
    #[arg(long, requires = "replay", conflicts_with_all = ["memory", "shard"])]
    split: bool,

    /// What paces the traffic [default: virtual]
    #[arg(long)]
    clock: Option<ClockKind>,

    /// Cores to soak, like 2-5,8 [default: all that this process may use]
    #[arg(long, value_name = "LIST")]
    cores: Option<CoreList>,

    /// Soak only this many of those cores
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,

    /// Only this coding group; may be repeated
    #[arg(long, value_name = "ID", help_heading = "Hold fixed what would vary")]
    group: Vec<String>,

    /// Only this XOR kernel
    #[arg(long, value_name = "NAME", help_heading = "Hold fixed what would vary")]
    kernel: Option<String>,

    /// Only this many payload bytes in a frame
    #[arg(long, value_name = "N", help_heading = "Hold fixed what would vary")]
    frame_bytes: Option<PayloadSize>,

    /// Only this rate for each flow
    #[arg(long, help_heading = "Hold fixed what would vary")]
    rate: Option<Rate>,

    /// Only this delivery mode
    #[arg(long, value_name = "MODE", help_heading = "Hold fixed what would vary")]
    delivery: Option<DeliveryMode>,

    /// Only this muting policy
    #[arg(long, value_name = "WHEN", help_heading = "Hold fixed what would vary")]
    mute: Option<MutePolicy>,

    /// Keep this shard's report up to date in this folder, with the evidence of any failure
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    out: Option<PathBuf>,

    /// Serve Prometheus metrics on this port of loopback, or at HOST:PORT
    #[arg(long, value_name = "ADDR", help_heading = "Output")]
    metrics: Option<MetricsAddress>,

    /// Print a line of JSON each second, and the whole report as the last
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    json_stream: bool,

    #[command(flatten)]
    output: Output,

    /// List every core and flow
    #[arg(long, short, help_heading = "Output")]
    verbose: bool,

    #[command(flatten)]
    own_kernel: OwnKernel,
}

impl Soak {
    pub(super) fn soak(&self) -> Result<soak::Soak> {
        if self.duration == Some(Time::ZERO) {
            return Err(Error::new("the soak would do nothing")
                .at("--duration")
                .mend("give a time above 0, or leave it out to run until stopped"));
        }
        let shard = if self.replay.is_some() { Shard::WHOLE } else { Shard::or_launchers(self.shard)? };
        let flags = Settings {
            seed: Some(self.seed.wrapping_add(shard.index.into())),
            clock: self.clock,
            cores: self.cores.clone(),
            group: self.group.clone(),
            kernel: self.kernel.clone(),
            outside_kernel: self.own_kernel.load(self.kernel.as_deref())?,
            frame_bytes: self.frame_bytes,
            rate: self.rate,
            delivery: self.delivery,
            mute: self.mute,
            workers: self.workers,
            ..Settings::default()
        };
        let plan = super::load_plan(&self.plan, self.scheme)?;
        plan.require_coding("`oxcard soak`")?;
        let replay = self.replay.map(|id| Replay { id, is_split: self.split });
        let source = PlanSource { path: self.plan.display().to_string(), scheme: self.scheme };
        let generator = EpisodeGenerator::new(plan, source, flags, replay)?;
        Ok(soak::Soak {
            warnings: self.binding_warning(&generator).into_iter().chain(generator.traffic_warning()).collect(),
            memory: self.memory,
            generator: Arc::new(generator),
            shard,
            duration: self.duration.map(Into::into),
            most_failures: self.max_failures.get(),
            least_passes: self.min_passes.unwrap_or(0),
        })
    }

    /// A warning if a launcher has left this process only some of the host's cores.
    fn binding_warning(&self, generator: &EpisodeGenerator) -> Option<String> {
        let (allowed, online) = (generator.allowed_cores.len(), Topology::of_host().online_cores());
        let is_users_choice = self.cores.is_some() || self.replay.is_some();
        (Shard::has_launcher() && allowed < online && !is_users_choice).then(|| {
            format!(
                "the launcher has bound this shard to {allowed} of the host's {online} cores, and it soaks no others; \
                 for all of them give mpirun --bind-to none, or srun --exclusive --cpu-bind=none"
            )
        })
    }

    pub(super) fn execute(self) -> Result<Status> {
        crash::survive();
        let soak = Arc::new(self.soak()?);
        save::prepare_all(self.output.files(), &Vec::from_iter(self.own_kernel.files().iter().chain([&self.plan])))?;
        let metrics = self.metrics.map(MetricsServer::open).transpose()?;
        if let Some(metrics) = &metrics {
            terminal::note("metrics", format_args!("http://{}/metrics", metrics.address));
        }
        let other_files = self.output.files().chain([&self.plan]);
        let out = self.out.as_ref().map(|folder| OutFolder::open(folder, soak.shard, other_files)).transpose()?;

        let mut monitor = Monitor::new(&soak, out.as_ref(), metrics, self.json_stream)?;
        let ending =
            Ending { out: out.clone(), output: self.output, json_stream: self.json_stream, verbose: self.verbose };
        ending.clone().stand_by(soak.clone(), monitor.last_report());
        let report = soak.run(&mut monitor)?;
        ending.deliver(report, || monitor.finish())
    }
}

/// Where a soak's last report goes.
#[derive(Clone)]
struct Ending {
    out: Option<OutFolder>,
    output: Output,
    json_stream: bool,
    verbose: bool,
}

impl Ending {
    fn deliver(&self, report: SoakReport, clear_terminal: impl FnOnce()) -> Result<Status> {
        // The file comes first, since standard output may never be read.
        let saved = self.out.as_ref().map_or(Ok(()), |out| out.save(&report));
        clear_terminal();
        terminal::warn(&report.warnings);
        let verdict = report.verdict;
        let report = [AnyReport::Soak(Box::new(report))];
        if !self.json_stream {
            return self.output.present(&report, self.verbose, saved);
        }
        let saved = saved.and(self.output.write_files(&report));
        terminal::print(serde_json::json!(report[0]).to_string() + "\n")?;
        Status::after_saving(verdict, saved)
    }

    /// Starts a thread that delivers the `last` report as a failure, if the coordinator or one of its helpers crashes.
    fn stand_by(self, soak: Arc<soak::Soak>, last: LastReport) {
        thread::spawn(move || {
            loop {
                thread::sleep(LOOK_FOR_CRASH_EVERY);
                if let Some(crash) = crash::unwatched() {
                    let _ = self.deliver(soak.report_after(crash, last.pop()), || ());
                    process::exit(1);
                }
            }
        });
    }
}
