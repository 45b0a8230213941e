//! A line in memory. A frame keeps its slot in the ring from the moment it is sent until the far port is done with it,
//! so on the timetable a line holds rate × delay. Faults strike as frames are offered to that port.

use std::ops::Range;

use super::{Clocks, Impairments, LineTapes, Probe};
use crate::base::units::{Round, Skew, Time};
use crate::plan::{LineConfig, PortIndex};
use crate::port::{Arrival, Now, Output, Port, RingInput};

pub struct RingLine {
    /// The place of its input in the far port.
    pub input: usize,
    /// Its sender and its receiver.
    ports: [PortIndex; 2],
    /// When its frames arrive, unless a fault moves them, and how much sooner the far port has room for them.
    age: Time,
    margin: Time,
    impairments: Impairments,
    probes: Vec<Probe>,
    pub tapes: Option<Box<LineTapes>>,
    /// The frames that came before there was room, and the round of the first.
    pub too_early: u64,
    pub first_too_early: Option<Round>,
}

impl RingLine {
    pub fn new(input: usize, line: &LineConfig, impairments: Impairments, probes: Vec<Probe>) -> Self {
        let (ports, age, margin) = ([line.from, line.to], line.arrives(), line.margin());
        Self { input, ports, age, margin, impairments, probes, tapes: None, too_early: 0, first_too_early: None }
    }

    /// Offers `port` what comes of the frames that have been sent in the rounds before `until`. Its tree has `clocks` if
    /// its ports can stray from the timetable.
    #[inline(always)]
    pub fn carry<C>(
        &mut self,
        until: Round,
        clocks: Option<&mut Clocks>,
        port: &mut dyn Port<C>,
        now: &Now,
        outputs: &mut [Output],
    ) {
        let ring = port.ring(self.input);
        let rounds = ring.offered()..until.min(ring.horizon());
        if rounds.is_empty() {
            return;
        }
        ring.close_before(rounds.end);
        if let Some(tape) = self.tapes.as_ref().and_then(|tapes| tapes.written.as_ref()) {
            rounds.start.until(rounds.end).for_each(|round| tape.write(round, ring.frame(round)));
        }
        match clocks {
            None if self.impairments.spare_until(rounds.end) => self.offer(rounds, self.age, port, now, outputs),
            None => self.carry_through_faults(rounds, Skew::ZERO, port, now, outputs),
            Some(clocks) => self.carry_by(clocks, rounds, port, now, outputs),
        }
    }

    #[inline(never)]
    fn carry_by<C>(
        &mut self,
        clocks: &mut Clocks,
        mut rounds: Range<Round>,
        port: &mut dyn Port<C>,
        now: &Now,
        outputs: &mut [Output],
    ) {
        while !rounds.is_empty() {
            let (skew, until) = clocks.skew(self.ports, rounds.start);
            let alike = rounds.start..until.min(rounds.end);
            rounds.start = alike.end;
            self.carry_through_faults(alike, skew, port, now, outputs);
        }
    }

    /// Each frame that a fault touches comes by itself, and those between them come in bursts. All are late by `skew`.
    #[inline(never)]
    fn carry_through_faults<C>(
        &mut self,
        rounds: Range<Round>,
        skew: Skew,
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
            if is_damaged || fate.is_none_or(|fate| fate.lateness() != Skew::ZERO || fate.copies > 1) {
                self.offer_late(untouched_from..round, skew, port, now, outputs);
                untouched_from = next;
                if let Some(fate) = fate {
                    for _ in 0..fate.copies {
                        self.offer_late(round..next, skew + fate.lateness(), port, now, outputs);
                    }
                }
            }
            round = next;
        }
        self.offer_late(untouched_from..rounds.end, skew, port, now, outputs);
    }

    fn offer_late<C>(
        &mut self,
        rounds: Range<Round>,
        by: Skew,
        port: &mut dyn Port<C>,
        now: &Now,
        outputs: &mut [Output],
    ) {
        if (-by).lateness() <= self.margin {
            self.offer(rounds, self.age.shifted(by), port, now, outputs);
        } else if !rounds.is_empty() {
            self.too_early += rounds.end.since(rounds.start);
            self.first_too_early.get_or_insert(rounds.start);
        }
    }

    #[inline(always)]
    fn offer<C>(&self, mut rounds: Range<Round>, age: Time, port: &mut dyn Port<C>, now: &Now, outputs: &mut [Output]) {
        if !self.probes.is_empty() || self.tapes.is_some() {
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
            for (_, tape) in self.tapes.iter().flat_map(|tapes| &tapes.met).filter(|(deadline, _)| age <= *deadline) {
                tape.write(round, ring.frame(round));
            }
        }
    }
}
