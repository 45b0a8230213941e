//! What the processor is called, and how fast its clock runs.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::base::error::printable;
use crate::base::units::Memory;

/// The processor's model where the host gives one, or else its architecture.
pub fn processor() -> String {
    cpu_info("model name").unwrap_or(std::env::consts::ARCH.to_owned())
}

/// The revision of the first core's microcode, where the host says.
pub fn microcode() -> Option<String> {
    cpu_info("microcode")
}

/// Whether a hypervisor says that it is there. Only x86 processors have a flag for that.
pub fn is_virtual_machine() -> Option<bool> {
    cpu_info("flags").map(|flags| flags.split(' ').any(|flag| flag == "hypervisor"))
}

/// The first value of `key` in `/proc/cpuinfo`.
fn cpu_info(key: &str) -> Option<String> {
    // The file repeats itself for every core, and the kernel writes only as much of it as is read.
    let mut lines = BufReader::new(File::open("/proc/cpuinfo").ok()?).lines().map_while(Result::ok);
    lines.find_map(|line| {
        let (name, value) = line.split_once(':')?;
        (name.trim() == key).then(|| printable(value.trim()))
    })
}

/// The size of the largest cache of the first core, where the host says.
pub fn last_level_cache() -> Option<Memory> {
    CACHES.iter().map(|cache| cache.size).max()
}

/// The size of the first core's level 2 cache, where the host says.
pub fn level_2_cache() -> Option<Memory> {
    CACHES.iter().find(|cache| cache.level == 2).map(|cache| cache.size)
}

/// The caches of the first core.
static CACHES: LazyLock<Vec<Cache>> = LazyLock::new(|| {
    let folders = (0..).map(|index| PathBuf::from(format!("/sys/devices/system/cpu/cpu0/cache/index{index}")));
    folders.take_while(|folder| folder.exists()).filter_map(|folder| Cache::read(&folder)).collect()
});

struct Cache {
    level: u8,
    size: Memory,
}

impl Cache {
    fn read(folder: &Path) -> Option<Self> {
        let read = |name| std::fs::read_to_string(folder.join(name)).ok();
        let level = read("level")?.trim().parse().ok()?;
        let kib = read("size")?.trim().strip_suffix('K')?.parse().ok()?;
        Some(Self { level, size: Memory::of(kib, 1_024) })
    }
}

/// How long the calling thread has spent on a core, where the host says.
pub fn thread_time() -> Option<Duration> {
    #[cfg(unix)]
    {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `time` is a valid place for the answer.
        let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
        (status == 0).then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
    }
    #[cfg(not(unix))]
    None
}

/// The clock of the calling thread's core in GHz, from the best of a few chains of one-cycle additions.
///
/// Virtual machines seldom show their cycle counters, and the time-stamp counter ignores boost.
pub fn core_ghz() -> f64 {
    const LAPS: u32 = 200_000;
    const PER_LAP: u32 = 16;
    let chain = || {
        let start = Instant::now();
        let mut sum = 1;
        for _ in 0..LAPS {
            // The compiler unrolls this, so that the outer loop's own instructions hardly count.
            for _ in 0..PER_LAP {
                sum = double(sum);
            }
        }
        f64::from(LAPS * PER_LAP) / start.elapsed().as_nanos().max(1) as f64
    };
    (0..20).map(|_| chain()).fold(0.0, f64::max)
}

/// An addition that the compiler can neither drop nor merge with the next.
#[inline(always)]
fn double(value: usize) -> usize {
    let mut sum = value.wrapping_add(value);
    // SAFETY: the assembly is empty.
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))]
    unsafe {
        std::arch::asm!("/* {} */", inout(reg) sum, options(nomem, nostack, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")))]
    std::hint::black_box(&mut sum);
    sum
}
