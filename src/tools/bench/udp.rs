//! `bench udp`: what one UDP line moves on loopback, and the highest loss-free rate of a plan, with each back end.

use std::net::{Ipv4Addr, SocketAddr};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::report::udp::{BackendFigures, UdpReport};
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
/// The back ends take turns, and each figure of a line is the median of its turns.
const TURNS: usize = 5;
const TURN: Duration = Duration::from_millis(300);
const PACED_RUN: Time = Time::from_millis(600);
const BISECTIONS: usize = 6;

pub fn run(plan: &Plan, flags: &Settings, mut progress: impl FnMut(f64)) -> Result<UdpReport> {
    let flags =
        Settings { transport: Some(Transport::Udp), cut: vec![Cut::None], duration: Some(PACED_RUN), ..flags.clone() };
    let base = Scenario::default().setup(plan, &flags)?;
    let mut turns = Vec::new();
    for (turn, &backend) in BACKENDS.iter().cycle().take(BACKENDS.len() * TURNS).enumerate() {
        progress(turn as f64 / (BACKENDS.len() * TURNS * 5) as f64);
        let measure = || (base.cores[0].pin(), one_line(&base, backend)).1;
        turns.push(std::thread::scope(|scope| scope.spawn(measure).join()).expect("it does not panic")?);
    }
    let mut backends = Vec::new();
    for (done, backend) in (1..).zip(BACKENDS) {
        let mut speeds: Vec<_> = turns.iter().filter(|turn| turn.0 == backend).map(|turn| turn.1).collect();
        speeds.sort_by(f64::total_cmp);
        let Some(&line_gbps) = speeds.get(speeds.len() / 2) else { continue };
        let lines = base.trees.iter().flat_map(|tree| tree.lines.values()).filter(|line| !line.hops.is_empty()).count();
        let ceiling = line_gbps * 1e9 * base.cores.len().min(base.workers.map_or(base.trees.len(), usize::from)) as f64
            / lines as f64;
        let loss_free = loss_free(plan, &Settings { io: Some(backend), ..flags.clone() }, ceiling)?;
        backends.push(BackendFigures { backend, line_gbps, loss_free_bps: loss_free.map(Rate::bps) });
        progress(0.2 + 0.4 * f64::from(done));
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

/// Bisects for the highest rate at which a run loses nothing and is never an allowance behind, in one of two tries.
fn loss_free(plan: &Plan, flags: &Settings, ceiling: f64) -> Result<Option<Rate>> {
    let (mut low, mut high, mut best) = (0.0, ceiling, None);
    for _ in 0..BISECTIONS {
        let rate = Rate::from_bps(((low + high) / 2.0) as u64);
        let setup = Scenario::default().setup(plan, &Settings { rate: Some(rate), ..flags.clone() })?;
        let latency = setup.trees.iter().map(Tree::latency).max().unwrap_or_default();
        let holds = || {
            let report = Report::new(plan, &setup, &runtime::execute(plan, &setup, |_| ControlFlow::Continue(()))?);
            let prompt = report.flows.iter().all(|flow| flow.latency_us <= (latency + setup.allowance()).micros());
            let on_time = report.wall_s <= (PACED_RUN + PACED_RUN / 50 + latency).secs();
            match report.totals.corrupt {
                0 => Ok(report.verdict == Verdict::Pass && report.totals.recovered == 0 && prompt && on_time),
                _ => Err(Error::failure(format!("a run of the benchmark failed\n{report}"))),
            }
        };
        if holds()? || holds()? {
            (low, best) = (rate.bps() as f64, Some(rate));
        } else {
            high = rate.bps() as f64;
        }
    }
    Ok(best)
}
