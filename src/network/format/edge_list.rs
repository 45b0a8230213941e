//! NetworkX's edge lists: two nodes and a Python dictionary to a line, like `A B {'weight': 120}`.
//!
//! Those that it writes with bare numbers, or with no data, are plain tables.

use super::graph::{self, Element};
use crate::base::error::Result;
use crate::network::listing::{Listing, Place};
use crate::network::notes::Notes;

/// Those least likely to be part of a name come first.
const DELIMITERS: [char; 5] = ['\t', ';', '|', ',', ' '];

/// Each line that says anything.
fn lines(text: &str) -> impl Iterator<Item = (&str, Place)> {
    let lines = text.lines().map(str::trim).zip((1..).map(Place::Line));
    lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
}

/// What comes before the dictionary on a line, and what is within its braces.
fn split_line(line: &str) -> Option<(&str, &str)> {
    let (nodes, rest) = line.split_once('{')?;
    let (entries, after) = rest.rsplit_once('}')?;
    let is_dictionary = entries.trim().is_empty() || entries.trim_start().starts_with(['\'', '"']);
    let ends_line = after.trim().is_empty() || after.trim_start().starts_with('#');
    (is_dictionary && ends_line && nodes.ends_with(DELIMITERS)).then_some((nodes, entries))
}

pub fn opens(text: &str) -> bool {
    lines(text).next().and_then(|(line, _)| split_line(line)).is_some_and(|(nodes, _)| !nodes.contains(['=', ':']))
        || lines(text).take(3).filter(|(line, _)| split_line(line).is_some()).count() > 1
}

pub fn read(text: &str, notes: &mut Notes) -> Result<Listing> {
    super::check_size(text, b"\n:, \t;|")?;
    let mut edges = Vec::new();
    for (line, place) in lines(text) {
        let misshapen = || {
            place.error("this line is not two nodes and a dictionary").mend(
                "write it like A B {'km': 120}; if names hold spaces, give write_edgelist a delimiter such as ';'",
            )
        };
        let (nodes, entries) = split_line(line).ok_or_else(misshapen)?;
        let [source, target] = ends(nodes).ok_or_else(misshapen)?;
        let mut edge = Element::new(place);
        edge.add("source", source);
        edge.add("target", target);
        for entry in split_outside_brackets(entries, ',') {
            let [name, value] = split_outside_brackets(entry, ':')[..] else { return Err(misshapen()) };
            edge.add(unquote(name), plain(value));
        }
        edges.push(edge);
    }
    graph::listing(&[], &edges, notes)
}

/// The two nodes in `text`, which ends with the delimiter that is between them too.
fn ends(text: &str) -> Option<[&str; 2]> {
    let delimiter = text.trim_end_matches(' ').chars().next_back().filter(|last| DELIMITERS.contains(last));
    let delimiter = delimiter.unwrap_or(' ');
    // The nodes of a grid are tuples, like (0, 1).
    if text.starts_with('(') {
        return split_outside_brackets(text, delimiter).try_into().ok();
    }
    let names = text.split(delimiter).map(str::trim).filter(|name| !name.is_empty());
    names.collect::<Vec<_>>().try_into().ok()
}

/// The pieces of `text` between each `separator` that is in no quotes or brackets. Blank ones are left out.
fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut pieces = Vec::new();
    let mut start = 0;
    let mut depth = 0_usize;
    let mut quote = None;
    let mut chars = text.char_indices();
    while let Some((offset, c)) = chars.next() {
        match (quote, c) {
            (Some(_), '\\') => {
                chars.next();
            }
            (Some(open), _) if c == open => quote = None,
            (Some(_), _) => {}
            (None, '\'' | '"') => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            (None, _) if c == separator && depth == 0 => {
                pieces.push(text[start..offset].trim());
                start = offset + 1;
            }
            (None, _) => {}
        }
    }
    pieces.push(text[start..].trim());
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

fn unquote(text: &str) -> &str {
    text.trim_matches(['\'', '"'])
}

/// A Python value as plain text. `None` is blank, and `np.float64(1.5)` is 1.5.
fn plain(value: &str) -> &str {
    let wrapped = value.strip_prefix("np.").and_then(|call| call.split_once('(')?.1.strip_suffix(')'));
    if value == "None" { "" } else { unquote(wrapped.unwrap_or(value)) }
}
