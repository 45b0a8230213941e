//! What joins a run's clients and lines to the world outside: TAP devices and packet files. They are opened before any
//! worker starts, so that a refusal is an error and not a failed run.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::base::pcap::{Format, Link, WhenBehind, Writer};
use crate::base::units::{Memory, Time};
use crate::client::{Inlet, Outlet, Packer, Recorder, Unpacker, open_tap};
use crate::frame::DamageLog;
use crate::line::Probe;
use crate::plan::{FlowId, LineConfig, Plan, Tree};
use crate::runtime::live::{Live, LiveCounts, OnceUp};
use crate::scenario::{ClockKind, Setup};

/// How much of its flow's traffic a client's queue holds.
const QUEUE_TIME: Time = Time::from_millis(100);
const LARGEST_QUEUE: Memory = Memory(64 << 20);

#[derive(Default)]
pub struct ExternalIo {
    /// These three are by the flow that the end sends.
    pub packers: BTreeMap<FlowId, Packer>,
    pub unpackers: BTreeMap<FlowId, Unpacker>,
    pub live_counts: BTreeMap<FlowId, Arc<LiveCounts>>,
    /// By line number.
    pub probes: HashMap<u32, Vec<Probe>>,
    pub files: Vec<Arc<Writer>>,
    pub damage_log: Option<DamageLog>,
}

impl ExternalIo {
    pub fn open(plan: &Plan, setup: &Setup, live: &mut Live) -> Result<Self> {
        let mut io = Self::default();
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(setup.origin().into());
        if setup.site.is_some() {
            io.live_counts =
                setup.ends_here(plan).into_iter().map(|end| (end, live.watch(plan.end_name(end)))).collect();
        }
        io.open_clients(plan, setup, epoch, &live.notes())?;
        // On the virtual clock a capture starts in 1970, so that it has the same bytes each time.
        let epoch = if setup.clock == ClockKind::Virtual { Duration::ZERO } else { epoch };
        io.open_captures(plan, setup, epoch, &live.notes())?;
        Ok(io)
    }

    fn open_clients(&mut self, plan: &Plan, setup: &Setup, epoch: Duration, notes: &Notes) -> Result<()> {
        let clients = &setup.attachments.clients;
        let period = setup.timing.period;
        let limit = setup.rate.sends_in(QUEUE_TIME).min(LARGEST_QUEUE);
        for end in setup.ends_here(plan) {
            let own = clients.get(&end).cloned().unwrap_or_default();
            let far = clients.get(&end.reversed());
            let mut inlet: Option<Box<dyn Inlet>> = None;
            let mut outlet: Option<Box<dyn Outlet>> = None;
            if let Some(name) = &own.tap {
                let (from_host, to_host) = open_tap(name, notes)?;
                inlet = Some(Box::new(from_host));
                outlet = Some(Box::new(to_host));
            }
            if let Some(recording) = &own.input {
                let spare = period * setup.round_count() - recording.duration(period, setup.payload);
                let replay = recording.replay(setup.origin(), spare)?;
                let hears_far_end = !plan.connections[end.connection].one_way;
                inlet = Some(match self.live_counts.get(&end).cloned().filter(|_| hears_far_end) {
                    Some(counts) => Box::new(OnceUp { inlet: replay, counts, since: None }),
                    None => Box::new(replay),
                });
            }
            if let Some(path) = &own.output {
                let file = self.create_file(path, Format::of(path), setup)?;
                let mut recorder = Recorder::new(file, plan.end_name(end), epoch);
                // Otherwise the link type is not known until a packet comes.
                if let Some(&link) = far.and_then(|far| far.input.as_ref()?.links.first()) {
                    recorder.interface_for(link);
                }
                outlet = Some(Box::new(recorder));
            }
            // An end with no inlet sends the pattern. Another process does not say what its ends send.
            if far.is_some_and(|far| far.tap.is_some() || far.input.is_some())
                || outlet.is_some()
                || setup.site.is_some()
            {
                self.unpackers.insert(end, Unpacker::new(outlet, setup.kernel));
            }
            self.packers.extend(inlet.map(|inlet| (end, Packer::new(inlet, limit, setup.kernel))));
        }
        Ok(())
    }

    fn open_captures(&mut self, plan: &Plan, setup: &Setup, epoch: Duration, notes: &Notes) -> Result<()> {
        for (span, path) in &setup.attachments.captures {
            let lines =
                setup.trees.iter().flat_map(|tree| outer_lines(plan, setup, tree).map(move |line| (tree, line)));
            let lines: Vec<_> = lines.filter(|(_, line)| line.hops.iter().any(|hop| hop.span == *span)).collect();
            if lines.is_empty() {
                notes.say(format!("no line here crosses span {:?}, so its capture is empty", plan.spans[*span].name));
            }
            let file = self.create_file(path, Format::PcapNg, setup)?;
            for (tree, line) in lines {
                let [from, to] = [line.from, line.to].map(|port| tree.port_name(plan, port));
                let name = format!("{} {from} to {to}", line.path_name());
                let interface = file.add_interface(&name, Link::USER0).expect("pcapng holds any number of interfaces");
                let probe =
                    Probe { file: file.clone(), interface, period: setup.traffic_of(tree).timing.period, epoch };
                self.probes.entry(line.number).or_default().push(probe);
            }
        }
        Ok(())
    }

    fn create_file(&mut self, path: &Path, format: Format, setup: &Setup) -> Result<Arc<Writer>> {
        let file = Arc::new(Writer::create(path, format, when_behind(setup))?);
        // A node's rounds go by the wall clock and its peers rely on it, so it does not wait for a pipe's reader.
        if setup.site.is_none() {
            file.wait_until_open()?;
        }
        self.files.push(file.clone());
        Ok(file)
    }
}

/// In memory a worker that waits only makes frames late. Over sockets it may lose them.
fn when_behind(setup: &Setup) -> WhenBehind {
    if setup.udp.is_some() { WhenBehind::Skip } else { WhenBehind::Wait }
}

/// The lines of `tree` that cross a span, and have a port here.
fn outer_lines<'a>(plan: &'a Plan, setup: &'a Setup, tree: &'a Tree) -> impl Iterator<Item = &'a LineConfig> {
    let here = move |line: &LineConfig| setup.runs(plan, tree, line.from) || setup.runs(plan, tree, line.to);
    tree.lines.values().filter(move |line| !line.hops.is_empty() && here(line))
}
