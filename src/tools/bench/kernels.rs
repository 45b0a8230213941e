//! `bench kernels`: races a kernel against outside libraries, on the same buffers and by turns.

use std::hint::black_box;
use std::time::{Duration, Instant};

use memmap2::MmapMut;
use oxcard_kernels::Kernel;

use super::median;
use super::report::kernels::{Cell, JUNCTION_ARMS, KernelsReport};
use crate::base::error::{Error, Result};
use crate::base::hash::mix;
use crate::base::host;
use crate::base::units::Memory;
use crate::report::VERSION;
use crate::tools::selftest::{self, Library, LibraryName, Terms};

const SOURCES: [usize; 4] = [2, 4, 8, 16];
const SIZES: [usize; 6] = [256, 1_536, 4_096, 16_320, 1 << 20, 64 << 20];

const JUNCTION_BYTES: usize = 4_096;
/// A side's turn is short, so that all sides meet the same state of the host.
const TURN: Duration = Duration::from_millis(2);
const TURNS: std::ops::RangeInclusive<usize> = 5..=41;
/// Once the fewest turns are taken, a side starts no more after this.
const TIME_PER_SIDE: Duration = Duration::from_millis(150);

/// Call it while the process has only one thread. It pins that thread.
pub fn run(kernel: &dyn Kernel, names: &[LibraryName], mut progress: impl FnMut(f64)) -> Result<KernelsReport> {
    let libraries: Vec<_> = names.iter().map(load_if_right).collect::<Result<_>>()?;
    host::cores(None)?.last().map(|core| core.pin());
    let mut memory = noise(stride(SIZES[5]) * (SOURCES[3] + 1))?;

    let mut cells = Vec::new();
    for (bytes, count) in SIZES.into_iter().flat_map(|bytes| SOURCES.map(|count| (bytes, count))) {
        progress(cells.len() as f64 / (SIZES.len() * SOURCES.len()) as f64);
        let (mut outputs, sources) = buffers(&mut memory, 1, count, bytes);
        let speeds = race(1 + libraries.len(), bytes, |side, calls| match side.checked_sub(1) {
            None => {
                let (dst, sources) = (&mut *outputs[0], &sources[..]);
                time(calls, move || kernel.xor(dst, sources))
            }
            Some(library) => time(calls, libraries[library].bind(outputs[0], &sources, false)),
        });
        cells.push(Cell::new(count, bytes, &speeds));
    }
    let ratios: Option<Vec<_>> = cells.iter().map(Cell::ratio).collect();
    Ok(KernelsReport {
        version: VERSION,
        command: "bench kernels".to_owned(),
        processor: host::processor(),
        kernel: kernel.name().to_owned(),
        libraries: names.iter().map(LibraryName::to_string).collect(),
        junction: junction(kernel, &libraries, &mut memory),
        geometric_mean_ratio: ratios
            .as_ref()
            .map(|ratios| (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()),
        least_ratio: ratios.and_then(|ratios| ratios.into_iter().reduce(f64::min)),
        cells,
    })
}

/// A wrong kernel's speed means nothing, and it could take this process down.
fn load_if_right(name: &LibraryName) -> Result<Library> {
    match selftest::check_library(name, Terms::ISA_L)?.failures().next() {
        Some(failure) => Err(Error::failure(failure).mend("it is timed only once `oxcard selftest --library` passes")),
        None => name.load(),
    }
}

fn junction(kernel: &dyn Kernel, libraries: &[Library], memory: &mut [u8]) -> Cell {
    let (mut outputs, inputs) = buffers(memory, JUNCTION_ARMS, JUNCTION_ARMS, JUNCTION_BYTES);
    let others = |arm: usize| [&inputs[..arm], &inputs[arm + 1..]].concat();
    let speeds = race(1 + libraries.len(), JUNCTION_ARMS * JUNCTION_BYTES, |side, calls| match side.checked_sub(1) {
        None => time(calls, || kernel.xor_others(&mut outputs, &inputs)),
        Some(library) => {
            let mut arms: Vec<_> = outputs
                .iter_mut()
                .zip(0..)
                .map(|(output, arm)| libraries[library].bind(output, &others(arm), false))
                .collect();
            time(calls, || arms.iter_mut().map(|call| call()).sum::<i32>())
        }
    });
    Cell::new(JUNCTION_ARMS, JUNCTION_BYTES, &speeds)
}

fn noise(len: usize) -> Result<MmapMut> {
    let refuse =
        || Error::new(format!("the largest cell needs {} of memory, which this host cannot give", Memory(len as u64)));
    if host::available_memory().is_some_and(|available| available < Memory(len as u64)) {
        return Err(refuse());
    }
    let mut memory = MmapMut::map_anon(len).map_err(|_| refuse())?;
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    memory.as_chunks_mut().0.iter_mut().zip(0..).for_each(|(word, at)| *word = mix(0, at).to_le_bytes());
    Ok(memory)
}

/// From one buffer to the next: an odd number of cache lines, as in the dataplane, so that they share no cache sets.
fn stride(bytes: usize) -> usize {
    (bytes.div_ceil(64) | 1) * 64
}

fn buffers(memory: &mut [u8], outputs: usize, sources: usize, bytes: usize) -> (Vec<&mut [u8]>, Vec<&[u8]>) {
    let mut buffers = memory.chunks_exact_mut(stride(bytes)).map(|buffer| &mut buffer[..bytes]);
    (buffers.by_ref().take(outputs).collect(), buffers.take(sources).map(|buffer| &*buffer).collect())
}

/// Out of line, so that every side is timed by a loop of the same shape.
#[inline(never)]
fn time<T>(calls: u32, mut call: impl FnMut() -> T) -> Duration {
    let start = Instant::now();
    (0..calls).for_each(|_| drop(black_box(call())));
    start.elapsed()
}

/// The median speed of each of `sides`, in Gb/s. `turn` times so many calls of one side, each of which outputs `bytes`.
fn race(sides: usize, bytes: usize, mut turn: impl FnMut(usize, u32) -> Duration) -> Vec<f64> {
    let calls: Vec<_> = (0..sides)
        .map(|side| (0..24).map(|power| 1 << power).find(|&calls| turn(side, calls) >= TURN).unwrap_or(1 << 24))
        .collect();
    let mut speeds = vec![Vec::new(); sides];
    let start = Instant::now();
    for lap in (0..*TURNS.end()).take_while(|lap| lap < TURNS.start() || start.elapsed() < TIME_PER_SIDE * sides as u32)
    {
        for side in (0..sides).map(|side| (side + lap) % sides) {
            // Each side starts from the cache as it leaves it itself, where that is quick to arrange.
            turn(side, u32::from(calls[side] > 1));
            speeds[side]
                .push(f64::from(calls[side]) * bytes as f64 * 8.0 / turn(side, calls[side]).as_nanos().max(1) as f64);
        }
    }
    speeds.into_iter().map(median).collect()
}
