//! SNDlib's native format: sections in parentheses, an entry to a line. Its costs are not lengths, and are not read.

use crate::base::error::Result;
use crate::network::listing::{Axes, Listing, Place, Position};

/// Each line that says anything, without its comment.
fn lines(text: &str) -> impl Iterator<Item = (&str, Place)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim()).zip((1..).map(Place::Line));
    lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('?'))
}

/// The name of the section that `line` opens.
fn section(line: &str) -> Option<&str> {
    line.strip_suffix('(').map(str::trim_end)
}

pub fn opens(text: &str) -> bool {
    let first = lines(text).next().and_then(|(line, _)| section(line));
    text.trim_start().starts_with("?SNDlib") || matches!(first, Some("META" | "NODES"))
}

pub fn read(text: &str) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut lines = lines(text);
    while let Some((line, start)) = lines.next() {
        if is_empty_section(line) {
            continue;
        }
        let Some(name) = section(line) else {
            return Err(start
                .error("this line is in no section")
                .mend("put it in NODES ( ), LINKS ( ) or DEMANDS ( ), or start it with #"));
        };
        read_section(&mut listing, name, start, &mut lines)?;
    }
    Ok(listing)
}

/// Whether `line` opens a section and closes it again, like `DEMANDS ( )`.
fn is_empty_section(line: &str) -> bool {
    line.starts_with(char::is_uppercase) && line.replace(' ', "").ends_with("()") && line.matches('(').count() == 1
}

/// Takes `lines` up to the end of the section called `name`, which opened at `start`.
fn read_section<'a>(
    listing: &mut Listing,
    name: &str,
    start: Place,
    lines: &mut impl Iterator<Item = (&'a str, Place)>,
) -> Result<()> {
    let is_used = |section: &str| matches!(section, "NODES" | "LINKS" | "DEMANDS");
    let unclosed = || start.error(format!("the section {name:?} is not closed")).mend("end it with a line of \")\"");
    // Other sections are skipped, and may have sections nested in them.
    let mut depth = 1;
    while depth > 0 {
        let (line, place) = lines.next().ok_or_else(unclosed)?;
        if line == ")" {
            depth -= 1;
        } else if is_used(name) {
            add(listing, name, line, place)?;
        } else if let Some(inner) = section(line) {
            if is_used(inner) {
                return Err(unclosed());
            }
            depth += 1;
        }
    }
    Ok(())
}

/// Adds the entry on one `line` of `section`.
fn add(listing: &mut Listing, section: &str, line: &str, place: Place) -> Result<()> {
    let spaced = line.replace('(', " ( ").replace(')', " ) ");
    let words: Vec<_> = spaced.split_whitespace().take(8).collect();
    match (section, &words[..]) {
        ("NODES", &[id] | &[id, "(", ")"]) => listing.add_node(id, None, None, place).map(drop),
        ("NODES", &[id, "(", x, y, ")"]) => {
            let [x, y] = [x.trim_end_matches(','), y].map(|text| place.number("coordinate", text));
            listing.add_node(id, None, Some(Position { x: x?, y: y?, axes: Axes::Unstated }), place).map(drop)
        }
        ("LINKS", &[_, "(", a, b, ")", ..]) => listing.add_link([a, b], None, place),
        ("DEMANDS", &[_, "(", a, b, ")", _, volume, ..]) => listing.add_demand([a, b], volume, place),
        _ => Err(place.error(format!("this is no entry of {section}")).mend(match section {
            "NODES" => "write: id ( longitude latitude )",
            "LINKS" => "write: id ( source target ), and then its costs",
            _ => "write: id ( source target ) routing_unit volume max_path_length",
        })),
    }
}
