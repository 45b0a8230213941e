//! A Prometheus endpoint. It serves the latest report from a thread of its own, so no reader can hold up a worker.

use std::convert::Infallible;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

use super::exposition::exposition;
use super::report::SoakReport;
use crate::base::error::{Error, Result};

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

/// The text of the latest metrics.
type Page = Arc<Mutex<String>>;

pub struct MetricsServer {
    pub address: SocketAddr,
    page: Page,
}

impl MetricsServer {
    pub fn open(MetricsAddress(address): MetricsAddress) -> Result<Self> {
        let open = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let listener = runtime.block_on(TcpListener::bind(address))?;
            let server = Self { address: listener.local_addr()?, page: Page::default() };
            let page = server.page.clone();
            thread::Builder::new().name("metrics".to_owned()).spawn(move || runtime.block_on(serve(listener, page)))?;
            Ok(server)
        };
        open().map_err(|cause: io::Error| {
            Error::new(format!("cannot listen on {address}: {cause}"))
                .at("--metrics")
                .mend("choose another port, or 0 for any")
        })
    }

    pub fn publish(&self, report: &SoakReport) {
        let page = exposition(report);
        *self.page.lock().unwrap_or_else(PoisonError::into_inner) = page;
    }
}

/// Answers one request on each connection.
async fn serve(listener: TcpListener, page: Page) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of descriptors until a reader has gone.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let page = page.clone();
        let service =
            service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(request.uri().path(), &page))));
        let mut server = http1::Builder::new();
        server.keep_alive(false).half_close(true).title_case_headers(true).timer(TokioTimer::new());
        tokio::spawn(server.serve_connection(TokioIo::new(stream), service));
    }
}

fn answer(path: &str, page: &Page) -> Response<String> {
    let (status, text) = match path {
        "/metrics" | "/" => (StatusCode::OK, page.lock().unwrap_or_else(PoisonError::into_inner).clone()),
        _ => (StatusCode::NOT_FOUND, "See /metrics\n".to_owned()),
    };
    let kind = format!("{}; charset=utf-8", prometheus::TEXT_FORMAT);
    Response::builder().status(status).header(header::CONTENT_TYPE, kind).body(text).expect("the header is ASCII")
}
