//! A table with two nodes to a row: its columns, and its records.

use std::collections::BTreeSet;
use std::fmt;

use super::grid::Row;
use super::numbers::is_quantity;
use super::record::Record;
use crate::base::error::Result;
use crate::network::format::heading::Heading;
use crate::network::listing::Certainty;
use crate::network::notes::{Notes, abridged};

#[derive(Clone, Copy)]
pub struct List<'a> {
    pub header: Option<&'a Row>,
    /// The row under the header that gives the columns' units.
    units: Option<&'a Row>,
    pub body: &'a [Row],
    /// The columns of the two nodes.
    pub ends: [usize; 2],
}

/// Where a record's number may be.
#[derive(PartialEq)]
pub struct Column {
    /// `None` for a matrix, which has its numbers in every column.
    pub index: Option<usize>,
    pub heading: Option<String>,
    pub has_numbers: bool,
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self.heading.as_deref(), self.index) {
            (Some(heading), _) if !heading.is_empty() => write!(f, "the column {:?}", abridged(heading)),
            (_, Some(index)) => write!(f, "column {}", index + 1),
            (_, None) => f.write_str("the matrix"),
        }
    }
}

impl Column {
    pub fn is_headed(&self, test: impl Fn(&Heading) -> bool) -> bool {
        self.heading.as_deref().is_some_and(|text| test(&Heading::new(text)))
    }

    /// Whether it numbers the rows or holds units, so that it has no length or amount.
    pub fn is_auxiliary(&self) -> bool {
        self.is_headed(|heading| {
            (heading.names_identifier() && !heading.names_wavelengths()) || (heading.names_unit() && !self.has_numbers)
        })
    }
}

impl<'a> List<'a> {
    pub fn new(header: Option<&'a Row>, body: &'a [Row], ends: [usize; 2]) -> Self {
        match body {
            [first, rest @ ..] if header.is_some() && gives_units(first, rest, ends) => {
                Self { header, units: Some(first), body: rest, ends }
            }
            _ => Self { header, units: None, body, ends },
        }
    }

    pub fn top(&self) -> &'a Row {
        self.header.unwrap_or_else(|| &self.body[0])
    }

    pub fn with_ends(self, ends: [usize; 2]) -> Self {
        Self { ends, ..self }
    }

    /// All that hold anything, but for the ends.
    pub fn columns(&self) -> Vec<Column> {
        let width = self.header.map_or(usize::MAX, |header| header.cells.len());
        let filled: BTreeSet<_> = self.header.into_iter().chain(self.body).flat_map(Row::filled).collect();
        let others = filled.into_iter().filter(|column| *column < width && !self.ends.contains(column));
        let column = |index| Column {
            index: Some(index),
            heading: self.heading(index),
            has_numbers: self.body.iter().any(|row| is_quantity(row.cell(index))),
        };
        others.map(column).collect()
    }

    /// With its unit, if that is in the row below.
    fn heading(&self, column: usize) -> Option<String> {
        let heading = self.header?.cell(column);
        let unit = self.units.map_or("", |units| units.cell(column)).trim_matches(['(', ')', '[', ']']);
        Some(if unit.contains(char::is_alphanumeric) { format!("{heading} ({unit})") } else { heading.to_owned() })
    }

    /// The column that gives the units of the numbers in `column`, unless their own heading does.
    pub fn unit_column(&self, column: usize) -> Option<usize> {
        let header = self.header?;
        let own = Heading::new(&self.heading(column)?);
        if own.rate_unit().is_some() || own.length().is_some_and(|length| length.certainty == Certainty::Stated) {
            return None;
        }
        // Of several, the nearest to the right is the likeliest.
        let units = header.filled().filter(|&other| Heading::new(header.cell(other)).names_unit());
        units.min_by_key(|&other| (other < column, other.abs_diff(column)))
    }

    pub fn records(&self, column: Option<usize>, notes: &mut Notes) -> Result<Vec<Record<'a>>> {
        let mut records = Vec::new();
        let mut totals = Vec::new();
        let header = self.header.map(|header| &header.cells);
        let unit_column = column.and_then(|column| self.unit_column(column));
        // Files that were joined together repeat their header.
        for row in self.body.iter().filter(|row| Some(&row.cells) != header) {
            let place = row.place();
            let ends = self.ends.map(|end| row.cell(end));
            if header.is_some_and(|header| row.cells.len() > header.len()) {
                return Err(row.overlong());
            } else if !ends.contains(&"") {
                let [number, unit] = [column, unit_column].map(|column| column.map_or("", |column| row.cell(column)));
                records.push(Record { ends, number, unit, place, row: Some(row) });
            } else if row.cells.iter().any(|cell| cell.to_lowercase().starts_with("total")) {
                totals.push(place);
            } else {
                return Err(place
                    .error("this row does not name two nodes")
                    .mend("write it like London,Paris,450, or start it with # if it is a comment"));
            }
        }
        notes.add_if_any(totals, "row", |count, place| format!("Skipped {count} of totals, like {place}."));
        Ok(records)
    }
}

/// Whether `row` names no nodes and has no numbers, but has words above the numbers `below`.
fn gives_units(row: &Row, below: &[Row], ends: [usize; 2]) -> bool {
    let is_name = |cell: &str| cell.contains(char::is_alphanumeric) && !cell.starts_with(['(', '[']);
    let is_above_number = |column| below.first().is_some_and(|next| is_quantity(next.cell(column)));
    !ends.iter().any(|&end| is_name(row.cell(end)))
        && !row.cells.iter().any(|cell| is_quantity(cell))
        && row.filled().any(is_above_number)
}
