//! The judge of the rerouting schemes: which frames of each flow may be lost, and which may come over a backup.
//!
//! The promise is this. After a cut, a flow may lose the frames that are sent before all its switches can have been
//! set, and no later one. After the repair and the wait it may lose those still on the longer route, and must then be
//! back on its primary. A second fault excuses more only where it is on the same paths or wants the same wavelengths.
//!
//! Like the coding schemes' judge it borrows nothing from the ports, but works out its [`Route`]s from the plan.

use std::ops::Range;

use super::hazards::added_delay;
use super::routes::{Route, Routes};
use crate::base::units::{Period, Time};
use crate::fault::{Effect, Fault, Faults};
use crate::plan::{ConnectionId, FlowId, Plan, SwitchTimes};

/// Why a rerouting scheme may lose a frame. Where several apply, the first is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    NoProtection,
    /// The switches were not yet set, or were going back.
    Switching,
    /// A fault harmed it and left the light on, so nothing switched.
    Degraded,
    MultipleFaults,
}

/// What one flow is allowed, by the instants at which its frames are sent.
#[derive(Default)]
pub struct Allowances {
    losses: Vec<(Excuse, Range<Time>)>,
    detours: Vec<Range<Time>>,
}

impl Allowances {
    /// Why the frame `sent` at that instant may be lost, or `None` if it may not.
    pub fn excuse(&self, sent: Time) -> Option<Excuse> {
        self.losses.iter().filter(|(_, during)| during.contains(&sent)).map(|(excuse, _)| *excuse).min()
    }

    /// Each fault of an episode may add a range for every other. Those that overlap are joined, or their memory would
    /// grow with the square of the faults.
    fn add_multiple_faults(&mut self, during: Range<Time>) {
        match self.losses.last_mut() {
            Some((Excuse::MultipleFaults, last)) if last.contains(&during.start) => last.end = last.end.max(during.end),
            _ => self.losses.push((Excuse::MultipleFaults, during)),
        }
    }

    /// The instant up to which frames sent from `sent` on may take a backup. That is `sent` if this one may not.
    pub fn detour_until(&self, sent: Time) -> Time {
        self.detours.iter().filter(|during| during.contains(&sent)).map(|during| during.end).max().unwrap_or(sent)
    }
}

pub struct ReroutingJudge<'a> {
    routes: Routes<'a>,
    times: SwitchTimes,
    /// The faults that can cost a frame, in order of their start. Those of one episode come before the last has settled.
    episodes: Vec<Vec<Fault>>,
    /// The longest that any frame is under way.
    reach: Time,
    /// The longest from a repair until every wavelength is free again and every detoured frame has arrived.
    settling: Time,
    /// The longest from a cut until every switch is set.
    switching: Time,
    /// The longest until an end that was refused, or whose message was lost, has got through.
    retrying: Time,
}

impl<'a> ReroutingJudge<'a> {
    pub fn new(plan: &'a Plan, faults: &Faults, times: SwitchTimes, period: Period, jitter_margin: Time) -> Self {
        let routes = Routes::new(plan, times, jitter_margin);
        let [primary, signalling, setting] = routes.longest();
        let reach = primary + signalling;
        let settling = reach * 2 + times.detect + times.wait_to_restore;

        let mut episodes: Vec<Vec<Fault>> = Vec::new();
        let mut settled = Time::ZERO;
        for fault in faults.all() {
            let delays = || faults.on(fault.span).filter_map(|other| added_delay(other.effect, period)).sum::<Time>();
            let delay = added_delay(fault.effect, period);
            if delay.is_some_and(|delay| delay == Time::ZERO || delays() <= jitter_margin) {
                continue;
            }
            // What a fault has delayed is still about after the fault has ended.
            let fault = Fault { end: fault.end + delay.unwrap_or_default(), ..*fault };
            match episodes.last_mut() {
                Some(episode) if fault.start < settled => episode.push(fault),
                _ => episodes.push(vec![fault]),
            }
            settled = settled.max(fault.end + settling);
        }
        let switching = reach + times.detect + setting + times.per_node;
        let retrying = (signalling * 2 + Time::from_millis(1)) * 4;
        Self { routes, times, episodes, reach, settling, switching, retrying }
    }

    pub fn allowances(&self, flow: FlowId) -> Allowances {
        let routes = self.routes.of(flow);
        let mut allowed = Allowances::default();
        for episode in &self.episodes {
            for (position, fault) in episode.iter().enumerate() {
                for route in routes.iter().filter(|route| route.crosses(fault.span)) {
                    self.allow_for(fault, route, &mut allowed);
                    if episode.len() > 1 {
                        self.allow_for_company(flow.connection, episode, position, route, &mut allowed);
                    }
                }
            }
        }
        allowed
    }

    /// What `fault`, on the primary of `route`, allows by itself.
    fn allow_for(&self, fault: &Fault, route: &Route, allowed: &mut Allowances) {
        let struck = route.passes(fault).map(|age| fault.start - age..fault.end - age);
        if !route.is_protected() || !puts_out_the_light(fault) {
            let excuse = if route.is_protected() { Excuse::Degraded } else { Excuse::NoProtection };
            allowed.losses.extend(struck.map(|struck| (excuse, struck)));
            return;
        }
        let (first_dark, last_lit) = match fault.effect {
            Effect::Flap { down, up } => (down.min(fault.end - fault.start), up),
            _ => (fault.end - fault.start, Time::ZERO),
        };
        if first_dark < self.times.detect {
            allowed.losses.extend(struck.map(|struck| (Excuse::Degraded, struck)));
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
        let goes_back = last_waited - last_lit - route.backup_delay - route.lead;
        let is_back = last_waited + route.primary_delay + self.times.per_node - route.lead + Time::from_picos(1);

        allowed.detours.push(leaves..is_back);
        // Traffic stays on the backup unless an end gives it up between flaps, or before the other has been heard.
        let heard = notices.into_iter().filter(|&at| at < Time::NEVER).max().unwrap_or_default() + route.signalling();
        let may_go_unseen = first_dark == self.times.detect || first_dark + last_lit < Time::from_micros(1);
        let flaps_back = last_lit > Time::ZERO && last_lit >= self.times.wait_to_restore;
        if may_go_unseen || flaps_back || first_waited <= heard {
            allowed.losses.push((Excuse::Switching, hit..is_back));
        } else {
            allowed.losses.push((Excuse::Switching, hit..restored.min(is_back)));
            allowed.losses.push((Excuse::Switching, goes_back..is_back));
        }
    }

    /// What the other faults of `episode` allow, beside the one at `position`, which is on the primary of `route`.
    fn allow_for_company(
        &self,
        connection: ConnectionId,
        episode: &[Fault],
        position: usize,
        route: &Route,
        allowed: &mut Allowances,
    ) {
        let fault = &episode[position];
        let episode_ends = episode.iter().map(|fault| fault.end).max().unwrap_or_default();
        let others = || episode.iter().enumerate().filter(|(other, _)| *other != position).map(|(_, other)| other);
        let is_on_primary = |other: &Fault| self.routes.is_on_primary(connection, other.span);
        let is_near =
            |other: &Fault| other.start < fault.end + self.settling && fault.start < other.end + self.settling;

        // With a second fault on its primary too, the release may not get through by either path.
        let mut busy_until = fault.end;
        if others().any(|other| is_on_primary(other) && is_near(other)) {
            busy_until = episode_ends;
            allowed.detours.push(fault.start - self.reach..busy_until + self.settling + self.retrying);
        }

        let mut own = Vec::new();
        let mut rivals = Vec::new();
        for other in others().filter(|other| other.start < busy_until + self.settling) {
            if is_on_primary(other) || (puts_out_the_light(fault) && route.backup_crosses(other.span)) {
                own.push(other.start..other.end);
            }
            if puts_out_the_light(fault) && puts_out_the_light(other) {
                for rival in self.routes.rivals(route, other.span).filter(|rival| rival.connection != connection) {
                    // A fault on the rival's backup keeps its release from freeing the wavelengths.
                    let is_stuck = episode.iter().any(|fault| rival.backup_crosses(fault.span));
                    rivals.push(other.start..if is_stuck { episode_ends } else { other.end });
                }
            }
        }
        let aftermath = self.settling + self.retrying + self.switching;
        let matters = |during: &Range<Time>| fault.start < during.end + aftermath;
        own.retain(matters);
        rivals.retain(matters);
        // The first claimant keeps its wavelengths.
        let is_first = own.iter().chain(&rivals).all(|during| during.start > fault.start + self.switching);
        if is_first && fault.effect == Effect::Cut && busy_until == fault.end {
            rivals.clear();
        }
        for during in own.into_iter().chain(rivals) {
            let both = during.start.max(fault.start) - self.reach..during.end.min(busy_until) + aftermath;
            allowed.add_multiple_faults(both);
        }
    }
}

fn puts_out_the_light(fault: &Fault) -> bool {
    matches!(fault.effect, Effect::Cut | Effect::Flap { .. })
}

#[cfg(test)]
mod tests;
