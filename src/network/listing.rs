//! What a network file says, record for record, in terms common to all formats.

use std::collections::HashMap;
use std::fmt;

use unicode_normalization::UnicodeNormalization;

use super::notes::abridged;
use super::suggest;
use super::units::{self, RateUnit, Volume};
use crate::base::error::{Error, Result};
use crate::base::units::{Km, Rate, Time, counted};
use crate::plan::{NodeId, Table};

/// Spans are named after their nodes, so a name is copied many times.
const LONGEST_NAME: usize = 200;
/// The most nodes that a file may list, and the most links. With [`LONGEST_NAME`], it bounds the memory for names.
const MOST_RECORDS: usize = 100_000;
pub const LONGEST_NUMBER: usize = 100;

#[derive(Debug, Default)]
pub struct Listing {
    pub nodes: Table<NodeId, ListedNode>,
    pub links: Vec<Link>,
    /// The name of each shared risk with each of its links, and each link's room for wavelengths. A link is known by its
    /// place in `links`.
    pub risks: Vec<(String, usize)>,
    pub wavelength_limits: Vec<(usize, u32)>,
    pub length_sources: Vec<LengthSource>,
    /// Why the file gives no lengths although it has numbers. This is the refusal if nothing else gives them.
    pub length_fault: Option<Error>,
    pub traffic: Traffic,
    /// Why the file's demands cannot be read. This is the refusal unless other demands are asked for.
    pub traffic_fault: Option<Error>,
    by_key: HashMap<String, NodeId>,
}

/// A node as it is listed. Its key is unique, and its label need not be.
#[derive(Debug)]
pub struct ListedNode {
    pub key: String,
    pub label: String,
    pub position: Option<Position>,
}

/// On the globe, `x` is the longitude and `y` the latitude.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    pub x: f64,
    pub y: f64,
    pub axes: Axes,
}

impl Position {
    /// Programs put a node whose place they do not know at latitude and longitude 0, which is in the open sea.
    pub fn is_null_island(self) -> bool {
        self.x == 0.0 && self.y == 0.0
    }
}

/// What a file says its coordinates are, the most useful first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Axes {
    Degrees,
    Unstated,
    Pixels,
}

/// A link as it is listed, which may be one direction of a span.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub nodes: [NodeId; 2],
    /// Until it is reviewed, it may be in another unit, and longer than any span.
    pub length: Option<Km>,
    pub course: Option<Course>,
    pub place: Place,
}

/// The way that a link is drawn on a map. It is the same in both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Course(pub [usize; 3]);

/// A column or an attribute that lengths were taken from.
#[derive(Debug)]
pub struct LengthSource {
    /// As a note calls it, like `the column "km"`.
    pub name: String,
    pub certainty: Certainty,
    km_per_unit: f64,
}

/// How surely a name is that of a length, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Stated,
    UnitAssumed,
    /// Graph libraries keep a length under "weight", and much else too.
    Weight,
}

impl LengthSource {
    pub fn new(name: impl Into<String>, certainty: Certainty, km_per_unit: f64) -> Self {
        Self { name: name.into(), certainty, km_per_unit }
    }

    pub fn describe(&self) -> String {
        let Self { name, certainty, km_per_unit } = self;
        match certainty {
            Certainty::Stated if *km_per_unit == 1.0 => format!("Lengths are from {name}."),
            Certainty::Stated => format!("Lengths are from {name}, at {km_per_unit} km a unit."),
            _ => format!("Lengths are from {name}, taken as km."),
        }
    }
}

#[derive(Debug, Default)]
pub struct Traffic {
    pub demands: Vec<ListedDemand>,
    pub measure: Measure,
    /// The unit of the volumes that have none of their own, if the file names one.
    pub unit: Option<RateUnit>,
    /// One for each demand if each is a service of its own, and otherwise none.
    pub services: Vec<ListedService>,
}

#[derive(Clone, Debug)]
pub struct ListedService {
    pub name: Option<String>,
    pub rate: Option<Rate>,
    pub max_latency: Option<Time>,
    pub is_left_unprotected: bool,
}

/// A demand as it is listed, from its first node to its second.
#[derive(Clone, Copy, Debug)]
pub struct ListedDemand {
    pub nodes: [NodeId; 2],
    pub volume: Volume,
    pub place: Place,
}

/// What the amounts of demands count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Measure {
    #[default]
    Volume,
    Wavelengths,
    /// The file lists only pairs.
    PairsOnly,
}

/// Where a record is in its file.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Line(usize),
    /// In a workbook. Both count from 1.
    Row {
        sheet: usize,
        row: usize,
    },
    /// An index into the JSON array of this name.
    Entry(&'static str, usize),
    /// A path of JSON keys.
    Key(&'static str),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Row { sheet, row } => write!(f, "sheet {sheet}, row {row}"),
            Self::Entry(array, index) => write!(f, "{array}[{index}]"),
            Self::Key(path) => f.write_str(path),
        }
    }
}

impl Place {
    pub fn error(self, problem: impl AsRef<str>) -> Error {
        Error::new(abridged(problem.as_ref())).at(self.to_string())
    }

    /// Refuses one more record where there are `count` of its kind already.
    pub fn check_room(self, count: usize, plural: &str) -> Result<()> {
        if count >= MOST_RECORDS {
            return Err(self.error(format!("the limit is 100,000 {plural}")).mend("plan the network in parts"));
        }
        Ok(())
    }

    /// `text` as a finite number, in a format that has one way to write them.
    pub fn number(self, noun: &str, text: &str) -> Result<f64> {
        let digits = text.trim();
        if digits.len() <= LONGEST_NUMBER
            && let Ok(number) = digits.parse::<f64>()
            && number.is_finite()
        {
            return Ok(number);
        }
        Err(self.error(format!("the {noun} {text:?} is not a number")).mend("write it like 1234.5, with no unit"))
    }

    /// `text` as a number, which may have a unit like `G` or `Gb/s` after it.
    pub fn volume(self, text: &str) -> Result<Volume> {
        let (digits, unit) = units::split_rate(text.trim());
        let amount =
            self.number("volume", digits).map_err(|error| error.mend("write it like 2.5, or like 100 Gb/s"))?;
        Ok(Volume { amount, unit })
    }

    pub fn length(self, km: f64) -> Result<Km> {
        if !(0.0..=Km::LONGEST.0).contains(&km) {
            return Err(self
                .error(format!("a length of {km:?} km is outside 0 to 100,000 km"))
                .mend("correct it, or name its unit like length_m; in a matrix, write inf for no link"));
        }
        // The range lets -0.0 through, which would be written with its sign.
        Ok(Km(km.abs()))
    }
}

impl Listing {
    pub fn add_node(
        &mut self,
        key: &str,
        label: Option<&str>,
        position: Option<Position>,
        place: Place,
    ) -> Result<NodeId> {
        place.check_room(self.nodes.len(), "nodes")?;
        let key = tidy(key);
        let label = label.map(tidy).filter(|label| !label.is_empty()).unwrap_or_else(|| key.clone());
        if key.is_empty() || [&key, &label].iter().any(|name| name.chars().count() > LONGEST_NAME) {
            return Err(place.error("a node's name is blank or too long").mend("give it 1 to 200 characters"));
        }
        if self.by_key.contains_key(&key) {
            return Err(place.error(format!("node {key:?} is listed twice")).mend("give each node an id of its own"));
        }
        let id = self.nodes.push(ListedNode { key: key.clone(), label, position });
        self.by_key.insert(key, id);
        Ok(id)
    }

    pub fn node(&self, key: &str) -> Option<NodeId> {
        // A file can give one huge key as the source of a great many demands. Tidying it for each would take very long,
        // and no node can have such a key.
        if key.len() > 8 * LONGEST_NAME {
            return None;
        }
        self.by_key.get(&tidy(key)).copied()
    }

    /// The nodes that a link or a demand names by their keys.
    pub fn ends(&self, keys: [&str; 2], place: Place) -> Result<[NodeId; 2]> {
        let [a, b] = keys.map(|key| {
            self.node(key).ok_or_else(|| {
                let known = self.nodes.values().map(|node| node.key.as_str());
                place.error(format!("unknown node {key:?}")).mend(suggest::choices(key, known))
            })
        });
        Ok([a?, b?])
    }

    /// Adds the nodes with these keys that are new, as a file with no list of nodes needs.
    pub fn imply_nodes<'a>(&mut self, keys: impl IntoIterator<Item = &'a str>, place: Place) -> Result<()> {
        keys.into_iter().try_for_each(|key| self.imply_node(key, None, place))
    }

    pub fn imply_node(&mut self, key: &str, label: Option<&str>, place: Place) -> Result<()> {
        if self.node(key).is_none() {
            self.add_node(key, label, None, place)?;
        }
        Ok(())
    }

    pub fn add_link(&mut self, keys: [&str; 2], km: Option<f64>, place: Place) -> Result<()> {
        self.join(self.ends(keys, place)?, km, None, place)
    }

    pub fn join(&mut self, nodes: [NodeId; 2], km: Option<f64>, course: Option<Course>, place: Place) -> Result<()> {
        place.check_room(self.links.len(), "links")?;
        // A length that is too long may yet turn out to be in metres.
        let length = km.map(|km| if km > 0.0 { Ok(Km(km)) } else { place.length(km) }).transpose()?;
        self.links.push(Link { nodes, length, course, place });
        Ok(())
    }

    pub fn add_demand(&mut self, keys: [&str; 2], volume: &str, place: Place) -> Result<()> {
        let volume = place.volume(volume)?;
        self.traffic.demands.push(ListedDemand { nodes: self.ends(keys, place)?, volume, place });
        Ok(())
    }

    pub fn set_traffic(&mut self, read: Result<Traffic>) {
        match read {
            Ok(traffic) => self.traffic = traffic,
            Err(fault) => self.traffic_fault = Some(fault),
        }
    }

    pub fn counts(&self) -> String {
        let counts = [
            (self.nodes.len(), "node"),
            (self.links.len(), "link record"),
            (self.traffic.demands.len(), "demand record"),
        ];
        counts.map(|(count, noun)| counted(count, noun)).join(", ")
    }
}

/// `text` with single plain spaces between its words and none around them, and its accents in composed form. Names
/// that look the same then compare equal.
pub fn tidy(text: &str) -> String {
    // The zero-width space and the byte-order mark are invisible too, though Unicode does not call them white space.
    let blank = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
    let mut spaced = String::new();
    for word in text.split(blank).filter(|word| !word.is_empty()) {
        if !spaced.is_empty() {
            spaced.push(' ');
        }
        spaced.push_str(word);
    }
    spaced.nfc().collect()
}

/// The two nodes in an order that does not depend on the direction.
pub fn undirected([a, b]: [NodeId; 2]) -> [NodeId; 2] {
    [a.min(b), a.max(b)]
}
