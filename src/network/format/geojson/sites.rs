//! Finds the node at the end of a line, although the two were seldom drawn at exactly the same place.

use std::collections::HashMap;

use crate::base::error::Result;
use crate::base::units::Km;
use crate::network::listing::{Place, Position};
use crate::network::map::{EARTH_RADIUS, great_circle};

/// How far from a node a line may end.
pub const REACH: Km = Km(0.05);
/// This keeps each search short.
const MOST_IN_A_CUBE: usize = 32;

/// Nodes or other landmarks, sorted into cubes of space with sides of [`REACH`]. Unlike squares of degrees, those are the same size
/// everywhere, and have no seam.
pub struct Sites<Id>(HashMap<[i32; 3], Vec<(Id, Position)>>);

impl<Id> Default for Sites<Id> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<Id: Copy> Sites<Id> {
    pub fn add(&mut self, node: Id, at: Position, place: Place) -> Result<()> {
        let sites = self.0.entry(cube(at)).or_default();
        if sites.len() == MOST_IN_A_CUBE {
            return Err(place.error("over 32 nodes lie within 50 m of here").mend("keep one point for each site"));
        }
        sites.push((node, at));
        Ok(())
    }

    /// The nearest node within reach of `at`, and the km to it.
    pub fn near(&self, at: Position) -> Option<(Id, f64)> {
        let [x, y, z] = cube(at);
        let around = (0..27).map(|index| [x + index % 3 - 1, y + index / 3 % 3 - 1, z + index / 9 - 1]);
        let sites = around.filter_map(|cube| self.0.get(&cube)).flatten();
        let distances = sites.map(|&(node, site)| (node, great_circle(at, site)));
        distances.filter(|&(_, km)| km <= REACH.0).min_by(|(_, a), (_, b)| a.total_cmp(b))
    }

    /// The node that is exactly at `at`.
    pub fn at(&self, at: Position) -> Option<Id> {
        let (node, _) = self.0.get(&cube(at))?.iter().find(|(_, site)| *site == at)?;
        Some(*node)
    }
}

fn cube(at: Position) -> [i32; 3] {
    let longitude = at.x.to_radians();
    let latitude = at.y.to_radians();
    let direction = [latitude.cos() * longitude.cos(), latitude.cos() * longitude.sin(), latitude.sin()];
    direction.map(|share| (share * EARTH_RADIUS.0 / REACH.0).floor() as i32)
}
