//! Off Linux there are no UDP lines. Every way to open one is refused, so none of these does anything.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use super::{Backend, Datagrams, Notes, Segments};
use crate::base::device::Device;
use crate::base::error::{Error, Result};
use crate::base::units::Memory;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId;
pub enum Doorbell {}
pub enum Listener {}
pub enum Link {}
pub enum Filled {}
pub struct Sockets;

fn refusal() -> Error {
    Error::new("UDP lines need Linux").mend("use --transport memory")
}

pub fn check_path(_: [SocketAddr; 2], _: usize, _: usize) -> Result<()> {
    Err(refusal())
}

impl Doorbell {
    pub fn new() -> Result<Self> {
        Err(refusal())
    }

    pub fn ring(&self) {}
}

impl Listener {
    pub fn bind(_: SocketAddr) -> Result<Self> {
        Err(refusal())
    }

    pub fn address(&self) -> SocketAddr {
        match *self {}
    }

    pub fn link_to(&self, _: SocketAddr) -> Result<Link> {
        match *self {}
    }

    pub fn socket(&self) {}
}

impl Link {
    pub fn shortfall(&self, _: u64, _: usize) -> Option<[Memory; 2]> {
        match *self {}
    }
}

impl Filled {
    pub fn open(&self, _: impl FnOnce(SocketAddr, Segments, Option<SystemTime>)) {}
}

impl Sockets {
    pub fn new(_: Notes) -> Self {
        Self
    }

    pub fn route(&mut self, link: &Link, _: &str, _: usize) -> RouteId {
        match *link {}
    }

    pub fn read_from(&mut self, (): ()) {}

    pub fn read_link(&mut self, _: &Link) {}

    pub fn ends(&self, _: RouteId) -> [SocketAddr; 2] {
        unreachable!("there is no route without a link")
    }

    pub fn count_waker(&mut self, _: [SocketAddr; 2], _: bool) {}

    pub fn start(&mut self, _: Backend) {}

    pub fn write_to(&mut self, _: Arc<Device>) {}

    pub fn push(&mut self, _: RouteId, _: &[u8], _: &[u8], _: usize, _: &mut Datagrams) {}

    pub fn flush(&mut self, _: &mut Datagrams) {}

    pub fn exchange(&mut self, _: &Doorbell, _: Instant, _: &mut Datagrams) {}

    pub fn next_message(&mut self) -> Option<Filled> {
        None
    }

    pub fn give_back(&mut self, _: Filled) {}

    pub fn kernel_drops(&self) -> u64 {
        0
    }

    pub fn stop(&mut self) -> Backend {
        Backend::Plain
    }
}
