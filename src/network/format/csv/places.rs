//! A table of nodes with their latitudes and longitudes, as a workbook may have beside its links.

use super::grid::{Grid, Row};
use crate::base::error::Result;
use crate::network::format::heading::{Heading, LATITUDE, LONGITUDE};
use crate::network::listing::{Axes, Listing, Position};
use crate::network::notes::Notes;

/// Gives the nodes of `listing` the coordinates in `grid`. Returns whether it holds any for them.
pub fn place_nodes(grid: &Grid, listing: &mut Listing, notes: &mut Notes) -> Result<bool> {
    let column = |row: &Row, words| row.filled().find(|&column| Heading::new(row.cell(column)).has(words));
    let header = grid.rows.iter().enumerate().find_map(|(index, row)| {
        let columns = [column(row, LONGITUDE)?, column(row, LATITUDE)?];
        (columns[0] != columns[1]).then_some((index, columns))
    });
    let Some((header, columns)) = header else { return Ok(false) };
    let body = &grid.rows[header + 1..];

    // Links may use the nodes' names or their ids, so the key is whichever column they use most.
    let mut uses = vec![0; grid.rows[header].cells.len()];
    for row in body {
        for (column, (cell, uses)) in row.cells.iter().zip(&mut uses).enumerate() {
            *uses += usize::from(!columns.contains(&column) && listing.node(cell).is_some());
        }
    }
    let key = (0..uses.len()).rev().max_by_key(|&column| uses[column]).filter(|&column| uses[column] > 0);
    let Some(key) = key else { return Ok(false) };

    grid.rows[header].name_unused("nodes' column", &[key, columns[0], columns[1]], notes);

    let mut unlinked = Vec::new();
    for row in body {
        let Some(node) = listing.node(row.cell(key)) else {
            unlinked.push(row);
            continue;
        };
        if columns.iter().all(|&column| !row.cell(column).is_empty()) {
            let [x, y] = columns.map(|column| row.place().number("coordinate", &row.cell(column).replace(',', ".")));
            listing.nodes[node].position = Some(Position { x: x?, y: y?, axes: Axes::Degrees });
        }
    }
    notes.add_if_any(unlinked, "node", |count, row| {
        format!("Left out {count} that no link names, like {}.", row.place())
    });
    Ok(true)
}
