//! Nodes and edges with named attributes: the model that GML, GraphML and node-link JSON share.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::heading::{self, Certainty, Heading, Length};
use crate::base::error::Result;
use crate::network::listing::{Axes, Listing, Place, Position};
use crate::network::notes::Notes;

/// The attributes that may hold x, those that may hold y, and what they then are.
const COORDINATES: [(&[&str], &[&str], Axes); 3] = [
    (&["longitude", "lon", "lng", "long"], &["latitude", "lat"], Axes::Degrees),
    (&["x"], &["y"], Axes::Unstated),
    (&["graphics.x"], &["graphics.y"], Axes::Pixels),
];

/// No attribute of use has a longer name, and GraphML can repeat one on every edge for a few bytes each.
const LONGEST_ATTRIBUTE_NAME: usize = 100;

/// A node or an edge.
pub struct Element<'a> {
    pub place: Place,
    attributes: Vec<(&'a str, Cow<'a, str>)>,
}

impl<'a> Element<'a> {
    pub fn new(place: Place) -> Self {
        Self { place, attributes: Vec::new() }
    }

    /// Adds an attribute, unless it is blank. Of two with the same name, the first counts.
    pub fn add(&mut self, name: &'a str, value: impl Into<Cow<'a, str>>) {
        let value = value.into();
        if name.len() <= LONGEST_ATTRIBUTE_NAME && !value.trim().is_empty() {
            self.attributes.push((name, value));
        }
    }

    /// The value of the first of `names` that it has, in capitals or not.
    pub fn get(&self, names: &[&str]) -> Option<&str> {
        let named = |wanted: &&str| self.attributes.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted));
        names.iter().find_map(named).map(|(_, value)| &**value)
    }

    fn require(&self, noun: &str, names: &[&str]) -> Result<&str> {
        self.get(names).ok_or_else(|| self.place.error(format!("this {noun} has no {:?}", names[0])).mend("add one"))
    }

    fn position(&self) -> Result<Option<Position>> {
        for (x_names, y_names, axes) in COORDINATES {
            if let (Some(x), Some(y)) = (self.get(x_names), self.get(y_names)) {
                let x = self.place.number("coordinate", x)?;
                let y = self.place.number("coordinate", y)?;
                return Ok(Some(Position { x, y, axes }));
            }
        }
        Ok(None)
    }

    /// The name and the value of the attribute that is most surely a length.
    fn length(&self) -> Option<(Length, &'a str, &str)> {
        let lengths =
            self.attributes.iter().filter_map(|(name, value)| Some((Heading::new(name).length()?, *name, &**value)));
        lengths.min_by_key(|(length, ..)| length.certainty)
    }
}

pub fn listing(nodes: &[Element], edges: &[Element], notes: &mut Notes) -> Result<Listing> {
    let mut listing = Listing::default();
    for node in nodes {
        let key = node.require("node", &["id", "name", "label"])?;
        listing.add_node(key, node.get(&["label", "name"]), node.position()?, node.place)?;
    }

    let lengths: Vec<_> = edges.iter().map(Element::length).collect();
    // A "weight" may be anything, so it is taken for a length only if nothing better is known: no edge has a length by
    // another name, and no node has a place on the globe to measure from.
    let has_only_weights = lengths.iter().flatten().all(|(length, ..)| length.certainty == Certainty::Weight);
    let has_degrees = listing.nodes.values().any(|node| node.position.is_some_and(|at| at.axes == Axes::Degrees));
    let weights_are_lengths = has_only_weights && !has_degrees;

    let mut attributes_used = BTreeMap::new();
    for (edge, length) in edges.iter().zip(lengths) {
        let ends = [edge.require("edge", &["source", "from"])?, edge.require("edge", &["target", "to"])?];
        let mut km = None;
        if let Some((length, name, value)) = length
            && (length.certainty != Certainty::Weight || weights_are_lengths)
        {
            attributes_used.insert(name, length);
            km = Some(heading::in_km(edge.place.number(name, value)?, length.km_per_unit));
        }
        listing.add_link(ends, km, edge.place)?;
    }
    for (name, length) in attributes_used {
        notes.add(length.describe(&format!("the attribute {name:?}")));
    }
    Ok(listing)
}
