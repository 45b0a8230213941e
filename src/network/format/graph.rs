//! Nodes and edges with named attributes: the model that GML, GraphML, dot, edge lists and JSON share.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::fields::{self, Field};
use super::heading::{self, Heading, LATITUDE, LONGITUDE};
use crate::base::error::{Error, Result};
use crate::network::listing::{Axes, Certainty, LONGEST_NUMBER, LengthSource, Listing, Measure, Place, Position};
use crate::network::notes::{Notes, quoted};
use crate::network::units::{self, KM_PER_METRE};

/// The attributes that may hold x, those that may hold y, and what they then are.
const COORDINATES: [(&[&str], &[&str], Axes); 3] = [
    (LONGITUDE, LATITUDE, Axes::Degrees),
    (&["x"], &["y"], Axes::Unstated),
    (&["graphics.x"], &["graphics.y"], Axes::Pixels),
];
/// The attributes that may hold both x and y.
const POSITIONS: [(&str, Axes); 4] = [
    ("pos", Axes::Unstated),
    ("position", Axes::Unstated),
    ("coordinates", Axes::Unstated),
    ("graphics.pos", Axes::Pixels),
];
/// The usual names of an edge's first node, and those of its second.
const ENDS: [&[&str]; 2] = [&["source", "from", "src"], &["target", "to", "dst"]];
/// The attribute for the label of an edge in a drawing, which is where a drawing shows a length.
pub const EDGE_LABEL: &str = "edge label";
/// The attribute for how long an edge is to be drawn, where that is no sure guide to its fibre.
pub const LAYOUT_LENGTH: &str = "layout len";
pub const MOST_LENGTH_ATTRIBUTES: usize = 100;

/// No attribute of use has a longer name, and GraphML can repeat one on every edge for a few bytes each.
const LONGEST_ATTRIBUTE_NAME: usize = 100;

/// A node or an edge.
pub struct Element<'a> {
    pub place: Place,
    attributes: Vec<(&'a str, Cow<'a, str>)>,
    /// What an edge calls its two nodes, where it gives their names beside their keys.
    pub end_names: [Option<&'a str>; 2],
}

impl<'a> Element<'a> {
    pub fn new(place: Place) -> Self {
        Self { place, attributes: Vec::new(), end_names: [None; 2] }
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

    pub fn require(&self, noun: &str, names: &[&str]) -> Result<&str> {
        self.get(names).ok_or_else(|| self.place.error(format!("this {noun} has no {:?}", names[0])).mend("add one"))
    }

    fn end(&self, end: usize) -> Option<&str> {
        self.get(ENDS[end]).or_else(|| {
            let (_, value) = self.attributes.iter().find(|(name, _)| Heading::new(name).names_end(end))?;
            Some(value)
        })
    }

    /// The keys of the two nodes that it joins.
    pub fn ends(&self) -> Option<[&str; 2]> {
        Some([self.end(0)?, self.end(1)?])
    }

    fn position(&self) -> Result<Option<Position>> {
        let mut positions = Vec::new();
        for (x_names, y_names, axes) in COORDINATES {
            if let (Some(x), Some(y)) = (self.get(x_names), self.get(y_names)) {
                let x = self.place.number("coordinate", x)?;
                let y = self.place.number("coordinate", y)?;
                positions.push(Position { x, y, axes });
                break;
            }
        }
        positions.extend(POSITIONS.into_iter().filter_map(|(name, axes)| self.pair(name, axes)));
        Ok(positions.into_iter().min_by_key(|position| position.axes))
    }

    /// The position under `name`. That may be one text like `(8.7, 50.1)`, or in GML the same attribute twice.
    fn pair(&self, name: &str, axes: Axes) -> Option<Position> {
        let values = self.attributes.iter().filter(|(own, _)| own.eq_ignore_ascii_case(name));
        let words = values.flat_map(|(_, value)| value.split(|c: char| c.is_whitespace() || ",;()[]!\"".contains(c)));
        let mut numbers = words.filter_map(number);
        Some(Position { x: numbers.next()?, y: numbers.next()?, axes })
    }

    /// The values of its attributes that are named like "unit".
    pub fn units(&self) -> impl Iterator<Item = &str> {
        self.attributes.iter().filter(|(name, _)| Heading::new(name).names_unit()).map(|(_, value)| value.trim())
    }

    /// The attribute that is most surely a length.
    pub fn length(&self) -> Option<Length<'a, '_>> {
        // OSMnx keeps metres under "length".
        let is_from_osmnx = self.get(&["osmid"]).is_some();
        let stated_unit = self.units().find_map(units::km_per_unit);
        let lengths = self.attributes.iter().filter_map(|(name, value)| {
            let (digits, unit) = units::split_length(value.trim());
            let mut named = match Heading::new(name).length() {
                Some(length) if *name == "length" && is_from_osmnx => {
                    heading::Length { certainty: Certainty::Stated, km_per_unit: KM_PER_METRE, ..length }
                }
                _ if *name == LAYOUT_LENGTH => heading::Length::WEIGHT,
                Some(length) => length,
                // In a label, "155M" is a rate.
                None if *name == EDGE_LABEL && !value.trim().ends_with('M') => heading::Length::WEIGHT,
                None => return None,
            };
            // A number with a unit is meant as a length even if it cannot be read, as "1,200 km" cannot.
            let is_meant = unit.is_some() && digits.starts_with(|c: char| c.is_ascii_digit());
            if named.certainty == Certainty::Weight && !is_meant && !number(digits).is_some_and(|weight| weight >= 0.0)
            {
                return None;
            }
            if let Some(km_per_unit) = unit.or(stated_unit.filter(|_| named.certainty != Certainty::Stated)) {
                named = heading::Length { certainty: Certainty::Stated, km_per_unit, ..named };
            }
            Some((named, *name, digits))
        });
        let (named, name, digits) = lengths.min_by_key(|(named, ..)| named.rank())?;
        Some(Length { name, digits, certainty: named.certainty, km_per_unit: named.km_per_unit })
    }

    /// The name of the attribute that holds a demand's amount, and what that counts.
    pub fn amount(&self) -> Option<(&'a str, Measure)> {
        let numeric = self.attributes.iter().filter(|(_, value)| number(units::split_rate(value).0).is_some());
        let amounts = numeric.filter_map(|&(name, ref value)| match Heading::new(name) {
            heading if heading.names_wavelengths() => Some((0, name, Measure::Wavelengths)),
            heading if heading.names_volume() => Some((1, name, Measure::Volume)),
            heading if heading.names_identifier() || heading.names_end(0) || heading.names_end(1) => None,
            heading if heading.has(&["weight", "size", "load", "capacity", "quantity", "qty"]) => {
                Some((2, name, Measure::Volume))
            }
            _ => units::split_rate(value).1.map(|_| (2, name, Measure::Volume)),
        });
        amounts.min_by_key(|&(rank, ..)| rank).map(|(_, name, measure)| (name, measure))
    }
}

/// An attribute that holds a length.
#[derive(Clone, Copy)]
pub struct Length<'name, 'value> {
    pub name: &'name str,
    digits: &'value str,
    pub certainty: Certainty,
    pub km_per_unit: f64,
}

impl Length<'_, '_> {
    pub fn km(self, place: Place) -> Result<f64> {
        Ok(units::in_km(place.number(self.name, self.digits)?, self.km_per_unit))
    }
}

pub fn number(text: &str) -> Option<f64> {
    Some(text)
        .filter(|text| text.len() <= LONGEST_NUMBER)?
        .trim()
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

/// With no `nodes`, the edges' ends are the nodes.
pub fn listing(nodes: &[Element], edges: &[Element], notes: &mut Notes) -> Result<Listing> {
    let mut listing = Listing::default();
    for node in nodes {
        let key = node.require("node", &["id", "name", "label"])?;
        listing.add_node(key, node.get(&["label", "name"]), node.position()?, node.place)?;
    }

    let lengths: Vec<_> = edges.iter().map(Element::length).collect();
    // A "weight" may be anything, so it is not mixed with lengths by another name.
    let has_only_weights = lengths.iter().flatten().all(|length| length.certainty == Certainty::Weight);
    let mut used = BTreeMap::new();
    for (edge, length) in edges.iter().zip(lengths) {
        let [source, target] = [0, 1].map(|end| edge.end(end).map_or_else(|| edge.require("edge", ENDS[end]), Ok));
        let ends = [source?, target?];
        if nodes.is_empty() {
            for (key, name) in ends.into_iter().zip(edge.end_names) {
                listing.imply_node(key, name, edge.place)?;
            }
        }
        let length = length.filter(|length| length.certainty != Certainty::Weight || has_only_weights);
        used.extend(length.map(|length| (length.name, length)));
        if used.len() > MOST_LENGTH_ATTRIBUTES {
            return Err(too_many_length_attributes(edge.place));
        }
        listing.add_link(ends, length.map(|length| length.km(edge.place)).transpose()?, edge.place)?;
    }
    for (name, length) in &used {
        let source = LengthSource::new(format!("the attribute {name:?}"), length.certainty, length.km_per_unit);
        listing.length_sources.push(source);
    }
    if let Some((name, length)) = used.iter().find(|&(&name, _)| name != LAYOUT_LENGTH) {
        let others = attribute_names(edges).filter(|&other| !used.contains_key(other) && other != LAYOUT_LENGTH);
        heading::warn_of_doubtful_length(name, length.certainty, others, notes);
    }
    let described = fields::describe_links(&fields_of(edges.iter()), |link| link, &mut listing, notes);
    note_unused("edge attribute", edges.iter(), |name| used.contains_key(name) || described.contains(&name), notes);
    note_unused("node attribute", nodes.iter(), describes_node, notes);
    Ok(listing)
}

/// Those attributes of `elements` that may say more about them. GML repeats an attribute to make a list.
pub fn fields_of<'e, 'a: 'e>(elements: impl Iterator<Item = &'e Element<'a>> + Clone) -> Vec<Field<'a>> {
    /// Each takes memory for every element.
    const MOST_FIELDS: usize = 20;
    let names: BTreeSet<_> = elements.clone().flat_map(|element| &element.attributes).map(|&(name, _)| name).collect();
    let field = |name| {
        let value = |element: &Element| {
            let values = element.attributes.iter().filter(|(own, _)| *own == name).map(|(_, value)| &**value);
            Vec::from_iter(values).join("; ")
        };
        Field { name, values: elements.clone().map(value).collect() }
    };
    names.into_iter().filter(|name| fields::may_be_used(name)).take(MOST_FIELDS).map(field).collect()
}

/// Each name that any of `elements` has an attribute of, once.
fn attribute_names<'a>(elements: &[Element<'a>]) -> impl Iterator<Item = &'a str> + use<'a> {
    let names: HashSet<_> = elements.iter().flat_map(|element| &element.attributes).map(|&(name, _)| name).collect();
    names.into_iter()
}

pub fn too_many_length_attributes(place: Place) -> Error {
    place.error("the lengths have over 100 different names").mend("call each of them \"km\"")
}

/// Whether the attribute of this `name` gives a node's name or its place.
pub fn describes_node(name: &str) -> bool {
    let coordinates = COORDINATES.iter().flat_map(|(x, y, _)| x.iter().chain(*y));
    let mut names = ["name", "label"].iter().chain(coordinates).chain(POSITIONS.iter().map(|(name, _)| name));
    names.any(|known| known.eq_ignore_ascii_case(name))
}

/// Names the attributes of `elements` that are not `used`, but for those that only hold the graph together.
pub fn note_unused<'e, 'a: 'e>(
    noun: &str,
    elements: impl Iterator<Item = &'e Element<'a>>,
    used: impl Fn(&str) -> bool,
    notes: &mut Notes,
) {
    let mut has_numbers = BTreeMap::<&str, bool>::new();
    for (name, value) in elements.flat_map(|element| &element.attributes) {
        *has_numbers.entry(name).or_default() |= number(value).is_some();
    }
    let unused = has_numbers.into_iter().filter(|&(name, has_numbers)| {
        let heading = Heading::new(name);
        let is_structure = ["id", "key"].contains(&name) || heading.names_end(0) || heading.names_end(1);
        let is_unit = heading.names_unit() && !has_numbers;
        !used(name) && !is_structure && !is_unit
    });
    notes.add_unused(noun, unused.map(|(name, _)| name));
}

/// Passes on to the `edges` a unit of length that the whole `graph` states.
pub fn share_unit(graph: &Element, edges: &mut [Element]) {
    let Some(unit) = graph.units().find(|unit| units::km_per_unit(unit).is_some()) else { return };
    for edge in edges {
        edge.add("unit", unit.to_owned());
    }
}

/// Warns of those among the `graph`'s own attributes that are named like demands.
pub fn warn_of_unused_demands(graph: &Element, notes: &mut Notes) {
    let names = graph.attributes.iter().map(|&(name, _)| name);
    warn_of_demands(names.filter(|name| Heading::new(name).names_demands()), notes);
}

pub fn warn_of_demands<'a>(names: impl Iterator<Item = &'a str>, notes: &mut Notes) {
    if let Some(names) = quoted(names) {
        notes.warn(format!("Did not use {names}, which may hold demands; --demands takes a table of them."));
    }
}
