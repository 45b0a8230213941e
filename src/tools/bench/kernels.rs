//! `bench kernels`: races a kernel against outside libraries, on the same buffers and by turns.

use memmap2::MmapMut;
use oxcard_kernels::Kernel;

use super::isal::IsalCrc;
use super::race::{race, time};
use super::report::kernels::{Cell, FusedCell, JUNCTION_ARMS, KernelsReport};
use crate::base::error::{Error, Result};
use crate::base::hash::mix;
use crate::base::host;
use crate::base::units::Memory;
use crate::report::VERSION;
use crate::tools::library::{Function, FunctionSpec, LibraryFlags};
use crate::tools::selftest;

const SOURCES: [usize; 4] = [2, 4, 8, 16];
const SIZES: [usize; 6] = [256, 1_536, 4_096, 16_320, 1 << 20, 64 << 20];

const JUNCTION_BYTES: usize = 4_096;
/// The fused operations are timed up to the largest frame of the sizes.
const LARGEST_FUSED: usize = 65_536;

#[derive(Clone, Copy)]
enum Contestant<'a> {
    Ours,
    /// Our plain XOR, and then a CRC in a second pass.
    Unfused,
    Library(&'a Function),
    /// The same loads and stores, with no arithmetic.
    Limit,
}

/// Races our kernel against `peers`, and against the limit if it has one. `turn` times calls that output `output_bytes`.
fn cell<'a>(
    kernel: &dyn Kernel,
    peers: impl Iterator<Item = Option<Contestant<'a>>>,
    [sources, bytes, output_bytes]: [usize; 3],
    turn: impl FnMut(Contestant, u32) -> std::time::Duration,
) -> Cell {
    let peers: Vec<_> = peers.collect();
    let mut contestants = vec![Contestant::Ours];
    contestants.extend(peers.iter().flatten());
    let has_limit = has_limit(kernel);
    contestants.extend(has_limit.then_some(Contestant::Limit));
    let mut speeds = race(&contestants, output_bytes, turn);
    let limit_gbps = speeds.pop_if(|_| has_limit);
    let mut of_peers = speeds[1..].iter().copied();
    let each_peer = peers.iter().map(|peer| peer.and_then(|_| of_peers.next())).collect();
    Cell { limit_gbps, ..Cell::new(sources, bytes, speeds[0], each_peer) }
}

fn has_limit(kernel: &dyn Kernel) -> bool {
    #[repr(align(64))]
    struct Line([u8; 64]);
    kernel.load_and_store(&mut Line([0; 64]).0, &[])
}

/// Call it while the process has only one thread. It pins that thread.
pub fn run(kernel: &dyn Kernel, flags: &LibraryFlags, progress: impl FnMut(f64)) -> Result<KernelsReport> {
    let mut specs = Vec::new();
    for path in flags.libraries()? {
        specs.extend(selftest::find_functions(flags, path)?);
    }
    specs.iter().try_for_each(require_right)?;
    let libraries: Vec<_> = specs.iter().map(FunctionSpec::load).collect::<Result<_>>()?;
    if let Some(core) = host::cores(None)?.last() {
        core.pin();
    }
    let names = specs.iter().map(FunctionSpec::to_string).collect();
    measure(kernel, &libraries, names, &SIZES, progress)
}

/// Races every number of sources at each of `sizes`, and then the junction.
fn measure(
    kernel: &dyn Kernel,
    libraries: &[Function],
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
        let (dst, sources) = (&mut *outputs[0], &sources[..]);
        let peers = able(libraries, bytes, count);
        cells.push(cell(kernel, peers, [count, bytes, bytes], |contestant, calls| match contestant {
            Contestant::Ours | Contestant::Unfused => time(calls, || kernel.xor(dst, sources)),
            Contestant::Library(library) => {
                let mut sum = library.bind(dst, sources);
                time(calls, || _ = sum.run())
            }
            Contestant::Limit => time(calls, || kernel.load_and_store(dst, sources)),
        }));
    }

    let isal = IsalCrc::load();
    let crc = |bytes: &[u8]| isal.as_ref().map_or_else(|| kernel.crc(bytes), |isal| isal.crc(bytes));
    let mut fused = Vec::new();
    for &bytes in sizes.iter().filter(|&&bytes| bytes <= LARGEST_FUSED) {
        fused.push(xor_crc(kernel, libraries, crc, &mut memory, bytes));
    }
    fused.push(xor_others_crc(kernel, libraries, crc, &mut memory));
    let ratios = Some(Vec::from_iter(cells.iter().filter_map(Cell::ratio))).filter(|ratios| !ratios.is_empty());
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
        fused,
        second_pass_crc: if isal.is_some() { "ISA-L" } else { kernel.name() }.to_owned(),
    })
}

fn geometric_mean(values: &[f64]) -> f64 {
    let sum_of_logs: f64 = values.iter().map(|value| value.ln()).sum();
    (sum_of_logs / values.len() as f64).exp()
}

/// A wrong kernel's speed means nothing, and it could take this process down.
fn require_right(spec: &FunctionSpec) -> Result<()> {
    // No cell has as many sources as this, so what the function does with more is no reason to refuse it.
    let mut spec = spec.clone();
    spec.contract.max_sources = spec.contract.max_sources.min(32);
    match selftest::check_functions(&[spec], Default::default())?.first_failure() {
        Some(failure) => Err(Error::failure(failure).mend("it is timed only once `oxcard selftest --library` passes")),
        None => Ok(()),
    }
}

/// For each library, a contestant if its contract allows it to sum so many `sources` of `bytes`.
fn able(libraries: &[Function], bytes: usize, sources: usize) -> impl Iterator<Item = Option<Contestant<'_>>> {
    libraries.iter().map(move |library| library.can_sum(bytes, sources).then_some(Contestant::Library(library)))
}

fn junction(kernel: &dyn Kernel, libraries: &[Function], memory: &mut [u8]) -> Cell {
    let (mut outputs, inputs) = buffers(memory, JUNCTION_ARMS, JUNCTION_ARMS, JUNCTION_BYTES);
    let others: Vec<_> = (0..JUNCTION_ARMS).map(|arm| [&inputs[..arm], &inputs[arm + 1..]].concat()).collect();
    let peers = able(libraries, JUNCTION_BYTES, JUNCTION_ARMS - 1);
    let shape = [JUNCTION_ARMS, JUNCTION_BYTES, JUNCTION_ARMS * JUNCTION_BYTES];
    cell(kernel, peers, shape, |contestant, calls| match contestant {
        Contestant::Limit => time(calls, || {
            outputs.iter_mut().zip(&inputs).all(|(output, input)| kernel.load_and_store(output, &[input]))
        }),
        Contestant::Ours | Contestant::Unfused => time(calls, || kernel.xor_others(&mut outputs, &inputs)),
        // A library has no such operation, so it is called once for each output.
        Contestant::Library(library) => {
            let mut sums: Vec<_> =
                outputs.iter_mut().zip(&others).map(|(output, others)| library.bind(output, others)).collect();
            time(calls, || sums.iter_mut().for_each(|sum| _ = sum.run()))
        }
    })
}

fn unfused_peers(libraries: &[Function], bytes: usize) -> impl Iterator<Item = Option<Contestant<'_>>> {
    [Some(Contestant::Unfused)].into_iter().chain(able(libraries, bytes, 2))
}

/// What an end does to encode, against each XOR followed by `crc`, which a fused library does without.
fn xor_crc(
    kernel: &dyn Kernel,
    libraries: &[Function],
    crc: impl Fn(&[u8]) -> u32,
    memory: &mut [u8],
    bytes: usize,
) -> FusedCell {
    let (mut outputs, sources) = buffers(memory, 1, 2, bytes);
    let dst = &mut *outputs[0];
    let sources = [sources[0], sources[1]];
    let cell = cell(kernel, unfused_peers(libraries, bytes), [2, bytes, bytes], |contestant, calls| match contestant {
        Contestant::Ours => time(calls, || kernel.xor_crc(dst, &sources)),
        Contestant::Unfused => time(calls, || {
            kernel.xor(dst, &sources);
            crc(dst)
        }),
        Contestant::Library(library) => {
            let mut sum = library.bind(dst, &sources);
            let is_fused = library.spec().crc.is_some();
            time(calls, || Some(sum.run()).filter(|_| !is_fused).map(&crc))
        }
        Contestant::Limit => time(calls, || kernel.load_and_store(dst, &sources)),
    });
    FusedCell { operation: "xor_crc".to_owned(), cell }
}

/// What a junction of three arms does for two of them, against three XORs followed by `crc`.
fn xor_others_crc(
    kernel: &dyn Kernel,
    libraries: &[Function],
    crc: impl Fn(&[u8]) -> u32,
    memory: &mut [u8],
) -> FusedCell {
    let (mut outputs, inputs) = buffers(memory, 3, 3, JUNCTION_BYTES);
    let [a, b, c] = [inputs[0], inputs[1], inputs[2]];
    let [x, y, total] = &mut outputs[..] else { unreachable!("there are three outputs") };
    let shape = [3, JUNCTION_BYTES, 2 * JUNCTION_BYTES];
    let cell = cell(kernel, unfused_peers(libraries, JUNCTION_BYTES), shape, |contestant, calls| match contestant {
        Contestant::Ours => time(calls, || kernel.xor_others_crc(&mut [x, y], &[a, b, c])),
        Contestant::Unfused => time(calls, || {
            kernel.xor_others(&mut [x, y], &[a, b, c]);
            kernel.xor(total, &[x, a]);
            crc(total)
        }),
        Contestant::Library(library) => {
            // The total is `x ^ a`, a sum of two. `x` is borrowed as an output, so `b` is loaded in its place.
            let [without_a, without_b, terms] = [[b, c], [a, c], [b, a]];
            let mut x = library.bind(x, &without_a);
            let mut y = library.bind(y, &without_b);
            let mut total = library.bind(total, &terms);
            let is_fused = library.spec().crc.is_some();
            time(calls, || {
                x.run();
                y.run();
                Some(total.run()).filter(|_| !is_fused).map(&crc)
            })
        }
        Contestant::Limit => time(calls, || kernel.load_and_store(x, &[a, c]) && kernel.load_and_store(y, &[b])),
    });
    FusedCell { operation: "xor_others_crc".to_owned(), cell }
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::sync::Mutex;

    use super::*;

    /// The number of buffers and their length, in each call of [`recording`].
    static CALLS: Mutex<BTreeSet<(usize, usize)>> = Mutex::new(BTreeSet::new());

    extern "C" fn recording(buffers: usize, len: usize, _: usize, _: usize) -> usize {
        CALLS.lock().unwrap().insert((buffers, len));
        0
    }

    #[test]
    fn each_cell_is_timed_beside_the_library_and_their_ratios_are_summed_up() {
        let spec = LibraryFlags::default().function("peer".as_ref(), "xor_gen").unwrap();
        // SAFETY: it touches none of its buffers.
        let libraries = [unsafe { spec.standing_in(recording) }];
        let report = measure(oxcard_kernels::fastest(), &libraries, vec!["peer".to_owned()], &[256], |_| ()).unwrap();
        let shapes: Vec<_> = report.cells.iter().map(|cell| (cell.sources, cell.bytes)).collect();
        assert_eq!(shapes, [(2, 256), (4, 256), (8, 256), (16, 256)]);
        // A call has one buffer more than its sources. Each output of the junction is the sum of three inputs.
        assert_eq!(
            *CALLS.lock().unwrap(),
            BTreeSet::from([(3, 256), (5, 256), (9, 256), (17, 256), (4, 4_096), (3, 4_096)])
        );
        let fused: Vec<_> = report.fused.iter().map(|it| (&*it.operation, it.cell.speeds().count())).collect();
        assert_eq!(fused, [("xor_crc", 3), ("xor_others_crc", 3)]);
        for cell in report.cells.iter().chain([&report.junction]) {
            assert!(cell.speeds().all(|gbps| gbps > Some(0.0)) && cell.limit_gbps.is_some());
            assert_eq!(cell.each_library_gbps, [cell.library_gbps]);
        }

        let ratios = report.cells.iter().map(|cell| cell.gbps / cell.each_library_gbps[0].unwrap());
        assert_eq!(report.least_ratio, ratios.clone().reduce(f64::min));
        let mean = ratios.product::<f64>().powf(0.25);
        assert!((report.geometric_mean_ratio.unwrap() / mean - 1.0).abs() < 1e-9);
    }
}
