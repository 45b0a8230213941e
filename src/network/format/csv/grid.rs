//! Splits a text into rows of cells, at whichever delimiter it uses.

use std::collections::BTreeMap;

use csv::{ReaderBuilder, StringRecord};

use crate::base::error::{Error, Result};
use crate::network::format::check_size;
use crate::network::format::heading::Heading;
use crate::network::listing::{Place, tidy};
use crate::network::notes::Notes;
use crate::network::text::LineCounter;
use crate::network::units::{RateUnit, km_per_unit};

/// Those least likely to be part of a name or a number come first.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const ROWS_SAMPLED: usize = 100;
pub const MOST_COLUMNS: usize = 1_000;

/// The rows that hold anything.
pub struct Grid {
    pub rows: Vec<Row>,
    pub delimiter: u8,
    /// The comment above the first row, which is where NumPy writes a header.
    pub comment: Option<Row>,
    /// A comment between two rows that is a title like "# demands".
    pub demands_title: Option<Place>,
}

/// One row, without any blank cells at its end.
pub struct Row {
    pub cells: Vec<String>,
    /// Its line in a text, or its row in a sheet.
    pub line: usize,
    sheet: Option<usize>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The columns whose cells are not blank.
    pub fn filled(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&column| !self.cells[column].is_empty())
    }

    pub fn place(&self) -> Place {
        self.sheet.map_or(Place::Line(self.line), |sheet| Place::Row { sheet, row: self.line })
    }

    /// Says which headings of this header are not over the columns that were `used`.
    pub fn name_unused(&self, noun: &str, used: &[usize], notes: &mut Notes) {
        notes.add_unused(noun, self.filled().filter(|column| !used.contains(column)).map(|column| self.cell(column)));
    }

    /// The refusal of a row that runs past its header.
    pub fn overlong(&self) -> Error {
        self.place()
            .error("this row has more cells than the header")
            .mend("quote any name or number that holds the delimiter, or head the extra column")
    }
}

impl Grid {
    /// The grid of a workbook's `sheet`, from the cells of each row by its number.
    pub fn of_sheet(sheet: usize, rows: BTreeMap<usize, Vec<String>>) -> Self {
        let rows = rows.into_iter().map(|(line, cells)| Row { cells: trimmed(cells), line, sheet: Some(sheet) });
        // A sheet's numbers are copied out with decimal points, as in a file of commas.
        let rows = rows.filter(|row| !is_blank_or_comment(row)).collect();
        Self { rows, delimiter: b',', comment: None, demands_title: None }
    }

    pub fn split(text: &str, notes: &mut Notes) -> Result<Self> {
        check_size(text, b"\n\t;|, ")?;
        // Excel's way to name the delimiter.
        let declared = match text.as_bytes() {
            [b's', b'e', b'p', b'=', delimiter, b'\n', ..] => Some(*delimiter),
            _ => None,
        };
        let delimiter = declared.unwrap_or_else(|| delimiter_of(text));
        let declaring_rows = if declared.is_some() { 1 } else { 0 };
        let rows: Vec<_> = rows(text, delimiter).skip(declaring_rows).collect::<Result<_>>()?;
        let Some(first) = rows.first() else {
            return Err(
                Error::new("has no rows").mend("list two nodes and a number on each line, like London,Paris,450")
            );
        };
        if let Some(row) = rows.iter().find(|row| row.cells.len() > MOST_COLUMNS) {
            return Err(row.place().error("this row has over 1,000 cells").mend("list one pair of nodes on each line"));
        }

        let comments = || text.lines().zip(1..).filter_map(|(text, line)| Some((text.strip_prefix('#')?, line)));
        let above = comments().take_while(|&(_, line)| line < first.line).last();
        let comment = above.and_then(|(text, line)| {
            let row = self::rows(text, delimiter).next()?.ok()?;
            Some(Row { line, ..row })
        });
        notes.add_if_any(comments().filter(|&(_, line)| line > first.line), "comment", |count, (_, line)| {
            format!("Skipped {count} among the rows, like line {line}.")
        });
        let last_line = rows[rows.len() - 1].line;
        let mut among_rows = comments().filter(|&(_, line)| first.line < line && line < last_line);
        let demands_title = among_rows.find(|(text, _)| Heading::new(text).is_title_of_demands());
        Ok(Self { rows, delimiter, comment, demands_title: demands_title.map(|(_, line)| Place::Line(line)) })
    }
}

/// The first delimiter that splits most rows, or else a space.
///
/// A cell may hold a list, like `D1;D2`. So a delimiter that is missing from the first row gives way to one that makes
/// that row the header of a table.
fn delimiter_of(text: &str) -> u8 {
    let candidates = Vec::from_iter(DELIMITERS.into_iter().filter(|&delimiter| splits(text, delimiter)));
    let widths = |delimiter| rows(text, delimiter).take(ROWS_SAMPLED).flatten().map(|row| row.cells.len());
    let heads_table = |delimiter| {
        widths(delimiter).next().is_some_and(|first| first > 2 && widths(delimiter).all(|width| width <= first))
    };
    match candidates[..] {
        [] => b' ',
        [first, ..] if widths(first).next() > Some(1) => first,
        [first, ..] => candidates.into_iter().find(|&delimiter| heads_table(delimiter)).unwrap_or(first),
    }
}

/// Whether `delimiter` splits most rows, and is not mere padding after another.
fn splits(text: &str, delimiter: u8) -> bool {
    let sample: Vec<_> = rows(text, delimiter).take(ROWS_SAMPLED).collect();
    let is_split = |row: &Row| row.filled().count() > 1 && !row.cell(0).ends_with([',', ';']);
    // A row is an error if a stray quote takes in lines that are full of this delimiter. That is evidence for the
    // delimiter too, so such a row counts as split.
    let split = sample.iter().filter(|row| row.as_ref().map_or(true, is_split)).count();
    split > 0 && 2 * split >= sample.len()
}

/// The rows of `text` that are neither blank nor comments.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row>> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).comment(Some(b'#')).delimiter(delimiter);
    let mut reader = builder.from_reader(text.as_bytes());
    let mut record = StringRecord::new();
    let mut lines = LineCounter::new(text);
    let rows = std::iter::from_fn(move || {
        let read = reader.read_record(&mut record);
        // The reader now stands just past the record, so this is the line on which the record ends.
        let line = lines.at((reader.position().byte() as usize).saturating_sub(1));
        match read {
            Ok(true) => Some(row(&record, delimiter, line)),
            Ok(false) => None,
            Err(cause) => Some(Err(Place::Line(line).error(format!("is not CSV: {cause}")).mend("save it again"))),
        }
    });
    rows.filter(|row| !row.as_ref().is_ok_and(is_blank_or_comment))
}

fn row(record: &StringRecord, delimiter: u8, last_line: usize) -> Result<Row> {
    if record.iter().any(|cell| swallows_rows(cell, delimiter)) {
        let breaks = record.as_slice().lines().count() - 1;
        let problem = "a quote opens on this line and takes in the rows below";
        return Err(Place::Line(last_line - breaks).error(problem).mend("close it on the same line, or remove it"));
    }
    Ok(Row { cells: cells(record, delimiter), line: last_line, sheet: None })
}

/// The reader skips most comments, but misses one that is indented, or that a spreadsheet has put in quotes.
fn is_blank_or_comment(row: &Row) -> bool {
    match &row.cells[..] {
        [] => true,
        [only] => only.starts_with('#'),
        _ => false,
    }
}

/// Whether `cell` runs over lines that look like rows. A heading or a remark may have line breaks of its own.
fn swallows_rows(cell: &str, delimiter: u8) -> bool {
    cell.lines().skip(1).any(|line| line.bytes().filter(|&byte| byte == delimiter).count() >= 2)
}

fn cells(record: &StringRecord, delimiter: u8) -> Vec<String> {
    let cells = record.iter().map(|cell| {
        // The reader leaves the quotes on a cell that follows a space.
        let cell = cell.trim();
        tidy(cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell))
    });
    // Where spaces are the delimiter, a run of them is one gap and not a run of blank cells.
    let mut cells: Vec<_> = cells.filter(|cell| delimiter != b' ' || !cell.is_empty()).collect();
    // A space may also come between a pair's number and its unit.
    let is_unit = |cell: &str| km_per_unit(cell).is_some() || RateUnit::parse(cell).is_some();
    if delimiter == b' '
        && let [_, _, number, unit] = &mut cells[..]
        && number.ends_with(|c: char| c.is_ascii_digit())
        && number.starts_with(|c: char| c.is_ascii_digit())
        && unit.len() > 1
        && is_unit(unit)
    {
        *number = format!("{number} {}", std::mem::take(unit));
    }
    trimmed(cells)
}

fn trimmed(mut cells: Vec<String>) -> Vec<String> {
    while cells.last().is_some_and(String::is_empty) {
        cells.pop();
    }
    cells
}
