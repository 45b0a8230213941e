//! Suggests what an unknown name was meant to be, unless the network is too large to search.

use crate::base::input;

/// Beyond this many bytes of names, the search for a near match takes seconds.
const MOST_BYTES_SEARCHED: usize = 1_000_000;

/// The mend for an `unknown` name.
pub fn choices<'a>(unknown: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    if known.clone().map(str::len).sum::<usize>() > MOST_BYTES_SEARCHED {
        return "spell it as the network file lists it".to_owned();
    }
    input::choices(unknown, known)
}
