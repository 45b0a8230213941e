//! The cases that a kernel is tried on.

use super::case::{CACHE_LINE, Case, Data, Layout, Operation};
use crate::base::hash::mix_all;
use crate::tools::library::Contract;

/// Every length up to this is tried with every number of sources up to [`EVERY_COUNT`].
pub const EVERY_LENGTH: usize = 1_100;
pub const EVERY_COUNT: usize = 32;
/// No case whose data is not random is longer.
pub const LONGEST_WITH_DATA: usize = 5 << 20;
/// A length beyond a power of two by this much has whole pages, vectors, words and bytes left over.
const ODD_TAIL: usize = 4_096 + 512 + 64 + 32 + 8 + 5;
/// A tail with each bit that the odd one lacks, so that a remainder step of any width runs in some long case.
const OTHER_TAIL: usize = 8_191 ^ ODD_TAIL;
/// Numbers of sources on either side of the limits that kernels tend to have.
const COUNTS: [usize; 14] = [1, 2, 3, 4, 5, 6, 8, 9, 16, 17, 33, 65, 129, 256];
const SPECIAL_DATA: [Data; 5] = [Data::Zeros, Data::Ones, Data::SingleBits, Data::Runs, Data::Equal];

/// What bounds the cases of one kernel.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    pub contract: Contract,
    pub longest: usize,
    /// The destination may be any of the sources, and not only the first.
    pub aliases_any: bool,
}

struct Cases {
    scope: Scope,
    operation: Operation,
    /// A case reads no more than this from all its sources, unless it has three or fewer.
    most_read: usize,
    all: Vec<Case>,
}

/// The cases for `operation`, by length and then by number of sources. The main operation of a kernel gets the longest.
pub fn all(operation: Operation, scope: Scope, is_main: bool) -> Vec<Case> {
    let longest = if is_main { scope.longest } else { scope.longest.min((1 << 20) + ODD_TAIL) };
    let most_read = if is_main { 300 << 20 } else { 4 << 20 };
    let mut cases = Cases { scope: Scope { longest, ..scope }, operation, most_read, all: Vec::new() };
    if operation == Operation::Concurrent {
        cases.concurrent();
    } else {
        cases.short();
        cases.many_sources();
        cases.long();
        cases.long_with_every_count();
        cases.misalignments();
        cases.data();
        cases.data_with_every_count();
    }
    cases.all.retain(|case| case.bytes <= longest);
    cases.all.sort_by_key(|case| (case.bytes, case.sources));
    cases.all
}

/// The length just past `bytes` that leaves every kind of tail.
pub fn just_past(bytes: usize) -> usize {
    bytes.next_power_of_two() + ODD_TAIL
}

impl Cases {
    fn counts(&self) -> std::ops::RangeInclusive<usize> {
        let Contract { min_sources, max_sources, .. } = self.scope.contract;
        min_sources..=if self.operation.takes_one_source() { 1 } else { max_sources }
    }

    /// Each of `counts`, or the nearest that the contract allows.
    fn nearest_counts(&self, counts: &[usize]) -> Vec<usize> {
        let allowed = self.counts();
        let mut nearest: Vec<_> = counts.iter().map(|&count| count.clamp(*allowed.start(), *allowed.end())).collect();
        nearest.dedup();
        nearest
    }

    /// The least length from `bytes` that the contract allows.
    fn allowed_length(&self, bytes: usize) -> usize {
        bytes.max(self.scope.contract.min_length).next_multiple_of(self.scope.contract.multiple)
    }

    /// A layout at a guard page, and one at random offsets.
    fn layouts(&self, bytes: usize, sources: usize) -> [Layout; 2] {
        let align = self.scope.contract.align;
        let random = mix_all([bytes as u64, sources as u64]).to_le_bytes();
        let [source, destination, step] = [0, 1, 2].map(|byte| usize::from(random[byte]) % CACHE_LINE / align * align);
        [Layout::AtGuard { gap: bytes.next_multiple_of(align) - bytes }, Layout::Offset { source, destination, step }]
    }

    /// Adds `case`. In place, the destination is each source in turn, or of many sources one that changes with the length.
    fn add(&mut self, case: Case) {
        if self.operation != Operation::XorInPlace || !self.scope.aliases_any {
            self.all.push(case);
        } else if case.sources <= 4 || case.bytes == self.allowed_length(333) {
            self.all.extend((0..case.sources).map(|alias| Case { alias, ..case }));
        } else {
            self.all.push(Case { alias: mix_all([case.bytes as u64]) as usize % case.sources, ..case });
        }
    }

    /// Adds a size in both layouts. Sizes that are most of the work take the two by turns.
    fn add_size(&mut self, bytes: usize, sources: usize) {
        let layouts = self.layouts(bytes, sources);
        let turn = (bytes / self.scope.contract.multiple + sources) % 2;
        for &layout in if sources > 4 || bytes > 1 << 21 { &layouts[turn..=turn] } else { &layouts } {
            self.add(Case::new(bytes, sources, layout));
        }
    }

    fn short(&mut self) {
        // A contract may allow few lengths or none in the usual range, so its first few are added.
        let first = self.allowed_length(0);
        let last = EVERY_LENGTH.max(first + 3 * self.scope.contract.multiple.max(CACHE_LINE));
        let near_powers = (11..=16).flat_map(|power| [(1 << power) - 1, 1 << power, (1 << power) + 161]);
        let frames = near_powers.chain([1_500, 1_536, 9_000, 16_320]).map(|bytes| self.allowed_length(bytes));
        let mut lengths: Vec<_> = (first..=last).step_by(self.scope.contract.multiple).chain(frames).collect();
        lengths.sort_unstable();
        lengths.dedup();
        for bytes in lengths {
            for sources in self.counts().take_while(|&sources| sources <= EVERY_COUNT) {
                self.add_size(bytes, sources);
            }
        }
    }

    fn many_sources(&mut self) {
        for sources in self.counts().skip_while(|&sources| sources <= EVERY_COUNT) {
            for bytes in [1, 256 + sources] {
                self.add_size(self.allowed_length(bytes), sources);
            }
            if COUNTS.contains(&sources) || sources == *self.counts().end() {
                self.add_size(self.allowed_length(ODD_TAIL), sources);
            }
        }
    }

    fn long(&mut self) {
        let Scope { longest, contract, .. } = self.scope;
        let longest = longest - longest % contract.multiple;
        let powers = [17, 18, 20, 22, 24].into_iter().chain(26..usize::BITS - 1).map(|power| 1usize << power);
        let mut lengths = vec![longest];
        for power in powers.take_while(|&power| power < longest) {
            lengths.push(self.allowed_length(power + ODD_TAIL));
            for sources in self.nearest_counts(&[2, 3]).into_iter().filter(|_| power <= 1 << 24) {
                self.add_size(self.allowed_length(power), sources);
                self.add_size(self.allowed_length(power + OTHER_TAIL), sources);
            }
        }
        for sources in self.nearest_counts(&[2, 3]).into_iter().filter(|_| longest > ODD_TAIL) {
            self.add_size(self.allowed_length(longest - ODD_TAIL + OTHER_TAIL), sources);
        }
        lengths.sort_unstable();
        lengths.dedup();
        for bytes in lengths {
            for sources in self.nearest_counts(&COUNTS) {
                if sources <= contract.min_sources.max(3) || bytes.saturating_mul(sources) <= self.most_read {
                    self.add_size(bytes, sources);
                }
            }
        }
    }

    /// A kernel's path for long buffers may take its sources several at a time, and then has a remainder to get right.
    fn long_with_every_count(&mut self) {
        for bytes in [(1 << 17) + OTHER_TAIL, (1 << 20) + OTHER_TAIL].map(|bytes| self.allowed_length(bytes)) {
            let most = EVERY_COUNT.min(self.most_read / 8 / bytes);
            for sources in self.counts().take_while(|&sources| sources <= most) {
                self.add_size(bytes, sources);
            }
        }
    }

    /// Every pair of misalignments of source and destination, at a few lengths.
    fn misalignments(&mut self) {
        let align = self.scope.contract.align;
        for (bytes, sources) in [33, 64, 300, 1_025].into_iter().zip(self.counts().cycle()) {
            for source in (0..CACHE_LINE).step_by(align) {
                for destination in (0..CACHE_LINE).step_by(align) {
                    let layout = Layout::Offset { source, destination, step: 0 };
                    self.all.push(Case::new(self.allowed_length(bytes), sources, layout));
                }
            }
        }
    }

    /// Each kind of data in each source, in all of them, and in the destination.
    fn data(&mut self) {
        let short = [1, 8, 16, 32, 77, 128, 256, 333, 512, 1_024, 1_500, 8_192 + ODD_TAIL].map(|bytes| (bytes, 9));
        let long =
            [(1 << 16, 3), (1 << 17, 9), (1 << 20, 3), (4 << 20, 2)].map(|(bytes, most)| (bytes + ODD_TAIL, most));
        for (bytes, most_sources) in short.into_iter().chain([(64, 33), (4_096, 33)]).chain(long) {
            let bytes = self.allowed_length(bytes);
            let counts: Vec<_> = [1, 2, 3, 4, 5, 9, 33].into_iter().filter(|&count| count <= most_sources).collect();
            for sources in self.nearest_counts(&counts) {
                if bytes * sources > self.most_read / 16 {
                    continue;
                }
                let aligned = Case::new(bytes, sources, Layout::Offset { source: 0, destination: 0, step: 0 });
                for data in SPECIAL_DATA {
                    for source in 0..sources {
                        self.add(Case { data, data_in: Some(source), ..aligned });
                    }
                    self.add(Case { data, ..aligned });
                    self.add(Case { data, layout: self.layouts(bytes, sources)[1], ..aligned });
                    self.add(Case { dirt: data, ..aligned });
                }
            }
        }
    }

    /// A kernel may have a path for each number of sources. Here each gets all kinds of data, first, last and throughout.
    fn data_with_every_count(&mut self) {
        let bytes = self.allowed_length(ODD_TAIL);
        for sources in self.counts().take_while(|&sources| sources <= EVERY_COUNT) {
            let aligned = Case::new(bytes, sources, Layout::Offset { source: 0, destination: 0, step: 0 });
            for data in SPECIAL_DATA {
                for data_in in [Some(0), Some(sources - 1), None] {
                    self.add(Case { data, data_in, ..aligned });
                }
            }
        }
    }

    fn concurrent(&mut self) {
        for (bytes, sources) in [(64, 2), (1_001, 9), (4_096, 2), (65_536 + ODD_TAIL, 3), (1 << 20, 2)] {
            let layout = Layout::Offset { source: 0, destination: 0, step: 0 };
            self.all.push(Case::new(self.allowed_length(bytes), self.nearest_counts(&[sources])[0], layout));
        }
    }
}
