//! Finds the table in a grid: past its title, with a header or without, as a list of pairs or as a matrix.

use std::collections::BTreeSet;
use std::fmt;

use super::counts;
use super::grid::{Grid, Row};
use super::matrix::Matrix;
use super::numbers::is_quantity;
use super::record::Record;
use crate::base::error::{Error, Result};
use crate::network::format::foreign;
use crate::network::format::heading::{Heading, LATITUDE, LONGITUDE};
use crate::network::listing::Certainty;
use crate::network::names::{NodeLookup, is_node};
use crate::network::notes::{Notes, abridged};

/// How far down a header is looked for.
const MOST_TITLE_ROWS: usize = 20;
const ROWS_SAMPLED: usize = 100;

/// Which rows of a grid are the table, and what its columns are.
pub enum Layout<'a> {
    List(List<'a>),
    Matrix(Matrix<'a>),
}

/// Two nodes to a row.
pub struct List<'a> {
    header: Option<&'a Row>,
    body: &'a [Row],
    /// The columns of the two nodes.
    ends: [usize; 2],
    others: Vec<usize>,
    /// Those of the others that hold a number in any row.
    numeric: BTreeSet<usize>,
}

/// Where a record's number may be.
#[derive(PartialEq)]
pub struct Column<'a> {
    /// `None` for a matrix, which has its numbers in every column.
    index: Option<usize>,
    pub heading: Option<&'a str>,
    pub has_numbers: bool,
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
    /// `network` knows the nodes, if another file has listed them.
    pub fn find(grid: &'a Grid, network: Option<&NodeLookup>, notes: &mut Notes) -> Result<Self> {
        let rows = &grid.rows[..];
        // A title fills only one cell, so the table starts no earlier than the first row that fills more.
        let first_wide_row = rows.iter().position(|row| row.filled().count() > 1).unwrap_or(0);
        let table = &rows[first_wide_row..];
        if table.is_empty() || matches!(table, [only] if is_header(only, network)) {
            return Err(Error::new("has only a header").mend("list two nodes and a number on each line below it"));
        }
        let (layout, top) = if let Some(matrix) = find_matrix(rows, first_wide_row, network, notes)? {
            matrix.check_columns(grid)?;
            let top = matrix.top;
            (Self::Matrix(matrix), top)
        } else if let Some(list) = List::under_known_header(grid, table, network) {
            let top = list.header.unwrap_or(&table[0]);
            // Words like "from" and "to" come in prose and in code too.
            let may_be_no_table = grid.delimiter == b' ' || top.cells.iter().any(|cell| cell.contains(['{', '=', '"']));
            if may_be_no_table && list.records(None, &mut Notes::default()).is_err() && !is_tabular(table) {
                return Err(no_table());
            }
            (Self::List(list.without_counts(network, notes)), top)
        } else if is_triangle(rows) {
            return Err(rows[0]
                .place()
                .error("this seems to be one triangle of a matrix, and does not show which nodes its cells are between")
                .mend("write the matrix in full, with 0 on its diagonal and where there is no link"));
        } else {
            let list = List::under_no_known_header(table, network, notes)?;
            counts::check_two_lines(&rows[..first_wide_row], list.body.len(), notes);
            (Self::List(list), &table[0])
        };
        notes.add_if_any(rows.iter().take_while(|row| row.line < top.line), "row", |count, first| {
            format!("Skipped {count} above the table, like {:?}.", first.cells.join(" ").trim())
        });
        Ok(layout)
    }

    /// The columns that may hold the records' numbers.
    pub fn columns(&self) -> Vec<Column<'a>> {
        match self {
            Self::List(list) => list.columns(),
            Self::Matrix(matrix) => {
                // The corner of a matrix may say what it holds.
                let is_telling = |heading: Heading| {
                    heading.length().is_some() || heading.names_wavelengths() || heading.rate_unit().is_some()
                };
                let heading = matrix.corner.filter(|corner| is_telling(Heading::new(corner)));
                vec![Column { index: None, heading, has_numbers: true }]
            }
        }
    }

    /// The table's records. In a list, each takes its number from `column`.
    pub fn records(&self, column: Option<&Column>, notes: &mut Notes) -> Result<Vec<Record<'_>>> {
        match self {
            Self::List(list) => list.records(column.and_then(|column| column.index), notes),
            Self::Matrix(matrix) => Ok(matrix.records()),
        }
    }
}

fn find_matrix<'a>(
    rows: &'a [Row],
    first_wide_row: usize,
    network: Option<&NodeLookup>,
    notes: &mut Notes,
) -> Result<Option<Matrix<'a>>> {
    for top in 0..rows.len().min(MOST_TITLE_ROWS) {
        if let Some(matrix) = Matrix::named_on_both_sides(&rows[top..], network, notes)? {
            return Ok(Some(matrix));
        }
    }
    // The first row of a lower triangle is as narrow as a title. A title of several words, or a line of counts, is wide.
    let first = &rows[first_wide_row];
    let is_as_wide_as_the_last = rows.last().is_some_and(|last| last.cells.len() == first.cells.len());
    let may_be_title = counts::numbers(first).is_some() || !first.cells.iter().any(|cell| is_quantity(cell));
    let below_title = (may_be_title && !is_as_wide_as_the_last).then_some(first_wide_row + 1);
    for top in [first_wide_row.checked_sub(1), Some(first_wide_row), below_title].into_iter().flatten() {
        if let Some(matrix) = Matrix::square(&rows[top..], network, notes)? {
            return Ok(Some(matrix));
        }
    }
    Ok(None)
}

impl<'a> List<'a> {
    /// Under the first row that is surely a header, or else under a comment that is one.
    fn under_known_header(grid: &'a Grid, table: &'a [Row], network: Option<&NodeLookup>) -> Option<Self> {
        let mut headers = grid.rows.iter().enumerate().take(MOST_TITLE_ROWS);
        let named = headers.find_map(|(index, header)| Self::named(header, &grid.rows[index + 1..], network));
        named.or_else(|| Self::named(grid.comment.as_ref()?, table, network))
    }

    /// Any text that is in no other format comes here, so this is where a table is told from the rest.
    fn under_no_known_header(table: &'a [Row], network: Option<&NodeLookup>, notes: &mut Notes) -> Result<Self> {
        let (first, below) = (&table[0], &table[1..]);
        if counts::is_counts_line(first, below, network, notes)? {
            return Self::bare(below);
        }
        if network.is_none() {
            counts::refuse_three_counts(first, below)?;
        }
        if !is_tabular(table) {
            return Err(no_table());
        }
        let has_heading = |words| first.cells.iter().any(|cell| Heading::new(cell).has(words));
        let has_length = first.cells.iter().any(|cell| Heading::new(cell).length().is_some());
        if has_heading(LATITUDE) && has_heading(LONGITUDE) && !has_length {
            return Err(first
                .place()
                .error("this table lists the places of nodes, and no links")
                .mend("give a table of links; a workbook may have both, on sheets named Nodes and Links"));
        }
        let Some(list) = Self::unfamiliar(first, below, network) else { return Self::bare(table) };
        notes.add(format!("Took {} for a header: {:?}.", first.place(), first.cells.join(" ").trim()));
        Ok(list)
    }

    /// Without a line of counts that was left in when the header was put above it.
    fn without_counts(self, network: Option<&NodeLookup>, notes: &mut Notes) -> Self {
        match self.body {
            [first, below @ ..]
                if self.ends == [0, 1]
                    && below.iter().all(|row| row.cells.len() == 3)
                    && counts::is_counts_line(first, below, network, notes).unwrap_or(false) =>
            {
                Self { body: below, ..self }
            }
            _ => self,
        }
    }

    /// Under a header that names both ends.
    fn named(header: &'a Row, body: &'a [Row], network: Option<&NodeLookup>) -> Option<Self> {
        if body.is_empty() || header.cells.iter().any(|cell| is_quantity(cell)) {
            return None;
        }
        let [a, b] = [0, 1].map(|end| header.cells.iter().position(|cell| Heading::new(cell).names_end(end)));
        let ends = [a?, b?];
        let list = Self::new(Some(header), body, ends);
        // Nodes may well be called "a" and "b". Then only a third heading tells a header from a link.
        let headed = list.columns().iter().any(|column| column.has_numbers);
        (headed || !names_nodes(header, body, ends, network)).then_some(list)
    }

    /// Under a header in other words, which shows by having text above numbers.
    fn unfamiliar(header: &'a Row, body: &'a [Row], network: Option<&NodeLookup>) -> Option<Self> {
        let first = body.first()?;
        let mut candidates = header.filled().filter(|&column| {
            let heading = Heading::new(header.cell(column));
            !heading.names_identifier() && heading.length().is_none()
        });
        let ends = [candidates.next()?, candidates.next()?];
        let is_above_number = header.filled().any(|column| is_quantity(first.cell(column)));
        let is_above_nodes = ends.iter().all(|&end| is_node(network, first.cell(end)));
        let looks_like_data =
            header.cells.iter().any(|cell| is_quantity(cell)) || names_nodes(header, body, ends, network);
        if looks_like_data || !(is_above_number || is_above_nodes) {
            return None;
        }
        Some(Self::new(Some(header), body, ends))
    }

    /// With no header, a row can only be two nodes and a number.
    fn bare(body: &'a [Row]) -> Result<Self> {
        let first = body[0].filled().next().unwrap_or(0);
        if let Some(row) = body.iter().find(|row| row.filled().any(|column| !(first..first + 3).contains(&column))) {
            let problem = "this row has more than two nodes and a number, and no header says which is which";
            let mend =
                "add a header like a,b,km, and quote any cell that holds a comma; or if it is a matrix, make it square";
            return Err(row.place().error(problem).mend(mend));
        }
        Ok(Self::new(None, body, [first, first + 1]))
    }

    fn new(header: Option<&'a Row>, body: &'a [Row], ends: [usize; 2]) -> Self {
        let filled: BTreeSet<_> = match header {
            Some(header) => header.filled().collect(),
            None => body.iter().flat_map(Row::filled).collect(),
        };
        let others = filled.into_iter().filter(|column| !ends.contains(column)).collect();
        let mut numeric = BTreeSet::new();
        for (column, cell) in body.iter().flat_map(|row| row.cells.iter().enumerate()) {
            if !ends.contains(&column) && !numeric.contains(&column) && is_quantity(cell) {
                numeric.insert(column);
            }
        }
        Self { header, body, ends, others, numeric }
    }

    fn columns(&self) -> Vec<Column<'a>> {
        let columns = self.others.iter().map(|&index| Column {
            index: Some(index),
            heading: self.header.map(|row| row.cell(index)),
            has_numbers: self.numeric.contains(&index),
        });
        let identifies = |heading: Heading| heading.names_identifier() && !heading.names_wavelengths();
        let holds_units =
            |column: &Column| !column.has_numbers && column.heading.is_some_and(|text| Heading::new(text).names_unit());
        columns
            .filter(|column| !column.heading.map(Heading::new).is_some_and(identifies) && !holds_units(column))
            .collect()
    }

    /// The column that gives the units of the numbers in `column`, unless their own heading does.
    fn unit_column(&self, column: usize) -> Option<usize> {
        let header = self.header?;
        let own = Heading::new(header.cell(column));
        if own.rate_unit().is_some() || own.length().is_some_and(|length| length.certainty == Certainty::Stated) {
            return None;
        }
        // Of several, the nearest to the right is the likeliest.
        let units = header.filled().filter(|&other| Heading::new(header.cell(other)).names_unit());
        units.min_by_key(|&other| (other < column, other.abs_diff(column)))
    }

    fn records(&self, column: Option<usize>, notes: &mut Notes) -> Result<Vec<Record<'a>>> {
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
                records.push(Record { ends, number, unit, place });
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

/// Whether `rows` are all numbers, and each is one cell wider than the last, or each one narrower.
fn is_triangle(rows: &[Row]) -> bool {
    let widths = || rows.iter().map(|row| row.cells.len());
    let is_stepped = widths().eq(1..=rows.len()) || widths().rev().eq(1..=rows.len());
    rows.len() >= 3 && is_stepped && rows.iter().flat_map(|row| &row.cells).all(|cell| is_quantity(cell))
}

/// Whether `rows` look like a table, even a faulty one, and not like prose, code or settings.
fn is_tabular(rows: &[Row]) -> bool {
    let sample = &rows[..rows.len().min(ROWS_SAMPLED)];
    let is_syntax = |cell: &String| !cell.contains(char::is_alphanumeric) || cell.ends_with([':', '=', '{', ';']);
    let has_ends = |row: &&Row| row.filled().count() > 1 && !row.filled().take(2).any(|end| is_syntax(&row.cells[end]));
    let widths: Vec<_> = sample.iter().filter(has_ends).map(|row| row.filled().count()).collect();
    // A pair may lack its number.
    let narrow = widths.iter().filter(|&&width| width <= 3).count();
    let wide = widths.iter().map(|width| widths.iter().filter(|&other| other == width).count()).max().unwrap_or(0);
    let numbered = sample.iter().filter(|row| row.cells.iter().any(|cell| is_quantity(cell))).count();
    let is_most = |count: usize| 3 * count >= 2 * sample.len();
    let is_sentence = |cell: &str| cell.split(' ').count() > 6;
    if numbered == 0 {
        return is_most(narrow) && sample.iter().flat_map(|row| &row.cells).all(|cell| !is_sentence(cell));
    }
    // Many formats start each line with a word like "link".
    let has_keyword =
        sample.len() > 2 && sample.iter().all(|row| !row.cell(0).is_empty() && row.cell(0) == sample[0].cell(0));
    is_most(narrow) || (is_most(wide) && 2 * numbered >= sample.len() && !has_keyword)
}

fn no_table() -> Error {
    foreign::refusal("neither a table of node pairs nor a matrix")
}

/// Whether `row` can only be a header, with no rows below it to judge by.
fn is_header(row: &Row, network: Option<&NodeLookup>) -> bool {
    let names_end = |end| row.cells.iter().any(|cell| Heading::new(cell).names_end(end));
    names_end(0) && names_end(1) && !row.cells.iter().any(|cell| is_quantity(cell) || is_node(network, cell))
}

/// Whether `row` has a node at either of `ends`, and so is no header.
fn names_nodes(row: &Row, below: &[Row], ends: [usize; 2], network: Option<&NodeLookup>) -> bool {
    // A heading comes only once, but a node's name is likely to come again in a row below.
    let comes_again = |name: &str| {
        let mut other_rows = below.iter().filter(|other| other.cells != row.cells);
        other_rows.any(|other| ends.iter().any(|&end| other.cell(end) == name))
    };
    ends.iter().map(|&end| row.cell(end)).any(|name| is_node(network, name) || comes_again(name))
}
