//! The way out: what a port has written meets any injected faults, and becomes the datagrams that its neighbour takes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::envelope::{Kind, Version};
use super::{Exits, OutputId, Shared, Way, contents};
use crate::base::units::{Period, Round, Time};
use crate::frame::{Address, Burst, CACHE_LINE, IdleCode, IdleRun, Layout, LineNumber, Part, Run};
use crate::line::{Impairments, Probe};
use crate::port::switch::MessageBytes;

/// Writing out an idle run costs as much as the frames that were shed to make it. So a neighbour that takes no idle runs
/// gets only this many of the last rounds of one, which is 11 ms of a gigabit in 1,400 B frames.
const MOST_WRITTEN_OUT: usize = 1_024;

/// A line that leads away from one of this worker's ports.
pub struct Outgoing {
    pub line: LineNumber,
    pub way: Way,
    /// It leads to a port of the same worker.
    pub is_loop: bool,
    pub layout: Layout,
    pub idle_code: IdleCode,
    pub impairments: Impairments,
    pub timetable: Option<Timetable>,
    /// The time that light takes along it.
    pub delay: Time,
    pub probes: Vec<Probe>,
}

/// The times of a line whose rounds keep a timetable. Faults strike those by their rounds, and any others by the instant.
#[derive(Clone, Copy)]
pub struct Timetable {
    /// A frame that a fault delays by more than this would miss its deadline, and is not sent.
    pub slack: Time,
    /// No round older than this is sent.
    pub closes: Time,
}

/// A datagram that a fault holds back: when it leaves, its output, its place in their order, and its contents.
type Delayed = (Time, usize, u64, Kind, Vec<u8>);

pub struct Transmitter {
    period: Period,
    lines: Vec<Outgoing>,
    /// A frame that is being written out, or damaged.
    scratch: Vec<u8>,
    /// The last idle run, which the next may lengthen.
    unsent_idle: Option<(OutputId, IdleRun, Part)>,
    delayed: BinaryHeap<Reverse<Delayed>>,
    ever_delayed: u64,
}

impl Transmitter {
    pub fn new(shared: &Shared) -> Self {
        let (lines, scratch, delayed) = Default::default();
        Self { period: shared.period, lines, scratch, unsent_idle: None, delayed, ever_delayed: 0 }
    }

    pub fn add(&mut self, outgoing: Outgoing) -> OutputId {
        self.scratch.resize(self.scratch.len().max(outgoing.layout.frame_len()), 0);
        self.lines.push(outgoing);
        OutputId(self.lines.len() - 1)
    }

    pub fn outgoing(&self, output: OutputId) -> &Outgoing {
        &self.lines[output.0]
    }

    /// Sends `run`, which is this `part` of its rounds, to a neighbour that takes this `version`.
    pub fn send(&mut self, output: OutputId, run: Run, part: Part, version: Version, now: Time, exits: &mut Exits) {
        let line = &mut self.lines[output.0];
        let oldest = self.period.first_not_due(now, line.timetable.map_or(Time::ZERO, |times| times.closes));
        let stale = if line.timetable.is_some() { run.before(oldest).count() } else { 0 };
        let unwritten = match run {
            Run::Idle(idle) if version < Version::IdleRuns => idle.rounds.saturating_sub(MOST_WRITTEN_OUT),
            _ => 0,
        };
        let Some(run) =
            run.skip(stale.max(unwritten)).filter(|_| part == Part::FRAME || version > Version::WholeFrames)
        else {
            return;
        };
        exits.sent_to_itself |= line.is_loop;

        // With no timetable, the last frame is struck as if it were of the round that is now under way.
        let struck_until = if line.timetable.is_some() { run.rounds().end } else { self.period.first_after(now) };
        let first_struck = Round(struck_until.since(Round(run.count() as u64)));
        line.impairments.forget_before(oldest.min(first_struck));
        if line.impairments.spare_until(struck_until) {
            for probe in &line.probes {
                probe.record_run_at(now + line.delay, run, line.layout, &line.idle_code);
            }
            self.send_unharmed(output, run, part, version, exits);
        } else {
            self.send_through_faults(output, run, first_struck, frame_kind(version, part), now, exits);
        }
    }

    fn send_unharmed(&mut self, output: OutputId, run: Run, part: Part, version: Version, exits: &mut Exits) {
        let kind = frame_kind(version, part);
        match run {
            Run::Idle(idle) if version == Version::IdleRuns => self.send_idle(output, idle, part, exits),
            Run::Idle(_) => {
                for index in 0..run.count() {
                    let line = &self.lines[output.0];
                    put_frame(line, kind, line.copy_frame(run, index, &mut self.scratch), exits);
                }
            }
            Run::Frames(burst) => {
                let mut rest = Some(burst);
                while let Some(burst) = rest {
                    let sent = self.send_first_frames(output, burst, part, version, exits);
                    rest = (sent < burst.count()).then(|| burst.skip(sent));
                }
            }
        }
    }

    /// Sends the first frames of `burst`, as many as go the same way. Returns how many that was.
    fn send_first_frames(
        &mut self,
        output: OutputId,
        burst: Burst,
        part: Part,
        version: Version,
        exits: &mut Exits,
    ) -> usize {
        let (frames, kind) = (burst.frames(), frame_kind(version, part));
        let line = &self.lines[output.0];
        // The symbols of a busy connection often cancel, and leave only those of idle ones.
        if let Some(marks) =
            line.idle_code.recognise(line.layout, frames.row(0)).filter(|_| version == Version::IdleRuns)
        {
            self.send_idle(output, IdleRun { start: burst.start, rounds: 1, marks }, part, exits);
            return 1;
        }
        self.end_idle_run(exits);
        // Only the last of a message can go without its zeros, so those before one that is surely not empty go whole.
        let line = &self.lines[output.0];
        let busy = (0..frames.count()).take_while(|&index| line.layout.open(frames.row(index)).0.crc() != 0).count();
        let last = busy.saturating_sub(1);
        exits.put_all(line.way, kind, (0..last).map(|index| frames.row(index)));
        put_frame(line, kind, frames.row(last), exits);
        last + 1
    }

    fn send_idle(&mut self, output: OutputId, run: IdleRun, part: Part, exits: &mut Exits) {
        match &mut self.unsent_idle {
            Some((its_output, last, its_part))
                if (*its_output, *its_part, last.marks) == (output, part, run.marks)
                    && last.start.round.after(last.rounds) == run.start.round =>
            {
                last.rounds += run.rounds;
            }
            _ => {
                self.end_idle_run(exits);
                self.unsent_idle = Some((output, run, part));
            }
        }
    }

    #[inline]
    fn end_idle_run(&mut self, exits: &mut Exits) {
        let Some((output, mut run, part)) = self.unsent_idle.take() else { return };
        let line = &self.lines[output.0];
        run.start.line = line.line;
        while run.rounds > 0 {
            let rounds = run.rounds.min(u32::MAX as usize);
            let contents = contents::idle(&IdleRun { rounds, ..run }, line.layout.mark_words());
            exits.put_whole(line.way, Kind::Idle(part), &contents);
            (run.start.round, run.rounds) = (run.start.round.after(rounds), run.rounds - rounds);
        }
    }

    /// Each frame meets its own fate, so idle ones go written out too.
    #[inline(never)]
    fn send_through_faults(
        &mut self,
        output: OutputId,
        run: Run,
        first_struck: Round,
        kind: Kind,
        now: Time,
        exits: &mut Exits,
    ) {
        self.end_idle_run(exits);
        let mut scratch = std::mem::take(&mut self.scratch);
        for index in 0..run.count() {
            let frame = self.lines[output.0].copy_frame(run, index, &mut scratch);
            self.strike(output, first_struck.after(index), kind, frame, now, exits);
        }
        self.scratch = scratch;
    }

    /// Sends a switch's `message`, or with none a sign of light.
    pub fn signal(&mut self, output: OutputId, message: Option<MessageBytes>, now: Time, exits: &mut Exits) {
        self.end_idle_run(exits);
        let line = &self.lines[output.0];
        exits.sent_to_itself |= line.is_loop;
        let round = Round(self.period.first_after(now).since(Round(1)));
        self.strike(output, round, Kind::Signal, &mut contents::signal(line.line, message), now, exits);
    }

    /// Lets the faults that strike `round` act on `contents`, and sends what is left.
    fn strike(
        &mut self,
        output: OutputId,
        round: Round,
        kind: Kind,
        contents: &mut [u8],
        now: Time,
        exits: &mut Exits,
    ) {
        let line = &self.lines[output.0];
        let fate = line.impairments.fate(round, contents.len() * 8, |bit| contents[bit / 8] ^= 1 << (bit % 8));
        let Some(fate) = fate.filter(|fate| line.timetable.is_none_or(|times| fate.delay <= times.slack)) else {
            return;
        };
        for _ in 0..fate.copies {
            line.probes.iter().for_each(|probe| probe.record_at(now + fate.delay + line.delay, contents));
            if fate.delay == Time::ZERO {
                put_frame(line, kind, contents, exits);
            } else {
                self.ever_delayed += 1;
                self.delayed.push(Reverse((now + fate.delay, output.0, self.ever_delayed, kind, contents.to_vec())));
            }
        }
    }

    /// Sends all that it has held back, as far as its time has come.
    pub fn flush(&mut self, now: Time, exits: &mut Exits) {
        self.end_idle_run(exits);
        while self.next_delayed() <= now {
            let Some(Reverse((_, output, _, kind, contents))) = self.delayed.pop() else { break };
            exits.sent_to_itself |= self.lines[output].is_loop;
            put_frame(&self.lines[output], kind, &contents, exits);
        }
    }

    pub fn next_delayed(&self) -> Time {
        self.delayed.peek().map_or(Time::NEVER, |Reverse((leaves, ..))| *leaves)
    }
}

impl Outgoing {
    /// The frame at `index` of `run`, copied or written out into `scratch`.
    fn copy_frame<'a>(&self, run: Run, index: usize, scratch: &'a mut [u8]) -> &'a mut [u8] {
        let frame = &mut scratch[..self.layout.frame_len()];
        match run {
            Run::Frames(burst) => frame.copy_from_slice(burst.frames().row(index)),
            Run::Idle(idle) => {
                let address = Address { line: self.line, round: idle.start.round.after(index) };
                self.idle_code.write_frame(idle.marks, address, self.layout, frame);
            }
        }
        frame
    }
}

fn frame_kind(version: Version, part: Part) -> Kind {
    if version == Version::WholeFrames { Kind::WholeFrame } else { Kind::Frame(part) }
}

/// Sends `contents`. Only a [`Kind::Frame`] may go without its last zeros.
#[inline]
fn put_frame(line: &Outgoing, kind: Kind, contents: &[u8], exits: &mut Exits) {
    let Kind::Frame(_) = kind else { return exits.put_whole(line.way, kind, contents) };
    let (header, payload) = contents.split_at(line.layout.header_len());
    match without_zeros(payload) {
        // Such frames come many in a row, and share a message at this length.
        0 => exits.put_whole(line.way, kind, header),
        needed => exits.put(line.way, kind, contents, header.len() + needed),
    }
}

/// How much of `payload` is left without its last zeros. They go in whole cache lines, counted from its end.
#[inline]
fn without_zeros(payload: &[u8]) -> usize {
    let (start, blocks) = payload.as_rchunks::<CACHE_LINE>();
    match blocks.iter().rposition(|block| *block != [0; CACHE_LINE]) {
        Some(last) => start.len() + (last + 1) * CACHE_LINE,
        None if start.iter().all(|&byte| byte == 0) => 0,
        None => start.len(),
    }
}
