//! Holds every back end, and the trait's provided methods, to plain byte loops.

mod fixture;
mod inline;
mod misuse;
mod operations;
mod rows;

use self::fixture::Bytewise;
use crate::{Kernel, available, by_name, fastest, scalar};

#[test]
fn back_ends_are_listed_fastest_first_and_scalar_last() {
    let names: Vec<_> = available().map(Kernel::name).collect();
    let mut expected = vec!["avx512", "avx2", "neon"];
    expected.retain(|name| names.contains(name));
    expected.extend(["wide", "scalar"]);
    assert_eq!(names, expected);
    assert_eq!(fastest().name(), names[0]);
    assert_eq!(scalar().name(), "scalar");
}

#[test]
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
fn the_native_back_end_is_offered() {
    #[cfg(target_arch = "x86_64")]
    assert_eq!(by_name("avx2").is_some(), is_x86_feature_detected!("avx2"));
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    assert_eq!(by_name("neon").is_some(), std::arch::is_aarch64_feature_detected!("crc"));
}

#[test]
fn a_back_end_is_found_by_its_name_and_no_other() {
    for kernel in available() {
        assert_eq!(by_name(kernel.name()).map(Kernel::name), Some(kernel.name()));
    }
    assert!(by_name("abacus").is_none());
}

#[test]
fn a_wrong_xor_shows_through_every_provided_method() {
    let or = Bytewise(|a, b| a | b);
    let (a, b): (&[u8], &[u8]) = (&[0b011], &[0b110]);
    let mut dst = [0b001];

    or.xor_in_place(&mut dst, &[a]);
    assert_eq!(dst, [0b011]);
    or.xor_others(&mut [&mut dst], &[a, b]);
    assert_eq!(dst, [0b111]);
    or.mask(&mut dst, a, 0b001);
    assert_eq!(dst, [0b011]);
    assert_eq!(or.xor_crc(&mut dst, &[a, b]), or.crc(&[0b111]));
    assert_eq!(or.xor_others_crc(&mut [], &[a, b]), or.crc(&[0b111]));
    assert!(or.is_masked(a, a, 0b001));
    assert!(!or.cancels(&[a, a]));
}
