//! JSON and TOML into typed values, with serde's complaints put in the user's terms.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error as _};
use serde_json::error::Category;
use toml::Value;

use super::choices;
use crate::base::error::{Error, Result};

pub fn parse_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        let message = cause.to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
        let mend = match cause.classify() {
            Category::Eof => "the file is empty or cut short; it should hold one whole JSON object",
            Category::Syntax => "write strict JSON: double quotes, no comments, no comma before a closing bracket",
            Category::Data | Category::Io => FORMATS,
        };
        explain(message, mend).at(format!("line {}, column {}", cause.line(), cause.column()))
    })
}

pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|cause| {
        let error = explain(cause.message(), FORMATS);
        match cause.span() {
            Some(span) => error.at(line_at(text, span.start)),
            None => error,
        }
    })
}

const FORMATS: &str = "docs/files.md lists each key and what it takes";

/// The place of the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> String {
    format!("line {}", 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count())
}

/// Puts serde's `message` in the user's terms, with a suggestion if it is about an unknown key or value.
///
/// Serde has no typed errors, so this reads its text: "unknown field `x`, expected one of `a`, `b`".
fn explain(message: &str, general_mend: &str) -> Error {
    for (opening, noun) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((unknown, known)) = message.strip_prefix(opening).and_then(|rest| rest.rsplit_once("`, expected")) {
            let between_backticks = known.split('`').skip(1).step_by(2);
            return Error::new(format!("unknown {noun} {unknown:?}")).mend(choices(unknown, between_backticks));
        }
    }
    Error::new(message.replace(" field `", " key `")).mend(general_mend)
}

/// Reads an optional TOML key as its flag would be read, whether it was written as a string or a number.
pub fn word<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Option<T>, D::Error> {
    // An array is read as its items with commas between, so `cores = [2, 3]` is the same as `--cores 2,3`.
    let words: Vec<String> = list(input)?;
    words.join(",").parse().map(Some).map_err(D::Error::custom)
}

/// Reads the key of a flag that may be repeated: one value, or an array of them.
pub fn list<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(input: D) -> Result<Vec<T>, D::Error> {
    let values = match Value::deserialize(input)? {
        Value::Array(values) => values,
        value => vec![value],
    };
    let parse = |value: &Value| match value {
        Value::String(text) => text.parse(),
        other => other.to_string().parse(),
    };
    values.iter().map(parse).collect::<Result<_, _>>().map_err(D::Error::custom)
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
    version: u64,
}

/// Refuses a file of an unknown version. Call it before parsing the rest, or a newer file's new keys would be reported
/// as misspelt. `file` is `None` if no version could be read, which the full parse will then explain.
pub fn check_version(file: Option<Versioned>, newest: u32) -> Result<()> {
    match file {
        Some(Versioned { version }) if !(1..=newest.into()).contains(&version) => {
            Err(Error::new(format!("this oxcard reads format version {newest}, not {version}"))
                .at("version")
                .mend("upgrade oxcard, or correct the number"))
        }
        _ => Ok(()),
    }
}
