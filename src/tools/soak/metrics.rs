//! A Prometheus endpoint. It serves the latest report from threads of its own, so no reader can hold up a worker.

use std::fmt::{self, Display, Write as _};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::report::{CoreReport, SoakFlow, SoakReport};
use crate::base::error::{Error, Result};
use crate::report::Verdict;

/// So many readers can be stuck, each for so long, before another must wait.
const SERVERS: usize = 8;
const TIME_LIMIT: Duration = Duration::from_secs(2);

/// Where to listen. A port alone means loopback.
#[derive(Clone, Copy, Debug)]
pub struct MetricsAddress(SocketAddr);

impl FromStr for MetricsAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let on_loopback =
            text.strip_prefix(':').unwrap_or(text).parse().ok().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
        let address = on_loopback.or_else(|| text.to_socket_addrs().ok()?.next());
        address.map(Self).ok_or_else(|| format!("{text:?} is not an address; write a port, like 9464, or HOST:PORT"))
    }
}

pub struct Endpoint {
    pub address: SocketAddr,
    page: Arc<Mutex<Arc<str>>>,
}

impl Endpoint {
    pub fn open(MetricsAddress(address): MetricsAddress) -> Result<Self> {
        let open = || {
            let (listener, page) = (TcpListener::bind(address)?, Arc::new(Mutex::new(Arc::from(""))));
            for _ in 0..SERVERS {
                let (listener, page) = (listener.try_clone()?, page.clone());
                thread::Builder::new().name("metrics".to_owned()).spawn(move || serve(&listener, &page))?;
            }
            Ok(Self { address: listener.local_addr()?, page })
        };
        open().map_err(|cause: io::Error| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .at("--metrics")
                .mend("choose another port, or 0 for any")
        })
    }

    pub fn publish(&self, report: &SoakReport) {
        let page = exposition(report).into();
        *self.page.lock().unwrap_or_else(PoisonError::into_inner) = page;
    }
}

fn serve(listener: &TcpListener, page: &Mutex<Arc<str>>) {
    for stream in listener.incoming() {
        let page = page.lock().unwrap_or_else(PoisonError::into_inner).clone();
        match stream {
            // A reader that fails has only itself to tell.
            Ok(stream) => drop(answer(stream, &page)),
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

fn answer(mut stream: TcpStream, page: &str) -> io::Result<()> {
    let deadline = Instant::now() + TIME_LIMIT;
    // A timeout of zero is an error, which ends the exchange once the deadline has passed.
    let left = || Some(deadline.saturating_duration_since(Instant::now()));
    let (mut request, mut len) = ([0; 8_192], 0);
    while !request[..len].ends_with(b"\r\n\r\n") && !request[..len].ends_with(b"\n\n") {
        stream.set_read_timeout(left())?;
        match stream.read(&mut request[len..])? {
            0 => return Ok(()),
            more => len += more,
        }
    }
    let wanted = [&b"GET /metrics "[..], b"GET /metrics?", b"GET / "].iter().any(|start| request.starts_with(start));
    let (status, body) = if wanted { ("200 OK", page) } else { ("404 Not Found", "See /metrics\n") };
    let kind = "text/plain; version=0.0.4; charset=utf-8";
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    for mut rest in [head.as_bytes(), body.as_bytes()] {
        while !rest.is_empty() {
            stream.set_write_timeout(left())?;
            rest = &rest[stream.write(rest)?..];
        }
    }
    Ok(())
}

/// A label and its value, which stays text whatever it holds.
struct Label<'a>(&'a str, &'a str);

impl Display for Label<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}=\"{}\"", self.0, crate::base::error::printable(self.1).replace('\\', r"\\").replace('"', r#"\""#))
    }
}

struct Page(String);

impl Page {
    /// A counter if its name ends in `_total`, and a gauge otherwise.
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (String, f64)>) {
        self.declare(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        series.into_iter().for_each(|(labels, value)| self.series(name, &labels, value));
    }

    fn declare(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP oxcard_{name} {help}\n# TYPE oxcard_{name} {kind}");
    }

    fn series(&mut self, name: &str, labels: &str, value: f64) {
        let _ = if labels.is_empty() {
            writeln!(self.0, "oxcard_{name} {value}")
        } else {
            writeln!(self.0, "oxcard_{name}{{{labels}}} {value}")
        };
    }
}

pub(super) fn exposition(report: &SoakReport) -> String {
    let mut page = Page(String::new());
    let plain = |value: f64| [(String::new(), value)];
    let by = |label, (value, count): (&str, u64)| (Label(label, value).to_string(), count as f64);
    let (totals, losses) = (report.totals, report.losses);
    page.family(
        "soak_passing",
        "1 until anything fails.",
        [(Label("plan", &report.plan).to_string(), f64::from(report.verdict == Verdict::Pass))],
    );
    for (name, count) in [
        ("sent", totals.sent),
        ("delivered", totals.delivered),
        ("recovered", totals.recovered),
        ("corrupt", totals.corrupt),
    ] {
        page.family(&format!("frames_{name}_total"), &format!("Client frames {name}."), plain(count as f64));
    }
    let causes = [
        ("no_protection", losses.no_protection),
        ("multiple_faults", losses.multiple_faults),
        ("shared_span", losses.shared_span),
        ("unexplained", losses.unexplained),
    ];
    page.family("frames_lost_total", "Client frames lost, by cause.", causes.map(|cause| by("cause", cause)));
    page.family(
        "faults_total",
        "Faults injected.",
        report.faults_by_kind.iter().map(|(kind, &count)| by("kind", (kind, count))),
    );
    page.family(
        "goodput_bytes_per_second",
        "Verified payload, averaged since the start.",
        plain(report.goodput_gbps * 1e9 / 8.0),
    );
    let resident = report.hosts.iter().filter_map(|host| host.timeline.last()?.resident_bytes);
    page.family("resident_bytes", "Resident memory.", resident.flat_map(|bytes| plain(bytes as f64)));

    let cores = || {
        let cores = report.hosts.iter().flat_map(|host| &host.cores);
        cores.map(|core| (format!("worker=\"{}\",core=\"{}\"", core.worker, crate::report::core_name(core.core)), core))
    };
    let per_core = |figure: fn(&CoreReport) -> f64| cores().map(move |(labels, core)| (labels, figure(core)));
    page.family("core_load_ratio", "The share of the time spent on frames.", per_core(|core| core.load));
    page.family("core_stalls_total", "Pauses of over a millisecond.", per_core(|core| core.stalls as f64));
    page.family("core_stalled_seconds_total", "The time in those pauses.", per_core(|core| core.stalled_us / 1e6));
    page.declare("core_lateness_seconds", "histogram", "How long work that was due had to wait.");
    for (labels, core) in cores() {
        let within = |micros: f64| {
            core.lateness
                .iter()
                .filter(|bucket| bucket.up_to_us <= micros)
                .map(|bucket| bucket.count as f64)
                .sum::<f64>()
                + 0.0
        };
        for micros in (0..=24).step_by(2).map(|power| 2f64.powi(power)) {
            page.series("core_lateness_seconds_bucket", &format!("{labels},le=\"{}\"", micros / 1e6), within(micros));
        }
        page.series("core_lateness_seconds_bucket", &format!("{labels},le=\"+Inf\""), within(f64::INFINITY));
        page.series("core_lateness_seconds_count", &labels, within(f64::INFINITY));
    }

    let per_flow = |figure: fn(&SoakFlow) -> u64| {
        let labels = |flow: &SoakFlow| {
            format!("{},{},{}", Label("connection", &flow.connection), Label("from", &flow.from), Label("to", &flow.to))
        };
        report.flows.iter().map(move |flow| (labels(flow), figure(flow) as f64))
    };
    // These are gauges, since the tenth severe second in a row moves all ten to unavailable time.
    page.family(
        "flow_errored_seconds",
        "Emulated seconds with a frame lost or corrupt.",
        per_flow(|flow| flow.seconds.errored_seconds),
    );
    page.family(
        "flow_severely_errored_seconds",
        "Those with 30 % or more.",
        per_flow(|flow| flow.seconds.severely_errored_seconds),
    );
    page.family(
        "flow_unavailable_seconds",
        "Emulated time unavailable.",
        per_flow(|flow| flow.seconds.unavailable_seconds),
    );
    page.family("flow_disruptions_total", "Gaps that the client saw.", per_flow(|flow| flow.service_disruption.count));
    page.0
}
