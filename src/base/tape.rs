//! A record of the same number of bytes for each round of a run. A round that is never written is all zeros.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::units::Round;

/// Its clones share one record.
#[derive(Clone)]
pub struct Tape {
    first: Round,
    row_len: usize,
    bytes: Arc<Mutex<Vec<u8>>>,
}

#[cfg_attr(not(feature = "cli"), expect(dead_code))]
impl Tape {
    pub fn new(rounds: Range<Round>, row_len: usize) -> Self {
        let bytes = vec![0; rounds.end.since(rounds.start) as usize * row_len];
        Self { first: rounds.start, row_len, bytes: Arc::new(bytes.into()) }
    }

    pub fn write(&self, round: Round, row: &[u8]) {
        let start = round.since(self.first) as usize * self.row_len;
        self.bytes.lock().expect("no writer panics")[start..][..self.row_len].copy_from_slice(row);
    }

    pub fn rows(&self) -> Vec<Vec<u8>> {
        self.bytes.lock().expect("no writer panics").chunks(self.row_len).map(<[u8]>::to_vec).collect()
    }
}
