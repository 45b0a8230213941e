//! The operations on rows give what a call for each row would, and leave the gaps between rows alone.

use fastrand::Rng;

use super::fixture::*;
use crate::{MOST_ROW_SOURCES, Rows, RowsMut};

const COUNT: usize = 3;
const GAP: usize = 13;
const LENGTHS: [usize; 7] = [0, 1, 64, 256, 333, 4_096, 4_171];

fn batch(rng: &mut Rng, len: usize) -> Vec<u8> {
    Buffer::new(rng, COUNT * (len + GAP)).to_vec()
}

fn rows(batch: &[u8]) -> Rows<'_> {
    let stride = batch.len() / COUNT;
    Rows::new(batch, COUNT, stride - GAP, stride)
}

fn rows_mut(batch: &mut [u8]) -> RowsMut<'_> {
    let stride = batch.len() / COUNT;
    RowsMut::new(batch, COUNT, stride - GAP, stride)
}

/// `batch`, with each row replaced by the sum of that row of `terms`.
fn with_sums(batch: &[u8], terms: &[Rows]) -> Vec<u8> {
    let mut batch = batch.to_vec();
    for index in 0..COUNT {
        let terms: Vec<_> = terms.iter().map(|term| term.row(index)).collect();
        let mut rows = rows_mut(&mut batch);
        let row = rows.row(index);
        row.copy_from_slice(&plain_xor(row.len(), &terms));
    }
    batch
}

#[test]
fn sums_and_crcs_of_rows_are_those_of_each_row() {
    let rng = &mut seeded();
    for (len, count) in LENGTHS.into_iter().flat_map(|len| (1..=MOST_ROW_SOURCES).map(move |count| (len, count))) {
        let sources: Vec<_> = (0..count).map(|_| batch(rng, len)).collect();
        let sources: Vec<_> = sources.iter().map(|source| rows(source)).collect();
        let dirty = batch(rng, len);
        let sum = with_sums(&dirty, &sources);
        let expected_crcs = [0, 1, 2].map(|index| bitwise_crc(rows(&sum).row(index)));
        let others: Vec<_> =
            sources[1..].iter().zip(&sources).map(|(_, &own)| with_sums(&dirty, &[rows(&sum), own])).collect();
        for (label, kernel) in &*KERNELS {
            let mut dst = dirty.clone();
            let mut crcs = [0; COUNT];
            kernel.xor_crc_rows(rows_mut(&mut dst), &sources, &mut crcs);
            assert!(dst == sum && crcs == expected_crcs, "{label}: {count} x {len} B");

            let mut outputs = vec![dirty.clone(); count - 1];
            let mut crcs = [0; COUNT];
            let mut output_rows: Vec<_> = outputs.iter_mut().map(|output| rows_mut(output)).collect();
            kernel.xor_others_crc_rows(&mut output_rows, &sources, &mut crcs);
            assert!(outputs == others && crcs == expected_crcs, "{label}: {count} x {len} B");
        }
    }
}

#[test]
fn one_wrong_bit_in_any_row_is_seen() {
    let rng = &mut seeded();
    for len in LENGTHS.into_iter().skip(1) {
        let noise = batch(rng, len);
        let masks = [0, 1, 2].map(|index| (rows(&noise).row(index), rng.u64(..)));
        for (label, kernel) in &*KERNELS {
            let mut masked = batch(rng, len);
            kernel.mask_rows(rows_mut(&mut masked), &masks);
            let sum = with_sums(&noise, &[rows(&noise), rows(&masked)]);
            let verdicts = |bytes: &[u8]| {
                let bytes = rows(bytes);
                let two = kernel.rows_cancel(&[bytes, rows(&masked)]);
                [kernel.rows_are_masked(bytes, &masks), two, kernel.rows_cancel(&[rows(&sum), rows(&noise), bytes])]
            };
            assert_eq!(verdicts(&masked), [true; 3], "{label}: {len} B");
            for (index, (source, key)) in masks.into_iter().enumerate() {
                assert!(rows(&masked).row(index) == plain_mask(source, key), "{label}: {len} B");
                let mut wrong = masked.clone();
                rows_mut(&mut wrong).row(index)[rng.usize(..len)] ^= 1 << rng.u8(..8);
                assert_eq!(verdicts(&wrong), [false; 3], "{label}: {len} B");
            }
        }
    }
}

#[test]
#[should_panic(expected = "do not fit")]
fn rows_cannot_reach_past_their_buffer() {
    Rows::new(&[0; 99], 3, 20, 40);
}
