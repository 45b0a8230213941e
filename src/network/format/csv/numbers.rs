//! Reads a column of numbers, whose decimal mark may be a point or a comma. Only the whole column can say which.

use super::record::Record;
use crate::base::error::Result;
use crate::network::notes::Notes;
use crate::network::units::{in_km, split_length, split_rate};

/// What a column holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Length { km_per_unit: f64 },
    Volume,
    Count,
}

#[derive(Clone, Copy, PartialEq)]
enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The number that `text` is with this decimal mark. The other mark, a space or an apostrophe may group thousands.
    fn read(self, text: &str) -> Option<f64> {
        let (decimal, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
        let mut groups = whole.split([grouping, ' ', '\'', '’']);
        let mut plain = groups.next()?.to_owned();
        // Grouped thousands start with one to three digits that are not a leading zero, and go on in threes.
        let may_be_grouped = (1..=3).contains(&plain.len()) && !plain.starts_with('0');
        for group in groups {
            if !may_be_grouped || group.len() != 3 {
                return None;
            }
            plain.push_str(group);
        }
        if text.contains(decimal) {
            plain = format!("{plain}.{fraction}");
        }
        plain.parse().ok().filter(|number: &f64| number.is_finite())
    }
}

impl Quantity {
    /// `cell` without a unit that this quantity may have.
    fn digits(self, cell: &str) -> &str {
        match self {
            Self::Length { .. } => split_length(cell).0,
            Self::Volume => split_rate(cell).0,
            Self::Count => cell,
        }
    }
}

fn readings(digits: &str) -> impl Iterator<Item = f64> {
    [DecimalMark::Point, DecimalMark::Comma].into_iter().filter_map(|mark| mark.read(digits))
}

/// Whether `cell` is a number, with a unit of length or of rate or with none.
pub fn is_quantity(cell: &str) -> bool {
    [split_length(cell).0, split_rate(cell).0].into_iter().any(|digits| readings(digits).next().is_some())
}

pub fn is_zero(cell: &str) -> bool {
    [split_length(cell).0, split_rate(cell).0].into_iter().flat_map(readings).any(|number| number == 0.0)
}

/// The number of each record, unless it is blank. Lengths are in km.
pub fn read(records: &[Record], quantity: Quantity, delimiter: u8, notes: &mut Notes) -> Result<Vec<Option<f64>>> {
    let mark = decimal_mark(records, quantity, delimiter, notes)?;
    let number = |record: &Record| {
        let Record { number: cell, place, .. } = record;
        let digits = quantity.digits(cell);
        match (mark.read(digits), quantity) {
            _ if cell.is_empty() => Ok(None),
            (Some(number), Quantity::Length { km_per_unit }) => {
                Ok(Some(in_km(number, record.km_per_unit().unwrap_or(km_per_unit))))
            }
            (Some(number), _) => Ok(Some(number)),
            (None, _) if readings(digits).next().is_some() => Err(place
                .error(format!("{cell:?} has another decimal mark than a number above it"))
                .mend("write every number the same way, like 1234.5")),
            _ => Err(place.error(format!("{cell:?} is not a number")).mend("write it like 1234.5")),
        }
    };
    if matches!(quantity, Quantity::Length { .. }) {
        let units = records.iter().filter(|record| record.km_per_unit().is_some_and(|unit| unit != 1.0));
        notes
            .add_if_any(units, "length", |count, record| format!("Converted {count} to km, like {:?}.", record.number));
    }
    let is_unknown = |record: &&Record| match quantity {
        Quantity::Length { .. } => record.km_per_unit().is_none(),
        Quantity::Volume => record.rate_unit().is_none(),
        Quantity::Count => false,
    };
    notes.warn_if_any(
        records.iter().filter(|record| !record.unit.is_empty()).filter(is_unknown),
        "row",
        |count, record| format!("Did not use the unit of {count}, like {:?} on {}.", record.unit, record.place),
    );
    records.iter().map(number).collect()
}

/// The decimal mark of the column. The first number that can be read in only one way decides.
fn decimal_mark(records: &[Record], quantity: Quantity, delimiter: u8, notes: &mut Notes) -> Result<DecimalMark> {
    let mut first_ambiguous = None;
    let mut has_unmarked_numbers = false;
    for record in records {
        let digits = quantity.digits(record.number);
        match (DecimalMark::Point.read(digits), DecimalMark::Comma.read(digits)) {
            (Some(_), None) => return Ok(DecimalMark::Point),
            (None, Some(_)) => return Ok(DecimalMark::Comma),
            (Some(point), Some(comma)) if point != comma => {
                first_ambiguous.get_or_insert((record, point, comma));
            }
            (Some(_), Some(_)) => has_unmarked_numbers = true,
            (None, None) => {}
        }
    }
    // No number decided, so each that has a mark has three digits after it, like 1,310.
    let Some((Record { number: cell, place, .. }, point, comma)) = first_ambiguous else {
        return Ok(DecimalMark::Point);
    };
    // Reading a mark as a decimal one gives the smaller number, which shows the mark that the cell has.
    let written = if point < comma { DecimalMark::Point } else { DecimalMark::Comma };
    // Spreadsheets put semicolons between cells where the comma is the decimal mark.
    let usual = if delimiter == b';' { DecimalMark::Comma } else { DecimalMark::Point };
    let mark = match delimiter {
        // 1.310 in plain CSV or between spaces is a decimal, so surely that it needs no note.
        b',' | b' ' if written == DecimalMark::Point => return Ok(DecimalMark::Point),
        // "1,310" in plain CSV, beside numbers like 450, has its thousands set off.
        b',' if has_unmarked_numbers => DecimalMark::Point,
        // If every number has the usual mark, the column was written to three decimals. Counts have none, though.
        _ if written == usual && !has_unmarked_numbers && quantity != Quantity::Count => usual,
        _ => {
            let small = point.min(comma);
            let large = point.max(comma);
            return Err(place
                .error(format!("{cell:?} may be {large} or {small}, since its mark may set off thousands or decimals"))
                .mend("write the numbers without thousands separators, or give this one a fourth decimal"));
        }
    };
    let value = if mark == DecimalMark::Point { point } else { comma };
    notes.add(format!("Took {cell:?} on {place} for {value}, and the others alike."));
    Ok(mark)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_come_in_threes() {
        let both = |text| [DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.read(text));
        assert_eq!(both("1,234.5"), [Some(1234.5), None]);
        assert_eq!(both("1.234,5"), [None, Some(1234.5)]);
        assert_eq!(both("1 234"), [Some(1234.0); 2]);
        assert_eq!(both("1,310"), [Some(1310.0), Some(1.31)]);
        assert_eq!(both("0,310"), [None, Some(0.31)]);
        assert_eq!(both("1,5E+03"), [None, Some(1500.0)]);
        for text in ["", "1,2,3", "1.2.2024", "NaN", "inf", "12 3"] {
            assert_eq!(both(text), [None; 2], "{text}");
        }
    }
}
