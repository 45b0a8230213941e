//! `oxcard bench`

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::Status;
use super::output::Output;
use super::own_kernel::OwnKernel;
use super::terminal::{self, Progress};
use crate::base::error::{Error, Result};
use crate::base::host::CoreList;
use crate::base::save;
use crate::base::units::{PayloadSize, Rate, Time};
use crate::line::udp::Backend;
use crate::plan::{Plan, Scheme};
use crate::scenario::{Buffers, Settings, Transport};
use crate::tools::AnyReport;
#[cfg(unix)]
use crate::tools::bench::kernels;
use crate::tools::bench::restoration;
use crate::tools::bench::{throughput, udp};

/// Measure the kernels, the dataplane's throughput, restoration times, or UDP lines
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard bench kernels --library libisal.so.2
  oxcard bench throughput cost239
  oxcard bench restoration --cuts 200 --html restoration.html")]
pub struct Bench {
    #[command(subcommand)]
    benchmark: Benchmark,

    /// XOR kernel: avx512, avx2, neon, wide or scalar [default: the fastest here]
    #[arg(long, value_name = "NAME", global = true)]
    kernel: Option<String>,

    #[command(flatten)]
    output: Output,

    #[command(flatten)]
    own_kernel: OwnKernel,
}

#[derive(Subcommand)]
enum Benchmark {
    /// XOR speed for 2 to 16 sources of 256 B to 64 MiB, beside each --library
    #[cfg(unix)]
    #[command(after_help = "Examples:
  oxcard bench kernels --library libisal.so.2")]
    Kernels,
    /// Goodput and cycles per frame by frame size and workers, and the highest rate on the real clock
    #[command(after_help = "Examples:
  oxcard bench throughput cost239")]
    Throughput {
        #[command(flatten)]
        traffic: Traffic,

        /// Only this kind of buffers [default: both]
        #[arg(long)]
        buffers: Option<Buffers>,
    },
    /// What one UDP line moves on loopback, and the highest loss-free rate, and TCP and ping across six nodes
    #[command(
        after_help = "The six nodes need root, iproute2, ping and iperf3. They are left out where those are missing.

Examples:
  oxcard bench udp"
    )]
    Udp {
        #[command(flatten)]
        traffic: Traffic,

        /// Also run the six nodes with this program, which takes the arguments of `oxcard node`; may be repeated
        #[arg(long, value_name = "PROGRAM")]
        peer: Vec<PathBuf>,
    },
    /// The gap that clients see around cuts on the real clock, beside a control with no cut
    #[command(after_help = "Examples:
  oxcard bench restoration --cuts 200 --json
  oxcard bench restoration --cuts 200 --transport udp")]
    Restoration {
        #[command(flatten)]
        traffic: Traffic,

        /// How many cuts in each delivery mode [default: 1000, or as many as take 10 s]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
        cuts: Option<u64>,

        /// What carries frames over spans [default: memory]
        #[arg(long)]
        transport: Option<Transport>,

        /// Over UDP, how late a frame may be on each line before it counts as lost [default: 50ms]
        #[arg(long, value_name = "TIME")]
        allowance: Option<Time>,

        /// How long a frame must be overdue over UDP, or a switch's input dark, before a port acts
        /// [default: 300us over UDP, and 10us for a switch in memory]
        #[arg(long, value_name = "TIME")]
        detect: Option<Time>,

        /// Over UDP, how datagrams get to the kernel [default: io_uring]
        #[arg(long, value_name = "BACKEND")]
        io: Option<Backend>,

        /// How long a node takes to read a message [default: 10us]
        #[arg(long, value_name = "TIME", help_heading = "Rerouting schemes")]
        per_node: Option<Time>,

        /// How long a route's end, or a node between lit segments, takes to switch [default: 10us]
        #[arg(long, value_name = "TIME", help_heading = "Rerouting schemes")]
        switch: Option<Time>,

        /// How long a node takes to set up a light path [default: 10ms]
        #[arg(long, value_name = "TIME", help_heading = "Rerouting schemes")]
        cross_connect: Option<Time>,

        /// The time to detect a cut [default: 10us, or 300us over UDP]
        #[arg(long, value_name = "TIME", help_heading = "SPP, which is measured beside a coded scheme")]
        spp_detection: Option<Time>,

        /// The time for a node to handle a signal [default: 10us]
        #[arg(long, value_name = "TIME", help_heading = "SPP, which is measured beside a coded scheme")]
        spp_per_node: Option<Time>,

        /// The time to set a cross-connect [default: 10ms]
        #[arg(long, value_name = "TIME", help_heading = "SPP, which is measured beside a coded scheme")]
        spp_cross_connect: Option<Time>,
    },
}

#[derive(Args)]
struct Traffic {
    /// A plan file, or the name of a built-in plan
    #[arg(default_value = "two-connections")]
    plan: PathBuf,

    /// Run the plan's paths under another scheme, if they keep its rules [default: the plan's own]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    scheme: Option<Scheme>,

    /// Payload bits per second of each flow [default: one that suits the plan]
    #[arg(long)]
    rate: Option<Rate>,

    /// Only this many payload bytes in a frame. `throughput` takes a list, like 64,1500
    #[arg(long, value_name = "N", value_delimiter = ',')]
    frame_bytes: Vec<PayloadSize>,

    /// Only this many worker threads
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,

    /// Cores to pin workers to, like 2-5,8
    #[arg(long, value_name = "LIST")]
    cores: Option<CoreList>,

    /// Seed of the payloads and the cuts [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl Traffic {
    /// `kernel` holds the flags that choose one.
    fn load(self, kernel: &Settings) -> Result<(Plan, Settings)> {
        let Self { plan, scheme, rate, frame_bytes, workers, cores, seed } = self;
        if frame_bytes.len() > 1 {
            return Err(Error::new("this benchmark takes one size").at("--frame-bytes").mend("run it once for each"));
        }
        let frame_bytes = frame_bytes.first().copied();
        Ok((super::load_plan(&plan, scheme)?, Settings { rate, frame_bytes, workers, cores, seed, ..kernel.clone() }))
    }
}

impl Bench {
    pub(super) fn execute(self) -> Result<Status> {
        let mut inputs = match &self.benchmark {
            #[cfg(unix)]
            Benchmark::Kernels => Vec::new(),
            Benchmark::Throughput { traffic, .. }
            | Benchmark::Udp { traffic, .. }
            | Benchmark::Restoration { traffic, .. } => {
                vec![&traffic.plan]
            }
        };
        inputs.extend(self.own_kernel.files());
        save::prepare_all(self.output.files(), &inputs)?;
        let outside_kernel = match self.benchmark {
            // There the libraries are raced against the kernel, and do not take its place.
            #[cfg(unix)]
            Benchmark::Kernels => None,
            _ => self.own_kernel.load(self.kernel.as_deref())?,
        };
        let kernel = Settings { kernel: self.kernel, outside_kernel, ..Settings::default() };
        let report = self.benchmark.measure(&kernel, &self.own_kernel);
        if let Some(fault) = outside_kernel.and_then(|kernel| kernel.fault()) {
            return Err(Error::failure(fault).mend("`oxcard selftest --library` finds the smallest case"));
        }
        let report = report?;
        terminal::warn(outside_kernel.and_then(|kernel| kernel.idleness()).as_slice());
        self.output.present(&[report], false, Ok(()))
    }
}

impl Benchmark {
    fn measure(self, kernel: &Settings, own: &OwnKernel) -> Result<AnyReport> {
        let mut progress = Progress::new();
        let progress = move |share| progress.show(share);
        Ok(match self {
            #[cfg(unix)]
            Self::Kernels => {
                let kernel = crate::base::host::kernel(kernel.kernel.as_deref())?;
                AnyReport::Kernels(Box::new(kernels::run(kernel, &own.flags, progress)?))
            }
            Self::Throughput { mut traffic, buffers } => {
                let mut sizes = std::mem::take(&mut traffic.frame_bytes);
                sizes.sort_unstable();
                sizes.dedup();
                let (plan, flags) = traffic.load(kernel)?;
                plan.require_coding("`oxcard bench throughput`")?;
                AnyReport::Throughput(Box::new(throughput::run(
                    &plan,
                    &Settings { buffers, ..flags },
                    &sizes,
                    progress,
                )?))
            }
            Self::Udp { traffic, peer } => {
                let (plan, flags) = traffic.load(kernel)?;
                AnyReport::Udp(Box::new(udp::run(&plan, &flags, &peer, progress)?))
            }
            Self::Restoration {
                traffic,
                cuts,
                transport,
                allowance,
                detect,
                io,
                per_node,
                switch,
                cross_connect,
                spp_detection,
                spp_per_node,
                spp_cross_connect,
            } => {
                let (plan, flags) = traffic.load(kernel)?;
                let flags = Settings { transport, allowance, detect, io, per_node, switch, cross_connect, ..flags };
                if plan.scheme.reroutes() && spp_detection.or(spp_per_node).or(spp_cross_connect).is_some() {
                    return Err(Error::new(format!(
                        "scheme {} reroutes, and is measured with no SPP beside it",
                        plan.scheme
                    ))
                    .at("--spp-*")
                    .mend("give its own times with --detect, --per-node, --switch and --cross-connect"));
                }
                let (detect, per_node, cross_connect) = (spp_detection, spp_per_node, spp_cross_connect);
                let spp = Settings { detect, per_node, cross_connect, ..Settings::default() };
                let report = restoration::run(&plan, &flags, cuts, &spp, progress)?;
                terminal::warn(&report.warnings);
                AnyReport::Restoration(Box::new(report))
            }
        })
    }
}
