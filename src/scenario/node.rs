//! The setup of a process that runs only some of a plan's nodes.
//!
//! Round `r` starts `r` frame periods after 1970 began. So nodes agree on rounds with no word between them, start in
//! any order, and are in step again as soon as they restart.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant, SystemTime};

use super::site::Site;
use super::{ClockKind, Cut, Peers, Scenario, Settings, Setup, Transport, defaults};
use crate::base::error::{Error, Result};
use crate::base::units::{Round, Time};
use crate::client::Pace;
use crate::fault::Faults;
use crate::plan::{NodeId, Plan, Side};

/// The first round starts at least this long after setup, which leaves time to allocate the buffers.
const LEAD: Duration = Duration::from_millis(100);

/// The setup for running the nodes called `names`.
///
/// `clock_offset` is how far apart the hosts' clocks may be, and `now` reads this host's clock.
pub fn setup(
    plan: &Plan,
    scenario: &Scenario,
    flags: &Settings,
    names: &[String],
    peers: Peers,
    clock_offset: Time,
    now: impl Fn() -> SystemTime,
) -> Result<Setup> {
    let nodes: Result<BTreeSet<_>> = names.iter().map(|name| plan.node_named(name)).collect();
    let nodes = nodes.map_err(|error| error.at("--node"))?;
    let flags = &scenario.under(flags);
    let pinned = flags.cores.is_some() || flags.workers.is_some();
    let flags = Settings {
        transport: Some(Transport::Udp),
        clock: Some(ClockKind::Real),
        is_for_nodes: true,
        cut: if flags.cut.is_empty() { vec![Cut::None] } else { flags.cut.clone() },
        workers: flags.workers.or(Some(NonZeroUsize::MIN)),
        allowance: Some(flags.allowance.unwrap_or(defaults::ALLOWANCE) + clock_offset),
        duration: flags.duration.or(Some(Time::LONGEST)),
        pace: (!flags.pcap_in.is_empty()).then_some(Pace::Recorded),
        ..flags.clone()
    };
    let mut setup = scenario.setup(plan, &flags)?;
    setup.faults = own_clock_only(plan, setup.faults, &nodes)?;

    let epoch = number_rounds_by_wall_clock(&mut setup, now)?;
    let site = Site { nodes, peers, epoch, pinned, is_strict: false };
    setup.trees.retain(|tree| tree.ports().any(|port| site.nodes.contains(&tree.node(plan, port))));
    let warning = check_nodes_have_ports(plan, &setup, &site.nodes)?;
    setup.warnings.extend(warning);
    if flags.trace.is_some() || flags.html.is_some() || flags.csv.is_some() || flags.out.is_some() {
        setup
            .warnings
            .push("a node writes none of a scenario's files: trace, html, csv and out are for `oxcard run`".to_owned());
    }
    setup.site = Some(site);
    setup.attachments.check_ends(plan, &setup.ends_here(plan))?;
    Ok(setup)
}

/// Has the nodes of `setup` judge their flows by their own faults.
pub fn make_strict(plan: &Plan, setup: &mut Setup) -> Result<()> {
    plan.require_coding("--strict")?;
    if setup.ends_here(plan).is_empty() {
        return Err(Error::new("no flow ends here, so it would check nothing")
            .at("--strict")
            .mend("give it to the ends' process"));
    }
    setup.site.as_mut().expect("it is the setup of nodes").is_strict = true;
    Ok(())
}

/// `faults` without the clocks of other nodes, so that all can read one scenario.
fn own_clock_only(plan: &Plan, faults: Faults, nodes: &BTreeSet<NodeId>) -> Result<Faults> {
    let clock_of = |&node: &NodeId| Vec::from_iter(faults.at(node).map(|fault| (fault.effect, fault.start, fault.end)));
    let first = nodes.first().expect("a node is named");
    if let Some(&other) = nodes.iter().find(|node| clock_of(node) != clock_of(first)) {
        let [first, other] = [*first, other].map(|node| &plan.nodes[node].name);
        return Err(Error::new(format!("{first:?} and {other:?} have different clocks, and a process has one"))
            .at("--node")
            .mend("run them apart, or give them the same clock fault"));
    }
    let own = faults.at(*first).copied().collect();
    Ok(faults.with_cards(own))
}

/// Moves the rounds of `setup` so that they count from 1970 and the first starts soon. Returns when it starts.
fn number_rounds_by_wall_clock(setup: &mut Setup, now: impl Fn() -> SystemTime) -> Result<Instant> {
    // The two clocks are read together, to turn a time on the wall clock into one on the monotonic clock.
    let monotonic_now = Instant::now();
    let since_1970 = now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();

    // Picoseconds since 1970 do not fit in a `Time`.
    let picos = |duration: Duration| duration.as_nanos() * 1_000;
    let period_picos = u128::from(setup.timing.period.length().picos());
    let first_number = picos(since_1970 + LEAD).div_ceil(period_picos);
    let until_first = Time::from_picos((first_number * period_picos - picos(since_1970)) as u64);
    if i64::try_from(first_number).is_err() {
        return Err(Error::new("rounds this short cannot be numbered").mend("lower --rate"));
    }

    let first = Round(first_number as u64);
    setup.rounds = first..first + setup.round_count();
    setup.timing.period = setup.timing.period.starting_at(first);
    Ok(monotonic_now + until_first.into())
}

/// Returns a warning if some of `nodes` have no port, and an error if none has one.
fn check_nodes_have_ports(plan: &Plan, setup: &Setup, nodes: &BTreeSet<NodeId>) -> Result<Option<String>> {
    let mut with_ports: BTreeSet<NodeId> =
        setup.trees.iter().flat_map(|tree| tree.ports().map(|port| tree.node(plan, port))).collect();
    for section in setup.rerouting.iter().flat_map(|rerouting| rerouting.sections.values()) {
        with_ports.extend(Side::BOTH.map(|side| section.node_at(plan, side)));
        with_ports.extend(section.stops.iter().map(|stop| stop.node));
    }
    let idle: Vec<_> = nodes.difference(&with_ports).map(|&node| format!("{:?}", plan.nodes[node].name)).collect();
    let remark =
        format!("no port runs at {}: paths only pass through, and go straight to the next port", idle.join(", "));
    if idle.len() == nodes.len() {
        return Err(Error::new(remark).at("--node").mend("start only the nodes that `oxcard explain` shows ports at"));
    }
    Ok(if idle.is_empty() { None } else { Some(remark) })
}
