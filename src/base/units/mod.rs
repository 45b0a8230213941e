//! The quantities that the emulator counts in, and how people write them.

mod size;
mod skew;
mod ticks;
mod time;

pub use size::{Km, Memory, PayloadSize, Rate};
pub use skew::{Ppm, Skew};
pub use ticks::Ticks;
pub use time::{Period, Round, Time};

/// Splits `1.5ms` into `1.5` and `ms`. The number is finite and not negative.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let digits = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    let number: f64 = digits.trim().parse().ok()?;
    (number.is_finite() && number >= 0.0).then_some((number, &text[digits.len()..]))
}

/// `value` with at most `places` decimals and no trailing zeros.
pub fn trimmed(value: f64, places: usize) -> String {
    let text = format!("{value:.places$}");
    if places == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// A count with its thousands set apart: `1,234,567`.
pub fn grouped(count: u64) -> String {
    match count {
        ..1_000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1_000), count % 1_000),
    }
}

/// A count and its noun: `1 span`, `26 spans`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}
