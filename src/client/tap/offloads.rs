//! When a TAP device's offloads are on.
//!
//! With offloads the kernel hands over up to 64 KiB of TCP in one read, and leaves checksums unfinished. Only another TAP
//! device can take such a packet. So each end that has one keeps **offering** to, in its own symbols, which reach the far
//! end by whichever path works. The offloads are on only while those offers come. Otherwise the kernel itself cuts the
//! packets up and finishes their checksums.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, RecvTimeoutError, Sender};

use super::device;
use crate::base::device::Device;
use crate::base::units::Time;

pub const OFFER_EVERY: Time = Time::from_millis(250);
/// A far end that has made no offer for this long may have been replaced by one that takes no offloads.
const LAPSE: Duration = Duration::from_secs(1);

/// Asking the kernel takes a lock that other programs may hold for milliseconds, so a thread of its own does that.
pub struct Offloads {
    /// Wakes that thread for each offer that has come, and hangs up to end it.
    offers: Option<Sender<()>>,
    thread: Option<JoinHandle<()>>,
    may_offer: Arc<AtomicBool>,
}

impl Offloads {
    /// The offloads of `tap`, which start as off. They stay so if the host refuses them, or a thread.
    pub fn new(tap: Arc<Device>) -> Self {
        let may_offer = Arc::new(AtomicBool::new(device::set_offloads(&tap.file, false)));
        let (offers, heard) = channel::bounded(1);
        let offering = may_offer.clone();
        let follow_offers = move || {
            let mut are_on = false;
            loop {
                let news = heard.recv_timeout(LAPSE);
                if news.is_ok() != are_on {
                    are_on = device::set_offloads(&tap.file, news.is_ok()) && news.is_ok();
                }
                // A user who turns them off with ethtool wants ordinary packets both ways.
                if are_on && let Some(has_offloads) = device::has_offloads(&tap.file) {
                    offering.store(has_offloads, Relaxed);
                }
                if news == Err(RecvTimeoutError::Disconnected) {
                    return;
                }
            }
        };
        let thread = thread::Builder::new().name("tap offloads".to_owned()).spawn(follow_offers).ok();
        Self { offers: Some(offers), thread, may_offer }
    }

    /// Whether this end is to tell the far one that it takes offloaded packets.
    pub fn may_offer(&self) -> bool {
        self.may_offer.load(Relaxed)
    }

    pub fn note_offer(&self) {
        // If the last has not been read yet, that one will do.
        let _ = self.offers.as_ref().map(|offers| offers.try_send(()));
    }
}

/// A device that was made beforehand keeps its offloads, and the next program to attach may not expect them.
impl Drop for Offloads {
    fn drop(&mut self) {
        self.offers = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
