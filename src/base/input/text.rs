//! Reads a file as text, however the user's editor encoded it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::Memory;

pub const LARGEST_FILE: Memory = Memory(64 << 20);
/// The report of a run of the largest plan takes about 1 GiB.
const LARGEST_REPORT: Memory = Memory(4 << 30);

/// The text of a UTF-8 or UTF-16 file, without its byte-order mark and with `\n` ending each line.
pub fn read_text(path: &Path) -> Result<String> {
    read_bytes(path).and_then(|bytes| Decoded::of(&bytes, UTF_8).whole()).map_err(|error| error.in_file(path.display()))
}

/// As [`read_text`], for a saved report. That is some twenty times the size of its plan, so it has a limit of its own.
pub fn read_report_text(path: &Path) -> Result<String> {
    read_report_bytes(path)
        .and_then(|bytes| Decoded::of(&bytes, UTF_8).whole())
        .map_err(|error| error.in_file(path.display()))
}

fn read_report_bytes(path: &Path) -> Result<Vec<u8>> {
    // The text takes at least as much memory again once it is parsed.
    let available = host::available_memory().unwrap_or(Memory(u64::MAX));
    let limit = LARGEST_REPORT.min(Memory(available.0 / 2));
    let too_large = |size: Memory| {
        if size > LARGEST_REPORT {
            return Error::new("is larger than 4 GiB, the limit for a report").mend("check that it is the right file");
        }
        Error::new(format!("needs at least {} of memory to be read, and {available} is available", size + size))
            .mend("raise the limit on memory, or read it on a larger host")
    };
    let file = File::open(path).map_err(unreadable)?;
    let size = Memory(file.metadata().map_or(0, |metadata| metadata.len()));
    if size > limit {
        return Err(too_large(size));
    }

    let mut bytes = Vec::with_capacity(size.0 as usize);
    read_past(&file, limit.min(LARGEST_FILE), &mut bytes)?;
    // Only what starts as a JSON object is read further. A byte-order mark and UTF-16's zeros are not graphic.
    if bytes.len() as u64 > LARGEST_FILE.0 && bytes.iter().find(|byte| byte.is_ascii_graphic()) != Some(&b'{') {
        return Err(Error::new("is not a report").mend("give a file that --json or --out wrote"));
    }
    read_past(&file, limit, &mut bytes)?;
    let size = Memory(bytes.len() as u64);
    if size > limit { Err(too_large(size)) } else { Ok(bytes) }
}

/// Reads on until `file` ends, or `bytes` holds one byte more than `limit`. A pipe or a device has no size to ask for,
/// so a limit must be on what is read.
fn read_past(file: &File, limit: Memory, bytes: &mut Vec<u8>) -> Result<()> {
    let room = (limit.0 + 1).saturating_sub(bytes.len() as u64);
    file.take(room).read_to_end(bytes).map(drop).map_err(unreadable)
}

fn unreadable(cause: io::Error) -> Error {
    Error::new(format!("cannot be read: {cause}")).mend("check the path and its permissions")
}

/// The text of the file at `source`, or else of the built-in `noun` of that name.
pub fn read_or_built_in(source: &Path, noun: &str, built_in: &[(&str, &str)]) -> Result<String> {
    match built_in.iter().find(|(name, _)| source == Path::new(name)) {
        Some((_, text)) if !source.is_file() => Ok((*text).to_owned()),
        None if matches!(source.try_exists(), Ok(false)) => {
            let choices = super::choices(&source.to_string_lossy(), built_in.iter().map(|(name, _)| *name));
            let error = Error::new(format!("no such file or built-in {noun}")).in_file(source.display());
            Err(error.mend(format!("check the path; for a built-in {noun}, {choices}")))
        }
        _ => read_text(source),
    }
}

/// The bytes of a file, up to the limit for an input.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    read_past(&File::open(path).map_err(unreadable)?, LARGEST_FILE, &mut bytes)?;
    if bytes.len() as u64 > LARGEST_FILE.0 {
        return Err(Error::new("is larger than 64 MiB, the limit for an input file")
            .mend("split it, or check that it is the right file"));
    }
    Ok(bytes)
}

/// Bytes as text, which may not have been text at all.
pub struct Decoded {
    pub text: String,
    pub encoding: &'static Encoding,
    is_malformed: bool,
}

impl Decoded {
    /// Bytes that are not Unicode are taken to be in the `legacy` code page.
    pub fn of(bytes: &[u8], legacy: &'static Encoding) -> Self {
        // The library goes by any byte-order mark. UTF-16 with none shows by the zero beside its first, ASCII, character.
        let unmarked = match bytes {
            [1..=255, 0, ..] => UTF_16LE,
            [0, 1..=255, ..] => UTF_16BE,
            _ if str::from_utf8(bytes).is_ok() => UTF_8,
            _ => legacy,
        };
        let (text, encoding, is_malformed) = unmarked.decode(bytes);
        Self { text: text.trim_start_matches('\u{feff}').to_owned(), encoding, is_malformed }
    }

    pub fn is_unicode(&self) -> bool {
        self.encoding.output_encoding() == UTF_8
    }

    /// The text with `\n` ending each line, unless some of it is damaged.
    pub fn whole(self) -> Result<String> {
        if self.is_malformed || self.text.contains('\0') {
            let offset = self.text.find([char::REPLACEMENT_CHARACTER, '\0']).unwrap_or(0);
            let expected = if self.is_unicode() { "UTF-8 or UTF-16" } else { self.encoding.name() };
            return Err(Error::new(format!("is not {expected} text"))
                .at(super::line_at(&self.text, offset))
                .mend("save it as UTF-8"));
        }
        Ok(if self.text.contains('\r') { self.text.replace("\r\n", "\n").replace('\r', "\n") } else { self.text })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_utf16_and_crlf_read_as_the_clean_text() {
        let saved = "a = \"Zürich\"\r\nb = 1\r\n";
        let marked = format!("\u{feff}{saved}");
        for text in [saved, &marked] {
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes().to_vec(), little, big] {
                assert_eq!(Decoded::of(&bytes, UTF_8).whole().unwrap(), "a = \"Zürich\"\nb = 1\n");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = Decoded::of(b"a = 1\nb = \"Z\xfcrich\"", UTF_8).whole().unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains("save it as UTF-8"), "{error}");
    }
}
