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
/// The contestants, our kernel and each library, take turns. A turn is short, so that all meet the same state of the
/// host.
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
pub fn run(kernel: &dyn Kernel, names: &[LibraryName], progress: impl FnMut(f64)) -> Result<KernelsReport> {
    let libraries: Vec<_> = names.iter().map(load_if_right).collect::<Result<_>>()?;
    if let Some(core) = host::cores(None)?.last() {
        core.pin();
    }
    let names = names.iter().map(LibraryName::to_string).collect();
    measure(kernel, &libraries, names, &SIZES, progress)
}

/// Races every number of sources at each of `sizes`, and then the junction.
fn measure(
    kernel: &dyn Kernel,
    libraries: &[Library],
    library_names: Vec<String>,
    sizes: &[usize],
    mut progress: impl FnMut(f64),
) -> Result<KernelsReport> {
    // Room for the largest cell: its sources and its one output.
    let largest = sizes.iter().copied().fold(JUNCTION_BYTES, usize::max);
    let mut memory = noise(stride(largest) * (SOURCES[3] + 1))?;

    let mut cells = Vec::new();
    for (bytes, count) in sizes.iter().flat_map(|&bytes| SOURCES.map(|count| (bytes, count))) {
        progress(cells.len() as f64 / (sizes.len() * SOURCES.len()) as f64);
        let (mut outputs, sources) = buffers(&mut memory, 1, count, bytes);
        let speeds = race(libraries, bytes, |contestant, calls| match contestant {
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
        libraries: library_names,
        junction: junction(kernel, libraries, &mut memory),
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ffi::{c_int, c_void};
    use std::sync::Mutex;

    use super::*;

    /// The number of buffers and their length, in each call of [`recording`].
    static CALLS: Mutex<BTreeSet<(c_int, c_int)>> = Mutex::new(BTreeSet::new());

    extern "C" fn recording(buffers: c_int, len: c_int, _: *mut *mut c_void) -> c_int {
        CALLS.lock().unwrap().insert((buffers, len));
        0
    }

    #[test]
    fn each_cell_is_timed_beside_the_library_and_their_ratios_are_summed_up() {
        let libraries = [Library::of_function(recording)];
        let report = measure(oxcard_kernels::fastest(), &libraries, vec!["peer".to_owned()], &[256], |_| ()).unwrap();
        let shapes: Vec<_> = report.cells.iter().map(|cell| (cell.sources, cell.bytes)).collect();
        assert_eq!(shapes, [(2, 256), (4, 256), (8, 256), (16, 256)]);
        // A call has one buffer more than its sources. Each output of the junction is the sum of three inputs.
        assert_eq!(*CALLS.lock().unwrap(), BTreeSet::from([(3, 256), (5, 256), (9, 256), (17, 256), (4, 4_096)]));
        for cell in report.cells.iter().chain([&report.junction]) {
            assert!(cell.speeds().all(|gbps| gbps > 0.0));
            assert_eq!(cell.each_library_gbps, [cell.library_gbps.unwrap()]);
        }

        let ratios = report.cells.iter().map(|cell| cell.gbps / cell.each_library_gbps[0]);
        assert_eq!(report.least_ratio, ratios.clone().reduce(f64::min));
        let mean = ratios.product::<f64>().powf(0.25);
        assert!((report.geometric_mean_ratio.unwrap() / mean - 1.0).abs() < 1e-9);
    }
}
