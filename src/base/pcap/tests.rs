use std::time::Duration;

use super::*;
use crate::base::error::Result;

const BYTES: [u8; 60] = [7; 60];

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn block(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let length = body.len() as u32 + 12;
    [words(&[kind, length]), body, words(&[length])].concat()
}

fn option(code: u32, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&words(&[(value.len() as u32) << 16 | code]), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// A pcapng file of one packet at tick 3,000,000, with these options on its three blocks, and more blocks `between`.
fn pcapng(section: &[u8], interface: &[u8], between: &[u8], packet: &[u8]) -> Vec<u8> {
    [
        block(0x0a0d_0d0a, &[&words(&[0x1a2b_3c4d, 1, u32::MAX, u32::MAX]), section]),
        block(1, &[&words(&[1, 65_535]), interface]),
        between.to_vec(),
        block(6, &[&words(&[0, 0, 3_000_000, 60, 60]), &BYTES, packet]),
    ]
    .concat()
}

fn read(bytes: &[u8]) -> Result<Vec<(Duration, Label, Vec<u8>)>> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut reader = Reader::open(file.path())?;
    let mut packets = Vec::new();
    while let Some(packet) = reader.next()? {
        packets.push((packet.time, packet.label, packet.bytes.to_vec()));
    }
    Ok(packets)
}

#[test]
fn no_unused_option_or_block_spoils_a_capture() {
    let expected = Ok(vec![(Duration::from_secs(3), Label::plain(60), BYTES.to_vec())]);
    for code in (1..20).chain([2_988, 19_373, 0x8001]) {
        for value in [&b""[..], b"caf\xe9!"] {
            let odd = option(code, value);
            assert_eq!(read(&pcapng(&odd, &odd, &[], &[])), expected, "option {code}");
        }
        assert_eq!(read(&pcapng(&[], &[], &[], &option(code, b"\xe9"))), expected, "option {code}");
    }
    for kind in [4, 5, 9, 10, 0xbad, 0x8000_0001] {
        assert_eq!(read(&pcapng(&[], &[], &block(kind, &[&[0xff; 8]]), &[])), expected, "block {kind}");
    }
}

#[test]
fn times_are_read_in_any_resolution_and_from_any_offset() {
    for (interface, nanos) in [
        (option(9, &[12]), 3_000),
        (option(9, &[0]), 3_000_000_000_000_000),
        (option(9, &[0x80 | 6]), 46_875_000_000_000),
        (option(9, &[127]), 0),
        (option(14, &(-1_i64).to_le_bytes()), 2_000_000_000),
    ] {
        assert_eq!(read(&pcapng(&[], &interface, &[], &[])).unwrap()[0].0, Duration::from_nanos(nanos));
    }
}

#[test]
fn an_fcs_is_known_however_the_file_tells_of_it() {
    let pcap = [&words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 0x2400_0001, 1, 0, 60, 60]), &BYTES[..]].concat();
    let by_interface = |length| pcapng(&[], &option(13, &[length]), &[], &[]);
    let by_packet = pcapng(&[], &[], &[], &option(2, &words(&[4 << 5])));
    for file in [pcap, by_interface(32), by_interface(4), by_packet] {
        assert_eq!(read(&file).unwrap()[0].1.link, Link { kind: 1, fcs_bytes: 4 });
    }
}

#[test]
fn each_section_has_its_own_byte_order_and_interfaces() {
    let section = [0x0a0d_0d0a, 28, 0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX, 28];
    let interface = [1, 20, 101 << 16, 3, 20];
    let simple_packet = [3, 20, 90, 0x0102_0300, 20];
    let big_endian = [&section[..], &interface, &simple_packet].concat().into_iter().flat_map(u32::to_be_bytes);
    let packets = read(&[pcapng(&[], &[], &[], &[]), big_endian.collect()].concat()).unwrap();
    let label = Label { link: Link { kind: 101, fcs_bytes: 0 }, original_len: 90 };
    assert_eq!(packets[1..], [(Duration::ZERO, label, vec![1, 2, 3])]);
}

#[test]
fn a_capture_that_is_cut_short_or_has_a_wrong_length_is_refused() {
    let whole = pcapng(&[], &[], &[], &[]);
    let packet_block = whole.len() - 92;
    for end in packet_block + 1..whole.len() {
        assert!(read(&whole[..end]).is_err(), "{end}");
    }
    for length_at in [4, packet_block + 4, packet_block + 20, whole.len() - 4] {
        let mut damaged = whole.clone();
        damaged[length_at + 3] = 0xff;
        assert!(read(&damaged).is_err(), "{length_at}");
    }
}

#[test]
fn both_formats_keep_a_label_and_only_pcapng_a_second_link() {
    let label = Label { link: Link { kind: 1, fcs_bytes: 4 }, original_len: 1_518 };
    let time = Duration::new(5, 1);
    for format in [Format::Pcap, Format::PcapNg] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let writer = Writer::create(file.path(), format, WhenBehind::Wait).unwrap();
        writer.write_part(writer.add_interface("a", label.link).unwrap(), time, &BYTES, label.original_len);
        assert_eq!(writer.add_interface("a", Link::USER0).is_some(), format == Format::PcapNg);
        assert_eq!(writer.finish().is_ok(), format == Format::PcapNg);
        assert_eq!(read(&std::fs::read(&file).unwrap()), Ok(vec![(time, label, BYTES.to_vec())]));
    }
}
