//! Finds the table in a grid: past its title, with a header or without, as a list of pairs or as a matrix.

use super::counts;
use super::ends::{self, Guess};
use super::grid::{Grid, Row};
use super::list::{Column, List};
use super::matrix::Matrix;
use super::numbers::is_quantity;
use super::record::Record;
use crate::base::error::{Error, Result};
use crate::network::format::foreign;
use crate::network::format::heading::{Heading, LATITUDE, LONGITUDE};
use crate::network::names::{NodeLookup, is_node};
use crate::network::notes::{Notes, abridged, quoted};
use crate::network::options::ColumnName;

/// How far down a header is looked for.
const MOST_TITLE_ROWS: usize = 20;
const ROWS_SAMPLED: usize = 100;

/// Which rows of a grid are the table, and what its columns are.
pub enum Layout<'a> {
    List(List<'a>),
    Matrix(Matrix<'a>),
}

/// What is known of a table's nodes beforehand.
#[derive(Clone, Copy)]
pub enum Known<'a> {
    Nothing,
    /// The user has named their columns.
    Columns(&'a [ColumnName; 2]),
    /// Another file has listed them.
    Network(&'a NodeLookup<'a>),
}

impl<'a> Layout<'a> {
    pub fn find(grid: &'a Grid, known: Known, notes: &mut Notes) -> Result<Self> {
        let rows = &grid.rows[..];
        foreign::refuse_open_fibre_table(rows.iter().take(MOST_TITLE_ROWS).flat_map(|row| &row.cells))?;
        let network = if let Known::Network(network) = known { Some(network) } else { None };
        // A title fills only one cell, so the table starts no earlier than the first row that fills more.
        let first_wide_row = rows.iter().position(|row| row.filled().count() > 1).unwrap_or(0);
        let table = &rows[first_wide_row..];
        if table.is_empty() || matches!(table, [only] if is_header(only, network)) {
            return Err(Error::new("has only a header").mend("list two nodes and a number on each line below it"));
        }
        let (layout, top) = if let Known::Columns(named) = known {
            let list = List::of_named_columns(below_title(table), named)?;
            (Self::List(list), list.top())
        } else if let Some(matrix) = find_matrix(rows, first_wide_row, network, notes)? {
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
            (Self::List(list.without_counts(network, notes).with_likeliest_ends(true, network, notes)?), top)
        } else if is_triangle(rows) {
            return Err(rows[0]
                .place()
                .error("this seems to be one triangle of a matrix, and does not show which nodes its cells are between")
                .mend("write the matrix in full, with 0 on its diagonal and where there is no link"));
        } else {
            let table = below_title(table);
            let list =
                List::under_no_known_header(table, network, notes)?.with_likeliest_ends(false, network, notes)?;
            counts::check_two_lines(&rows[..first_wide_row], list.body.len(), notes);
            (Self::List(list), &table[0])
        };
        notes.add_if_any(rows.iter().take_while(|row| row.line < top.line), "row", |count, first| {
            format!("Skipped {count} above the table, like {:?}.", first.cells.join(" ").trim())
        });
        Ok(layout)
    }

    /// The columns that may hold the records' numbers.
    pub fn columns(&self) -> Vec<Column> {
        match self {
            Self::List(list) => list.columns().into_iter().filter(|column| !column.is_auxiliary()).collect(),
            Self::Matrix(matrix) => {
                // The corner of a matrix may say what it holds.
                let is_telling = |heading: Heading| {
                    heading.length().is_some() || heading.names_wavelengths() || heading.rate_unit().is_some()
                };
                let heading = matrix.corner.filter(|corner| is_telling(Heading::new(corner))).map(str::to_owned);
                vec![Column { index: None, heading, has_numbers: true }]
            }
        }
    }

    /// Every column but the ends, the one `used` and that of its units.
    pub fn unused_columns(&self, used: Option<&Column>) -> Vec<Column> {
        let Self::List(list) = self else { return Vec::new() };
        let used = used.and_then(|column| column.index);
        let units = used.and_then(|column| list.unit_column(column));
        list.columns().into_iter().filter(|column| column.index != used && column.index != units).collect()
    }

    /// The table's records. In a list, each takes its number from `column`.
    pub fn records(&self, column: Option<&Column>, notes: &mut Notes) -> Result<Vec<Record<'_>>> {
        match self {
            Self::List(list) => list.records(column.and_then(|column| column.index), notes),
            Self::Matrix(matrix) => Ok(matrix.records()),
        }
    }
}

/// `table` without the rows at its top that have less in them than a header below, as a title with a delimiter in it has.
fn below_title(table: &[Row]) -> &[Row] {
    let Some(widest) = table.iter().take(MOST_TITLE_ROWS).map(|row| row.filled().count()).max() else { return table };
    let top = table.iter().position(|row| row.filled().count() == widest).unwrap_or(0);
    let has_numbers = |row: &Row| row.cells.iter().any(|cell| is_quantity(cell));
    let is_header = !has_numbers(&table[top]) && table[top + 1..].iter().take(2).any(has_numbers);
    let has_length = table[top].cells.iter().any(|cell| Heading::new(cell).length().is_some());
    if is_header && has_length { &table[top..] } else { table }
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
                Self::new(self.header, below, self.ends)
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
        let headed = list.columns().iter().any(|column| column.has_numbers && !column.is_auxiliary());
        (headed || !names_nodes(header, body, ends, network)).then_some(list)
    }

    /// Under a header in other words, which shows by having text above numbers.
    fn unfamiliar(header: &'a Row, body: &'a [Row], network: Option<&NodeLookup>) -> Option<Self> {
        let first = body.first()?;
        let heading = |column: usize| Heading::new(header.cell(column));
        let mut candidates: Vec<_> = header.filled().filter(|&column| heading(column).length().is_none()).collect();
        candidates.sort_by_key(|&column| heading(column).names_identifier());
        let [a, b] = *candidates.first_chunk()?;
        let ends = [a.min(b), a.max(b)];
        // The first row may give units.
        let is_above_number =
            body.iter().take(2).any(|row| header.filled().any(|column| is_quantity(row.cell(column))));
        let is_above_nodes = header.filled().filter(|&column| is_node(network, first.cell(column))).count() >= 2;
        let looks_like_data =
            header.cells.iter().any(|cell| is_quantity(cell)) || names_nodes(header, body, ends, network);
        // A list with no header has no third column of text.
        let is_too_wide_for_data = header.filled().count() > 2;
        if looks_like_data || !(is_above_number || is_above_nodes || is_too_wide_for_data) {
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

    /// With the ends that make the best sense of its rows. `is_headed` if its header names its present ones.
    fn with_likeliest_ends(self, is_headed: bool, network: Option<&NodeLookup>, notes: &mut Notes) -> Result<Self> {
        let guess = Guess { ends: self.ends, is_headed };
        let ends = match (network, self.header) {
            (None, _) => ends::of_network(self.header, self.body, guess)?,
            (Some(network), Some(header)) => ends::among_nodes(header, self.body, guess, network),
            (Some(_), None) => self.ends,
        };
        if let Some(header) = self.header.filter(|_| !is_headed || ends != self.ends) {
            let [a, b] = ends.map(|end| abridged(header.cell(end)));
            let sentence = format!("Took the nodes from the columns {a:?} and {b:?}.");
            if is_headed { notes.warn(sentence) } else { notes.add(sentence) }
        }
        Ok(self.with_ends(ends))
    }

    /// The list whose ends are in the columns that the user has `named`.
    fn of_named_columns(table: &'a [Row], named: &[ColumnName; 2]) -> Result<Self> {
        let mut rows = table.iter().enumerate().take(MOST_TITLE_ROWS);
        let Some((top, ends)) = rows.find_map(|(index, row)| Some((index, ends::find(row, named)?))) else {
            let headings = quoted(table[0].cells.iter().map(String::as_str)).unwrap_or_default();
            return Err(Error::new("has not the two columns that --ends names")
                .mend(format!("count them from 1, or choose from {headings}")));
        };
        let (first, below) = (&table[top], &table[top + 1..]);
        let is_by_heading = named.iter().any(|name| matches!(name, ColumnName::Heading(_)));
        let is_data = first.cells.iter().any(|cell| is_quantity(cell)) || names_nodes(first, below, ends, None);
        if is_by_heading || !is_data {
            return Ok(Self::new(Some(first), below, ends));
        }
        let list = Self::new(None, &table[top..], ends);
        if list.columns().iter().filter(|column| column.has_numbers).count() > 1 {
            return Err(first
                .place()
                .error("no header says which column has the lengths")
                .mend("add one, with km above them"));
        }
        Ok(list)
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
