//! From a run's raw counters to its report.

use std::ops::Range;

use super::reach::{Extent, Reach, Stop};
use super::shortfall::Shortfall;
use super::*;
use crate::base::shard::Shard;
use crate::base::units::{Memory, Round, Skew, Time, counted};
use crate::fault::{CardFault, Fault};
use crate::plan::{EndConfig, FlowId, LineIndex, Plan, PortIndex, SwitchTimes, Table, Tree};
use crate::port::Margins;
use crate::port::switch::SwitchCounts;
use crate::runtime::{EndOutcome, FlowOutcome, Outcome, PortOutcome, WorkerId};
use crate::scenario::{Rerouting, Setup, Traffic};

/// One flow, from its sender and its receiver.
struct Flow<'a> {
    id: FlowId,
    /// Its rounds, shed ones included.
    sent: u64,
    traffic: Traffic,
    /// The receiving end and its tree. A rerouted flow has neither.
    receiver: Option<(&'a Tree, &'a EndConfig)>,
    worker: WorkerId,
    seen: &'a EndOutcome,
}

struct Builder<'a> {
    plan: &'a Plan,
    setup: &'a Setup,
    outcome: &'a Outcome,
}

impl Report {
    pub(crate) fn new(plan: &Plan, setup: &Setup, outcome: &Outcome) -> Self {
        let builder = Builder { plan, setup, outcome };
        let mut flows = builder.flows();
        let clients = flows.iter().filter_map(|flow| builder.client(flow)).collect();
        let mut warnings = builder.warnings(&flows);
        let most_shed = flows.iter().map(|flow| flow.seen.held_back.max(flow.seen.tally.shed)).max();
        // The source of a one-way connection has a client, but no flow comes to it.
        flows.retain(|flow| flow.receiver.is_none_or(|(_, end)| end.role.receives()));
        let reports: Vec<_> = flows.iter().map(|flow| builder.flow(flow)).collect();

        let failures: Vec<_> = flows.iter().filter_map(|flow| builder.failure(flow)).collect();
        let verdict = Verdict::of(
            failures.is_empty() && outcome.kernel_fault.is_none() && reports.iter().all(FlowReport::is_acceptable),
        );
        let wall_s = outcome.wall.as_secs_f64();

        let period = setup.timing.period;
        // A node of junctions has no flow to count them by.
        let elapsed = period.rounds_covering(outcome.wall.into()).min(setup.round_count());
        let rounds_of =
            |flow: &Flow| period.rounds_covering(flow.traffic.timing.period * flow.sent).min(setup.round_count());
        let rounds = flows.iter().map(rounds_of).max().unwrap_or(if setup.site.is_some() { elapsed } else { 0 });
        // A node is meant to be stopped.
        let interrupted = setup.site.is_none() && flows.iter().any(|flow| flow.sent < flow.traffic.round_count);
        let reach = if interrupted { builder.reach(&flows) } else { Reach::default() };
        let shortfall = builder.shortfall(rounds, most_shed);
        warnings.extend(shortfall.map(|shortfall| shortfall.to_string()));
        let ports = builder.ports();
        // With more shards than trees, some shards have nothing for a fault to strike.
        let faults = if ports.is_empty() { Vec::new() } else { builder.faults(&reach, period * rounds, interrupted) };
        let card_bytes = ports.iter().filter_map(|port| port.buffer_bytes).reduce(u64::saturating_add);
        let was_out_of_margin = ports.iter().flat_map(|port| &port.inputs).any(|input| input.out_of_margin.is_some())
            || reports.iter().any(|flow| flow.losses.out_of_margin > 0);
        if ports.is_empty() && setup.shard != Shard::WHOLE {
            warnings.push(format!("shard {} has nothing to run, since the plan has too few parts", setup.shard));
        }
        let unconcluded = Self {
            version: VERSION,
            command: if setup.site.is_some() { "node" } else { "run" }.to_owned(),
            verdict,
            plan: plan.name.clone(),
            scheme: plan.scheme,
            plan_digest: Digest(plan.digest()),
            scenario_digest: Digest(setup.digest()),
            kernel: setup.kernel.name().to_owned(),
            workers: 0,
            goodput_gbps: 0.0,
            totals: Counts::default(),
            losses: Losses::default(),
            messages: builder.of_switches(|counts| counts.messages),
            switched: builder.of_switches(|counts| counts.switched),
            refused: builder.of_switches(|counts| counts.refused),
            wall_s,
            problems: outcome.kernel_fault.iter().cloned().map(Problem::Permanent).collect(),
            worst_host: String::new(),
            hosts: vec![RunHost {
                name: crate::base::host::name(),
                shard: setup.shard,
                verdict,
                wall_s,
                started_s: super::wall_time::start_of(wall_s),
            }],
            interrupted,
            achieved_rate_bps: shortfall.map(Shortfall::achieved_bps),
            settings: SettingsReport {
                seed: setup.seed,
                rate_bps: setup.rate.bps(),
                frame_bytes: setup.payload.bytes(),
                period_us: period.length().micros(),
                duration_us: (period * rounds).micros(),
                jitter_margin_us: setup.jitter_margin.micros(),
                delivery: setup.delivery,
                clock: setup.clock,
                buffers: setup.buffers,
                transport: if setup.udp.is_some() { Transport::Udp } else { Transport::Memory },
                allowance_us: setup.allowance().micros(),
                detect_us: setup.udp.map_or(0.0, |udp| udp.detect.micros()),
                sync: setup.sync,
                rerouting: setup.rerouting.as_ref().map(|rerouting| ReroutingTimes::of(rerouting.times)),
                resend: setup.rerouting.as_ref().is_some_and(|rerouting| rerouting.resends.is_some()),
            },
            buffer_bytes: (outcome.in_flight + builder.in_fibres()).0.saturating_add(card_bytes.unwrap_or(0)),
            card_bytes,
            margin_needed_us: was_out_of_margin.then(|| setup.margin_needed(plan, period * rounds).micros()),
            allocated_bytes: Some(outcome.allocated.0),
            hold_bytes: flows
                .iter()
                .map(|flow| flow.traffic.rate.sends_in(builder.added_latency(flow)))
                .sum::<Memory>()
                .0,
            settling_us: builder.settling().micros(),
            warnings,
            faults,
            failures,
            alarms: flows.iter().filter_map(|flow| builder.alarm(flow)).collect(),
            udp: builder.udp(),
            clients,
            flows: reports,
            placement: builder.placement(&ports),
            ports,
            trace: setup.is_traced.then(|| Trace::of(plan, setup, outcome)),
            network: None,
        };
        unconcluded.conclude()
    }

    pub(crate) fn with_network(self, plan: &Plan) -> Self {
        Self { network: Some(PlanFile::of(plan)), ..self }
    }
}

impl ReroutingTimes {
    pub(crate) fn of(times: SwitchTimes) -> Self {
        Self {
            detect_us: times.detect.micros(),
            per_node_us: times.per_node.micros(),
            switch_us: times.switch.micros(),
            cross_connect_us: times.cross_connect.micros(),
            wait_to_restore_us: times.wait_to_restore.micros(),
        }
    }
}

impl FlowReport {
    /// Whether every frame was either delivered with the right bytes, or lost for a reason. The verdict asks this of
    /// the counts themselves, whatever failures were or were not noted on the way.
    fn is_acceptable(&self) -> bool {
        let Counts { sent, delivered, lost, corrupt, .. } = self.counts;
        corrupt == 0 && self.losses.unexplained == 0 && sent == delivered + lost
    }
}

impl<'a> Builder<'a> {
    fn trees(&self) -> impl Iterator<Item = (&'a Tree, &'a Table<PortIndex, PortOutcome>)> {
        self.setup.trees.iter().zip(&self.outcome.trees)
    }

    fn rerouted_flows(&self) -> &'a [FlowOutcome] {
        self.outcome.rerouting.as_ref().map_or(&[], |rerouting| &rerouting.flows)
    }

    /// The sum of one count over a rerouting scheme's switches.
    fn of_switches(&self, count: fn(&SwitchCounts) -> u64) -> u64 {
        self.outcome.rerouting.iter().flat_map(|rerouting| &rerouting.switches).map(count).sum()
    }

    /// How far so many `rounds` fell short of the rate. Of some flow, the `most_shed` were left idle.
    fn shortfall(&self, rounds: u64, most_shed: Option<u64>) -> Option<Shortfall> {
        let Self { setup, outcome, .. } = *self;
        let period = setup.timing.period;
        if setup.site.is_some() {
            // A node of junctions has only its pauses to go by.
            let paused = outcome.udp.as_ref().map_or(Time::ZERO, |udp| udp.paused);
            return Shortfall::by_shedding(setup.rate, period * rounds, most_shed.map_or(paused, |shed| period * shed));
        }
        // Frames that cross cores cost more than a second core saves.
        let has_idle_core = outcome.cores.len() < setup.cores.len().min(setup.trees.len());
        Shortfall::by_lateness(setup.rate, period * rounds, outcome.behind, has_idle_core)
    }

    fn settling(&self) -> Time {
        let of_trees = self.setup.trees.iter().map(|tree| self.setup.traffic_of(tree).timing.settling(tree));
        of_trees.chain(self.setup.rerouting.as_ref().map(Rerouting::settling)).max().unwrap_or_default()
    }

    fn flows(&self) -> Vec<Flow<'a>> {
        let mut flows = Vec::new();
        for (tree, ports) in self.trees() {
            for (receiver, (index, port)) in tree.ends.iter().zip(ports.iter()) {
                let Some(seen) = &port.end else { continue };
                // A sender in another process keeps to the same rounds as this end.
                let own_rounds = if receiver.role.sends() { seen.sent } else { seen.tally.rounds() };
                let sender = ports[index.peer()].end.as_ref();
                flows.push(Flow {
                    id: receiver.sends.reversed(),
                    sent: sender.map_or(own_rounds, |sender| sender.sent),
                    traffic: self.setup.traffic_of(tree),
                    receiver: Some((tree, receiver)),
                    worker: port.worker,
                    seen,
                });
            }
        }
        for flow in self.rerouted_flows() {
            flows.push(Flow {
                id: flow.id,
                sent: flow.seen.sent,
                traffic: self.setup.traffic(),
                receiver: None,
                worker: WorkerId(0),
                seen: &flow.seen,
            });
        }
        flows.sort_by_key(|flow| flow.id);
        flows
    }

    fn core(&self, worker: WorkerId) -> Option<usize> {
        self.outcome.cores[worker.0].map(|core| core.0)
    }

    fn added_latency(&self, flow: &Flow) -> Time {
        match flow.receiver {
            Some((tree, end)) => self.setup.delivery_age(tree, end) - end.peer_starts - end.primary_delay,
            None => {
                let margins = self.setup.jitter_margin * self.plan.connections[flow.id.connection].primary.len() as u64;
                let hold = self.setup.rerouting.as_ref().map_or(Time::ZERO, |rerouting| rerouting.hold(flow.id));
                margins + hold + self.setup.socket_timers().map_or(Time::ZERO, |timers| timers.ticks.longest_wait())
            }
        }
    }

    fn flow(&self, flow: &Flow) -> FlowReport {
        let [connection, from, to] = self.plan.flow_names(flow.id);
        let EndOutcome { tally, losses, loss_bound, muted_rounds, .. } = flow.seen;
        let since_start = |round| flow.traffic.since_start(round) + self.plan.start(flow.id);
        let Traffic { rate, payload, .. } = flow.traffic;
        let is_other = (rate, payload) != (self.setup.rate, self.setup.payload);
        let stretch = |(fate, rounds): &(Fate, Range<Round>)| StretchReport {
            fate: *fate,
            at_us: since_start(rounds.start).micros(),
            for_us: (since_start(rounds.end) - since_start(rounds.start)).micros(),
        };
        FlowReport {
            connection,
            from,
            to,
            group: flow.receiver.and_then(|(tree, _)| tree.group).map(|group| self.plan.groups[group].name.clone()),
            number: self.plan.flow_number(flow.id),
            traffic: is_other.then_some(FlowTraffic { rate_bps: rate.bps(), frame_bytes: payload.bytes() }),
            counts: Counts { sent: flow.sent.saturating_sub(tally.shed), ..tally.counts },
            shed: tally.shed,
            latency_us: tally.latency.micros(),
            measured_latency_us: flow.seen.latencies.map(|[p50, p99]| MeasuredLatency {
                p50: p50.micros(),
                p99: p99.micros(),
                max: tally.latency.micros(),
            }),
            added_latency_us: self.added_latency(flow).micros(),
            disruption_us: tally.disruption.micros(),
            down_at_end: tally.is_down,
            digest: Digest(tally.digest).to_string(),
            losses: *losses,
            loss_bound: *loss_bound,
            muted_rounds: *muted_rounds,
            stretches: flow.seen.stretches.kept.iter().map(stretch).collect(),
            stretches_until_us: flow.seen.stretches.full_from.map(|round| since_start(round).micros()),
        }
    }

    fn udp(&self) -> Option<UdpLines> {
        let udp = self.outcome.udp.as_ref()?;
        let never_heard = udp.nodes_heard.iter().filter(|(_, heard)| !**heard).map(|(node, _)| node.clone()).collect();
        Some(UdpLines {
            backend: udp.backend,
            datagrams: udp.datagrams,
            never_heard,
            without_corrections: udp.without_corrections.iter().cloned().collect(),
        })
    }

    fn failure(&self, flow: &Flow) -> Option<FailureReport> {
        let failure = flow.seen.failure?;
        let [connection, from, to] = self.plan.flow_names(flow.id);
        let worker = flow.worker.0;
        let core = self.core(flow.worker);
        let kernel = self.setup.kernel.name().to_owned();
        Some(FailureReport { kind: failure.kind, connection, from, to, round: failure.round.0, worker, core, kernel })
    }

    fn alarm(&self, flow: &Flow) -> Option<AlarmReport> {
        let alarm = flow.seen.alarm?;
        let (_, receiver) = flow.receiver?;
        let [connection, _, node] = self.plan.flow_names(flow.id);
        Some(AlarmReport {
            kind: "unprotected".to_owned(),
            connection,
            node,
            first_us: (flow.traffic.since_start(alarm.first) + receiver.decodes.age).micros(),
            raised: alarm.raised,
            rounds: alarm.rounds,
            wrong_rounds: Some(alarm.wrong_rounds),
            active: alarm.last + 1 == flow.traffic.first_round + flow.sent,
        })
    }

    fn client(&self, flow: &Flow) -> Option<ClientReport> {
        let end = flow.id.reversed();
        let received = flow.seen.received.unwrap_or_default();
        (received.symbols > 0 || self.setup.attachments.clients.contains_key(&end)).then(|| ClientReport {
            end: self.plan.end_name(end),
            offered: flow.seen.offered.unwrap_or_default(),
            received,
        })
    }

    /// How far the flows of an interrupted run got.
    fn reach(&self, flows: &[Flow]) -> Reach {
        let rerouted_latency = self.setup.rerouting.as_ref().map_or(Time::ZERO, Rerouting::latency);
        let mut reach = Reach::default();
        for flow in flows {
            let stop = if flow.sent == 0 {
                Stop::BEFORE_THE_START
            } else if flow.sent == flow.traffic.round_count {
                Stop::NEVER
            } else {
                let latency = flow.receiver.map_or(rerouted_latency, |(_, end)| end.fibre_latency);
                Stop::at(self.setup.origin() + flow.traffic.timing.period * flow.sent, latency)
            };
            reach.add(&self.plan.connections[flow.id.connection], stop);
        }
        reach
    }

    /// Those that it reached, in order. Its flows sent for up to this `duration`.
    fn faults(&self, reach: &Reach, duration: Time, interrupted: bool) -> Vec<FaultReport> {
        let (faults, origin) = (&self.setup.faults, self.setup.origin());
        let on_cards = |fault: &CardFault| FaultReport {
            kind: fault.effect.name().to_owned(),
            settings: fault.effect.settings(),
            span: String::new(),
            node: Some(self.plan.nodes[fault.node].name.clone()),
            towards: None,
            at_us: (fault.start - origin).micros(),
            for_us: (fault.end != Time::NEVER).then(|| (fault.end - fault.start).micros()),
            partial: interrupted,
        };
        let reached = faults.on_cards().iter().filter(|fault| !interrupted || fault.start < origin + duration);
        let mut all: Vec<_> =
            faults.all().iter().filter_map(|fault| self.fault(fault, reach)).chain(reached.map(on_cards)).collect();
        all.sort_by(|a, b| a.at_us.total_cmp(&b.at_us));
        all
    }

    /// `None` if the run never reached it.
    fn fault(&self, fault: &Fault, reach: &Reach) -> Option<FaultReport> {
        let span = &self.plan.spans[fault.span];
        let extent = reach.extent(fault);
        (extent != Extent::Nothing).then(|| FaultReport {
            kind: fault.effect.name().to_owned(),
            settings: fault.effect.settings(),
            span: span.name.clone(),
            node: None,
            towards: fault.towards.map(|side| self.plan.nodes[span.nodes[side]].name.clone()),
            at_us: (fault.start - self.setup.origin()).micros(),
            for_us: (fault.end != Time::NEVER).then(|| (fault.end - fault.start).micros()),
            partial: extent == Extent::Part,
        })
    }

    /// The frames on their way to the ports that ran here.
    fn in_fibres(&self) -> Memory {
        let of_tree = |tree| {
            let card = self.setup.card_memory(tree);
            self.setup.ports_here(self.plan, tree).map(move |port| card.in_fibres_to(port))
        };
        self.setup.trees.iter().flat_map(of_tree).sum()
    }

    fn ports(&self) -> Vec<PortReport> {
        let mut reports = Vec::new();
        let in_memory = self.setup.udp.map(|_| Tree::all(self.plan, self.setup.jitter_margin));
        for (tree, ports) in self.trees() {
            // A card has no use for the allowance that sockets need.
            let is_same = |other: &&Tree| other.ends[0].sends == tree.ends[0].sends;
            let card = self.setup.card_memory(in_memory.iter().flatten().find(is_same).unwrap_or(tree));
            let out_of_margin = |&Margins { late, early, first_outside, .. }: &Margins| {
                let first = first_outside.filter(|_| self.setup.udp.is_none())?;
                Some(OutOfMargin { late, early, first_us: self.setup.traffic_of(tree).since_start(first).micros() })
            };
            let input = |(line, (&counts, margins)): (LineIndex, (_, &Margins))| InputReport {
                from: tree.port_name(self.plan, tree.lines[line].from),
                path: tree.lines[line].path_name().to_owned(),
                counts,
                margin_us: margins.least.filter(|_| !tree.lines[line].hops.is_empty()).map(Skew::micros),
                out_of_margin: out_of_margin(margins),
            };
            let ran_here = |outcome: &PortOutcome| !outcome.inputs.is_empty() || outcome.end.is_some();
            reports.extend(ports.iter().filter(|(_, outcome)| ran_here(outcome)).map(|(port, outcome)| PortReport {
                name: tree.port_name(self.plan, port),
                kind: if outcome.end.is_some() { "end" } else { "junction" }.to_owned(),
                worker: outcome.worker.0,
                core: self.core(outcome.worker),
                buffer_bytes: Some(card.of_port(port).0),
                inputs:
                    tree.inputs(port).into_iter().zip(outcome.inputs.iter().zip(&outcome.margins)).map(input).collect(),
            }));
        }
        for flow in self.rerouted_flows() {
            let input = InputReport {
                from: self.plan.end_name(flow.id),
                path: "either".to_owned(),
                counts: flow.input,
                margin_us: None,
                out_of_margin: None,
            };
            reports.push(PortReport {
                name: self.plan.end_name(flow.id.reversed()),
                kind: "end".to_owned(),
                worker: 0,
                core: self.core(WorkerId(0)),
                buffer_bytes: None,
                inputs: vec![input],
            });
        }
        reports
    }

    fn placement(&self, ports: &[PortReport]) -> Vec<WorkerReport> {
        let idle = |worker| WorkerReport { worker, core: self.core(WorkerId(worker)), ports: Vec::new() };
        let mut workers: Vec<_> = (0..self.outcome.cores.len()).map(idle).collect();
        for port in ports {
            workers[port.worker].ports.push(port.name.clone());
        }
        workers
    }

    fn warnings(&self, flows: &[Flow]) -> Vec<String> {
        let mut warnings = self.setup.warnings.clone();
        let workers = self.outcome.cores.len();
        if self.setup.rerouting.is_none() && self.setup.workers.is_some_and(|wanted| wanted.get() > workers) {
            warnings.push(format!("there are only {workers} ports, so only {workers} workers ran"));
        }
        match self.outcome.cores.iter().filter(|core| core.is_none()).count() {
            _ if self.setup.site.as_ref().is_some_and(|site| !site.pinned) => {}
            0 => {}
            loose => {
                warnings.push(format!("the host would not pin {}, so timings may wander", counted(loose, "worker")))
            }
        }
        let unsent: u64 = flows.iter().filter_map(|flow| flow.seen.offered).map(|offered| offered.unsent).sum();
        if unsent > 0 && self.setup.attachments.recordings().next().is_some() {
            warnings.push(format!(
                "the run ended with {} unsent; lengthen --duration or raise --rate",
                counted(unsent as usize, "packet")
            ));
        }
        if self.setup.udp.is_some()
            && self.setup.site.is_none()
            && flows.iter().any(|flow| flow.seen.failure.is_some_and(|failure| failure.kind != FailureKind::Corrupt))
        {
            warnings.push(
                "over UDP a host that cannot keep up loses frames; try a lower --rate or a longer --allowance"
                    .to_owned(),
            );
        }
        let kernel_drops = self.outcome.udp.as_ref().map_or(0, |udp| udp.datagrams.kernel_drops);
        if kernel_drops > 0 {
            warnings.push(format!(
                "the kernel dropped {} before a worker could read them; raise net.core.rmem_max or lower --rate",
                counted(kernel_drops as usize, "datagram")
            ));
        }
        warnings.extend(self.setup.outside_kernel.and_then(|kernel| kernel.idleness()));
        warnings.extend(self.outcome.notes.iter().cloned());
        warnings
    }
}
