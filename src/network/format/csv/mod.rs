//! CSV as people save it, for networks, lengths and demands alike: two nodes and a number to a row, or a matrix.
//!
//! The text is split into a [`grid`], its [`layout`] gives the records, and their [`numbers`] are read together.

mod counts;
mod ends;
mod grid;
mod layout;
mod list;
mod matrix;
mod numbers;
mod places;
mod record;

pub use self::grid::{Grid, MOST_COLUMNS, Row};
use self::layout::{Known, Layout};
use self::list::Column;
use self::numbers::Quantity;
pub use self::places::place_nodes;
use self::record::Record;
use super::fields::{self, Field, Services};
use super::heading::{Heading, Length, Wording, warn_of_doubtful_length};
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::network::listing::{Certainty, LengthSource, Link, ListedDemand, Listing, Measure, Traffic};
use crate::network::names::NodeLookup;
use crate::network::notes::Notes;
use crate::network::options::ColumnName;
use crate::network::units::Volume;
use crate::plan::{NodeId, Table};

/// A matrix of so many nodes or more is seldom a full mesh of fibres.
const LARGE_MESH: usize = 6;
const COLUMNS_IN_A_NOTE: usize = 6;

/// Whether `grid` has pairs of nodes with numbers, as a cover sheet has not.
pub fn holds_numbered_pairs(grid: &Grid) -> bool {
    let layout = Layout::find(grid, Known::Nothing, &mut Notes::default());
    layout.is_ok_and(|layout| layout.columns().iter().any(|column| column.has_numbers))
}

/// `ends` are the columns of the nodes, if the user has named them.
pub fn network(grid: &Grid, ends: Option<&[ColumnName; 2]>, notes: &mut Notes) -> Result<Listing> {
    if let Some(place) = grid.demands_title {
        return Err(place
            .error("this comment seems to start a table of demands, which would be read as more links")
            .mend("move that table to a file of its own, and give it with --demands; or remove the comment"));
    }
    let mut listing = Listing::default();
    let layout = Layout::find(grid, ends.map_or(Known::Nothing, Known::Columns), notes)?;
    if let Layout::Matrix(matrix) = &layout {
        listing.imply_nodes(matrix.columns.iter().map(String::as_str), matrix.top.place())?;
    }
    let Lengths { records, source, fault, mut unused } = Lengths::read(&layout, grid, notes)?;
    for &(Record { ends, place, .. }, km) in &records {
        listing.imply_nodes(ends, place)?;
        listing.add_link(ends, km, place)?;
    }
    let fields = fields_of(&unused, records.iter().map(|(record, _)| record));
    let used: Vec<_> =
        fields::describe_links(&fields, |link| link, &mut listing, notes).into_iter().map(str::to_owned).collect();
    unused.retain(|column| column.heading.as_ref().is_none_or(|heading| !used.contains(heading)));
    name_unused(&unused, notes);
    listing.length_sources.extend(source);
    listing.length_fault = fault;
    match layout {
        Layout::List(_) => note_lone_names(&listing, notes),
        Layout::Matrix(_) => warn_of_false_links(&listing, notes),
    }
    Ok(listing)
}

/// Those of `columns` that may say more about the `records`.
fn fields_of<'a, 'r>(columns: &'a [Column], records: impl Iterator<Item = &'r Record<'r>> + Clone) -> Vec<Field<'a>> {
    let field = |column: &'a Column| {
        let (name, index) = (column.heading.as_deref().filter(|name| fields::may_be_used(name))?, column.index?);
        Some(Field {
            name,
            values: records.clone().map(|it| Some(it.row?.cell(index).to_owned())).collect::<Option<_>>()?,
        })
    };
    columns.iter().filter_map(field).collect()
}

/// A matrix may have a number where there is no link: a very large one, or the distance by way of other nodes.
fn warn_of_false_links(listing: &Listing, notes: &mut Notes) {
    let lengths = || listing.links.iter().filter_map(|link| link.length).map(|km| km.0);
    let longest = lengths().fold(0.0, f64::max);
    let next_longest = lengths().filter(|&km| km < longest).fold(0.0, f64::max);
    let is_all_nines = longest >= 999.0 && longest.to_string().bytes().all(|digit| digit == b'9');
    let nodes = listing.nodes.len();
    if is_all_nines || (next_longest > 0.0 && longest >= 1_000.0 && longest >= 10.0 * next_longest) {
        notes.warn(format!("Took {longest} for a length; if it stands for no link, write 0 or inf instead."));
    } else if nodes >= LARGE_MESH && listing.links.len() == nodes * (nodes - 1) {
        notes.warn("The matrix joins every pair of nodes by a span; where there is no fibre, write 0 or inf.");
    }
}

/// An edge list has no list of nodes to check its names against, so a misspelt name makes a node with one link.
fn note_lone_names(listing: &Listing, notes: &mut Notes) {
    let mut uses: Table<NodeId, usize> = listing.nodes.values().map(|_| 0).collect();
    for node in listing.links.iter().flat_map(|link| link.nodes) {
        uses[node] += 1;
    }
    let lone = listing.links.iter().flat_map(|link| link.nodes.map(|node| (node, link.place)));
    notes.add_if_any(lone.filter(|&(node, _)| uses[node] == 1), "node", |count, (node, place)| {
        format!("Found {count} named only once, like {:?} on {place}; check the spelling.", listing.nodes[node].label)
    });
}

/// Links between the nodes of a network that is known already, each with a length.
pub fn lengths(grid: &Grid, lookup: &NodeLookup, notes: &mut Notes) -> Result<Vec<Link>> {
    let link = |(Record { ends, place, .. }, km): (Record, Option<f64>)| {
        let km = km.ok_or_else(|| place.error("this row has no length").mend("give it one, in a column headed km"))?;
        Ok(Link { nodes: lookup.ends(ends, place)?, length: Some(place.length(km)?), course: None, place })
    };
    let layout = Layout::find(grid, Known::Network(lookup), notes)?;
    let Lengths { records, source, fault, unused } = Lengths::read(&layout, grid, notes)?;
    name_unused(&unused, notes);
    if let Some(fault) = fault {
        return Err(fault.mend("head the lengths \"km\", \"length (m)\" or \"miles\""));
    }
    if let Some(source) = source {
        notes.add(source.describe());
    }
    records.into_iter().map(link).collect()
}

/// Demands between the nodes of a network that is known already.
pub fn traffic(grid: &Grid, lookup: &NodeLookup, notes: &mut Notes) -> Result<Traffic> {
    let layout = Layout::find(grid, Known::Network(lookup), notes)?;
    let columns = layout.columns();
    let every_column = layout.unused_columns(None);
    let fields = fields_of(&every_column, layout.records(None, &mut Notes::default())?.iter());
    let services = Services::among(&fields);
    let of_services = services.as_ref().map(Services::field_names).unwrap_or_default();
    let is_of_services = |column: &Column| column.heading.as_deref().is_some_and(|it| of_services.contains(&it));
    // The rate of a service is its volume too, unless it is written like "otu4".
    let is_volume = |column: &Column| {
        let is_readable = |field: &Field| field.values.iter().all(|it| it.is_empty() || numbers::is_quantity(it));
        column.is_headed(Heading::names_volume)
            && fields.iter().any(|it| Some(it.name) == column.heading.as_deref() && is_readable(it))
    };
    let columns: Vec<_> = columns.into_iter().filter(|column| !is_of_services(column) || is_volume(column)).collect();
    let (column, measure) = amount_column(&columns);
    let quantity = if measure == Measure::Wavelengths { Quantity::Count } else { Quantity::Volume };
    let records = layout.records(column, notes)?;
    let read = counted(records.len(), "demand record");
    match column {
        Some(column) => notes.add(format!("Read {read}, with amounts from {column}.")),
        None => notes.add(format!("Read {read}, with no column of volumes or wavelengths.")),
    }
    let may_hold_amounts = |other: &Column| {
        let may_matter = other.has_numbers || other.heading.is_none() || other.is_headed(Heading::names_quantity);
        column.is_none() && may_matter && !other.is_auxiliary()
    };
    let others = layout.unused_columns(column).into_iter().filter(|other| !is_of_services(other));
    let (doubtful, unused): (Vec<_>, Vec<_>) = others.partition(may_hold_amounts);
    for names in listed(&doubtful) {
        notes.warn(format!("Did not use {names}; amounts are numbers under \"volume\" or \"wavelengths\"."));
    }
    name_unused(&unused, notes);

    let amounts = numbers::read(&records, quantity, grid.delimiter, notes)?;
    let demands = records.iter().zip(amounts).map(|(record, amount)| {
        let Record { ends, place, .. } = *record;
        let amount = match (measure, amount) {
            (Measure::PairsOnly, _) => 1.0,
            (_, None) if column.is_some_and(is_of_services) => 1.0,
            (_, None) => return Err(place.error("this demand has no amount").mend("give it one, or 0 for none")),
            (Measure::Wavelengths, Some(count)) if count.fract() != 0.0 => {
                return Err(place
                    .error(format!("{count} is not a whole number of wavelengths"))
                    .mend("round it, or head the column \"volume\" and give --per-wavelength"));
            }
            (_, Some(amount)) => amount,
        };
        let volume = Volume { amount, unit: record.rate_unit().filter(|_| measure == Measure::Volume) };
        Ok(ListedDemand { nodes: lookup.ends(ends, place)?, volume, place })
    });
    let unit = column.and_then(|column| Heading::new(column.heading.as_deref()?).rate_unit());
    let services = services.map(|it| it.read(records.iter().map(|record| record.place), notes)).transpose()?;
    Ok(Traffic { demands: demands.collect::<Result<_>>()?, measure, unit, services: services.unwrap_or_default() })
}

/// Which of `columns` holds the demands' amounts, if any does, and what they count.
fn amount_column(columns: &[Column]) -> (Option<&Column>, Measure) {
    let headed = |names_it: fn(&Heading) -> bool| {
        let mut numeric = columns.iter().filter(|column| column.has_numbers);
        numeric.find(|column| column.is_headed(names_it))
    };
    if let Some(column) = headed(Heading::names_wavelengths) {
        return (Some(column), Measure::Wavelengths);
    }
    if let Some(column) = headed(Heading::names_volume) {
        return (Some(column), Measure::Volume);
    }
    match columns {
        [only] if only.has_numbers => (Some(only), Measure::Volume),
        _ => (None, Measure::PairsOnly),
    }
}

fn name_unused(columns: &[Column], notes: &mut Notes) {
    for names in listed(columns) {
        notes.add(format!("Did not use {names}."));
    }
}

/// The names of `columns`, as many at a time as make a readable sentence.
fn listed(columns: &[Column]) -> impl Iterator<Item = String> {
    columns.chunks(COLUMNS_IN_A_NOTE).map(|some| some.iter().map(Column::to_string).collect::<Vec<_>>().join(" or "))
}

/// A table, read for its lengths.
struct Lengths<'a> {
    /// Each record, with its length in km if it has one.
    records: Vec<(Record<'a>, Option<f64>)>,
    source: Option<LengthSource>,
    /// Why none of its numbers were taken for lengths.
    fault: Option<Error>,
    unused: Vec<Column>,
}

impl<'a> Lengths<'a> {
    fn read(layout: &'a Layout, grid: &Grid, notes: &mut Notes) -> Result<Self> {
        let columns = layout.columns();
        let length = |column: &Column| match &column.heading {
            Some(heading) => Heading::new(heading).length(),
            None if !column.has_numbers && columns.len() > 1 => None,
            None => Some(Length { certainty: Certainty::UnitAssumed, km_per_unit: 1.0, wording: Wording::Plain }),
        };
        let lengths = columns.iter().filter_map(|column| Some((column, length(column)?)));
        let chosen = lengths.min_by_key(|(_, length)| length.rank());
        let column = chosen.map(|(column, _)| column);
        let fault = columns.iter().find(|other| column.is_none() && other.has_numbers).map(|other| {
            Error::new(format!("no column is headed as a length, and {other} may be something else"))
                .at("header")
                .mend("head the lengths \"km\", \"length (m)\" or \"miles\"; or give --lengths or --default-km")
        });

        let records = layout.records(column, notes)?;
        let km_per_unit = chosen.map_or(1.0, |(_, length)| length.km_per_unit);
        let lengths = numbers::read(&records, Quantity::Length { km_per_unit }, grid.delimiter, notes)?;
        let cells_have_units = records.iter().all(|record| record.km_per_unit().is_some());
        let source = chosen.map(|(column, length)| {
            let certainty = if cells_have_units { Certainty::Stated } else { length.certainty };
            LengthSource::new(column.to_string(), certainty, km_per_unit)
        });
        if let (Some(heading), Some(source)) = (column.and_then(|column| column.heading.as_deref()), &source) {
            let others = columns.iter().filter(|&other| Some(other) != column && other.has_numbers);
            warn_of_doubtful_length(
                heading,
                source.certainty,
                others.filter_map(|other| other.heading.as_deref()),
                notes,
            );
        }
        Ok(Self {
            records: records.into_iter().zip(lengths).collect(),
            source,
            fault,
            unused: layout.unused_columns(column),
        })
    }
}
