//! What two faults of one episode allow together, beyond what each allows alone.
//!
//! An **outage** is a fault on a route's primary. An **obstacle** is another fault that can keep the route from
//! recovering. The route may lose frames from shortly before both have begun until a while after either is over.
//!
//! There may be thousands of each, so they are not taken pair by pair. Every pair's losses start with its later fault,
//! and reach furthest for the earlier fault that lasts longest. So one pass in order of start finds them all.

use std::ptr;

use super::ReroutingJudge;
use super::allowances::{Excuse, Findings};
use super::episodes::Episode;
use crate::base::units::Time;
use crate::fault::{Effect, Fault};
use crate::judge::routes::Route;

/// The ways in which a fault can be an obstacle.
#[derive(Clone, Copy)]
enum Obstacle {
    /// It is anywhere on the connection's primary.
    OnPrimary,
    OnBackup,
    /// It makes another connection claim a wavelength that the route may need.
    Rival,
}

const OBSTACLES: [Obstacle; 3] = [Obstacle::OnPrimary, Obstacle::OnBackup, Obstacle::Rival];

/// An instant or none, for each way of being an obstacle.
type ByObstacle = [Option<Time>; OBSTACLES.len()];

/// A fault that bears on one route.
struct Bearing<'a> {
    fault: &'a Fault,
    episode: &'a Episode,
    is_outage: bool,
    /// Until when it is an obstacle.
    obstructs: ByObstacle,
}

impl ReroutingJudge<'_> {
    /// Goes through the episodes that `count`.
    pub(super) fn allow_for_multiple_faults(
        &self,
        route: &Route,
        count: impl Fn(&Episode) -> bool,
        findings: &mut Findings,
    ) {
        for faults in
            self.bearing_on(route).chunk_by(|a, b| ptr::eq(a.episode, b.episode)).filter(|it| count(it[0].episode))
        {
            self.allow_for_episode(faults, findings);
        }
    }

    /// In order of their start.
    fn bearing_on(&self, route: &Route) -> Vec<Bearing<'_>> {
        let rivals = self.routes.rivals(route);
        let primary = || self.routes.primary_spans(route.connection);
        let spans = primary().chain(route.backup_spans()).chain(rivals.keys().copied());
        let mut bearing = Vec::new();
        for (fault, episode) in self.episodes.faults_on(spans) {
            // A fault on a rival's backup keeps its release from freeing the wavelengths.
            let is_stuck = |rival: &&Route| rival.backup_spans().any(|span| episode.spans.contains(&span));
            let claim_ends = |rivals: &Vec<&Route>| if rivals.iter().any(is_stuck) { episode.end } else { fault.end };
            let obstructs = OBSTACLES.map(|obstacle| match obstacle {
                Obstacle::OnPrimary => primary().any(|span| span == fault.span).then_some(fault.end),
                Obstacle::OnBackup => route.backup_spans().any(|span| span == fault.span).then_some(fault.end),
                Obstacle::Rival => rivals.get(&fault.span).filter(|_| self.may_be_seen(fault)).map(claim_ends),
            });
            if obstructs.iter().any(Option::is_some) {
                let is_outage = route.primary_spans().any(|span| span == fault.span);
                bearing.push(Bearing { fault, episode, is_outage, obstructs });
            }
        }
        bearing
    }

    fn allow_for_episode(&self, faults: &[Bearing], findings: &mut Findings) {
        // The latest ends among the faults passed so far: of the obstacles, and of the outages that each kind can harm.
        let mut obstructed: ByObstacle = Default::default();
        let mut exposed: ByObstacle = Default::default();
        for (place, this) in faults.iter().enumerate() {
            let start = this.fault.start;
            // Forget the earlier faults that have left no trace by now.
            obstructed = obstructed.map(|until| until.filter(|&until| start < until + self.aftermath()));
            exposed = exposed.map(|until| until.filter(|&until| start < until + self.settling));

            let exposes = if this.is_outage {
                self.exposure(this, obstructed, &faults[place + 1..], findings)
            } else {
                ByObstacle::default()
            };
            for kind in 0..OBSTACLES.len() {
                let pairs = [exposes[kind].zip(obstructed[kind]), exposed[kind].zip(this.obstructs[kind])];
                for (outage_ends, obstacle_ends) in pairs.into_iter().flatten() {
                    let sent = start - self.reach..outage_ends.min(obstacle_ends) + self.aftermath();
                    findings.allow_loss(Excuse::MultipleFaults, sent);
                }
                obstructed[kind] = obstructed[kind].max(this.obstructs[kind]);
                exposed[kind] = exposed[kind].max(exposes[kind]);
            }
        }
    }

    /// Until when `outage` leaves its route open to each kind of obstacle. Earlier faults have `obstructed` the route,
    /// and the `later` ones follow. A longer detour that this allows is added to `findings`.
    fn exposure(
        &self,
        outage: &Bearing,
        obstructed: ByObstacle,
        later: &[Bearing],
        findings: &mut Findings,
    ) -> ByObstacle {
        let fault = outage.fault;
        let on_primary = Obstacle::OnPrimary as usize;
        let starts_before_it_settles = |other: &&Bearing| other.fault.start < fault.end + self.settling;
        let mut soon_after = later.iter().take_while(starts_before_it_settles).peekable();
        let has_head_start = soon_after.peek().is_none_or(|next| next.fault.start > fault.start + self.switching);

        // With a second fault on its primary too, the release may not get through by either path.
        let mut busy_until = fault.end;
        if obstructed[on_primary].is_some_and(|until| fault.start < until + self.settling)
            || soon_after.any(|other| other.obstructs[on_primary].is_some())
        {
            busy_until = outage.episode.end;
            findings.allow_detour(fault.start - self.reach..busy_until + self.settling + self.retrying);
        }

        // The first claimant keeps its wavelengths.
        let is_first = has_head_start && obstructed.iter().all(Option::is_none);
        let keeps_its_claim = is_first && fault.effect == Effect::Cut && busy_until == fault.end;
        OBSTACLES.map(|obstacle| {
            let is_harmed = match obstacle {
                Obstacle::OnPrimary => true,
                Obstacle::OnBackup => self.may_be_seen(fault),
                Obstacle::Rival => self.may_be_seen(fault) && !keeps_its_claim,
            };
            is_harmed.then_some(busy_until)
        })
    }

    /// The longest from the end of an obstacle until the route has recovered.
    pub(super) fn aftermath(&self) -> Time {
        self.settling + self.retrying + self.switching
    }
}
