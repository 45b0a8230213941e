//! A report's tables as one CSV file, with numbers as they were measured.

use super::table::{Cell, Value};
use super::{Block, Document};
use crate::base::save::as_spreadsheet_text;

/// If there are several tables, the first column names each row's, and a row is blank under the keys of the others.
pub fn csv(documents: &[Document]) -> Vec<u8> {
    let blocks = documents.iter().flat_map(|document| document.blocks.iter().chain(&document.details));
    let tables = blocks.filter_map(|block| if let Block::Columns(table) = block { Some(table) } else { None });
    let sheets: Vec<_> = tables.filter_map(|table| Some((table.sheet.as_ref()?, &table.rows))).collect();
    let mut keys = Vec::new();
    for key in sheets.iter().flat_map(|(sheet, _)| &sheet.keys) {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }

    let mut file = csv::Writer::from_writer(Vec::new());
    let mut write = |table: &str, cells: Vec<String>| {
        let table = (sheets.len() > 1).then(|| table.to_owned());
        file.write_record(table.into_iter().chain(cells)).expect("the rows are alike");
    };
    write("table", keys.iter().map(|key| as_spreadsheet_text(key)).collect());
    for (sheet, rows) in &sheets {
        for row in *rows {
            let cell_under = |key: &&String| row.get(sheet.keys.iter().position(|own| own == *key)?);
            write(sheet.name, keys.iter().map(|key| cell_under(key).map(written).unwrap_or_default()).collect());
        }
    }
    file.into_inner().expect("it is in memory")
}

fn written(cell: &Cell) -> String {
    match cell.value {
        Value::Text => as_spreadsheet_text(&cell.shown),
        Value::Number(number) => number.to_string(),
        Value::Nothing => String::new(),
    }
}
