//! What a list and a matrix both come down to: two nodes and a number.

use crate::network::listing::Place;

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub ends: [&'a str; 2],
    /// Blank if there is none.
    pub number: &'a str,
    pub place: Place,
}
