//! A client that is a TAP device: Ethernet frames to and from the host's own network stack.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod device;
mod offloads;

use std::cell::Cell;
use std::io::{self, IoSlice, Read};
use std::sync::Arc;

use self::offloads::{OFFER_EVERY, Offloads};
use super::packets::{Inlet, OFFLOAD_HEADER, Outlet, Queue};
use crate::base::device::Device;
use crate::base::error::Result;
use crate::base::notes::Notes;
use crate::base::pcap::Label;
use crate::base::units::Time;

/// Packets read at a time, so that a flood cannot keep a worker from its ports.
const MOST_READ: usize = 1_024;
/// Packets counted out of the kernel's queue at the end, so that a flood cannot keep the process from ending.
const MOST_LEFT: usize = 1 << 20;
/// Above the largest MTU, and the longest TCP segment, with their headers.
const BUFFER_BYTES: usize = 1 << 17;

/// Attaches to the device of this `name`. If there is none, it is made, and goes when the process does.
pub fn open_tap(name: &str, notes: &Notes) -> Result<(TapInlet, TapOutlet)> {
    let device = Arc::new(Device::new(device::attach(name)?));
    let offloads = Arc::new(Offloads::new(device.clone()));
    let warning = || Warning { device: name.to_owned(), notes: Some(notes.clone()) };
    let inlet = TapInlet {
        dropped_before: device::dropped(&device.file),
        offloads: offloads.clone(),
        next_offer: Time::ZERO,
        device: device.clone(),
        buffer: vec![0; BUFFER_BYTES],
        left: Cell::new(0),
        gone: warning(),
    };
    Ok((inlet, TapOutlet { device, offloads, not_ethernet: warning(), clipped: warning() }))
}

/// Something to say of a device, once.
struct Warning {
    device: String,
    notes: Option<Notes>,
}

impl Warning {
    fn give(&mut self, text: std::fmt::Arguments) {
        if let Some(notes) = self.notes.take() {
            notes.say(format!("TAP device {:?} {text}", self.device));
        }
    }
}

/// The frames that the host sends into the device.
pub struct TapInlet {
    device: Arc<Device>,
    offloads: Arc<Offloads>,
    next_offer: Time,
    buffer: Vec<u8>,
    /// The kernel's count when the device was attached. One that was made earlier has a past.
    dropped_before: Option<u64>,
    /// The packets that were taken from the kernel's queue only to be counted.
    left: Cell<u64>,
    gone: Warning,
}

impl Inlet for TapInlet {
    fn refill(&mut self, now: Time, queue: &mut Queue) {
        if now >= self.next_offer && self.offloads.may_offer() {
            self.next_offer = now + OFFER_EVERY;
            queue.offer_to_take_offloads();
        }
        for _ in 0..MOST_READ {
            match (&self.device.file).read(&mut self.buffer) {
                Ok(length) => {
                    let packet = &self.buffer[..length.clamp(OFFLOAD_HEADER, BUFFER_BYTES)];
                    let (header, frame) = packet.split_at(OFFLOAD_HEADER);
                    if is_offloaded(header) {
                        queue.offer_offloaded(packet);
                    } else {
                        queue.offer(frame, Label::plain(frame.len()));
                    }
                }
                Err(cause) => {
                    if !matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) {
                        self.gone.give(format_args!("is gone: {cause}"));
                    }
                    return;
                }
            }
        }
    }

    /// The kernel does not tell the length of its queue, so this empties it. A short read takes a whole packet.
    fn left(&self) -> u64 {
        let taken = (0..MOST_LEFT).take_while(|_| (&self.device.file).read(&mut [0; 64]).is_ok()).count();
        self.left.set(self.left.get() + taken as u64);
        self.left.get()
    }

    fn dropped(&self) -> Option<u64> {
        device::dropped(&self.device.file)?.checked_sub(self.dropped_before?)
    }
}

/// Whether the `header` before a packet, which is virtio's, leaves anything to be done to it.
fn is_offloaded(header: &[u8]) -> bool {
    const NEEDS_CHECKSUM: u8 = 1;
    let [flags, segmentation] = [header[0], header[1]];
    flags & NEEDS_CHECKSUM != 0 || segmentation != 0
}

/// The frames that the host receives from the device.
pub struct TapOutlet {
    device: Arc<Device>,
    offloads: Arc<Offloads>,
    not_ethernet: Warning,
    clipped: Warning,
}

impl Outlet for TapOutlet {
    fn put(&mut self, packet: &[u8], label: Label, _: Time) -> bool {
        let Label { link, original_len } = label;
        if !link.is_ethernet() {
            self.not_ethernet.give(format_args!(
                "takes only Ethernet, so the far end's packets of link type {link} are refused; use --pcap-out here"
            ));
            return false;
        }
        // The host's stack expects a frame without its FCS.
        let frame_len = (original_len as usize).saturating_sub(link.fcs_bytes.into());
        if packet.len() < frame_len {
            self.clipped.give(format_args!("is given frames that were captured short, which the host may discard"));
        }
        self.device.write(&[&[0; OFFLOAD_HEADER], &packet[..frame_len.min(packet.len())]].map(IoSlice::new));
        true
    }

    fn put_offloaded(&mut self, packet: &[u8]) -> bool {
        self.device.write(&[IoSlice::new(packet)]);
        true
    }

    fn note_offer(&mut self) {
        self.offloads.note_offer();
    }

    fn device(&self) -> Option<Arc<Device>> {
        Some(self.device.clone())
    }
}
