//! All the memory that a run needs: its buffers, the state of its ports, clients and judges, and its report.
//!
//! Buffers are counted exactly, in [`buffers`](super::buffers). The rest is many small allocations, so it is estimated
//! from the sizes here. They were measured on large plans and rounded up, and `tests/cli/memory.rs` holds them to that.

use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::units::Memory;
use crate::plan::{Hop, Plan, SpanId, Table, Tree};
use crate::scenario::{Rerouting, Setup};

/// A worker's stack, and the rounding of its arena to huge pages.
const PER_WORKER: usize = 5 << 20;
/// An end with its client and its part of the judge, or a rerouted flow with the same.
const PER_END: usize = 4_300;
/// Over sockets, an end's histogram of latencies.
const PER_END_OVER_UDP: usize = 44_000;
/// A line's ring, its faults and the input that it feeds, less their buffers.
const PER_LINE: usize = 1_500;
/// What the judge and the switches keep of each span of a path.
const PER_HOP: usize = 80;
/// A fault, as each line or flow that crosses its span keeps it, and as the judge does.
const PER_FAULT_MET: usize = 256;

/// Entries of the report, less their names. A flow's has room for all its stretches.
const PER_FLOW_REPORTED: usize = 1_560;
const PER_ENTRY_REPORTED: usize = 260;
/// A name's `String`, and what malloc adds to it.
const PER_NAME: usize = 56;
/// Drawing reads the report's copy of the plan back, which takes this many times the size of that copy.
const COPIES_TO_DRAW: u64 = 4;

/// What a run needs beside its buffers.
pub struct Footprint {
    state: Memory,
    report: Memory,
}

impl Footprint {
    pub fn of(plan: &Plan, setup: &Setup, workers: usize) -> Self {
        let mut faults_on: Table<SpanId, u64> = plan.spans.ids().map(|_| 0).collect();
        for fault in setup.faults.all() {
            faults_on[fault.span] += 1;
        }
        let counter = Counter { plan, setup, faults_on };

        let copies_of_plan = if setup.draws_page { 1 + COPIES_TO_DRAW } else { 1 };
        let mut total = Self {
            state: Memory::of(workers as u64, PER_WORKER),
            report: Memory(counter.copy_of_plan().0 * copies_of_plan) + counter.list_of_faults(),
        };
        for tree in &setup.trees {
            counter.add_tree(tree, &mut total);
        }
        if let Some(rerouting) = &setup.rerouting {
            counter.add_rerouting(rerouting, &mut total);
        }
        total
    }

    /// Refuses a run with these `buffers` if the host has not got the memory for all of it.
    pub fn check(&self, setup: &Setup, buffers: Memory) -> Result<()> {
        // The buffers are given back before the report is made.
        let needed = self.state + buffers.max(self.report);
        let Some(available) = host::available_memory().filter(|&available| available < needed) else { return Ok(()) };
        let problem = format!(
            "the run needs {needed} of memory, and {available} is available; the buffers for {} a flow take {buffers}",
            setup.rate
        );
        Err(Error::new(problem).mend(if self.state + self.report < available {
            "lower --rate or --frame-bytes, or run fewer groups with --group or --shard"
        } else {
            "run fewer groups with --group or --shard, give fewer faults, or raise the limit on memory"
        }))
    }
}

struct Counter<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    faults_on: Table<SpanId, u64>,
}

impl Counter<'_> {
    fn add_tree(&self, tree: &Tree, total: &mut Footprint) {
        let per_end = PER_END + if self.setup.udp.is_some() { PER_END_OVER_UDP } else { 0 };
        for port in self.setup.ports_here(self.plan, tree) {
            let name = tree.port_name(self.plan, port);
            // The report names a port in its own entry, in its worker's, and at the far end of each of its lines.
            let entry = Memory(PER_ENTRY_REPORTED as u64) + size_of_name(&name);
            total.report = total.report + entry + size_of_name(&name);
            if tree.end(port).is_some() {
                total.state = total.state + Memory(per_end as u64);
                total.report = total.report + size_of_flow(&name);
            }
            for line in tree.outputs(port) {
                total.state = total.state + Memory(PER_LINE as u64) + self.along(&tree.lines[line].hops);
                total.report = total.report + entry;
            }
        }
    }

    fn add_rerouting(&self, rerouting: &Rerouting, total: &mut Footprint) {
        for flow in rerouting.flows() {
            let name = self.plan.end_name(flow);
            let primary = &self.plan.connections[flow.connection].primary;
            total.state = total.state + Memory(PER_END as u64) + self.along(primary);
            total.report = total.report + size_of_flow(&name);
        }
        for section in rerouting.sections.values() {
            total.state = total.state + Memory::of(2 * section.stops.len() as u64, PER_HOP);
        }
    }

    /// The state that grows with the length of a path, and with the faults on it.
    fn along(&self, hops: &[Hop]) -> Memory {
        let faults = hops.iter().map(|hop| self.faults_on[hop.span]).sum();
        Memory::of(hops.len() as u64, PER_HOP) + Memory::of(faults, PER_FAULT_MET)
    }

    /// The report holds the plan as its file has it, with every reference a name.
    fn copy_of_plan(&self) -> Memory {
        let plan = self.plan;
        let of_span = |span: SpanId| size_of_name(&plan.spans[span].name);
        let mut size = Memory(0);
        for (id, span) in plan.spans.iter() {
            size = size + of_span(id) + span.nodes.map(|node| size_of_name(&plan.nodes[node].name)).into_iter().sum();
        }
        for connection in plan.connections.values() {
            let ends = connection.nodes.map(|node| size_of_name(&plan.nodes[node].name));
            let hops = connection.primary.iter().chain(&connection.protection);
            let in_entry_and_group = size_of_name(&connection.name) + size_of_name(&connection.name);
            size = size + in_entry_and_group + ends.into_iter().sum() + hops.map(|hop| of_span(hop.span)).sum();
        }
        for cycle in plan.cycles.values() {
            let hops = cycle.ring.iter().chain(cycle.detours.iter().flat_map(|detour| &detour.route));
            size = size + hops.map(|hop| of_span(hop.span)).sum();
        }
        size
    }

    fn list_of_faults(&self) -> Memory {
        let entry_len = |span: SpanId| PER_ENTRY_REPORTED + self.plan.spans[span].name.len();
        self.faults_on.iter().map(|(span, &faults)| Memory::of(faults, entry_len(span))).sum()
    }
}

fn size_of_name(name: &str) -> Memory {
    Memory((PER_NAME + name.len()) as u64)
}

/// A flow's entry in the report. Its connection, its two nodes and its group take about twice its `end_name`.
fn size_of_flow(end_name: &str) -> Memory {
    Memory((PER_FLOW_REPORTED + 2 * end_name.len()) as u64)
}
