//! What the JSON formats share.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use crate::network::listing::Place;

/// Whether `text` is meant as a plan file. It keeps no values, so a plan is not held to the limit on them.
pub fn is_plan(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Keys {
        spans: Option<IgnoredAny>,
    }
    text.trim_start().starts_with('{') && serde_json::from_str(text).is_ok_and(|keys: Keys| keys.spans.is_some())
}

/// The entries of the array under `key`, each with its place.
pub fn entries<'a>(root: &'a Value, key: &'static str) -> impl Iterator<Item = (&'a Value, Place)> {
    root[key].as_array().into_iter().flatten().enumerate().map(move |(index, entry)| (entry, Place::Entry(key, index)))
}

/// A value as text, so that an id or a length is the same with quotes and without. Null is blank.
pub fn text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::String(text) => text.into(),
        Value::Null => "".into(),
        // A table of floats writes the id 7 as 7.0.
        Value::Number(number) => number.to_string().trim_end_matches(".0").to_owned().into(),
        _ => value.to_string().into(),
    }
}
