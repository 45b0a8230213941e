//! `oxcard plan`

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use clap::Args;

use super::Status;
use super::output::Output;
use super::terminal::{self, Interrupt, Progress};
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::input::LARGEST_FILE;
use crate::base::save;
use crate::base::units::{Memory, Time};
use crate::network::{self, Loaded};
use crate::plan::{LatencyBounds, Rule, Scheme, Survive};
use crate::planner::{self, Design, ExactLimits, Request};
use crate::report::PlanReport;
use crate::tools::AnyReport;

/// Make a plan from a network, or from a shared path protection (SPP) solution
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard plan configs/networks/nsfnet.csv -o nsfnet.json --html nsfnet.html
  oxcard plan configs/networks/cost239.csv --max-latency 20ms --effort 0.2
  oxcard plan configs/networks/cost239.csv --scheme pxt -o pxt.json
  oxcard plan configs/networks/nsfnet.csv --keep-paths --exact")]
pub struct Plan {
    /// A network (CSV, Excel, SNDlib, GML, GraphML, dot, JSON, GNPy, Net2Plan, Repetita, GeoJSON), an SPP solution or a plan
    input: PathBuf,

    /// Where to write the plan. Without it, only the summary is shown
    #[arg(long, short, value_name = "PLAN")]
    output: Option<PathBuf>,

    /// The protection scheme to design [default: cpp]
    #[arg(long, value_enum, value_name = "NAME")]
    scheme: Option<Scheme>,

    /// Which disjointness rule CPP's groups keep [default: strict]
    #[arg(long, value_enum)]
    rule: Option<Rule>,

    #[command(flatten)]
    search: Search,

    /// List each span's wavelengths
    #[arg(long, short)]
    verbose: bool,

    #[command(flatten)]
    summary: Output,

    #[command(flatten)]
    network: network::Options,
}

/// The flags that steer the planner.
#[derive(Args)]
pub struct Search {
    /// What the plan must survive, one at a time [default: risks if the network lists any, and else spans]
    #[arg(long, value_name = "WHAT")]
    survive: Option<Survive>,

    /// Warn of each span that needs more wavelengths than this
    #[arg(long, value_name = "N")]
    wavelengths: Option<u32>,

    /// Keep the input's paths. For CPP only convert, as the paper does: protection changes only by cycle elimination
    #[arg(long)]
    keep_paths: bool,

    /// With --keep-paths, change no path at all: connections that would form a cycle are never grouped
    #[arg(long, requires = "keep_paths")]
    no_cycle_elimination: bool,

    /// Solve the conversion as an integer program, by cbc if that is on PATH
    #[arg(long)]
    exact: bool,

    /// How long --exact may take
    #[arg(long, value_name = "T", default_value = "60s", requires = "exact")]
    time_limit: Time,

    /// How much memory --exact may take, in MiB
    #[arg(long, value_name = "MIB", default_value_t = 1_024, requires = "exact")]
    memory_limit: u64,

    /// The longest hitless latency that any connection may have, or for a rerouting scheme its longest path.
    /// `compare` takes several, like 10ms,20ms
    #[arg(long, value_name = "T", value_delimiter = ',')]
    max_latency: Vec<Time>,

    /// The most that hitless delivery may add to any primary, for a rerouting scheme by --resend. `compare` takes several
    #[arg(long, value_name = "T", value_delimiter = ',')]
    max_added_latency: Vec<Time>,

    /// Have all ends of a coding tree start each round together. That adds latency, but earlier releases read the plan
    #[arg(long)]
    no_stagger: bool,

    /// Multiplies the time spent searching
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = effort)]
    effort: f64,

    /// The same seed and effort give the same plan on any host
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
}

fn effort(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|factor| Request::EFFORTS.contains(factor)).ok_or("give a number from 0.001 to 10000")
}

impl Search {
    /// The bounds on latency, from the tightest to the loosest. Without any flag there is one, which allows anything.
    pub fn bounds(&self) -> Result<Vec<LatencyBounds>> {
        let [totals, addeds] = [&self.max_latency, &self.max_added_latency].map(|times| {
            let distinct = BTreeSet::from_iter(times.iter().copied().map(Some));
            if distinct.is_empty() { BTreeSet::from([None]) } else { distinct }
        });
        if totals.len() > 1 && addeds.len() > 1 {
            let error = Error::new("has several bounds, and so has --max-added-latency");
            return Err(error.at("--max-latency").mend("give one of the two a single bound"));
        }
        Ok(totals.iter().flat_map(|&total| addeds.iter().map(move |&added| LatencyBounds { total, added })).collect())
    }

    /// The request for `schemes`, under the loosest of the bounds. A flag that would change none of them is refused. It also starts the planner's
    /// threads, so call it once.
    pub fn request(&self, schemes: &[Scheme]) -> Result<Request> {
        let converts =
            schemes.iter().any(|scheme| matches!(scheme, Scheme::Cpp | Scheme::CppRelaxed | Scheme::G1PlusN));
        for (flag, is_given) in [("--exact", self.exact), ("--no-cycle-elimination", self.no_cycle_elimination)] {
            if is_given && !converts {
                let error = Error::new("applies to the paper's conversion, which only cpp, cpp-relaxed and g1+n use");
                return Err(error.at(flag).mend("leave it out, or choose one of those with --scheme"));
            }
        }
        if self.no_stagger && schemes.iter().all(|scheme| scheme.reroutes()) {
            return Err(Error::new("applies only to coded schemes").at("--no-stagger").mend("leave it out"));
        }
        // Left to start by itself, the pool would panic on a host that will not give it its threads.
        rayon::ThreadPoolBuilder::new().build_global().map_err(|cause| {
            Error::new(format!("cannot start the planner's threads: {cause}"))
                .mend("raise the limit on memory or processes, or set RAYON_NUM_THREADS=1")
        })?;
        let memory = Memory::of(self.memory_limit, 1 << 20);
        let memory = host::available_memory().map_or(memory, |available| memory.min(available));
        Ok(Request {
            keep_paths: self.keep_paths,
            eliminate_cycles: !self.no_cycle_elimination,
            exact: self.exact.then_some(ExactLimits { time: self.time_limit, memory }),
            bounds: self.bounds()?.pop().expect("there is at least one"),
            survive: self.survive,
            most_wavelengths: self.wavelengths,
            stagger: !self.no_stagger,
            seed: self.seed,
            effort: self.effort,
            ..Request::DEFAULT
        })
    }
}

impl Plan {
    pub(super) fn execute(self) -> Result<Status> {
        let schemes = [self.scheme()?];
        if self.search.bounds()?.len() > 1 {
            let error = Error::new("a plan keeps one bound on latency, and several were given");
            return Err(error.mend("give one, or let `oxcard compare` show the fibre that each needs"));
        }
        let request = self.search.request(&schemes)?;
        let inputs: Vec<_> = [&self.input].into_iter().chain(self.network.files()).collect();
        save::prepare_all(self.output.iter().chain(self.summary.files()), &inputs)?;
        let Loaded { source, notes, warnings } = network::load(&self.input, &self.network, request.seed)?;
        terminal::warn(&warnings);

        let interrupt = Interrupt::catch()?;
        let mut progress = Progress::new();
        let design = planner::design(source, &schemes, &request, &mut move |share| progress.show(share))
            .map_err(|error| error.in_file(self.input.display()))?
            .remove(0);
        if design.interrupted {
            terminal::note(
                "warning",
                "the search was interrupted, so the plan is valid but may be dearer than a whole search would give",
            );
        }
        let output = self.output.map(|path| save_plan(&design, &path)).transpose()?;
        let output = output.map(|path| path.display().to_string());
        drop(interrupt);
        let report = PlanReport::new(design, &request, notes, output);
        terminal::warn(&report.warnings());
        self.summary.present(&[AnyReport::Plan(Box::new(report))], self.verbose, Ok(()))
    }

    /// The scheme that `--scheme` and `--rule` name between them.
    fn scheme(&self) -> Result<Scheme> {
        match (self.scheme.unwrap_or(Scheme::Cpp), self.rule) {
            (Scheme::Cpp | Scheme::CppRelaxed, Some(Rule::Relaxed)) => Ok(Scheme::CppRelaxed),
            (Scheme::Cpp, Some(Rule::Strict)) => Ok(Scheme::Cpp),
            (scheme, None) => Ok(scheme),
            (scheme, Some(_)) => {
                Err(Error::new(format!("chooses between cpp and cpp-relaxed, but --scheme is {scheme}"))
                    .at("--rule")
                    .mend("leave out one of the two flags"))
            }
        }
    }
}

/// Writes the plan, and returns where. An interrupted plan may be worse than one that is at `path`, so it goes beside
/// that.
pub(super) fn save_plan(design: &Design, path: &Path) -> Result<PathBuf> {
    let written = if design.interrupted { save::beside_any_existing(path, "interrupted") } else { path.to_owned() };
    let text = design.plan.to_json();
    save::atomically(&written, text.as_bytes())?;
    if written != path {
        terminal::note(
            "warning",
            format_args!("{} is unchanged; the plan is in {}", path.display(), written.display()),
        );
    }
    if text.len() as u64 > LARGEST_FILE.0 {
        let advice = "give fewer demands or shorter names";
        terminal::note(
            "warning",
            format_args!("{} is over 64 MiB, so oxcard will not read it; {advice}", written.display()),
        );
    }
    Ok(written)
}
