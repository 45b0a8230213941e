//! What is wrong at one place in a file, found by holding the value there to the format's schema.

use serde_json::Value;
use serde_path_to_error::Segment;

use super::choices;
use crate::base::error::Error;

/// `None` if the value at `path` in `document` has the shape that the `root` schema asks for.
pub fn explain(root: &Value, document: &Value, path: &[&Segment]) -> Option<Error> {
    let (mut schema, mut found, mut last_key) = (resolved(root, root), document, None);
    for segment in path {
        (schema, found) = match segment {
            Segment::Seq { index } => (&schema["items"], &found[index]),
            Segment::Map { key } => {
                last_key = Some(key);
                let own = schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]);
                if own == false {
                    let known = schema["properties"].as_object()?.keys().map(String::as_str);
                    return Some(Error::new(format!("unknown key {key:?}")).mend(choices(key, known)));
                }
                (own, &found[key])
            }
            Segment::Enum { .. } | Segment::Unknown => return None,
        };
        schema = resolved(root, schema);
    }

    let words = allowed_words(schema);
    if let Some(word) = found.as_str().filter(|_| !words.is_empty()) {
        return Some(Error::new(format!("unknown value {word:?}")).mend(choices(word, words.into_iter())));
    }
    if let Some(keys) = found.as_object() {
        let mut required = items(&schema["required"]).filter_map(Value::as_str);
        if let Some(missing) = required.find(|key| !keys.contains_key(*key)) {
            return Some(Error::new(format!("missing key `{missing}`")).mend("add it"));
        }
    }
    let (wanted, mend) = wrong_type(schema, found)?;
    let found = match found {
        Value::Object(_) => "a set of keys".to_owned(),
        Value::Array(_) => "a list".to_owned(),
        _ => found.to_string(),
    };
    let under_key = last_key.map(|key| format!(" under {key:?}")).unwrap_or_default();
    Some(Error::new(format!("invalid type{under_key}: expected {wanted}, found {found}")).mend(mend))
}

/// `schema` past any reference, and past the null that an optional key allows.
fn resolved<'a>(root: &'a Value, schema: &'a Value) -> &'a Value {
    let referred = schema["$ref"].as_str().and_then(|reference| root.pointer(reference.strip_prefix('#')?));
    referred.or(schema["anyOf"].get(0)).map_or(schema, |inner| resolved(root, inner))
}

/// The items of a list, or else `value` itself.
fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter()
}

fn allowed_words(schema: &Value) -> Vec<&str> {
    let choices = items(&schema["oneOf"]).chain([schema]);
    choices.flat_map(|choice| items(&choice["enum"]).chain([&choice["const"]])).filter_map(Value::as_str).collect()
}

/// What `schema` wants in place of `found`, and how to write that.
fn wrong_type(schema: &Value, found: &Value) -> Option<(&'static str, String)> {
    let types: Vec<_> = items(&schema["type"]).filter_map(Value::as_str).filter(|&name| name != "null").collect();
    let number = found.as_f64().or_else(|| found.as_str()?.trim().parse().ok());
    Some(match (&types[..], number) {
        (["integer"], Some(number)) if number >= 0.0 && number.fract() == 0.0 && !found.is_u64() => {
            ("a whole number", format!("write {number}, with no decimal point and no quotes"))
        }
        (["integer"], _) if !found.is_u64() => ("a whole number", "write one of 0 or more".to_owned()),
        (["number"], Some(number)) if !found.is_number() => ("a number", format!("write {number}, with no quotes")),
        (["number"], None) => ("a number", "write it like 12.5, with no unit and no quotes".to_owned()),
        (["string"], _) if !found.is_string() => ("a string", "put it in double quotes".to_owned()),
        (["boolean"], _) if !found.is_boolean() => ("true or false", "write one of those, with no quotes".to_owned()),
        (["array"], _) if found.is_object() => {
            ("a list", "put it in square brackets; in TOML, head each table with two, as in [[fault]]".to_owned())
        }
        (["array"], _) if !found.is_array() => ("a list", "put it in square brackets".to_owned()),
        _ => return None,
    })
}
