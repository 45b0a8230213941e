//! A device that takes one packet in each write, such as a TAP device.
//!
//! Each write is made at once, unless a worker **collects** them, to make them in one system call with its sends.

use std::fs::File;
use std::io::{IoSlice, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub struct Device {
    pub file: File,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    collected: Option<Packets>,
    refused: u64,
}

/// Packets, end to end.
#[derive(Default)]
pub struct Packets {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Packets {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.bytes[start..end])
    }
}

impl Device {
    pub fn new(file: File) -> Self {
        Self { file, state: Mutex::default() }
    }

    /// Writes one packet, which is these `parts` together.
    pub fn write(&self, parts: &[IoSlice]) {
        let mut state = self.state();
        match &mut state.collected {
            Some(packets) => {
                parts.iter().for_each(|part| packets.bytes.extend_from_slice(part));
                packets.ends.push(packets.bytes.len());
            }
            None => state.refused += u64::from((&self.file).write_vectored(parts).is_err()),
        }
    }

    /// Puts the packets collected so far in the place of `packets`, and goes on collecting.
    pub fn collect(&self, packets: &mut Packets) {
        packets.bytes.clear();
        packets.ends.clear();
        std::mem::swap(self.state().collected.get_or_insert_default(), packets);
    }

    /// Writes what has been collected, and each later packet at once.
    pub fn stop_collecting(&self) {
        let packets = self.state().collected.take().unwrap_or_default();
        packets.iter().for_each(|packet| self.write(&[IoSlice::new(packet)]));
    }

    /// Takes note that the device refused a packet that had been collected.
    pub fn note_refusal(&self) {
        self.state().refused += 1;
    }

    /// How many packets it has refused.
    pub fn refused(&self) -> u64 {
        self.state().refused
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
