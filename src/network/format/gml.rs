//! GML, as the Topology Zoo, NetworkX and yEd write it: keys with values, and lists of them in brackets.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::LazyLock;

use super::graph::{self, Element};
use crate::base::error::{Error, Result};
use crate::network::listing::{Listing, Place};
use crate::network::notes::Notes;
use crate::network::text::LineCounter;

/// HTML's names for U+00C0 onwards, which is how GML spells accented letters.
const LATIN_1: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc \
    Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave \
    aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve \
    oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Word(&'a str),
    Quoted(&'a str),
    Open,
    Close,
    UnclosedQuote,
}

/// Each token, and its offset.
fn tokens(text: &str) -> impl Iterator<Item = (Token<'_>, usize)> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n')?.1.trim_start();
        }
        let offset = text.len() - rest.len();
        let (token, after) = match rest.chars().next()? {
            '[' => (Token::Open, &rest[1..]),
            ']' => (Token::Close, &rest[1..]),
            '"' => match rest[1..].split_once('"') {
                Some((quoted, after)) => (Token::Quoted(quoted), after),
                None => (Token::UnclosedQuote, ""),
            },
            _ => {
                let end = rest.find(|c: char| c.is_whitespace() || "[]\"".contains(c)).unwrap_or(rest.len());
                (Token::Word(&rest[..end]), &rest[end..])
            }
        };
        rest = after;
        Some((token, offset))
    })
}

/// Whether `text` opens a graph, after a few keys like `Creator` at most.
pub fn opens(text: &str) -> bool {
    let start: Vec<_> = tokens(text).map(|(token, _)| token).take(32).collect();
    start.windows(2).any(|pair| pair == [Token::Word("graph"), Token::Open])
}

pub fn read(text: &str, notes: &mut Notes) -> Result<Listing> {
    super::check_count(tokens(text).count() / 2)?;
    let mut tokens = tokens(text);
    let mut lines = LineCounter::new(text);
    let mut nodes = Vec::new();
    let mut edges = Vec::new();
    let mut graphs = 0;
    let mut whole = Element::new(Place::Line(1));
    // The keys of the lists that are open.
    let mut path = Vec::new();
    while let Some((token, offset)) = tokens.next() {
        let place = Place::Line(lines.at(offset));
        let key = match token {
            Token::Word(key) if key.starts_with(|c: char| c.is_alphabetic() || c == '_') => key,
            Token::Close if !path.is_empty() => {
                path.pop();
                continue;
            }
            _ => return Err(malformed(place, "a key should come here")),
        };
        match tokens.next() {
            Some((Token::Open, _)) => {
                path.push(key);
                match path[..] {
                    ["graph"] => graphs += 1,
                    ["graph", "node"] => nodes.push(Element::new(place)),
                    ["graph", "edge"] => edges.push(Element::new(place)),
                    ["graph", _] => whole.add(key, "a list"),
                    _ => {}
                }
                if graphs > 1 {
                    return Err(place.error("a second graph starts here").mend("keep one graph in each file"));
                }
            }
            Some((Token::Word(value) | Token::Quoted(value), _)) => {
                let (element, name) = match (&path[..], key) {
                    (["graph", "node"] | ["graph", "node", "pos"], _) => (nodes.last_mut(), key),
                    (["graph"], _) => (Some(&mut whole), key),
                    (["graph", "edge"], _) => (edges.last_mut(), key),
                    (["graph", "node", "graphics"], "x") => (nodes.last_mut(), "graphics.x"),
                    (["graph", "node", "graphics"], "y") => (nodes.last_mut(), "graphics.y"),
                    _ => (None, key),
                };
                if let Some(element) = element {
                    element.add(name, unescape(value));
                }
            }
            _ => return Err(malformed(place, &format!("the key {key:?} has no whole value"))),
        }
    }
    if let Some(key) = path.last() {
        return Err(malformed(Place::Line(lines.at(text.len())), &format!("the file ends inside the list {key:?}")));
    }
    graph::share_unit(&whole, &mut edges);
    graph::warn_of_unused_demands(&whole, notes);
    graph::listing(&nodes, &edges, notes)
}

fn malformed(place: Place, problem: &str) -> Error {
    place.error(problem).mend("check that the file is whole, and that its quotes and brackets are in pairs")
}

/// `text` with each entity, like `&amp;`, replaced by its character. An `&` that starts none is kept.
fn unescape(text: &str) -> Cow<'_, str> {
    let Some((plain, escaped)) = text.split_once('&') else { return text.into() };
    let mut text = plain.to_owned();
    for piece in escaped.split('&') {
        let decoded = piece.split_once(';').and_then(|(name, rest)| Some((entity(name)?, rest)));
        let (c, rest) = decoded.unwrap_or(('&', piece));
        text.push(c);
        text.push_str(rest);
    }
    text.into()
}

fn entity(name: &str) -> Option<char> {
    static LETTERS: LazyLock<HashMap<&str, u32>> = LazyLock::new(|| LATIN_1.split(' ').zip(0xc0..).collect());
    let code = match name {
        "amp" => return Some('&'),
        "quot" => return Some('"'),
        "apos" => return Some('\''),
        "lt" => return Some('<'),
        "gt" => return Some('>'),
        _ if name.starts_with("#x") => u32::from_str_radix(&name[2..], 16).ok()?,
        _ if name.starts_with('#') => name[1..].parse().ok()?,
        _ => *LETTERS.get(name)?,
    };
    char::from_u32(code)
}
