//! What the records of any format may say beside their ends and their number: a link's risks and wavelengths, and a
//! demand's name, rate, latency and protection.

use super::heading::Heading;
use crate::base::error::Result;
use crate::base::units::{Rate, Time};
use crate::network::listing::{ListedService, Listing, Place, tidy};
use crate::network::notes::{Notes, quoted};
use crate::network::units::{self, RateUnit};

const RISK: &[&str] =
    &["duct", "ducts", "conduit", "conduits", "trench", "srlg", "srlgs", "srlgid", "srg", "srgs", "risk", "risks"];
/// With one of these, a heading like "duct owner" describes a thing and does not name it.
const DESCRIBES: &[&str] = &[
    "type",
    "class",
    "level",
    "owner",
    "count",
    "cost",
    "length",
    "km",
    "size",
    "diameter",
    "depth",
    "status",
    "score",
    "factor",
    "probability",
    "has",
    "is",
];
const WAVELENGTHS: &[&str] = &["wavelengths", "lambdas", "channels"];
/// A cell that says that there is none.
const NOTHING: &[&str] = &["", "-", "–", "—", "none", "no", "n/a", "na", "nan", "null", "false"];
const YES: &[&str] = &["yes", "y", "true"];

/// The words for a service's name, the surest first.
const NAMES: [&[&str]; 3] = [&["service", "circuit"], &["name", "label"], &["id", "demand", "connection", "lightpath"]];
const RATE: &[&str] = &["rate", "bitrate", "bandwidth", "speed"];
const LATENCY: &[&str] = &["latency", "delay"];
const PROTECTION: &[&str] = &["protection", "protected", "protect"];
const UNPROTECTED: &[&str] = &["none", "no", "n", "false", "0", "unprotected", "1+0", "off", "best effort"];
const PROTECTED: &[&str] = &["", "yes", "y", "true", "1", "protected", "single", "on"];

/// A column or an attribute, with its value in each record.
pub struct Field<'a> {
    pub name: &'a str,
    pub values: Vec<String>,
}

/// Whether a field of this `name` can be of any use here. A file may have a great many others.
pub fn may_be_used(name: &str) -> bool {
    let heading = Heading::new(name);
    [RISK, WAVELENGTHS, RATE, LATENCY, PROTECTION].iter().chain(&NAMES).any(|words| heading.has(words))
}

fn is_among(value: &str, words: &[&str]) -> bool {
    words.contains(&value.trim().to_lowercase().as_str())
}

/// Gives each link of `listing` the risks and the limit on wavelengths that `fields` have for it. `record_of` says which
/// record a link came from. Returns the names of the fields that were used.
pub fn describe_links<'a>(
    fields: &[Field<'a>],
    record_of: impl Fn(usize) -> usize,
    listing: &mut Listing,
    notes: &mut Notes,
) -> Vec<&'a str> {
    let mut used = Vec::new();
    let links = 0..listing.links.len();
    let names_risks = |field: &&Field| {
        let heading = Heading::new(field.name);
        // A column like "in duct" may only say yes or no.
        let is_flag = field.values.iter().any(|value| is_among(value, YES))
            && field.values.iter().all(|value| [YES, NOTHING, &["n"]].iter().any(|words| is_among(value, words)));
        heading.has(RISK) && !heading.has(DESCRIBES) && !is_flag
    };
    for field in fields.iter().filter(names_risks) {
        for link in links.clone() {
            listing.risks.extend(risk_names(&field.values[record_of(link)]).into_iter().map(|name| (name, link)));
        }
        notes.add(format!("Shared risks are from {:?}.", field.name));
        used.push(field.name);
    }
    if let Some(field) = fields.iter().find(|field| Heading::new(field.name).has(WAVELENGTHS)) {
        let values = links.map(|link| (link, field.values[record_of(link)].trim()));
        let limits = values
            .filter(|(_, value)| !is_among(value, NOTHING))
            .map(|(link, it)| Some((link, whole(it).parse().ok()?)));
        match limits.collect() {
            Some(limits) => {
                listing.wavelength_limits = limits;
                notes.add(format!("The wavelengths that each span has room for are from {:?}.", field.name));
            }
            None => notes.warn(format!("Took no limits from {:?}, since not all are whole numbers.", field.name)),
        }
        used.push(field.name);
    }
    used
}

/// A number without the decimal zeros that a spreadsheet or pandas gives it, as in `40.0`.
fn whole(value: &str) -> &str {
    match value.split_once(['.', ',']) {
        Some((number, "0" | "00")) => number,
        _ => value,
    }
}

/// The names in a cell like `D1; D2`, `[101, 205]`, `D1 D2` or `Main Street`.
fn risk_names(cell: &str) -> Vec<String> {
    let cell = cell.trim();
    let is_list = cell.starts_with(['[', '(', '{']) && cell.ends_with([']', ')', '}']);
    let mut names = Vec::new();
    for part in (if is_list { &cell[1..cell.len() - 1] } else { cell }).split([';', ',', '|', '\n']) {
        let part = tidy(part.trim().trim_matches(['"', '\'']));
        // These marks are common within a name, so they part only words that each have a number.
        let words: Vec<_> = part.split([' ', '+', '/']).filter(|word| !word.is_empty()).collect();
        if words.iter().all(|word| word.contains(|c: char| c.is_ascii_digit())) {
            names.extend(words.into_iter().map(str::to_owned));
        } else if !is_among(&part, NOTHING) {
            names.push(part);
        }
    }
    names
}

/// The fields that make each demand a service of its own.
pub struct Services<'f, 'a> {
    name: Option<&'f Field<'a>>,
    rate: Option<&'f Field<'a>>,
    latency: Option<&'f Field<'a>>,
    protection: Option<&'f Field<'a>>,
}

impl<'f, 'a> Services<'f, 'a> {
    /// `None` if the demands are mere volumes, which are added up for each pair of nodes.
    pub fn among(fields: &'f [Field<'a>]) -> Option<Self> {
        let headed = |words| fields.iter().find(|field| Heading::new(field.name).has(words));
        let names_services = |words: &[&str], field: &Field| {
            let heading = Heading::new(field.name);
            let is_other = [DESCRIBES, RATE, LATENCY, PROTECTION].iter().any(|words| heading.has(words));
            // Under a word like "id", numbers only count the rows.
            let is_number = |value: &String| units::split_rate(value).0.replace(',', ".").parse::<f64>().is_ok();
            let is_name = |value: &String| !value.is_empty() && (words != NAMES[2] || !is_number(value));
            let names_node = heading.has(&["node", "site", "city"]) || heading.names_end(0) || heading.names_end(1);
            heading.has(words) && !is_other && !names_node && field.values.iter().any(is_name)
        };
        let name = NAMES.iter().find_map(|words| fields.iter().find(|field| names_services(words, field)));
        let (latency, protection) = (headed(LATENCY), headed(PROTECTION));
        let has_unit = |field: &&Field| {
            time_unit(field.name).is_some()
                || field.values.iter().any(|value| value.parse::<Time>().is_ok() && value.ends_with('s'))
        };
        let latency = latency.filter(has_unit);
        name.or(latency).or(protection)?;
        Some(Self { name, rate: headed(RATE), latency, protection })
    }

    pub fn field_names(&self) -> Vec<&'a str> {
        [self.name, self.rate, self.latency, self.protection].into_iter().flatten().map(|field| field.name).collect()
    }

    /// One for each record, which are at these `places`.
    pub fn read(&self, places: impl Iterator<Item = Place>, notes: &mut Notes) -> Result<Vec<ListedService>> {
        let roles = [
            (self.name, "names"),
            (self.rate, "rates"),
            (self.latency, "latency bounds"),
            (self.protection, "protection"),
        ];
        let sources = roles.into_iter().filter_map(|(field, role)| Some(format!("{role} from {:?}", field?.name)));
        notes.add(format!("Each demand is a service, with {}.", Vec::from_iter(sources).join(", ")));
        let classes = self.protection.iter().flat_map(|field| &field.values).map(String::as_str);
        if let Some(unknown) = quoted(classes.filter(|it| !is_among(it, UNPROTECTED) && !is_among(it, PROTECTED))) {
            notes.warn(format!(
                "Protection {unknown} gets what the plan gives all others: it survives one fault at a time."
            ));
        }

        let mut services = Vec::new();
        let mut lack_units = Vec::new();
        for (record, place) in places.enumerate() {
            let value = |field: Option<&'f Field<'a>>| field.map(|field| (field.name, field.values[record].trim()));
            let stated = |field| value(field).filter(|(_, value)| !is_among(value, NOTHING));
            let rate = stated(self.rate).map(|(heading, value)| rate(heading, value));
            lack_units.extend((rate == Some(None)).then_some(place));
            services.push(ListedService {
                name: value(self.name).map(|(_, name)| tidy(name)).filter(|name| !name.is_empty()),
                rate: rate.flatten(),
                max_latency: stated(self.latency).map(|(heading, value)| latency(heading, value, place)).transpose()?,
                is_left_unprotected: value(self.protection).is_some_and(|(_, class)| is_among(class, UNPROTECTED)),
            });
        }
        notes.warn_if_any(lack_units, "service", |count, place| {
            format!("Gave no rate to {count}, like that at {place}; write each like 100G, 2.5 Gb/s or otu4.")
        });
        Ok(services)
    }
}

/// `value` with a decimal point for a decimal comma. A comma before just three digits may part thousands, and is left.
fn with_point(value: &str) -> String {
    let decimals = value.split_once(',').map(|(_, rest)| rest.chars().take_while(char::is_ascii_digit).count());
    if decimals == Some(3) && !value.starts_with('0') { value.to_owned() } else { value.replace(',', ".") }
}

/// `None` unless `value` is a rate, with a unit of its own or in its `heading`.
fn rate(heading: &str, value: &str) -> Option<Rate> {
    // As in 10GE and 100GbE.
    let value = with_point(value.trim_end_matches('E'));
    let (digits, unit) = units::split_rate(&value);
    match (digits.trim().parse::<f64>(), unit.or(Heading::new(heading).rate_unit())) {
        (Ok(amount), Some(unit)) => format!("{}G", unit.convert(amount, RateUnit::Gigabit)).parse().ok(),
        (Ok(_), None) => None,
        (Err(_), _) => value.parse().ok(),
    }
}

fn time_unit(heading: &str) -> Option<&'static str> {
    let units = [("ms", &["ms", "msec"][..]), ("us", &["us", "µs", "μs", "usec"]), ("s", &["s", "sec"])];
    units.into_iter().find(|(_, words)| Heading::new(heading).has(words)).map(|(unit, _)| unit)
}

fn latency(heading: &str, value: &str, place: Place) -> Result<Time> {
    let value = with_point(value);
    let unit = if value.ends_with('s') { "" } else { time_unit(heading).unwrap_or("?") };
    format!("{value}{unit}").parse().map_err(|_| {
        place.error(format!("the latency {value:?} is not a time")).mend("write it like 2.5 ms, or leave it blank")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_may_name_several_risks() {
        for cell in ["D1; D2", "D1,D2", "D1 D2", "D1+D2", "D1 | D2", "['D1', 'D2']", "[\"D1\",\"D2\"]"] {
            assert_eq!(risk_names(cell), ["D1", "D2"], "{cell}");
        }
        assert_eq!(risk_names("Main Street; Duct 7; A/B"), ["Main Street", "Duct 7", "A/B"]);
        assert!(["", "-", "None", "n/a", "[]"].iter().all(|cell| risk_names(cell).is_empty()));
    }

    #[test]
    fn rates_and_latencies_take_their_unit_from_the_cell_or_the_heading() {
        let gbps = |heading, value| rate(heading, value).map(|rate| rate.bps() as f64 / 1e9);
        let hundreds = [gbps("Rate", "100G"), gbps("Rate", "100GbE"), gbps("Rate (Gb/s)", "100"), gbps("Mbps", "1e5")];
        assert_eq!(hundreds, [Some(100.0); 4]);
        assert_eq!([gbps("Rate", "2,5 Gb/s"), gbps("Rate", "100"), gbps("Mbps", "1,000")], [Some(2.5), None, None]);
        let micros = |heading, value| latency(heading, value, Place::Line(1)).ok().map(Time::micros);
        assert_eq!([micros("Max latency (ms)", "0,15"), micros("latency", "150 us")], [Some(150.0); 2]);
        assert_eq!(micros("latency", "150"), None);
    }
}
