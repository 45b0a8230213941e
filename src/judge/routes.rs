//! The judge's own reading of a rerouting plan: each flow's backups, and when their switches can have been set.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};

use crate::base::units::Time;
use crate::fault::Fault;
use crate::plan::{ConnectionId, FlowId, Hop, Id, Plan, Scheme, Side, SpanId, SwitchTimes};

/// A span of a backup, with the number of the wavelength or ring if only that one will do.
type Spare = (SpanId, Option<u32>);

/// A stretch of a flow's primary and its backup, both in the flow's direction.
#[derive(Clone)]
pub struct Route {
    pub connection: ConnectionId,
    /// How long after it is sent a frame reaches the stretch.
    pub lead: Time,
    pub primary_delay: Time,
    pub backup_delay: Time,
    /// Each hop, with the time from the start of the stretch to the middle of its span, and on from there to the end.
    primary: Vec<(Hop, [Time; 2])>,
    spare: Vec<Spare>,
    /// The nodes that read messages and switch, with both ends.
    switches: Vec<Switch>,
    per_node: Time,
    /// The jitter margin of each span.
    margin: Time,
    /// Its nodes choose their wavelengths, and must tell each other which.
    is_pooled: bool,
}

#[derive(Clone, Copy)]
struct Switch {
    /// How long light takes to it from the start of the backup.
    distance: Time,
    sets_in: Time,
}

impl Route {
    pub fn is_protected(&self) -> bool {
        !self.spare.is_empty()
    }

    pub fn primary_spans(&self) -> impl Iterator<Item = SpanId> {
        self.primary.iter().map(|(hop, _)| hop.span)
    }

    pub fn backup_spans(&self) -> impl Iterator<Item = SpanId> {
        self.spare.iter().map(|&(span, _)| span)
    }

    /// The age at which the flow's frames pass `fault` on the primary, if it strikes their direction.
    pub fn passes(&self, fault: &Fault) -> Option<Time> {
        self.primary.iter().find(|(hop, _)| is_on(fault, *hop)).map(|(_, [before, _])| self.lead + *before)
    }

    /// How long the dark takes from `fault` to the sending end and to the receiving end. It is never for a lit fibre.
    pub fn light_travel(&self, fault: &Fault) -> [Time; 2] {
        let mut travel = [Time::NEVER; 2];
        for &(hop, [before, after]) in &self.primary {
            if is_on(fault, hop.reversed()) {
                // The jitter margin comes after the span in either direction, and so adds to both.
                travel[0] = before + self.margin;
            }
            if is_on(fault, hop) {
                travel[1] = after;
            }
        }
        travel
    }

    /// How long a request takes from one end until the other has read it.
    pub fn signalling(&self) -> Time {
        self.backup_delay + self.per_node * (self.switches.len() as u64).saturating_sub(1)
    }

    /// When the switch at `place` learns of a cut that the sending and the receiving end notice at these instants.
    fn learns(&self, place: usize, [sender, receiver]: [Time; 2]) -> Time {
        let distance = self.switches[place].distance;
        let from_sender = sender + distance + self.per_node * place as u64;
        let readers_beyond = (self.switches.len() - 1 - place) as u64;
        from_sender.min(receiver + (self.backup_delay - distance) + self.per_node * readers_beyond)
    }

    /// When the sending end leaves the primary.
    pub fn first_switches(&self, notices: [Time; 2]) -> Time {
        self.learns(0, notices) + self.switches[0].sets_in
    }

    /// From when a frame that enters the backup finds every switch set.
    pub fn restored(&self, notices: [Time; 2]) -> Time {
        let mut restored = Time::ZERO;
        for (place, switch) in self.switches.iter().enumerate() {
            let learns = self.learns(place, notices);
            restored = restored.max(learns + switch.sets_in - switch.distance);
            if self.is_pooled && place + 1 < self.switches.len() {
                // The next node must have read which wavelength this one chose.
                restored = restored.max(learns + self.per_node - switch.distance);
            }
        }
        restored
    }
}

pub struct Routes<'a> {
    plan: &'a Plan,
    times: SwitchTimes,
    jitter_margin: Time,
    /// For each connection and span that a p-cycle protects, the ring's number and the detour.
    detours: HashMap<(ConnectionId, SpanId), (u32, &'a [Hop])>,
    /// For the far end of each fibre's numbered wavelength, all that some backup goes on to.
    onward: HashMap<(Hop, u32), HashSet<(SpanId, u32)>>,
    /// Every connection's routes, from its A to its B.
    forward: Vec<Route>,
    /// The places in `forward` of the routes that share each spare wavelength or pool. Only multiple faults need this.
    sharers: OnceCell<HashMap<Spare, Vec<usize>>>,
}

impl<'a> Routes<'a> {
    pub fn new(plan: &'a Plan, times: SwitchTimes, jitter_margin: Time) -> Self {
        let mut detours = HashMap::new();
        for (ring, cycle) in plan.cycles.iter() {
            for detour in &cycle.detours {
                detours.insert((detour.connection, detour.span), (ring.index() as u32, &detour.route[..]));
            }
        }
        let mut onward: HashMap<_, HashSet<_>> = HashMap::new();
        for connection in plan.connections.values().filter(|_| plan.scheme == Scheme::HotStandby) {
            for (hops, numbers) in connection.protection.windows(2).zip(connection.wavelengths.windows(2)) {
                onward.entry((hops[0], numbers[0].0)).or_default().insert((hops[1].span, numbers[1].0));
                onward.entry((hops[1].reversed(), numbers[1].0)).or_default().insert((hops[0].span, numbers[0].0));
            }
        }
        let mut routes =
            Self { plan, times, jitter_margin, detours, onward, forward: Vec::new(), sharers: OnceCell::new() };
        routes.forward =
            plan.connections.ids().flat_map(|connection| routes.of(FlowId { connection, from: Side::A })).collect();
        routes
    }

    /// The longest primary, the longest that a request travels, and the slowest switch.
    pub fn longest(&self) -> [Time; 3] {
        let routes = || self.forward.iter();
        let primary = routes().map(|route| route.lead + route.primary_delay).max();
        let setting = routes().flat_map(|route| &route.switches).map(|switch| switch.sets_in).max();
        [primary, routes().map(Route::signalling).max(), setting].map(Option::unwrap_or_default)
    }

    /// Where ends resend, the longest that a frame may wait in a delay line, and the longest that it may be held.
    pub fn longest_resending(&self) -> [Time; 2] {
        let [primary, signalling, setting] = self.longest();
        // The dark reaches the receiver, word comes back, and the request then passes every switch.
        let reading =
            self.forward.iter().map(|route| route.signalling() - route.backup_delay).max().unwrap_or_default();
        let delay_line = primary * 2 + self.times.detect + reading + self.times.per_node * 2 + setting;
        [delay_line, delay_line + signalling]
    }

    pub fn primary_spans(&self, connection: ConnectionId) -> impl Iterator<Item = SpanId> {
        self.plan.connections[connection].primary.iter().map(|hop| hop.span)
    }

    /// For each span, the routes of other connections that its cut sends after a wavelength which `route` may need.
    pub fn rivals(&self, route: &Route) -> BTreeMap<SpanId, Vec<&Route>> {
        let sharers = self.sharers.get_or_init(|| self.find_sharers());
        let mut is_seen = vec![false; self.forward.len()];
        let mut rivals: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for &place in route.spare.iter().filter_map(|spare| sharers.get(spare)).flatten() {
            let other = &self.forward[place];
            if !std::mem::replace(&mut is_seen[place], true) && other.connection != route.connection {
                other.primary_spans().for_each(|span| rivals.entry(span).or_default().push(other));
            }
        }
        rivals
    }

    fn find_sharers(&self) -> HashMap<Spare, Vec<usize>> {
        let mut sharers: HashMap<_, Vec<_>> = HashMap::new();
        if self.plan.scheme != Scheme::OneToOne {
            for (place, route) in self.forward.iter().enumerate() {
                route.spare.iter().for_each(|&spare| sharers.entry(spare).or_default().push(place));
            }
        }
        sharers
    }

    /// The stretches of `flow`, in its order of travel.
    pub fn of(&self, flow: FlowId) -> Vec<Route> {
        let connection = &self.plan.connections[flow.connection];
        let is_backwards = flow.from == Side::B;
        let primary = directed(&connection.primary, is_backwards);
        if self.plan.scheme != Scheme::PCycle {
            let mut numbers: Vec<_> = connection.wavelengths.iter().map(|wavelength| wavelength.0).collect();
            if is_backwards {
                numbers.reverse();
            }
            let backup = directed(&connection.protection, is_backwards);
            return vec![self.route(flow.connection, Time::ZERO, &primary, &backup, &numbers)];
        }
        let mut routes = Vec::new();
        let mut lead = Time::ZERO;
        for hop in primary {
            let (ring, detour) = self.detours.get(&(flow.connection, hop.span)).copied().unwrap_or_default();
            let backup = directed(detour, hop.towards == Side::A);
            routes.push(self.route(flow.connection, lead, &[hop], &backup, &vec![ring; backup.len()]));
            lead = lead + self.crossing(hop);
        }
        routes
    }

    fn crossing(&self, hop: Hop) -> Time {
        self.plan.spans[hop.span].length.delay() + self.jitter_margin
    }

    fn route(&self, connection: ConnectionId, lead: Time, primary: &[Hop], backup: &[Hop], numbers: &[u32]) -> Route {
        let primary_delay: Time = primary.iter().map(|&hop| self.crossing(hop)).sum();
        let mut middles = Vec::new();
        let mut entered = Time::ZERO;
        for &hop in primary {
            let middle = entered + self.plan.spans[hop.span].length.delay() / 2;
            middles.push((hop, [middle, primary_delay - middle]));
            entered = entered + self.crossing(hop);
        }

        let mut switches = vec![Switch { distance: Time::ZERO, sets_in: self.times.switch }];
        let mut distance = Time::ZERO;
        for (index, &hop) in backup.iter().enumerate() {
            distance = distance + self.crossing(hop);
            let sharers_part = |next: Hop| {
                let ways = |end: (Hop, u32)| self.onward[&end].len();
                ways((hop, numbers[index])) > 1 || ways((next.reversed(), numbers[index + 1])) > 1
            };
            let sets_in = match (backup.get(index + 1), self.plan.scheme) {
                (None, _) => self.times.switch,
                (Some(_), Scheme::Spp) => self.times.cross_connect,
                (Some(&next), Scheme::HotStandby) if sharers_part(next) => self.times.switch,
                _ => continue,
            };
            switches.push(Switch { distance, sets_in });
        }
        Route {
            connection,
            lead,
            primary_delay,
            backup_delay: distance,
            primary: middles,
            spare: backup.iter().enumerate().map(|(index, hop)| (hop.span, numbers.get(index).copied())).collect(),
            switches,
            per_node: self.times.per_node,
            margin: self.jitter_margin,
            is_pooled: self.plan.scheme == Scheme::Spp,
        }
    }
}

/// Whether `fault` is on the fibre that `hop` takes.
fn is_on(fault: &Fault, hop: Hop) -> bool {
    fault.span == hop.span && fault.towards != Some(hop.towards.other())
}

fn directed(hops: &[Hop], is_backwards: bool) -> Vec<Hop> {
    if is_backwards { hops.iter().rev().map(|hop| hop.reversed()).collect() } else { hops.to_vec() }
}
