//! `bench udp`: what one UDP line moves on loopback, the highest loss-free rate of a plan, and what TCP and ping get in
//! the [`lab`], with each back end.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::lab::{self, Program};
use super::report::udp::{BackendFigures, UdpReport};
use super::{failed_run, highest_rate, median};
use crate::base::arena::Arena;
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::notes::Notes;
use crate::base::units::{PayloadSize, Rate, Round, Time};
use crate::client::{Noise, Pattern};
use crate::frame::{
    Address, Filled, FlowKey, IdleCode, LONGEST_BURST, Layout, LineNumber, Marks, NARROW, Part, Run, Slots, pass,
};
use crate::line::Impairments;
use crate::line::udp::{
    self, Backend, Envelope, InFlight, Incoming, Landed, Landing, Listener, Mailbox, Neighbour, Outgoing, OutputId,
    Sending, Shared, Timetable, Transceiver,
};
use crate::plan::{Plan, Tree};
use crate::port::{Offered, Refusal};
use crate::report::{Report, VERSION, Verdict};
use crate::runtime;
use crate::scenario::{Cut, Scenario, Settings, Setup, Transport};

const BACKENDS: [Backend; 2] = [Backend::IoUring, Backend::Plain];
/// How many times one line is timed with each back end, and for how long each time.
const TURNS: usize = 5;
const TURN: Duration = Duration::from_millis(300);
/// The length of each run of the plan, on the real clock.
const PACED_RUN: Time = Time::from_millis(600);
const BISECTIONS: usize = 6;
/// Of the time on loopback, the share that one line takes. The runs of the plan take the rest.
const LINE_SHARE: f64 = 0.2;
/// Of the whole time, the share on loopback.
const LOOPBACK_SHARE: f64 = 0.3;
/// The lab's rates go from one that any host carries to one that overloads most.
const LAB_RATES_BPS: [u64; 4] = [50_000_000, 1_000_000_000, 2_000_000_000, 10_000_000_000];
/// A frame of this size fits Ethernet's usual MTU.
const LAB_PAYLOAD: PayloadSize = PayloadSize::new(1_400).unwrap();

/// Each of the `peers` takes its turn in the lab beside oxcard.
pub fn run(plan: &Plan, flags: &Settings, peers: &[PathBuf], mut progress: impl FnMut(f64)) -> Result<UdpReport> {
    let lab = if plan.digest() == Plan::load(lab::PLAN)?.digest() {
        lab::check_host()
    } else {
        Err(Error::new(format!("the lab runs only {}, under its own scheme", lab::PLAN)))
    };
    if let Some(peer) = peers.first() {
        lab.clone().map_err(|why| why.at(format!("--peer {}", peer.display())))?;
    }
    if let Some(missing) = peers.iter().find(|peer| !peer.is_file()) {
        return Err(Error::new("there is no such program").at(format!("--peer {}", missing.display())));
    }
    let loopback_share = if lab.is_ok() { LOOPBACK_SHARE } else { 1.0 };
    let mut report = measure(plan, flags, TURNS, BISECTIONS, |share| progress(share * loopback_share))?;
    if let Err(why) = lab {
        return Ok(UdpReport { lab_skipped: Some(why.to_string()), ..report });
    }

    let ours = report.backends.iter().map(|figures| Program::Oxcard(figures.backend));
    // Joined to the current folder, a bare name is not looked for on the path.
    let programs: Vec<_> = ours.chain(peers.iter().map(|peer| Program::Peer(Path::new(".").join(peer)))).collect();
    let rates = flags.rate.map_or(LAB_RATES_BPS.map(Rate::from_bps).into(), |rate| vec![rate]);
    for &rate in &rates {
        for program in &programs {
            report.lab.push(lab::measure(program, rate, flags.frame_bytes.unwrap_or(LAB_PAYLOAD))?);
            let share = report.lab.len() as f64 / (rates.len() * programs.len()) as f64;
            progress(LOOPBACK_SHARE + (1.0 - LOOPBACK_SHARE) * share);
        }
    }
    Ok(report)
}

fn measure(
    plan: &Plan,
    flags: &Settings,
    turns_each: usize,
    bisections: usize,
    mut progress: impl FnMut(f64),
) -> Result<UdpReport> {
    let flags =
        Settings { transport: Some(Transport::Udp), cut: vec![Cut::None], duration: Some(PACED_RUN), ..flags.clone() };
    let base = Scenario::default().setup(plan, &flags)?;
    base.require_one_traffic("a benchmark")?;

    // The back ends take turns, so that a busy spell of the host slows both alike.
    let mut turns = Vec::new();
    for _ in 0..turns_each {
        for backend in BACKENDS {
            progress(LINE_SHARE * turns.len() as f64 / (BACKENDS.len() * turns_each) as f64);
            turns.push(one_line_pinned(&base, backend)?);
        }
    }

    let mut backends = Vec::new();
    for (place, backend) in BACKENDS.into_iter().enumerate() {
        let speeds: Vec<_> = turns.iter().filter(|(used, _)| *used == backend).map(|&(_, gbps)| gbps).collect();
        if speeds.is_empty() {
            // The host refuses this back end, so its turns fell back to the other.
            continue;
        }
        let line_gbps = median(speeds);
        let flags = Settings { io: Some(backend), ..flags.clone() };
        let loss_free =
            highest_rate(ceiling_bps(&base, line_gbps), bisections, |rate| is_loss_free(plan, &flags, rate))?;
        backends.push(BackendFigures { backend, line_gbps, loss_free_bps: loss_free.map(Rate::bps) });
        progress(LINE_SHARE + (1.0 - LINE_SHARE) * (place + 1) as f64 / BACKENDS.len() as f64);
    }
    Ok(UdpReport {
        version: VERSION,
        command: "bench udp".to_owned(),
        processor: host::processor(),
        plan: plan.name.clone(),
        frame_bytes: base.payload.bytes(),
        allowance_us: base.allowance().micros(),
        backends,
        lab: Vec::new(),
        lab_skipped: None,
    })
}

/// [`one_line`] on a thread of its own, so that pinning it leaves the caller's thread free.
fn one_line_pinned(setup: &Setup, backend: Backend) -> Result<(Backend, f64)> {
    let measure = || {
        setup.cores[0].pin();
        one_line(setup, backend)
    };
    std::thread::scope(|scope| scope.spawn(measure).join()).expect("it does not panic")
}

/// Sends frames over a line to itself as fast as it can. Returns the back end that it got, and the Gb/s of payload that
/// arrived with the right check and CRC. As a port does, it takes the CRC while it copies each frame out.
fn one_line(setup: &Setup, backend: Backend) -> Result<(Backend, f64)> {
    let payload = setup.payload.bytes();
    const NO_MARKS: Marks<NARROW> = Marks::NONE;
    let layout = Layout::new(1, setup.payload);
    let (mut transceiver, output) = looped(setup, layout)?;
    transceiver.start(backend);

    let flow = FlowKey::new(0);
    let pattern = Pattern::new(&Noise::new(setup.seed, setup.payload), 0, setup.pattern_kernel());
    let slots = udp::batch(setup.payload) as usize;
    let mut arena = Arena::new(layout.memory(2 * slots as u64)).map_err(|cause| Error::new(cause.to_string()))?;
    let [mut made, mut kept] = [(); 2].map(|()| Slots::new(&mut arena, layout, slots));
    let mut filled = [Filled::default(); LONGEST_BURST];
    let mut next = Round(0);
    let mut arrived = 0;
    let started = Instant::now();
    while started.elapsed() < TURN {
        let end = next + slots as u64;
        while next < end {
            let mut frames = made.blank(0, Address { line: LineNumber(0), round: next }, end.since(next) as usize);
            let filled = &mut filled[..frames.count()];
            pattern.fill_burst(next, frames.payloads(), filled);
            pass::seal(setup.kernel, &mut frames, flow, NO_MARKS, filled);
            transceiver.sending(Time::ZERO).send(output, Run::Frames(frames.written()), Part::FRAME);
            next = next.after(filled.len());
        }
        transceiver.finish_turn(Time::ZERO);
        transceiver.exchange(started);
        let mut take = |Landing { landed, .. }: Landing, _: Sending| {
            let Landed::Run(Run::Frames(burst), _) = landed else { unreachable!("it sends only the pattern") };
            let native = burst.take(pass::count_native(burst, flow, NO_MARKS));
            let intact =
                pass::sum(setup.kernel, &[native], NO_MARKS, &mut kept.blank(0, burst.start, slots), true).rounds;
            arrived += intact;
            Offered { frames: intact.max(1), result: if intact > 0 { Ok(()) } else { Err(Refusal::Damaged) } }
        };
        transceiver.receive(Time::ZERO, Time::ZERO, &mut take);
    }
    let gbps = (arrived * payload * 8) as f64 / started.elapsed().as_nanos() as f64;
    Ok((transceiver.stop().0, gbps))
}

/// A transceiver whose one line leads back to itself over loopback, with no fibre and no faults.
fn looped(setup: &Setup, layout: Layout) -> Result<(Transceiver, OutputId)> {
    let period = setup.timing.period;
    let listener = Listener::bind(SocketAddr::from((Ipv4Addr::LOCALHOST, 0)))?;
    let own = listener.address();
    let link = listener.link_to(own)?;
    udp::check_path([own; 2], Envelope::LEN + layout.frame_len(), setup.payload.bytes())?;

    let shared = Shared {
        node_clock: None,
        envelope: Envelope { frame_bytes: setup.payload.bytes() as u32, plan: 0, settings: 0 },
        period,
        timers: setup.socket_timers().expect("the lines are sockets"),
        mailboxes: [Mailbox::new(1)?].into(),
        notes: Notes(crossbeam::channel::unbounded().0),
    };
    let mut transceiver = Transceiver::new(&shared, 0);
    transceiver.read_from(&link);
    let line = LineNumber(0);
    let slots = udp::batch(setup.payload) as usize;
    let mut arena = Arena::new(layout.memory(slots as u64)).map_err(|cause| Error::new(cause.to_string()))?;
    let way = transceiver.way_over(&link, "");
    let incoming = Incoming {
        line,
        sender: Some(own),
        way_back: way,
        idle_code: IdleCode::Rerouted,
        node: String::new(),
        is_remote: false,
        in_flight: InFlight::new(line, layout, slots, slots, &mut arena),
        delay: Time::ZERO,
        due: Time::NEVER,
        probes: Vec::new(),
    };
    let outgoing = Outgoing {
        line,
        way,
        is_loop: true,
        layout,
        idle_code: IdleCode::Rerouted,
        impairments: Impairments::none(period),
        timetable: Some(Timetable { slack: Time::ZERO, closes: Time::NEVER }),
        delay: Time::ZERO,
        probes: Vec::new(),
    };
    let output = transceiver.add_output(outgoing, Neighbour::KNOWN, "", Some(own));
    transceiver.add_input(incoming, None);
    Ok((transceiver, output))
}

/// The rate of each flow at which the workers would do nothing but move datagrams, if each core moves `line_gbps`.
fn ceiling_bps(setup: &Setup, line_gbps: f64) -> f64 {
    // A line between two ports of one node crosses no span, and stays in memory.
    let coded_lines = setup.trees.iter().flat_map(|tree| tree.lines.values()).filter(|line| !line.hops.is_empty());
    let (udp_lines, workers) = match &setup.rerouting {
        // With nothing cut, only the two primaries of each section carry frames.
        Some(rerouting) => (2 * rerouting.sections.len(), 1),
        None => (coded_lines.count(), setup.workers.map_or(setup.trees.len(), usize::from)),
    };
    let busy_cores = workers.min(setup.cores.len());
    line_gbps * 1e9 * busy_cores as f64 / udp_lines as f64
}

/// Whether a run at `rate` loses no datagram, never falls an allowance behind, and ends within 2 % of its schedule.
fn is_loss_free(plan: &Plan, flags: &Settings, rate: Rate) -> Result<bool> {
    let setup = Scenario::default().setup(plan, &Settings { rate: Some(rate), ..flags.clone() })?;
    let outcome = runtime::execute(plan, &setup, |_| ControlFlow::Continue(()))?;
    let report = Report::new(plan, &setup, &outcome);
    if report.totals.corrupt > 0 {
        return Err(failed_run(&report));
    }
    // Nothing is cut, so a frame that had to be recovered means that a datagram was lost.
    let lost_nothing = report.verdict == Verdict::Pass && report.totals.recovered == 0;
    let rerouted = setup.rerouting.as_ref().map(|rerouting| rerouting.latency());
    let latency = setup.trees.iter().map(Tree::latency).chain(rerouted.map(|it| it + setup.allowance())).max();
    let ends = setup.trees.iter().flat_map(|tree| tree.ends.iter().map(move |end| (tree, end)));
    let held = ends.map(|(tree, end)| setup.delivery_age(tree, end)).chain(rerouted).max().unwrap_or_default();
    let kept_up = report.flows.iter().all(|flow| flow.latency_us <= (held + setup.allowance()).micros());
    let ended_on_time = report.wall_s <= (PACED_RUN + PACED_RUN / 50 + latency.unwrap_or_default()).secs();
    Ok(lost_nothing && kept_up && ended_on_time)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn each_back_end_that_the_host_allows_is_measured() {
        // The host is asked directly, so that a silent fall back to plain sockets fails the test.
        let ring: std::io::Result<io_uring::IoUring> =
            io_uring::IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(8);
        let allowed = if ring.is_ok() { &BACKENDS[..] } else { &[Backend::Plain] };

        let plan = Plan::load("two-connections").unwrap();
        let report = measure(&plan, &Settings::default(), 1, 1, |_| ()).unwrap();
        assert_eq!(Vec::from_iter(report.backends.iter().map(|figures| figures.backend)), allowed);
        for figures in &report.backends {
            // Only frames that arrive whole are counted, so a line that is broken measures zero.
            assert!(figures.line_gbps > 0.0, "{}", crate::report::Describe::document(&report));
            // One bisection tries half of what one core could give each of the plan's 14 lines. A busy host may fail
            // it.
            let tried_bps = (figures.line_gbps * 1e9 / 14.0 / 2.0) as u64;
            assert!(
                figures.loss_free_bps.is_none_or(|bps| bps == tried_bps),
                "{}",
                crate::report::Describe::document(&report)
            );
        }
    }
}
