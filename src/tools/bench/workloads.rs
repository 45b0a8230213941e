//! Pieces of the frame path, as closures for the criterion benches to time. Not part of the library's API.

use std::hint::black_box;

use oxcard_kernels::fastest;

use crate::base::units::{PayloadSize, Round, Time};
use crate::client::{Noise, Pattern};
use crate::frame::{Address, Blank, FlowKey, Frame, LineNumber, Marks, NARROW, Symbol, header_len};
use crate::plan::{Plan, Tree};
use crate::port::Junction;

/// Room for a frame whose payload starts on a cache line, as it does in a ring.
struct Buffer(Vec<u8>, PayloadSize);

impl Buffer {
    fn new(payload: PayloadSize) -> Self {
        Self(vec![0; 64 + header_len(NARROW) + payload.bytes()], payload)
    }

    fn frame(&mut self) -> &mut [u8] {
        let start = self.0[header_len(NARROW)..].as_ptr().align_offset(64);
        &mut self.0[start..][..header_len(NARROW) + self.1.bytes()]
    }

    fn fill(&mut self, pattern: &Pattern, round: Round) -> &[u8] {
        let mut blank = Blank::<NARROW>::new(self.frame());
        let symbol =
            Symbol::native(FlowKey::new(0), round, blank.payload.len() as u32, pattern.fill(round, blank.payload));
        blank.header.seal(Address { line: LineNumber(0), round }, symbol, Marks::NONE);
        self.frame()
    }
}

fn pattern(payload_bytes: u32) -> (PayloadSize, Pattern) {
    let payload = PayloadSize::new(payload_bytes).expect("a payload is 64 to 65,536 bytes");
    (payload, Pattern::new(&Noise::new(1, payload), 0, fastest()))
}

/// Each call generates and seals a frame, then parses and verifies it.
pub fn framing(payload_bytes: u32) -> impl FnMut() {
    let (payload, pattern) = pattern(payload_bytes);
    let (mut buffer, mut round) = (Buffer::new(payload), Round(0));
    move || {
        round = round + 1;
        let frame = Frame::<NARROW>::parse(black_box(buffer.fill(&pattern, round)));
        assert!(
            frame.is_some_and(|frame| frame.symbol().is_native(FlowKey::new(0), round) && frame.is_intact(fastest()))
        );
    }
}

/// Each call takes a junction of three arms through both steps of a round.
pub fn junction(payload_bytes: u32) -> impl FnMut() {
    let (payload, pattern) = pattern(payload_bytes);
    let tree = Tree::all(&Plan::load("two-connections").expect("it is built in"), Time::ZERO).remove(0);
    let junction = Junction::<NARROW>::new(&tree, &tree.junctions[0], payload, fastest());
    let [mut inputs, mut outputs] = [(); 2].map(|()| [(); 3].map(|()| Buffer::new(payload)));
    for (input, round) in inputs.iter_mut().zip(0..) {
        input.fill(&pattern, Round(round));
    }
    move || {
        let frames = inputs.each_mut().map(|input| Frame::parse(input.frame()));
        let [first, second, last] = outputs.each_mut().map(|output| Blank::new(output.frame()));
        let gathered = junction.gather::<3>(Round(0), &frames[..2], 2, last);
        let scattered = junction.scatter::<3>(Round(0), &frames, [(0, first), (1, second)].into_iter());
        assert!(black_box(gathered.is_empty() && scattered.is_empty()));
    }
}
