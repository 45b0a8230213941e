//! A Prometheus endpoint. It serves the latest report from threads of its own, so no reader can hold up a worker.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::exposition::exposition;
use super::report::SoakReport;
use crate::base::error::{Error, Result};

/// Each thread serves one reader at a time, so this many can be stuck before another must wait.
const THREADS: usize = 8;
/// A reader that takes longer is dropped.
const TIME_LIMIT: Duration = Duration::from_secs(2);

/// Where to listen. A port alone means loopback.
#[derive(Clone, Copy, Debug)]
pub struct MetricsAddress(SocketAddr);

impl FromStr for MetricsAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = match text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
            Ok(port) => Some((Ipv4Addr::LOCALHOST, port).into()),
            Err(_) => text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next()),
        };
        address.map(Self).ok_or_else(|| format!("{text:?} is not an address; write a port, like 9464, or HOST:PORT"))
    }
}

pub struct MetricsServer {
    pub address: SocketAddr,
    page: Arc<Mutex<Arc<str>>>,
}

impl MetricsServer {
    pub fn open(MetricsAddress(address): MetricsAddress) -> Result<Self> {
        let open = || {
            let listener = TcpListener::bind(address)?;
            let page = Arc::new(Mutex::new(Arc::from("")));
            for _ in 0..THREADS {
                let listener = listener.try_clone()?;
                let page = page.clone();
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
            // An error here is the reader's, such as a closed connection, and is no concern of the soak's.
            Ok(stream) => drop(answer(stream, &page)),
            // The process may be out of file descriptors, and trying again at once would spin.
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

fn answer(mut stream: TcpStream, page: &str) -> io::Result<()> {
    let deadline = Instant::now() + TIME_LIMIT;
    // A timeout of zero is an error, which ends the exchange once the deadline has passed.
    let left = || Some(deadline.saturating_duration_since(Instant::now()));
    let mut request = [0; 8_192];
    let mut len = 0;
    while !request[..len].ends_with(b"\r\n\r\n") && !request[..len].ends_with(b"\n\n") {
        stream.set_read_timeout(left())?;
        match stream.read(&mut request[len..])? {
            0 => return Ok(()),
            more => len += more,
        }
    }
    let after_head = request.strip_prefix(b"HEAD ");
    let target = after_head.or(request.strip_prefix(b"GET ")).unwrap_or_default();
    let wanted = [&b"/metrics "[..], b"/metrics?", b"/ "].iter().any(|start| target.starts_with(start));
    let (status, body) = if wanted { ("200 OK", page) } else { ("404 Not Found", "See /metrics\n") };
    let kind = "text/plain; version=0.0.4; charset=utf-8";
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let body = if after_head.is_some() { "" } else { body };
    for mut rest in [head.as_bytes(), body.as_bytes()] {
        while !rest.is_empty() {
            stream.set_write_timeout(left())?;
            rest = &rest[stream.write(rest)?..];
        }
    }
    Ok(())
}
