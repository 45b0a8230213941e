//! The checks that every kernel makes before it touches a byte.

/// Panics unless every buffer is `len` bytes long.
#[inline(always)]
pub(crate) fn check(len: usize, buffers: &[impl AsRef<[u8]>]) {
    for buffer in buffers {
        if buffer.as_ref().len() != len {
            unequal(len, buffer.as_ref().len());
        }
    }
}

/// The length that all `sources` share, or 0 if there are none.
#[inline(always)]
pub(crate) fn common(sources: &[&[u8]]) -> usize {
    let len = sources.first().map_or(0, |first| first.len());
    check(len, sources);
    len
}

/// The length that all `outputs` and `inputs` share. Every output must have an input.
#[inline(always)]
pub(crate) fn paired(outputs: &[&mut [u8]], inputs: &[&[u8]]) -> usize {
    if outputs.len() > inputs.len() {
        unpaired(outputs.len(), inputs.len());
    }
    let len = common(inputs);
    check(len, outputs);
    len
}

// Formatting a message needs a stack frame, which the hot callers should not pay for.

#[cold]
#[inline(never)]
fn unequal(expected: usize, found: usize) -> ! {
    panic!("buffers of unequal length: {expected} and {found} bytes")
}

#[cold]
#[inline(never)]
fn unpaired(outputs: usize, inputs: usize) -> ! {
    panic!("more outputs than inputs: {outputs} and {inputs}")
}
