//! Knows files in formats that oxcard does not read, so that they are not mistaken for faulty tables.

use std::collections::HashSet;

use super::MOST_VALUES;
use crate::base::error::{Error, Result};
use crate::network::notes::abridged;

const SEE_THE_LIST: &str = "docs/networks.md lists the formats that oxcard reads";

/// Binary files that users give by mistake: the bytes that each starts with, and what it is.
const BINARY: [(&[u8], &str); 5] = [
    (b"%PDF-", "a PDF document"),
    (b"\x89PNG", "a picture"),
    (b"\xff\xd8\xff", "a picture"),
    (b"SQLite format 3", "an SQLite database or a GeoPackage"),
    (b"\x00\x00\x27\x0a", "a shapefile"),
];
const PACKED: [&[u8]; 3] = [b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"];
const BYTES_SAMPLED: usize = 1_024;

/// Text formats whose lines could pass for links: how one of their first lines starts, and what they are.
const TEXT: [(&str, &str); 10] = [
    ("```", "Markdown, with a fence of backticks"),
    ("*vertices", "a Pajek network"),
    ("%%matrixmarket", "a Matrix Market file"),
    ("leda.graph", "a LEDA graph"),
    ("topology: (", "a BRITE topology"),
    ("p sp ", "a DIMACS graph"),
    ("p edge ", "a DIMACS graph"),
    ("p min ", "a DIMACS graph"),
    ("p max ", "a DIMACS graph"),
    // NetworkX puts the time above an adjacency list, and above nothing else that it writes.
    ("# gmt ", "a NetworkX adjacency list"),
];
const LINES_SAMPLED: usize = 50;

/// The refusal of a file in no known format. `kind` is what it seems to be.
pub fn refusal(kind: &str) -> Error {
    Error::new(abridged(&format!("is in no format that oxcard reads: it is {kind}"))).mend(SEE_THE_LIST)
}

pub fn open_fibre_refusal() -> Error {
    refusal("in the Open Fibre Data Standard")
        .mend("convert it to GeoJSON, as ofdskit does, and give the file of spans")
}

/// Refuses a table whose `headings` are paths into the JSON of the Open Fibre Data Standard, like `spans/0/start`.
pub fn refuse_open_fibre_table<'a>(mut headings: impl Iterator<Item = &'a String>) -> Result<()> {
    let is_path = |heading: &String| ["spans/0/", "nodes/0/"].iter().any(|path| heading.contains(path));
    if headings.any(is_path) { Err(open_fibre_refusal()) } else { Ok(()) }
}

/// `text` is what `bytes` were decoded to.
pub fn refuse_binary(bytes: &[u8], text: &str) -> Result<()> {
    if PACKED.iter().any(|magic| bytes.starts_with(magic)) {
        return Err(Error::new("is compressed, not text").mend("unpack it, as with gunzip"));
    }
    if let Some((_, kind)) = BINARY.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(refusal(kind));
    }
    // Text has next to no control codes but white space and escapes.
    let sample = &text.as_bytes()[..text.len().min(BYTES_SAMPLED)];
    let controls = sample.iter().filter(|byte| matches!(byte, 1..=8 | 14..=26 | 28..=31)).count();
    if controls > 1 && controls > sample.len() / 50 {
        return Err(refusal("binary data"));
    }
    Ok(())
}

/// Refuses a matrix as MATLAB or NumPy shows it, which starts like JSON.
pub fn refuse_printed_matrix(text: &str) -> Result<()> {
    let Some(inside) = text.trim().strip_prefix('[') else { return Ok(()) };
    let is_separator = |c: char| c.is_whitespace() || "[],;".contains(c);
    let mut cells = inside.split(is_separator).filter(|cell| !cell.is_empty()).peekable();
    if cells.peek().is_some() && cells.all(|cell| cell.parse::<f64>().is_ok()) {
        return Err(refusal("a matrix in brackets").mend("save it as a table, as writematrix and numpy.savetxt do"));
    }
    Ok(())
}

/// What `text` is, if it is in a format that could pass for a table.
pub fn text_format(text: &str) -> Option<&'static str> {
    let known = text.lines().take(LINES_SAMPLED).find_map(|line| {
        let opens_with = |start: &str| line.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start));
        TEXT.iter().find(|(start, _)| opens_with(start))
    });
    known.map(|&(_, kind)| kind).or_else(|| is_trivial_graph(text).then_some("in the Trivial Graph Format"))
}

/// Whether `text` has a line for each node's id and label, then a `#`, and then edges between those ids.
fn is_trivial_graph(text: &str) -> bool {
    let Some((nodes, edges)) = text.split_once("\n#\n").filter(|_| !text.starts_with('#')) else { return false };
    let mut ids = HashSet::new();
    let mut first_words = nodes.lines().take(MOST_VALUES).filter_map(|line| line.split_whitespace().next());
    let are_distinct = first_words.all(|id| ids.insert(id));
    let is_edge = |line: &str| line.split_whitespace().take(2).filter(|word| ids.contains(word)).count() == 2;
    are_distinct && edges.lines().next().is_some_and(is_edge) && !nodes.lines().any(is_edge)
}
