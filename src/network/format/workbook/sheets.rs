//! Opens an .xlsx or .xls file, and copies each sheet that is asked for into a grid of text.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::panic::{self, AssertUnwindSafe};

use calamine::{Data, Reader, SheetType, SheetVisible, Xls, XlsOptions, Xlsx};

use super::bounds::{self, damaged, too_large};
use crate::base::error::Result;
use crate::base::units::Memory;
use crate::network::format::csv::{Grid, MOST_COLUMNS};
use crate::network::format::{MOST_VALUES, check_count};
use crate::network::listing::{Place, tidy};

const ZIP: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
const MOST_TEXT: Memory = Memory(32 << 20);

pub struct Workbook<'a> {
    file: File<'a>,
    /// The sheets of cells, with the hidden ones last.
    pub sheets: Vec<Sheet>,
    copied: Copied,
}

enum File<'a> {
    Xlsx(Box<Xlsx<Cursor<&'a [u8]>>>),
    Xls(Box<Xls<Cursor<&'a [u8]>>>),
}

#[derive(Clone, PartialEq)]
pub struct Sheet {
    pub name: String,
    /// Its place among the workbook's tabs, from 1.
    number: usize,
}

/// What has been copied from all sheets so far. Many cells can share one long text, and one cell far to the right
/// makes a long row.
#[derive(Default)]
struct Copied {
    cells: usize,
    text_bytes: usize,
}

impl<'a> Workbook<'a> {
    /// The workbook that `bytes` hold, or `None` if they are something else.
    pub fn open(bytes: &'a [u8]) -> Result<Option<Self>> {
        let file = if bytes.starts_with(ZIP) {
            bounds::check_xlsx(bytes)?;
            File::Xlsx(Box::new(guarded(|| Xlsx::new(Cursor::new(bytes)).map_err(damaged))?))
        } else if bytes.starts_with(COMPOUND_FILE) {
            bounds::check_xls(bytes)?;
            let mut options = XlsOptions::default();
            options.max_cells = MOST_VALUES;
            File::Xls(Box::new(guarded(|| Xls::new_with_options(Cursor::new(bytes), options).map_err(damaged))?))
        } else {
            return Ok(None);
        };
        let listed = match &file {
            File::Xlsx(file) => file.sheets_metadata(),
            File::Xls(file) => file.sheets_metadata(),
        };
        if listed.len() > bounds::MOST_SHEETS {
            return Err(too_large("it has over 256 sheets"));
        }
        let mut listed: Vec<_> =
            listed.iter().zip(1..).filter(|(sheet, _)| sheet.typ == SheetType::WorkSheet).collect();
        listed.sort_by_key(|(sheet, _)| sheet.visible != SheetVisible::Visible);
        let sheets = listed.into_iter().map(|(sheet, number)| Sheet { name: sheet.name.clone(), number }).collect();
        Ok(Some(Self { file, sheets, copied: Copied::default() }))
    }

    pub fn grid(&mut self, sheet: &Sheet) -> Result<Grid> {
        let mut rows = BTreeMap::<usize, Vec<String>>::new();
        let mut add = |row: usize, column: usize, text: String| {
            let cells = rows.entry(row + 1).or_default();
            self.copied.add(cells, column, &text, Place::Row { sheet: sheet.number, row: row + 1 })
        };
        guarded(|| match &mut self.file {
            File::Xlsx(file) => {
                let mut cells = file.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
                while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
                    let text = match Data::from(cell.value) {
                        // A program that writes a formula need not work out its value.
                        Data::Empty if cell.formula.is_some() => "=(a formula with no saved value)".to_owned(),
                        Data::Empty => continue,
                        value => text(&value),
                    };
                    add(cell.pos.0 as usize, cell.pos.1 as usize, text)?;
                }
                Ok(())
            }
            File::Xls(file) => {
                let range = file.worksheet_range(&sheet.name).map_err(damaged)?;
                let (top, left) = range.start().unwrap_or_default();
                for (row, column, value) in range.used_cells() {
                    add(top as usize + row, left as usize + column, text(value))?;
                }
                Ok(())
            }
        })?;
        Ok(Grid::of_sheet(sheet.number, rows))
    }
}

impl Copied {
    /// Puts `text` among the `cells` of the row at `place`.
    fn add(&mut self, cells: &mut Vec<String>, column: usize, text: &str, place: Place) -> Result<()> {
        if column >= MOST_COLUMNS {
            return Err(place.error("this row has over 1,000 cells").mend("list one pair of nodes on each row"));
        }
        self.cells += (column + 1).saturating_sub(cells.len()).max(1);
        self.text_bytes += text.len();
        check_count(self.cells)?;
        if self.text_bytes as u64 > MOST_TEXT.0 {
            return Err(too_large("its cells hold over 32 MiB of text"));
        }
        if cells.len() <= column {
            cells.resize(column + 1, String::new());
        }
        cells[column] = tidy(text);
        Ok(())
    }
}

fn text(value: &Data) -> String {
    match value {
        // A spreadsheet turns 1.5 or 3-4 into a date, and keeps that as a count of days. It must not pass for a number.
        Data::DateTime(days) => format!("(a date or a time: {days})"),
        _ => value.to_string(),
    }
}

/// Runs a part of calamine, which may panic on a damaged file.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(damaged("it is damaged")))
}
