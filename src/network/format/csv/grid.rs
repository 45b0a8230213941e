//! Splits a text into rows of cells, at whichever delimiter it uses.

use csv::{ReaderBuilder, StringRecord};

use crate::base::error::{Error, Result};
use crate::network::format::check_size;
use crate::network::listing::{Place, tidy};
use crate::network::notes::Notes;
use crate::network::text::LineCounter;

/// Those least likely to be part of a name or a number come first.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const ROWS_SAMPLED: usize = 100;

/// The rows that hold anything.
pub struct Grid {
    pub rows: Vec<Row>,
    pub delimiter: u8,
    /// The comment above the first row, which is where NumPy writes a header.
    pub comment: Option<Row>,
}

/// Its last cell is not blank.
pub struct Row {
    pub cells: Vec<String>,
    pub line: usize,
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
        Place::Line(self.line)
    }
}

impl Grid {
    pub fn split(text: &str, notes: &mut Notes) -> Result<Self> {
        check_size(text, b"\n\t;|, ")?;
        // Excel's way to name the delimiter.
        let declared = match text.as_bytes() {
            [b's', b'e', b'p', b'=', delimiter, b'\n', ..] => Some(*delimiter),
            _ => None,
        };
        let delimiter = declared.or_else(|| DELIMITERS.into_iter().find(|&delimiter| splits(text, delimiter)));
        let delimiter = delimiter.unwrap_or(b' ');
        let rows: Vec<_> = rows(text, delimiter).skip(declared.iter().len()).collect::<Result<_>>()?;
        let Some(first) = rows.first() else {
            return Err(
                Error::new("has no rows").mend("list two nodes and a number on each line, like London,Paris,450")
            );
        };

        let comments = || text.lines().zip(1..).filter_map(|(text, line)| Some((text.strip_prefix('#')?, line)));
        let above = comments().take_while(|&(_, line)| line < first.line).last();
        let comment = above.and_then(|(text, line)| Some(Row { line, ..self::rows(text, delimiter).next()?.ok()? }));
        notes.add_if_any(comments().filter(|&(_, line)| line > first.line), "comment", |count, (_, line)| {
            format!("Skipped {count} among the rows, like line {line}.")
        });
        Ok(Self { rows, delimiter, comment })
    }
}

/// Whether `delimiter` splits most rows, and is not mere padding after another.
fn splits(text: &str, delimiter: u8) -> bool {
    let sample: Vec<_> = rows(text, delimiter).take(ROWS_SAMPLED).collect();
    let is_split = |row: &Row| row.filled().count() > 1 && !row.cell(0).ends_with([',', ';']);
    // A row is refused for holding lines full of this delimiter, which speaks for it.
    let split = sample.iter().filter(|row| row.as_ref().map_or(true, is_split)).count();
    split > 0 && 2 * split >= sample.len()
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Row>> {
    let mut builder = ReaderBuilder::new();
    builder.has_headers(false).flexible(true).comment(Some(b'#')).delimiter(delimiter);
    let mut reader = builder.from_reader(text.as_bytes());
    let (mut record, mut lines) = (StringRecord::new(), LineCounter::new(text));
    let rows = std::iter::from_fn(move || {
        let read = reader.read_record(&mut record);
        let line = lines.at((reader.position().byte() as usize).saturating_sub(1));
        match read {
            Ok(true) if record.iter().any(|cell| swallows_rows(cell, delimiter)) => {
                let breaks = record.as_slice().lines().count() - 1;
                let problem = "a quote opens on this line and takes in the rows below";
                Some(Err(Place::Line(line - breaks).error(problem).mend("close it on the same line, or remove it")))
            }
            Ok(more) => more.then(|| Ok(Row { cells: cells(&record, delimiter), line })),
            Err(cause) => Some(Err(Place::Line(line).error(format!("is not CSV: {cause}")).mend("save it again"))),
        }
    });
    // The reader misses a comment that is indented, or that a spreadsheet has put in quotes.
    rows.filter(|row| match row.as_ref().map(|row| &row.cells[..]) {
        Ok([]) => false,
        Ok([only]) => !only.starts_with('#'),
        _ => true,
    })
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
    let mut cells: Vec<_> = cells.filter(|cell| delimiter != b' ' || !cell.is_empty()).collect();
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}
