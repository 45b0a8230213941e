//! The rerouting judge alone. A run shows that it excuses enough, and these tests that it excuses no more.
//!
//! ```text
//!   A ═════════ 200 km ═════════ B      Light takes 490 µs over 100 km.
//!    ╲ 100                  100 ╱
//!     X ─────── 200 km ─────── Y        c1 goes from A to B, and its backup by X and Y.
//!    ╱ 100                  100 ╲       c2 goes from C to D, and wants the same wavelength from X to Y.
//!   C ═════════ 200 km ═════════ D
//! ```
//!
//! Every figure is worked out by hand, in microseconds, for the flow from A to B.

use std::ops::Range;

use serde_json::json;

use super::*;
use crate::plan::Side;

const TIMES: SwitchTimes = SwitchTimes {
    detect: Time::from_micros(20),
    per_node: Time::from_micros(30),
    switch: Time::from_micros(50),
    cross_connect: Time::from_millis(10),
    wait_to_restore: Time::from_millis(5),
};

/// A span, what befalls it, and from when until when.
type Listed = (&'static str, Effect, Range<u64>);

const CUT: Listed = ("A-B", Effect::Cut, 100_000..150_000);
const JITTER: Effect = Effect::Jitter { max: Time::from_micros(100) };

fn flap(down_us: u64, up_us: u64) -> Listed {
    ("A-B", Effect::Flap { down: Time::from_micros(down_us), up: Time::from_micros(up_us) }, CUT.2)
}

fn allowances_with(scheme: &str, times: SwitchTimes, jitter_margin: Time, listed: &[Listed]) -> Allowances {
    let spans = [("A-B", 200), ("C-D", 200), ("X-Y", 200), ("A-X", 100), ("C-X", 100), ("Y-B", 100), ("Y-D", 100)];
    let spans = spans.map(|(id, km)| json!({"id": id, "a": id[..1], "b": id[2..], "km": km}));
    let c1 = json!({"id": "c1", "a": "A", "b": "B", "primary": ["A-B"], "protection": ["A-X", "X-Y", "Y-B"]});
    let c2 = json!({"id": "c2", "a": "C", "b": "D", "primary": ["C-D"], "protection": ["C-X", "X-Y", "Y-D"]});
    let file = json!({"version": 2, "scheme": scheme, "spans": spans, "connections": [c1, c2]});
    let plan = Plan::from_json(&file.to_string()).unwrap();

    let fault = |(span, effect, during): &Listed| {
        let [start, end] = [during.start, during.end].map(Time::from_micros);
        Fault { effect: *effect, ..Fault::cut(plan.span_named(span).unwrap(), start, end) }
    };
    let faults = Faults::new(&plan, listed.iter().map(fault).collect());
    let judge = ReroutingJudge::new(&plan, &faults, times, Period::new(Time::from_micros(1)), jitter_margin);
    judge.allowances(FlowId { connection: plan.connections.ids().next().unwrap(), from: Side::A })
}

fn allowances(scheme: &str, listed: &[Listed]) -> Allowances {
    allowances_with(scheme, TIMES, Time::ZERO, listed)
}

/// The start and the end of each stretch in which something is `so`, to 10 µs.
fn stretches(so: impl Fn(Time) -> bool) -> Vec<[u64; 2]> {
    let mut stretches: Vec<[u64; 2]> = Vec::new();
    for start in (0..400_000).step_by(10).filter(|&start| so(Time::from_micros(start + 5))) {
        match stretches.last_mut() {
            Some([_, end]) if *end == start => *end += 10,
            _ => stretches.push([start, start + 10]),
        }
    }
    stretches
}

impl Allowances {
    fn excused(&self, excuse: Excuse) -> Vec<[u64; 2]> {
        stretches(|sent| self.excuse(sent) == Some(excuse))
    }

    fn detoured(&self) -> Vec<[u64; 2]> {
        stretches(|sent| self.detour_until(sent) > sent)
    }
}

#[test]
fn a_cut_excuses_the_switch_over_and_the_switch_back_and_nothing_between() {
    // The ends notice at 510 and are switched at 560. X, which is 490 along the backup, is set at 1,030 + 10,000.
    // The wait is over 5,490 after the repair. The backup takes 1,960 and the primary 980.
    let spp = allowances("spp", &[CUT]);
    assert_eq!(spp.excused(Excuse::Switching), [[99_510, 110_540], [153_530, 156_500]]);
    assert_eq!(spp.detoured(), [[100_560, 156_500]]);
    assert_eq!(allowances("1:1", &[CUT]).excused(Excuse::Switching)[0], [99_510, 100_560]);

    // However quick X's cross-connect is, Y must still read which wavelength X chose.
    let quick = SwitchTimes { cross_connect: Time::from_micros(10), ..TIMES };
    assert_eq!(allowances_with("spp", quick, Time::ZERO, &[CUT]).excused(Excuse::Switching)[0], [99_510, 100_570]);
}

#[test]
fn a_flap_is_excused_throughout_only_if_the_ends_may_go_back_or_miss_it() {
    let excused = |flap| allowances("spp", &[flap]).excused(Excuse::Switching);
    assert_eq!(excused(flap(1_000, 2_000)), [[99_510, 110_540], [151_530, 156_500]]);
    assert_eq!(excused(flap(1_000, 5_000)), [[99_510, 156_500]]);
    assert_eq!(excused(flap(20, 2_000)), [[99_510, 156_500]]);
}

#[test]
fn a_fault_that_switches_nothing_excuses_only_the_frames_that_it_strikes() {
    let unnoticed = allowances("spp", &[("A-B", Effect::Cut, 100_000..100_010)]);
    assert_eq!((unnoticed.excused(Excuse::Degraded), unnoticed.detoured()), (vec![[99_510, 99_520]], vec![]));

    let with_margin =
        |margin_us| allowances_with("spp", TIMES, Time::from_micros(margin_us), &[("A-B", JITTER, CUT.2)]);
    assert_eq!(with_margin(90).excused(Excuse::Degraded), [[99_510, 149_610]]);
    assert_eq!(with_margin(100), Allowances::default());
}

#[test]
fn a_second_fault_excuses_more_only_on_the_same_paths_or_after_the_same_wavelength() {
    let excused = |scheme, listed: &[Listed]| allowances(scheme, listed).excused(Excuse::MultipleFaults);
    let later = |span, effect| (span, effect, 120_000..130_000);
    let earlier = |span, effect| (span, effect, 90_000..130_000);

    // A frame is under way for 3,030 at most, and the ends have recovered 44,560 after the backup's repair.
    assert_eq!(excused("spp", &[CUT, later("X-Y", Effect::Cut)]), [[116_970, 153_530], [156_500, 174_560]]);
    assert!(!excused("spp", &[CUT, earlier("C-D", Effect::Cut)]).is_empty());

    for (why, scheme, listed) in [
        ("it is on neither path", "spp", [CUT, later("C-X", Effect::Cut)]),
        ("the first claimant keeps its wavelength", "spp", [CUT, later("C-D", Effect::Cut)]),
        ("no wavelength is shared", "1:1", [CUT, earlier("C-D", Effect::Cut)]),
        ("the rival never switches", "spp", [CUT, earlier("C-D", JITTER)]),
        ("the flow never switches", "spp", [("A-B", JITTER, CUT.2), later("X-Y", Effect::Cut)]),
    ] {
        assert!(excused(scheme, &listed).is_empty(), "{why}");
    }
}

#[test]
fn only_a_second_fault_on_the_primary_and_near_in_time_lets_a_flow_stay_on_its_backup() {
    let stays_until = |listed: &[Listed]| allowances("spp", listed).detoured()[0][1];
    assert_eq!(stays_until(&[CUT, ("X-Y", Effect::Cut, 120_000..130_000)]), 156_500);
    // The settling takes 11,080, and a release that was lost gets through within 20,400.
    assert_eq!(stays_until(&[CUT, ("A-B", JITTER, 120_000..130_000)]), 181_480);
    // A long fault elsewhere joins these two into one episode.
    let far_apart = [CUT, ("C-X", Effect::Cut, 0..350_000), ("A-B", JITTER, 300_000..310_000)];
    assert_eq!(stays_until(&far_apart), 156_500);
}

/// A judge that took these pair by pair would not finish.
#[test]
fn a_hundred_thousand_cuts_of_both_primaries_in_turn_make_one_long_allowance() {
    let cut = |turn: u64| (["A-B", "C-D"][turn as usize % 2], Effect::Cut, 100_000 + turn * 500..100_100 + turn * 500);
    let allowed = allowances("spp", &Vec::from_iter((0..100_000).map(cut)));
    // The last cut ends at 50,099,600. The settling and a lost release take 31,480, and the whole recovery 44,560.
    let at = Time::from_micros;
    assert_eq!([96_969, 96_970].map(|sent| allowed.detour_until(at(sent))), [at(96_969), at(50_131_080)]);
    assert_eq!([50_144_159, 50_144_160].map(|sent| allowed.excuse(at(sent))), [Some(Excuse::MultipleFaults), None]);
}
