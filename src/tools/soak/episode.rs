//! Episodes: the short runs that a soak is made of, each drawn from the seed and its own number.

use std::collections::BTreeMap;
use std::fmt;
use std::num::NonZeroUsize;
use std::str::FromStr;

use oxcard_kernels::Kernel;

use super::{Replay, card_faults};
use crate::base::error::{Error, Result};
use crate::base::hash::{SeededRng, mix_all};
use crate::base::host::Core;
use crate::base::units::{Memory, PayloadSize, Period, Rate, Time, counted};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{FlowId, MutePolicy, Plan, PortIndex, Scheme, Side, SpanId, Timing, Tree};
use crate::runtime::{Needs, Placement};
use crate::scenario::{Buffers, Cut, DeliveryMode, Scenario, Settings, Setup};

/// Round sizes, and awkward ones that leave a tail after every vector width.
const SIZES: [u32; 14] = [64, 65, 127, 256, 333, 512, 1_000, 1_499, 1_536, 4_096, 4_097, 9_000, 16_320, 65_536];
/// The most that the whole plan may hold in its lines. Frames are limited as well as bytes, because each input keeps a
/// record for each frame in flight, and those are allocated anew for each episode.
const BYTES_IN_FLIGHT: Memory = Memory(32 << 20);
const FRAMES_IN_FLIGHT: u64 = 16_384;
/// The work that one episode of the whole plan aims at, in bytes put on lines. It decides how many faults there are.
const WORK: u64 = 1 << 30;
/// A frame's fixed cost, as the number of payload bytes that take as long.
const HEADER_WORK: u64 = 512;
/// Each episode starts an hour of emulated time after the last, so a soak soon meets large round numbers.
/// After this many, which make 100 days, the clock starts from zero again.
const STARTS: u64 = 100 * 24;

/// The jitter margin of the episodes that have imperfect cards.
const CARD_MARGIN: Time = Time::from_micros(2);

/// Names an episode among all of one seed's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EpisodeId {
    pub worker: u32,
    pub number: u64,
    /// It has imperfect cards too: clocks that differ, fibres that drift, and restarts. Its name then ends in `c`.
    pub has_card_faults: bool,
}

impl EpisodeId {
    /// The episode that a soak runs as this `number` of a `worker`'s.
    pub fn of_soak(worker: u32, number: u64) -> Self {
        Self { worker, number, has_card_faults: matches!(number % 8, 4 | 7) }
    }
}

impl FromStr for EpisodeId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (worker, number) = text.split_once(':')?;
            let (number, has_card_faults) = number.strip_suffix('c').map_or((number, false), |number| (number, true));
            Some(Self { worker: worker.parse().ok()?, number: number.parse().ok()?, has_card_faults })
        };
        parse().ok_or_else(|| format!("{text:?} is not an episode; write WORKER:NUMBER, like 1:250"))
    }
}

impl fmt::Display for EpisodeId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}{}", self.worker, self.number, if self.has_card_faults { "c" } else { "" })
    }
}

/// How the user named the plan, and so how the command that replays a failure must.
pub struct PlanSource {
    pub path: String,
    pub scheme: Option<Scheme>,
}

/// Makes the setup of any episode of a soak from its id.
pub struct EpisodeGenerator {
    pub plan: Plan,
    /// The user's choices, which every episode keeps.
    pub flags: Settings,
    /// The groups, cores, seed and clock chosen.
    pub base: Setup,
    /// The cores that `--cores` allows, which may be more than `base` uses.
    pub allowed_cores: Vec<Core>,
    /// The fastest comes first.
    pub kernels: Vec<&'static dyn Kernel>,
    pub replay: Option<Replay>,
    pub source: PlanSource,
    /// Every tree of the plan, whichever groups were chosen. Rates and faults are worked out from all of them, so that
    /// a group that is replayed alone gets the same episode as it did among the rest.
    all_trees: Vec<Tree>,
    /// The same with the margin that imperfect cards need, by the first flow of each.
    with_margin: BTreeMap<FlowId, Tree>,
    /// The spans that any line crosses, on which faults may fall.
    spans: Vec<SpanId>,
    sizes: Vec<PayloadSize>,
}

impl EpisodeGenerator {
    pub fn new(plan: Plan, source: PlanSource, flags: Settings, replay: Option<Replay>) -> Result<Self> {
        let flags = Settings { cut: vec![Cut::None], buffers: Some(Buffers::Full), ..flags.clone() };
        let mut base = Scenario::default().setup(&plan, &flags)?;
        base.other_traffic.clear();
        if flags.workers.is_some_and(|workers| workers.get() > base.cores.len()) {
            let problem = format!("a soak runs one on each core, and it has {}", counted(base.cores.len(), "core"));
            return Err(Error::new(problem).at("--workers").mend("ask for no more than that, or leave it out"));
        }
        let allowed_cores = base.cores.clone();
        if let Some(replay) = replay {
            if base.cores.len() < replay.cores() {
                return Err(Error::new("it takes two cores").at("--split").mend("name both with --cores, like 0,1"));
            }
            base.cores.truncate(replay.cores());
        } else if let Some(workers) = flags.workers {
            base.cores.truncate(workers.get());
        }
        let all_trees = Tree::all(&plan, Time::ZERO);
        let lines = || all_trees.iter().flat_map(|tree| tree.lines.values());
        let mut spans: Vec<_> = lines().flat_map(|line| &line.hops).map(|hop| hop.span).collect();
        spans.sort_unstable();
        spans.dedup();
        // However slow the rate, a line holds a few frames, so a huge plan goes without the largest.
        let fits = |size: &PayloadSize| {
            size.bytes() == 64 || Memory::of(lines().count() as u64, size.bytes()) <= BYTES_IN_FLIGHT
        };
        let sizes = match flags.frame_bytes {
            Some(size) => vec![size],
            None => SIZES.into_iter().filter_map(PayloadSize::new).filter(fits).collect(),
        };
        let has_one_kernel = flags.kernel.is_some() || flags.outside_kernel.is_some();
        let kernels = if has_one_kernel { vec![base.kernel] } else { oxcard_kernels::available().collect() };
        let with_margin = Tree::all(&plan, CARD_MARGIN).into_iter().map(|tree| (tree.ends[0].sends, tree)).collect();
        Ok(Self { plan, flags, base, allowed_cores, kernels, replay, source, all_trees, with_margin, spans, sizes })
    }

    pub fn traffic_warning(&self) -> Option<String> {
        let warning = "a soak chooses its own rates and frame sizes, so those of the groups are not used";
        self.plan.has_own_traffic().then(|| warning.to_owned())
    }

    /// The trees of each worker, dealt out as a run would. Where cores outnumber them, the other cores run copies.
    pub fn shares(&self) -> Vec<Vec<Tree>> {
        let Setup { trees, cores, .. } = &self.base;
        let distinct = cores.len().min(trees.len());
        let placement = Placement::new(trees, distinct.try_into().ok(), distinct);
        let mut shares = vec![Vec::new(); distinct];
        for (tree, workers) in trees.iter().zip(&placement.trees) {
            shares[workers[PortIndex(0)].0].push(tree.clone());
        }
        shares.into_iter().cycle().take(cores.len()).collect()
    }

    /// The random numbers of one episode. Each `stream` is independent of the others.
    fn random(&self, id: EpisodeId, stream: u64) -> SeededRng {
        SeededRng::new(mix_all([self.base.seed, id.worker.into(), id.number, stream]))
    }

    pub fn payload(&self, id: EpisodeId) -> PayloadSize {
        self.random(id, 0).pick(&self.sizes)
    }

    /// The kernel of a replay that names none. A soak chooses by the time that each has had.
    fn kernel(&self, id: EpisodeId) -> &'static dyn Kernel {
        self.kernels[(id.number % self.kernels.len() as u64) as usize]
    }

    /// The user's rate, or else the highest, up to 10G and a frame a microsecond, that keeps the plan within bounds.
    pub fn rate(&self, payload: PayloadSize) -> Rate {
        let time_in_lines: Time = self
            .all_trees
            .iter()
            .flat_map(|tree| tree.lines.values().map(|line| tree.released(line) - line.sent.age))
            .sum();
        let frames = FRAMES_IN_FLIGHT.min(BYTES_IN_FLIGHT.0 / payload.bytes() as u64);
        // Each line holds one frame for each period that a frame stays in it.
        let period = (time_in_lines / frames).max(Time::from_micros(1));
        self.flags.rate.unwrap_or(Rate::filling(payload, period).min(Rate::from_bps(10_000_000_000)))
    }

    /// The most that any episode of `trees` needs on one core.
    pub fn needs(&self, trees: &[Tree]) -> Needs {
        let needs = |&payload: &PayloadSize| {
            let setup = self.endless_setup(&self.with_margin(trees), payload, self.rate(payload));
            let Needs { arena, total } = Needs::of(&self.plan, &setup, &Placement::new(trees, setup.workers, 1));
            // Bit errors may strike every line, and each then needs room for damaged copies.
            Needs { arena: arena + arena, total: total + arena }
        };
        self.sizes.iter().map(needs).max_by_key(|needs| needs.arena).expect("there is a size")
    }

    fn with_margin(&self, trees: &[Tree]) -> Vec<Tree> {
        trees.iter().map(|tree| self.with_margin[&tree.ends[0].sends].clone()).collect()
    }

    /// An endless, faultless run of `trees` on one worker.
    fn endless_setup(&self, trees: &[Tree], payload: PayloadSize, rate: Rate) -> Setup {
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

    /// Episode `id` of `trees`, at a `rate` no higher than [`EpisodeGenerator::rate`].
    pub fn episode(&self, id: EpisodeId, trees: &[Tree], rate: Rate) -> Setup {
        let mut setup = self.endless_setup(trees, self.payload(id), rate);
        let mut random = self.random(id, 1);
        let period = setup.timing.period;
        setup.seed = random.next_u64();
        setup.kernel = self.kernel(id);
        // Both are drawn even if the user fixed them, so that fixing one does not change the faults drawn after it.
        let delivery = random.pick(&[DeliveryMode::Hitless, DeliveryMode::Hitless, DeliveryMode::Immediate]);
        let mute = random.pick(&[MutePolicy::Relaxed, MutePolicy::Relaxed, MutePolicy::Always]);
        setup.delivery = self.flags.delivery.unwrap_or(delivery);
        setup.timing.mute = self.flags.mute.unwrap_or(mute);

        let longest = |time: &dyn Fn(&Tree) -> Time| self.all_trees.iter().map(time).fold(period * 8, Time::max);
        // How long a fault must last for decoding to begin, and how long the plan takes to settle after it.
        let lasting = longest(&|tree| tree.latency() + setup.timing.longest_poison(tree));
        let settling = longest(&|tree| setup.timing.settling(tree));
        let lines: u64 = self.all_trees.iter().map(|tree| tree.lines.len() as u64).sum();
        let work_per_fault = period
            .rounds_beyond(lasting + settling)
            .saturating_mul(lines * (setup.payload.bytes() as u64 + HEADER_WORK));

        let first = period.first_from(Time::from_secs(3_600) * (id.number % STARTS));
        let mut faults = Vec::new();
        let mut now = period.start_of(first);
        for _ in 0..(WORK / work_per_fault).clamp(2, 200) {
            // Most faults meet a settled plan. One in eight starts before the last has settled.
            let pause = if random.below(8) == 0 { Time::ZERO } else { settling };
            let start = now + pause + random.time(period * 4);
            let fault = self.fault(&mut random, start, lasting * 2, period, setup.payload);
            faults.push(fault);
            // One in seven is joined by a cut, which makes a double fault.
            if random.below(7) == 0 {
                let span = random.pick(&self.spans);
                faults.push(Fault::cut(span, start + random.time(fault.end - start), fault.end));
            }
            now = fault.end;
        }
        let mut on_cards = Vec::new();
        if id.has_card_faults {
            (setup.trees, setup.jitter_margin) = (self.with_margin(trees), CARD_MARGIN);
            let (mut random, times) = (self.random(id, 2), period.start_of(first)..now);
            faults.push(card_faults::delay(&mut random, &self.spans, CARD_MARGIN, times.clone()));
            on_cards = card_faults::on_cards(&mut random, &self.plan, times, lasting);
        }
        let on_trees = |fault: &Fault| {
            trees
                .iter()
                .flat_map(|tree| tree.lines.values())
                .any(|line| line.hops.iter().any(|hop| hop.span == fault.span))
        };
        setup.faults = Faults::new(&self.plan, faults.into_iter().filter(on_trees).collect()).with_cards(on_cards);
        setup.rounds = first..period.first_from(now + settling);
        setup.window_rounds = period.rounds_covering(Time::from_millis(10)).max(setup.round_count() / 1_000);
        setup
    }

    /// A fault of a random kind on a random span, which lasts a frame period and up to `longest` more.
    fn fault(&self, random: &mut SeededRng, start: Time, longest: Time, period: Period, payload: PayloadSize) -> Fault {
        let effect = match random.below(12) {
            0..5 => Effect::Cut,
            5 => Effect::Flap {
                down: period.length() + random.time(period * 8),
                up: period.length() + random.time(period * 8),
            },
            // About one frame in thirty is hit. Four errors in one frame could pass its CRC, and this keeps them rare.
            6 | 7 => Effect::BitErrors { ber: 1.0 / 256.0 / payload.bytes() as f64 },
            8 => Effect::Loss { probability: 0.2, burst: 1 + random.below(8) },
            9 => Effect::Jitter { max: random.time(longest) },
            10 => Effect::Reorder { probability: 0.2, depth: 1 + random.below(4) },
            _ => Effect::Duplicate { probability: 0.2 },
        };
        let span = random.pick(&self.spans);
        let towards = random.pick(&[None, None, Some(Side::A), Some(Side::B)]);
        Fault { effect, span, towards, start, end: start + period.length() + random.time(longest) }
    }
}
