//! A line in memory. A frame keeps its slot in the ring from the moment it is sent until the far port is done with it,
//! so on the timetable a line holds rate × delay. Faults strike as frames are offered to that port.

use std::ops::Range;

use super::{Impairments, Probe};
use crate::base::units::{Round, Time};
use crate::port::{Arrival, Now, Output, Port, RingInput};

pub struct RingLine {
    /// The place of its input in the far port.
    pub input: usize,
    /// When its frames arrive, unless a fault delays them.
    pub age: Time,
    pub impairments: Impairments,
    pub probes: Vec<Probe>,
}

impl RingLine {
    /// Offers `port` what comes of the frames that have been sent in the rounds before `until`.
    #[inline(always)]
    pub fn carry<C>(&mut self, until: Round, port: &mut dyn Port<C>, now: &Now, outputs: &mut [Output]) {
        let ring = port.ring(self.input);
        let rounds = ring.offered()..until.min(ring.horizon());
        if rounds.is_empty() {
            return;
        }
        ring.close_before(rounds.end);
        if self.impairments.spare_until(rounds.end) {
            self.offer(rounds, self.age, port, now, outputs);
        } else {
            self.carry_through_faults(rounds, port, now, outputs);
        }
    }

    /// Each frame that a fault touches comes by itself, and those between them come in bursts.
    #[inline(never)]
    fn carry_through_faults<C>(
        &mut self,
        rounds: Range<Round>,
        port: &mut dyn Port<C>,
        now: &Now,
        outputs: &mut [Output],
    ) {
        let bits = port.ring(self.input).layout().frame_len() * 8;
        let mut untouched_from = rounds.start;
        let mut round = rounds.start;
        while round < rounds.end {
            self.impairments.forget_before(round);
            let mut is_damaged = false;
            let fate = self.impairments.fate(round, bits, |bit| {
                is_damaged = true;
                port.ring(self.input).damage(round)[bit / 8] ^= 1 << (bit % 8);
            });
            let next = self.impairments.next_change(round).min(rounds.end);
            if is_damaged || fate.is_none_or(|fate| fate.delay > Time::ZERO || fate.copies > 1) {
                self.offer(untouched_from..round, self.age, port, now, outputs);
                untouched_from = next;
                if let Some(fate) = fate {
                    for _ in 0..fate.copies {
                        self.offer(round..next, self.age + fate.delay, port, now, outputs);
                    }
                }
            }
            round = next;
        }
        self.offer(untouched_from..rounds.end, self.age, port, now, outputs);
    }

    #[inline(always)]
    fn offer<C>(&self, mut rounds: Range<Round>, age: Time, port: &mut dyn Port<C>, now: &Now, outputs: &mut [Output]) {
        if !self.probes.is_empty() {
            self.capture(rounds.clone(), age, port.ring(self.input));
        }
        while !rounds.is_empty() {
            let offered = port.offer(self.input, Arrival::InRing { rounds: rounds.clone(), age }, now, outputs);
            rounds.start = rounds.start.after(offered.frames);
        }
    }

    #[inline(never)]
    fn capture(&self, rounds: Range<Round>, age: Time, ring: &RingInput) {
        for round in rounds.start.until(rounds.end) {
            self.probes.iter().for_each(|probe| probe.record(round, age, ring.frame(round)));
        }
    }
}
