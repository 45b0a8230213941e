//! The judge of the rerouting schemes: which frames of each flow may be lost, and which may come over a backup.
//!
//! The promise is this. After a cut, a flow may lose the frames that are sent before all its switches can have been
//! set, and no later one. After the repair and the wait it may lose those still on the longer route, and must then be
//! back on its primary. A second fault excuses more only where it is on the same paths or wants the same wavelengths.
//!
//! Cuts that begin and end together within a risk are one fault, if they last until every frame under way has met them.
//!
//! Where ends resend, a cut that lasts long enough to be seen may cost no frame at all.
//!
//! Over sockets there is no light, and a node can only go by silence. So every instant is known only to within a
//! **blur**, and any fault that takes frames may or may not make a node switch.
//!
//! Like the coding schemes' judge it borrows nothing from the ports, but works out its [`Route`]s from the plan.

mod allowances;
mod episodes;
mod multiple;

use self::allowances::Findings;
pub use self::allowances::{Allowances, Excuse};
use self::episodes::{Episode, Episodes};
use super::promise::{Promise, Promises};
use super::routes::{Route, Routes};
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{FlowId, Plan, SwitchTimes};

pub struct ReroutingJudge<'a> {
    plan: &'a Plan,
    routes: Routes<'a>,
    times: SwitchTimes,
    episodes: Episodes,
    /// The longest that any frame is under way.
    reach: Time,
    /// The longest from a repair until every wavelength is free again and every detoured frame has arrived.
    settling: Time,
    /// The longest from a cut until every switch is set.
    switching: Time,
    /// The longest until an end that was refused, or whose message was lost, has got through.
    retrying: Time,
    /// Zero in memory.
    blur: Time,
    resends: bool,
}

impl<'a> ReroutingJudge<'a> {
    pub fn new(plan: &'a Plan, faults: &Faults, times: SwitchTimes, period: Period, jitter_margin: Time) -> Self {
        Self::with_blur(plan, faults, times, period, jitter_margin, Time::ZERO, false)
    }

    pub fn with_resending(plan: &'a Plan, faults: &Faults, times: SwitchTimes, period: Period, margin: Time) -> Self {
        Self::with_blur(plan, faults, times, period, margin, Time::ZERO, true)
    }

    pub fn over_sockets(plan: &'a Plan, faults: &Faults, times: SwitchTimes, period: Period, blur: Time) -> Self {
        Self::with_blur(plan, faults, times, period, Time::ZERO, blur, false)
    }

    fn with_blur(
        plan: &'a Plan,
        faults: &Faults,
        times: SwitchTimes,
        period: Period,
        jitter_margin: Time,
        blur: Time,
        resends: bool,
    ) -> Self {
        let routes = Routes::new(plan, times, jitter_margin);
        let [primary, signalling, setting] = routes.longest();
        let [delay_line, hold] = if resends { routes.longest_resending() } else { [Time::ZERO; 2] };
        let reach = primary + signalling + delay_line;
        let settling = reach * 2 + times.detect + times.wait_to_restore.max(hold) + blur * 2;
        let episodes = Episodes::new(plan, faults, period, jitter_margin, settling);
        let switching = reach + times.detect + setting + times.per_node + blur * 2;
        // A message is repeated 1 ms after its round trip, and an end is allowed four such waits.
        let retrying = (signalling * 2 + Time::from_millis(1) + blur) * 4;
        Self { plan, routes, times, episodes, reach, settling, switching, retrying, blur, resends }
    }

    pub fn allowances(&self, flow: FlowId) -> Allowances {
        let mut findings = Findings::default();
        let promises = Promises::to(self.plan, flow.connection);
        let routes = self.routes.of(flow);
        for route in &routes {
            let faults = self.episodes.faults_on(route.primary_spans());
            for &(fault, episode) in &faults {
                self.allow_for(fault, route, &mut findings);
                let is_hit = |route: &&Route| route.primary_spans().any(|span| episode.spans.contains(&span));
                match (self.promise_in(episode, &promises), routes.iter().filter(is_hit).count() as u64) {
                    (Some(Promise::Withheld), _) => findings
                        .allow_loss(Excuse::NoProtection, fault.start - self.reach..fault.end + self.aftermath()),
                    (Some(Promise::Given), hit @ 2..) => self.allow_for_detours_in_turn(fault, hit, &mut findings),
                    _ => {}
                }
            }
            let has_multiple_faults = |episode: &Episode| {
                episode.has_several_faults() && self.promise_in(episode, &promises) != Some(Promise::Given)
            };
            if faults.iter().any(|(_, episode)| has_multiple_faults(episode)) {
                self.allow_for_multiple_faults(route, has_multiple_faults, &mut findings);
            }
        }
        findings.into_allowances(self.blur)
    }

    /// `None` unless `episode` has cuts of several spans that are one fault.
    fn promise_in(&self, episode: &Episode, promises: &Promises) -> Option<Promise> {
        let faults = self.episodes.faults_on_distinct_spans(episode).filter(|_| episode.has_several_faults())?;
        promises
            .about(|| faults.iter().copied())
            .filter(|_| faults[0].end - faults[0].start > self.reach + self.times.detect)
    }

    /// What one risk allows that has `hit` several spans of a primary, each with a p-cycle of its own. A frame that has taken
    /// one detour comes to the next span later than that span's own allowances expect.
    fn allow_for_detours_in_turn(&self, cut: &Fault, hit: u64, findings: &mut Findings) {
        let sent_before = self.reach * hit;
        findings.allow_detour(cut.start - sent_before..cut.end + self.settling);
        if !self.resends {
            findings.allow_loss(Excuse::Switching, cut.start - sent_before..cut.start + self.switching);
            let goes_back = cut.end + self.times.wait_to_restore;
            findings.allow_loss(Excuse::Switching, goes_back - sent_before..cut.end + self.settling);
        }
    }

    /// What `fault`, on the primary of `route`, allows by itself.
    fn allow_for(&self, fault: &Fault, route: &Route, findings: &mut Findings) {
        let struck = route.passes(fault).map(|age| fault.start - age..fault.end - age);
        let (first_dark, last_lit) = match fault.effect {
            Effect::Flap { down, up } => (down.min(fault.end - fault.start), up),
            _ => (fault.end - fault.start, Time::ZERO),
        };
        let is_blurred = self.blur > Time::ZERO;
        let is_never_seen = !is_blurred && (!puts_out_the_light(fault) || first_dark < self.times.detect);
        if self.resends && route.is_protected() {
            // The primary is never left, so just the frames that it loses are recovered.
            findings.allow_detour(struck.clone().unwrap_or_default());
        }
        if !route.is_protected() || is_never_seen {
            let excuse = if route.is_protected() { Excuse::Degraded } else { Excuse::NoProtection };
            findings.allow_loss(excuse, struck.unwrap_or_default());
            return;
        }

        if self.resends {
            // A flap may end with an outage too short to be seen, or let the ends go back and forth.
            let flaps_back = last_lit > Time::ZERO && last_lit >= self.times.wait_to_restore;
            if first_dark <= self.times.detect || first_dark + last_lit < Time::from_micros(1) || flaps_back {
                findings.allow_loss(Excuse::Switching, struck.unwrap_or_default());
            }
            return;
        }

        // When the sending end and the receiving end notice, and when each has seen light again for the wait.
        let travel = route.light_travel(fault);
        let notices = travel.map(|travel| fault.start + travel + self.times.detect);
        let waited = travel.into_iter().filter(|&travel| travel < Time::NEVER);
        let waited = waited.map(|travel| fault.end + travel + self.times.wait_to_restore);
        let first_waited = waited.clone().min().unwrap_or_default() - last_lit;
        let last_waited = waited.max().unwrap_or_default();

        // All of these are instants at which the client sends.
        let leaves = route.first_switches(notices) - route.lead;
        // On a backup that is the shorter way, frames overtake the last ones on the primary.
        let overtaken = leaves - (route.primary_delay - route.backup_delay);
        let hit = struck.map_or(overtaken, |struck| struck.start.min(overtaken));
        let restored = route.restored(notices) - route.lead;
        // Over sockets frames keep the primary lit, so they are back on it as soon as it is repaired.
        let waits = if is_blurred { self.times.wait_to_restore + route.primary_delay } else { Time::ZERO };
        let goes_back = last_waited - waits - last_lit - route.backup_delay - route.lead;
        let is_back = last_waited + route.primary_delay + self.times.per_node - route.lead + Time::from_picos(1);

        findings.allow_detour(leaves..is_back);
        // Traffic stays on the backup unless an end gives it up between flaps, or before the other has been heard.
        let heard = notices.into_iter().filter(|&at| at < Time::NEVER).max().unwrap_or_default() + route.signalling();
        let may_go_unseen = first_dark <= self.times.detect + self.blur
            || first_dark + last_lit < Time::from_micros(1)
            || (is_blurred && fault.effect != Effect::Cut);
        let flaps_back = last_lit > Time::ZERO && last_lit >= self.times.wait_to_restore;
        if may_go_unseen || flaps_back || first_waited <= heard {
            let excuse = if puts_out_the_light(fault) { Excuse::Switching } else { Excuse::Degraded };
            findings.allow_loss(excuse, hit..is_back);
        } else {
            findings.allow_loss(Excuse::Switching, hit..restored.min(is_back));
            findings.allow_loss(Excuse::Switching, goes_back..is_back);
        }
    }

    /// Whether `fault` can make a node switch, if it lasts long enough.
    fn may_be_seen(&self, fault: &Fault) -> bool {
        puts_out_the_light(fault) || self.blur > Time::ZERO
    }
}

fn puts_out_the_light(fault: &Fault) -> bool {
    matches!(fault.effect, Effect::Cut | Effect::Flap { .. })
}

#[cfg(test)]
mod tests;
