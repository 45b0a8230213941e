//! The peers file: the address at which each node listens, and any that it has for one span alone.
//!
//! A receiver knows a sender by its address and port, so both nodes must choose alike among a name's addresses. They
//! take the first pair by these rules:
//!
//! - two routable addresses, then two link-local ones, then two on loopback, then a mixed pair;
//! - IPv4 before IPv6;
//! - the longest common prefix, up to /24 or /64;
//! - the lowest address.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use toml::Spanned;

use super::address::{self, Address, Host};
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::plan::{Hop, NodeId, Plan, SpanId};

const VERSION: u32 = 1;

type Addresses = BTreeMap<String, Spanned<String>>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PeersFile {
    #[allow(dead_code, reason = "it is checked before the rest is read")]
    version: Option<u32>,
    /// Each node's address, as "HOST:PORT".
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, String>")]
    nodes: Addresses,
    /// For a span, the addresses that its two nodes use on it instead.
    #[serde(default)]
    #[schemars(with = "BTreeMap<String, BTreeMap<String, String>>")]
    spans: BTreeMap<String, Addresses>,
}

#[derive(Clone)]
pub struct Peers {
    file: String,
    /// By node, and by span for those that are for one span alone.
    addresses: BTreeMap<(NodeId, Option<SpanId>), Address>,
}

impl Peers {
    pub fn load(path: &Path, plan: &Plan) -> Result<Self> {
        let mut peers = Self { file: path.display().to_string(), addresses: BTreeMap::new() };
        peers.add_all(&input::read_text(path)?, plan).map_err(|error| error.in_file(path.display()))?;
        Ok(peers)
    }

    fn add_all(&mut self, text: &str, plan: &Plan) -> Result<()> {
        input::check_version(toml::from_str(text).ok(), VERSION)?;
        let file: PeersFile = input::parse_toml(text)?;
        let span_tables = file.spans.iter().map(|(span, table)| (Some(span.as_str()), table));
        for (span, table) in [(None, &file.nodes)].into_iter().chain(span_tables) {
            for (node, address) in table {
                self.add(plan, node, span, address.get_ref())
                    .map_err(|error| error.at(input::line_at(text, address.span().start)))?;
            }
        }
        Ok(())
    }

    fn add(&mut self, plan: &Plan, node_name: &str, span_name: Option<&str>, address: &str) -> Result<()> {
        let node = plan.node_named(node_name)?;
        let span = span_name.map(|name| plan.span_named(name)).transpose()?;
        if let Some(span) = span
            && !plan.spans[span].nodes.contains(&node)
        {
            return Err(Error::new(format!("span {:?} does not end at {node_name:?}", plan.spans[span].name)));
        }
        self.addresses.insert((node, span), Address::resolve(node_name, address, Host::THIS)?);
        Ok(())
    }

    /// The addresses that a line over `hops`, of which there is at least one, goes from and to.
    ///
    /// A scope means something only on its own host, so link-local addresses both carry that of the `local` node.
    pub fn ends(&self, plan: &Plan, hops: &[Hop], local: &BTreeSet<NodeId>) -> Result<[SocketAddr; 2]> {
        let (sender, from) = self.at_end_of(plan, hops[0].reversed())?;
        let (receiver, to) = self.at_end_of(plan, hops[hops.len() - 1])?;
        let are_local = [sender, receiver].map(|node| local.contains(&node));
        address::pair([from, to], are_local, Host::THIS).map_err(|error| error.in_file(&self.file))
    }

    /// The node that `hop` leads to, and its address on that span.
    fn at_end_of(&self, plan: &Plan, hop: Hop) -> Result<(NodeId, &Address)> {
        let node = plan.spans[hop.span].nodes[hop.towards];
        if let Some(address) = self.addresses.get(&(node, Some(hop.span))).or(self.addresses.get(&(node, None))) {
            return Ok((node, address));
        }
        let node = &plan.nodes[node].name;
        let span = &plan.spans[hop.span].name;
        Err(Error::new(format!("node {node:?} has no address for span {span:?}"))
            .in_file(&self.file)
            .mend(format!("add {node:?} = \"HOST:PORT\" under [nodes] or under [spans.{span:?}]")))
    }
}
