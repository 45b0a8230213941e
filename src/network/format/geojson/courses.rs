//! Tells whether two lines take the same course, whichever way and with however many points each was drawn.

use super::features;
use super::sites::Sites;
use crate::base::error::Result;
use crate::network::listing::{Course, Place, Position};
use crate::network::map::great_circle;

/// A course is known by where it is after each quarter of its length. Places within reach of each other share a number.
#[derive(Default)]
pub struct Courses {
    waypoints: Sites<usize>,
    count: usize,
}

impl Courses {
    pub fn of(&mut self, parts: &[Vec<Position>], place: Place) -> Result<Course> {
        let line = parts.concat();
        let km = features::km(&line);
        let [first, middle, last] = [0.25, 0.5, 0.75].map(|share| self.number(along(&line, share * km), place));
        let (first, last) = (first?, last?);
        Ok(Course([first.min(last), middle?, first.max(last)]))
    }

    fn number(&mut self, at: Position, place: Place) -> Result<usize> {
        if let Some((number, _)) = self.waypoints.near(at) {
            return Ok(number);
        }
        self.count += 1;
        self.waypoints.add(self.count, at, place)?;
        Ok(self.count)
    }
}

/// The place so many `km` along `line`.
fn along(line: &[Position], mut km: f64) -> Position {
    for step in line.windows(2) {
        let (from, to) = (step[0], step[1]);
        let length = great_circle(from, to);
        if km < length {
            let east = (to.x - from.x + 180.0).rem_euclid(360.0) - 180.0;
            return Position { x: from.x + east * km / length, y: from.y + (to.y - from.y) * km / length, ..from };
        }
        km -= length;
    }
    line[line.len() - 1]
}
