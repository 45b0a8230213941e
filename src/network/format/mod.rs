//! Tells the formats apart by content, and hands a file to its reader.
//!
//! # Adding a format
//!
//! - A file in `network/format/`: a reader that fills a `Listing` with the nodes, links and demands as the file gives
//!   them. It tells `Notes` of all that it leaves unused. Lengths, names and repeated links are settled afterwards,
//!   for all formats alike.
//! - `network/format/mod.rs`: how to know it by its content, and a bound on its size before it is parsed.
//! - `tests/fixtures/networks/`, `network/tests/`: a small file, which also seeds the fuzzer, and a test of the
//!   values read.
//! - `docs/networks.md`: a row in the table of formats.

mod csv;
mod dot;
mod edge_list;
mod fields;
mod foreign;
mod geojson;
mod gml;
mod gnpy;
mod graph;
mod graphml;
mod heading;
mod json;
mod json_demands;
mod net2plan;
mod node_link;
mod repetita;
mod sndlib;
mod sndlib_xml;
mod workbook;
mod xml;

use encoding_rs::Encoding;
use serde_json::Value;

use self::csv::Grid;
use self::workbook::Workbook;
use super::listing::{Link, Listing, Traffic};
use super::names::{self, NodeLookup};
use super::notes::Notes;
use super::options::Options;
use super::text;
use crate::base::error::{Error, Result};
use crate::base::input;

/// A value of two bytes in a file can take a hundred bytes once it is parsed. So the limit on a file's size does not
/// bound memory, and the number of values needs a limit too.
const MOST_VALUES: usize = 2_000_000;

const NET2PLAN: &str = "Net2Plan";

pub enum Content {
    /// The text of a plan file, with or without groups.
    Plan(String),
    /// The name of a format, and what the file lists.
    Network(&'static str, Box<Listing>),
}

enum Input<'a> {
    Workbook(Workbook<'a>),
    Text(String),
}

/// `legacy` is the code page that the user named for files that are not Unicode.
fn open<'a>(bytes: &'a [u8], legacy: Option<&'static Encoding>, notes: &mut Notes) -> Result<Input<'a>> {
    if let Some(book) = Workbook::open(bytes)? {
        if legacy.is_some() {
            notes.warn("--encoding had no effect on this file, which is a workbook.");
        }
        return Ok(Input::Workbook(book));
    }
    let decoded = text::decode(bytes, legacy, notes);
    foreign::refuse_binary(bytes, &decoded.text)?;
    decoded
        .whole()
        .map(Input::Text)
        .map_err(|error| error.mend("save it as UTF-8, or name its code page with --encoding"))
}

/// Reads a network file or a plan.
pub fn read(bytes: &[u8], options: &Options, notes: &mut Notes) -> Result<Content> {
    let ends = options.ends.as_ref();
    let (format, listing) = match open(bytes, options.encoding, notes)? {
        Input::Workbook(book) => workbook::network(book, ends, notes)?,
        Input::Text(text) if json::is_plan(&text) => return Ok(Content::Plan(text)),
        Input::Text(text) => match structured(&text, notes)? {
            Some((format, _)) if ends.is_some() => {
                return Err(Error::new(format!("is {format}, and --ends is for a table")).mend("leave --ends out"));
            }
            Some(read) => read,
            None => ("CSV", csv::network(&Grid::split(&text, notes)?, ends, notes)?),
        },
    };
    Ok(Content::Network(format, Box::new(listing)))
}

/// Reads a table of lengths, for links between the nodes of a network that is known already.
pub fn lengths(
    bytes: &[u8],
    legacy: Option<&'static Encoding>,
    lookup: &NodeLookup,
    notes: &mut Notes,
) -> Result<Vec<Link>> {
    match open(bytes, legacy, notes)? {
        Input::Workbook(book) => workbook::lengths(book, lookup, notes),
        Input::Text(text) => match structured(&text, &mut Notes::default())? {
            Some((format, _)) => {
                Err(Error::new(format!("is {format}, and --lengths takes a table")).mend("list a,b,km on each line"))
            }
            None => csv::lengths(&Grid::split(&text, notes)?, lookup, notes),
        },
    }
}

/// Reads demands between the nodes of a network that is known already: a table, or those of any network file.
pub fn traffic(
    bytes: &[u8],
    legacy: Option<&'static Encoding>,
    lookup: &NodeLookup,
    notes: &mut Notes,
) -> Result<Traffic> {
    let text = match open(bytes, legacy, notes)? {
        Input::Workbook(book) => return workbook::traffic(book, lookup, notes),
        Input::Text(text) => text,
    };
    if repetita::opens(&text) {
        return repetita::traffic(&text, lookup.nodes.len());
    }
    if json::opens(&text) && text.trim_start().starts_with('[') {
        check_size(&text, b",[{")?;
        let root = Value::from_iter([("demands", input::parse_json::<Value>(&text)?)]);
        return traffic_of("JSON", node_link::read(&root, notes)?, lookup, notes);
    }
    match structured(&text, notes)? {
        Some((format, other)) => traffic_of(format, other, lookup, notes),
        None => csv::traffic(&Grid::split(&text, notes)?, lookup, notes),
    }
}

/// The demands of an `other` file, moved from its nodes to those of the network.
fn traffic_of(format: &str, mut other: Listing, lookup: &NodeLookup, notes: &mut Notes) -> Result<Traffic> {
    if let Some(fault) = other.traffic_fault {
        return Err(fault);
    }
    if other.traffic.demands.is_empty() {
        return Err(Error::new(format!("is {format}, and lists no demands")).mend("give a CSV of source,target,volume"));
    }
    notes.add(format!("Read as {format}: {}. Took only its demands.", other.counts()));
    // Net2Plan's traffic matrices call their nodes "Node 0" and so on, and it matches them by their order.
    let has_other_names = other.nodes.values().any(|node| lookup.find(&node.label).is_none());
    if format == NET2PLAN && has_other_names && other.nodes.len() == lookup.nodes.len() {
        notes.warn("Its nodes are not named as the network's are, so they were matched by their order.");
        return Ok(other.traffic);
    }
    // A label that comes twice is numbered as it is in a network, or both nodes' demands would go to the first.
    let nodes = names::unplaced(&other, notes);
    for demand in &mut other.traffic.demands {
        demand.nodes = lookup.ends(demand.nodes.map(|node| nodes[node].name.as_str()), demand.place)?;
    }
    Ok(other.traffic)
}

/// The name of the format of `text`, and what it lists. That is `None` if it may be a plain table.
fn structured(text: &str, notes: &mut Notes) -> Result<Option<(&'static str, Listing)>> {
    let read = if let Some(listing) = dot::read(text, notes)? {
        ("Graphviz dot", listing)
    } else if json::opens(text) {
        check_size(text, b",[{")?;
        foreign::refuse_printed_matrix(text)?;
        read_json(&input::parse_json(text)?, notes)?
    } else if text.trim_start().starts_with('<') {
        check_size(text, b"<=")?;
        read_xml(&xml::parse(text)?, notes)?
    } else if sndlib::opens(text) {
        check_size(text, b"\n()")?;
        ("SNDlib native", sndlib::read(text)?)
    } else if repetita::opens(text) {
        ("Repetita", repetita::read(text, notes)?)
    } else if gml::opens(text) {
        ("GML", gml::read(text, notes)?)
    } else if let Some(kind) = foreign::text_format(text) {
        return Err(foreign::refusal(kind));
    } else if edge_list::opens(text) {
        ("a NetworkX edge list", edge_list::read(text, notes)?)
    } else {
        return Ok(None);
    };
    Ok(Some(read))
}

fn read_json(root: &Value, notes: &mut Notes) -> Result<(&'static str, Listing)> {
    if let Some(listing) = gnpy::read(root, notes)? {
        Ok(("GNPy", listing))
    } else if geojson::opens(root) {
        Ok(("GeoJSON", geojson::read(root, notes)?))
    } else if root["adjacency"].is_array() && root["links"].is_null() && root["edges"].is_null() {
        Err(foreign::refusal("NetworkX's adjacency JSON").mend("save it with node_link_data instead"))
    } else if root["networks"].is_array() && !node_link::opens(root) {
        Err(foreign::open_fibre_refusal())
    } else if node_link::opens(root) {
        Ok(("node-link JSON", node_link::read(root, notes)?))
    } else {
        Err(foreign::refusal(
            "JSON with no \"nodes\" (node-link), \"elements\" (GNPy), \"features\" (GeoJSON) or \"spans\" (a plan)",
        ))
    }
}

fn read_xml(document: &roxmltree::Document, notes: &mut Notes) -> Result<(&'static str, Listing)> {
    let root = document.root_element();
    match root.tag_name().name() {
        "graphml" => Ok(("GraphML", graphml::read(document, notes)?)),
        "network" if net2plan::opens(root) => Ok((NET2PLAN, net2plan::read(document, notes)?)),
        "network" if sndlib_xml::opens(root) => Ok(("SNDlib XML", sndlib_xml::read(document)?)),
        "network" => Err(foreign::refusal("XML whose <network> is neither SNDlib's nor Net2Plan's")),
        name => Err(foreign::refusal(&format!("XML that opens with <{name}>, not <graphml> or <network>"))),
    }
}

/// Refuses a text with too many values before it is parsed. It estimates them by counting `marks`: the bytes of
/// which, in this format, one comes with each value.
fn check_size(text: &str, marks: &[u8]) -> Result<()> {
    check_count(text.bytes().filter(|byte| marks.contains(byte)).count())
}

fn check_count(values: usize) -> Result<()> {
    if values > MOST_VALUES {
        return Err(Error::new("holds over 2,000,000 values, the limit for a network or its demands")
            .mend("leave out all but nodes, links and demands"));
    }
    Ok(())
}
