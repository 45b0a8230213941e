//! Each operation, over lengths, source counts and alignments.

use super::fixture::*;

#[test]
fn xor_stores_the_sum_and_xor_crc_also_returns_its_crc() {
    let rng = &mut seeded();
    for (len, count) in shapes() {
        let sources = Buffer::several(rng, len, count);
        let sources = slices(&sources);
        let sum = plain_xor(len, &sources);
        let crc = bitwise_crc(&sum);
        for (label, kernel) in &*KERNELS {
            let mut plain = Buffer::new(rng, len);
            let mut fused = Buffer::new(rng, len);
            kernel.xor(&mut plain, &sources);
            assert_eq!(kernel.xor_crc(&mut fused, &sources), crc, "{label}: {count} x {len} B");
            assert_eq!(kernel.crc_of_xor(&sources), crc, "{label}: {count} x {len} B");
            assert!(*plain == sum && *fused == sum, "{label}: {count} x {len} B");
        }
    }
}

#[test]
fn xor_is_right_at_every_alignment_of_its_destination_even_when_streaming() {
    let rng = &mut seeded();
    for (len, count) in [(5, 2), (64, 2), (383, 3), (1024, 4), (1101, 8), (1101, 16)] {
        let sources = Buffer::several(rng, len, count);
        let sources = slices(&sources);
        let sum = plain_xor(len, &sources);
        for (label, kernel) in &*KERNELS {
            for misalignment in 0..64 {
                let mut dst = Buffer::misaligned(rng, len, misalignment);
                kernel.xor(&mut dst, &sources);
                assert!(*dst == sum, "{label}: {count} x {len} B, {misalignment} B off");
            }
        }
    }
}

#[test]
fn xor_is_right_when_its_buffers_outgrow_the_cache() {
    let rng = &mut seeded();
    let len = (16 << 20) + 77;
    let a = Buffer::new(rng, len);
    let b = Buffer::new(rng, len);
    for kernel in crate::available() {
        let mut dst = Buffer::new(rng, len);
        kernel.xor(&mut dst, &[&a, &b, &a]);
        assert!(*dst == *b, "{}", kernel.name());
    }
}

#[test]
fn xor_in_place_adds_every_source_to_what_was_there() {
    let rng = &mut seeded();
    for (len, count) in shapes() {
        let sources = Buffer::several(rng, len, count);
        let sources = slices(&sources);
        let sum = plain_xor(len, &sources);
        for (label, kernel) in &*KERNELS {
            let mut dst = Buffer::new(rng, len);
            let expected = plain_xor(len, &[&dst, &sum]);
            kernel.xor_in_place(&mut dst, &sources);
            assert!(*dst == expected, "{label}: {count} x {len} B");
        }
    }
}

#[test]
fn xor_others_leaves_out_each_input_and_xor_others_crc_covers_them_all() {
    let rng = &mut seeded();
    for (len, count) in shapes() {
        let inputs = Buffer::several(rng, len, count);
        let inputs = slices(&inputs);
        let sum = plain_xor(len, &inputs);
        let crc = bitwise_crc(&sum);
        let others: Vec<_> = inputs.iter().map(|input| plain_xor(len, &[&sum, input])).collect();
        for outputs in [count, count.saturating_sub(1), rng.usize(..=count / 2)] {
            for (label, kernel) in &*KERNELS {
                let case = format_args!("{label}: {count} to {outputs} x {len} B");
                let mut plain = Buffer::several(rng, len, outputs);
                let mut fused = Buffer::several(rng, len, outputs);
                kernel.xor_others(&mut slices_mut(&mut plain), &inputs);
                assert_eq!(kernel.xor_others_crc(&mut slices_mut(&mut fused), &inputs), crc, "{case}");
                assert!(slices(&plain) == others[..outputs], "{case}");
                assert!(slices(&fused) == others[..outputs], "{case}");
            }
        }
    }
}

#[test]
fn crc_agrees_with_long_division() {
    let rng = &mut seeded();
    for len in lengths().chain([100_003]) {
        let bytes = Buffer::new(rng, len);
        let crc = bitwise_crc(&bytes);
        for (label, kernel) in &*KERNELS {
            assert_eq!(kernel.crc(&bytes), crc, "{label}: {len} B");
        }
    }
}

#[test]
fn crc_with_the_usual_inversions_gives_the_standard_check_value() {
    // An initial value of all ones is the same as inverting the first four bytes.
    let mut message = *b"123456789";
    for byte in &mut message[..4] {
        *byte = !*byte;
    }
    for (label, kernel) in &*KERNELS {
        assert_eq!(!kernel.crc(&message), 0xE306_9283, "{label}");
    }
}

#[test]
fn sources_cancel_with_their_sum() {
    let rng = &mut seeded();
    for (len, count) in shapes().filter(|&(_, count)| count > 0) {
        let terms = Buffer::several(rng, len, count - 1);
        let terms = slices(&terms);
        let sum = plain_xor(len, &terms);
        let mut wrong = sum.clone();
        if len > 0 {
            wrong[rng.usize(..len)] ^= 1 << rng.u8(..8);
        }
        for (label, kernel) in &*KERNELS {
            let cancels = |last: &[u8]| kernel.cancels(&[&terms[..], &[last]].concat());
            assert!(cancels(&sum), "{label}: {count} x {len} B");
            assert_eq!(cancels(&wrong), len == 0, "{label}: {count} x {len} B");

            for (last, cancel) in [(&sum, true), (&wrong, len == 0)] {
                let inputs = [&terms[..], &[last]].concat();
                let mut outputs = Buffer::several(rng, len, count - 1);
                assert_eq!(kernel.xor_others_cancel(&mut slices_mut(&mut outputs), &inputs), cancel, "{label}");
                let others = terms.iter().map(|term| plain_xor(len, &[&sum, last, term]));
                assert!(others.eq(slices(&outputs)), "{label}: {count} x {len} B");
            }
        }
    }
}

#[test]
fn no_sources_cancel() {
    for (label, kernel) in &*KERNELS {
        assert!(kernel.cancels(&[]), "{label}");
    }
}

#[test]
fn mask_repeats_the_key_from_offset_zero_and_is_masked_agrees() {
    let rng = &mut seeded();
    for len in lengths() {
        let source = Buffer::new(rng, len);
        let key = rng.u64(..);
        let masked = plain_mask(&source, key);
        for (label, kernel) in &*KERNELS {
            let mut dst = Buffer::new(rng, len);
            kernel.mask(&mut dst, &source, key);
            assert!(*dst == masked, "{label}: {len} B");
            assert!(kernel.is_masked(&dst, &source, key), "{label}: {len} B");
            assert_eq!(kernel.is_masked(&dst, &source, !key), len == 0, "{label}: {len} B");
        }
    }
}

#[test]
fn one_wrong_bit_anywhere_fails_cancels_and_is_masked() {
    let rng = &mut seeded();
    let len = 767;
    let source = Buffer::new(rng, len);
    let key = rng.u64(..);
    let keys = plain_mask(&vec![0; len], key);
    for bit in 0..8 * len {
        let mut wrong = plain_mask(&source, key);
        wrong[bit / 8] ^= 1 << (bit % 8);
        for (label, kernel) in &*KERNELS {
            assert!(!kernel.cancels(&[&wrong, &source, &keys]), "{label}: bit {bit}");
            assert!(!kernel.is_masked(&wrong, &source, key), "{label}: bit {bit}");
        }
    }
}
