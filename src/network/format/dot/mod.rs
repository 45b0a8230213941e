//! Graphviz's dot. [`tokens`] and [`parser`] read its language, and this picks the network out of the drawing.

mod parser;
mod tokens;

use std::borrow::Cow;

use self::parser::{Attributes, Edge, Node, Parser};
use self::tokens::Tokens;
pub use self::tokens::past_comments;
use super::graph::{self, Element};
use crate::base::error::Result;
use crate::network::listing::{Listing, Place};
use crate::network::notes::Notes;

/// What `text` lists, or `None` if it is not dot.
pub fn read(text: &str, notes: &mut Notes) -> Result<Option<Listing>> {
    let first = Tokens::new(text).next;
    if !["strict", "graph", "digraph"].iter().any(|keyword| first.is_keyword(keyword)) {
        return Ok(None);
    }
    let text = tokens::with_whole_strings(text);
    let Some(parser) = Parser::open(&text) else { return Ok(None) };
    let drawing = parser.parse()?;
    // Graphviz gives a graph a bounding box when it lays it out. Its positions are then points on the page.
    let is_laid_out = value(&drawing.attributes, "bb").is_some();
    let nodes: Vec<_> = drawing.nodes.iter().map(|node| node_element(node, is_laid_out)).collect();

    let is_invisible = |edge: &&Edge| value(&edge.attributes, "style").is_some_and(|style| style.contains("invis"));
    let (invisible, visible): (Vec<&Edge>, Vec<&Edge>) = drawing.edges.iter().partition(is_invisible);
    notes.add_if_any(invisible, "invisible edge", |count, edge| format!("Dropped {count}, like {}.", edge.place));
    let len_is_for_layout = len_is_for_layout(&visible);
    let mut edges: Vec<_> = visible.iter().map(|edge| edge_element(edge, &drawing.nodes, len_is_for_layout)).collect();

    let mut whole = Element::new(Place::Line(1));
    for &(name, value) in &drawing.attributes {
        whole.add(name, value);
    }
    graph::share_unit(&whole, &mut edges);
    graph::warn_of_unused_demands(&whole, notes);
    graph::listing(&nodes, &edges, notes).map(Some)
}

fn value<'a>(attributes: &Attributes<'a>, wanted: &str) -> Option<&'a str> {
    attributes.iter().rev().find(|(name, _)| *name == wanted).map(|&(_, value)| value)
}

fn node_element<'a>(node: &Node<'a>, is_laid_out: bool) -> Element<'a> {
    let mut element = Element::new(node.place);
    element.add("id", node.id);
    // "\N" stands for the node's id. An HTML label or a record is a drawing, and no name.
    let label = value(&node.attributes, "label").filter(|label| !label.contains("\\N") && !label.contains(['<', '|']));
    element.add("label", unescape(label.unwrap_or(node.id)));
    if let Some(position) = value(&node.attributes, "pos") {
        element.add(if is_laid_out { "graphics.pos" } else { "pos" }, position);
    }
    for &(name, value) in node.attributes.iter().rev().filter(|(name, _)| *name != "pos") {
        element.add(name, value);
    }
    element
}

/// To Graphviz, `len` is how many inches to draw an edge. Many files keep km in it, but hardly one that gives all its
/// edges the same, or that labels them with other numbers.
fn len_is_for_layout(edges: &[&Edge]) -> bool {
    let number = |edge: &Edge, name| value(&edge.attributes, name).and_then(graph::number);
    let is_uniform = edges.len() > 1 && edges.iter().all(|edge| number(edge, "len") == number(edges[0], "len"));
    let has_other_label = |edge: &&Edge| number(edge, "label").is_some_and(|label| Some(label) != number(edge, "len"));
    is_uniform || edges.iter().any(has_other_label)
}

fn edge_element<'a>(edge: &Edge<'a>, nodes: &[Node<'a>], len_is_for_layout: bool) -> Element<'a> {
    let mut element = Element::new(edge.place);
    element.add("source", nodes[edge.ends[0]].id);
    element.add("target", nodes[edge.ends[1]].id);
    let is_added_last = |name: &str| name == "label" || (name == "len" && len_is_for_layout);
    for &(name, value) in edge.attributes.iter().rev().filter(|(name, _)| !is_added_last(name)) {
        element.add(name, value);
    }
    if let Some(label) = value(&edge.attributes, "label") {
        element.add(graph::EDGE_LABEL, label);
    }
    if let Some(len) = value(&edge.attributes, "len").filter(|_| len_is_for_layout) {
        element.add(graph::LAYOUT_LENGTH, len);
    }
    element
}

/// A label on one line, without its backslashes.
fn unescape(label: &str) -> Cow<'_, str> {
    if !label.contains('\\') {
        return label.into();
    }
    let mut text = String::new();
    let mut chars = label.chars();
    while let Some(c) = chars.next() {
        if c != '\\' {
            text.push(c);
            continue;
        }
        match chars.next() {
            Some('n' | 'l' | 'r') => text.push(' '),
            None => {}
            Some(escaped) => text.push(escaped),
        }
    }
    text.into()
}
