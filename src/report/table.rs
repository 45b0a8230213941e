//! Columns of text. Every cell is made printable here, so no name from a user's file can steer the terminal.

use std::fmt;

use crate::base::error::printable;

pub struct Columns {
    /// How many of the first columns hold words, set to the left. The rest hold numbers, set to the right.
    pub words: usize,
    pub rows: Vec<Vec<String>>,
}

impl Columns {
    pub fn new(words: usize, headings: &[&str]) -> Self {
        let mut columns = Self { words, rows: Vec::new() };
        if !headings.is_empty() {
            columns.row(headings);
        }
        columns
    }

    /// A label and its text on each row, with no headings.
    pub fn labelled() -> Self {
        Self::new(2, &[])
    }

    pub fn row<T: AsRef<str>>(&mut self, cells: impl IntoIterator<Item = T>) {
        self.rows.push(cells.into_iter().map(|cell| printable(cell.as_ref())).collect());
    }

    /// Rows of text with `label` before the first.
    pub fn entry(&mut self, mut label: &str, lines: impl IntoIterator<Item = String>) {
        lines.into_iter().for_each(|line| self.row([std::mem::take(&mut label), &line]));
    }
}

impl fmt::Display for Columns {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        /// One outsize name must not widen every row.
        const WIDEST: usize = 60;
        let count = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let width = |column| {
            self.rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell: &String| cell.chars().count())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<_> = (0..count).map(|column| width(column).min(WIDEST)).collect();
        for row in &self.rows {
            let pad = |(column, (cell, &width))| {
                if column < self.words { format!("  {cell:<width$}") } else { format!("  {cell:>width$}") }
            };
            writeln!(f, "{}", row.iter().zip(&widths).enumerate().map(pad).collect::<String>().trim_end())?;
        }
        Ok(())
    }
}
