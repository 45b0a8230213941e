//! The flags that say what a network file leaves out.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use encoding_rs::Encoding;

use super::listing::tidy;
use super::units::{self, Volume};
use crate::base::units::Km;

const HEADING: &str = "Network and demands";

#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
pub struct Options {
    /// A file, "all" for one per node pair, or "random:N" [default: the network file's own, or else all]
    #[cfg_attr(feature = "cli", arg(long, value_name = "DEMANDS", value_parser = demands, help_heading = HEADING))]
    pub demands: Option<Demands>,

    /// The demand volume that fills a wavelength, like 100 or 400G [default: one wavelength per node pair]
    #[cfg_attr(feature = "cli", arg(long, value_name = "VOLUME", value_parser = volume, help_heading = HEADING))]
    pub per_wavelength: Option<Volume>,

    /// Each listed demand runs only from its first node to its second. Diversity coding then carries no more than that
    #[cfg_attr(feature = "cli", arg(long, help_heading = HEADING))]
    pub directed: bool,

    /// The two columns of a table that hold each link's nodes, by heading or by number, like 2,3 [default: found]
    #[cfg_attr(feature = "cli", arg(long, value_name = "A,B", value_parser = ends, help_heading = HEADING))]
    pub ends: Option<[ColumnName; 2]>,

    /// A table of span lengths (a,b,km), which override the network file's
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE", help_heading = HEADING))]
    pub lengths: Option<PathBuf>,

    /// What the nodes' coordinates count: "degrees", or the km in one unit of a flat map
    #[cfg_attr(feature = "cli", arg(long, value_name = "UNIT", value_parser = coordinate_unit, help_heading = HEADING))]
    pub coordinate_unit: Option<CoordinateUnit>,

    /// The length of each span that has no other
    #[cfg_attr(feature = "cli", arg(long, value_name = "KM", value_parser = km, help_heading = HEADING))]
    pub default_km: Option<Km>,

    /// How to take several links between the same two nodes [default: pair]
    #[cfg_attr(feature = "cli", arg(long, value_name = "HOW", help_heading = HEADING))]
    pub repeated_links: Option<Repeats>,

    /// The code page of files that are not Unicode, like windows-1250 or shift_jis [default: windows-1252]
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", value_parser = encoding, help_heading = HEADING))]
    pub encoding: Option<&'static Encoding>,
}

#[derive(Clone, Debug)]
pub enum Demands {
    AllPairs,
    Random(NonZeroUsize),
    File(PathBuf),
}

#[derive(Clone, Debug)]
pub enum ColumnName {
    /// The first is 1.
    Number(NonZeroUsize),
    Heading(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CoordinateUnit {
    Degrees,
    Flat(Km),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Repeats {
    /// A to B and B to A are one span; A to B twice is two
    #[default]
    Pair,
    /// They are all one span
    Merge,
    /// Each is a span of its own
    Parallel,
}

impl Options {
    /// The files that these flags name.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        let demands =
            self.demands.iter().filter_map(|demands| if let Demands::File(path) = demands { Some(path) } else { None });
        demands.chain(&self.lengths)
    }

    /// The first of these flags that the user gave.
    pub(super) fn first_given(&self) -> Option<&'static str> {
        let Self {
            demands,
            per_wavelength,
            directed,
            ends,
            lengths,
            coordinate_unit,
            default_km,
            repeated_links,
            encoding,
        } = self;
        let flags = [
            ("--demands", demands.is_some()),
            ("--per-wavelength", per_wavelength.is_some()),
            ("--directed", *directed),
            ("--ends", ends.is_some()),
            ("--lengths", lengths.is_some()),
            ("--coordinate-unit", coordinate_unit.is_some()),
            ("--default-km", default_km.is_some()),
            ("--repeated-links", repeated_links.is_some()),
            ("--encoding", encoding.is_some()),
        ];
        flags.into_iter().find_map(|(flag, given)| given.then_some(flag))
    }
}

type Parsed<T> = Result<T, &'static str>;

fn demands(text: &str) -> Parsed<Demands> {
    match text.split_once(':').unwrap_or((text, "")) {
        ("all", "") => Ok(Demands::AllPairs),
        ("random", count) => count.parse().map(Demands::Random).or(Err("give a count of 1 or more, like random:100")),
        _ => Ok(Demands::File(text.into())),
    }
}

fn ends(text: &str) -> Parsed<[ColumnName; 2]> {
    let (a, b) = text.split_once(',').ok_or("give two columns with a comma between them, like 2,3 or Head,Tail")?;
    Ok([a, b].map(tidy).map(|name| name.parse().map_or(ColumnName::Heading(name), ColumnName::Number)))
}

fn volume(text: &str) -> Parsed<Volume> {
    let (number, unit) = units::split_rate(text);
    let amount = number.parse().ok().filter(|amount: &f64| amount.is_finite() && *amount > 0.0);
    let amount =
        amount.ok_or("give a number above zero, in the unit of the file's volumes or with its own, like 400G")?;
    Ok(Volume { amount, unit })
}

fn km(text: &str) -> Parsed<Km> {
    let km = text.trim_end_matches("km").trim().parse().ok().filter(|km| (0.0..=Km::LONGEST.0).contains(km));
    km.map(|km: f64| Km(km.abs())).ok_or("give a length from 0 to 100000 km")
}

fn coordinate_unit(text: &str) -> Parsed<CoordinateUnit> {
    match km(text) {
        Ok(km) if km.0 > 0.0 => Ok(CoordinateUnit::Flat(km)),
        _ if text == "degrees" => Ok(CoordinateUnit::Degrees),
        _ => Err("give \"degrees\", or the km in one unit, like 0.5"),
    }
}

fn encoding(text: &str) -> Parsed<&'static Encoding> {
    Encoding::for_label_no_replacement(text.as_bytes()).ok_or("name a code page, like windows-1250, koi8-r or gbk")
}
