//! Which keys each scheme takes. One that it would ignore is a violation, since the plan would not do what it says.

use std::collections::BTreeSet;

use super::Resolver;
use crate::base::units::{Time, counted};
use crate::plan::file::{ConnectionEntry, PlanFile};
use crate::plan::violation::Kind;
use crate::plan::{MOST_CONNECTIONS, Scheme};

/// An end has no reason to start later than light takes over its tree, and this is ample for any on Earth.
const LATEST_START: Time = Time::from_secs(3_600);

impl Resolver<'_> {
    pub(super) fn check_keys(&mut self, file: &PlanFile) {
        let scheme = self.plan.scheme;
        let name = self.plan.name.clone();
        let place = ("plan", name.as_str());
        if scheme.reroutes() && file.groups.iter().flatten().next().is_some() {
            let problem = format!("it has groups, and scheme \"{scheme}\" codes nothing");
            self.note(Kind::WrongScheme, place, problem, "remove \"groups\", or name a coded scheme");
        }
        if scheme != Scheme::PCycle && !file.cycles.is_empty() {
            let problem = format!("it has cycles, which scheme \"{scheme}\" does not use");
            self.note(Kind::WrongScheme, place, problem, "remove \"cycles\", or set version 2 and scheme \"p-cycle\"");
        }
        if let Some(part) = &file.part {
            let places =
                BTreeSet::from_iter(part.connections.iter().filter(|&&place| (place as usize) < MOST_CONNECTIONS));
            let has_a_place_for_each = [places.len(), part.connections.len()] == [file.connections.len(); 2];
            if !has_a_place_for_each || part.digest().is_none() || part.first_line > u32::MAX / 2 || scheme.reroutes() {
                let mend = "split the whole plan again, or remove \"part\" to make this a plan of its own";
                self.note(Kind::BadValue, place, "its \"part\" does not fit it", mend);
            }
        }
        for group in file.groups.iter().flatten().filter(|group| !group.ring.is_empty()) {
            if scheme != Scheme::OnePlusNRing {
                let problem = format!("it has a ring, which scheme \"{scheme}\" does not use");
                let mend = "remove \"ring\", or set scheme \"1+n-ring\"";
                self.note(Kind::WrongScheme, ("group", &group.id), problem, mend);
            }
        }
        for connection in &file.connections {
            self.check_direction(connection);
            self.check_protection(connection);
            self.check_starts(connection);
        }
        let detours = file.cycles.iter().flat_map(|cycle| &cycle.protects);
        let on_cycles: BTreeSet<_> = detours.map(|detour| &detour.connection).collect();
        for connection in &file.connections {
            self.check_service(connection, on_cycles.contains(&connection.id));
        }
    }

    fn check_service(&mut self, connection: &ConnectionEntry, is_on_a_cycle: bool) {
        let place = ("connection", connection.id.as_str());
        if connection.unprotected && (is_on_a_cycle || !connection.protection.is_empty()) {
            let mend = "remove \"unprotected\", or its protection";
            self.note(Kind::BadValue, place, "it is marked unprotected, and has protection", mend);
        }
        if let Some(bound) = connection.max_latency_us.filter(|bound| !(0.0..=Time::LONGEST.micros()).contains(bound)) {
            self.note(Kind::BadValue, place, format!("its max_latency_us is {bound}"), "give a time in microseconds");
        }
    }

    fn check_starts(&mut self, connection: &ConnectionEntry) {
        let Some(starts) = connection.start_us else { return };
        let scheme = self.plan.scheme;
        let place = ("connection", connection.id.as_str());
        if scheme.reroutes() {
            let problem = format!("it has start_us, and scheme \"{scheme}\" has no rounds to stagger");
            self.note(Kind::WrongScheme, place, problem, "remove \"start_us\"");
        } else if !starts.iter().all(|start| (0.0..=LATEST_START.micros()).contains(start)) {
            let mend = format!("give each end a time from 0 to {LATEST_START}, in microseconds");
            self.note(Kind::BadValue, place, format!("its start_us is {starts:?}"), &mend);
        }
    }

    fn check_direction(&mut self, connection: &ConnectionEntry) {
        let scheme = self.plan.scheme;
        let place = ("connection", connection.id.as_str());
        if connection.one_way && !scheme.is_one_way() {
            let problem = format!("it is one-way, and scheme \"{scheme}\" carries both directions");
            let mend = "remove \"one_way\", or set version 2 and scheme \"diversity\"";
            self.note(Kind::WrongScheme, place, problem, mend);
        }
        if !connection.one_way && scheme.is_one_way() {
            let problem = "it is two-way, and diversity coding protects one-way flows";
            let mend = "add \"one_way\": true, and a second connection for the way back";
            self.note(Kind::WrongScheme, place, problem, mend);
        }
    }

    fn check_protection(&mut self, connection: &ConnectionEntry) {
        let scheme = self.plan.scheme;
        let place = ("connection", connection.id.as_str());
        let hops = connection.protection.len();
        let wavelengths = connection.wavelengths.len();
        if scheme == Scheme::PCycle && hops > 0 {
            let problem = "it has a protection path, and p-cycles protect span by span";
            let mend = "remove \"protection\", and list each span of its primary under a cycle's \"protects\"";
            self.note(Kind::WrongScheme, place, problem, mend);
        }
        if !scheme.assigns_wavelengths() && wavelengths > 0 {
            let problem = format!("it has wavelengths, which scheme \"{scheme}\" does not assign");
            let mend = "remove \"wavelengths\", or set version 2 and scheme \"hot-standby\" or \"pxt\"";
            self.note(Kind::WrongScheme, place, problem, mend);
        }
        if scheme.assigns_wavelengths() && wavelengths != hops {
            let problem =
                format!("it has {} for {}", counted(wavelengths, "wavelength"), counted(hops, "protection span"));
            let mend = "give \"wavelengths\" one number for each span of its protection";
            self.note(Kind::WavelengthCount, place, problem, mend);
        }
    }
}
