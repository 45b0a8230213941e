//! A network file's bytes as text. Unlike a plan, it may be in a legacy code page.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::notes::Notes;
use crate::base::error::{Error, Result};
use crate::base::input;

/// Binary files that users give by mistake: the bytes that each starts with, what it is, and what to do about it.
const PACKED: [(&[u8], &str, &str); 3] = [
    (b"PK\x03\x04", "a workbook or a zip archive", "save the sheet as CSV, or unpack the archive"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"),
    (b"\x1f\x8b", "compressed", "unpack it with gunzip"),
];

/// Reads a file that a flag names, and puts its name on the errors and the notes of `parse`.
pub fn with_file<T>(
    path: &Path,
    legacy: Option<&'static Encoding>,
    notes: &mut Notes,
    parse: impl FnOnce(&str, &mut Notes) -> Result<T>,
) -> Result<T> {
    let mut own = Notes::default();
    let text = input::read_bytes(path).and_then(|bytes| decode(&bytes, legacy, &mut own));
    let parsed = text.and_then(|text| parse(&text, &mut own));
    notes.extend_about(path, own);
    parsed.map_err(|error| error.in_file(path.display()))
}

/// The text of `bytes`. `legacy` is the code page that the user named for files that are not Unicode.
pub fn decode(bytes: &[u8], legacy: Option<&'static Encoding>, notes: &mut Notes) -> Result<String> {
    if let Some((_, kind, mend)) = PACKED.iter().find(|(magic, ..)| bytes.starts_with(magic)) {
        return Err(Error::new(format!("is {kind}, not text")).mend(*mend));
    }
    let named = input::unicode_form(bytes).or(legacy).or_else(|| declared(bytes));
    let encoding = match named {
        Some(encoding) => encoding,
        // Decoding then fails at the damage, which is better than garbling every accented name.
        None if is_damaged_utf8(bytes) => UTF_8,
        None => {
            notes.add("The text is not Unicode and was read as windows-1252; if names look wrong, give --encoding.");
            WINDOWS_1252
        }
    };
    input::decode_as(encoding, bytes)
        .map_err(|error| error.mend("save it as UTF-8, or name its code page with --encoding"))
}

/// Whether `bytes` hold UTF-8 beyond ASCII, which text in a Western code page all but never does by chance.
fn is_damaged_utf8(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
}

/// The code page that an XML declaration names.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let label = rest.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

/// Turns offsets in a text into line numbers. It counts on from the last offset asked for, so asking in order takes
/// only one pass over the text.
pub struct LineCounter<'a> {
    text: &'a [u8],
    offset: usize,
    breaks: usize,
}

impl<'a> LineCounter<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), offset: 0, breaks: 0 }
    }

    /// The line of the byte at `offset`.
    pub fn at(&mut self, offset: usize) -> usize {
        let between = &self.text[offset.min(self.offset)..offset.max(self.offset)];
        let breaks = between.iter().filter(|&&byte| byte == b'\n').count();
        self.breaks = if offset < self.offset { self.breaks - breaks } else { self.breaks + breaks };
        self.offset = offset;
        self.breaks + 1
    }
}
