//! The frame path allocates nothing. This test has a binary to itself, since it replaces the allocator.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use oxcard::kernels::{Kernel, fastest};
use oxcard::{Plan, Scenario};
use support::fault;

thread_local! {
    /// Set on a thread once it has handled a frame.
    static ON_FRAME_PATH: Cell<bool> = const { Cell::new(false) };
}
static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(ON_FRAME_PATH.get().into(), Relaxed);
        // SAFETY: the caller's promises are the system allocator's conditions.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Marks each thread that XORs, and allocates as it does so if it `leaks`.
struct Marking {
    leaks: bool,
}

impl Kernel for Marking {
    fn name(&self) -> &str {
        "marking"
    }

    fn xor(&self, dst: &mut [u8], sources: &[&[u8]]) {
        ON_FRAME_PATH.set(true);
        std::hint::black_box(self.leaks.then(|| Box::new(0)));
        fastest().xor(dst, sources);
    }
}

#[test]
fn no_worker_allocates_from_its_first_frame_to_its_last() {
    let faults = ["bit-errors", "loss", "jitter", "duplicate", "reorder", "flap"]
        .into_iter()
        .zip(["A-H", "B-G", "C-D", "A-B", "J-K", "D-E"]);
    let faults = faults.map(|(kind, span)| fault(kind, span, "at = '3ms', for = '9ms'")).collect::<String>();
    let allocations = |settings: &str, kernel: &'static Marking| {
        let scenario = Scenario::from_toml(&format!(
            "rate = '200M'\nframe_bytes = 512\ncut = ['A-H@20ms+20ms', 'B-G@25ms+2ms', 'B-C@45ms+2ms']\nmute = 'always'\nduration = '60ms'\n{settings}{faults}"
        ));
        let report = oxcard::run(&Plan::load("tree").unwrap(), &scenario.unwrap().with_kernel(kernel)).unwrap();
        assert!(report.totals.recovered > 0 && report.totals.lost > 0, "{report}");
        ALLOCATIONS.swap(0, Relaxed)
    };
    for settings in ["workers = 1", "workers = 5\ndelivery = 'immediate'", "workers = 2\nclock = 'real'"] {
        assert_eq!(allocations(settings, &Marking { leaks: false }), 0, "{settings}");
    }
    assert!(allocations("workers = 1", &Marking { leaks: true }) > 0);
}
