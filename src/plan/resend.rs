//! Resending: the buffers that make a rerouting scheme hitless.
//!
//! The end of a section feeds its backup from a delay line, so that after the switch it sends again what the cut destroyed.
//! The receiver holds every frame for as long as one that was resent would take.
//!
//! The worst cut is of the one fibre that leads to the receiver. The sender then goes on until the dark has reached the
//! receiver and word has come back, by the other fibre of the primary or by the backup.

use super::{Hop, Leg, Plan, Scheme, Section, Side, SwitchTimes};
use crate::base::units::Time;

/// The buffers of one direction of a section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Resend {
    /// How long a frame waits in the sender's delay line.
    pub delay: Time,
    /// How much longer a frame that is resent takes than one on the primary.
    pub hold: Time,
}

impl Resend {
    /// For the frames that enter `section` at each side. Every span has this jitter `margin`.
    pub fn of(plan: &Plan, section: &Section, times: &SwitchTimes, margin: Time) -> [Self; 2] {
        if section.backup.is_empty() {
            return [Self::default(); 2];
        }
        let crossing = |hop: Hop| plan.delay(&[hop]) + margin;
        let primary: Time = section.primary.iter().copied().map(crossing).sum();
        let backup: Time = section.backup.iter().map(|leg| crossing(leg.hop)).sum();
        let is_pooled = section.backup[0].wavelength.is_none();

        // The stops that switch, each with its distance from side A and the time that it takes.
        let mut switches = Vec::new();
        let mut distance = Time::ZERO;
        for (place, stop) in section.stops.iter().enumerate() {
            switches.extend(stop.sets_in.map(|sets_in| (distance, sets_in)));
            distance = distance + section.backup.get(place).map_or(Time::ZERO, |leg| crossing(leg.hop));
        }

        Side::BOTH.map(|sender| {
            // Times count from when the first frame that the cut destroys entered the section.
            let receiver_notices = primary + times.detect;
            let sender_is_told = receiver_notices + primary + times.per_node;
            let last = switches.len() - 1;
            let set_for_frames_from = |(place, &(from_a, sets_in)): (usize, &(Time, Time))| {
                let (readers, distance) =
                    if sender == Side::A { (place, from_a) } else { (last - place, backup - from_a) };
                let from_sender = sender_is_told + distance + times.per_node * readers as u64;
                let from_receiver = receiver_notices + (backup - distance) + times.per_node * (last - readers) as u64;
                // A stop that takes any free wavelength must also tell the next stop which.
                let takes = if is_pooled && readers < last { sets_in.max(times.per_node) } else { sets_in };
                from_sender.min(from_receiver) + takes - distance
            };
            let delay = switches.iter().enumerate().map(set_for_frames_from).max().unwrap_or_default();
            Self { delay, hold: delay + backup - primary }
        })
    }

    /// The most that resending adds to either direction of a connection with these paths, before its wavelengths are
    /// chosen. Under hot standby any node may turn out to have to switch.
    pub fn most_added(plan: &Plan, scheme: Scheme, [primary, backup]: [&[Hop]; 2], times: &SwitchTimes) -> Time {
        let wavelength = (scheme != Scheme::Spp).then_some(super::Wavelength(0));
        let mut section = Section {
            connection: super::ConnectionId(0),
            has_client: [true; 2],
            primary: primary.to_vec(),
            backup: backup.iter().map(|&hop| Leg { hop, wavelength }).collect(),
            stops: Vec::new(),
        };
        section.add_stops(plan, scheme, times, |_| true);
        let [from_a, from_b] = Self::of(plan, &section, times, Time::ZERO);
        from_a.hold.max(from_b.hold)
    }
}
