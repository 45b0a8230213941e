//! Off Linux there are no UDP lines: binding is refused, so no `Sockets` ever exists.

use std::net::SocketAddr;

use super::{Backend, Datagrams, Notes};
use crate::base::error::{Error, Result};
use crate::base::units::Memory;

#[derive(Clone, Copy)]
pub struct RouteId;

pub enum Sockets {}

fn refusal() -> Error {
    Error::new("UDP lines need Linux").mend("use --transport memory")
}

pub fn check_path(_: [SocketAddr; 2], _: usize, _: usize) -> Result<()> {
    Err(refusal())
}

impl Sockets {
    pub fn bind(_: &[SocketAddr], _: Notes) -> Result<Self> {
        Err(refusal())
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        match *self {}
    }

    pub fn expect_backlog(&self, _: Memory) {}

    pub fn route(&mut self, _: [SocketAddr; 2], _: usize) -> RouteId {
        match *self {}
    }

    pub fn start(&mut self, _: Backend) {}

    pub fn receive(&mut self, _: &mut dyn FnMut(Option<SocketAddr>, &[u8])) {}

    pub fn send<'a>(&mut self, _: &'a [u8], _: impl Iterator<Item = (RouteId, &'a [u8])>, _: &mut Datagrams) {}

    pub fn stop(&mut self) -> Backend {
        match *self {}
    }
}
