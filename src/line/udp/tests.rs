//! The datagrams' bytes, and what the receiver makes of them.

use super::contents::Contents;
use super::*;
use crate::base::arena::Arena;
use crate::base::units::{Round, Ticks};
use crate::frame::{Address, Blank, IdleCode, IdleRun, Layout, Marks, NARROW, Symbol, header_len};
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
        (Kind::WholeFrame, b"oxu1\x40\0\0\0"),
        (Kind::Frame(Part::FRAME), b"oxu2\x40\0\0\0"),
        (Kind::Frame(Part(3)), b"oxu2\x40\0\x03\0"),
        (Kind::Greeting, b"oxu2\x40\0\xff\xff"),
        (Kind::Idle(Part(3)), b"oxu3\x40\0\x03\0"),
        (Kind::Welcome, b"oxu3\x40\0\xff\xff"),
        (Kind::Signal, b"oxu3\x40\0\xfe\xff"),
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
    let period = Period::new(Time::from_micros(1));
    let [detect, allowance, longest_step] = [Time::from_millis(1); 3];
    let shared = Shared {
        node_clock: None,
        envelope: ENVELOPE,
        period,
        timers: SocketTimers { ticks: Ticks::new(period, Time::ZERO), detect, allowance, longest_step },
        mailboxes: [(); 2].map(|()| Mailbox::new(1).unwrap()).into(),
        notes: Notes(notes),
    };
    let layout = Layout::new(1, PayloadSize::new(64).unwrap());
    let mut arena = Arena::new(layout.memory(2)).unwrap();
    // Each datagram waits in its fibre until then.
    let now = Time::from_micros(1);
    let mut receiver = Receiver::new(&shared);
    for (twin, (line, sender, node)) in [(7, peer, "A"), (8, other_peer, "B")].into_iter().enumerate() {
        let incoming = Incoming {
            way_back: Way::Mailbox(0),
            idle_code: IdleCode::Rerouted,
            line: LineNumber(line),
            sender: Some(sender),
            node: node.to_owned(),
            is_remote: true,
            in_flight: InFlight::new(LineNumber(line), layout, 1, 4, &mut arena),
            delay: now,
            due: Time::from_micros(5),
            probes: Vec::new(),
        };
        receiver.add(incoming, Some(OutputId(twin)));
    }
    receiver.route(LineNumber(9), Towards::Receiver, Some(peer), "A", Destination::Worker(1));

    let mut far_ends = [(); 2].map(|()| FarEnd { node: String::new(), neighbour: Neighbour::UNKNOWN, pause: None });
    let mut counts = Datagrams::default();
    let mut offered = Vec::new();
    let mut file = |sender, datagram: &[u8]| {
        let message = Message { sender: Some(sender), datagrams: Segments::one(datagram), came: Time::ZERO };
        receiver.file(message, Time::ZERO, &mut far_ends, &mut counts);
        for input in [0, 1] {
            while let Some(Landed::Run(run, part)) = receiver.incoming(InputId(input)).in_flight.landed(now) {
                let round = run.start().round.0;
                offered.push((input, part.0, round));
                let result = [Err(Refusal::Stale), Ok(()), Err(Refusal::Stray)][round as usize];
                let datagrams = receiver.pop(InputId(input), 1);
                receiver.count(InputId(input), (datagrams, part), result, now, &mut counts);
            }
        }
    };
    let good = |round| datagram(ENVELOPE, Kind::WholeFrame, 7, round);
    let mut flipped = good(1);
    flipped[Envelope::LEN + 9] ^= 1;
    let anothers_line = datagram(ENVELOPE, Kind::WholeFrame, 8, 1);
    let too_long = [datagram(ENVELOPE, Kind::Frame(Part::FRAME), 7, 1), vec![0]].concat();
    for malformed in [&[], &good(1)[..10], &good(1)[..100], &flipped, &anothers_line, &too_long] {
        file(peer, malformed);
    }
    for _ in 0..2 {
        file(peer, &datagram(Envelope { frame_bytes: 99, ..ENVELOPE }, Kind::WholeFrame, 7, 1));
        // The second finds the other worker's mailbox full.
        file(peer, &datagram(ENVELOPE, Kind::WholeFrame, 9, 1));
    }
    file(stranger, &good(1));
    for round in 0..3 {
        file(peer, &good(round));
    }
    file(peer, &datagram(ENVELOPE, Kind::Frame(Part(2)), 7, 1)[..100]);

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
    assert_eq!(far_ends.map(|it| it.neighbour.version()), [Version::Corrections, Version::WholeFrames]);
    assert_eq!(Vec::from_iter(receiver.nodes_heard()), [("A", true), ("B", false)]);
    assert!(heard.len() == 1 && heard.recv().unwrap().contains("frame size of 99"));
}

#[test]
fn an_idle_run_comes_back_as_it_went_and_no_flipped_bit_gets_through() {
    let start = Address { line: LineNumber(7), round: Round(1 << 40) };
    let run = IdleRun { start, rounds: 100_000, marks: Marks([0b101]).resized() };
    let bytes = contents::idle(&run, NARROW);
    assert_eq!(bytes[..24], [100_000 << 32 | 7, 1 << 40, 0b101].map(u64::to_le_bytes).concat());
    assert_eq!(Contents::parse(Kind::Idle(Part(1)), &bytes), Some((start.line, Contents::Idle(run, Part(1)))));
    for bit in 0..8 * bytes.len() {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(Contents::parse(Kind::Idle(Part(1)), &damaged), None, "bit {bit}");
    }
    let endless = IdleRun { start: Address { round: Round(u64::MAX - 5), ..start }, ..run };
    assert_eq!(Contents::parse(Kind::Idle(Part::FRAME), &contents::idle(&endless, NARROW)), None);
}

#[test]
fn a_burst_ends_where_a_round_is_missing_or_the_line_or_the_part_changes() {
    let frame = |part, line, round| datagram(ENVELOPE, Kind::Frame(Part(part)), line, round);
    for third in [frame(0, 7, 8), frame(0, 7, 4), frame(0, 8, 7), frame(1, 7, 7), frame(0, 7, 7)[..80].to_vec()] {
        let message = [frame(0, 7, 5), frame(0, 7, 6), third].concat();
        assert_eq!(contents::burst_of(Segments::new(&message, Envelope::LEN + FRAME_LEN)).count(), 2);
    }
}

#[test]
fn a_neighbour_gets_the_latest_version_that_it_speaks_until_it_is_replaced_by_an_old_build() {
    let at = Time::from_millis;
    let mut neighbour = Neighbour::UNKNOWN;
    neighbour.heard(Kind::WholeFrame, at(0));
    assert_eq!([0, 249, 250].map(|ms| neighbour.is_due_a_greeting(at(ms))), [true, false, true]);
    neighbour.heard(Kind::Greeting, at(300));
    assert_eq!((neighbour.version(), neighbour.is_due_a_greeting(at(300))), (Version::Corrections, true));
    neighbour.heard(Kind::Welcome, at(301));

    // Silence says nothing of what it runs.
    (9_000..=10_000).step_by(100).for_each(|ms| neighbour.heard(Kind::WholeFrame, at(ms)));
    assert_eq!(neighbour.version(), Version::IdleRuns);
    neighbour.heard(Kind::WholeFrame, at(10_001));
    assert_eq!(neighbour.version(), Version::WholeFrames);
}
