//! The setup of a process that runs only some of a plan's nodes.
//!
//! Round `r` starts `r` frame periods after 1970 began. So nodes agree on rounds with no word between them, start in
//! any order, and are in step again as soon as they restart.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant, SystemTime};

use super::{ClockKind, Cut, Peers, Scenario, Settings, Setup, Transport, defaults};
use crate::base::error::{Error, Result};
use crate::base::units::{Round, Time};
use crate::client::Pace;
use crate::plan::{NodeId, Plan, PortIndex, Tree};

/// Time to take the buffers before the first round.
const LEAD: Duration = Duration::from_millis(100);

/// The part of a plan that this process runs.
#[derive(Clone)]
pub struct Site {
    pub nodes: BTreeSet<NodeId>,
    pub peers: Peers,
    /// When its first round starts.
    pub epoch: Instant,
    /// Nodes often share a host, where all would pin to its first core. So one is pinned only if asked.
    pub pinned: bool,
}

impl Site {
    pub fn has(&self, plan: &Plan, tree: &Tree, port: PortIndex) -> bool {
        self.nodes.contains(&tree.node(plan, port))
    }
}

/// `clock_offset` is how far apart the hosts' clocks may be, and `now` is this one's.
pub fn setup(
    plan: &Plan,
    flags: &Settings,
    names: &[String],
    peers: Peers,
    clock_offset: Time,
    now: impl Fn() -> SystemTime,
) -> Result<Setup> {
    let nodes: Result<BTreeSet<_>> = names.iter().map(|name| plan.node_named(name)).collect();
    let nodes = nodes.map_err(|error| error.at("--node"))?;
    let flags = Settings {
        transport: Some(Transport::Udp),
        clock: Some(ClockKind::Real),
        cut: vec![Cut::None],
        workers: Some(NonZeroUsize::MIN),
        allowance: Some(flags.allowance.unwrap_or(defaults::ALLOWANCE) + clock_offset),
        duration: flags.duration.or(Some(Time::LONGEST)),
        pace: Some(Pace::Recorded),
        ..flags.clone()
    };
    let mut setup = Scenario::default().setup(plan, &flags)?;

    let (instant, wall) = (Instant::now(), now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
    let picos = |duration: Duration| duration.as_nanos() * 1_000;
    let period = u128::from(setup.timing.period.length().picos());
    let first = picos(wall + LEAD).div_ceil(period);
    let epoch = instant + Time::from_picos((first * period - picos(wall)) as u64).into();
    let first =
        i64::try_from(first).map_err(|_| Error::new("rounds this short cannot be numbered").mend("lower --rate"))?;
    let first = Round(first as u64);
    setup.rounds = first..first + setup.round_count();
    setup.timing.period = setup.timing.period.starting_at(first);

    let site = Site { nodes, peers, epoch, pinned: flags.cores.is_some() };
    let mut busy = BTreeSet::new();
    setup.trees.retain(|tree| {
        let here = tree.ports().filter(|&port| site.has(plan, tree, port));
        here.map(|port| busy.insert(tree.node(plan, port))).count() > 0
    });
    let idle: Vec<_> = site.nodes.difference(&busy).map(|&node| format!("{:?}", plan.nodes[node].name)).collect();
    let remark =
        format!("no port runs at {}: paths only pass through, and go straight to the next port", idle.join(", "));
    if busy.is_empty() {
        return Err(Error::new(remark).at("--node").mend("start only the nodes that `oxcard explain` shows ports at"));
    }
    setup.warnings.extend((!idle.is_empty()).then_some(remark));
    let runs = |end| site.nodes.contains(&plan.sender(end));
    setup.attachments.check_ends(plan, &setup.trees, runs)?;
    Ok(Setup { site: Some(site), ..setup })
}
