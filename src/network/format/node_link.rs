//! Node-link JSON, as NetworkX, D3, TopoHub and many simulators write it.

use serde_json::Value;

use super::graph::{self, Element};
use super::{json, json_demands};
use crate::base::error::Result;
use crate::network::listing::{Listing, Place};
use crate::network::notes::Notes;

const LINK_LISTS: [&str; 2] = ["edges", "links"];

pub fn opens(root: &Value) -> bool {
    root["nodes"].is_array() || LINK_LISTS.iter().any(|key| root[key].is_array()) || !root["demands"].is_null()
}

pub fn read(root: &Value, notes: &mut Notes) -> Result<Listing> {
    let mut nodes: Vec<_> = json::entries(root, "nodes").map(node).collect();
    let edges = LINK_LISTS.into_iter().flat_map(|key| json::entries(root, key));
    let mut edges: Vec<_> = edges.map(|(entry, place)| json::pair(entry, "weight", place)).collect();
    // Where nodes have no ids, numbers at the ends of a link are positions in the list of nodes.
    // The position is added after a node's own id, and so counts only if there is none.
    let first_source = edges.first().and_then(Element::ends).map(|[source, _]| source);
    let is_index = |source: &str| source.parse::<usize>().is_ok();
    let is_quoted =
        LINK_LISTS.iter().any(|key| ["source", "src", "from"].iter().any(|end| root[key][0][end].is_string()));
    if first_source.is_some_and(is_index) && !is_quoted && root["nodes"][0].is_object() {
        for (index, node) in nodes.iter_mut().enumerate() {
            let id = node.get(&["node_id", "nodeId"]).map_or_else(|| index.to_string(), str::to_owned);
            node.add("id", id);
        }
    }
    let mut whole = Element::new(Place::Key("graph"));
    let holders = [root, &root["graph"], &root["meta"], &root["metadata"]];
    for (name, value) in holders.into_iter().filter_map(Value::as_object).flatten() {
        whole.add(name, value.as_str().unwrap_or_default());
    }
    graph::share_unit(&whole, &mut edges);
    let mut listing = graph::listing(&nodes, &edges, notes)?;
    json_demands::add(root, &mut listing, notes);
    Ok(listing)
}

fn node((entry, place): (&Value, Place)) -> Element<'_> {
    let mut node = json::element(entry, place);
    if !entry.is_object() {
        node.add("id", json::text(entry));
    }
    node
}
