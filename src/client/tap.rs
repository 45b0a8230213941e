//! A client that is a TAP device: Ethernet frames to and from the host's own network stack.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;

use super::packets::{Inlet, Outlet, Queue};
use crate::base::error::{Error, Result};
use crate::base::notes::Notes;
use crate::base::units::Time;

/// Packets read at a time, so that a flood cannot keep a worker from its ports.
const MOST_READ: usize = 1_024;

#[derive(Clone)]
pub struct Tap {
    device: Arc<File>,
    buffer: Vec<u8>,
    name: String,
    /// Taken when it has told that the device is gone.
    notes: Option<Notes>,
}

impl Tap {
    /// Attaches to the device of this `name`. If there is none, it is made, and goes when the process does.
    pub fn open(name: &str, notes: Notes) -> Result<Self> {
        let device = attach(name).map_err(|cause| {
            let mend = match cause.kind() {
                io::ErrorKind::PermissionDenied => {
                    "run as root, or make it first with `ip tuntap add NAME mode tap user USER`"
                }
                io::ErrorKind::NotFound => "give this host or container /dev/net/tun",
                _ => "name a TAP device that nothing else is using, or a new one",
            };
            Error::new(format!("cannot attach to TAP device {name:?}: {cause}")).mend(mend)
        })?;
        Ok(Self { device: Arc::new(device), buffer: vec![0; 1 << 16], name: name.to_owned(), notes: Some(notes) })
    }
}

#[cfg(target_os = "linux")]
fn attach(name: &str) -> io::Result<File> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    if !(1..libc::IFNAMSIZ).contains(&name.len()) || name.contains(['\0', '%']) {
        return Err(io::Error::other("a name has 1 to 15 bytes, and no %"));
    }
    let device = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(name.bytes()).for_each(|(place, byte)| *place = byte as _);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as _;
    // SAFETY: this request reads and writes one `ifreq`.
    let status = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) };
    if status == 0 { Ok(device) } else { Err(io::Error::last_os_error()) }
}

#[cfg(not(target_os = "linux"))]
fn attach(_: &str) -> io::Result<File> {
    Err(io::Error::other("TAP devices need Linux"))
}

impl Inlet for Tap {
    fn refill(&mut self, _: Time, queue: &mut Queue) {
        for _ in 0..MOST_READ {
            match (&*self.device).read(&mut self.buffer) {
                Ok(length) => queue.offer(&self.buffer[..length.min(self.buffer.len())]),
                Err(cause) => {
                    let gone = !matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted);
                    let notes = self.notes.take_if(|_| gone);
                    return notes
                        .iter()
                        .for_each(|notes| notes.say(format!("TAP device {:?} is gone: {cause}", self.name)));
                }
            }
        }
    }
}

impl Outlet for Tap {
    fn put(&mut self, packet: &[u8], _: Time) -> bool {
        (&*self.device).write(packet).is_ok()
    }
}
