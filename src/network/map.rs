//! Where the nodes are, and how far apart.

use super::listing::{Axes, Listing, Position};
use super::options::{CoordinateUnit, Options};
use crate::base::units::Km;
use crate::plan::{NodeId, Table};

pub const EARTH_RADIUS: Km = Km(6371.0);

/// The positions of the nodes, and their unit if it is known.
pub struct NodeMap {
    pub positions: Table<NodeId, Option<Position>>,
    pub unit: Option<CoordinateUnit>,
    /// The nodes at latitude and longitude 0, which are taken to have no place.
    pub unplaced: Vec<NodeId>,
    /// Neither the file nor the user gave the unit.
    pub guessed: bool,
}

impl NodeMap {
    pub fn new(listing: &Listing, options: &Options) -> Self {
        // Where only some nodes have degrees, the places of the others in a drawing are of no use.
        let axes = listing.nodes.values().filter_map(|node| Some(node.position?.axes)).min();
        let positions = listing.nodes.values().map(|node| node.position.filter(|at| Some(at.axes) == axes));
        let mut positions: Table<_, _> = positions.collect();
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
        let unit = unit.filter(|&unit| fits_on_globe || unit != CoordinateUnit::Degrees);
        let is_unplaced = |at: &Position| unit == Some(CoordinateUnit::Degrees) && at.is_null_island();
        let unplaced: Vec<_> =
            positions.iter().filter(|(_, at)| at.as_ref().is_some_and(is_unplaced)).map(|(node, _)| node).collect();
        for &node in &unplaced {
            positions[node] = None;
        }
        Self { positions, unit, unplaced, guessed: options.coordinate_unit.is_none() && axes != Some(Axes::Degrees) }
    }

    /// The km between two nodes. Hosts' sines differ in their last bits, so it is rounded to 0.01 km, which gives the
    /// same plan on each.
    pub fn distance(&self, [a, b]: [NodeId; 2]) -> Option<f64> {
        let a = self.positions[a]?;
        let b = self.positions[b]?;
        let km = match self.unit? {
            CoordinateUnit::Degrees => great_circle(a, b),
            CoordinateUnit::Flat(unit) => (a.x - b.x).hypot(a.y - b.y) * unit.0,
        };
        Some((km * 100.0).round() / 100.0)
    }

    pub fn describe(&self, count: &str) -> String {
        match self.unit {
            Some(CoordinateUnit::Flat(unit)) => format!("Measured {count} on a flat map, at {} km a unit.", unit.0),
            _ if self.guessed => format!(
                "Measured {count} along great circles, taking the coordinates for longitude and latitude; \
                 if they are not, give --coordinate-unit."
            ),
            _ => format!("Measured {count} along great circles between their nodes."),
        }
    }
}

pub fn great_circle(a: Position, b: Position) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let angle = haversine(a.y - b.y) + a.y.to_radians().cos() * b.y.to_radians().cos() * haversine(a.x - b.x);
    2.0 * EARTH_RADIUS.0 * angle.clamp(0.0, 1.0).sqrt().asin()
}

/// The position of each node, if it is in degrees.
pub fn on_globe(listing: &Listing, options: &Options) -> Table<NodeId, Option<Position>> {
    let map = NodeMap::new(listing, options);
    map.positions.values().map(|at| at.filter(|_| map.unit == Some(CoordinateUnit::Degrees))).collect()
}
