//! GeoJSON. Its points are nodes and its lines are links. A line's ends are the nodes that its properties name, or
//! else those where it starts and stops.

mod courses;
mod features;
mod sites;

use std::collections::HashMap;

use serde_json::Value;

use self::courses::Courses;
use self::features::Line;
use self::sites::Sites;
use super::fields;
use super::graph::{self, Element};
use crate::base::error::Result;
use crate::base::units::Km;
use crate::network::listing::{Certainty, LengthSource, Listing, Place, Position, tidy};
use crate::network::notes::Notes;
use crate::network::plausibility::fitting_unit;
use crate::network::units::in_km;
use crate::plan::NodeId;

/// A shorter step to latitude and longitude 0 starts in the sea too, and so was drawn on purpose.
const NULL_ISLAND_TO_LAND: Km = Km(500.0);
const POINT_IDS: &[&str] = &["id", "node_id"];
const POINT_NAMES: &[&str] = &["name", "label", "city", "site", "node", "title"];

pub fn opens(root: &Value) -> bool {
    root["type"] == "FeatureCollection"
}

pub fn read(root: &Value, notes: &mut Notes) -> Result<Listing> {
    let features = features::read(root, notes)?;
    let mut nodes = Nodes { has_points: !features.points.is_empty(), ..Nodes::default() };
    for (properties, at) in &features.points {
        nodes.add_point(properties, *at)?;
    }
    let mut lengths = Lengths::new(&features.lines);
    let mut courses = Courses::default();
    // The place among the lines of each link's.
    let mut line_of = Vec::new();
    for (number, line) in features.lines.iter().enumerate() {
        let place = line.properties.place;
        let stated = lengths.stated(line)?;
        if let Some(ends) = nodes.named_ends(line)? {
            let km = stated.or_else(|| lengths.measure(&line.parts));
            nodes.listing.join(ends, km, Some(courses.of(&line.parts, place)?), place)?;
            line_of.push(number);
            continue;
        }
        for part in line.parts.chunks(1) {
            let [first, last] = tips(part);
            let ends = [nodes.at(first, place)?, nodes.at(last, place)?];
            // A length among the properties is that of all the parts together.
            let km = stated.filter(|_| line.parts.len() == 1).or_else(|| lengths.measure(part));
            nodes.listing.join(ends, km, Some(courses.of(part, place)?), place)?;
            line_of.push(number);
        }
    }
    nodes.describe(&features.lines, notes);
    let fields = graph::fields_of(features.lines.iter().map(|line| &line.properties));
    let described = fields::describe_links(&fields, |link| line_of[link], &mut nodes.listing, notes);
    let used = |name: &str| described.contains(&name) || lengths.properties.iter().any(|(it, _)| *it == name);
    graph::note_unused("property", features.lines.iter().map(|line| &line.properties), used, notes);
    let names_point = |name: &str| POINT_IDS.iter().chain(POINT_NAMES).any(|known| known.eq_ignore_ascii_case(name));
    graph::note_unused(
        "points' property",
        features.points.iter().map(|(properties, _)| properties),
        names_point,
        notes,
    );
    nodes.listing.length_sources = lengths.sources();
    Ok(nodes.listing)
}

/// Where the first of `parts` starts, and where the last stops.
fn tips(parts: &[Vec<Position>]) -> [Position; 2] {
    let last = &parts[parts.len() - 1];
    [parts[0][0], last[last.len() - 1]]
}

#[derive(Default)]
struct Nodes {
    listing: Listing,
    sites: Sites<NodeId>,
    /// How many nodes are at latitude and longitude 0.
    unplaced: usize,
    by_label: HashMap<String, NodeId>,
    has_points: bool,
    /// The lines that end near a node but not on it, once for each such end.
    near_misses: Vec<Place>,
    /// The lines that end at no node, so that one was made.
    loose_ends: Vec<Place>,
    /// The lines whose properties name a node that is no point.
    misnamed: Vec<Place>,
}

impl Nodes {
    fn add(&mut self, key: &str, label: Option<&str>, at: Position, place: Place) -> Result<NodeId> {
        let node = self.listing.add_node(key, label, Some(at), place)?;
        self.unplaced += usize::from(at.is_null_island());
        if !at.is_null_island() || self.unplaced == 1 {
            self.sites.add(node, at, place)?;
        }
        self.by_label.entry(self.listing.nodes[node].label.clone()).or_insert(node);
        Ok(node)
    }

    fn add_point(&mut self, properties: &Element, at: Position) -> Result<()> {
        let id = properties.get(POINT_IDS);
        let name = properties.get(POINT_NAMES).or(id);
        let label = name.map_or_else(|| place_name(at), str::to_owned);
        // Neither ids nor names have to be distinct in GeoJSON.
        let key = id.or(name).filter(|key| self.listing.node(key).is_none());
        let key = key.map_or_else(|| properties.place.to_string(), str::to_owned);
        self.add(&key, Some(&label), at, properties.place).map(drop)
    }

    fn named(&self, name: &str) -> Option<NodeId> {
        self.listing.node(name).or_else(|| self.by_label.get(&tidy(name)).copied())
    }

    /// The nodes that the properties of `line` name. In a file with no points, a new name makes a node.
    fn named_ends(&mut self, line: &Line) -> Result<Option<[NodeId; 2]>> {
        let place = line.properties.place;
        let Some(names) = line.properties.ends() else { return Ok(None) };
        if self.has_points && names.iter().any(|name| self.named(name).is_none()) {
            self.misnamed.push(place);
            return Ok(None);
        }
        let tips = tips(&line.parts);
        let mut node = |end: usize| match self.named(names[end]) {
            Some(node) => Ok(node),
            None => self.add(names[end], line.properties.end_names[end], tips[end], place),
        };
        Ok(Some([node(0)?, node(1)?]))
    }

    /// The node at the end of a line, which is made if there is none.
    fn at(&mut self, end: Position, place: Place) -> Result<NodeId> {
        if end.is_null_island() && self.unplaced > 1 {
            return Err(place
                .error("this line ends at latitude and longitude 0, where several nodes with no place lie")
                .mend("correct their coordinates, or name each line's ends in properties like from and to"));
        }
        let Some((node, km)) = self.sites.near(end) else {
            self.loose_ends.push(place);
            return self.add(&place_name(end), None, end, place);
        };
        if km > 0.0 {
            self.near_misses.push(place);
        }
        Ok(node)
    }

    fn describe(&self, lines: &[Line], notes: &mut Notes) {
        notes.add_if_any(&self.near_misses, "line end", |count, place| {
            format!("Joined {count} to a node within 50 m, like that of {place}.")
        });
        if self.has_points {
            notes.warn_if_any(&self.loose_ends, "node", |count, place| {
                format!("Made {count} where a line ends over 50 m from any point, like {place}.")
            });
        } else {
            notes.add_if_any(&self.loose_ends, "node", |count, _| format!("Made {count} where lines end."));
        }
        notes.warn_if_any(&self.misnamed, "line", |count, place| {
            format!("Went by the coordinates of {count} whose named ends are not among the points, like {place}.")
        });
        let passing = lines.iter().filter_map(|line| {
            let passed = line.parts.iter().find_map(|part| self.passed_by(part))?;
            Some((line.properties.place, &self.listing.nodes[passed].label))
        });
        notes.warn_if_any(passing, "line", |count, (place, node)| {
            format!("Kept whole {count} that run through a node, like {place} at {node:?}; split any that stop there.")
        });
    }

    /// A node that `part` runs through on its way between two others.
    fn passed_by(&self, part: &[Position]) -> Option<NodeId> {
        let ends = [part[0], part[part.len() - 1]].map(|end| self.sites.near(end).map(|(node, _)| node));
        part.iter().filter_map(|&at| self.sites.at(at)).find(|&node| !ends.contains(&Some(node)))
    }
}

/// The name of a node that has no other, like `50.1100N 8.6800E`.
fn place_name(at: Position) -> String {
    let north = if at.y < 0.0 { 'S' } else { 'N' };
    let east = if at.x < 0.0 { 'W' } else { 'E' };
    format!("{:.4}{north} {:.4}{east}", at.y.abs(), at.x.abs())
}

/// Chooses between the lengths that lines state and their own, and records which were taken.
struct Lengths<'a> {
    /// The km in one unit of the lengths that state no unit, if any fits the lines.
    fitting_unit: Option<f64>,
    /// The properties that were taken, each with the km in its unit.
    properties: Vec<(&'a str, f64)>,
    has_measured: bool,
}

impl<'a> Lengths<'a> {
    fn new(lines: &[Line]) -> Self {
        let pairs = lines.iter().filter_map(|line| {
            let length = line.properties.length().filter(|length| length.certainty == Certainty::UnitAssumed)?;
            let number = length.km(line.properties.place).ok()?;
            Some((number, line.parts.iter().map(|part| features::km(part)).sum()))
        });
        Self { fitting_unit: fitting_unit(pairs), properties: Vec::new(), has_measured: false }
    }

    /// The km that the properties of `line` give. A GIS may keep a length in degrees, so one with no unit must fit.
    fn stated(&mut self, line: &Line<'a>) -> Result<Option<f64>> {
        let Some(length) = line.properties.length() else { return Ok(None) };
        let place = line.properties.place;
        let (km, km_per_unit) = match (length.certainty, self.fitting_unit) {
            (Certainty::Stated, _) => (length.km(place)?, length.km_per_unit),
            (Certainty::UnitAssumed, Some(unit)) => (in_km(length.km(place)?, unit), unit),
            _ => return Ok(None),
        };
        if !self.properties.contains(&(length.name, km_per_unit)) {
            if self.properties.len() == graph::MOST_LENGTH_ATTRIBUTES {
                return Err(graph::too_many_length_attributes(place));
            }
            self.properties.push((length.name, km_per_unit));
        }
        Ok(Some(km))
    }

    /// The km along `parts`, rounded as great circles are. A line that leaps to a node with no place has none.
    fn measure(&mut self, parts: &[Vec<Position>]) -> Option<f64> {
        let mut steps = parts.iter().flat_map(|part| part.windows(2));
        if steps.any(|step| step.iter().any(|at| at.is_null_island()) && features::km(step) > NULL_ISLAND_TO_LAND.0) {
            return None;
        }
        self.has_measured = true;
        let km: f64 = parts.iter().map(|part| features::km(part)).sum();
        Some((km * 100.0).round() / 100.0)
    }

    fn sources(&self) -> Vec<LengthSource> {
        let property = |&(name, unit)| LengthSource::new(format!("the property {name:?}"), Certainty::Stated, unit);
        let measured = self.has_measured.then(|| LengthSource::new("the course of each line", Certainty::Stated, 1.0));
        self.properties.iter().map(property).chain(measured).collect()
    }
}
