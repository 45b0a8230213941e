//! The sockets of a run: the addresses that each line goes from and to, and one link for each pair of them.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{Ipv4Addr, SocketAddr};

use super::placement::{Placement, WorkerId};
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::line::udp::{self, Envelope, Link, Listener};
use crate::plan::{Duplex, Plan, Tree};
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
    /// By the number of each line that leaves a port of this process and crosses a span.
    ends_of_lines: HashMap<u32, Ends>,
}

impl Links {
    pub fn open(plan: &Plan, setup: &Setup, placement: &Placement, notes: &Notes) -> Result<Self> {
        let mut listeners = BTreeMap::new();
        // In a run, each worker is a host of its own on loopback.
        let mut workers = Vec::new();
        for _ in 0..if setup.site.is_some() { 0 } else { placement.workers } {
            let listener = Listener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)))?;
            workers.push(listener.address());
            listeners.insert(listener.address(), listener);
        }

        // Every address is looked up before any is bound, so that a mistake in the peers file is told first.
        let mut routed = Vec::new();
        for (tree, placed) in setup.trees.iter().zip(&placement.trees) {
            for line in tree.lines.values().filter(|line| !line.hops.is_empty() && setup.runs(plan, tree, line.from)) {
                let ends = match &setup.site {
                    Some(site) => site.peers.ends(plan, line, &site.nodes)?,
                    None => [line.from, line.to].map(|port| workers[placed[port].0]),
                };
                routed.push((tree, placed, line, ends));
            }
        }

        let mut all = Self { listeners: Vec::new(), links: BTreeMap::new(), ends_of_lines: HashMap::new() };
        let mut paths_checked = BTreeSet::new();
        for (tree, placed, line, ends) in routed {
            let listener = match listeners.entry(ends[0]) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(Listener::bind(ends[0])?),
            };
            let worker = placed[line.from];
            let shared = match all.links.entry(ends) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let link = listener.link_to(ends[1])?;
                    new.insert(SharedLink { link, reader: worker, lines_in: 0, longest_datagram: 0 })
                }
            };
            let length = datagram_len(setup, tree);
            if paths_checked.insert((ends, length)) {
                udp::check_path(ends, length, setup.payload.bytes())?;
            }
            // Each line out has its twin coming in.
            let is_loop = setup.runs(plan, tree, line.to) && placed[line.to] == worker;
            shared.lines_in += u64::from(!is_loop);
            shared.longest_datagram = shared.longest_datagram.max(length);
            all.ends_of_lines.insert(line.number, ends);
        }
        if setup.site.is_some() {
            all.listeners = listeners.into_values().collect();
        }
        all.warn_of_small_buffers(setup, notes);
        Ok(all)
    }

    /// The addresses of an `arm` of a port here, or `None` if that stays within its node.
    pub fn ends(&self, tree: &Tree, arm: Duplex) -> Option<Ends> {
        self.ends_of_lines.get(&tree.lines[arm.output].number).copied()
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

fn datagram_len(setup: &Setup, tree: &Tree) -> usize {
    Envelope::LEN + setup.port_settings().layout(tree).frame_len()
}
