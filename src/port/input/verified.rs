//! Frames that have passed their checks. A client takes no others.

use oxcard_kernels::Kernel;

use crate::frame::pass::{self, Expect};
use crate::frame::{Burst, FlowKey, Marks};

/// The end that a primary comes from.
#[derive(Clone, Copy)]
pub struct Sender<const W: usize> {
    pub flow: FlowKey,
    /// The marks of its frames.
    pub marks: Marks<W>,
}

impl<const W: usize> Sender<W> {
    /// The first frames of `burst`, as far as their headers describe its symbols. There may be none.
    #[inline(always)]
    pub fn native_part_of<'a>(self, burst: Burst<'a>) -> Burst<'a> {
        burst.take(pass::count_native(burst, self.flow, self.marks))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Verified<'a>(Burst<'a>);

impl<'a> Verified<'a> {
    /// The first frames of `burst` that are intact and, if a `sender` is given, are its symbols. Also says whether the
    /// frame after those failed.
    #[inline]
    pub fn check<const W: usize>(
        kernel: &dyn Kernel,
        burst: Burst<'a>,
        sender: Option<Sender<W>>,
    ) -> (Option<Self>, bool) {
        let native = sender.map_or(burst, |sender| sender.native_part_of(burst));
        if native.count() == 0 {
            return (None, true);
        }
        let passed = pass::check::<W>(kernel, &[native], Expect::Intact);
        ((passed.rounds > 0).then_some(Self(burst.take(passed.rounds))), passed.failed)
    }

    /// Frames that a pass has verified along with others.
    #[inline(always)]
    pub(in crate::port) fn vouched_for(burst: Burst<'a>) -> Self {
        Self(burst)
    }

    #[inline(always)]
    pub fn burst(self) -> Burst<'a> {
        self.0
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        self.0.count()
    }

    /// The part of the payload at `index` that its sender's client filled.
    pub fn client_bytes(self, index: usize) -> &'a [u8] {
        let (symbol, payload) = self.0.layout.open(self.0.frames().row(index));
        &payload[..symbol.length()]
    }

    /// Its first `most` frames.
    #[inline(always)]
    pub fn take(self, most: usize) -> Self {
        Self(self.0.take(most))
    }
}
