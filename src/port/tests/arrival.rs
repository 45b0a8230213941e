//! Ports that act on arrival, with no sockets: exact times on `two-connections`, and properties on random trees.

#[path = "../../../tests/support/forest.rs"]
#[expect(dead_code, reason = "only the plan itself is needed here")]
mod random_plans;

use fastrand::Rng;

use self::random_plans::random_plan;
use super::D1;
use super::network::{ALLOWANCE, DETECT, Datagram, Experiment, PERIOD, Results, Seen, rounds};
use crate::base::hash;
use crate::base::units::{Round, Time};
use crate::frame::Part;
use crate::plan::{Hop, MutePolicy, Plan, PortIndex};
use crate::port::DeliveryMode;
use crate::port::settings::HOST_MARGIN;

const PRIMARY_DELAY: Time = Time::from_picos(58_800_000);
const HITLESS_LATENCY: Time = Time::from_picos(127_400_000);

fn two_connections() -> (Plan, Experiment) {
    let plan = Plan::load("two-connections").unwrap();
    let experiment = Experiment::on(&plan, 100);
    (plan, experiment)
}

/// A network that delays nothing, and drops rounds 20 to 59 on the span of this `name`.
fn cut(plan: &Plan, name: &str) -> impl FnMut(Datagram) -> Vec<Time> + use<> {
    let span = plan.span_named(name).unwrap();
    move |it| {
        let is_cut = it.line.hops.iter().any(|hop| hop.span == span) && (20..60).contains(&it.round.0);
        if is_cut { vec![] } else { vec![Time::ZERO] }
    }
}

#[test]
fn with_nothing_late_a_frame_takes_just_the_fibres_time() {
    let results = two_connections().1.run(|_| vec![Time::ZERO]);
    assert_eq!(results.ends[D1], Seen { latencies: vec![Some(PRIMARY_DELAY); 100], ..Seen::default() });
    assert_eq!(results.corrections, 0);
}

#[test]
fn a_cut_costs_the_detection_time_once_and_after_that_only_the_longer_way() {
    let (plan, experiment) = two_connections();
    let seen = &experiment.run(cut(&plan, "S1-D1")).ends[D1];
    assert_eq!(seen.latencies[20], Some(HITLESS_LATENCY + DETECT));
    // S1 no longer waits for its primary, so the slowest term is S2's: 44.1 µs of primary and 73.5 of protection.
    assert_eq!(seen.latencies[40], Some(Time::from_picos(117_600_000)));
    assert_eq!(seen.latencies[80], Some(PRIMARY_DELAY));
    assert_eq!((&seen.recovered, seen.lost(), seen.alarms.len()), (&rounds(20..60), vec![], 0));
}

#[test]
fn hitless_delivery_hides_a_cut() {
    let (plan, experiment) = two_connections();
    let results = Experiment { delivery: DeliveryMode::Hitless, ..experiment }.run(cut(&plan, "S1-D1"));
    assert_eq!(results.ends[D1].latencies, [Some(HITLESS_LATENCY + DETECT + HOST_MARGIN); 100]);
}

#[test]
fn a_cut_of_the_protection_raises_the_alarm_for_just_its_rounds_and_delays_nothing() {
    let (plan, experiment) = two_connections();
    let seen = &experiment.run(cut(&plan, "A-B")).ends[D1];
    assert_eq!(*seen, Seen { latencies: vec![Some(PRIMARY_DELAY); 100], alarms: rounds(20..60), ..Seen::default() });
}

#[test]
fn a_stalled_port_costs_corrections_and_no_frame() {
    let (plan, experiment) = two_connections();
    for stalled in experiment.tree.ports() {
        let mut cut = cut(&plan, "S1-D1");
        let stall = Time::from_millis(3)..Time::from_millis(3) + ALLOWANCE * 9 / 10;
        let Results { ends, corrections, .. } = experiment.run(|it| {
            let held =
                if it.line.from == stalled && stall.contains(&it.sent) { stall.end - it.sent } else { Time::ZERO };
            cut(it).into_iter().map(|_| held).collect()
        });
        assert!(corrections > 0, "{stalled:?}");
        assert!(ends.iter().all(|seen| seen.lost().is_empty() && seen.alarms.is_empty()), "{stalled:?}");
    }
}

#[test]
fn a_frame_is_lost_only_past_the_allowance() {
    let plan = Plan::load("two-connections").unwrap();
    let lost_when_late_by = |delay: Time| {
        let results = Experiment::on(&plan, 100).run(|it| match (it.line.is_primary, it.round) {
            (false, _) => vec![],
            (true, Round(30)) => vec![delay],
            (true, _) => vec![Time::ZERO],
        });
        results.ends[D1].lost()
    };
    assert_eq!(lost_when_late_by(ALLOWANCE), []);
    assert_eq!(lost_when_late_by(ALLOWANCE + PERIOD * 2), [Round(30)]);
}

#[test]
fn a_symbol_taken_from_the_parity_is_not_recovered_if_its_primary_was_only_late() {
    let is_late = |it: &Datagram| it.line.is_primary && it.line.to == PortIndex(1) && it.round >= Round(30);
    let results = two_connections().1.run(|it| vec![if is_late(&it) { ALLOWANCE * 3 / 4 } else { Time::ZERO }]);
    let seen = &results.ends[D1];
    assert!(seen.latencies[30].is_some_and(|latency| latency < ALLOWANCE / 2), "it came by the parity");
    assert_eq!(seen.recovered, []);
}

#[test]
fn a_slow_clock_delays_frames_and_loses_none() {
    let (plan, experiment) = two_connections();
    let ports: Vec<_> = experiment.tree.ports().collect();
    let mut experiment = experiment;
    for port in ports {
        experiment.slow_clocks = vec![(port, ALLOWANCE * 3 / 4)];
        let ends = experiment.run(cut(&plan, "S1-D1")).ends;
        assert!(ends.iter().all(|seen| seen.lost().is_empty() && seen.alarms.is_empty()), "{port:?}");
    }
}

/// A random tree, and the one or two fibres of a span of it.
fn random_experiment(rng: &mut Rng, rule: &str, rounds: u64) -> (Experiment, Vec<Hop>) {
    // A few trees are large enough for wide headers and for junctions with many arms.
    let connections = if rng.u8(..12) == 0 { rng.usize(17..24) } else { rng.usize(1..7) };
    let plan = Plan::from_json(&random_plan(rng, connections, rule).json).unwrap();
    let mut experiment = Experiment::on(&plan, rounds);
    experiment.delivery = if rng.bool() { DeliveryMode::Hitless } else { DeliveryMode::Immediate };
    let hops: Vec<_> = experiment.tree.lines.values().flat_map(|line| &line.hops).copied().collect();
    let hop = hops[rng.usize(..hops.len())];
    (experiment, if rng.bool() { vec![hop] } else { vec![hop, hop.reversed()] })
}

/// Delays that reorder and duplicate datagrams, each up to `most`. A line within a node has none.
fn disorder(rng: &mut Rng, datagram: &Datagram, most: Time) -> Vec<Time> {
    if datagram.line.hops.is_empty() {
        return vec![Time::ZERO];
    }
    let copies = 1 + usize::from(rng.u8(..8) == 0);
    let mut delay = || {
        let bound = [Time::ZERO, PERIOD, most][rng.usize(..3)];
        Time::from_picos(rng.u64(..=bound.picos()))
    };
    (0..copies).map(|_| delay()).collect()
}

/// A port may get to a deadline this much late, which comes out of its neighbour's allowance.
fn usable_allowance(experiment: &Experiment) -> Time {
    ALLOWANCE - experiment.settings().sockets.unwrap().deadline_slack() * 3
}

#[test]
fn one_faulty_span_loses_nothing_while_delays_stay_within_the_allowance() {
    let mut corrections = 0;
    let mut recovered = 0;
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let (mut experiment, faulty) = random_experiment(&mut rng, "strict", 60);
        if seed % 3 == 0 {
            experiment.old_ports = experiment.tree.ports().filter(|_| rng.u8(..3) == 0).collect();
        }
        let is_faulty = |hops: &[Hop]| hops.iter().any(|hop| faulty.contains(hop));
        let on_protection = experiment.tree.lines.values().any(|line| !line.is_primary && is_faulty(&line.hops));
        // The fault takes frames and corrections alike: all of them for a while, and otherwise a share.
        let dark = rng.u64(..30)..rng.u64(30..70);
        let results = experiment.run(|it| {
            let is_dropped = is_faulty(&it.line.hops) && (dark.contains(&it.round.0) || rng.u8(..4) == 0);
            if is_dropped { vec![] } else { disorder(&mut rng, &it, usable_allowance(&experiment)) }
        });
        for seen in &results.ends {
            assert_eq!(seen.lost(), [], "seed {seed}");
            assert!(on_protection || seen.alarms.is_empty(), "seed {seed}");
            recovered += seen.recovered.len();
        }
        corrections += results.corrections;
    }
    assert!(corrections > 10_000 && recovered > 1_000, "{corrections} and {recovered}");
}

/// What a real path does to a burst. Most arrive whole. Some are split, as by a card with no GRO, and some datagrams
/// are overtaken or come twice. No delay is over `most`.
fn disorder_of_bursts(seed: u64, rng: &mut Rng, datagram: &Datagram, most: Time) -> Vec<Time> {
    let mut of_burst = Rng::with_seed(hash::mix_all([seed, datagram.line.number.into(), datagram.sent.picos()]));
    let whole = disorder(&mut of_burst, datagram, most);
    if of_burst.u8(..4) == 0 || rng.u8(..16) == 0 { disorder(rng, datagram, most) } else { whole }
}

#[test]
fn bursts_idle_runs_and_shedding_lose_nothing_through_one_faulty_span_and_a_stall() {
    let (mut idle_runs, mut shed, mut recovered) = (0, 0, 0);
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let (mut experiment, faulty) = random_experiment(&mut rng, "strict", 90);
        (experiment.tick, experiment.clients_pause) = (rng.u64(1..=3), true);
        if seed % 3 == 0 {
            experiment.old_ports = experiment.tree.ports().filter(|_| rng.u8(..3) == 0).collect();
        }
        // The wait for a tick, the stall and the path's own delay all come out of the allowance.
        let spare = usable_allowance(&experiment) - PERIOD * (experiment.tick - 1);
        let (stalls_at, stall) = (PERIOD * rng.u64(..60), if rng.bool() { spare / 2 } else { Time::ZERO });
        let stalled = PortIndex(rng.u32(..experiment.tree.ends.len() as u32));
        experiment.stall = Some((stalled, stalls_at..stalls_at + stall));

        let is_faulty = |hops: &[Hop]| hops.iter().any(|hop| faulty.contains(hop));
        let on_protection = experiment.tree.lines.values().any(|line| !line.is_primary && is_faulty(&line.hops));
        let dark = rng.u64(..50)..rng.u64(50..100);
        let results = experiment.run(|it| {
            let is_dropped = is_faulty(&it.line.hops) && (dark.contains(&it.round.0) || rng.u8(..8) == 0);
            if is_dropped { vec![] } else { disorder_of_bursts(seed, &mut rng, &it, spare - stall) }
        });
        for seen in &results.ends {
            assert_eq!(seen.lost(), [], "seed {seed}");
            assert!(on_protection || seen.alarms.is_empty(), "seed {seed}");
            recovered += seen.recovered.len();
        }
        idle_runs += results.idle_runs;
        shed += results.shed;
    }
    assert!(idle_runs > 10_000 && shed > 100 && recovered > 1_000, "{idle_runs}, {shed} and {recovered}");
}

#[test]
fn a_frame_waits_for_its_tick_and_no_longer() {
    let results = Experiment { tick: 4, ..two_connections().1 }.run(|_| vec![Time::ZERO]);
    let waits = [3, 2, 1, 0].map(|rounds| Some(PRIMARY_DELAY + PERIOD * rounds));
    assert_eq!((&results.ends[D1].latencies, results.corrections), (&waits.repeat(25), 0));
}

#[test]
fn no_wrong_byte_is_delivered_whatever_the_network_does() {
    let mut delivered = 0;
    let mut lost = 0;
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let rule = if seed % 2 == 0 { "strict" } else { "relaxed" };
        let (mut experiment, _) = random_experiment(&mut rng, rule, 150);
        experiment.slow_clocks = vec![(PortIndex(0), Time::from_picos(rng.u64(..2 * ALLOWANCE.picos())))];
        (experiment.tick, experiment.clients_pause) = (rng.u64(1..=3), rng.bool());
        // The clients themselves check each byte.
        let results = experiment.run(|it| match rng.u8(..if it.part == Part::FRAME { 20 } else { 5 }) {
            0 => vec![],
            _ => disorder(&mut rng, &it, ALLOWANCE * 2),
        });
        lost += results.ends.iter().map(|seen| seen.lost().len()).sum::<usize>();
        delivered += results.ends.iter().flat_map(|seen| seen.latencies.iter().flatten()).count();
    }
    assert!(delivered > 10_000 && lost > 1_000, "{delivered} and {lost}");
}

#[test]
fn losses_alarms_and_muting_are_the_timetables_however_datagrams_are_delayed() {
    let mut muted = 0;
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let (mut experiment, faulty) = random_experiment(&mut rng, "relaxed", 500);
        experiment.mute = MutePolicy::Always;
        let dark = rng.u64(..20)..rng.u64(20..200);
        let is_cut = |it: &Datagram| dark.contains(&it.round.0) && it.line.hops.iter().any(|hop| faulty.contains(hop));
        let most = usable_allowance(&experiment);
        let on_arrival = experiment.run(|it| if is_cut(&it) { vec![] } else { disorder(&mut rng, &it, most) });
        experiment.old_ports = experiment.tree.ports().collect();
        let by_timetable = experiment.run(|it| if is_cut(&it) { vec![] } else { vec![Time::ZERO] });

        for (seen, expected) in on_arrival.ends.into_iter().zip(by_timetable.ends) {
            // A symbol may be decoded before the terms that would poison it have come, so arrival can only do better.
            assert!(seen.lost().iter().all(|round| expected.latencies[round.0 as usize].is_none()), "seed {seed}");
            muted += seen.muted.len();
            let protocol = |it: Seen| (it.alarms, it.muted);
            assert_eq!(protocol(seen), protocol(expected), "seed {seed}");
        }
    }
    assert!(muted > 1_000, "{muted}");
}
