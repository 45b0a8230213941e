use oxcard_kernels::scalar;

use super::*;

const PAYLOAD: PayloadSize = PayloadSize::new(64).unwrap();

/// The frame that `docs/frame.md` takes apart.
fn example() -> (Format, Vec<u8>) {
    let format = Format::new(2, PAYLOAD);
    let mut bytes = vec![0; format.frame_len()];
    let mut blank = format.blank(&mut bytes);
    blank.payload.iter_mut().zip(0..).for_each(|(byte, value)| *byte = value);
    let symbol = Symbol::native(FlowNumber(2), Round(1_000), 64, scalar().crc(blank.payload));
    let status = Status { own_term: true, peer_term: false, here: true, hears: true };
    blank.header.seal(
        Address { line: LineNumber(8), round: Round(1_000) },
        symbol,
        Seat::new(2).write(status),
        scalar(),
    );
    (format, bytes)
}

#[test]
fn the_manual_shows_the_bytes_that_are_sent() {
    let (format, bytes) = example();
    for word in bytes[..format.header_len()].chunks(8) {
        let hex = word.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ");
        assert!(include_str!("../../docs/frame.md").contains(&hex), "{hex} of {bytes:02x?}");
    }
}

#[test]
fn any_flipped_bit_is_caught() {
    let (format, mut bytes) = example();
    let passes = |bytes: &[u8]| format.parse(bytes, scalar()).is_some_and(|frame| frame.is_intact(scalar()));
    assert!(passes(&bytes));
    for bit in 0..bytes.len() * 8 {
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(!passes(&bytes), "bit {bit}");
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn short_long_and_dark_frames_do_not_parse() {
    let (format, bytes) = example();
    for wrong in [&bytes[..0], &bytes[..bytes.len() - 1], &bytes.repeat(2), &vec![0; bytes.len()]] {
        assert!(format.parse(wrong, scalar()).is_none());
    }
}

#[test]
fn the_sum_of_three_natives_is_not_a_native() {
    let [a, b, c] = [0, 1, 2].map(|flow| Symbol::native(FlowNumber(flow), Round(7), 64, 0x1234 << flow));
    assert!(a.is_native(FlowNumber(0), Round(7)) && !a.is_native(FlowNumber(0), Round(8)));
    assert!((0..4).all(|flow| !(a ^ b ^ c).is_native(FlowNumber(flow), Round(7))));
}

#[test]
fn a_term_is_its_peers_to_the_peer_and_poison_to_the_rest() {
    let words =
        |end| (0..8).map(Seat::new(end).write(Status { own_term: true, ..Status::default() })).map(u64::to_le_bytes);
    for sender in 0..256 {
        let words: Vec<_> = words(sender).collect();
        for reader in 0..256 {
            let (seat, marks) = (Seat::new(reader), Marks(&words));
            assert_eq!(seat.read(marks).peer_term, reader == sender ^ 1);
            assert_eq!(seat.is_poisoned(marks), reader / 2 != sender / 2);
        }
    }
}
