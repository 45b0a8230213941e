//! The peers file: the address at which each node listens, and any that it has for one span alone.

use std::collections::BTreeMap;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;

use schemars::JsonSchema;
use serde::Deserialize;
use toml::Spanned;

use crate::base::error::{Error, Result};
use crate::base::input;
use crate::plan::{Hop, LineConfig, NodeId, Plan, SpanId};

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
    addresses: BTreeMap<(NodeId, Option<SpanId>), SocketAddr>,
}

impl Peers {
    pub fn load(path: &Path, plan: &Plan) -> Result<Self> {
        let addresses = input::read_text(path).and_then(|text| Self::parse(&text, plan));
        Ok(Self {
            file: path.display().to_string(),
            addresses: addresses.map_err(|error| error.in_file(path.display()))?,
        })
    }

    fn parse(text: &str, plan: &Plan) -> Result<BTreeMap<(NodeId, Option<SpanId>), SocketAddr>> {
        input::check_version(toml::from_str(text).ok(), VERSION)?;
        let file: PeersFile = input::parse_toml(text)?;
        let tables =
            [(None, &file.nodes)].into_iter().chain(file.spans.iter().map(|(span, table)| (Some(span), table)));
        let mut addresses = BTreeMap::new();
        for (span, (node, address)) in tables.flat_map(|(span, table)| table.iter().map(move |entry| (span, entry))) {
            let entry = || {
                let (id, span) = (plan.node_named(node)?, span.map(|span| plan.span_named(span)).transpose()?);
                match span.map(|span| &plan.spans[span]).filter(|span| !span.nodes.contains(&id)) {
                    Some(span) => Err(Error::new(format!("span {:?} does not end at {node:?}", span.name))),
                    None => Ok(((id, span), resolve(address.get_ref())?)),
                }
            };
            addresses.extend([entry().map_err(|error| error.at(input::line_at(text, address.span().start)))?]);
        }
        Ok(addresses)
    }

    /// The addresses that `line`, which crosses at least one span, goes from and to.
    pub fn ends(&self, plan: &Plan, line: &LineConfig) -> Result<[SocketAddr; 2]> {
        let at = |hop: Hop| {
            let node = plan.spans[hop.span].nodes[hop.towards];
            let address = [Some(hop.span), None].into_iter().find_map(|span| self.addresses.get(&(node, span)));
            address.copied().ok_or_else(|| {
                let (node, span) = (&plan.nodes[node].name, &plan.spans[hop.span].name);
                Error::new(format!("node {node:?} has no address for span {span:?}"))
                    .in_file(&self.file)
                    .mend(format!("add {node:?} = \"HOST:PORT\" under [nodes] or under [spans.{span:?}]"))
            })
        };
        let (from, to) = (at(line.hops[0].reversed())?, at(line.hops[line.hops.len() - 1])?);
        if from.is_ipv4() != to.is_ipv4() {
            return Err(Error::new(format!("{from} cannot send to {to}"))
                .in_file(&self.file)
                .mend("use IPv4 for both, or IPv6"));
        }
        Ok([from, to])
    }
}

fn resolve(text: &str) -> Result<SocketAddr> {
    let refuse =
        |why: String| Error::new(format!("{text:?} {why}")).mend("write a host and a port, like \"10.0.0.1:7000\"");
    let found = text.trim().to_socket_addrs().map_err(|cause| refuse(format!("is not an address: {cause}")))?;
    // Every node must make the same choice among a name's addresses.
    let address = found.min().ok_or_else(|| refuse("names no address".to_owned()))?;
    if address.ip().is_unspecified() || address.ip().is_multicast() || address.port() == 0 {
        return Err(refuse("is not one that a peer could send to".to_owned()));
    } else if matches!(address, SocketAddr::V6(address) if address.scope_id() != 0) {
        return Err(refuse("has a scope, which means nothing to another host".to_owned()));
    }
    Ok(address)
}
