//! Runs each operation of a built-in kernel, so that its outputs and its answer can be compared with the reference's.

use oxcard_kernels::{Kernel, MOST_ROW_SOURCES, Rows, RowsMut, scalar};

use super::case::Operation;
use crate::tools::library::conduct;

/// As [`run`], with the kernel's conduct checked as a library's is.
pub fn run_watched(
    kernel: &dyn Kernel,
    operation: Operation,
    outputs: &mut [&mut [u8]],
    sources: &[&[u8]],
    random: u64,
) -> Result<u32, String> {
    unsafe extern "C" fn enter(closure: usize, _: usize, _: usize, _: usize) -> usize {
        // SAFETY: this is the address of `closure` below, which outlives the call.
        let closure = unsafe { &mut *std::ptr::with_exposed_provenance_mut::<&mut dyn FnMut() -> u32>(closure) };
        closure() as usize
    }
    let mut closure: &mut dyn FnMut() -> u32 = &mut || run(kernel, operation, outputs, sources, random);
    // SAFETY: `enter` is given just what it expects.
    unsafe { conduct::call(enter, [(&raw mut closure).expose_provenance(), 0, 0, 0]) }.map(|answer| answer as u32)
}

/// Runs `operation`, and returns its answer as a number: zero if it has none. In place, the output is source 0.
///
/// Half of the cases go through the form of their operation that takes rows, if there is one.
pub fn run(
    kernel: &dyn Kernel,
    operation: Operation,
    outputs: &mut [&mut [u8]],
    sources: &[&[u8]],
    random: u64,
) -> u32 {
    let as_rows = random % 2 == 1 && sources.len() <= MOST_ROW_SOURCES;
    let mut crc = [0];
    match operation {
        Operation::Xor | Operation::Concurrent | Operation::JunkInInts => kernel.xor(outputs[0], sources),
        Operation::XorInPlace => kernel.xor_in_place(outputs[0], &sources[1..]),
        Operation::XorOthers => kernel.xor_others(outputs, sources),
        Operation::Mask if as_rows => kernel.mask_rows(row_mut(outputs[0]), &[(sources[0], random)]),
        Operation::Mask => kernel.mask(outputs[0], sources[0], random),
        Operation::XorCrc if as_rows => kernel.xor_crc_rows(row_mut(outputs[0]), &rows(sources), &mut crc),
        Operation::XorCrc => return kernel.xor_crc(outputs[0], sources),
        Operation::XorOthersCrc if as_rows => {
            let mut outputs: Vec<_> = outputs.iter_mut().map(|output| row_mut(output)).collect();
            kernel.xor_others_crc_rows(&mut outputs, &rows(sources), &mut crc);
        }
        Operation::XorOthersCrc => return kernel.xor_others_crc(outputs, sources),
        Operation::Crc => return kernel.crc(sources[0]),
        Operation::Cancels => {
            scalar().xor(outputs[0], &sources[1..]);
            return probe(outputs[0], random, |sum| {
                let terms = [&[sum], &sources[1..]].concat();
                if as_rows { kernel.rows_cancel(&rows(&terms)) } else { kernel.cancels(&terms) }
            });
        }
        Operation::IsMasked => {
            scalar().mask(outputs[0], sources[0], random);
            return probe(outputs[0], random, |masked| match as_rows {
                true => kernel.rows_are_masked(rows(&[masked])[0], &[(sources[0], random)]),
                false => kernel.is_masked(masked, sources[0], random),
            });
        }
    }
    crc[0]
}

fn rows<'a>(buffers: &[&'a [u8]]) -> Vec<Rows<'a>> {
    buffers.iter().map(|buffer| Rows::new(buffer, 1, buffer.len(), 0)).collect()
}

fn row_mut(buffer: &mut [u8]) -> RowsMut<'_> {
    let len = buffer.len();
    RowsMut::new(buffer, 1, len, 0)
}

/// Asks `question` of `bytes` as they are, with their last bit flipped, and with a random bit flipped.
///
/// Returns the answers as the bits of a number, the first lowest.
fn probe(bytes: &mut [u8], random: u64, question: impl Fn(&[u8]) -> bool) -> u32 {
    let mut answers = u32::from(question(bytes));
    let bits = bytes.len() * 8;
    if bits == 0 {
        return answers;
    }
    for (place, bit) in [(1, bits - 1), (2, random as usize % bits)] {
        bytes[bit / 8] ^= 1 << (bit % 8);
        answers |= u32::from(question(bytes)) << place;
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
    answers
}

pub fn describe_wrong_answer(operation: Operation, answer: u32, right: u32) -> String {
    match operation {
        Operation::Cancels | Operation::IsMasked if answer & 1 == 0 => "said no to bytes that are right".to_owned(),
        Operation::Cancels | Operation::IsMasked => "said yes to bytes with one bit wrong".to_owned(),
        _ => format!("gave the CRC {answer:#010x}, which should be {right:#010x}"),
    }
}
