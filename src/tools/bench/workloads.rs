//! Pieces of the frame path, as closures for the criterion benches to time. Not part of the library's API.

use std::hint::black_box;

use oxcard_kernels::fastest;

use crate::base::arena::Arena;
use crate::base::units::{PayloadSize, Round};
use crate::client::{Noise, Pattern};
use crate::frame::pass::{self, Expect};
use crate::frame::{Address, BlankBurst, Burst, EndMarks, Filled, FlowKey, Layout, LineNumber, Marks, NARROW, Slots};

/// Room for one frame.
struct Buffer {
    slot: Slots,
    address: Address,
}

impl Buffer {
    fn new(payload: PayloadSize) -> Self {
        let layout = Layout::new(1, payload);
        let mut arena = Arena::on_small_pages(layout.memory(1)).expect("a frame fits in memory");
        Self { slot: Slots::new(&mut arena, layout, 1), address: Address { line: LineNumber(0), round: Round(0) } }
    }

    /// Makes it the symbol that `end` sends.
    fn fill(&mut self, pattern: &Pattern, end: usize) {
        let filled = &mut [Filled::default()];
        let mut frame = self.blank();
        pattern.fill_burst(frame.start.round, frame.payloads(), filled);
        pass::seal(fastest(), &mut frame, FlowKey::new(end as u32), EndMarks::<NARROW>::new(end).own_term, filled);
    }

    fn blank(&mut self) -> BlankBurst<'_> {
        self.slot.blank(0, self.address, 1)
    }

    fn burst(&self) -> Burst<'_> {
        self.slot.burst(0, self.address, 1)
    }
}

fn pattern(payload_bytes: u32) -> (PayloadSize, Pattern) {
    let payload = PayloadSize::new(payload_bytes).expect("a payload is 64 to 65,536 bytes");
    (payload, Pattern::new(&Noise::new(1, payload), 0, fastest()))
}

/// Each call generates and seals a frame, then verifies it.
pub fn framing(payload_bytes: u32) -> impl FnMut() {
    let (payload, pattern) = pattern(payload_bytes);
    let mut buffer = Buffer::new(payload);
    move || {
        buffer.address.round = buffer.address.round + 1;
        buffer.fill(&pattern, 0);
        let frame = black_box(buffer.burst());
        assert_eq!(pass::count_native(frame, FlowKey::new(0), EndMarks::<NARROW>::new(0).own_term), 1);
        assert!(!pass::check::<NARROW>(fastest(), &[frame], Expect::Intact).failed);
    }
}

/// Each call makes the two passes of a junction of three arms over one round.
pub fn junction(payload_bytes: u32) -> impl FnMut() {
    let (payload, pattern) = pattern(payload_bytes);
    let [mut inputs, mut outputs] = [(); 2].map(|()| [(); 3].map(|()| Buffer::new(payload)));
    for (end, input) in inputs.iter_mut().enumerate() {
        input.fill(&pattern, end);
    }
    move || {
        let terms = inputs.each_ref().map(Buffer::burst);
        let [first, second, mut last] = outputs.each_mut().map(Buffer::blank);
        let gathered = pass::sum(fastest(), &terms[..2], Marks::<NARROW>::NONE, &mut last, true);
        let scattered = pass::sum_others::<NARROW>(fastest(), &terms, &mut [first, second]);
        assert!(black_box(!gathered.failed && !scattered.failed));
    }
}
