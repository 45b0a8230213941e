//! The readers, tried through [`parse`] and [`load`] with the flags that a user would give.

mod csv;
mod demands;
mod formats;
mod hostile;
mod lengths;
mod matrices;
mod misreadings;
mod spans;
mod tools;
mod workbooks;

use std::fs;

use clap::Parser;
use tempfile::NamedTempFile;

use super::{Loaded, Network, Options, Source, load, parse};

macro_rules! fixture {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/networks/", $name))
    };
}

/// A file that was once misread or refused.
macro_rules! sample {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/networks/samples/", $name))
    };
}
use sample;

macro_rules! binary_fixture {
    ($name:literal) => {
        include_bytes!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/", $name))
    };
}

const CSV: &str = fixture!("four.csv");
const DEMANDS: &str = fixture!("four-demands.csv");
const GML: &str = fixture!("four.gml");
const GRAPHML: &str = fixture!("four.graphml");
const NODE_LINK: &str = fixture!("four.node-link.json");
const SNDLIB: &str = fixture!("four.sndlib.txt");
const SNDLIB_XML: &str = fixture!("four.sndlib.xml");
const GNPY: &str = fixture!("three.gnpy.json");
const DOT: &str = fixture!("four.dot");
const EDGE_LIST: &str = fixture!("four.edgelist");
const GEOJSON: &str = fixture!("four.geojson");
const NET2PLAN: &str = fixture!("four.n2p");
const REPETITA: &str = fixture!("four.graph");
const WORKBOOKS: [&[u8]; 2] = [binary_fixture!("networks/four.xlsx"), binary_fixture!("networks/four.xls")];
const GNPY_WORKBOOKS: [&[u8]; 2] =
    [binary_fixture!("networks/three.gnpy.xlsx"), binary_fixture!("networks/three.gnpy.xls")];
const SHEET_XML: &[u8] = binary_fixture!("workbooks/four.sheet.xml");
const XLS_RECORDS: &[u8] = binary_fixture!("workbooks/three.records");

/// The spans of the fixtures that state their lengths.
const SPANS: [&str; 5] =
    ["Lisbon/Madrid 502.5", "Madrid/Paris 1053", "Paris/Zürich 488.25", "Zürich/Lisbon 1724", "Madrid/Zürich 1247"];

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    options: Options,
}

fn options(flags: &[&str]) -> Options {
    Command::try_parse_from(["plan"].iter().chain(flags)).unwrap().options
}

struct Read {
    network: Network,
    notes: String,
    warnings: String,
}

impl Read {
    fn new(Loaded { source, notes, warnings }: Loaded) -> Self {
        let Source::Network(network) = source else { panic!("read as a plan") };
        Self { network, notes: notes.join("\n"), warnings: warnings.join("\n") }
    }

    fn spans(&self) -> Vec<String> {
        self.network.spans.values().map(|span| format!("{} {}", span.name, span.length.0)).collect()
    }

    fn demands(&self) -> Vec<String> {
        self.network.demands.iter().map(|demand| super::names::pair(&self.network.nodes, demand.nodes)).collect()
    }

    #[track_caller]
    fn assert_noted(&self, words: &str) {
        assert!(self.notes.contains(words), "no {words:?} in:\n{}", self.notes);
    }

    #[track_caller]
    fn assert_warned(&self, words: &str) {
        assert!(self.warnings.contains(words), "no warning {words:?} in:\n{}", self.notes);
    }
}

#[track_caller]
fn read(content: impl AsRef<[u8]>, flags: &[&str]) -> Read {
    match parse(content.as_ref(), "net", &options(flags), 1) {
        Ok(loaded) => Read::new(loaded),
        Err(error) => panic!("{error}\nfor:\n{}", String::from_utf8_lossy(content.as_ref())),
    }
}

/// Asserts a refusal that holds `words` and a mend, and returns it.
#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, flags: &[&str], words: &str) -> String {
    let message = match parse(content.as_ref(), "net", &options(flags), 1) {
        Ok(loaded) => panic!("not refused with {words:?}: {:?}", loaded.notes),
        Err(error) => error.to_string(),
    };
    assert!(message.contains(words) && message.contains("\n  help: "), "no {words:?}, or no mend, in:\n{message}");
    message
}

/// A file for a flag to name.
struct Saved(NamedTempFile);

impl Saved {
    fn new(content: impl AsRef<[u8]>) -> Self {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, content).unwrap();
        Self(file)
    }

    fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }
}
