//! JSON and TOML into typed values, with errors that say where a value is wrong and what to write.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error as _};
use serde_json::error::Category;
use serde_path_to_error::Segment;
use toml::Value;

use super::{LARGEST_FILE, lookalike, mismatch};
use crate::base::error::{Error, Result};

pub fn parse_json<T: DeserializeOwned + JsonSchema>(text: &str) -> Result<T> {
    // To keep track of the path is slow, so that is done only once the text is known to be wrong.
    serde_json::from_str(text).map_err(|cause| {
        let place = format!("line {}, column {}", cause.line(), cause.column());
        let message = cause.to_string().replace(&format!(" at line {} column {}", cause.line(), cause.column()), "");
        let line_start = text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum();
        match cause.classify() {
            Category::Eof => Error::new(message)
                .at(place)
                .mend("the file is empty or cut short; it should hold one whole JSON object"),
            Category::Syntax => {
                let strict = "write strict JSON: double quotes, no comments, no comma before a closing bracket";
                lookalike::blame(text, line_start).unwrap_or_else(|| Error::new(message).mend(strict)).at(place)
            }
            Category::Data | Category::Io => {
                // A report of a gigabyte is not worth reading again for a better message.
                let document = Some(text).filter(|text| text.len() as u64 <= LARGEST_FILE.0 / 8);
                let document = document.and_then(|text| serde_json::from_str(text).ok());
                explain::<T>(&mut serde_json::Deserializer::from_str(text), document, &message, &place)
            }
        }
    })
}

pub fn parse_toml<T: DeserializeOwned + JsonSchema>(text: &str) -> Result<T> {
    let offset_of = |cause: &toml::de::Error| cause.span().map_or(0, |span| span.start.min(text.len()));
    let parsed = || {
        toml::Deserializer::parse(text).map_err(|cause| {
            let blamed = lookalike::blame(text, offset_of(&cause));
            blamed.unwrap_or_else(|| Error::new(cause.message()).mend(FORMATS)).at(line_at(text, offset_of(&cause)))
        })
    };
    T::deserialize(parsed()?).or_else(|cause| {
        Err(explain::<T>(parsed()?, toml::from_str(text).ok(), cause.message(), &line_at(text, offset_of(&cause))))
    })
}

const FORMATS: &str = "docs/files.md lists each key and what it takes";

/// The place of the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> String {
    format!("line {}", 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count())
}

/// Why `input`, whose values are the `document`, is no `T`. Serde has said so in its `message`, of this `place`.
fn explain<'de, T: Deserialize<'de> + JsonSchema>(
    input: impl Deserializer<'de>,
    document: Option<serde_json::Value>,
    message: &str,
    place: &str,
) -> Error {
    let failure = serde_path_to_error::deserialize::<_, T>(input).err();
    // TOML hands over the place of a table under a key of its own.
    let is_users = |segment: &&Segment| !matches!(segment, Segment::Map { key } if key.starts_with("$__"));
    let path: Vec<_> = failure.iter().flat_map(|failure| failure.path()).filter(is_users).collect();
    let schema = SchemaGenerator::default().into_root_schema_for::<T>().to_value();
    let error = document.and_then(|document| mismatch::explain(&schema, &document, &path));
    let step = |segment: &&Segment| {
        if let Segment::Seq { .. } = segment { segment.to_string() } else { format!(".{segment}") }
    };
    let place = match String::from_iter(path.iter().map(step)).trim_start_matches('.') {
        "" => place.to_owned(),
        path => format!("{path}, {place}"),
    };
    error.unwrap_or_else(|| Error::new(message).mend(FORMATS)).at(place)
}

/// Reads an optional TOML key as its flag would be read, whether it was written as a string or a number.
pub fn word<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Option<T>, D::Error> {
    // An array is read as its items with commas between, so `cores = [2, 3]` is the same as `--cores 2,3`.
    let words: Vec<String> = list(input)?;
    parse_word(&words.join(",")).map(Some).map_err(D::Error::custom)
}

/// Reads the key of a flag that may be repeated: one value, or an array of them.
pub fn list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Vec<T>, D::Error> {
    let values = match Value::deserialize(input)? {
        Value::Array(values) => values,
        value => vec![value],
    };
    let parse = |value: &Value| match value {
        Value::String(text) => parse_word(text),
        other => parse_word(&other.to_string()),
    };
    values.iter().map(parse).collect::<Result<_, _>>().map_err(D::Error::custom)
}

/// Parses `word`. If it fails only for a decimal point that adds nothing, as in `4096.0`, the error says so.
fn parse_word<T: FromStr<Err: Display>>(word: &str) -> Result<T, String> {
    word.parse().map_err(|cause| match word.strip_suffix(".0") {
        Some(whole) if whole.parse::<T>().is_ok() => {
            format!("expected a whole number, found {word}; write {whole}, with no decimal point")
        }
        _ => format!("{cause}"),
    })
}

/// In a schema, a key that [`word`] or [`list`] reads.
pub enum Words {}

impl JsonSchema for Words {
    fn schema_name() -> Cow<'static, str> {
        "Words".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "As the flag of this name takes it: a string, a number, or an array of them",
            "type": ["string", "number", "array"],
            "items": { "type": ["string", "number"] },
        })
    }
}

/// The one key that every version of every format has.
#[derive(serde::Deserialize)]
pub struct Versioned {
    pub version: serde_json::Value,
}

/// Refuses a file of an unknown version. Call it before parsing the rest, or a newer file's new keys would be reported
/// as misspelt. `file` is `None` if no version could be read, which the full parse will then explain.
pub fn check_version(file: Option<Versioned>, newest: u32) -> Result<()> {
    let Some(Versioned { version }) = file else { return Ok(()) };
    let is_known = |version: f64| (1..=newest).any(|known| f64::from(known) == version);
    let error = match version.as_u64() {
        Some(version) if is_known(version as f64) => return Ok(()),
        Some(_) => Error::new(format!("this oxcard reads format version {newest}, not {version}"))
            .mend("upgrade oxcard, or correct the number"),
        None => {
            let meant = version.as_f64().or_else(|| version.as_str()?.trim().parse().ok());
            let meant = meant.filter(|&meant| is_known(meant)).unwrap_or(1.0);
            Error::new(format!("must be a whole number, not {version}"))
                .mend(format!("write {meant}, with no decimal point and no quotes"))
        }
    };
    Err(error.at("version"))
}
