//! Episodes: the short runs that a soak is made of, each drawn from the seed and its own number.

use std::fmt;
use std::num::NonZeroUsize;
use std::str::FromStr;

use oxcard_kernels::Kernel;

use crate::base::error::{Error, Result};
use crate::base::hash::{Dice, mix_all};
use crate::base::units::{Memory, PayloadSize, Period, Rate, Time, counted};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{MutePolicy, Plan, Side, SpanId, Timing, Tree};
use crate::runtime::{Needs, Placement};
use crate::scenario::{Cut, DeliveryMode, Scenario, Settings, Setup};

/// Round sizes, and awkward ones that leave a tail after every vector width.
const SIZES: [u32; 14] = [64, 65, 127, 256, 333, 512, 1_000, 1_499, 1_536, 4_096, 4_097, 9_000, 16_320, 65_536];
/// What the whole plan may hold in its lines. The count bounds the aligners, which are made anew for each episode.
const BYTES_IN_FLIGHT: Memory = Memory(32 << 20);
const FRAMES_IN_FLIGHT: u64 = 16_384;
/// The work in one episode of the whole plan, as bytes put on lines. A header counts as 512 of them.
const WORK: u64 = 1 << 30;
const HEADER_WORK: u64 = 512;
/// Each episode starts an hour of emulated time after the last, so a soak soon meets large round numbers.
const STARTS: u64 = 100 * 24;

/// Names an episode among all of one seed's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EpisodeId {
    pub lane: u32,
    pub number: u64,
}

impl FromStr for EpisodeId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let numbers = text.split_once(':').and_then(|(lane, number)| lane.parse().ok().zip(number.parse().ok()));
        numbers
            .map(|(lane, number)| Self { lane, number })
            .ok_or_else(|| format!("{text:?} is not an episode; write WORKER:NUMBER, like 1:250"))
    }
}

impl fmt::Display for EpisodeId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.lane, self.number)
    }
}

/// What all the episodes of a soak are drawn from.
pub struct Recipe {
    pub plan: Plan,
    /// The user's choices, which every episode keeps.
    pub flags: Settings,
    /// The groups, cores, seed and clock chosen.
    pub base: Setup,
    pub kernels: Vec<&'static dyn Kernel>,
    /// If set, every episode is this one.
    pub replay: Option<EpisodeId>,
    /// How the user named the plan.
    pub source: String,
    /// Episodes follow from the whole plan, so that a group replayed alone meets what it met among the rest.
    all_trees: Vec<Tree>,
    spans: Vec<SpanId>,
    sizes: Vec<PayloadSize>,
}

impl Recipe {
    pub fn new(plan: Plan, source: String, flags: Settings, replay: Option<EpisodeId>) -> Result<Self> {
        let mut base = Scenario::default().setup(&plan, &Settings { cut: vec![Cut::None], ..flags.clone() })?;
        if flags.workers.is_some_and(|workers| workers.get() > base.cores.len()) {
            let problem = format!("a soak runs one on each core, and it has {}", counted(base.cores.len(), "core"));
            return Err(Error::new(problem).at("--workers").mend("ask for no more than that, or leave it out"));
        }
        base.cores.truncate(if replay.is_some() { 1 } else { flags.workers.map_or(usize::MAX, usize::from) });
        let all_trees = Tree::all(&plan, Time::ZERO);
        let lines = || all_trees.iter().flat_map(|tree| tree.lines.values());
        let mut spans: Vec<_> = lines().flat_map(|line| &line.hops).map(|hop| hop.span).collect();
        spans.sort_unstable();
        spans.dedup();
        // However slow the rate, a line holds a few frames, so a huge plan goes without the largest.
        let fits = |size: &PayloadSize| {
            size.bytes() == 64 || Memory::of(lines().count() as u64, size.bytes()) <= BYTES_IN_FLIGHT
        };
        let sizes = flags
            .frame_bytes
            .map_or_else(|| SIZES.into_iter().filter_map(PayloadSize::new).filter(fits).collect(), |size| vec![size]);
        let kernels = if flags.kernel.is_some() { vec![base.kernel] } else { oxcard_kernels::available().collect() };
        Ok(Self { plan, flags, base, kernels, replay, source, all_trees, spans, sizes })
    }

    fn dice(&self, id: EpisodeId, purpose: u64) -> Dice {
        Dice::new(mix_all([self.base.seed, id.lane.into(), id.number, purpose]))
    }

    pub fn payload(&self, id: EpisodeId) -> PayloadSize {
        self.dice(id, 0).pick(&self.sizes)
    }

    /// Kernels take turns, so that each soon runs on every core.
    pub fn kernel(&self, id: EpisodeId) -> &'static dyn Kernel {
        self.kernels[(id.number % self.kernels.len() as u64) as usize]
    }

    /// The user's rate, or else the highest, up to 10G and a frame a microsecond, that keeps the plan within bounds.
    pub fn rate(&self, payload: PayloadSize) -> Rate {
        let stays =
            self.all_trees.iter().flat_map(|tree| tree.lines.values().map(|line| tree.released(line) - line.sent.age));
        let frames = FRAMES_IN_FLIGHT.min(BYTES_IN_FLIGHT.0 / payload.bytes() as u64);
        let period = (stays.sum::<Time>() / frames).max(Time::from_micros(1));
        self.flags.rate.unwrap_or(Rate::filling(payload, period).min(Rate::from_bps(10_000_000_000)))
    }

    /// The most that any episode of `trees` needs.
    pub fn needs(&self, trees: &[Tree]) -> Needs {
        let needs = |&payload: &PayloadSize| {
            let setup = self.settings(trees, payload, self.rate(payload));
            let Needs { arena, total } = Needs::of(&self.plan, &setup, &Placement::new(trees, setup.workers, 1));
            // Bit errors may strike every line, and each then needs room for damaged copies.
            Needs { arena: arena + arena, total: total + arena }
        };
        self.sizes.iter().map(needs).max_by_key(|needs| needs.arena).expect("there is a size")
    }

    /// An endless, faultless run of `trees` on one worker.
    fn settings(&self, trees: &[Tree], payload: PayloadSize, rate: Rate) -> Setup {
        let timing = Timing { period: rate.period(payload), ..self.base.timing };
        let rounds = self.base.rounds.start..self.base.rounds.start + (u64::MAX >> 2);
        Setup {
            trees: trees.to_vec(),
            payload,
            rate,
            timing,
            rounds,
            workers: Some(NonZeroUsize::MIN),
            ..self.base.clone()
        }
    }

    /// Episode `id` of `trees`, at a `rate` no higher than [`Recipe::rate`].
    pub fn episode(&self, id: EpisodeId, trees: &[Tree], rate: Rate) -> Setup {
        let mut setup = self.settings(trees, self.payload(id), rate);
        let (mut dice, period) = (self.dice(id, 1), setup.timing.period);
        setup.seed = dice.roll();
        setup.kernel = self.kernel(id);
        setup.delivery = self.flags.delivery.unwrap_or(dice.pick(&[
            DeliveryMode::Hitless,
            DeliveryMode::Hitless,
            DeliveryMode::Immediate,
        ]));
        setup.timing.mute =
            self.flags.mute.unwrap_or(dice.pick(&[MutePolicy::Relaxed, MutePolicy::Relaxed, MutePolicy::Always]));

        let longest = |time: &dyn Fn(&Tree) -> Time| self.all_trees.iter().map(time).fold(period * 8, Time::max);
        let (lasting, settling) = (
            longest(&|tree| tree.latency() + setup.timing.longest_poison(tree)),
            longest(&|tree| setup.timing.settling(tree)),
        );
        let lines: u64 = self.all_trees.iter().map(|tree| tree.lines.len() as u64).sum();
        let work = period
            .rounds_beyond(lasting + settling)
            .saturating_mul(lines * (setup.payload.bytes() as u64 + HEADER_WORK));

        let first = period.first_from(Time::from_secs(3_600) * (id.number % STARTS));
        let (mut faults, mut now) = (Vec::new(), period.start_of(first));
        for _ in 0..(WORK / work).clamp(2, 200) {
            // Most faults meet a settled plan. Some come hard on the heels of the last.
            let start = now + if dice.below(8) == 0 { Time::ZERO } else { settling } + dice.time(period * 4);
            let fault = self.fault(&mut dice, start, lasting * 2, period, setup.payload);
            let second = (dice.below(7) == 0)
                .then(|| Fault::cut(dice.pick(&self.spans), start + dice.time(fault.end - start), fault.end));
            faults.extend([fault].into_iter().chain(second));
            now = fault.end;
        }
        let on_trees = |fault: &Fault| {
            trees
                .iter()
                .flat_map(|tree| tree.lines.values())
                .any(|line| line.hops.iter().any(|hop| hop.span == fault.span))
        };
        setup.faults = Faults::new(&self.plan, faults.into_iter().filter(on_trees).collect());
        setup.rounds = first..period.first_from(now + settling);
        setup.window_rounds = period.rounds_covering(Time::from_millis(10)).max(setup.round_count() / 1_000);
        setup
    }

    fn fault(&self, dice: &mut Dice, start: Time, longest: Time, period: Period, payload: PayloadSize) -> Fault {
        let effect = match dice.below(12) {
            0..5 => Effect::Cut,
            5 => Effect::Flap {
                down: period.length() + dice.time(period * 8),
                up: period.length() + dice.time(period * 8),
            },
            // About one frame in thirty is hit. Four errors in one frame could pass its CRC, and this keeps them rare.
            6 | 7 => Effect::BitErrors { ber: 1.0 / 256.0 / payload.bytes() as f64 },
            8 => Effect::Loss { probability: 0.2, burst: 1 + dice.below(8) },
            9 => Effect::Jitter { max: dice.time(longest) },
            10 => Effect::Reorder { probability: 0.2, depth: 1 + dice.below(4) },
            _ => Effect::Duplicate { probability: 0.2 },
        };
        let (span, towards) = (dice.pick(&self.spans), dice.pick(&[None, None, Some(Side::A), Some(Side::B)]));
        Fault { effect, span, towards, start, end: start + period.length() + dice.time(longest) }
    }

    /// The command that runs `episode` again, for `group` alone if there is one.
    pub fn replay_command(&self, id: EpisodeId, episode: &Setup, group: Option<&str>) -> String {
        let Settings { frame_bytes, delivery, mute, rate, .. } = &self.flags;
        let choice = |value: Option<clap::builder::PossibleValue>| value.map(|value| value.get_name().to_owned());
        let options = [
            ("seed", Some(self.base.seed.to_string())),
            ("replay", Some(id.to_string())),
            ("group", group.map(str::to_owned)),
            ("kernel", Some(episode.kernel.name().to_owned())),
            ("cores", episode.cores.first().map(|core| core.0.to_string())),
            (
                "rate",
                (rate.is_some() || episode.rate != self.rate(episode.payload)).then(|| episode.rate.bps().to_string()),
            ),
            ("frame-bytes", frame_bytes.map(|size| size.bytes().to_string())),
            ("delivery", choice(delivery.as_ref().and_then(clap::ValueEnum::to_possible_value))),
            ("mute", choice(mute.as_ref().and_then(clap::ValueEnum::to_possible_value))),
        ];
        let option = |(flag, value): (&str, Option<String>)| {
            value.map(|value| format!(" --{flag}{}{}", if value.starts_with('-') { '=' } else { ' ' }, quoted(&value)))
        };
        let here = if self.source.starts_with('-') { "./" } else { "" };
        format!(
            "oxcard soak {here}{}{}",
            quoted(&self.source),
            options.into_iter().filter_map(option).collect::<String>()
        )
    }
}

/// `word` as a POSIX shell reads it back.
fn quoted(word: &str) -> String {
    let plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:@,".contains(c));
    if plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
