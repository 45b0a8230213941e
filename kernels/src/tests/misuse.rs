//! Buffers that do not match must be refused, with a message that says how.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::fixture::KERNELS;
use crate::Kernel;

#[track_caller]
fn assert_panics<R>(expected: &str, call: impl Fn(&dyn Kernel) -> R) {
    for (label, kernel) in &*KERNELS {
        let Err(panic) = catch_unwind(AssertUnwindSafe(|| call(*kernel))) else {
            panic!("{label} did not panic");
        };
        let message = panic.downcast_ref::<String>().expect("a formatted message");
        assert!(message.contains(expected), "{label}: {message}");
    }
}

#[test]
fn a_source_of_another_length_panics_wherever_it_stands() {
    for count in [2, 3, 4, 5, 8, 16] {
        for (position, odd) in (0..count).flat_map(|i| [(i, &[0; 63][..]), (i, &[0; 65])]) {
            let mut sources = vec![&[0; 64][..]; count];
            sources[position] = odd;
            assert_panics("unequal length", |k| k.xor(&mut [0; 64], &sources));
            assert_panics("unequal length", |k| k.xor_in_place(&mut [0; 64], &sources));
            assert_panics("unequal length", |k| k.xor_crc(&mut [0; 64], &sources));
            assert_panics("unequal length", |k| k.xor_others(&mut [&mut [0; 64]], &sources));
            assert_panics("unequal length", |k| k.xor_others_crc(&mut [], &sources));
            assert_panics("unequal length", |k| k.cancels(&sources));
        }
    }
}

#[test]
fn a_destination_of_another_length_panics() {
    let source: &[u8] = &[0; 64];
    for len in [0, 63, 65] {
        let dst = || vec![0; len];
        assert_panics("unequal length", |k| k.xor(&mut dst(), &[source]));
        assert_panics("unequal length", |k| k.xor_in_place(&mut dst(), &[source]));
        assert_panics("unequal length", |k| k.xor_crc(&mut dst(), &[source]));
        assert_panics("unequal length", |k| k.mask(&mut dst(), source, 1));
        assert_panics("unequal length", |k| k.is_masked(&dst(), source, 1));
        assert_panics("unequal length", |k| k.xor_others(&mut [&mut dst()], &[source; 2]));
        assert_panics("unequal length", |k| k.xor_others_crc(&mut [&mut [0; 64], &mut dst()], &[source; 3]));
    }
}

#[test]
fn more_outputs_than_inputs_panics() {
    let expected = "more outputs than inputs";
    assert_panics(expected, |k| k.xor_others(&mut [&mut [0], &mut [0]], &[&[0]]));
    assert_panics(expected, |k| k.xor_others_crc(&mut [&mut [0]], &[]));
}
