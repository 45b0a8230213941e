//! CSV as people save it, for networks, lengths and demands alike: two nodes and a number to a row, or a matrix.
//!
//! The text is split into a [`grid`], its [`layout`] gives the records, and their [`numbers`] are read together.

mod grid;
mod layout;
mod numbers;
mod record;

use self::grid::Grid;
use self::layout::{Column, Layout};
use self::numbers::Quantity;
use self::record::Record;
use super::heading::{Certainty, Heading, Length};
use crate::base::error::{Error, Result};
use crate::base::units::counted;
use crate::network::listing::{Link, ListedDemand, Listing, Measure, Traffic};
use crate::network::names::NodeLookup;
use crate::network::notes::Notes;
use crate::plan::{NodeId, Table};

pub fn network(text: &str, notes: &mut Notes) -> Result<Listing> {
    let mut listing = Listing::default();
    let grid = Grid::split(text, notes)?;
    for (Record { ends, place, .. }, km) in length_records(&grid, &|_| false, notes)? {
        for name in ends {
            if listing.node(name).is_none() {
                listing.add_node(name, None, None, place)?;
            }
        }
        listing.add_link(ends, km, place)?;
    }
    note_lone_names(&listing, notes);
    Ok(listing)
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
pub fn lengths(text: &str, lookup: &NodeLookup, notes: &mut Notes) -> Result<Vec<Link>> {
    let link = |(Record { ends, place, .. }, km): (Record, Option<f64>)| {
        let km = km.ok_or_else(|| place.error("this row has no length").mend("give it one, in a column headed km"))?;
        Ok(Link { nodes: lookup.ends(ends, place)?, length: Some(place.length(km)?), place })
    };
    let grid = Grid::split(text, notes)?;
    length_records(&grid, &|name| lookup.find(name).is_some(), notes)?.into_iter().map(link).collect()
}

/// Demands between the nodes of a network that is known already.
pub fn traffic(text: &str, lookup: &NodeLookup, notes: &mut Notes) -> Result<Traffic> {
    let grid = Grid::split(text, notes)?;
    let layout = Layout::find(&grid, &|name| lookup.find(name).is_some(), notes)?;
    let columns = layout.columns();
    let (column, measure) = amount_column(&layout, &columns);
    let quantity = if measure == Measure::Wavelengths { Quantity::Count } else { Quantity::Volume };
    let records = layout.records(column, notes)?;
    let read = counted(records.len(), "demand record");
    match column {
        Some(column) => notes.add(format!("Read {read}, with amounts from {column}.")),
        None => notes.add(format!("Read {read}, with no column of volumes or wavelengths.")),
    }

    let amounts = numbers::read(&records, quantity, grid.delimiter, notes)?;
    let demands = records.iter().zip(amounts).map(|(&Record { ends, place, .. }, amount)| {
        let amount = match (measure, amount) {
            (Measure::PairsOnly, _) => 1.0,
            (_, None) => return Err(place.error("this demand has no amount").mend("give it one, or 0 for none")),
            (Measure::Wavelengths, Some(count)) if count.fract() != 0.0 => {
                return Err(place
                    .error(format!("{count} is not a whole number of wavelengths"))
                    .mend("round it, or head the column \"volume\" and give --per-wavelength"));
            }
            (_, Some(amount)) => amount,
        };
        Ok(ListedDemand { nodes: lookup.ends(ends, place)?, amount, place })
    });
    Ok(Traffic { demands: demands.collect::<Result<_>>()?, measure })
}

/// Which of `columns` holds the demands' amounts, if any does, and what they count.
fn amount_column<'c, 'a>(layout: &Layout, columns: &'c [Column<'a>]) -> (Option<&'c Column<'a>>, Measure) {
    let headed = |names_it: fn(&Heading) -> bool| {
        let mut numeric = columns.iter().filter(|column| layout.has_numbers(column));
        numeric.find(|column| column.heading.is_some_and(|text| names_it(&Heading::new(text))))
    };
    if let Some(column) = headed(Heading::names_wavelengths) {
        return (Some(column), Measure::Wavelengths);
    }
    if let Some(column) = headed(Heading::names_volume) {
        return (Some(column), Measure::Volume);
    }
    match columns {
        [only] if layout.has_numbers(only) => (Some(only), Measure::Volume),
        _ => (None, Measure::PairsOnly),
    }
}

/// Each record, with its length in km if it has one.
fn length_records<'a>(
    grid: &'a Grid,
    is_node: &dyn Fn(&str) -> bool,
    notes: &mut Notes,
) -> Result<Vec<(Record<'a>, Option<f64>)>> {
    let layout = Layout::find(grid, is_node, notes)?;
    let columns = layout.columns();
    let length = |column: &Column| match column.heading {
        Some(heading) => Heading::new(heading).length(),
        None => Some(Length { certainty: Certainty::UnitAssumed, km_per_unit: 1.0 }),
    };
    let lengths = columns.iter().filter_map(|column| Some((column, length(column)?)));
    // The column that is most surely a length, and among equals one that is in km already.
    let chosen = lengths.min_by_key(|(_, length)| (length.certainty, length.km_per_unit != 1.0));
    if let (None, Some(column)) = (chosen, columns.iter().find(|column| layout.has_numbers(column))) {
        return Err(Error::new(format!("no column is headed as a length, and {column} may be something else"))
            .at("header")
            .mend("head the lengths \"km\", \"length (m)\" or \"miles\"; or remove the column and give --default-km"));
    }
    if let Some((column, length)) = chosen {
        notes.add(length.describe(&column.to_string()));
    }
    let records = layout.records(chosen.map(|(column, _)| column), notes)?;
    let km_per_unit = chosen.map_or(1.0, |(_, length)| length.km_per_unit);
    let lengths = numbers::read(&records, Quantity::Length { km_per_unit }, grid.delimiter, notes)?;
    Ok(records.into_iter().zip(lengths).collect())
}
