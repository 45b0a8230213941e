//! A library's function as the kernel of a run.
//!
//! Every XOR that the ports ask for goes through the function, in whole frames where its contract allows. The fastest
//! built-in kernel makes up the rest, takes the CRCs that a fused function has not, and checks each result. The ports' own checks would not do for
//! that: a fault may excuse the damage, and protection may hide it.

use std::cell::RefCell;
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;
use oxcard_kernels::{Kernel, fastest};

use super::function::Called;
use super::{Function, FunctionSpec, Ints, LibraryFlags, MOST_SOURCES, POINTERS, fence};
use crate::base::crash;
use crate::base::error::{Result, printable};
use crate::base::sighting::{Sighting, WrongByte};
use crate::base::units::{PayloadSize, counted};
use crate::scenario::{KernelFault, OutsideKernel};

const LONGEST: usize = PayloadSize::LARGEST.bytes();

#[repr(align(64))]
struct Frame([u8; LONGEST]);

static ZEROS: Frame = Frame([0; LONGEST]);

thread_local! {
    /// For a sum that has no buffer of its own, and for the sum so far when a call cannot take all the sources.
    static TOTAL: RefCell<Box<Frame>> = RefCell::new(Box::new(Frame([0; LONGEST])));
    static PARTIAL: RefCell<Box<Frame>> = RefCell::new(Box::new(Frame([0; LONGEST])));
    static FAULT_HERE: RefCell<Option<KernelFault>> = const { RefCell::new(None) };
}

/// A junction's inputs, and room for their sum.
type Sources<'a> = ArrayVec<&'a [u8], { MOST_SOURCES + 2 }>;

pub struct Carrier {
    function: Function,
    name: String,
    built_in: &'static dyn Kernel,
    was_used: AtomicBool,
    first_fault: OnceLock<String>,
}

impl Carrier {
    /// The first function that `flags` name, if they name one. `kernel` is the user's `--kernel`.
    pub fn load(flags: &LibraryFlags, kernel: Option<&str>) -> Result<Option<&'static dyn OutsideKernel>> {
        let Some(path) = flags.single(kernel)? else { return Ok(None) };
        crash::blame_library(printable(&path.to_string_lossy()));
        let function = crash::in_library(|| flags.function(path, &flags.find_symbols(path)?[0])?.load())?;
        let carrier: &Self = Box::leak(Box::new(Self::new(function)));
        crash::apart(|| carrier.warm_up());
        Ok(Some(carrier))
    }

    fn new(function: Function) -> Self {
        let name = function.spec().to_string();
        Self { function, name, built_in: fastest(), was_used: false.into(), first_fault: OnceLock::new() }
    }

    /// Jerasure sets itself up, with no lock, in its first call of 16 bytes or more. So one is made before any worker's.
    fn warm_up(&self) {
        let contract = self.function.spec().contract;
        let len = contract.min_length.max(64).next_multiple_of(contract.multiple).min(LONGEST);
        self.with_total(&[&ZEROS.0[..len]; 2], |_, _| ());
        self.was_used.store(false, Relaxed);
    }

    /// How much of the start of these buffers the function may take.
    fn share(&self, dst: &[u8], sources: &[&[u8]]) -> usize {
        let contract = self.function.spec().contract;
        let len = dst.len() - dst.len() % contract.multiple;
        // With one source there is nothing to XOR.
        if sources.len() > 1 && len >= contract.min_length && contract.allows_starts(dst, sources) { len } else { 0 }
    }

    /// Has the function sum any number of `sources`, in as many calls as it takes. Returns the last.
    fn sum(&self, dst: &mut [u8], sources: &[&[u8]]) -> Option<Called> {
        let FunctionSpec { signature, contract, .. } = *self.function.spec();
        if signature.is_in_place() {
            dst.copy_from_slice(sources[0]);
            return sources[1..].iter().fold(None, |_, &source| self.call(dst, &[source; 2], Some(0)));
        }
        let (first, rest) = sources.split_at(sources.len().min(contract.max_sources));
        let mut last = self.call(dst, first, None);
        for more in rest.chunks(contract.max_sources - 1) {
            PARTIAL.with_borrow_mut(|partial| {
                let partial = &mut partial.0[..dst.len()];
                partial.copy_from_slice(dst);
                last = self.call(dst, &Sources::from_iter([&*partial].into_iter().chain(more.iter().copied())), None);
            });
        }
        last
    }

    /// `None` if the function broke the calling convention.
    fn call(&self, dst: &mut [u8], sources: &[&[u8]], alias: Option<usize>) -> Option<Called> {
        let missing = self.function.spec().contract.min_sources.saturating_sub(sources.len());
        if missing > 0 {
            let zeros = std::iter::repeat_n(&ZEROS.0[..dst.len()], missing);
            return self.call(dst, &Sources::from_iter(sources.iter().copied().chain(zeros)), alias);
        }
        // A mark on either side of the pointers shows a write just outside them.
        const MARK: usize = usize::MAX / 3;
        const SLACK: usize = 8;
        let mut array = [MaybeUninit::uninit(); POINTERS + 2 * SLACK];
        let pointers = SLACK..SLACK + self.function.pointers_for(sources.len());
        let marks = [pointers.start - 1, pointers.end];
        for place in marks {
            array[place].write(MARK);
        }
        let result = crash::in_library(|| self.function.call(dst, sources, alias, &mut array[pointers], Ints::Clean));
        // SAFETY: both were written above.
        let strayed =
            marks.iter().any(|&place| unsafe { (&raw const array[place]).read_volatile().assume_init() } != MARK);
        if strayed {
            self.note("wrote outside its array of pointers", None, dst.len(), sources.len());
        }
        result.inspect_err(|fault| self.note(fault, None, dst.len(), sources.len())).ok()
    }

    /// Sets `dst` to the XOR of `sources`. Returns its CRC if the function has given that.
    fn carry(&self, dst: &mut [u8], sources: &[&[u8]]) -> Option<u32> {
        let share = self.share(dst, sources);
        let (head, tail) = dst.split_at_mut(share);
        if !tail.is_empty() {
            self.built_in.xor(tail, &Sources::from_iter(sources.iter().map(|source| &source[share..])));
        }
        if head.is_empty() {
            return None;
        }
        if !self.was_used.load(Relaxed) {
            self.was_used.store(true, Relaxed);
        }
        let mut terms = Sources::new();
        terms.extend(sources.iter().map(|source| &source[..share]));
        let called = self.sum(head, &terms);
        // The frame may go to a port on another core.
        if self.function.is_unfenced {
            fence();
        }
        terms.push(head);
        if !self.built_in.cancels(&terms) {
            self.note_wrong_byte(head, &terms[..sources.len()]);
        }
        let called = called?;
        if let Err(fault) = self.function.check_crc(&called, head) {
            self.note(&fault, None, share, sources.len());
        }
        self.function.crc_of(&called, share).filter(|_| tail.is_empty())
    }

    #[cold]
    fn note_wrong_byte(&self, dst: &[u8], sources: &[&[u8]]) {
        let sighting = Sighting::of(dst);
        let expected = (0..dst.len()).map(|at| sources.iter().fold(0, |sum, source| sum ^ source[at]));
        let wrong = sighting.first_wrong(&Vec::from_iter(expected));
        let fault = match wrong {
            Some(WrongByte { offset, expected, actual, .. }) => {
                format!("gave {actual:#04x} for byte {offset}, which should be {expected:#04x}")
            }
            None => "gave a result that was wrong when first read, and right when read again".to_owned(),
        };
        self.note(&fault, wrong, dst.len(), sources.len());
    }

    #[cold]
    fn note(&self, fault: &str, wrong: Option<WrongByte>, bytes: usize, sources: usize) {
        FAULT_HERE.with_borrow_mut(|here| {
            let fault = here.get_or_insert_with(|| {
                let [sources, bytes] = [counted(sources, "source"), counted(bytes, "byte")];
                KernelFault { sentence: format!("the library {} {fault}, with {sources} of {bytes}", self.name), wrong }
            });
            self.first_fault.get_or_init(|| fault.sentence.clone());
        });
    }

    /// Sums `sources` in a scratch buffer, and shows that to `inspect`, with its CRC if the function gave that.
    fn with_total<T>(&self, sources: &[&[u8]], inspect: impl FnOnce(&[u8], Option<u32>) -> T) -> T {
        TOTAL.with_borrow_mut(|total| {
            let total = &mut total.0[..sources.first().map_or(0, |first| first.len())];
            let crc = self.carry(total, sources);
            inspect(total, crc)
        })
    }
}

impl OutsideKernel for Carrier {
    fn fault(&self) -> Option<String> {
        self.first_fault.get().cloned()
    }

    fn take_fault_here(&self) -> Option<KernelFault> {
        FAULT_HERE.take()
    }

    fn idleness(&self) -> Option<String> {
        let why = "there was no XOR to do, or none that its contract allows";
        (!self.was_used.load(Relaxed)).then(|| format!("the library {} carried nothing: {why}", self.name))
    }

    fn flags(&self) -> Vec<String> {
        self.function.spec().flags()
    }
}

impl Kernel for Carrier {
    fn name(&self) -> &str {
        &self.name
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        self.carry(dst, sources);
    }

    fn xor_in_place(&self, dst: &mut [u8], sources: &[&[u8]]) {
        TOTAL.with_borrow_mut(|before| {
            let before = &mut before.0[..dst.len()];
            before.copy_from_slice(dst);
            self.xor(dst, &Sources::from_iter([&*before].into_iter().chain(sources.iter().copied())));
        });
    }

    fn xor_others(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) {
        self.xor_others_crc(outputs, inputs);
    }

    fn xor_crc(&self, dst: &mut [u8], sources: &[&[u8]]) -> u32 {
        // An end's scratch buffer may not be aligned, and the function should still do the decoding.
        if !dst.as_ptr().addr().is_multiple_of(self.function.spec().contract.align) {
            return self.with_total(sources, |total, crc| {
                dst.copy_from_slice(total);
                crc.unwrap_or_else(|| self.crc(dst))
            });
        }
        self.carry(dst, sources).unwrap_or_else(|| self.crc(dst))
    }

    fn xor_others_crc(&self, outputs: &mut [&mut [u8]], inputs: &[&[u8]]) -> u32 {
        self.with_total(inputs, |total, crc| {
            for (output, input) in outputs.iter_mut().zip(inputs) {
                self.xor(output, &[total, input]);
            }
            crc.unwrap_or_else(|| self.crc(total))
        })
    }

    fn cancels(&self, sources: &[&[u8]]) -> bool {
        self.with_total(sources, |total, _| self.built_in.cancels(&[total]))
    }

    fn crc(&self, bytes: &[u8]) -> u32 {
        self.built_in.crc(bytes)
    }
}
