//! The datagrams' bytes, and what the receiver makes of them.

use super::envelope::Kind;
use super::*;
use crate::base::arena::Arena;
use crate::frame::{Address, Blank, Layout, Marks, NARROW, Symbol, header_len};
use crate::port::Refusal;

const ENVELOPE: Envelope = Envelope { frame_bytes: 64, plan: 1, settings: 2 };
const FRAME_LEN: usize = header_len(NARROW) + 64;

fn datagram(envelope: Envelope, kind: Kind, line: u32, round: u64) -> Vec<u8> {
    let mut frame = vec![round as u8; FRAME_LEN];
    let address = Address { line: LineNumber(line), round: Round(round) };
    Blank::<NARROW>::new(&mut frame).header.seal(address, Symbol::default(), Marks::NONE);
    [&envelope.bytes(kind), &frame[..]].concat()
}

#[test]
fn envelopes_have_the_bytes_that_the_manual_gives() {
    for (kind, start) in [
        (Kind::Version1, b"oxu1\x40\0\0\0"),
        (Kind::Version2(Part::FRAME), b"oxu2\x40\0\0\0"),
        (Kind::Version2(Part(3)), b"oxu2\x40\0\x03\0"),
        (Kind::Greeting, b"oxu2\x40\0\xff\xff"),
    ] {
        let bytes = [start, b"\x01\0\0\0\x02\0\0\0"].map(|half| &half[..]).concat();
        assert_eq!(ENVELOPE.bytes(kind)[..], bytes);
        assert_eq!(Envelope::open(&bytes), Some((ENVELOPE, kind, &[][..])));
    }
}

#[test]
fn each_bad_datagram_is_counted_by_its_fault_and_reaches_no_port() {
    let [peer, other_peer, stranger] = [1, 2, 3].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
    let (notes, heard) = crossbeam::channel::unbounded();
    let shared = Shared {
        envelope: ENVELOPE,
        payload: PayloadSize::new(64).unwrap(),
        period: Period::new(Time::from_micros(1)),
        mailboxes: [(); 2].map(|()| Mailbox::new(1).unwrap()).into(),
        notes: Notes(notes),
    };
    let layout = Layout::new(1, shared.payload);
    let mut arena = Arena::new(layout.memory(2)).unwrap();
    let mut receiver = Receiver::new(&shared);
    for (line, sender, node) in [(7, peer, "A"), (8, other_peer, "B")] {
        receiver.add(Incoming {
            line: LineNumber(line),
            sender: Some(sender),
            node: node.to_owned(),
            is_remote: true,
            in_flight: InFlight::new(LineNumber(line), layout, 1, 4, &mut arena),
            delay: Time::ZERO,
            due: Time::from_micros(5),
            probes: Vec::new(),
        });
    }
    receiver.forward(LineNumber(9), peer, 1);

    let mut neighbours = [Neighbour::UNKNOWN; 2];
    let mut counts = Datagrams::default();
    let mut offered = Vec::new();
    let mut file = |sender, datagram: &[u8]| {
        let datagram = Datagram { sender: Some(sender), bytes: datagram, came: Time::ZERO };
        receiver.file(datagram, Time::ZERO, &mut neighbours, &mut counts);
        for arm in [0, 1] {
            receiver.land(ArmId(arm), Time::ZERO, &mut counts, |burst, part| {
                let round = burst.start.round.0;
                offered.push((arm, part.0, round));
                Offered { frames: 1, result: [Err(Refusal::Stale), Ok(()), Err(Refusal::Stray)][round as usize] }
            });
        }
    };
    let good = |round| datagram(ENVELOPE, Kind::Version1, 7, round);
    let mut flipped = good(1);
    flipped[Envelope::LEN + 9] ^= 1;
    let anothers_line = datagram(ENVELOPE, Kind::Version1, 8, 1);
    let too_long = [datagram(ENVELOPE, Kind::Version2(Part::FRAME), 7, 1), vec![0]].concat();
    for malformed in [&[], &good(1)[..10], &good(1)[..100], &flipped, &anothers_line, &too_long] {
        file(peer, malformed);
    }
    for _ in 0..2 {
        file(peer, &datagram(Envelope { frame_bytes: 99, ..ENVELOPE }, Kind::Version1, 7, 1));
        // The second finds the other worker's mailbox full.
        file(peer, &datagram(ENVELOPE, Kind::Version1, 9, 1));
    }
    file(stranger, &good(1));
    for round in 0..3 {
        file(peer, &good(round));
    }
    file(peer, &datagram(ENVELOPE, Kind::Version2(Part(2)), 7, 1)[..100]);

    let expected = Datagrams {
        accepted: 1,
        corrections_accepted: 1,
        malformed: 6,
        unknown_sender: 1,
        mismatched: 2,
        stale: 1,
        early: 1,
        overflow: 1,
        ..Datagrams::default()
    };
    assert_eq!((counts, offered), (expected, vec![(0, 0, 0), (0, 0, 1), (0, 0, 2), (0, 2, 1)]));
    assert_eq!(neighbours.map(Neighbour::takes_corrections), [true, false]);
    assert_eq!(Vec::from_iter(receiver.nodes_heard()), [("A", true), ("B", false)]);
    assert!(heard.len() == 1 && heard.recv().unwrap().contains("frame size of 99"));
}

#[test]
fn a_neighbour_is_greeted_until_it_answers_and_again_once_it_is_replaced_by_an_old_build() {
    let at = Time::from_millis;
    let mut neighbour = Neighbour::UNKNOWN;
    neighbour.heard(Kind::Version1, at(0));
    assert_eq!([0, 249, 250].map(|ms| neighbour.is_due_a_greeting(at(ms))), [true, false, true]);
    neighbour.heard(Kind::Greeting, at(300));
    assert!(neighbour.takes_corrections() && !neighbour.is_due_a_greeting(at(900)));

    // Silence says nothing of what it runs.
    neighbour.heard(Kind::Version1, at(9_000));
    neighbour.heard(Kind::Version1, at(10_000));
    assert!(neighbour.takes_corrections());
    neighbour.heard(Kind::Version1, at(10_001));
    assert!(!neighbour.takes_corrections() && neighbour.is_due_a_greeting(at(10_001)));
}
