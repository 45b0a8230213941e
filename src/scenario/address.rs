//! What an address in the peers file stands for, and which pair of addresses a line between two nodes uses.
//!
//! A receiver knows a sender by its address and port, so both nodes must choose the same pair with no word between
//! them. The order of preference therefore depends on the addresses alone, never on this host's routes.

use std::cmp::Reverse;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};

use crate::base::error::{Error, Result};

/// What is asked of the host. Tests answer for hosts of their own.
#[derive(Clone, Copy)]
pub struct Host {
    resolve: fn(&str) -> io::Result<Vec<SocketAddr>>,
    has_address: fn(IpAddr) -> bool,
    interface_index: fn(&str) -> Option<u32>,
}

impl Host {
    pub const THIS: Self = Self {
        resolve: |text| text.to_socket_addrs().map(Vec::from_iter),
        has_address: |ip| UdpSocket::bind((ip, 0)).is_ok(),
        interface_index,
    };
}

#[cfg(unix)]
fn interface_index(name: &str) -> Option<u32> {
    let name = std::ffi::CString::new(name).ok()?;
    // SAFETY: the name is a C string, which is only read.
    let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
    (index != 0).then_some(index)
}

#[cfg(not(unix))]
fn interface_index(_: &str) -> Option<u32> {
    None
}

/// One node's entry in the peers file.
#[derive(Clone)]
pub struct Address {
    node: String,
    written: String,
    /// All that it resolves to. There is at least one.
    candidates: Vec<SocketAddr>,
    /// The interface after a `%`. It is looked up only on the node's own host.
    scope: Option<String>,
}

/// How far an address is good for, with the most useful first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    Routed,
    Link,
    Host,
}

impl Reach {
    fn of(address: SocketAddr) -> Self {
        match address.ip() {
            ip if ip.is_loopback() => Self::Host,
            IpAddr::V4(ip) if ip.is_link_local() => Self::Link,
            IpAddr::V6(ip) if ip.is_unicast_link_local() => Self::Link,
            _ => Self::Routed,
        }
    }
}

fn needs_scope(address: SocketAddr) -> bool {
    address.is_ipv6() && Reach::of(address) == Reach::Link
}

impl Address {
    pub fn resolve(node: &str, written: &str, host: Host) -> Result<Self> {
        let refuse = |why: &str| {
            Error::new(format!("{written:?} {why}"))
                .mend("write a host and a port, like \"10.0.0.1:7000\" or \"[fe80::1%eth0]:7000\"")
        };
        let (unscoped, scope) = split_scope(written.trim());
        let mut candidates =
            (host.resolve)(&unscoped).map_err(|cause| refuse(&format!("is not an address: {cause}")))?;
        for candidate in &mut candidates {
            candidate.set_ip(candidate.ip().to_canonical());
        }
        candidates.retain(|&candidate| can_be_sent_to(candidate));
        candidates.sort();
        candidates.dedup();
        if candidates.is_empty() {
            return Err(refuse("is not one that a peer could send to"));
        }
        if scope.is_some() && !needs_scope(candidates[0]) {
            return Err(refuse("has a scope, which only a link-local address takes"));
        }
        Ok(Self { node: node.to_owned(), written: written.trim().to_owned(), candidates, scope })
    }

    /// The index of the interface that holds `chosen`, its link-local address. The node must run on this host.
    fn interface(&self, chosen: SocketAddr, host: Host) -> Result<u32> {
        let index = match (&self.scope, chosen) {
            (Some(scope), _) => scope.parse().ok().or_else(|| (host.interface_index)(scope)).ok_or_else(|| {
                Error::new(format!("{self} names the interface {scope:?}, which this host does not have"))
                    .mend("name the interface that has the address, as `ip -6 address` shows it")
            })?,
            (None, SocketAddr::V6(resolved)) => resolved.scope_id(),
            (None, SocketAddr::V4(_)) => 0,
        };
        if index == 0 {
            return Err(Error::new(format!("{self} is link-local, and names no interface")).mend(format!(
                "write it with its scope, like \"[{}%eth0]:{}\"",
                chosen.ip(),
                chosen.port()
            )));
        }
        Ok(index)
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "node {:?} at {:?}", self.node, self.written)?;
        let ips: Vec<_> = self.candidates.iter().map(|candidate| candidate.ip().to_string()).collect();
        if !self.written.contains(&ips[0]) {
            write!(f, " (here {})", ips.join(", "))?;
        }
        Ok(())
    }
}

/// Splits `[fe80::1%eth0]:7000` into `[fe80::1]:7000` and `eth0`.
fn split_scope(text: &str) -> (String, Option<String>) {
    if let Some((ip, rest)) = text.split_once('%')
        && let Some((scope, port)) = rest.rsplit_once("]:")
    {
        return (format!("{ip}]:{port}"), Some(scope.to_owned()));
    }
    (text.to_owned(), None)
}

fn can_be_sent_to(address: SocketAddr) -> bool {
    let ip = address.ip();
    !ip.is_unspecified() && !ip.is_multicast() && ip != Ipv4Addr::BROADCAST && address.port() != 0
}

/// The addresses that a line between two `nodes` uses. `local` says which of them run here.
pub fn pair(nodes: [&Address; 2], local: [bool; 2], host: Host) -> Result<[SocketAddr; 2]> {
    let [first, second] = nodes;
    let mut pairs: Vec<_> =
        first.candidates.iter().flat_map(|&one| second.candidates.iter().map(move |&other| [one, other])).collect();
    pairs.retain(|[one, other]| one.is_ipv4() == other.is_ipv4());
    pairs.sort_by_key(|&pair| preference(pair));

    let refuse = |why: &str, mend: &str| Error::new(format!("{first} cannot send to {second}: {why}")).mend(mend);
    let Some(mut chosen) = pairs.iter().copied().find(|&pair| can_talk(pair, host)) else {
        let has_loopback = |pair: &[SocketAddr; 2]| pair.iter().any(|address| address.ip().is_loopback());
        return Err(if pairs.is_empty() {
            refuse("they have no address family in common", "use IPv4 for both, or IPv6")
        } else if pairs.iter().any(has_loopback) {
            refuse(
                "one has a loopback address, and the other is not on this host",
                "write the address at which other hosts reach that node, or map its name to that address in /etc/hosts",
            )
        } else {
            refuse("only one of them is link-local", "give both a link-local address with its scope, or neither")
        });
    };

    if needs_scope(chosen[0]) {
        let local_sides = (0..2).filter(|&side| local[side]);
        let interfaces: Vec<_> =
            local_sides.map(|side| nodes[side].interface(chosen[side], host)).collect::<Result<_>>()?;
        if interfaces.first() != interfaces.last() {
            return Err(refuse("both run here, on different interfaces", "run each in a process of its own"));
        }
        for address in &mut chosen {
            if let SocketAddr::V6(address) = address {
                address.set_scope_id(interfaces.first().copied().unwrap_or(0));
            }
        }
    }
    Ok(chosen)
}

/// Orders pairs of one family, best first. It is the same whichever way round the pair is.
fn preference([one, other]: [SocketAddr; 2]) -> impl Ord {
    let reaches = [one, other].map(Reach::of);
    // Bits past the usual size of a subnet tell nothing of which addresses are neighbours.
    let shared_prefix = match (one.ip(), other.ip()) {
        (IpAddr::V4(one), IpAddr::V4(other)) => (one.to_bits() ^ other.to_bits()).leading_zeros().min(24),
        (IpAddr::V6(one), IpAddr::V6(other)) => (one.to_bits() ^ other.to_bits()).leading_zeros().min(64),
        _ => 0,
    };
    let is_mixed = reaches[0] != reaches[1];
    (is_mixed, reaches[0].max(reaches[1]), one.is_ipv6(), Reverse(shared_prefix), one.min(other), one.max(other))
}

fn can_talk([one, other]: [SocketAddr; 2], host: Host) -> bool {
    match (one.ip().is_loopback(), other.ip().is_loopback()) {
        (true, true) => true,
        (true, false) => (host.has_address)(other.ip()),
        (false, true) => (host.has_address)(one.ip()),
        (false, false) => needs_scope(one) == needs_scope(other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A host with the address 192.168.1.1, and the interface eth0 as number 7.
    const HOST: Host = Host {
        resolve: |text| {
            let ips: &[&str] = match text {
                "debian:1" => &["127.0.1.1"],
                "own:1" => &["127.0.1.1", "192.168.1.1"],
                "localhost:1" => &["::1", "127.0.0.1"],
                "dual:1" => &["fe80::1", "fd00::1", "192.168.1.1"],
                "mostly-six:1" => &["127.0.1.1", "fd00::1"],
                "dual-peer:1" => &["192.168.1.2", "fd00::2"],
                "two-homes:1" => &["192.168.1.1", "10.0.0.1"],
                "two-homes-peer:1" => &["10.0.0.200", "192.168.1.2"],
                _ => return text.parse().map(|address| vec![address]).map_err(io::Error::other),
            };
            Ok(ips.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), 1)).collect())
        },
        has_address: |ip| ip == Ipv4Addr::new(192, 168, 1, 1),
        interface_index: |name| (name == "eth0").then_some(7),
    };

    /// The pair for a node that runs here and one that does not, or the refusal. Both directions must agree.
    fn chosen(local: &str, remote: &str) -> Result<String> {
        let local = Address::resolve("L", &format!("{local}:1"), HOST)?;
        let remote = Address::resolve("R", &format!("{remote}:1"), HOST)?;
        let [from, to] = pair([&local, &remote], [true, false], HOST)?;
        assert_eq!(pair([&remote, &local], [false, true], HOST), Ok([to, from]));
        Ok(format!("{from} {to}").replace(":1 ", " ").strip_suffix(":1").unwrap().to_owned())
    }

    #[test]
    fn a_name_stands_for_the_address_that_can_reach_the_peer() {
        for (local, remote, expected) in [
            ("own", "192.168.1.2", "192.168.1.1 192.168.1.2"),
            ("own", "127.0.0.1", "127.0.1.1 127.0.0.1"),
            ("debian", "192.168.1.1", "127.0.1.1 192.168.1.1"),
            ("localhost", "localhost", "127.0.0.1 127.0.0.1"),
            ("localhost", "[::1]", "[::1] [::1]"),
            ("dual", "[fd00::2]", "[fd00::1] [fd00::2]"),
            ("dual", "dual-peer", "192.168.1.1 192.168.1.2"),
            ("mostly-six", "dual-peer", "[fd00::1] [fd00::2]"),
            ("two-homes", "192.168.1.2", "192.168.1.1 192.168.1.2"),
            ("two-homes", "two-homes-peer", "10.0.0.1 10.0.0.200"),
        ] {
            assert_eq!(chosen(local, remote).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn both_link_local_addresses_take_the_scope_of_the_local_node() {
        for local in ["[fe80::1%eth0]", "[fe80::1%7]"] {
            for remote in ["[fe80::2%enp3s0]", "[fe80::2%9]", "[fe80::2]"] {
                assert_eq!(chosen(local, remote).as_deref(), Ok("[fe80::1%7] [fe80::2%7]"));
            }
        }
    }

    #[test]
    fn addresses_that_cannot_talk_are_refused_with_the_cause() {
        for (local, remote, phrase) in [
            ("debian", "192.168.1.2", "\"debian:1\" (here 127.0.1.1)"),
            ("127.0.0.1", "192.168.1.2", "loopback"),
            ("[::ffff:127.0.0.1]", "192.168.1.2", "loopback"),
            ("[::1]", "[fd00::2]", "loopback"),
            ("own", "[fd00::2]", "IPv4 for both"),
            ("[fe80::1]", "[fe80::2%eth0]", "names no interface"),
            ("[fe80::1%eth9]", "[fe80::2%eth0]", "\"eth9\", which this host does not have"),
            ("[fd00::1]", "[fe80::2%eth0]", "only one of them is link-local"),
            ("[fd00::1%eth0]", "[fd00::2]", "only a link-local address"),
            ("255.255.255.255", "192.168.1.2", "could send to"),
        ] {
            let refusal = chosen(local, remote).unwrap_err().to_string();
            assert!(refusal.contains(phrase), "{refusal}");
        }
    }
}
