//! Gives nodes distinct names, and finds them again by those names.

use std::collections::HashMap;

use super::listing::{Listing, Place, Position};
use super::notes::Notes;
use super::suggest;
use crate::base::error::Result;
use crate::plan::{Node, NodeId, Table};

/// `names`, with `#2`, `#3` and so on after each repeat. The first to bear a name keeps it.
pub fn distinct(names: &[String]) -> Vec<String> {
    let mut uses: HashMap<&str, usize> = names.iter().map(|name| (name.as_str(), 0)).collect();
    let mut distinct = Vec::new();
    for name in names {
        let mut number = uses[name.as_str()] + 1;
        if number == 1 {
            distinct.push(name.clone());
        } else {
            // A name like `A#2` may be in the list in its own right, and then that number is passed over.
            while uses.contains_key(format!("{name}#{number}").as_str()) {
                number += 1;
            }
            distinct.push(format!("{name}#{number}"));
        }
        uses.insert(name, number);
    }
    distinct
}

/// The nodes of `listing`, of which each has the place on the globe that `degrees` gives it.
pub fn nodes(listing: &Listing, degrees: Table<NodeId, Option<Position>>, notes: &mut Notes) -> Table<NodeId, Node> {
    let labels: Vec<_> = listing.nodes.values().map(|node| node.label.clone()).collect();
    let names = distinct(&labels);
    let renamed = names.iter().zip(&labels).filter(|(name, label)| name != label);
    notes.add_if_any(renamed, "node", |count, (name, _)| {
        format!("Numbered {count} whose label is taken, like {name:?}.")
    });

    let nodes = names.into_iter().zip(degrees.values());
    nodes.map(|(name, at)| Node { name, lat: at.map(|at| at.y), lon: at.map(|at| at.x) }).collect()
}

/// The nodes of `listing` with their names alone.
pub fn unplaced(listing: &Listing, notes: &mut Notes) -> Table<NodeId, Node> {
    nodes(listing, listing.nodes.values().map(|_| None).collect(), notes)
}

/// Whether `name` is a node of the `network`, which is `None` while that itself is being read.
pub fn is_node(network: Option<&NodeLookup>, name: &str) -> bool {
    network.is_some_and(|network| network.find(name).is_some())
}

/// Finds the nodes that a file of demands or lengths names: by name, or else by their id in the network file.
pub struct NodeLookup<'a> {
    pub nodes: &'a Table<NodeId, Node>,
    pub listing: &'a Listing,
    by_name: HashMap<&'a str, NodeId>,
}

impl<'a> NodeLookup<'a> {
    pub fn new(listing: &'a Listing, nodes: &'a Table<NodeId, Node>) -> Self {
        Self { nodes, listing, by_name: nodes.iter().map(|(id, node)| (node.name.as_str(), id)).collect() }
    }

    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).copied().or_else(|| self.listing.node(name))
    }

    pub fn ends(&self, names: [&str; 2], place: Place) -> Result<[NodeId; 2]> {
        let [a, b] = names.map(|name| {
            self.find(name).ok_or_else(|| {
                let known = self.nodes.values().map(|node| node.name.as_str());
                place.error(format!("the network has no node {name:?}")).mend(suggest::choices(name, known))
            })
        });
        Ok([a?, b?])
    }
}

/// Two nodes as a span between them is named: `A/B`.
pub fn pair(nodes: &Table<NodeId, Node>, [a, b]: [NodeId; 2]) -> String {
    format!("{}/{}", nodes[a].name, nodes[b].name)
}
