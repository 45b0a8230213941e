//! Finds the table in a grid: past its title, with a header or without, as a list of pairs or as a matrix.

use std::collections::BTreeSet;
use std::fmt;

use super::grid::{Grid, Row};
use super::numbers::is_number;
use super::record::Record;
use crate::base::error::{Error, Result};
use crate::network::format::heading::Heading;
use crate::network::notes::{Notes, abridged};

/// How far down a header is looked for.
const MOST_TITLE_ROWS: usize = 20;
const MOST_COLUMNS: usize = 1_000;

/// Which rows of a grid are the table, and what its columns are.
pub struct Layout<'a> {
    header: Option<&'a Row>,
    body: &'a [Row],
    shape: Shape,
}

enum Shape {
    /// The columns of the two nodes, the others, and those that hold a number in any row.
    List { ends: [usize; 2], others: Vec<usize>, numeric: BTreeSet<usize> },
    /// The header names a node for each column, and the first column one for each row.
    Matrix,
}

/// Where a record's number may be.
pub struct Column<'a> {
    /// `None` for a matrix, which has its numbers in every column.
    index: Option<usize>,
    pub heading: Option<&'a str>,
}

impl fmt::Display for Column<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.heading, self.index) {
            (Some(heading), _) => write!(f, "the column {:?}", abridged(heading)),
            (None, Some(index)) => write!(f, "column {}", index + 1),
            (None, None) => f.write_str("the matrix"),
        }
    }
}

impl<'a> Layout<'a> {
    /// `is_node` knows the network's nodes, if another file has listed them.
    pub fn find(grid: &'a Grid, is_node: &dyn Fn(&str) -> bool, notes: &mut Notes) -> Result<Self> {
        let rows = &grid.rows[..];
        if let Some(row) = rows.iter().find(|row| row.cells.len() > MOST_COLUMNS) {
            return Err(row.place().error("this row has over 1,000 cells").mend("list one pair of nodes on each line"));
        }
        // A title fills only one cell, so the table starts no earlier than the first row that fills more.
        let first_wide_row = rows.iter().position(|row| row.filled().count() > 1).unwrap_or(0);
        let table = &rows[first_wide_row..];
        if let [only] = table
            && is_header(only, is_node)
        {
            return Err(Error::new("has only a header").mend("list two nodes and a number on each line below it"));
        }
        let layout = if let Some(layout) = Self::under_known_header(grid, table, is_node) {
            layout
        } else if let Some(layout) = Self::unfamiliar(&table[0], &table[1..], is_node) {
            notes.add(format!("Took {} for a header: {:?}.", table[0].place(), table[0].cells.join(" ").trim()));
            layout
        } else {
            Self::bare(table)?
        };

        let start = layout.header.unwrap_or(&table[0]).line;
        notes.add_if_any(rows.iter().take_while(|row| row.line < start), "row", |count, first| {
            format!("Skipped {count} above the table, like {:?}.", first.cells.join(" ").trim())
        });
        Ok(layout)
    }

    /// Under the first row that is surely a header, or else under a comment that is one.
    fn under_known_header(grid: &'a Grid, table: &'a [Row], is_node: &dyn Fn(&str) -> bool) -> Option<Self> {
        for (index, header) in grid.rows.iter().enumerate().take(MOST_TITLE_ROWS) {
            let body = &grid.rows[index + 1..];
            if let Some(layout) = Self::matrix(header, body).or_else(|| Self::named(header, body, is_node)) {
                return Some(layout);
            }
        }
        Self::named(grid.comment.as_ref()?, table, is_node)
    }

    /// Under a header that lists the same nodes, in the same order, as the first column does.
    fn matrix(header: &'a Row, body: &'a [Row]) -> Option<Self> {
        let names = &header.cells[1..];
        let square = names.len() > 2 && body.iter().map(|row| &row.cells[0]).eq(names);
        square.then_some(Self { header: Some(header), body, shape: Shape::Matrix })
    }

    /// Under a header that names both ends.
    fn named(header: &'a Row, body: &'a [Row], is_node: &dyn Fn(&str) -> bool) -> Option<Self> {
        if body.is_empty() || header.cells.iter().any(|cell| is_number(cell)) {
            return None;
        }
        let [a, b] = [0, 1].map(|end| header.cells.iter().position(|cell| Heading::new(cell).names_end(end)));
        let ends = [a?, b?];
        let layout = Self::list(Some(header), body, ends);
        // Nodes may well be called "a" and "b". Then only a third heading tells a header from a link.
        let headed = layout.columns().iter().any(|column| layout.has_numbers(column));
        (headed || !names_nodes(header, body, ends, is_node)).then_some(layout)
    }

    /// Under a header in other words, which shows by having text above numbers.
    fn unfamiliar(header: &'a Row, body: &'a [Row], is_node: &dyn Fn(&str) -> bool) -> Option<Self> {
        let first = body.first()?;
        let mut candidates = header.filled().filter(|&column| {
            let heading = Heading::new(header.cell(column));
            !heading.names_identifier() && heading.length().is_none()
        });
        let ends = [candidates.next()?, candidates.next()?];
        let is_above_number = header.filled().any(|column| is_number(first.cell(column)));
        let is_above_nodes = ends.iter().all(|&end| is_node(first.cell(end)));
        let looks_like_data =
            header.cells.iter().any(|cell| is_number(cell)) || names_nodes(header, body, ends, is_node);
        if looks_like_data || !(is_above_number || is_above_nodes) {
            return None;
        }
        Some(Self::list(Some(header), body, ends))
    }

    /// With no header, a row can only be two nodes and a number.
    fn bare(body: &'a [Row]) -> Result<Self> {
        let first = body[0].filled().next().unwrap_or(0);
        if let Some(row) = body.iter().find(|row| row.filled().any(|column| !(first..first + 3).contains(&column))) {
            let problem = "this row has more than two nodes and a number, and no header says which is which";
            let mend = "add a header like a,b,km, and quote any cell that holds a comma; \
                        docs/networks.md lists the other formats";
            return Err(row.place().error(problem).mend(mend));
        }
        Ok(Self::list(None, body, [first, first + 1]))
    }

    fn list(header: Option<&'a Row>, body: &'a [Row], ends: [usize; 2]) -> Self {
        let filled: BTreeSet<_> = match header {
            Some(header) => header.filled().collect(),
            None => body.iter().flat_map(Row::filled).collect(),
        };
        let others = filled.into_iter().filter(|column| !ends.contains(column)).collect();
        let mut numeric = BTreeSet::new();
        for (column, cell) in body.iter().flat_map(|row| row.cells.iter().enumerate()) {
            if !ends.contains(&column) && !numeric.contains(&column) && is_number(cell) {
                numeric.insert(column);
            }
        }
        Self { header, body, shape: Shape::List { ends, others, numeric } }
    }

    /// The columns that may hold the records' numbers.
    pub fn columns(&self) -> Vec<Column<'a>> {
        let Shape::List { others, .. } = &self.shape else {
            // The corner of a matrix may say what it holds.
            let telling =
                |corner: &&str| Heading::new(corner).length().is_some() || Heading::new(corner).names_wavelengths();
            return vec![Column { index: None, heading: self.header.map(|header| header.cell(0)).filter(telling) }];
        };
        let columns =
            others.iter().map(|&index| Column { index: Some(index), heading: self.header.map(|row| row.cell(index)) });
        let identifies = |heading: Heading| heading.names_identifier() && !heading.names_wavelengths();
        columns.filter(|column| !column.heading.map(Heading::new).is_some_and(identifies)).collect()
    }

    pub fn has_numbers(&self, column: &Column) -> bool {
        match (&self.shape, column.index) {
            (Shape::List { numeric, .. }, Some(index)) => numeric.contains(&index),
            _ => true,
        }
    }

    /// The table's records. In a list, each takes its number from `column`.
    pub fn records(&self, column: Option<&Column>, notes: &mut Notes) -> Result<Vec<Record<'a>>> {
        let mut records = Vec::new();
        let mut totals = Vec::new();
        let header = self.header.map(|header| &header.cells);
        // Files that were joined together repeat their header.
        for row in self.body.iter().filter(|row| Some(&row.cells) != header) {
            let place = row.place();
            if header.is_some_and(|header| row.cells.len() > header.len()) {
                return Err(place
                    .error("this row has more cells than the header")
                    .mend("quote any name or number that holds the delimiter, or head the extra column"));
            }
            let record = |a, b, number| Record { ends: [a, b], number, place };
            match self.shape {
                Shape::Matrix => {
                    let cells = row.cells.iter().zip(header.into_iter().flatten()).skip(1);
                    // A pair with nothing between them has a blank, a zero or a dash.
                    let listed = cells.filter(|(cell, _)| !cell.chars().all(|c| "0.,-".contains(c)));
                    records.extend(listed.map(|(cell, name)| record(row.cell(0), name, cell)));
                }
                Shape::List { ends: [a, b], .. } if !row.cell(a).is_empty() && !row.cell(b).is_empty() => {
                    let number = column.and_then(|column| column.index).map_or("", |index| row.cell(index));
                    records.push(record(row.cell(a), row.cell(b), number));
                }
                _ if row.cells.iter().any(|cell| cell.to_lowercase().starts_with("total")) => totals.push(place),
                _ => {
                    return Err(place
                        .error("this row does not name two nodes")
                        .mend("write it like London,Paris,450, or start it with # if it is a comment"));
                }
            }
        }
        notes.add_if_any(totals, "row", |count, place| format!("Skipped {count} of totals, like {place}."));
        Ok(records)
    }
}

/// Whether `row` can only be a header, with no rows below it to judge by.
fn is_header(row: &Row, is_node: &dyn Fn(&str) -> bool) -> bool {
    let names_end = |end| row.cells.iter().any(|cell| Heading::new(cell).names_end(end));
    names_end(0) && names_end(1) && !row.cells.iter().any(|cell| is_number(cell) || is_node(cell))
}

/// Whether `row` has a node at either of `ends`, and so is no header.
fn names_nodes(row: &Row, below: &[Row], ends: [usize; 2], is_node: &dyn Fn(&str) -> bool) -> bool {
    // A heading comes only once, but a node's name is likely to come again in a row below.
    let comes_again = |name: &str| {
        let mut other_rows = below.iter().filter(|other| other.cells != row.cells);
        other_rows.any(|other| ends.iter().any(|&end| other.cell(end) == name))
    };
    ends.iter().map(|&end| row.cell(end)).any(|name| is_node(name) || comes_again(name))
}
