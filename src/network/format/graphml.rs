//! GraphML. Its key ids vary from file to file, so attributes are known by the names that their keys declare.

use std::collections::HashMap;

use roxmltree::{Document, Node};

use super::graph::{self, Element};
use super::heading::Heading;
use super::xml;
use crate::base::error::Result;
use crate::network::listing::Listing;
use crate::network::notes::Notes;
use crate::network::text::LineCounter;

pub fn read(document: &Document, notes: &mut Notes) -> Result<Listing> {
    let root = document.root_element();
    let mut lines = LineCounter::new(document.input_text());
    if let Some(second) = xml::children(root, "graph").nth(1) {
        let place = xml::place(second, &mut lines);
        return Err(place.error("a second graph starts here").mend("keep one graph in each file"));
    }
    if let Some(hyperedge) = xml::descendants(root, "hyperedge").next() {
        let place = xml::place(hyperedge, &mut lines);
        return Err(place.error("a hyperedge is no span").mend("replace it with edges between two nodes each"));
    }
    let nodes = elements(root, "node", &["id"], &mut lines);
    let mut edges = elements(root, "edge", &["source", "target"], &mut lines);
    // Any after the first is nested in a node.
    if let Some(whole) = elements(root, "graph", &[], &mut lines).first() {
        graph::share_unit(whole, &mut edges);
        graph::warn_of_unused_demands(whole, notes);
    }
    graph::listing(&nodes, &edges, notes)
}

/// The elements with this `tag`, each with the XML attributes in `own` ahead of its data.
fn elements<'a>(
    root: Node<'a, '_>,
    tag: &'static str,
    own: &[&'static str],
    lines: &mut LineCounter,
) -> Vec<Element<'a>> {
    let keys = xml::children(root, "key").filter(|key| key.attribute("for").is_none_or(|of| of == tag || of == "all"));
    let keys: Vec<_> = keys.filter_map(|key| Some((key.attribute("id")?, key.attribute("attr.name")?, key))).collect();
    let names: HashMap<_, _> = keys.iter().map(|&(id, name, _)| (id, name)).collect();
    // Of all defaults, only that of a length means anything here.
    let mut lengths = keys.iter().filter(|(_, name, _)| Heading::new(name).length().is_some());
    let default = lengths.find_map(|&(_, name, key)| Some((name, xml::text(xml::children(key, "default").next()?))));

    let mut elements = Vec::new();
    for node in xml::descendants(root, tag) {
        let mut element = Element::new(xml::place(node, lines));
        for &name in own {
            element.add(name, node.attribute(name).unwrap_or_default());
        }
        for data in xml::children(node, "data") {
            let key = data.attribute("key").unwrap_or_default();
            element.add(names.get(key).unwrap_or(&key), xml::text(data));
        }
        // yEd keeps a node's label in the shape that draws it.
        for shape in xml::children(node, "data").flat_map(|data| data.children()) {
            for label in xml::children(shape, "NodeLabel") {
                element.add("label", xml::text(label));
            }
        }
        // The default goes last, so that the element's own value counts if it has one.
        if let Some((name, value)) = default {
            element.add(name, value);
        }
        elements.push(element);
    }
    elements
}
