//! `bench udp`: what one UDP line moves on loopback, and the highest loss-free rate of a plan, with each back end.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::report::udp::{BackendFigures, UdpReport};
use super::{failed_run, highest_rate, median};
use crate::base::error::{Error, Result};
use crate::base::host;
use crate::base::notes::Notes;
use crate::base::units::{Period, Rate, Round, Time};
use crate::client::{Noise, Pattern};
use crate::frame::{Address, Blank, FlowKey, Frame, LineNumber, Marks, NARROW, Symbol, header_len};
use crate::line::udp::{Backend, Envelope, Source, Wire};
use crate::line::{self, Arena, Impairments, Shape};
use crate::plan::{Plan, Tree};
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
/// The share of the progress bar that timing one line takes. The runs of the plan take the rest.
const LINE_SHARE: f64 = 0.2;

pub fn run(plan: &Plan, flags: &Settings, progress: impl FnMut(f64)) -> Result<UdpReport> {
    measure(plan, flags, TURNS, BISECTIONS, progress)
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

/// Sends frames through a wire to itself as fast as it can. Returns the back end that it got, and the Gb/s of payload
/// that arrived with the right round and CRC.
fn one_line(setup: &Setup, backend: Backend) -> Result<(Backend, f64)> {
    let (payload, kernel, period) = (setup.payload.bytes(), setup.kernel, Period::new(Time::from_picos(1)));
    let batch = runtime::udp_batch(setup.payload);
    let shape = Shape::new(batch as usize, header_len(NARROW), payload);
    let mut arena = Arena::new(shape.memory() + shape.memory()).map_err(|cause| Error::new(cause.to_string()))?;
    let [(mut tx, outbound), (ring, rx)] =
        [(); 2].map(|()| line::line(&mut arena, shape, Round(0), Time::ZERO, Impairments::none(period)));
    let envelope = Envelope { frame_bytes: payload as u32, plan: 0, settings: 0 };
    let mut wire =
        Wire::bind(&[SocketAddr::from((Ipv4Addr::LOCALHOST, 0))], envelope, Notes(crossbeam::channel::unbounded().0))?;
    let (own, mut rx) = (wire.addresses()[0], rx.fed_by_socket());
    wire.check_path([own; 2], shape.frame_len)?;
    wire.carry_out(0, [own; 2], outbound, Round(0), Time::NEVER);
    wire.carry_in(0, Source { number: 0, sender: own, name: String::new(), ring, period, due: Time::ZERO });
    wire.start(backend);

    let (noise, flow) = (Noise::new(setup.seed, setup.payload), FlowKey::new(0));
    let pattern = Pattern::new(&noise, 0, kernel);
    let (started, mut next, mut arrived) = (Instant::now(), Round(0), 0);
    while started.elapsed() < TURN {
        let end = tx.room();
        for round in next.until(end) {
            let mut frame = Blank::<NARROW>::new(tx.append());
            let symbol = Symbol::native(flow, round, payload as u32, pattern.fill(round, frame.payload));
            frame.header.seal(Address { line: LineNumber(0), round }, symbol, Marks::NONE);
        }
        tx.publish();
        wire.send(0);
        wire.receive(0, period.start_of(end) - period.length());
        for round in next.until(rx.horizon()) {
            let frame = rx.receive(round).and_then(|arrival| Frame::<NARROW>::parse(rx.frame(arrival.slot)));
            arrived += usize::from(
                frame.is_some_and(|frame| frame.symbol().is_native(flow, round) && frame.is_intact(kernel)),
            );
        }
        rx.release(end);
        next = end;
    }
    let gbps = (arrived * payload * 8) as f64 / started.elapsed().as_nanos() as f64;
    Ok((wire.stop().0, gbps))
}

/// The rate of each flow at which the workers would do nothing but move datagrams, if each core moves `line_gbps`.
fn ceiling_bps(setup: &Setup, line_gbps: f64) -> f64 {
    // A line between two ports of one node crosses no span, and stays in memory.
    let udp_lines =
        setup.trees.iter().flat_map(|tree| tree.lines.values()).filter(|line| !line.hops.is_empty()).count();
    let workers = setup.workers.map_or(setup.trees.len(), usize::from);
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
    let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
    let kept_up = report.flows.iter().all(|flow| flow.latency_us <= (latency + setup.allowance()).micros());
    let ended_on_time = report.wall_s <= (PACED_RUN + PACED_RUN / 50 + latency).secs();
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
            assert!(figures.line_gbps > 0.0, "{report}");
            // One bisection tries half of what one core could give each of the plan's 14 lines. A busy host may fail
            // it.
            let tried_bps = (figures.line_gbps * 1e9 / 14.0 / 2.0) as u64;
            assert!(figures.loss_free_bps.is_none_or(|bps| bps == tried_bps), "{report}");
        }
    }
}
