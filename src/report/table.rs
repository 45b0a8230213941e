//! Columns of text. Every cell is made printable here, so no name from a user's file can steer the terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::base::error::printable;

pub struct Columns {
    /// How many of the first columns hold words, set to the left. The rest hold numbers, set to the right.
    pub text_columns: usize,
    pub rows: Vec<Vec<String>>,
}

impl Columns {
    pub fn new(text_columns: usize, headings: &[&str]) -> Self {
        let mut columns = Self { text_columns, rows: Vec::new() };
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
        let count = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        // Widths are in the terminal's cells, of which a Chinese character takes two and a combining accent none.
        let mut widths = vec![0; count];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.width().clamp(*width, WIDEST);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for (column, cell) in row.iter().enumerate() {
                let padding = " ".repeat(widths[column].saturating_sub(cell.width()));
                if column < self.text_columns {
                    line.extend(["  ", cell, &padding]);
                } else {
                    line.extend(["  ", &padding, cell]);
                }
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
