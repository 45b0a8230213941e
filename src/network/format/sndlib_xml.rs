//! SNDlib's XML format. Unlike the native one, it says whether its coordinates are degrees or pixels.

use roxmltree::{Document, Node};

use super::xml;
use crate::base::error::Result;
use crate::network::listing::{Axes, Listing, Place, Position};
use crate::network::text::LineCounter;

/// Whether `root`, which is a `<network>`, is SNDlib's.
pub fn opens(root: Node) -> bool {
    root.descendants().any(|element| matches!(element.tag_name().name(), "networkStructure" | "source"))
}

pub fn read(document: &Document) -> Result<Listing> {
    let root = document.root_element();
    let mut lines = LineCounter::new(document.input_text());
    let mut listing = Listing::default();
    let axes = match xml::descendants(root, "nodes").find_map(|nodes| nodes.attribute("coordinatesType")) {
        Some("geographical") => Axes::Degrees,
        Some(_) => Axes::Pixels,
        None => Axes::Unstated,
    };
    for node in entries(root, "nodes", "node") {
        let place = xml::place(node, &mut lines);
        let position = xml::children(node, "coordinates").next().map(|coordinates| {
            let [x, y] = ["x", "y"].map(|tag| place.number("coordinate", field(coordinates, tag, place)?));
            Ok(Position { x: x?, y: y?, axes })
        });
        listing.add_node(node.attribute("id").unwrap_or_default(), None, position.transpose()?, place)?;
    }
    for link in entries(root, "links", "link") {
        let place = xml::place(link, &mut lines);
        listing.add_link(ends(link, place)?, None, place)?;
    }
    for demand in entries(root, "demands", "demand") {
        let place = xml::place(demand, &mut lines);
        listing.add_demand(ends(demand, place)?, field(demand, "demandValue", place)?, place)?;
    }
    Ok(listing)
}

fn entries<'a, 'text>(
    root: Node<'a, 'text>,
    list: &'static str,
    tag: &'static str,
) -> impl Iterator<Item = Node<'a, 'text>> {
    xml::descendants(root, list).flat_map(move |list| xml::children(list, tag))
}

fn ends<'a>(entry: Node<'a, '_>, place: Place) -> Result<[&'a str; 2]> {
    Ok([field(entry, "source", place)?, field(entry, "target", place)?])
}

fn field<'a>(entry: Node<'a, '_>, tag: &'static str, place: Place) -> Result<&'a str> {
    let missing = || place.error(format!("<{}> has no <{tag}>", entry.tag_name().name())).mend("add one");
    xml::children(entry, tag).next().map(xml::text).ok_or_else(missing)
}
