//! What each operation does at one offset of its buffers.
//!
//! Passes compose as iterators do: `mask` is a [`Store`] of a [`Keyed`] [`Sum`]. Each constructor
//! checks the lengths of its buffers once, so that no step has to.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::ptr::NonNull;

use super::vector::Vector;
use crate::lengths;

/// A run of bytes, computed on demand and perhaps stored on the way.
///
/// # Safety
///
/// `len` must never change, and every step within it must be sound.
pub(super) unsafe trait Pass {
    /// How many bytes there are.
    fn len(&self) -> usize;

    /// Does the work for the `V::BYTES` bytes from offset `at`, and returns them.
    ///
    /// # Safety
    ///
    /// The processor must support `V`, and `at + V::BYTES` must not exceed `len()`.
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V;
}

/// The XOR of some sources.
pub(super) struct Sum<'a> {
    sources: &'a [&'a [u8]],
    len: usize,
}

impl<'a> Sum<'a> {
    #[inline(always)]
    pub(super) fn new(len: usize, sources: &'a [&'a [u8]]) -> Self {
        lengths::check(len, sources);
        Self { sources, len }
    }
}

// SAFETY: `new` checks that every source has `len` bytes.
unsafe impl Pass for Sum<'_> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        // SAFETY: the caller vouches for `V`.
        let mut sum = unsafe { V::splat(0) };
        for source in self.sources {
            // SAFETY: the step is within `len`, which is the length of every source.
            sum = sum.xor(unsafe { V::load(source.as_ptr().add(at)) });
        }
        sum
    }
}

/// How many inputs of [`Others`] stay in registers, and how many outputs' addresses do.
const HELD: usize = 4;

/// The XOR of all inputs. On the way, each output gets that sum without its own input.
pub(super) struct Others<'a, 'b> {
    outputs: &'a mut [&'b mut [u8]],
    /// Where the first outputs start. For all the compiler knows, a store could change `outputs`.
    starts: [Option<NonNull<u8>>; HELD],
    inputs: Sum<'a>,
}

impl<'a, 'b> Others<'a, 'b> {
    #[inline(always)]
    pub(super) fn new(outputs: &'a mut [&'b mut [u8]], inputs: &'a [&'a [u8]]) -> Self {
        let len = lengths::paired(outputs, inputs);
        let mut start = |i: usize| outputs.get_mut(i).map(|output| NonNull::from(&mut **output).cast());
        // Spelt out, or the compiler makes a slow vector gather of it.
        let starts = [start(0), start(1), start(2), start(3)];
        Self { outputs, starts, inputs: Sum { sources: inputs, len } }
    }
}

// SAFETY: `new` checks that every buffer has `len` bytes.
unsafe impl Pass for Others<'_, '_> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.inputs.len
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        let inputs = self.inputs.sources;
        // SAFETY: the step is within `len`, which is the length of every input and output. An
        // output is reached either through `starts` or through `outputs`, never both.
        unsafe {
            let sum: V = self.inputs.step(at);
            let mut held = [sum; HELD];
            for (others, input) in held.iter_mut().zip(inputs) {
                *others = sum.xor(V::load(input.as_ptr().add(at)));
            }
            for (start, others) in self.starts.into_iter().zip(held).take(inputs.len()) {
                let Some(start) = start else { break };
                others.store(start.as_ptr().add(at));
            }
            if let (Some(outputs), Some(inputs)) = (self.outputs.get_mut(HELD..), inputs.get(HELD..)) {
                for (output, input) in outputs.iter_mut().zip(inputs) {
                    sum.xor(V::load(input.as_ptr().add(at))).store(output.as_mut_ptr().add(at));
                }
            }
            sum
        }
    }
}

/// A pass XOR a repeating key.
pub(super) struct Keyed<P> {
    pub(super) pass: P,
    pub(super) key: u64,
}

// SAFETY: it is as long as the inner pass.
unsafe impl<P: Pass> Pass for Keyed<P> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.pass.len()
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        let key = self.key.rotate_right(8 * (at % 8) as u32);
        // SAFETY: the inner pass is as long as this one, and the caller vouches for `V`.
        unsafe { self.pass.step::<V>(at).xor(V::splat(key)) }
    }
}

/// A pass, written to a buffer on the way.
pub(super) struct Store<'a, P> {
    dst: *mut u8,
    pass: P,
    borrow: PhantomData<&'a mut [u8]>,
}

impl<'a, P: Pass> Store<'a, P> {
    #[inline(always)]
    pub(super) fn new(dst: &'a mut [u8], pass: P) -> Self {
        assert!(dst.len() == pass.len());
        Self { dst: dst.as_mut_ptr(), pass, borrow: PhantomData }
    }

    #[inline(always)]
    pub(super) fn destination(&self) -> *const u8 {
        self.dst
    }

    #[inline(always)]
    pub(super) fn uninit(dst: &'a mut [MaybeUninit<u8>], pass: P) -> Self {
        assert!(dst.len() == pass.len());
        Self { dst: dst.as_mut_ptr().cast(), pass, borrow: PhantomData }
    }
}

// SAFETY: each constructor checks that `dst` is as long as the inner pass.
unsafe impl<P: Pass> Pass for Store<'_, P> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.pass.len()
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        // SAFETY: the inner pass and `dst` are both as long as this pass.
        unsafe {
            let bytes: V = self.pass.step(at);
            bytes.store(self.dst.add(at));
            bytes
        }
    }
}

/// A buffer XOR some sources, written back to the buffer.
pub(super) struct InPlace<'a> {
    dst: &'a mut [u8],
    sources: Sum<'a>,
}

impl<'a> InPlace<'a> {
    #[inline(always)]
    pub(super) fn new(dst: &'a mut [u8], sources: &'a [&'a [u8]]) -> Self {
        Self { sources: Sum::new(dst.len(), sources), dst }
    }
}

// SAFETY: `new` checks that the sources are as long as `dst`.
unsafe impl Pass for InPlace<'_> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.dst.len()
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        // SAFETY: the sources and `dst` are both as long as this pass.
        unsafe {
            let dst = self.dst.as_mut_ptr().add(at);
            let sum = V::load(dst).xor(self.sources.step(at));
            sum.store(dst);
            sum
        }
    }
}

/// A part of a pass.
pub(super) struct Window<'a, P> {
    pass: &'a mut P,
    range: Range<usize>,
}

impl<'a, P: Pass> Window<'a, P> {
    #[inline(always)]
    pub(super) fn new(pass: &'a mut P, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= pass.len());
        Self { pass, range }
    }
}

// SAFETY: `new` checks that the range lies in the inner pass.
unsafe impl<P: Pass> Pass for Window<'_, P> {
    #[inline(always)]
    fn len(&self) -> usize {
        self.range.end - self.range.start
    }

    #[inline(always)]
    unsafe fn step<V: Vector>(&mut self, at: usize) -> V {
        // SAFETY: the step is within the window, which is within the inner pass.
        unsafe { self.pass.step(self.range.start + at) }
    }
}
