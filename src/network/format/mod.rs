//! Tells the formats apart by content, and hands a file to its reader.

pub mod csv;
mod gml;
mod gnpy;
mod graph;
mod graphml;
mod heading;
mod json;
mod node_link;
mod sndlib;
mod sndlib_xml;
mod xml;

use serde_json::Value;

use super::listing::Listing;
use super::notes::{Notes, abridged};
use crate::base::error::{Error, Result};
use crate::base::input;

/// A value of two bytes in a file can take a hundred bytes once it is parsed. So the limit on a file's size does not
/// bound memory, and the number of values needs a limit too.
const MOST_VALUES: usize = 2_000_000;

pub enum Content {
    /// A plan file, with or without groups.
    Plan,
    /// The name of a format, and what the file lists.
    Network(&'static str, Listing),
}

pub fn read(text: &str, notes: &mut Notes) -> Result<Content> {
    let start = text.trim_start();
    let (format, listing) = if ["{", "[", "//", "/*"].iter().any(|opening| start.starts_with(opening)) {
        if json::is_plan(text) {
            return Ok(Content::Plan);
        }
        check_size(text, b",[{")?;
        match input::parse_json(text)? {
            root @ Value::Object(_) if root["elements"].is_array() => ("GNPy", gnpy::read(&root, notes)?),
            root @ Value::Object(_) if root["nodes"].is_array() => ("node-link JSON", node_link::read(&root, notes)?),
            _ => return Err(unknown("JSON with no \"nodes\" (node-link), \"elements\" (GNPy) or \"spans\" (a plan)")),
        }
    } else if start.starts_with('<') {
        check_size(text, b"<=")?;
        let document = xml::parse(text)?;
        match document.root_element().tag_name().name() {
            "graphml" => ("GraphML", graphml::read(&document, notes)?),
            "network" => ("SNDlib XML", sndlib_xml::read(&document)?),
            root => return Err(unknown(&format!("XML that opens with <{root}>, not <graphml> or SNDlib's <network>"))),
        }
    } else if sndlib::opens(text) {
        check_size(text, b"\n()")?;
        ("SNDlib native", sndlib::read(text)?)
    } else if gml::opens(text) {
        ("GML", gml::read(text, notes)?)
    } else {
        ("CSV", csv::network(text, notes)?)
    };
    Ok(Content::Network(format, listing))
}

fn unknown(kind: &str) -> Error {
    Error::new(abridged(&format!("is {kind}"))).mend("docs/networks.md lists the formats that oxcard reads")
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
