//! `--trace`: each flow's latency and gap, and each input's margin, in equal windows of a run.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::{Skew, Time};
use crate::client::Window;
use crate::plan::{FlowId, Plan};
use crate::runtime::Outcome;
use crate::scenario::{Setup, Traffic};

/// One window of one flow or input. It is a row of the CSV file.
#[derive(Serialize)]
struct Sample<'a> {
    /// When the window's first frame was sent.
    time_us: f64,
    kind: &'static str,
    from: &'a str,
    to: &'a str,
    latency_us: Option<f64>,
    gap_us: Option<f64>,
    lost: Option<u64>,
    margin_us: Option<f64>,
}

/// One flow or input, between the ports of these `names`.
struct Series<'a> {
    names: [String; 2],
    traffic: Traffic,
    windows: Windows<'a>,
}

enum Windows<'a> {
    OfFlow(&'a [Window]),
    OfInput(&'a [Option<Skew>]),
}

impl Series<'_> {
    fn samples(&self) -> Vec<Sample<'_>> {
        let blank = |place: usize, kind| Sample {
            time_us: (window_of(self.traffic) * place as u64).micros(),
            kind,
            from: &self.names[0],
            to: &self.names[1],
            latency_us: None,
            gap_us: None,
            lost: None,
            margin_us: None,
        };
        let of_flow = |(place, window): (usize, &Window)| Sample {
            latency_us: window.latency.map(Time::micros),
            gap_us: window.latency.map(|_| window.gap.micros()),
            lost: Some(window.errored),
            ..blank(place, "flow")
        };
        let of_input = |(place, left): (usize, &Option<Skew>)| Sample {
            margin_us: left.map(Skew::micros),
            ..blank(place, "input")
        };
        match self.windows {
            Windows::OfFlow(windows) => windows.iter().enumerate().map(of_flow).collect(),
            Windows::OfInput(windows) => windows.iter().enumerate().map(of_input).collect(),
        }
    }
}

fn window_of(traffic: Traffic) -> Time {
    traffic.timing.period * traffic.window_rounds.min(traffic.round_count)
}

fn all_series<'a>(plan: &Plan, setup: &Setup, outcome: &'a Outcome) -> Vec<Series<'a>> {
    let of_flow = |flow: FlowId, traffic, windows| Series {
        names: [flow, flow.reversed()].map(|end| plan.end_name(end)),
        traffic,
        windows: Windows::OfFlow(windows),
    };
    let mut all = Vec::new();
    for (tree, ports) in setup.trees.iter().zip(&outcome.trees) {
        let traffic = setup.traffic_of(tree);
        for (port, ran) in ports.iter() {
            if let Some((end, seen)) = tree.end(port).filter(|end| end.role.receives()).zip(ran.end.as_ref()) {
                all.push(of_flow(end.sends.reversed(), traffic, &seen.windows));
            }
            let inputs = tree.inputs(port).into_iter().map(|line| &tree.lines[line]).zip(&ran.margins);
            all.extend(inputs.filter(|(line, _)| !line.hops.is_empty()).map(|(line, margins)| Series {
                names: [line.from, line.to].map(|port| tree.port_name(plan, port)),
                traffic,
                windows: Windows::OfInput(&margins.windows),
            }));
        }
    }
    let rerouted = outcome.rerouting.iter().flat_map(|rerouting| &rerouting.flows);
    all.extend(rerouted.map(|flow| of_flow(flow.id, setup.traffic(), &flow.seen.windows)));
    all
}

/// Every sample of a run, as the text of a CSV file.
#[cfg(feature = "cli")]
pub fn csv(plan: &Plan, setup: &Setup, outcome: &Outcome) -> Vec<u8> {
    let mut file = csv::Writer::from_writer(Vec::new());
    for mut series in all_series(plan, setup, outcome) {
        series.names = series.names.map(|name| crate::base::save::as_spreadsheet_text(&name));
        series.samples().iter().try_for_each(|sample| file.serialize(sample)).expect("the rows are alike");
    }
    file.into_inner().expect("it is in memory")
}

/// The worst sample of each window. A figure is null where nothing came.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Trace {
    pub window_us: f64,
    pub latency_us: Vec<Option<f64>>,
    pub gap_us: Vec<Option<f64>>,
    pub margin_us: Vec<Option<f64>>,
}

impl Trace {
    pub(super) fn of(plan: &Plan, setup: &Setup, outcome: &Outcome) -> Self {
        let window_us = window_of(setup.traffic()).micros();
        let empty = vec![None; setup.traffic().window_count() as usize];
        let mut trace = Self { window_us, latency_us: empty.clone(), gap_us: empty.clone(), margin_us: empty };
        for series in all_series(plan, setup, outcome) {
            for Sample { time_us, latency_us, gap_us, margin_us, .. } in series.samples() {
                trace.add(time_us, [latency_us, gap_us, margin_us]);
            }
        }
        trace
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        let figures = other.latency_us.iter().zip(&other.gap_us).zip(&other.margin_us);
        for (place, ((&latency, &gap), &margin)) in figures.enumerate() {
            self.add(place as f64 * other.window_us, [latency, gap, margin]);
        }
    }

    fn add(&mut self, time_us: f64, [latency, gap, margin]: [Option<f64>; 3]) {
        let place = (time_us / self.window_us).round() as usize;
        let worsen = |figures: &mut [Option<f64>], new: Option<f64>, worse: fn(f64, f64) -> f64| {
            if let Some(figure) = figures.get_mut(place) {
                *figure = figure.iter().copied().chain(new).reduce(worse);
            }
        };
        worsen(&mut self.latency_us, latency, f64::max);
        worsen(&mut self.gap_us, gap, f64::max);
        worsen(&mut self.margin_us, margin, f64::min);
    }
}
