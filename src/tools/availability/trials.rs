//! Runs frames through every state of one or two failed causes that could take a connection down.
//!
//! One run goes through many states in turn. Its frames are far apart, so that a single one of each flow shows a state
//! after all switching or muting is over.
//!
//! Coding trees are independent, so each has its own runs. Rerouted connections compete for wavelengths, and the first to
//! ask keeps them. So there each cause has runs in which it stands throughout, while the others come and go.

use std::collections::BTreeSet;

use super::causes::{CauseId, Causes};
use crate::base::error::{Error, Result};
use crate::base::units::{PayloadSize, Rate, Time};
use crate::fault::{Fault, Faults};
use crate::plan::{ConnectionId, Plan, Section, SpanId, Table, Tree};
use crate::runtime::Outcome;
use crate::scenario::{Cut, Rerouting, Scenario, Settings, Setup};
use crate::tools::batch;

/// What takes one connection down.
#[derive(Default)]
pub struct Down {
    pub alone: BTreeSet<CauseId>,
    /// Each with the share of the pair's time for which it does. That is a half if it matters which came first.
    pub in_pairs: Vec<([CauseId; 2], f64)>,
}

pub struct Findings {
    pub down: Table<ConnectionId, Down>,
    pub frames: u64,
}

/// Who runs.
#[derive(Clone, Copy)]
enum Subject<'a> {
    Tree(&'a Tree),
    /// The rerouted connections that a run's cuts hit. This cause has failed before the first state, and stays so.
    After(CauseId),
}

impl Subject<'_> {
    fn most_states_in_a_run(self) -> usize {
        match self {
            // A run keeps a record of each round for each flow.
            Self::Tree(_) => 500,
            // A release that meets the standing cut is repeated until the run ends, so each state is dearer than the last.
            Self::After(_) => 4,
        }
    }
}

struct Trial<'a> {
    subject: Subject<'a>,
    /// The causes that fail for each state.
    states: Vec<Vec<CauseId>>,
}

/// When a state's cuts begin and end, about the one round that is watched.
#[derive(Clone, Copy)]
struct Timetable {
    /// From the cuts until nothing changes any more.
    settles: Time,
    /// Until that round has arrived.
    flies: Time,
    /// From the repair until the next cuts.
    recovers: Time,
}

impl Timetable {
    fn of_rerouting(rerouting: &Rerouting) -> Self {
        // Ends that were refused ask again, and a frame may take several detours.
        Self { settles: rerouting.switching() * 4, flies: rerouting.latency() * 4, recovers: rerouting.settling() * 2 }
    }

    fn of_tree(tree: &Tree, setup: &Setup) -> Self {
        let settles = setup.timing.aftermath(tree) + setup.timing.longest_poison(tree);
        Self { settles, flies: tree.latency(), recovers: Time::ZERO }
    }

    fn length(self) -> Time {
        self.settles + self.flies + self.recovers + Time::from_micros(1)
    }
}

struct Runner<'a> {
    plan: &'a Plan,
    causes: &'a Causes,
    /// It has no trees, and no faults.
    template: Setup,
}

pub fn run(plan: &Plan, causes: &Causes, flags: &Settings, mut progress: impl FnMut(f64)) -> Result<Findings> {
    let payload = PayloadSize::new(64).expect("that size is allowed");
    let setup_at = |rate| {
        let flags =
            Settings { cut: vec![Cut::None], rate, frame_bytes: Some(payload), hold_off: None, ..flags.clone() };
        Scenario::default().setup(plan, &flags)
    };
    let usual = setup_at(None)?;
    let period = match &usual.rerouting {
        Some(rerouting) => Timetable::of_rerouting(rerouting).length(),
        None => usual.trees.iter().map(Tree::latency).max().unwrap_or_default() + Time::from_millis(1),
    };
    let mut template = Setup { is_judged: false, window_rounds: 1, ..setup_at(Some(Rate::filling(payload, period)))? };
    // Each state stands for faults that come once in years, and are no flap.
    template.timing.damps_flaps = false;
    let trees = std::mem::take(&mut template.trees);
    let runner = Runner { plan, causes, template };

    let mut trials = Vec::new();
    let subjects = trees.iter().map(Subject::Tree);
    for subject in subjects.chain(causes.all.ids().filter(|_| plan.scheme.reroutes()).map(Subject::After)) {
        let states = runner.states_of(subject);
        let in_runs = states.chunks(subject.most_states_in_a_run());
        trials.extend(in_runs.map(|states| Trial { subject, states: states.to_vec() }));
    }
    let mut done = 0;
    let finished = |_: &Trial| {
        done += 1;
        progress(f64::from(done) / trials.len() as f64);
    };
    let results = batch::run_all(plan, flags, &trials, |trial| runner.setup(trial), read, finished)?;

    let mut findings = Findings { down: plan.connections.ids().map(|_| Down::default()).collect(), frames: 0 };
    for (trial, (frames, down)) in trials.iter().zip(results) {
        findings.frames += frames;
        for (connection, state) in down {
            let down = &mut findings.down[connection];
            match (trial.subject, &trial.states[state][..]) {
                (Subject::Tree(_), &[cause]) | (Subject::After(cause), []) => drop(down.alone.insert(cause)),
                (Subject::Tree(_), pair) => down.in_pairs.push(([pair[0], pair[1]], 1.0)),
                (Subject::After(first), second) => down.in_pairs.push(([first, second[0]], 0.5)),
            }
        }
    }
    Ok(findings)
}

/// How many frames a trial sent, and each connection that was down with the place of each state in which it was.
fn read(trial: &Trial, setup: &Setup, outcome: Outcome) -> Result<(u64, BTreeSet<(ConnectionId, usize)>)> {
    let rounds_per_state = (setup.round_count() as usize - 1) / (trial.states.len() + 1);
    let (mut frames, mut down) = (0, BTreeSet::new());
    for (flow, seen) in outcome.received(setup) {
        if seen.tally.counts.corrupt > 0 {
            return Err(Error::failure("a frame was delivered with wrong bytes; check this host with `oxcard soak`"));
        }
        frames += seen.tally.rounds();
        let watched = seen.windows.iter().step_by(rounds_per_state).skip(2).enumerate();
        down.extend(watched.filter(|(_, round)| round.errored > 0).map(|(state, _)| (flow.connection, state)));
    }
    Ok((frames, down))
}

fn primary_spans(section: &Section) -> impl Iterator<Item = SpanId> {
    section.primary.iter().map(|hop| hop.span)
}

fn backup_spans(section: &Section) -> impl Iterator<Item = SpanId> {
    section.backup.iter().map(|leg| leg.hop.span)
}

impl Runner<'_> {
    fn sections(&self) -> impl Iterator<Item = &Section> {
        self.template.rerouting.iter().flat_map(|rerouting| rerouting.sections.values())
    }

    /// The sections that a `first` cause hits, and those whose backup it cuts or may have taken a wavelength from.
    fn borne_on_by(&self, first: CauseId) -> (Vec<&Section>, Vec<&Section>) {
        let cuts = &self.causes.all[first].spans;
        let (hit, mut others): (Vec<_>, Vec<_>) =
            self.sections().partition(|section| primary_spans(section).any(|span| cuts.contains(&span)));
        let taken: BTreeSet<_> = hit.iter().copied().flat_map(backup_spans).chain(cuts.iter().copied()).collect();
        others.retain(|section| backup_spans(section).any(|span| taken.contains(&span)));
        (hit, others)
    }

    fn states_of(&self, subject: Subject) -> Vec<Vec<CauseId>> {
        match subject {
            Subject::Tree(tree) => {
                let spans = tree.lines.values().flat_map(|line| &line.hops).map(|hop| hop.span).collect();
                let causes = self.causes.touching(&spans);
                let with_earlier =
                    |place: usize| Vec::from_iter(causes[..place].iter().map(|&it| vec![it, causes[place]]));
                causes.iter().map(|&cause| vec![cause]).chain((0..causes.len()).flat_map(with_earlier)).collect()
            }
            Subject::After(first) => {
                let (hit, others) = self.borne_on_by(first);
                if hit.is_empty() && others.is_empty() {
                    return Vec::new();
                }
                let primaries = hit.iter().chain(&others).copied().flat_map(primary_spans);
                let spans = primaries.chain(hit.iter().copied().flat_map(backup_spans)).collect();
                let seconds = self.causes.touching(&spans).into_iter().filter(|&second| second != first);
                [Vec::new()].into_iter().chain(seconds.map(|second| vec![second])).collect()
            }
        }
    }

    fn setup(&self, trial: &Trial) -> Setup {
        let mut setup = self.template.clone();
        let mut faults = Vec::new();
        let mut cut = |cause: CauseId, start, end| {
            faults.extend(self.causes.all[cause].spans.iter().map(|&span| Fault::cut(span, start, end)));
        };
        let timetable = match trial.subject {
            Subject::Tree(tree) => {
                setup.trees.push(tree.clone());
                Timetable::of_tree(tree, &setup)
            }
            Subject::After(first) => {
                let failing = trial.states.iter().flatten().chain([&first]);
                let spans = failing.flat_map(|&cause| &self.causes.all[cause].spans).copied().collect();
                setup.keep_only_hit_by(self.plan, &spans);
                cut(first, Time::ZERO, Time::NEVER);
                Timetable::of_rerouting(setup.rerouting.as_ref().expect("the scheme reroutes"))
            }
        };
        // The time of one state goes by before the first, for the cut that stands to settle.
        let rounds_per_state = setup.timing.period.rounds_covering(timetable.length());
        for (state, causes) in (2..).zip(&trial.states) {
            let watched = setup.timing.period * (state * rounds_per_state);
            let end = watched + timetable.flies + Time::from_picos(1);
            causes.iter().for_each(|&cause| cut(cause, watched - timetable.settles, end));
        }
        setup.rounds.end = setup.rounds.start + ((trial.states.len() as u64 + 1) * rounds_per_state + 1);
        Setup { faults: Faults::new(self.plan, faults), ..setup }
    }
}
