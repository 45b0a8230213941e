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
use crate::tools::selftest::{self, Library, LibraryName, Preconditions};

const SOURCES: [usize; 4] = [2, 4, 8, 16];
const SIZES: [usize; 6] = [256, 1_536, 4_096, 16_320, 1 << 20, 64 << 20];

const JUNCTION_BYTES: usize = 4_096;
/// The contestants, our kernel and each library, take turns. A turn is short, so that all meet the same state of the host.
const TURN: Duration = Duration::from_millis(2);
const FEWEST_TURNS: usize = 5;
const MOST_TURNS: usize = 41;
/// Once the fewest turns are taken, a race ends when it has lasted this long for each contestant.
const TIME_PER_CONTESTANT: Duration = Duration::from_millis(150);

#[derive(Clone, Copy)]
enum Contestant<'a> {
    Ours,
    Library(&'a Library),
}

/// Call it while the process has only one thread. It pins that thread.
pub fn run(kernel: &dyn Kernel, names: &[LibraryName], mut progress: impl FnMut(f64)) -> Result<KernelsReport> {
    let libraries: Vec<_> = names.iter().map(load_if_right).collect::<Result<_>>()?;
    if let Some(core) = host::cores(None)?.last() {
        core.pin();
    }
    // Room for the largest cell: its sources and its one output.
    let mut memory = noise(stride(SIZES[5]) * (SOURCES[3] + 1))?;

    let mut cells = Vec::new();
    for (bytes, count) in SIZES.into_iter().flat_map(|bytes| SOURCES.map(|count| (bytes, count))) {
        progress(cells.len() as f64 / (SIZES.len() * SOURCES.len()) as f64);
        let (mut outputs, sources) = buffers(&mut memory, 1, count, bytes);
        let speeds = race(&libraries, bytes, |contestant, calls| match contestant {
            Contestant::Ours => {
                let dst = &mut *outputs[0];
                let sources = &sources[..];
                time(calls, move || kernel.xor(dst, sources))
            }
            Contestant::Library(library) => time(calls, library.bind(outputs[0], &sources, false)),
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
        geometric_mean_ratio: ratios.as_deref().map(geometric_mean),
        least_ratio: ratios.and_then(|ratios| ratios.into_iter().reduce(f64::min)),
        cells,
    })
}

fn geometric_mean(values: &[f64]) -> f64 {
    let sum_of_logs: f64 = values.iter().map(|value| value.ln()).sum();
    (sum_of_logs / values.len() as f64).exp()
}

/// A wrong kernel's speed means nothing, and it could take this process down.
fn load_if_right(name: &LibraryName) -> Result<Library> {
    match selftest::check_library(name, Preconditions::ISA_L)?.failures().next() {
        Some(failure) => Err(Error::failure(failure).mend("it is timed only once `oxcard selftest --library` passes")),
        None => name.load(),
    }
}

fn junction(kernel: &dyn Kernel, libraries: &[Library], memory: &mut [u8]) -> Cell {
    let (mut outputs, inputs) = buffers(memory, JUNCTION_ARMS, JUNCTION_ARMS, JUNCTION_BYTES);
    let others = |arm: usize| [&inputs[..arm], &inputs[arm + 1..]].concat();
    let speeds = race(libraries, JUNCTION_ARMS * JUNCTION_BYTES, |contestant, calls| match contestant {
        Contestant::Ours => time(calls, || kernel.xor_others(&mut outputs, &inputs)),
        // A library has no such operation, so it is called once for each output.
        Contestant::Library(library) => {
            let mut arms: Vec<_> =
                outputs.iter_mut().zip(0..).map(|(output, arm)| library.bind(output, &others(arm), false)).collect();
            time(calls, || arms.iter_mut().map(|call| call()).sum::<i32>())
        }
    });
    Cell::new(JUNCTION_ARMS, JUNCTION_BYTES, &speeds)
}

/// `len` pseudo-random bytes, in huge pages if the host gives them.
fn noise(len: usize) -> Result<MmapMut> {
    let refuse =
        || Error::new(format!("the largest cell needs {} of memory, which this host cannot give", Memory(len as u64)));
    if host::available_memory().is_some_and(|available| available < Memory(len as u64)) {
        return Err(refuse());
    }
    let mut memory = MmapMut::map_anon(len).map_err(|_| refuse())?;
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    let (words, _) = memory.as_chunks_mut();
    for (word, index) in words.iter_mut().zip(0..) {
        *word = mix(0, index).to_le_bytes();
    }
    Ok(memory)
}

/// From one buffer to the next: an odd number of cache lines, as in the dataplane, so that they share no cache sets.
fn stride(bytes: usize) -> usize {
    (bytes.div_ceil(64) | 1) * 64
}

fn buffers(memory: &mut [u8], outputs: usize, sources: usize, bytes: usize) -> (Vec<&mut [u8]>, Vec<&[u8]>) {
    let mut buffers = memory.chunks_exact_mut(stride(bytes)).map(|buffer| &mut buffer[..bytes]);
    let outputs = buffers.by_ref().take(outputs).collect();
    let sources = buffers.take(sources).map(|buffer| &*buffer).collect();
    (outputs, sources)
}

/// Out of line, so that every contestant is timed by a loop of the same shape.
#[inline(never)]
fn time<T>(calls: u32, mut call: impl FnMut() -> T) -> Duration {
    let start = Instant::now();
    for _ in 0..calls {
        black_box(call());
    }
    start.elapsed()
}

/// The median speed in Gb/s of our kernel, then of each library.
///
/// `turn` times so many calls of one contestant, each of which outputs `bytes`.
fn race(libraries: &[Library], bytes: usize, mut turn: impl FnMut(Contestant, u32) -> Duration) -> Vec<f64> {
    let mut contestants = vec![Contestant::Ours];
    contestants.extend(libraries.iter().map(Contestant::Library));
    let count = contestants.len();

    let mut calls_per_turn = Vec::new();
    for &contestant in &contestants {
        let mut calls = 1;
        while calls < 1 << 24 && turn(contestant, calls) < TURN {
            calls *= 2;
        }
        calls_per_turn.push(calls);
    }

    let mut speeds = vec![Vec::new(); count];
    let start = Instant::now();
    for lap in 0..MOST_TURNS {
        if lap >= FEWEST_TURNS && start.elapsed() >= TIME_PER_CONTESTANT * count as u32 {
            break;
        }
        // A different contestant goes first in each lap.
        for index in (0..count).map(|place| (place + lap) % count) {
            let calls = calls_per_turn[index];
            // An untimed call undoes what the last contestant did to the cache. A call that fills a turn is too slow.
            if calls > 1 {
                turn(contestants[index], 1);
            }
            let nanos = turn(contestants[index], calls).as_nanos().max(1);
            speeds[index].push(f64::from(calls) * bytes as f64 * 8.0 / nanos as f64);
        }
    }
    speeds.into_iter().map(median).collect()
}
