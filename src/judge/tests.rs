//! The judge alone, at 1 µs a round. Every expected figure is worked out by hand from the built-in plans.

use super::*;
use crate::fault::Fault;
use crate::plan::Side;

const S1: PortIndex = PortIndex(0);
const D1: PortIndex = PortIndex(1);
const D2: PortIndex = PortIndex(3);
const MID_CUT: Round = Round(15_000);
const RUN_END: Round = Round(1_000_000);

/// The default settings in memory, at 1 µs a round.
pub fn conditions() -> Conditions {
    Conditions {
        period: Period::new(Time::from_micros(1)),
        first_round: Round(0),
        sync: Default::default(),
        jitter_margin: Time::ZERO,
        allowance: Time::ZERO,
        mute: MutePolicy::Relaxed,
        hold_off: None,
        wait_to_restore: None,
        damps_flaps: true,
    }
}

/// A fault's span, and how it differs from a cut of both fibres from 10 ms to 20 ms.
type Listed<'a> = (&'a str, fn(&mut Fault));

fn cut(_: &mut Fault) {}

fn towards_b(fault: &mut Fault) {
    fault.towards = Some(Side::B);
}

fn judge_under(conditions: Conditions, plan: &str, listed: &[Listed]) -> Judge {
    judge_of(conditions, &Plan::load(plan).unwrap(), listed)
}

/// The judge of the first group of `plan`.
fn judge_of(conditions: Conditions, plan: &Plan, listed: &[Listed]) -> Judge {
    let fault = |(span, change): &Listed| {
        let mut fault = Fault::cut(plan.span_named(span).unwrap(), Time::from_millis(10), Time::from_millis(20));
        change(&mut fault);
        fault
    };
    let faults = Faults::new(plan, listed.iter().map(fault).collect());
    let group = plan.groups.values().next().unwrap();
    Judge::new(plan, &group.connections, Some(group.rule), &faults, conditions)
}

fn judge(plan: &str, listed: &[Listed]) -> Judge {
    judge_under(conditions(), plan, listed)
}

impl Judge {
    fn expects_recovery(&self, end: PortIndex, round: Round) -> bool {
        self.expects_recovery_until(end, round) > round
    }
}

/// The first and the last of the first 30,000 rounds of which something is `so`.
fn span_of(so: impl Fn(Round) -> bool) -> Option<[u64; 2]> {
    let mut rounds = (0..30_000).filter(|&round| so(Round(round)));
    let first = rounds.next()?;
    Some([first, rounds.next_back().unwrap_or(first)])
}

#[test]
fn its_latencies_are_those_of_the_design() {
    let judge = judge("two-connections", &[]);
    // The primaries take 58.8 and 44.1 µs, and the parities are due at 127.4, 127.4, 132.3 and 137.2.
    let waits: Vec<_> = judge.delays.ends().map(|end| judge.delays.wait_for_parity(end).micros()).collect();
    assert_eq!((waits, judge.delays.latency().micros()), (vec![68.6, 68.6, 88.2, 93.1], 137.2));
}

#[test]
fn margins_add_up_by_span_and_allowances_by_line() {
    let slack = Conditions { jitter_margin: Time::from_micros(1), allowance: Time::from_millis(1), ..conditions() };
    let deadlines = |plan: &str, conditions| {
        let plan = Plan::load(plan).unwrap();
        Delays::new(&plan, &Vec::from_iter(plan.connections.ids()), &conditions)
    };
    assert_eq!(deadlines("two-connections", slack).latency().micros(), 4_141.2);
    // An end at a junction's node has no line to wait for. The parity takes 1,029 µs and three lines to reach C, and
    // the primary 686 µs and one.
    let relaxed = deadlines("relaxed", Conditions { jitter_margin: Time::ZERO, ..slack });
    assert_eq!(relaxed.wait_for_parity(D1), Time::from_micros(2_343));
}

#[test]
fn over_sockets_any_recovery_is_expected_but_a_fault_excuses_no_more_than_in_memory() {
    let over_udp = Conditions { allowance: Time::from_millis(50), ..conditions() };
    let judge = judge_under(over_udp, "two-connections", &[("A-B", cut)]);
    assert!(judge.expects_recovery(D1, Round(0)));
    assert_eq!(span_of(|round| judge.expects_alarm(D1, round)), Some([9_863, 19_999]));
}

#[test]
fn one_fault_excuses_no_loss_in_a_strict_group() {
    for span in ["S1-D1", "S2-D2", "A-B"] {
        assert_eq!(judge("two-connections", &[(span, cut)]).cause(D1, MID_CUT), Cause::Unexplained);
    }
    assert_eq!(judge("two-connections", &[("S1-D1", cut), ("S1-D1", cut)]).cause(D1, MID_CUT), Cause::Unexplained);
}

#[test]
fn two_faults_excuse_only_the_flow_and_rounds_that_they_strike() {
    for second in ["A-B", "S2-D2"] {
        let judge = judge("two-connections", &[("S1-D1", towards_b), (second, cut)]);
        // A round passes the middle of the primary 29.4 µs after it is sent.
        assert_eq!(span_of(|round| judge.cause(D1, round) == Cause::MultipleFaults), Some([9_971, 19_970]));
        assert_eq!(span_of(|round| judge.cause(S1, round) != Cause::Unexplained), None);
    }
}

#[test]
fn a_frame_is_expected_from_the_parity_only_while_its_primary_is_down() {
    let flap = |fault: &mut Fault| fault.effect = Effect::Flap { down: Time::from_micros(2), up: Time::from_micros(3) };
    let judge = judge("two-connections", &[("S1-D1", flap)]);
    let expected: Vec<_> = (9_960..9_981).filter(|&round| judge.expects_recovery(D1, Round(round))).collect();
    assert_eq!(expected, [9_971, 9_972, 9_976, 9_977]);
    assert_eq!(span_of(|round| judge.expects_recovery(D2, round)), None);
    assert_eq!(judge.expects_recovery_until(D1, Round(9_971)), Round(9_972));
    assert_eq!(self::judge("two-connections", &[("S1-D1", cut)]).expects_recovery_until(D1, MID_CUT), Round(19_971));
}

#[test]
fn delays_excuse_nothing_while_the_margin_covers_their_sum() {
    let jitter: Listed = ("S1-D1", |fault| fault.effect = Effect::Jitter { max: Time::from_micros(3) });
    let reorder: Listed = ("S1-D1", |fault| fault.effect = Effect::Reorder { probability: 0.5, depth: 2 });
    let duplicate: Listed = ("S2-D2", |fault| fault.effect = Effect::Duplicate { probability: 0.5 });
    for (margin_ns, excused) in [(5_500, false), (5_499, true)] {
        let conditions = Conditions { jitter_margin: Time::from_picos(margin_ns * 1_000), ..conditions() };
        let judge = judge_under(conditions, "two-connections", &[jitter, reorder, duplicate]);
        assert_eq!(judge.expects_recovery(D1, MID_CUT), excused);
    }
    let both = judge("two-connections", &[("S1-D1", |fault| fault.effect = Effect::Duplicate { probability: 0.5 })]);
    assert!(!both.expects_recovery(D1, MID_CUT));
}

#[test]
fn only_a_fault_on_the_protection_explains_an_alarm() {
    let on_protection = judge("two-connections", &[("A-B", cut)]);
    assert_eq!(span_of(|round| on_protection.expects_alarm(D1, round)), Some([9_863, 19_999]));
    assert!(!judge("two-connections", &[("S1-D1", cut)]).expects_alarm(D1, MID_CUT));
}

#[test]
fn a_long_fault_is_found_behind_short_ones_that_are_over() {
    let short: Listed = ("S2-D2", |fault| (fault.start, fault.end) = (Time::from_millis(11), Time::from_millis(12)));
    let judge = judge("two-connections", &[("S1-D1", cut), short, short]);
    assert!(judge.expects_recovery(D1, MID_CUT) && !judge.expects_recovery(D2, MID_CUT));
}

#[test]
fn muting_is_expected_a_hold_off_and_a_lag_after_the_first_miss() {
    let always = Conditions { mute: MutePolicy::Always, ..conditions() };
    let judge = judge_under(always, "two-connections", &[("B-D1", towards_b)]);
    // D1 first misses round 9,878, gives up 3 later, and has a lag of 69. S1 follows after its own lag of 69. Both may
    // be muted until 1 + 94 + 138 rounds after the repair, and are given a hold-off more.
    assert_eq!(span_of(|round| judge.expects_muting(D1, round)), Some([9_950, 20_236]));
    assert_eq!(span_of(|round| judge.expects_muting(S1, round)), Some([10_019, 20_236]));
    assert_eq!(span_of(|round| judge.expects_muting(D2, round)), None);
    assert!(!self::judge("two-connections", &[("B-D1", cut)]).expects_muting(D1, MID_CUT));
}

#[test]
fn an_end_that_damps_flaps_may_not_mute_once_a_lone_cut_has_left_no_trace() {
    // The aftermath is 1 + 834 + 1,274 rounds, and the end is given a hold-off more.
    let judge = judge("relaxed", &[("C-D", cut)]);
    assert_eq!(span_of(|round| judge.expects_muting(D2, round)).map(|[_, last]| last), Some(19_999 + 2_109 + 4));
}

#[test]
fn a_shared_span_excuses_loss_only_until_the_poison_stops() {
    let judge = judge("relaxed", &[("C-D", cut)]);
    let [first, last] = span_of(|round| judge.cause(D1, round) == Cause::SharedSpan).unwrap();
    assert!(last < 13_000);
    assert_eq!(judge.loss_bound(D1, RUN_END), Some(last + 1 - first));
    assert_eq!(judge.loss_bound(D2, RUN_END), None);
}

#[test]
fn random_faults_on_a_shared_span_have_no_bound() {
    let loss: Listed = ("C-D", |fault| fault.effect = Effect::Loss { probability: 0.1, burst: 1 });
    assert_eq!(judge("relaxed", &[loss]).loss_bound(D1, RUN_END), None);
    for listed in [&[loss][..], &[loss, ("C-D", cut)]] {
        assert_eq!(judge("relaxed", listed).cause(D1, MID_CUT), Cause::SharedSpanUnbounded);
    }
}

/// A flap from 10 ms on that is down for so many microseconds in each 10 ms.
fn flap<const DOWN_US: u64>(fault: &mut Fault) {
    fault.effect = Effect::Flap { down: Time::from_micros(DOWN_US), up: Time::from_micros(10_000 - DOWN_US) };
    fault.end = Time::NEVER;
}

#[test]
fn a_flap_is_excused_only_until_the_back_off_outlasts_its_gaps() {
    // Two outages are free. The wait is 1,274 rounds, so the next three bring back-offs of 2,548, 5,096 and 10,192.
    let judge = judge("relaxed", &[("C-D", flap::<2_000>)]);
    let cause_in = |outage: u64, place: u64| judge.cause(D1, Round(9_437 + outage * 10_000 + place));
    assert_eq!([cause_in(4, 1_278), cause_in(4, 1_279)], [Cause::SharedSpan, Cause::Unexplained]);
    assert_eq!(cause_in(5, 0), Cause::Unexplained);
    assert_eq!(judge.loss_bound(D1, RUN_END), Some(5 * 1_279));
    assert_eq!(judge.loss_bound(D1, Round(25_000)), Some(2 * 1_279));
    assert_eq!(judge.loss_bound(D1, Round(9_437)), None);
}

#[test]
fn a_flap_that_is_too_slight_to_mute_may_take_each_of_its_dark_rounds() {
    let judge = judge("relaxed", &[("C-D", flap::<3>)]);
    assert_eq!(judge.loss_bound(D1, RUN_END), Some(100 * 3));
    assert_eq!(judge.cause(D1, Round(999_437)), Cause::SharedSpan);
}

#[test]
fn a_flap_with_gaps_shorter_than_a_round_is_never_sure_to_be_damped() {
    let too_fine = |fault: &mut Fault| {
        fault.effect = Effect::Flap { down: Time::from_micros(10), up: Time::from_picos(500_000) };
        fault.end = Time::NEVER;
    };
    assert!(judge("relaxed", &[("C-D", too_fine)]).loss_bound(D1, RUN_END) > Some(900_000));
}

#[test]
fn a_back_off_excuses_only_its_own_connection_and_only_while_it_lasts() {
    fn for_good(fault: &mut Fault) {
        (fault.start, fault.end) = (Time::ZERO, Time::NEVER);
    }
    let flaps_until = |end: fn(&mut Fault), primary| judge("relaxed", &[("B-C", end), (primary, for_good)]);
    let twice = |fault: &mut Fault| {
        flap::<100>(fault);
        fault.end = Time::from_micros(20_100);
    };
    let thrice = |fault: &mut Fault| {
        flap::<100>(fault);
        fault.end = Time::from_micros(30_100);
    };
    let is_excused = |judge: &Judge, end, round| judge.cause(end, Round(round)) == Cause::MultipleFaults;
    // The aftermath is 1 + 834 + 1,274 rounds.
    assert!(!is_excused(&flaps_until(twice, "B-E"), D2, 20_100 + 2_109));
    let judge = flaps_until(thrice, "B-E");
    assert!(is_excused(&judge, D2, 30_099 + 2_548 + 2_109) && !is_excused(&judge, D2, 30_100 + 2_548 + 2_109));
    assert!(judge.expects_alarm(D2, Round(34_000)) && !judge.expects_alarm(D1, Round(34_000)));
    assert!(!is_excused(&flaps_until(thrice, "D-A"), D1, 34_000));
}

#[test]
fn one_plus_one_sends_its_copy_at_once_and_never_mutes() {
    let always = Conditions { mute: MutePolicy::Always, ..conditions() };
    let judge = judge_under(always, "one-plus-one", &[("A-C", cut)]);
    // The protection path is 30 km long.
    assert_eq!(judge.delays.latency(), Time::from_micros(147));
    assert!(!judge.expects_muting(D1, MID_CUT));
}

#[test]
fn a_fault_strikes_a_frame_that_passes_as_it_starts_but_not_as_it_ends() {
    /// Rounds 9,971 and 19,971 pass the middle of S1-D1 at these very instants.
    fn on_the_dot(fault: &mut Fault) {
        (fault.start, fault.end) = (Time::from_picos(10_000_400_000), Time::from_picos(20_000_400_000));
    }
    let cuts = judge("two-connections", &[("S1-D1", on_the_dot), ("A-B", cut)]);
    assert_eq!(span_of(|round| cuts.cause(D1, round) == Cause::MultipleFaults), Some([9_971, 19_970]));

    let flap = |fault: &mut Fault| {
        on_the_dot(fault);
        fault.effect = Effect::Flap { down: Time::from_micros(2), up: Time::from_micros(3) };
    };
    let flaps = judge("two-connections", &[("S1-D1", flap)]);
    let struck: Vec<_> = (9_970..9_976).filter(|&round| flaps.expects_recovery(D1, Round(round))).collect();
    assert_eq!(struck, [9_971, 9_972]);
}

#[test]
fn a_duplicate_excuses_nothing_though_its_span_is_past_the_margin_at_another_time() {
    let duplicate: Listed = ("S1-D1", |fault| fault.effect = Effect::Duplicate { probability: 0.5 });
    let early_jitter: Listed = ("S1-D1", |fault| {
        fault.effect = Effect::Jitter { max: Time::from_micros(3) };
        (fault.start, fault.end) = (Time::ZERO, Time::from_millis(1));
    });
    let judge = judge("two-connections", &[duplicate, early_jitter]);
    assert!(judge.expects_recovery(D1, Round(500)) && !judge.expects_recovery(D1, MID_CUT));
}

#[test]
fn a_second_cut_of_a_relaxed_primary_counts_only_on_the_fibre_that_the_frame_takes() {
    let both_ways: Listed = ("D-A", |fault| fault.start = Time::from_millis(5));
    let other_way: Listed = ("D-A", |fault| (fault.start, fault.towards) = (Time::from_millis(5), Some(Side::B)));
    assert_eq!(judge("relaxed", &[("C-D", cut), both_ways]).cause(D1, MID_CUT), Cause::MultipleFaults);
    assert_eq!(judge("relaxed", &[("C-D", cut), other_way]).cause(D1, MID_CUT), Cause::Unexplained);
}

#[test]
fn the_loss_bound_counts_the_rounds_of_each_cut_that_are_dark_poisoned_and_sent() {
    // The primary is dark from round 9,437. So is the later of c2's two protection fibres, whose ends give up 3 rounds
    // on and have lags of 442 and 834.
    assert_eq!(judge("relaxed", &[("C-D", cut)]).loss_bound(D1, RUN_END), Some(3 + 442 + 834));

    let short: Listed = ("C-D", |fault| fault.end = Time::from_micros(10_010));
    let later: Listed = ("C-D", |fault| fault.start = Time::from_micros(19_980));
    assert_eq!(judge("relaxed", &[short, later]).loss_bound(D1, RUN_END), Some(10 + 20));

    let late_start = Conditions { first_round: Round(9_440), ..conditions() };
    assert_eq!(judge_under(late_start, "relaxed", &[short]).loss_bound(D1, RUN_END), Some(7));
}

#[test]
fn a_hold_off_is_rounded_up_and_a_wait_is_no_shorter_than_the_longest_lag() {
    let delays = judge("two-connections", &[]).delays;
    let timers = |time: Time| {
        MuteTimers::new(
            &delays,
            &Plan::load("two-connections").unwrap().risks,
            &Conditions { hold_off: Some(time), wait_to_restore: Some(time), ..conditions() },
        )
    };
    assert_eq!(timers(Time::from_picos(2_500_000)).hold_off, 3);
    assert_eq!(timers(Time::ZERO).hold_off, 1);
    assert_eq!(timers(Time::ZERO).aftermath(), 1 + 94 + 94);
}

#[test]
fn under_g1_plus_n_the_total_comes_by_way_of_the_best_root_and_no_end_may_mute() {
    let plan = Plan::load("one-plus-n").unwrap().under(crate::plan::Scheme::G1PlusN).unwrap();
    let judge = judge_of(Conditions { mute: MutePolicy::Always, ..conditions() }, &plan, &[("S3-T1", cut)]);
    // A root at S3 or at T1 is 32 km from the farthest end, whose primary has 20 km.
    assert_eq!(judge.delays.latency().micros(), 411.6);
    assert!(judge.expects_alarm(D1, MID_CUT) && !judge.expects_muting(S1, MID_CUT));
}

#[test]
fn under_diversity_coding_no_source_waits_and_a_fibre_that_leads_back_excuses_nothing() {
    // The first group leads to A, where each connection has its second end.
    let plan = Plan::load("diversity-coding").unwrap().under(crate::plan::Scheme::Diversity).unwrap();
    let judge = |listed: &[Listed]| judge_of(conditions(), &plan, listed);
    // The parity's span is the longest, with 30 km.
    assert_eq!(judge(&[]).delays.latency().micros(), 147.0);

    let leading_back = judge(&[("data1", cut), ("data2", towards_b), ("parity", towards_b)]);
    assert_eq!(leading_back.cause(D1, MID_CUT), Cause::Unexplained);
    assert!(leading_back.expects_recovery(D1, MID_CUT) && !leading_back.expects_recovery(D2, MID_CUT));
    assert!(!leading_back.expects_alarm(D1, MID_CUT));
    for other in ["data2", "parity"] {
        assert_eq!(judge(&[("data1", cut), (other, cut)]).cause(D1, MID_CUT), Cause::MultipleFaults);
    }
}
