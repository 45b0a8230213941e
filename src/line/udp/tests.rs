use super::inbound::Inbound;
use super::*;
use crate::base::units::Period;
use crate::frame::{Address, Blank, LineNumber, Marks, NARROW, Symbol, header_len};
use crate::line::{Arena, Impairments, Shape, line};

const ENVELOPE: Envelope = Envelope { frame_bytes: 64, plan: 1, settings: 2 };

fn datagram(envelope: Envelope, line: u32, round: u64) -> Vec<u8> {
    let mut frame = vec![round as u8; header_len(NARROW) + 64];
    let address = Address { line: LineNumber(line), round: Round(round) };
    Blank::<NARROW>::new(&mut frame).header.seal(address, Symbol::default(), Marks::NONE);
    [&envelope.bytes(), &frame[..]].concat()
}

#[test]
fn each_bad_datagram_is_counted_by_its_fault_and_takes_no_rounds_place() {
    let ([peer, other_peer, stranger], period) =
        ([1, 2, 3].map(|port| SocketAddr::from(([127, 0, 0, 1], port))), Period::new(Time::from_micros(1)));
    let ((notes, heard), shape) = (crossbeam::channel::unbounded(), Shape::new(8, header_len(NARROW), 64));
    let (mut inbound, mut counts) = (Inbound::new(ENVELOPE, Notes(notes)), Datagrams::default());
    let [mut rx, _] = [(7, peer), (8, other_peer)].map(|(number, sender)| {
        let mut arena = Arena::new(shape.memory()).unwrap();
        let (ring, rx) = line(&mut arena, shape, Round(100), Time::ZERO, Impairments::none(period));
        inbound.add(0, Source { number, sender, name: "A".to_owned(), ring, period, due: Time::from_micros(5) });
        rx.fed_by_socket()
    });

    let good = |round| datagram(ENVELOPE, 7, round);
    let (mut flipped, foreign) = (good(101), datagram(Envelope { frame_bytes: 99, ..ENVELOPE }, 7, 101));
    flipped[Envelope::LEN + 9] ^= 1;
    let malformed = [vec![], good(101)[..10].to_vec(), good(101)[..100].to_vec(), flipped, datagram(ENVELOPE, 8, 101)];
    let others = [good(102), good(100), good(102), good(99), good(108), good(u64::MAX), foreign.clone(), foreign];
    malformed.iter().chain(&others).for_each(|datagram| inbound.file(Some(peer), datagram, &mut counts));
    inbound.file(Some(stranger), &good(101), &mut counts);
    inbound.expire(0, Time::from_micros(107));
    inbound.file(Some(peer), &good(101), &mut counts);

    let expected = Datagrams {
        accepted: 2,
        malformed: 5,
        unknown_sender: 1,
        mismatched: 2,
        stale: 2,
        early: 2,
        duplicate: 1,
        ..counts
    };
    assert_eq!((counts, rx.horizon()), (expected, Round(103)));
    let frames = [100, 101, 102].map(|round| rx.receive(Round(round)).map(|arrival| rx.frame(arrival.slot)[60]));
    assert_eq!(frames, [Some(100), None, Some(102)]);
    assert!(heard.len() == 1 && heard.recv().unwrap().contains("frame size of 99"));
}
