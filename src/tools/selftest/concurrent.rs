//! Calls a kernel on every core at once, and reads its results from other cores.
//!
//! First each thread calls as fast as it can and checks its own results, which finds state that calls share. Then the
//! threads go in step, and each checks its neighbour's result the moment that it is announced. That finds stores that
//! bypass the cache and have no fence after them.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::utils::{Backoff, CachePadded};
use oxcard_kernels::scalar;

use super::buffers::fill_with_noise;
use super::case::{CACHE_LINE, Case};
use super::trial::{KernelUnderTest, WrongByte, first_wrong_byte};
use crate::base::host::Core;
use crate::tools::library::{Ints, POINTERS, fence};

/// How long each of the two phases of a case lasts, and the fewest calls in it, however slow the host.
const PHASE: Duration = Duration::from_millis(40);
const FEWEST_CALLS: u64 = 20;
/// A missing fence shows only while two threads run at the same moment, and they then hand over thousands of short
/// results. On a busy host that takes longer, so the phase goes on for up to [`LONGEST_PHASE`] to get this many.
const ENOUGH_HAND_OVERS: u64 = 2_000;
const LONGEST_PHASE: Duration = Duration::from_millis(500);
const SHORT_RESULT: usize = 4_096;

/// Bytes that start on a cache line.
struct Aligned {
    memory: Vec<u8>,
    len: usize,
}

impl Aligned {
    fn noise(len: usize, seed: u64) -> Self {
        let mut buffer = Self { memory: vec![0; len + CACHE_LINE], len };
        fill_with_noise(buffer.bytes_mut(), seed);
        buffer
    }

    fn bytes(&self) -> &[u8] {
        &self.memory[self.memory.as_ptr().align_offset(CACHE_LINE)..][..self.len]
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        let start = self.memory.as_ptr().align_offset(CACHE_LINE);
        &mut self.memory[start..][..self.len]
    }
}

/// One thread's buffers. Even and odd calls have different sources, so a result that is stale is wrong.
struct Caller {
    core: Core,
    sources: Vec<Aligned>,
    expected: [Vec<u8>; 2],
    /// It has no lock, since unlocking would act as the very fence that a kernel may lack.
    dst: UnsafeCell<Aligned>,
    has_had_its_time: AtomicBool,
    /// How many results it has announced, and how many of them its neighbour has checked.
    announced: CachePadded<AtomicU64>,
    checked: CachePadded<AtomicU64>,
}

// SAFETY: `dst` is its own thread's, except from an announcement until that has been checked. Then it is only read.
unsafe impl Sync for Caller {}

impl Caller {
    fn new(place: usize, core: Core, case: &Case) -> Self {
        let noise = |index: usize| Aligned::noise(case.bytes, (place << 16 | index) as u64);
        let mut caller = Self {
            core,
            sources: (0..=case.sources).map(noise).collect(),
            expected: Default::default(),
            dst: UnsafeCell::new(noise(0)),
            has_had_its_time: false.into(),
            announced: Default::default(),
            checked: Default::default(),
        };
        caller.expected = caller.even_and_odd_sources().map(|sources| {
            let mut sum = vec![0; case.bytes];
            scalar().xor(&mut sum, &sources);
            sum
        });
        caller
    }

    fn even_and_odd_sources(&self) -> [Vec<&[u8]>; 2] {
        [0, 1].map(|first| self.sources[first..][..self.sources.len() - 1].iter().map(Aligned::bytes).collect())
    }
}

/// Whether the threads read enough of one another's results for a missing fence to have shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HandOvers {
    Enough,
    Few,
}

struct Test<'a> {
    under_test: &'a KernelUnderTest,
    callers: Vec<Caller>,
    hand_overs_wanted: u64,
    stopped: AtomicBool,
    problem: OnceLock<String>,
}

/// Tries `case` with a thread on each of `cores`, or with two threads if there is only one core.
pub fn attempt(under_test: &KernelUnderTest, case: &Case, cores: &[Core]) -> Result<HandOvers, String> {
    let cores = cores.iter().cycle().take(cores.len().max(2));
    let callers = cores.enumerate().map(|(place, &core)| Caller::new(place, core, case)).collect();
    let hand_overs_wanted = if case.bytes <= SHORT_RESULT { ENOUGH_HAND_OVERS } else { FEWEST_CALLS };
    let mut test = Test { under_test, callers, hand_overs_wanted, stopped: false.into(), problem: OnceLock::new() };
    // Jerasure sets itself up, with no lock, in its first call of 16 bytes or more. So one is made before any thread.
    test.call(Aligned::noise(case.bytes, 0).bytes_mut(), &test.callers[0].even_and_odd_sources()[0])?;
    test.run_everywhere(Test::race)?;
    test.run_everywhere(Test::hand_over)?;
    let most = test.callers.iter().map(|caller| caller.checked.load(Relaxed)).max();
    Ok(if most >= Some(hand_overs_wanted) { HandOvers::Enough } else { HandOvers::Few })
}

impl Test<'_> {
    /// Runs `phase` on a thread for each caller. When one ends, the rest stop.
    fn run_everywhere(&mut self, phase: unsafe fn(&Self, usize) -> Result<(), String>) -> Result<(), String> {
        self.stopped = false.into();
        for caller in &mut self.callers {
            (caller.announced, caller.checked) = Default::default();
        }
        let test = &*self;
        thread::scope(|scope| {
            for (place, caller) in test.callers.iter().enumerate() {
                scope.spawn(move || {
                    caller.core.pin();
                    // SAFETY: each place has one thread, all run the same phase, and the counts start from zero.
                    if let Err(problem) = unsafe { phase(test, place) } {
                        test.problem.get_or_init(|| problem);
                    }
                    test.stopped.store(true, Relaxed);
                });
            }
        });
        self.problem.get().cloned().map_or(Ok(()), Err)
    }

    fn call(&self, dst: &mut [u8], sources: &[&[u8]]) -> Result<(), String> {
        match self.under_test {
            KernelUnderTest::BuiltIn(kernel) => kernel.xor(dst, sources),
            KernelUnderTest::Library(function) => {
                let alias = function.spec().signature.is_in_place().then_some(0);
                if alias.is_some() {
                    dst.copy_from_slice(sources[0]);
                }
                let array = &mut [MaybeUninit::uninit(); POINTERS][..function.pointers_for(sources.len())];
                let called = function.call(dst, sources, alias, array, Ints::Clean)?;
                // Reading a result here gives its stores time to land, which would hide a missing fence. So only some are.
                if function.crc_of(&called, dst.len()).is_some_and(|crc| crc % 4 == 0) {
                    function.check_crc(&called, dst)?;
                }
                if function.is_unfenced {
                    fence();
                }
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// No other thread may have this `place`, or be in another phase.
    unsafe fn race(&self, place: usize) -> Result<(), String> {
        let caller = &self.callers[place];
        let sources = caller.even_and_odd_sources();
        // SAFETY: nothing is announced in this phase.
        let dst = unsafe { &mut *caller.dst.get() };
        let start = Instant::now();
        for call in 1.. {
            let side = call as usize % 2;
            self.call(dst.bytes_mut(), &sources[side])?;
            if let Some(wrong) = first_wrong_byte(dst.bytes(), &caller.expected[side]) {
                let wrong = wrong.describe("the destination");
                return Err(format!("{wrong}, on core {} while other threads were calling it", caller.core.0));
            }
            if call >= FEWEST_CALLS && start.elapsed() > PHASE {
                caller.has_had_its_time.store(true, Relaxed);
            }
            // Each goes on until the last has had its time, so that they overlap however late one starts.
            if self.stopped.load(Relaxed) || self.callers.iter().all(|caller| caller.has_had_its_time.load(Relaxed)) {
                break;
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// As for [`Test::race`], and the phase must have begun with nothing announced or checked.
    unsafe fn hand_over(&self, place: usize) -> Result<(), String> {
        let caller = &self.callers[place];
        let neighbour = &self.callers[(place + 1) % self.callers.len()];
        let sources = caller.even_and_odd_sources();
        let start = Instant::now();
        for call in 1.. {
            let side = call as usize % 2;
            // SAFETY: the last announcement has been checked.
            self.call(unsafe { &mut *caller.dst.get() }.bytes_mut(), &sources[side])?;
            caller.announced.store(call, Release);
            if !self.wait_for(&neighbour.announced, call) {
                break;
            }
            // SAFETY: it has been announced, and is not yet checked.
            let result = unsafe { &*neighbour.dst.get() }.bytes();
            if let Some(wrong) = wrong_byte_at_once(result, &neighbour.expected[side]) {
                let wrong = wrong.describe("the destination");
                return Err(format!(
                    "{wrong}, as read on core {} after a call on core {}; if its caller must fence, say --unfenced",
                    caller.core.0, neighbour.core.0
                ));
            }
            neighbour.checked.store(call, Release);
            let phase = if call < self.hand_overs_wanted { LONGEST_PHASE } else { PHASE };
            if !self.wait_for(&caller.checked, call) || (call >= FEWEST_CALLS && start.elapsed() > phase) {
                break;
            }
        }
        Ok(())
    }

    /// Waits until `count` is `call`. Returns `false` if another thread has stopped instead.
    fn wait_for(&self, count: &AtomicU64, call: u64) -> bool {
        let backoff = Backoff::new();
        while count.load(Acquire) != call {
            if self.stopped.load(Relaxed) {
                return false;
            }
            backoff.snooze();
        }
        true
    }
}

/// The last stores are the likeliest to be still on their way, so they are read first, and only once.
fn wrong_byte_at_once(result: &[u8], expected: &[u8]) -> Option<WrongByte> {
    let from = result.len().saturating_sub(CACHE_LINE);
    let seen = &mut [0; CACHE_LINE][..result.len() - from];
    seen.copy_from_slice(&result[from..]);
    let at_first = first_wrong_byte(std::hint::black_box(seen), &expected[from..]);
    first_wrong_byte(result, expected).or(at_first.map(|wrong| WrongByte { at: from + wrong.at, ..wrong }))
}
