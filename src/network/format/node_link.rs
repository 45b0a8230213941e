//! Node-link JSON, as NetworkX, D3 and TopoHub write it.

use serde_json::Value;

use super::graph::{self, Element};
use super::json;
use crate::base::error::Result;
use crate::network::listing::{Listing, Place};
use crate::network::notes::Notes;

pub fn read(root: &Value, notes: &mut Notes) -> Result<Listing> {
    let mut nodes: Vec<_> = json::entries(root, "nodes").map(element).collect();
    let edges: Vec<_> = json::entries(root, "edges").chain(json::entries(root, "links")).map(element).collect();
    // Where nodes have no ids, numbers at the ends of a link are positions in the list of nodes.
    // The position is added after a node's own id, and so counts only if there is none.
    let ends_are_numbers = ["edges", "links"].iter().any(|key| root[key][0]["source"].is_u64());
    if ends_are_numbers && root["nodes"][0].is_object() {
        for (index, node) in nodes.iter_mut().enumerate() {
            node.add("id", index.to_string());
        }
    }
    let mut listing = graph::listing(&nodes, &edges, notes)?;
    add_demands(&root["graph"]["demands"], &mut listing)?;
    Ok(listing)
}

fn element((entry, place): (&Value, Place)) -> Element<'_> {
    let mut element = Element::new(place);
    match entry {
        Value::Object(fields) => {
            for (name, value) in fields {
                element.add(name, json::text(value));
            }
        }
        id => element.add("id", json::text(id)),
    }
    element.add("x", json::text(&entry["pos"][0]));
    element.add("y", json::text(&entry["pos"][1]));
    element
}

/// TopoHub's `demands[source][target]`.
fn add_demands(demands: &Value, listing: &mut Listing) -> Result<()> {
    let place = Place::Key("graph.demands");
    let misshapen = || place.error("is not a table of volumes").mend(r#"write it like {"source": {"target": 10}}"#);
    if demands.is_null() {
        return Ok(());
    }
    for (source, targets) in demands.as_object().ok_or_else(misshapen)? {
        for (target, volume) in targets.as_object().ok_or_else(misshapen)? {
            listing.add_demand([source, target], &json::text(volume), place)?;
        }
    }
    Ok(())
}
