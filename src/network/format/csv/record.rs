//! What a list and a matrix both come down to: two nodes and a number.

use crate::network::listing::Place;

#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub ends: [&'a str; 2],
    /// The cell that holds its length or amount, as it was written. It is blank if there is none.
    pub number: &'a str,
    pub place: Place,
}
