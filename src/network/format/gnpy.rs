//! GNPy's directed graph of equipment. ROADMs are the nodes, and each chain from one to another is a link.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::{graph, json};
use crate::base::error::{Error, Result};
use crate::network::listing::{Axes, Certainty, LengthSource, Listing, Place, Position};
use crate::network::notes::Notes;
use crate::network::{suggest, units};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Roadm,
    Transceiver,
    Fibre {
        km: f64,
    },
    /// An amplifier or a splice.
    Inline,
}

struct Element<'a> {
    uid: &'a str,
    kind: Kind,
    place: Place,
    /// The elements that it sends light to.
    next: Vec<usize>,
}

/// The network in `root`, if that is GNPy's. In its YANG form the topology is wrapped, and may be wrapped again in a
/// request to its API.
pub fn read(root: &Value, notes: &mut Notes) -> Result<Option<Listing>> {
    let holder = member(root, "api").unwrap_or(root);
    let topology = member(holder, "topology").filter(|_| !root["elements"].is_array()).unwrap_or(root);
    if !topology["elements"].is_array() {
        return Ok(None);
    }
    let requests = ["services", "path-request"].into_iter().filter(|name| member(holder, name).is_some());
    graph::warn_of_demands(requests, notes);
    read_topology(topology, notes).map(Some)
}

/// The value under `name`, with or without the name of a YANG module before it.
fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    let (_, value) = object.as_object()?.iter().find(|(key, _)| without_module(key) == name)?;
    Some(value)
}

/// YANG may write `Roadm` as `gnpy-network-topology:Roadm`.
fn without_module(name: &str) -> &str {
    name.rsplit_once(':').map_or(name, |(_, name)| name)
}

fn read_topology(root: &Value, notes: &mut Notes) -> Result<Listing> {
    let elements = connected_elements(root)?;
    let mut listing = Listing::default();
    for (element, (entry, _)) in elements.iter().zip(json::entries(root, "elements")) {
        if element.kind == Kind::Roadm {
            listing.add_node(element.uid, element.uid.strip_prefix("roadm "), position(entry), element.place)?;
        }
    }
    if listing.nodes.len() == 0 {
        return Err(Error::new("has no ROADM, so it is a line system and not a network")
            .at("elements")
            .mend("add an element of type \"Roadm\" at each node"));
    }

    // The elements that some chain has passed through, and those on a chain that led to another ROADM.
    let mut walked = vec![false; elements.len()];
    let mut carrying = vec![false; elements.len()];
    for roadm in elements.iter().filter(|element| element.kind == Kind::Roadm) {
        for &first in &roadm.next {
            let Some((chain, end)) = follow(&elements, first, &mut walked)? else { continue };
            let mut km = 0.0;
            for index in chain {
                carrying[index] = true;
                if let Kind::Fibre { km: fibre_km } = elements[index].kind {
                    km += fibre_km;
                }
            }
            // To the metre, so that the two directions agree whatever the order of their sums.
            let km = (km * 1e3).round() / 1e3;
            listing.add_link([roadm.uid, end], Some(km), elements[first].place)?;
        }
    }
    listing.length_sources.push(LengthSource::new(
        "the sums of the fibres from ROADM to ROADM",
        Certainty::Stated,
        1.0,
    ));
    let stray =
        elements.iter().zip(carrying).filter(|(element, used)| !used && matches!(element.kind, Kind::Fibre { .. }));
    notes.add_if_any(stray, "fibre", |count, (fibre, _)| {
        format!("Dropped {count} not between ROADMs, like {:?}.", fibre.uid)
    });
    let directions: HashSet<_> = listing.links.iter().map(|link| link.nodes).collect();
    let one_way = listing.links.iter().filter(|link| !directions.contains(&[link.nodes[1], link.nodes[0]]));
    notes.add_if_any(one_way, "one-way link", |count, link| {
        format!("Took {count} to run both ways, like {}.", link.place)
    });
    Ok(listing)
}

/// The chain of elements that starts at `first`, and the uid of the ROADM at its end, if it ends at one.
fn follow<'a>(elements: &[Element<'a>], first: usize, walked: &mut [bool]) -> Result<Option<(Vec<usize>, &'a str)>> {
    let mut chain = Vec::new();
    let mut index = first;
    loop {
        let element = &elements[index];
        match (element.kind, &element.next[..]) {
            (Kind::Roadm, _) => return Ok(Some((chain, element.uid))),
            (Kind::Transceiver, _) | (_, []) => return Ok(None),
            (_, &[next]) if !walked[index] => {
                walked[index] = true;
                chain.push(index);
                index = next;
            }
            _ => {
                let problem = format!("paths fork or meet at {:?}, which is not a ROADM", element.uid);
                return Err(element.place.error(problem).mend("give it one connection in and one out"));
            }
        }
    }
}

fn connected_elements(root: &Value) -> Result<Vec<Element<'_>>> {
    let mut elements = json::entries(root, "elements").map(element).collect::<Result<Vec<_>>>()?;
    let mut indices = HashMap::new();
    for (index, Element { uid, place, .. }) in elements.iter().enumerate() {
        if indices.insert(*uid, index).is_some() {
            return Err(place.error(format!("the uid {uid:?} is used twice")).mend("rename one of the elements"));
        }
    }
    let mut joined = HashSet::new();
    for (connection, place) in json::entries(root, "connections") {
        let element_under = |key: &str| {
            let uid = json::text(&connection[key]);
            indices.get(&*uid).copied().ok_or_else(|| {
                let known = elements.iter().map(|element| element.uid);
                place.error(format!("its {key:?} is {uid:?}, which is no element")).mend(suggest::choices(&uid, known))
            })
        };
        let from = element_under("from_node")?;
        let to = element_under("to_node")?;
        if joined.insert((from, to)) {
            elements[from].next.push(to);
        }
    }
    Ok(elements)
}

fn element((entry, place): (&Value, Place)) -> Result<Element<'_>> {
    let word = |key: &str| {
        entry[key].as_str().ok_or_else(|| place.error(format!("has no {key:?}")).mend("add one, as a string"))
    };
    let kind = match without_module(word("type")?).to_lowercase().as_str() {
        "roadm" => Kind::Roadm,
        "transceiver" => Kind::Transceiver,
        "fiber" | "ramanfiber" => Kind::Fibre { km: fibre_km(&entry["params"], place)? },
        "edfa" | "fused" | "multiband_amplifier" => Kind::Inline,
        other => {
            let types = ["Roadm", "Transceiver", "Fiber", "RamanFiber", "Edfa", "Fused", "Multiband_amplifier"];
            return Err(place
                .error(format!("unknown type {other:?}"))
                .mend(suggest::choices(other, types.into_iter())));
        }
    };
    Ok(Element { uid: word("uid")?, kind, place, next: Vec::new() })
}

fn fibre_km(params: &Value, place: Place) -> Result<f64> {
    let length = place.number("length", &json::text(&params["length"]))?;
    let unit = params["length_units"].as_str().map(without_module).and_then(units::km_per_unit);
    let unit =
        unit.ok_or_else(|| place.error("its length has no known unit").mend(r#"set "length_units" to "km" or "m""#))?;
    Ok(place.length(length * unit)?.0)
}

fn position(entry: &Value) -> Option<Position> {
    let location = &entry["metadata"]["location"];
    // YANG puts decimal numbers in quotes.
    let [x, y] = ["longitude", "latitude"]
        .map(|key| json::text(&location[key]).parse().ok().filter(|degrees: &f64| degrees.is_finite()));
    // Despite their names, these often hold places on a grid.
    Some(Position { x: x?, y: y?, axes: Axes::Unstated })
}
