//! What the name of a column or an attribute says about the values under it.

const KM_PER_UNIT: [(&[&str], f64); 4] = [
    (&["km", "kms", "kilometre", "kilometres", "kilometer", "kilometers"], 1.0),
    (&["m", "metre", "metres", "meter", "meters"], 0.001),
    (&["mi", "mile", "miles", "mileage"], 1.609_344),
    (&["ft", "feet"], 0.000_304_8),
];
const LENGTH: &[&str] =
    &["length", "len", "distance", "dist", "länge", "laenge", "entfernung", "longueur", "distancia", "lunghezza"];
/// These make a heading like "cost per km" or "length in hops" something else.
const NOT_LENGTH: &[&str] =
    &["per", "loss", "db", "ps", "cost", "price", "hops", "ms", "us", "nm", "nautical", "px", "pixels"];

const WAVELENGTHS: &[&str] = &["wavelengths", "lambdas", "channels", "lightpaths", "connections", "count"];
const VOLUME: &[&str] =
    &["volume", "demand", "traffic", "bandwidth", "rate", "bitrate", "value", "gbps", "mbps", "gbit", "mbit"];
const IDENTIFIER: &[&str] = &["id", "no", "nr", "index", "name", "label"];

/// The words for a first node, and those for a second.
const ENDS: [&[&str]; 2] = [
    &["a", "from", "source", "src", "origin", "start", "u", "1", "von"],
    &["b", "z", "to", "target", "destination", "dest", "dst", "sink", "end", "v", "2", "nach"],
];
const NODE: &[&str] = &["node", "site", "city", "end", "endpoint", "point", "location", "roadm", "name", "id"];

/// Only this much of a heading is read. A real one has said what it names by then, and a huge one would take long.
const MOST_CHARACTERS: usize = 200;

/// The lower-case words of a heading, however they are set apart: `Length (km)`, `length_km`, `lengthKm`.
pub struct Heading {
    words: Vec<String>,
    /// It has brackets, which usually hold a unit.
    bracketed: bool,
    /// It has a slash, like "€/km" or "length/km".
    divided: bool,
}

/// How surely a heading names a length, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Stated,
    UnitAssumed,
    /// Graph libraries keep a length under "weight", and much else too.
    Weight,
}

/// A heading that names a length.
#[derive(Clone, Copy, Debug)]
pub struct Length {
    pub certainty: Certainty,
    pub km_per_unit: f64,
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let mut spaced = String::new();
        let mut last = ' ';
        for c in text.chars().take(MOST_CHARACTERS) {
            let starts_capitalised_word = last.is_lowercase() && c.is_uppercase();
            let starts_or_ends_number = last.is_numeric() != c.is_numeric();
            if starts_capitalised_word || starts_or_ends_number {
                spaced.push(' ');
            }
            spaced.extend(c.to_lowercase());
            last = c;
        }
        let words = spaced.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        Self {
            words: words.take(16).map(str::to_owned).collect(),
            bracketed: text.contains(['(', '[']),
            divided: text.contains('/'),
        }
    }

    fn has(&self, any_of: &[&str]) -> bool {
        self.words.iter().any(|word| any_of.contains(&word.as_str()))
    }

    /// What it says of a length, if it names one.
    pub fn length(&self) -> Option<Length> {
        if self.rules_out_length() {
            return None;
        }
        if let Some(km_per_unit) = self.words.iter().find_map(|word| km_per_unit(word)) {
            // "Height (m)" is no length, so a small unit needs more evidence. Few things else are in km or miles.
            if km_per_unit >= 1.0 || self.has(LENGTH) || self.words.len() == 1 {
                return Some(Length { certainty: Certainty::Stated, km_per_unit });
            }
        }
        // Brackets with no known unit in them, as in "length (yd)", probably hold an unknown one.
        if self.has(LENGTH) && !self.bracketed {
            return Some(Length { certainty: Certainty::UnitAssumed, km_per_unit: 1.0 });
        }
        if self.words == ["weight"] {
            return Some(Length { certainty: Certainty::Weight, km_per_unit: 1.0 });
        }
        None
    }

    /// Whether its values cannot be plain lengths, even though it may mention a length or a unit of one.
    fn rules_out_length(&self) -> bool {
        // As in "length (100 km)".
        let is_scaled = self.words.iter().any(|word| word.starts_with("10"));
        // "dB" is split into two words at its capital.
        let has_decibels = self.words.windows(2).any(|pair| pair == ["d", "b"]);
        // "€/km" is a ratio, but "length/km" gives a unit.
        let is_ratio = self.divided && !self.has(LENGTH);
        is_scaled || has_decibels || is_ratio || self.has(NOT_LENGTH)
    }

    /// Whether it names the first node of a pair (0) or the second (1).
    pub fn names_end(&self, end: usize) -> bool {
        // Words like "node" are set aside, and one word must remain to say which end it is, as in "source node".
        let mut telling = self.words.iter().filter(|word| !NODE.contains(&word.as_str()));
        match (telling.next(), telling.next()) {
            (Some(word), None) => ENDS[end].contains(&word.as_str()),
            // In "end node" nothing remains, since "end" is a word for a node as well as for the second one.
            (None, _) => self.has(ENDS[end]),
            _ => false,
        }
    }

    pub fn names_wavelengths(&self) -> bool {
        self.has(WAVELENGTHS) || (self.has(&["wavelength", "lambda"]) && self.has(&["number", "num", "n"]))
    }

    pub fn names_volume(&self) -> bool {
        self.has(VOLUME) && !self.names_identifier()
    }

    /// Whether its column numbers or names the rows. A blank heading does: that is how pandas writes its index.
    pub fn names_identifier(&self) -> bool {
        self.words.is_empty() || (self.has(IDENTIFIER) && !self.has(&["node", "site", "city"]))
    }
}

pub fn km_per_unit(unit: &str) -> Option<f64> {
    let (_, km) = KM_PER_UNIT.iter().find(|(names, _)| names.iter().any(|name| name.eq_ignore_ascii_case(unit)))?;
    Some(*km)
}

/// A length in km. One in another unit is rounded to 0.01 km.
pub fn in_km(length: f64, km_per_unit: f64) -> f64 {
    if km_per_unit == 1.0 { length } else { (length * km_per_unit * 100.0).round() / 100.0 }
}

impl Length {
    /// The note for lengths that are taken from `source`.
    pub fn describe(self, source: &str) -> String {
        match self.certainty {
            Certainty::Stated if self.km_per_unit == 1.0 => format!("Lengths are from {source}."),
            Certainty::Stated => format!("Lengths are from {source}, at {} km a unit.", self.km_per_unit),
            _ => format!("Lengths are from {source}, taken as km."),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_is_known_by_its_words_and_its_unit() {
        let unit = |text| Heading::new(text).length().map(|length| length.km_per_unit);
        for text in ["km", "Length (km)", "fibre_length", "DISTANCE", "lengthKm", "length/km", "weight"] {
            assert_eq!(unit(text), Some(1.0), "{text}");
        }
        assert_eq!([unit("length [m]"), unit("Miles")], [Some(0.001), Some(1.609_344)]);
        for text in
            ["cost", "loss (dB/km)", "dB_km", "€/km", "length (yd)", "length (100 km)", "height (m)", "wavelength"]
        {
            assert_eq!(unit(text), None, "{text}");
        }
    }

    #[test]
    fn ends_are_known_by_their_usual_names() {
        for [a, b] in [["a", "b"], ["From", "To"], ["node1", "node2"], ["A-End", "Z-End"], ["Start node", "End node"]] {
            let [a, b] = [a, b].map(Heading::new);
            assert!(a.names_end(0) && !a.names_end(1) && b.names_end(1) && !b.names_end(0), "{:?}", a.words);
        }
    }
}
