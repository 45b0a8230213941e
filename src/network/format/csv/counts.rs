//! The line of counts, nodes and then links, with which many programs open an edge list.

use std::collections::HashSet;

use super::grid::Row;
use crate::base::error::Result;
use crate::base::units::counted;
use crate::network::names::{NodeLookup, is_node};
use crate::network::notes::Notes;

/// The two whole numbers that are all of `row`.
pub fn numbers(row: &Row) -> Option<[usize; 2]> {
    let [first, second] = &row.cells[..] else { return None };
    Some([first.parse().ok()?, second.parse().ok()?])
}

fn node_names(links: &[Row]) -> HashSet<&str> {
    links.iter().flat_map(|row| [row.cell(0), row.cell(1)]).collect()
}

/// Whether `first` counts the nodes and the rows of `body`. It is refused if it is no link, yet counts something else.
pub fn is_counts_line(first: &Row, body: &[Row], network: Option<&NodeLookup>, notes: &mut Notes) -> Result<bool> {
    let Some([nodes, links]) = numbers(first).filter(|_| !body.is_empty()) else { return Ok(false) };
    let names = node_names(body);
    let is_known = |name: &String| is_node(network, name) || names.contains(name.as_str());
    let may_be_link = nodes != links && first.cells.iter().all(is_known);
    // In wider rows, the first cell may number the link, so the nodes cannot be counted.
    if body.iter().all(|row| row.filled().count() > 3) {
        return Ok(true);
    }
    let has_numbers = body.iter().all(|row| row.cells.len() > 2);
    // Some files count each link once, and list it both ways.
    let fits = |nodes: usize, links: usize| {
        nodes >= names.len() && (links == body.len() || links.checked_mul(2) == Some(body.len()))
    };

    let is_counts = match (has_numbers, may_be_link) {
        (true, _) => fits(nodes, links) || (links == names.len() && fits(links, nodes)),
        (false, false) => fits(nodes, links),
        (false, true) => network.is_none() && nodes == names.len() && links == body.len(),
    };
    if is_counts {
        let sentence = format!("Took {} for the counts of nodes and links, and not for a link.", first.place());
        if may_be_link && !has_numbers {
            notes.warn(sentence)
        } else {
            notes.add(sentence)
        }
        if network.is_none() && fits(nodes, links) && nodes > names.len() {
            notes.warn(format!("It counts {}, but its links name only {}.", counted(nodes, "node"), names.len()));
        }
    } else if has_numbers && !may_be_link {
        let stated = format!("{} and {}", counted(nodes, "node"), counted(links, "link"));
        return Err(first
            .place()
            .error(format!("this line seems to count {stated}, but {} and {} follow", names.len(), body.len()))
            .mend("check that the file is whole, and correct the line or remove it; if it is a link, add its number"));
    }
    Ok(is_counts)
}

/// Refuses a `first` row of three numbers that is no likely link, and whose first two count the nodes and the links of
/// `body`. The third may be anything, such as the number of demands that follow the links.
pub fn refuse_three_counts(first: &Row, body: &[Row]) -> Result<()> {
    let [a, b, c] = &first.cells[..] else { return Ok(()) };
    let [Ok(nodes), Ok(links), Ok(third)] = [a, b, c].map(|cell| cell.parse::<usize>()) else { return Ok(()) };
    let names = node_names(body);
    let may_be_link = a != b && names.contains(a.as_str()) && names.contains(b.as_str());
    let fits = nodes == names.len() && (links == body.len() || links.checked_add(third) == Some(body.len()));
    if fits && !may_be_link {
        let stated = format!("{} and {}", counted(nodes, "node"), counted(links, "link"));
        return Err(first
            .place()
            .error(format!("this line may count {stated}, or be a link"))
            .mend("keep only the links, and put the header a,b,km above them"));
    }
    Ok(())
}

/// Warns if the rows `above` a list of so many `links` are a count of nodes and a count of other links.
pub fn check_two_lines(above: &[Row], links: usize, notes: &mut Notes) {
    let count = |row: &Row| row.cells.concat().parse::<usize>().ok();
    if let [first, second] = above
        && let (Some(_), Some(stated)) = (count(first), count(second))
        && stated != links
        && stated.checked_mul(2) != Some(links)
    {
        let stated = counted(stated, "link");
        notes.warn(format!(
            "It seems to count {stated} on {}, but {links} follow; check that it is whole.",
            second.place()
        ));
    }
}
