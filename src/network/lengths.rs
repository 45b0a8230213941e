//! Finds each span's length: in a file of lengths, in the network file, from coordinates, or else by default.

use std::collections::{HashMap, VecDeque};

use super::format::csv;
use super::listing::{Axes, Link, Listing, Position, undirected};
use super::names::{self, NodeLookup};
use super::notes::Notes;
use super::options::{CoordinateUnit, Options};
use super::{spans, text};
use crate::base::error::{Error, Result};
use crate::base::units::{Km, counted};
use crate::plan::{NodeId, Table};

const EARTH_RADIUS: Km = Km(6371.0);

/// The positions of the nodes, and their unit if it is known.
struct NodeMap {
    positions: Table<NodeId, Option<Position>>,
    unit: Option<CoordinateUnit>,
    /// Neither the file nor the user gave the unit.
    guessed: bool,
}

impl NodeMap {
    fn new(listing: &Listing, options: &Options) -> Self {
        // Where only some nodes have degrees, the places of the others in a drawing are of no use.
        let axes = listing.nodes.values().filter_map(|node| Some(node.position?.axes)).min();
        let positions = listing.nodes.values().map(|node| node.position.filter(|at| Some(at.axes) == axes));
        let positions: Table<_, _> = positions.collect();
        let all = |test: fn(&Position) -> bool| positions.values().flatten().all(test);
        let fits_on_globe = all(|at| at.y.abs() <= 90.0 && at.x.abs() <= 360.0);
        // Drawings lie on a grid, or within the unit square if a program laid them out.
        let is_on_grid = all(|at| at.x.fract() == 0.0 && at.y.fract() == 0.0);
        let is_in_unit_square = all(|at| at.x.abs().max(at.y.abs()) <= 1.0);
        let unit = options.coordinate_unit.or(match axes {
            Some(Axes::Degrees) => Some(CoordinateUnit::Degrees),
            Some(Axes::Unstated) if !is_on_grid && !is_in_unit_square => Some(CoordinateUnit::Degrees),
            _ => None,
        });
        Self {
            positions,
            unit: unit.filter(|&unit| fits_on_globe || unit != CoordinateUnit::Degrees),
            guessed: options.coordinate_unit.is_none() && axes != Some(Axes::Degrees),
        }
    }

    /// The km between two nodes. Hosts' sines differ in their last bits, so it is rounded to 0.01 km, which gives the
    /// same plan on each.
    fn distance(&self, [a, b]: [NodeId; 2]) -> Option<f64> {
        let a = self.positions[a]?;
        let b = self.positions[b]?;
        let km = match self.unit? {
            CoordinateUnit::Degrees => great_circle(a, b),
            CoordinateUnit::Flat(unit) => (a.x - b.x).hypot(a.y - b.y) * unit.0,
        };
        Some((km * 100.0).round() / 100.0)
    }

    fn describe(&self, count: &str) -> String {
        match self.unit {
            Some(CoordinateUnit::Flat(unit)) => format!("Measured {count} on a flat map, at {} km a unit.", unit.0),
            _ if self.guessed => format!(
                "Measured {count} along great circles, taking the coordinates for longitude and latitude; \
                 if they are not, give --coordinate-unit."
            ),
            _ => format!("Measured {count} along great circles between their nodes."),
        }
    }

    /// The refusal of `count` spans that have no length, of which `link` is the first.
    fn refusal(&self, link: &Link, count: usize, lookup: &NodeLookup) -> Error {
        let others = "--lengths FILE, a CSV of a,b,km, or --default-km KM";
        let (cause, mend) = match link.nodes.into_iter().find(|&node| self.positions[node].is_none()) {
            Some(node) => (format!("{:?} has no coordinates", lookup.nodes[node].name), format!("give {others}")),
            None => (
                "the coordinates do not look like degrees".to_owned(),
                format!("give --coordinate-unit with the km in one unit or with \"degrees\"; or {others}"),
            ),
        };
        let count = counted(count, "span");
        let name = names::pair(lookup.nodes, link.nodes);
        link.place.error(format!("no length for {count}, like {name:?}: the file gives none, and {cause}")).mend(mend)
    }
}

fn great_circle(a: Position, b: Position) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let angle = haversine(a.y - b.y) + a.y.to_radians().cos() * b.y.to_radians().cos() * haversine(a.x - b.x);
    2.0 * EARTH_RADIUS.0 * angle.clamp(0.0, 1.0).sqrt().asin()
}

/// The position of each node, if it is in degrees.
pub fn on_globe(listing: &Listing, options: &Options) -> Table<NodeId, Option<Position>> {
    let map = NodeMap::new(listing, options);
    map.positions.values().map(|at| at.filter(|_| map.unit == Some(CoordinateUnit::Degrees))).collect()
}

/// Gives each of `links` a length, or says which flag would.
pub fn supply(
    links: &mut [Link],
    listing: &Listing,
    lookup: &NodeLookup,
    options: &Options,
    notes: &mut Notes,
) -> Result<()> {
    if let Some(path) = &options.lengths {
        text::with_file(path, options.encoding, notes, |text, notes| {
            let rows =
                spans::distinct(&csv::lengths(text, lookup, notes)?, lookup.nodes, options.repeated_links, notes);
            notes.add(format!("Set the length of {}.", counted(rows.len(), "span")));
            overrule(links, &rows, lookup)
        })?;
    }
    let map = NodeMap::new(listing, options);
    if options.coordinate_unit.is_some() && map.unit.is_none() {
        return Err(Error::new("its coordinates are not degrees, since some lie off the globe")
            .mend("list longitude before latitude, or give --coordinate-unit the km in one unit"));
    }
    let measured = fill(links, |link| map.distance(link.nodes))?;
    notes.add_if_any(0..measured, "span", |count, _| map.describe(&count));
    if let Some(Km(km)) = options.default_km {
        let defaulted = fill(links, |_| Some(km))?;
        notes.add(format!("Gave the default of {km} km to {}.", counted(defaulted, "span")));
    }
    let mut unknown = links.iter().filter(|link| link.length.is_none());
    if let Some(first) = unknown.next() {
        return Err(map.refusal(first, 1 + unknown.count(), lookup));
    }
    notes.add_if_any(links.iter().filter(|link| link.length == Some(Km(0.0))), "span", |count, link| {
        format!("Kept {count} of 0 km, like {:?}.", names::pair(lookup.nodes, link.nodes))
    });
    Ok(())
}

/// Gives the links that lack a length the one that `km` finds, and counts them.
fn fill(links: &mut [Link], km: impl Fn(&Link) -> Option<f64>) -> Result<usize> {
    let mut filled = 0;
    for link in links.iter_mut().filter(|link| link.length.is_none()) {
        if let Some(km) = km(link) {
            link.length = Some(link.place.length(km).map_err(|error| error.mend("give a smaller --coordinate-unit"))?);
            filled += 1;
        }
    }
    Ok(filled)
}

/// Each row sets the length of one span. Parallel spans take their rows in order.
fn overrule(links: &mut [Link], rows: &[Link], lookup: &NodeLookup) -> Result<()> {
    let mut waiting = HashMap::<_, VecDeque<_>>::new();
    for link in links {
        waiting.entry(undirected(link.nodes)).or_default().push_back(link);
    }
    for row in rows {
        let link = waiting.get_mut(&undirected(row.nodes)).and_then(VecDeque::pop_front).ok_or_else(|| {
            let name = names::pair(lookup.nodes, row.nodes);
            row.place
                .error(format!("the network has no span {name:?} for this row"))
                .mend("list each span at most once")
        })?;
        link.length = row.length;
    }
    Ok(())
}
