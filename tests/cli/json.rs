//! Reading reports so that a missing field fails the test.
//!
//! Indexing a `Value` by a key that it lacks gives null, which differs from 0 and equals any other missing field. So a
//! plain `assert_ne!(report["recovered"], 0)` would pass on a report with no such field.

use serde_json::Value;

#[track_caller]
pub fn count(value: &Value) -> u64 {
    value.as_u64().expect("the field is a count")
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("the field is a number")
}

/// The items of a list that must have some, since anything holds of all the items of an empty one.
#[track_caller]
pub fn items(value: &Value) -> &[Value] {
    let items = value.as_array().expect("the field is a list");
    assert!(!items.is_empty(), "the list is empty");
    items
}
