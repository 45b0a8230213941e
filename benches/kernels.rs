//! Each back end on the operations that the dataplane leans on, at 4 KiB.

use criterion::{BenchmarkId, Criterion, Throughput};
use oxcard::kernels::{self, Kernel};

const BYTES: usize = 4_096;

/// A cache line longer than it need be, so that neighbours share no cache sets.
#[derive(Clone)]
#[repr(align(64))]
struct Buffer([u8; BYTES + 64]);

type Operation = fn(&dyn Kernel, &mut [&mut [u8]], &[&[u8]]);

const OPERATIONS: [(&str, Operation); 6] = [
    ("xor of 2", |kernel, outputs, inputs| kernel.xor(outputs[0], &inputs[..2])),
    ("xor of 8", |kernel, outputs, inputs| kernel.xor(outputs[0], inputs)),
    ("xor_others of 4", |kernel, outputs, inputs| kernel.xor_others(outputs, &inputs[..4])),
    ("xor_crc of 2", |kernel, outputs, inputs| _ = kernel.xor_crc(outputs[0], &inputs[..2])),
    ("cancels of 3", |kernel, _, inputs| _ = kernel.cancels(&inputs[..3])),
    ("crc", |kernel, _, inputs| _ = kernel.crc(inputs[0])),
];

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut buffers: Vec<_> = (1..=12).map(|fill| Buffer([fill; BYTES + 64])).collect();
    let (outputs, inputs) = buffers.split_at_mut(4);
    let mut outputs: Vec<_> = outputs.iter_mut().map(|buffer| &mut buffer.0[..BYTES]).collect();
    let inputs: Vec<_> = inputs.iter().map(|buffer| &buffer.0[..BYTES]).collect();
    for (name, operation) in OPERATIONS {
        let mut group = criterion.benchmark_group(name);
        group.throughput(Throughput::Bytes(BYTES as u64));
        for kernel in kernels::available() {
            group.bench_function(BenchmarkId::from_parameter(kernel.name()), |bencher| {
                bencher.iter(|| operation(kernel, &mut outputs, &inputs))
            });
        }
    }
    criterion.final_summary();
}
