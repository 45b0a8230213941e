//! What the name of a column or an attribute says about the values under it.

use crate::network::listing::Certainty;
use crate::network::notes::{Notes, abridged};
use crate::network::units::{RateUnit, km_per_unit};

const LENGTH: &[&str] =
    &["length", "len", "distance", "dist", "länge", "laenge", "entfernung", "longueur", "distancia", "lunghezza"];
/// These make a heading like "cost per km" or "length in hops" something else.
const NOT_LENGTH: &[&str] =
    &["per", "loss", "db", "ps", "cost", "price", "hops", "ms", "us", "nm", "nautical", "px", "pixels"];
/// Units of length that are not converted.
const OTHER_UNITS: &[&str] = &["yd", "yds", "yard", "yards", "nmi", "cm", "mm"];
/// Words that leave a length as plain as it was.
const FILLERS: &[&str] = &["in", "of", "en", "link", "edge"];
/// Words that make it the length of the whole fibre.
const FIBRE: &[&str] = &["fibre", "fiber", "cable", "route", "total", "physical"];

const WAVELENGTHS: &[&str] = &["wavelengths", "lambdas", "channels", "lightpaths", "connections"];
/// What a number must count to be one of wavelengths.
const WAVELENGTH: &[&str] = &["wavelength", "lambda", "channel", "ch", "lightpath", "connection", "circuit", "demand"];
const VOLUME: &[&str] = &[
    "volume",
    "demand",
    "traffic",
    "bandwidth",
    "rate",
    "bitrate",
    "value",
    "gbps",
    "mbps",
    "gbit",
    "mbit",
    "tbps",
    "kbps",
    "gb",
    "bw",
    "amount",
];
/// These name a whole list of demands, such as a sheet.
const DEMANDS: &[&str] = &[
    "demand",
    "demands",
    "traffic",
    "requests",
    "service",
    "services",
    "flows",
    "commodities",
    "lightpaths",
    "connections",
];
const IDENTIFIER: &[&str] = &["id", "no", "nr", "index", "name", "label"];

pub const LONGITUDE: &[&str] = &["longitude", "lon", "lng", "long"];
pub const LATITUDE: &[&str] = &["latitude", "lat"];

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

/// A heading that names a length.
#[derive(Clone, Copy, Debug)]
pub struct Length {
    pub certainty: Certainty,
    pub km_per_unit: f64,
    pub wording: Wording,
}

/// What else a heading says beside its length and unit, the likeliest to be a span's own length first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wording {
    /// Nothing, like "Length (km)".
    Plain,
    /// Like "fibre_km".
    OfFibre,
    /// Like "queue_length", or a unit that is not known.
    Other,
}

impl Length {
    /// That of a number which may be a length, or something else.
    pub const WEIGHT: Self = Self { certainty: Certainty::Weight, km_per_unit: 1.0, wording: Wording::Plain };

    /// Of several, the least is taken: the surest, then the plainest, and then one that is in km already.
    pub fn rank(self) -> (Certainty, Wording, bool) {
        (self.certainty, self.wording, self.km_per_unit != 1.0)
    }
}

/// Warns if the heading that was `chosen` for the lengths leaves room for doubt, alone or beside the `others`.
/// Their `certainty` is more than the heading's where the values have units of their own.
pub fn warn_of_doubtful_length<'a>(
    chosen: &str,
    certainty: Certainty,
    others: impl Iterator<Item = &'a str>,
    notes: &mut Notes,
) {
    let Some(own) = Heading::new(chosen).length() else { return };
    let is_rival = |other: Length| {
        other.certainty != Certainty::Weight && (own.wording != Wording::Plain || other.rank() == own.rank())
    };
    let chosen = abridged(chosen);
    if let Some(rival) = others.filter(|other| Heading::new(other).length().is_some_and(is_rival)).min() {
        notes.warn(format!("Took the lengths from {chosen:?}, not {rival:?}; to use another, name it \"km\"."));
    } else if certainty == Certainty::UnitAssumed && own.wording == Wording::Other {
        notes.warn(format!("Took {chosen:?} for km of fibre; if it is in another unit, name it like length_m."));
    }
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

    pub fn has(&self, any_of: &[&str]) -> bool {
        self.words.iter().any(|word| any_of.contains(&word.as_str()))
    }

    /// What it says of a length, if it names one.
    pub fn length(&self) -> Option<Length> {
        if self.rules_out_length() {
            return None;
        }
        let wording = self.wording();
        if let Some(km_per_unit) = self.words.iter().find_map(|word| km_per_unit(word)) {
            // "Height (m)" is no length, so a small unit needs more evidence. Few things else are in km or miles.
            if km_per_unit >= 1.0 || self.has(LENGTH) || self.words.len() == 1 {
                return Some(Length { certainty: Certainty::Stated, km_per_unit, wording });
            }
        }
        // Brackets with no known unit in them, as in "length (chains)", probably hold an unknown one.
        if self.has(LENGTH) && !self.bracketed {
            return Some(Length { certainty: Certainty::UnitAssumed, km_per_unit: 1.0, wording });
        }
        if self.words == ["weight"] {
            return Some(Length::WEIGHT);
        }
        None
    }

    fn wording(&self) -> Wording {
        let of_word = |word: &String| match word.as_str() {
            word if LENGTH.contains(&word) || FILLERS.contains(&word) || km_per_unit(word).is_some() => Wording::Plain,
            word if FIBRE.contains(&word) => Wording::OfFibre,
            _ => Wording::Other,
        };
        self.words.iter().map(of_word).max().unwrap_or(Wording::Plain)
    }

    /// Whether its values cannot be plain lengths, even though it may mention a length or a unit of one.
    fn rules_out_length(&self) -> bool {
        // As in "length (100 km)".
        let is_scaled = self.words.iter().any(|word| word.starts_with("10"));
        // "dB" is split into two words at its capital.
        let has_decibels = self.words.windows(2).any(|pair| pair == ["d", "b"]);
        // "€/km" is a ratio, but "length/km" gives a unit.
        let is_ratio = self.divided && !self.has(LENGTH);
        is_scaled || has_decibels || is_ratio || self.has(NOT_LENGTH) || self.has(OTHER_UNITS) || self.names_unit()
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
        // A count of anything else, like "hop_count", is not one of wavelengths.
        let counts_them = self.has(&["count"]) && (self.words.len() == 1 || self.has(WAVELENGTH));
        self.has(WAVELENGTHS)
            || counts_them
            || (self.has(&["wavelength", "lambda"]) && self.has(&["number", "num", "n"]))
    }

    pub fn names_volume(&self) -> bool {
        self.has(VOLUME) && !self.names_identifier() && !self.names_unit()
    }

    /// Whether its values are the units of numbers under another heading, as those of "length_unit" are.
    pub fn names_unit(&self) -> bool {
        self.words.last().is_some_and(|last| last == "unit" || last == "units") && !self.bracketed
    }

    pub fn names_demands(&self) -> bool {
        self.has(DEMANDS)
    }

    /// Whether it is a bare title like "Traffic demands", and not a remark that mentions them.
    pub fn is_title_of_demands(&self) -> bool {
        self.words.len() <= 2 && self.has(&["demand", "demands", "traffic"])
    }

    /// Whether it may stand over lengths or amounts, even ones that cannot be used.
    pub fn names_quantity(&self) -> bool {
        self.length().is_some()
            || self.has(LENGTH)
            || self.has(&["cost"])
            || self.names_volume()
            || self.names_wavelengths()
    }

    /// The unit that it gives to volumes, as `Rate (Gb/s)` does.
    pub fn rate_unit(&self) -> Option<RateUnit> {
        // The "b" for bits tells a unit from a short word like "me".
        self.words.iter().filter(|word| word.contains('b')).find_map(|word| RateUnit::parse(word))
    }

    /// Whether its column numbers or names the rows. A blank heading does: that is how pandas writes its index.
    pub fn names_identifier(&self) -> bool {
        self.words.is_empty() || (self.has(IDENTIFIER) && !self.has(&["node", "site", "city"]))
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
