//! What the JSON formats share.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::dot::past_comments;
use super::graph::Element;
use super::heading::Heading;
use crate::network::listing::Place;

/// Whether `text` is meant as JSON, even if it has comments. A section's title in brackets is not.
pub fn opens(text: &str) -> bool {
    let start = text.trim_start();
    let start = if start.starts_with('/') { past_comments(start) } else { start };
    let opens_array =
        start.strip_prefix('[').is_some_and(|rest| !rest.trim_start_matches('[').starts_with(char::is_alphabetic));
    opens_array || start.starts_with('{')
}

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

/// The fields of an object as attributes. Those of an object within it, like `"data": {"km": 5}`, count as its own.
pub fn element(entry: &Value, place: Place) -> Element<'_> {
    let mut element = Element::new(place);
    let mut nested = Vec::new();
    for (name, value) in entry.as_object().into_iter().flatten() {
        let end = || (0..2).find(|&end| Heading::new(name).names_end(end));
        match value {
            // Once D3 has laid a graph out, each end of a link is a copy of its node. So it is in Open Fibre's GeoJSON.
            Value::Object(_) if let Some(end) = end() => {
                let label = value["name"].as_str().or(value["label"].as_str());
                element.add(
                    name,
                    if value["id"].is_null() { label.unwrap_or_default().into() } else { text(&value["id"]) },
                );
                element.end_names[end] = label;
            }
            Value::Object(fields) if Heading::new(name).length().is_none() => nested.extend(fields),
            _ => element.add(name, text(value)),
        }
    }
    for (name, value) in nested {
        element.add(name, text(value));
    }
    element
}

/// A link or a demand: an object, or an array of two nodes and a value that is called `third`.
pub fn pair<'a>(entry: &'a Value, third: &'static str, place: Place) -> Element<'a> {
    let Some(items) = entry.as_array() else { return element(entry, place) };
    let data = items.last().filter(|last| last.is_object());
    let mut pair = element(data.unwrap_or(&Value::Null), place);
    let names = if data.is_some() { &["source", "target"][..] } else { &["source", "target", third, "fourth item"] };
    for (name, item) in names.iter().zip(items) {
        pair.add(name, text(item));
    }
    pair
}
