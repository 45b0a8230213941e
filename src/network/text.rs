//! A network file's bytes as text. Unlike a plan, it may be in a legacy code page.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::notes::Notes;
use crate::base::error::Result;
use crate::base::input::{self, Decoded};

/// Reads a file that a flag names, and puts its name on the errors and the notes of `parse`.
pub fn with_file<T>(path: &Path, notes: &mut Notes, parse: impl FnOnce(&[u8], &mut Notes) -> Result<T>) -> Result<T> {
    let mut own = Notes::default();
    let parsed = input::read_bytes(path).and_then(|bytes| parse(&bytes, &mut own));
    notes.extend_about(path, own);
    parsed.map_err(|error| error.in_file(path.display()))
}

/// `named` is the code page that the user gave for files that are not Unicode.
pub fn decode(bytes: &[u8], named: Option<&'static Encoding>, notes: &mut Notes) -> Decoded {
    let stated = named.or_else(|| declared(bytes));
    // A file with some UTF-8 in it is damaged. To refuse it is better than to garble every accented name.
    let has_utf8 = || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let decoded = Decoded::of(bytes, stated.unwrap_or(if has_utf8() { UTF_8 } else { WINDOWS_1252 }));
    if named.is_some_and(|named| named != decoded.encoding) {
        notes.warn("--encoding had no effect on this file, which is Unicode.");
    } else if stated.is_none() && !decoded.is_unicode() {
        notes.add("The text is not Unicode and was read as windows-1252; if names look wrong, give --encoding.");
    }
    decoded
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
