//! Operations that are inlined into a task give what plain loops do.

use fastrand::Rng;

use super::fixture::*;
use crate::inline::{self, CacheLine, Ops, Task};

/// Tries every operation on `count` random sources of `len` bytes.
struct EveryOperation<'a> {
    rng: &'a mut Rng,
    len: usize,
    count: usize,
    case: String,
}

impl Task for EveryOperation<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self, ops: impl Ops) {
        let Self { rng, len, count, case } = self;
        let sources = Buffer::several(rng, len, count);
        let sources = slices(&sources);
        let sum = plain_xor(len, &sources);
        let crc = bitwise_crc(&sum);
        let mut wrong = sum.clone();
        wrong[rng.usize(..len)] ^= 1 << rng.u8(..8);

        let [mut plain, mut fused] = [(); 2].map(|()| Buffer::new(rng, len));
        ops.xor(&mut plain, &sources);
        assert_eq!([ops.xor_crc(&mut fused, &sources), ops.crc_of_xor(&sources)], [crc; 2], "{case}");
        assert!(*plain == sum && *fused == sum, "{case}");

        for last in [&sum, &wrong] {
            let inputs = [&sources[..], &[last]].concat();
            let total = plain_xor(len, &inputs);
            let others = Vec::from_iter(sources.iter().map(|source| plain_xor(len, &[&total, source])));
            let [mut with_crc, mut with_check] = [(); 2].map(|()| Buffer::several(rng, len, count));
            assert_eq!(ops.xor_others_crc(&mut slices_mut(&mut with_crc), &inputs), bitwise_crc(&total), "{case}");
            let cancel = [ops.xor_others_cancel(&mut slices_mut(&mut with_check), &inputs), ops.cancels(&inputs)];
            assert_eq!(cancel, [*last == sum; 2], "{case}");
            assert!(slices(&with_crc) == others && slices(&with_check) == others, "{case}");
        }

        let [mut one, mut other] = [[0; 64]; 2];
        rng.fill(&mut one);
        other[rng.usize(..64)] = 1 << rng.u8(..8);
        let mut both = [0; 64];
        ops.load(&one).xor(ops.load(&other)).store(&mut both);
        assert!(both[..] == plain_xor(64, &[&one, &other]), "{case}");
        assert_ne!(ops.load(&one).meets(ops.load(&other)), ops.load(&both).meets(ops.load(&other)), "{case}");

        let key = rng.u64(..);
        ops.mask(&mut plain, &sum, key);
        assert!(*plain == plain_mask(&sum, key), "{case}");
        assert!(ops.is_masked(&plain, &sum, key) && !ops.is_masked(&plain, &wrong, key), "{case}");
        assert_eq!(ops.crc_words([key, !key]), bitwise_crc([key, !key].map(u64::to_le_bytes).as_flattened()));
    }
}

#[test]
fn every_inlined_operation_agrees_with_a_plain_loop() {
    let rng = &mut seeded();
    for len in (64..=1_088).step_by(64).chain([1, 100]) {
        for count in 1..=5 {
            for (label, kernel) in &*KERNELS {
                let case = format!("{label}: {count} x {len} B");
                inline::run(*kernel, len, EveryOperation { rng, len, count, case });
            }
        }
    }
}
