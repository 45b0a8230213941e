//! Repetita's .graph and .demands files: sections of rows, in which a node is known by its place in the list of nodes.

use crate::base::error::Result;
use crate::base::units::counted;
use crate::network::listing::{Axes, ListedDemand, Listing, Place, Position, Traffic};
use crate::network::notes::Notes;
use crate::plan::{Id, NodeId};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Nodes,
    Edges,
    Demands,
}

struct Section<'a> {
    kind: Kind,
    /// How many rows it says that it has. Older files do not say.
    count: Option<usize>,
    place: Place,
    rows: Vec<(Vec<&'a str>, Place)>,
}

/// The words of each line that says anything.
fn lines(text: &str) -> impl Iterator<Item = (Vec<&str>, Place)> {
    let lines = text.lines().map(str::trim).zip((1..).map(Place::Line));
    let lines = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    // No row has nearly so many words, and one line may fill the file.
    lines.map(|(line, place)| (line.split_whitespace().take(20).collect(), place))
}

/// The section that a line opens.
fn section<'a>(words: &[&str], place: Place) -> Option<Section<'a>> {
    let count = match words {
        [_] => None,
        [_, count] => Some(count.parse().ok()?),
        _ => return None,
    };
    let kind = match words[0] {
        "NODES" => Kind::Nodes,
        "EDGES" => Kind::Edges,
        "DEMANDS" => Kind::Demands,
        _ => return None,
    };
    Some(Section { kind, count, place, rows: Vec::new() })
}

fn is_header(words: &[&str]) -> bool {
    matches!(words, ["label", "x" | "src", ..])
}

pub fn opens(text: &str) -> bool {
    let mut lines = lines(text);
    let opens_section = lines.next().is_some_and(|(words, place)| section(&words, place).is_some());
    opens_section && lines.next().is_some_and(|(words, _)| is_header(&words))
}

/// The sections of a text that [`opens`] with one.
fn sections(text: &str) -> Result<Vec<Section<'_>>> {
    super::check_size(text, b"\n \t")?;
    let mut sections = Vec::new();
    for (words, place) in lines(text).filter(|(words, _)| !is_header(words)) {
        if let Some(section) = section(&words, place) {
            sections.push(section);
        } else if let Some(section) = sections.last_mut() {
            section.rows.push((words, place));
        }
    }
    for Section { count, place, rows, .. } in &sections {
        if let Some(count) = count.filter(|&count| count != rows.len()) {
            return Err(place
                .error(format!("this section counts {}, but has {}", counted(count, "row"), rows.len()))
                .mend("check that the file is whole, or correct the count"));
        }
    }
    Ok(sections)
}

fn rows<'a>(sections: &'a [Section], kind: Kind) -> impl Iterator<Item = (&'a [&'a str], Place)> {
    let rows = sections.iter().filter(move |section| section.kind == kind).flat_map(|section| &section.rows);
    rows.map(|(words, place)| (&words[..], *place))
}

pub fn read(text: &str, notes: &mut Notes) -> Result<Listing> {
    let sections = sections(text)?;
    let mut nodes = Vec::new();
    for (words, place) in rows(&sections, Kind::Nodes) {
        let [label, x, y] = words else { return Err(place.error("this is no node").mend("write: label x y")) };
        nodes.push((*label, [place.number("coordinate", x)?, place.number("coordinate", y)?], place));
    }
    // A network with no map has all its nodes at one spot.
    let has_map = nodes.iter().any(|(_, at, _)| *at != nodes[0].1);
    let mut listing = Listing::default();
    for (index, &(label, [x, y], place)) in nodes.iter().enumerate() {
        let position = has_map.then_some(Position { x, y, axes: Axes::Degrees });
        listing.add_node(&index.to_string(), Some(label), position, place)?;
    }
    for (words, place) in rows(&sections, Kind::Edges) {
        let [_, source, target, _, _, _] = words else {
            return Err(place.error("this is no edge").mend("write: label src dest weight bw delay"));
        };
        listing.add_link([source, target], None, place)?;
    }
    listing.traffic = demands(&sections, nodes.len())?;
    // Repetita's own files have delays of about 1.7 µs to the km, and other writers use other units.
    notes.add("Did not use the edges' weight, bw or delay; x and y stand for longitude and latitude.");
    Ok(listing)
}

/// The demands in a file of their own, for a network of so many `nodes`.
pub fn traffic(text: &str, nodes: usize) -> Result<Traffic> {
    demands(&sections(text)?, nodes)
}

fn demands(sections: &[Section], nodes: usize) -> Result<Traffic> {
    let mut traffic = Traffic::default();
    for (words, place) in rows(sections, Kind::Demands) {
        let [_, source, target, volume] = words else {
            return Err(place.error("this is no demand").mend("write: label src dest bw"));
        };
        let node = |text: &str| match text.parse() {
            Ok(index) if index < nodes => Ok(NodeId::from_index(index)),
            _ => Err(place
                .error(format!("the network has no node number {text:?}"))
                .mend(format!("number its {} from 0, in the order of the network file", counted(nodes, "node")))),
        };
        let nodes = [node(source)?, node(target)?];
        traffic.demands.push(ListedDemand { nodes, volume: place.volume(volume)?, place });
    }
    Ok(traffic)
}
