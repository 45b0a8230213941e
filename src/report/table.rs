//! Columns of text. Every cell is made printable here, so no name from a user's file can steer the terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use super::format_micros;
use crate::base::error::printable;
use crate::base::units::{Km, grouped};

#[derive(Clone)]
pub struct Cell {
    pub shown: String,
    pub value: Value,
}

/// What a spreadsheet gets for a cell.
#[derive(Clone, Copy)]
pub enum Value {
    /// What is shown.
    Text,
    Number(f64),
    Nothing,
}

impl Cell {
    pub fn number(value: f64, shown: String) -> Self {
        Self { shown, value: Value::Number(value) }
    }

    pub fn count(count: u64) -> Self {
        Self::number(count as f64, grouped(count))
    }

    pub fn micros(micros: f64) -> Self {
        Self::number(micros, format_micros(micros))
    }

    pub fn km(km: f64) -> Self {
        Self::number(km, Km(km).number())
    }

    pub fn decimals(value: f64, places: usize) -> Self {
        Self::number(value, format!("{value:.places$}"))
    }

    /// It shows a word in place of a number.
    pub fn nothing(word: &str) -> Self {
        Self { shown: word.to_owned(), value: Value::Nothing }
    }

    pub fn or_dash(cell: Option<Self>) -> Self {
        cell.unwrap_or_else(|| Self::nothing("-"))
    }
}

impl<T: AsRef<str>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self { shown: printable(text.as_ref()), value: Value::Text }
    }
}

/// How a table goes into a CSV file.
pub struct Sheet {
    pub name: &'static str,
    /// One for each column. That of a quantity ends in its unit.
    pub keys: Vec<String>,
}

pub struct Columns {
    /// How many of the first columns hold words, set to the left. The rest hold numbers, set to the right.
    text_columns: usize,
    /// The last column holds words too.
    ends_in_words: bool,
    /// Empty for labelled rows.
    pub headings: Vec<Cell>,
    pub rows: Vec<Vec<Cell>>,
    pub sheet: Option<Sheet>,
}

impl Columns {
    pub fn new(text_columns: usize, headings: &[impl AsRef<str>]) -> Self {
        Self {
            text_columns,
            ends_in_words: false,
            headings: headings.iter().map(Cell::from).collect(),
            rows: Vec::new(),
            sheet: None,
        }
    }

    /// A table that `--csv` writes too, under this `name`. Each of its `columns` has a heading, and a key for that file.
    pub fn sheet(name: &'static str, text_columns: usize, columns: &[(&str, &str)]) -> Self {
        let (headings, keys): (Vec<_>, _) = columns.iter().map(|&(heading, key)| (heading, key.to_owned())).unzip();
        Self { sheet: Some(Sheet { name, keys }), ..Self::new(text_columns, &headings) }
    }

    /// A label and its text on each row, with no headings.
    pub fn labelled() -> Self {
        Self::new(2, &[""; 0])
    }

    pub fn ending_in_words(self) -> Self {
        Self { ends_in_words: true, ..self }
    }

    pub fn holds_numbers(&self, column: usize) -> bool {
        column >= self.text_columns && !(self.ends_in_words && column + 1 == self.headings.len())
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<Cell>>) {
        self.rows.push(cells.into_iter().map(Into::into).collect());
    }

    /// A row of `names` and then `figures`.
    pub fn named_row(&mut self, names: &[impl AsRef<str>], figures: impl IntoIterator<Item = Cell>) {
        self.row(names.iter().map(Cell::from).chain(figures));
    }

    /// Rows of text with `label` before the first.
    pub fn entry(&mut self, label: &str, lines: impl IntoIterator<Item = String>) {
        for (place, line) in lines.into_iter().enumerate() {
            self.row([if place == 0 { label } else { "" }, &line]);
        }
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        /// One outsize name must not widen every row.
        const WIDEST: usize = 60;
        let rows = || [&self.headings].into_iter().filter(|headings| !headings.is_empty()).chain(&self.rows);
        let count = rows().map(Vec::len).max().unwrap_or(0);
        // Widths are in the terminal's cells, of which a Chinese character takes two and a combining accent none.
        let mut widths = vec![0; count];
        for row in rows() {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.shown.width().clamp(*width, WIDEST);
            }
        }
        for row in rows() {
            let mut line = String::new();
            for (column, Cell { shown: cell, .. }) in row.iter().enumerate() {
                let padding = " ".repeat(widths[column].saturating_sub(cell.width()));
                line.extend(if self.holds_numbers(column) { ["  ", &padding, cell] } else { ["  ", cell, &padding] });
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_whatever_the_script_of_a_name() {
        let mut table = Columns::new(1, &["node", "km"]);
        table.row(["東京都", "5"]);
        table.row(["Zu\u{308}rich", "120"]);
        assert_eq!(table.to_string(), "  node     km\n  東京都    5\n  Zu\u{308}rich  120\n");
    }
}
