//! What the two XML formats share. Namespaces are ignored, since writers differ in them.

use std::collections::HashSet;

use roxmltree::{Document, Node, ParsingOptions};

use crate::base::error::{Error, Result};
use crate::network::listing::Place;
use crate::network::notes::abridged;
use crate::network::text::LineCounter;

const MOST_ATTRIBUTES: usize = 500;
const MOST_PREFIXES: usize = 50;

pub fn parse(text: &str) -> Result<Document<'_>> {
    check_breadth(text)?;
    // Entities can swell a small file without bound. A document type that declares none is harmless.
    let options = ParsingOptions { allow_dtd: !text.contains("<!ENTITY"), ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|cause| {
        let mend = match cause {
            roxmltree::Error::DtdDetected => "write its entities out in full, and remove the DOCTYPE",
            _ => "check that the file is whole, or export it again",
        };
        Error::new(abridged(&format!("cannot be read as XML: {cause}"))).mend(mend)
    })
}

/// Refuses a text that would keep the parser busy for very long, although it is small. The parser's work grows with the
/// square of a tag's attributes, and it copies the namespaces in scope many times.
fn check_breadth(text: &str) -> Result<()> {
    let refusal = |problem: &str| Err(Error::new(problem).mend("leave out all but nodes, links and demands"));
    // No attribute holds a "<", so each tag is within one piece.
    if text.split('<').any(|piece| piece.matches('=').count() > MOST_ATTRIBUTES) {
        return refusal("has a tag with over 500 attributes");
    }
    let prefixes: HashSet<_> = text.split("xmlns:").skip(1).filter_map(|rest| Some(rest.split_once('=')?.0)).collect();
    if prefixes.len() > MOST_PREFIXES {
        return refusal("declares over 50 namespaces");
    }
    Ok(())
}

pub fn children<'a, 'text>(parent: Node<'a, 'text>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    parent.children().filter(move |child| child.tag_name().name() == tag)
}

pub fn descendants<'a, 'text>(root: Node<'a, 'text>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    root.descendants().filter(move |node| node.tag_name().name() == tag)
}

/// The text in an element, past any comment.
pub fn text<'a>(element: Node<'a, '_>) -> &'a str {
    let texts = element.children().filter(Node::is_text).filter_map(|child| child.text());
    texts.map(str::trim).find(|text| !text.is_empty()).unwrap_or_default()
}

pub fn place(element: Node, lines: &mut LineCounter) -> Place {
    Place::Line(lines.at(element.range().start))
}
