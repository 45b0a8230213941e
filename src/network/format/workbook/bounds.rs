//! Refuses a workbook that would swell in memory, before calamine loads it.

use std::collections::HashSet;
use std::io::{self, Cursor, Read};

use zip::ZipArchive;

use crate::base::error::{Error, Result};
use crate::base::units::Memory;
use crate::network::format::foreign;

const MOST_UNPACKED: Memory = Memory(64 << 20);
const LARGEST_XLS: Memory = Memory(16 << 20);
/// What calamine may spend on copies: it gives each style its own font, and each cell its own text and formula.
const MOST_COPIED: Memory = Memory(256 << 20);
const MOST_PARTS: usize = 10_000;
pub const MOST_SHEETS: usize = 256;
/// About the bytes in one of calamine's styles, without its texts.
const STYLE_BYTES: usize = 500;
/// At most, the bytes of text that one byte of a formula stands for: a token of five may be a name of 255 letters.
const FORMULA_GROWTH: usize = 60;

// The types of the records in an .xls file, from Microsoft's [MS-XLS].
const FORMULA: u16 = 0x0006;
const END_OF_SHEET: u16 = 0x000a;
const CONTINUE: u16 = 0x003c;
const SHEET: u16 = 0x0085;
const NUMBER_RUN: u16 = 0x00bd;
const SHARED_STRINGS: u16 = 0x00fc;
const SHARED_STRING_CELL: u16 = 0x00fd;
const ARRAY_FORMULA: u16 = 0x0221;
const SHARED_FORMULA: u16 = 0x04bc;

pub fn too_large(problem: &str) -> Error {
    Error::new(format!("is too large a workbook: {problem}")).mend("copy the network's sheets into a new one")
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    let problem = crate::network::notes::abridged(&format!("cannot be read as a workbook: {cause}"));
    Error::new(problem).mend("check that it is whole and has no password, or save it again as .xlsx or CSV")
}

pub fn check_xlsx(bytes: &[u8]) -> Result<()> {
    // Each part has a record that starts like this in the archive's directory, which is loaded whole.
    if bytes.windows(4).filter(|start| start == b"PK\x01\x02").count() > MOST_PARTS {
        return Err(too_large("it has over 10,000 parts"));
    }
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut room = MOST_UNPACKED.0;
    let mut has_workbook = false;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        has_workbook |= name.ends_with("workbook.xml");
        // The sizes that an archive declares may be false, so each part is unpacked to measure it.
        let mut part = part.take(room + 1);
        let mut styles = Vec::new();
        let size = if name.ends_with("styles.xml") {
            io::copy(&mut part, &mut styles)
        } else {
            io::copy(&mut part, &mut io::sink())
        };
        room = room.checked_sub(size.map_err(damaged)?).ok_or_else(|| too_large("it unpacks to over 64 MiB"))?;

        let tags = || styles.split(|&byte| byte == b'<');
        let longest_tag = tags().map(<[u8]>::len).max().unwrap_or(0);
        check_copies(tags().count().saturating_mul(STYLE_BYTES + longest_tag), "styles")?;
    }
    if !has_workbook {
        return Err(foreign::refusal("a zip archive with no .xlsx workbook in it")
            .mend("unpack it; or if it is a spreadsheet, save it as .xlsx or CSV"));
    }
    Ok(())
}

pub fn check_xls(bytes: &[u8]) -> Result<()> {
    if bytes.len() as u64 > LARGEST_XLS.0 {
        return Err(too_large("the limit for .xls is 16 MiB"));
    }
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).map_err(damaged)?;
    let stream = file.open_stream("Workbook").or_else(|_| file.open_stream("Book")).map_err(|_| {
        foreign::refusal("an Office document with no workbook in it, or one with a password")
            .mend("save the sheets as .xlsx with no password, or as CSV")
    })?;
    let mut content = Vec::new();
    stream.take(bytes.len() as u64 + 1).read_to_end(&mut content).map_err(damaged)?;
    if content.len() > bytes.len() {
        return Err(damaged("its content is larger than the file"));
    }
    let records = records(&content);
    check_sheets(&records)?;
    check_number_runs(&records)?;

    let of_type = |types: &'static [u16]| records.iter().filter(|record| types.contains(&record.kind));
    let texts = of_type(&[SHARED_STRING_CELL]).count().saturating_mul(longest_shared_string(&records)?);
    check_copies(texts, "texts")?;
    let shared = of_type(&[SHARED_FORMULA, ARRAY_FORMULA]).map(|record| record.data.len()).max().unwrap_or(0);
    let formulas = of_type(&[FORMULA]).fold(0_usize, |sum, record| sum.saturating_add(record.data.len().max(shared)));
    check_copies(formulas.saturating_mul(FORMULA_GROWTH), "formulas")
}

fn check_copies(bytes: usize, plural: &str) -> Result<()> {
    if bytes as u64 > MOST_COPIED.0 {
        return Err(too_large(&format!("its {plural} could take over 256 MiB of memory")));
    }
    Ok(())
}

struct Record<'a> {
    offset: usize,
    kind: u16,
    data: &'a [u8],
}

fn records(content: &[u8]) -> Vec<Record<'_>> {
    let mut records = Vec::new();
    let mut rest = content;
    while let Some((&[a, b, c, d], after)) = rest.split_first_chunk()
        && let Some((data, after)) = after.split_at_checked(u16::from_le_bytes([c, d]).into())
    {
        records.push(Record { offset: content.len() - rest.len(), kind: u16::from_le_bytes([a, b]), data });
        rest = after;
    }
    records
}

/// Each sheet must have records of its own. Otherwise the same cells could be loaded many times over.
fn check_sheets(records: &[Record]) -> Result<()> {
    let after_ends = records.windows(2).filter(|pair| pair[0].kind == END_OF_SHEET);
    let mut free_starts: HashSet<_> = after_ends.map(|pair| pair[1].offset).collect();
    for (index, sheet) in records.iter().filter(|record| record.kind == SHEET).enumerate() {
        if index == MOST_SHEETS {
            return Err(too_large("it has over 256 sheets"));
        }
        let start = sheet.data.first_chunk().map(|&start| u32::from_le_bytes(start) as usize);
        if !start.is_some_and(|start| free_starts.remove(&start)) {
            return Err(damaged("a sheet is not where its list says"));
        }
    }
    Ok(())
}

/// A run of numbers in a row states its first and last columns, and calamine subtracts them unchecked.
fn check_number_runs(records: &[Record]) -> Result<()> {
    for record in records.iter().filter(|record| record.kind == NUMBER_RUN) {
        if let &[_, _, a, b, .., y, z] = record.data
            && !(u16::from_le_bytes([a, b])..u16::MAX).contains(&u16::from_le_bytes([y, z]))
        {
            return Err(damaged("a row of numbers ends before it starts"));
        }
    }
    Ok(())
}

/// At most, the bytes of UTF-8 in the longest of the strings that cells share.
fn longest_shared_string(records: &[Record]) -> Result<usize> {
    let mut longest = 0;
    for (index, table) in records.iter().enumerate().filter(|(_, record)| record.kind == SHARED_STRINGS) {
        let continued = records[index + 1..].iter().take_while(|record| record.kind == CONTINUE);
        // The table opens with two counts.
        let rest = table.data.get(8..).unwrap_or_default();
        let mut strings = SharedStrings { rest, continued: continued.map(|record| record.data) };
        while strings.has_more() {
            let letters = strings.skip_string().ok_or_else(|| damaged("one of its texts is cut short"))?;
            longest = longest.max(letters);
        }
    }
    Ok(3 * longest)
}

/// A place in the table of shared strings, which runs on through several records.
struct SharedStrings<'a, Records> {
    rest: &'a [u8],
    continued: Records,
}

impl<'a, Records: Iterator<Item = &'a [u8]>> SharedStrings<'a, Records> {
    /// Whether any bytes are left. If so, it moves on to the record that has the next.
    fn has_more(&mut self) -> bool {
        if self.rest.is_empty() {
            self.rest = self.continued.find(|data| !data.is_empty()).unwrap_or_default();
        }
        !self.rest.is_empty()
    }

    /// Passes one string, and returns its count of letters. Its letters and its formatting may run on into the next
    /// record, but the sizes and flags before them may not.
    fn skip_string(&mut self) -> Option<usize> {
        let letters = self.number(2)?;
        let mut flags = self.number(1)?;
        let run_bytes = if flags & 0b1000 != 0 { 4 * self.number(2)? } else { 0 };
        let phonetic_bytes = if flags & 0b100 != 0 { self.number(4)? } else { 0 };

        let mut letters_left = letters;
        loop {
            let letter_bytes = 1 + (flags & 1);
            let here = letters_left.min(self.rest.len() / letter_bytes);
            self.rest = &self.rest[here * letter_bytes..];
            letters_left -= here;
            if letters_left == 0 {
                break;
            }
            // Letters that run on say anew how wide they are.
            self.rest = self.continued.next()?;
            flags = self.number(1)?;
        }

        let mut bytes_left = run_bytes.saturating_add(phonetic_bytes);
        while bytes_left > self.rest.len() {
            bytes_left -= self.rest.len();
            self.rest = self.continued.next()?;
        }
        self.rest = &self.rest[bytes_left..];
        Some(letters)
    }

    /// Takes a little-endian number of so many `bytes` from the current record.
    fn number(&mut self, bytes: usize) -> Option<usize> {
        let (digits, rest) = self.rest.split_at_checked(bytes)?;
        self.rest = rest;
        Some(digits.iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }
}
