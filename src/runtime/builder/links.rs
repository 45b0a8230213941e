//! The sockets of a run: the addresses that each line goes from and to, and one link for each pair of them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{Ipv4Addr, SocketAddr};

use super::placement::WorkerId;
use super::wires::Wire;
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::frame::LineNumber;
use crate::line::udp::{self, Envelope, Link, Listener};
use crate::plan::Plan;
use crate::scenario::Setup;

/// An address of this process, and a neighbour's.
pub type Ends = [SocketAddr; 2];

pub struct SharedLink {
    pub link: Link,
    /// The one worker that reads its socket.
    pub reader: WorkerId,
    /// How many lines come in over it from other workers or processes, which go on sending while the reader stalls.
    lines_in: u64,
    longest_datagram: usize,
}

pub struct Links {
    /// A node's own addresses. A run has no strangers to listen for.
    pub listeners: Vec<Listener>,
    pub links: BTreeMap<Ends, SharedLink>,
    /// The addresses that each line goes from and to, if it crosses a span.
    addresses: HashMap<u32, [SocketAddr; 2]>,
}

impl Links {
    /// The links that so many `workers` need for `wires`.
    pub fn open(plan: &Plan, setup: &Setup, wires: &[Wire], workers: usize, notes: &Notes) -> Result<Self> {
        let mut listeners = BTreeMap::new();
        // In a run, each worker is a host of its own on loopback.
        let mut hosts = Vec::new();
        for _ in 0..if setup.site.is_some() { 0 } else { workers } {
            let listener = Listener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)))?;
            hosts.push(listener.address());
            listeners.insert(listener.address(), listener);
        }

        // Every address is looked up before any is bound, so that a mistake in the peers file is told first.
        let mut routed = Vec::new();
        for wire in wires.iter().filter(|wire| !wire.hops.is_empty()) {
            let addresses = match &setup.site {
                Some(site) => site.peers.ends(plan, wire.hops, &site.nodes)?,
                None => [wire.from, wire.to].map(|end| hosts[end.worker.expect("a run has every port").0]),
            };
            routed.push((wire, addresses));
        }

        let mut all = Self { listeners: Vec::new(), links: BTreeMap::new(), addresses: HashMap::new() };
        let mut paths_checked = BTreeSet::new();
        for (wire, [from, to]) in routed {
            let length = Envelope::LEN + wire.layout.frame_len();
            all.addresses.insert(wire.number.0, [from, to]);
            if let Some(worker) = wire.from.worker {
                all.link([from, to], worker, &mut listeners)?;
                if paths_checked.insert((from, to, length)) {
                    udp::check_path([from, to], length, setup.payload.bytes())?;
                }
            }
            if let Some(worker) = wire.to.worker {
                let shared = all.link([to, from], worker, &mut listeners)?;
                shared.lines_in += u64::from(!wire.is_loop());
                shared.longest_datagram = shared.longest_datagram.max(length);
            }
        }
        if setup.site.is_some() {
            all.listeners = listeners.into_values().collect();
        }
        all.warn_of_small_buffers(setup, notes);
        Ok(all)
    }

    /// The link with these `ends`. If it is new, `worker` is to read it.
    fn link(
        &mut self,
        ends: Ends,
        worker: WorkerId,
        listeners: &mut BTreeMap<SocketAddr, Listener>,
    ) -> Result<&mut SharedLink> {
        let listener = match listeners.entry(ends[0]) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Listener::bind(ends[0])?),
        };
        Ok(match self.links.entry(ends) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let link = listener.link_to(ends[1])?;
                new.insert(SharedLink { link, reader: worker, lines_in: 0, longest_datagram: 0 })
            }
        })
    }

    /// The addresses that `line` goes from and to, or `None` if it stays within its node.
    pub fn addresses(&self, line: LineNumber) -> Option<[SocketAddr; 2]> {
        self.addresses.get(&line.0).copied()
    }

    fn warn_of_small_buffers(&self, setup: &Setup, notes: &Notes) {
        let rounds = setup.timing.period.rounds_covering(setup.allowance());
        let shortfall = |it: &SharedLink| it.link.shortfall(rounds.saturating_mul(it.lines_in), it.longest_datagram);
        if let Some([room, needed]) = self.links.values().filter_map(shortfall).max_by_key(|[_, needed]| *needed) {
            notes.say(format!(
                "a socket holds {room}, and a stall as long as the allowance would need {needed}; \
                 raise net.core.rmem_max or lower --rate"
            ));
        }
    }
}
