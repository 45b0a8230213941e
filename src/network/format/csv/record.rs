//! What a list and a matrix both come down to: two nodes and a number.

use super::grid::Row;
use crate::network::listing::Place;
use crate::network::units::{self, RateUnit};

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub ends: [&'a str; 2],
    /// The cell that holds its length or amount, as it was written. It is blank if there is none.
    pub number: &'a str,
    /// Its cell in a column of units, if the table has one.
    pub unit: &'a str,
    pub place: Place,
    /// Its whole row, in a list.
    pub row: Option<&'a Row>,
}

impl Record<'_> {
    /// The km in the unit that is written for its length.
    pub fn km_per_unit(&self) -> Option<f64> {
        units::split_length(self.number).1.or_else(|| units::km_per_unit(self.unit))
    }

    /// The unit that is written for its volume.
    pub fn rate_unit(&self) -> Option<RateUnit> {
        units::split_rate(self.number).1.or_else(|| RateUnit::parse(self.unit))
    }
}
