//! A value of the wrong type, in the user's terms instead of Rust's.

use crate::base::error::Error;

/// Rewrites a serde `message` such as "invalid type: floating point `1.0`, expected u32". `before` is the text that
/// leads up to the error, in which the value's key is looked for.
pub fn explain(message: &str, before: &[u8]) -> Option<Error> {
    let (complaint, rest) = message.split_once(": ").filter(|(complaint, _)| complaint.starts_with("invalid "))?;
    let (found, expected) = rest.rsplit_once(", expected ")?;
    let text = found.strip_prefix("string ").map(|quoted| quoted.trim_matches('"'));
    let literal = found.split('`').nth(1);
    let number = text.or(literal).and_then(|number| number.trim().parse::<f64>().ok());
    let is_count = |number: f64| number >= 0.0 && number.fract() == 0.0;

    let (wanted, mend) = match (expected, number) {
        ("u8" | "u16" | "u32" | "u64" | "usize", Some(number)) if is_count(number) && complaint == "invalid type" => {
            ("a whole number", format!("write {number}, with no decimal point and no quotes"))
        }
        ("u8" | "u16" | "u32" | "u64" | "usize", _) => {
            let most = expected[1..].parse().map_or(u64::MAX, |bits: u32| u64::MAX >> (64 - bits));
            ("a whole number", format!("write one from 0 to {most}"))
        }
        ("f64", Some(number)) => ("a number", format!("write {number}, with no quotes")),
        ("f64", None) => ("a number", "write it like 12.5, with no unit and no quotes".to_owned()),
        ("a string", _) if literal.is_some() => ("a string", "put it in double quotes".to_owned()),
        ("a boolean", _) => ("true or false", "write one of those, with no quotes".to_owned()),
        ("a sequence", _) if found == "map" => {
            ("a list", "put it in square brackets; in TOML, head each table with two, as in [[fault]]".to_owned())
        }
        ("a sequence", _) => ("a list", "put it in square brackets".to_owned()),
        _ => return None,
    };
    let found = match found {
        "map" => "a set of keys",
        "sequence" => "a list",
        _ => literal.filter(|_| text.is_none()).unwrap_or(found),
    };
    let under_key = last_key(before).map_or(String::new(), |key| format!(" under {key:?}"));
    Some(Error::new(format!("{complaint}{under_key}: expected {wanted}, found {found}")).mend(mend))
}

/// The key of the value at the end of `before`, if it is near and on the same line.
fn last_key(before: &[u8]) -> Option<String> {
    const REACH: usize = 200;
    let near = String::from_utf8_lossy(&before[before.len().saturating_sub(REACH)..]);
    let line = near.rsplit('\n').next()?;
    let (up_to_key, _) = line.rsplit_once("\":").or_else(|| line.rsplit_once('='))?;
    let key = up_to_key.trim_end().rsplit(|c: char| !c.is_alphanumeric() && c != '_').next()?;
    (!key.is_empty()).then(|| key.to_owned())
}
