//! A scenario applied to a plan: every default filled in and every name resolved.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::ops::Range;

use oxcard_kernels::Kernel;

use super::attach::Attachments;
use super::faults::Cut;
use super::node::Site;
use super::transport::{self, Udp};
use super::{ClockKind, DeliveryMode, Scenario, Settings, defaults};
use crate::base::error::{Error, Result};
use crate::base::hash;
use crate::base::host::{self, Core};
use crate::base::input;

use crate::base::shard::Shard;
use crate::base::units::{PayloadSize, Rate, Round, Time, counted};
use crate::fault::{Fault, Faults};
use crate::plan::{GroupId, Plan, PortIndex, Timing, Tree};

/// All that the runtime needs for one run.
#[derive(Clone)]
pub struct Setup {
    pub trees: Vec<Tree>,
    pub rate: Rate,
    pub payload: PayloadSize,
    pub timing: Timing,
    pub jitter_margin: Time,
    /// The rounds that clients send.
    pub rounds: Range<Round>,
    pub faults: Faults,
    pub seed: u64,
    pub delivery: DeliveryMode,
    pub clock: ClockKind,
    pub kernel: &'static dyn Kernel,
    pub cores: Vec<Core>,
    pub workers: Option<NonZeroUsize>,
    pub shard: Shard,
    /// The groups that the user chose, before sharding. Empty for all.
    pub groups: Vec<GroupId>,
    pub warnings: Vec<String>,
    /// Each flow's client keeps figures for each window of this many rounds.
    pub window_rounds: u64,
    /// Workers time each step that they take.
    pub time_steps: bool,
    /// Set if the lines that cross spans go over sockets.
    pub udp: Option<Udp>,
    /// Set if this process runs only some of the nodes.
    pub site: Option<Site>,
    pub attachments: Attachments,
}

impl Setup {
    /// When the first round starts.
    pub fn origin(&self) -> Time {
        self.timing.period.start_of(self.rounds.start)
    }

    pub fn allowance(&self) -> Time {
        self.udp.map_or(Time::ZERO, |udp| udp.allowance)
    }

    /// Whether `port` runs in this process.
    pub fn runs(&self, plan: &Plan, tree: &Tree, port: PortIndex) -> bool {
        self.site.as_ref().is_none_or(|site| site.has(plan, tree, port))
    }

    /// Tells apart setups of one plan whose shards would not add up to one run.
    pub fn digest(&self) -> u64 {
        let Self { rate, payload, timing, jitter_margin, rounds, seed, delivery, clock, .. } = self;
        let [hold_off, wait] = [timing.hold_off, timing.wait_to_restore].map(|time| time.map_or(u64::MAX, Time::picos));
        let traffic = [rate.bps(), payload.bytes() as u64, rounds.start.0, rounds.end.0, *seed];
        let ports = [jitter_margin.picos(), hold_off, wait, timing.mute as u64, *delivery as u64, *clock as u64];
        let faults = self.faults.all().iter().map(|fault| hash::of_text(&format!("{fault:?}")));
        let groups = BTreeSet::from_iter(self.groups.iter().map(|group| u64::from(group.0)));
        let allowance = self.udp.map(|udp| udp.allowance.picos());
        traffic.into_iter().chain(ports).chain(allowance).chain(faults).chain(groups).fold(0, hash::mix)
    }

    pub fn window_count(&self) -> u64 {
        self.round_count().div_ceil(self.window_rounds)
    }

    pub fn round_count(&self) -> u64 {
        self.rounds.end.since(self.rounds.start)
    }
}

impl Scenario {
    /// The scenario's keys, overridden by `flags`.
    pub(crate) fn under(&self, flags: &Settings) -> Settings {
        flags.over(&self.settings)
    }

    pub(crate) fn setup(&self, plan: &Plan, flags: &Settings) -> Result<Setup> {
        let settings = self.under(flags);
        let blame = |key: &'static str, by_flag: bool| {
            move |error: Error| {
                if by_flag { error.at(format!("--{key}")) } else { self.blame(error.at(format!("key {key:?}"))) }
            }
        };
        let jitter_margin = settings.jitter_margin.unwrap_or_default();
        let (udp, attachments) = (Udp::of(&settings)?, Attachments::new(plan, &settings)?);
        let mut trees = Tree::with_allowance(plan, jitter_margin, udp.map_or(Time::ZERO, |udp| udp.allowance));
        let rate = settings.rate.unwrap_or_else(|| defaults::rate(&trees));
        let payload = settings.frame_bytes.unwrap_or(PayloadSize::DEFAULT);
        let period = rate.period(payload);
        let timing = Timing {
            period,
            mute: settings.mute.unwrap_or_default(),
            hold_off: settings.hold_off,
            wait_to_restore: settings.wait_to_restore,
        };

        let mut faults = self.listed_faults(plan)?;
        let cuts = if settings.cut.is_empty() && faults.is_empty() { &[Cut::Each] } else { &settings.cut[..] };
        faults.extend(
            cut_faults(plan, cuts, || defaults::each_cut(plan, &trees, &timing))
                .map_err(blame("cut", !flags.cut.is_empty()))?,
        );
        let duration = settings.duration.unwrap_or_else(|| {
            // Without the allowance, so that the same cuts give the same digests over either transport.
            let in_memory = udp.map(|_| Tree::all(plan, jitter_margin));
            let for_faults = defaults::duration(&faults, in_memory.as_ref().unwrap_or(&trees), &timing);
            attachments.recordings().map(|recording| recording.duration(period, payload)).fold(for_faults, Time::max)
        });
        if duration == Time::ZERO {
            return Err(blame("duration", flags.duration.is_some())(
                Error::new("clients would send nothing").mend("give a time above 0"),
            ));
        }
        let first = period.first_from(settings.start.unwrap_or_default());
        let (origin, latency) = (period.start_of(first), trees.iter().map(Tree::latency).max().unwrap_or_default());
        if origin + duration + latency > Time::LONGEST * 2 {
            return Err(Error::new("the run would take over 200 days of emulated time")
                .mend("shorten --duration, the timers or the jitter margin"));
        }

        let mut warnings = Vec::new();
        let missed = faults.extract_if(.., |fault| fault.start >= duration + latency).count();
        if missed > 0 {
            warnings.push(format!(
                "{} would start after the run's {duration}; lengthen --duration or leave it out",
                counted(missed, "fault")
            ));
        }
        let faults =
            faults.into_iter().map(|fault| Fault { start: origin + fault.start, end: origin + fault.end, ..fault });

        let groups: Result<Vec<_>> = settings.group.iter().map(|name| plan.group_named(name)).collect();
        let groups = groups.map_err(blame("group", !flags.group.is_empty()))?;
        trees.retain(|tree| groups.is_empty() || tree.group.is_some_and(|group| groups.contains(&group)));
        if trees.is_empty() {
            return Err(blame("group", !flags.group.is_empty())(
                Error::new("it has no connections").mend("choose another group"),
            ));
        }
        attachments.check_ends(plan, &trees, |_| true)?;
        let shard = settings.shard.unwrap_or(Shard::WHOLE);
        let mut units = trees.chunk_by(|a, b| a.group.is_some() && a.group == b.group).zip(0..).collect::<Vec<_>>();
        units.retain(|&(_, position)| shard.owns(position));
        Ok(Setup {
            trees: units.into_iter().flat_map(|(trees, _)| trees).cloned().collect(),
            shard,
            groups,
            rate,
            payload,
            timing,
            jitter_margin,
            rounds: first..first + period.rounds_covering(duration),
            faults: Faults::new(plan, faults.collect()),
            seed: settings.seed.unwrap_or(defaults::SEED),
            delivery: settings.delivery.unwrap_or_default(),
            clock: transport::clock(&settings)?,
            kernel: self
                .kernel
                .map_or_else(|| host::kernel(settings.kernel.as_deref()), Ok)
                .map_err(blame("kernel", flags.kernel.is_some()))?,
            cores: host::cores(settings.cores.as_ref()).map_err(blame("cores", flags.cores.is_some()))?,
            workers: settings.workers,
            warnings,
            window_rounds: u64::MAX,
            time_steps: false,
            udp,
            site: None,
            attachments,
        })
    }

    fn listed_faults(&self, plan: &Plan) -> Result<Vec<Fault>> {
        let place = |offset| format!("the fault at {}", input::line_at(&self.text, offset));
        let entries = self.settings.fault.iter();
        entries
            .map(|entry| entry.get_ref().resolve(plan).map_err(|error| self.blame(error.at(place(entry.span().start)))))
            .collect()
    }
}

fn cut_faults(plan: &Plan, cuts: &[Cut], each: impl FnOnce() -> Vec<Fault>) -> Result<Vec<Fault>> {
    if cuts.contains(&Cut::None) && cuts.iter().any(|cut| *cut != Cut::None) {
        return Err(Error::new("\"none\" stands beside other cuts").mend("give either it or them"));
    }
    let mut faults = if cuts.contains(&Cut::Each) { each() } else { Vec::new() };
    for cut in cuts {
        if let Cut::Span { span, at, lasts } = cut {
            faults.push(Fault::cut(plan.span_named(span)?, *at, *at + *lasts));
        }
    }
    Ok(faults)
}
