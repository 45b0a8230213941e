use oxcard_kernels::scalar;

use super::*;

/// The frame that `docs/frame.md` takes apart.
fn example<const W: usize>() -> Vec<u8> {
    let mut bytes = vec![0; header_len(W) + 64];
    let (mut blank, ends_marks) = (Blank::<W>::new(&mut bytes), EndMarks::new(2));
    blank.payload.iter_mut().zip(0..).for_each(|(byte, value)| *byte = value);
    let symbol = Symbol::native(FlowKey::new(2), Round(1_000), 64, scalar().crc(blank.payload));
    blank.header.seal(
        Address { line: LineNumber(8), round: Round(1_000) },
        symbol,
        ends_marks.own_term ^ ends_marks.here ^ ends_marks.hears,
    );
    bytes
}

#[test]
fn the_manual_shows_the_bytes_that_are_sent() {
    let hex = |word: &[u8]| word.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ");
    let words: Vec<_> = example::<NARROW>()[..header_len(NARROW)].chunks(8).map(hex).collect();
    assert!(words.iter().all(|word| include_str!("../../docs/frame.md").contains(word)), "{words:?}");
}

#[test]
fn any_flipped_bit_is_caught() {
    fn flip_each<const W: usize>() {
        let passes = |bytes: &[u8]| {
            Frame::<W>::parse(bytes).is_some_and(|frame| scalar().crc(frame.payload()) == frame.symbol().crc())
        };
        let mut bytes = example::<W>();
        assert!(passes(&bytes));
        for bit in 0..bytes.len() * 8 {
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(!passes(&bytes), "bit {bit}");
            bytes[bit / 8] ^= 1 << (bit % 8);
        }
    }
    flip_each::<NARROW>();
    flip_each::<WIDE>();
}

#[test]
fn short_dark_and_differently_shaped_frames_do_not_parse() {
    for wrong in [&[][..], &example::<NARROW>()[..47], &[0; 112], &example::<WIDE>()] {
        assert!(Frame::<NARROW>::parse(wrong).is_none());
    }
}

#[test]
fn the_sum_of_three_natives_is_not_a_native() {
    let [a, b, c] = [0, 1, 2].map(|flow| Symbol::native(FlowKey::new(flow), Round(7), 64, 0x1234 << flow));
    assert!(a.is_native(FlowKey::new(0), Round(7)) && !a.is_native(FlowKey::new(0), Round(8)));
    assert!((0..4).all(|flow| !(a ^ b ^ c).is_native(FlowKey::new(flow), Round(7))));
}

#[test]
fn a_term_is_its_peers_to_the_peer_and_poison_to_the_rest() {
    for (sender, reader) in (0..256).flat_map(|sender| (0..256).map(move |reader| (sender, reader))) {
        let (marks, ends_marks) = (EndMarks::<WIDE>::new(sender).own_term, EndMarks::new(reader));
        assert_eq!(
            (marks.has(ends_marks.peer_term), marks.has(ends_marks.poison)),
            (reader == sender ^ 1, reader / 2 != sender / 2)
        );
    }
}
