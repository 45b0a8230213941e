//! What the two XML formats share. Namespaces are ignored, since writers differ in them.

use roxmltree::{Document, Node, ParsingOptions};

use crate::error::{Error, Result};
use crate::planner::network::listing::Place;
use crate::planner::network::text::Lines;

pub fn parse(text: &str) -> Result<Document<'_>> {
    // Entities can swell a small file without bound. A document type that declares none is harmless.
    let options = ParsingOptions { allow_dtd: !text.contains("<!ENTITY"), ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|cause| {
        let mend = match cause {
            roxmltree::Error::DtdDetected => "write its entities out in full, and remove the DOCTYPE",
            _ => "check that the file is whole, or export it again",
        };
        Error::new(format!("cannot be read as XML: {cause}")).mend(mend)
    })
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

pub fn place(element: Node, lines: &mut Lines) -> Place {
    Place::Line(lines.at(element.range().start))
}
