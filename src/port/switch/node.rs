//! A node of a rerouting scheme behind sockets: its [`Switch`], and the frames that pass through it.
//!
//! A socket has no light, so a primary counts as dark when it has been silent for a tick and the detection time. The
//! sender must therefore keep it lit:
//!
//! - An end that has switched to its backup goes on sending on its primary too. The far end takes whichever copy comes
//!   first, so a false alarm costs no frame.
//! - A section that begins in the middle of a connection sends a sign of light in each tick, since a cut further up may
//!   leave it with no frames.

use std::collections::BTreeMap;

use oxcard_kernels::Kernel;

use super::terminal::Terminal;
use super::{Exit, Input, MessageBytes, Output, Path, StopIndex, Switch, SwitchCounts};
use crate::base::arena::Arena;
use crate::base::units::{Memory, Period, Round, Time};
use crate::frame::{Address, IdleRun, Layout, LineNumber, Marks, NARROW, Run, Slots, pass};
use crate::plan::{Carries, FlowId, SectionId, Side, SwitchLine};
use crate::port::input::Silence;
use crate::port::{Client, Delivery, InputCounts, Now, Ready, Refusal, Settings, SocketTimers};

/// The bit of a frame's marks that says that it has taken the backup of an earlier section.
const DETOURED: Marks<NARROW> = Marks([1 << 32]);

/// The lines that lead away from a node, by their places.
pub trait Outputs {
    fn send(&mut self, output: usize, run: Run);

    /// Sends a `message`, or with none a sign of light.
    fn signal(&mut self, output: usize, message: Option<MessageBytes>);
}

/// What a node is told of one side of a section that ends there.
pub struct EndConfig<C> {
    pub section: SectionId,
    pub side: Side,
    /// The flow that leaves the section here.
    pub receives: FlowId,
    /// Its stop in the node's switch, if the section is protected.
    pub stop: Option<StopIndex>,
    /// The time that light takes along the section's primary.
    pub primary_delay: Time,
    /// If there is none, the next section begins here.
    pub client: Option<C>,
}

struct End<C> {
    config: EndConfig<C>,
    /// For the flow that its client sends, and for the one that leaves the section here.
    sending: Terminal,
    receiving: Terminal,
    /// The round after the latest that the primary has brought.
    brought: Round,
    silence: Silence,
    /// What the switch was last told of the primary.
    is_dark: bool,
}

/// Writes each frame anew with the number of the line that it leaves on.
struct Transmit {
    /// The place and the number of each output.
    lines: BTreeMap<Carries, (usize, LineNumber)>,
    /// For each output, the input whose frames it last carried.
    fed_by: Vec<Option<usize>>,
    scratch: Slots,
    kernel: &'static dyn Kernel,
}

pub struct SwitchNode<C> {
    switch: Switch,
    ends: BTreeMap<(SectionId, Side), End<C>>,
    inputs: Vec<Carries>,
    transmit: Transmit,
    /// Where clients write their frames.
    filled: Slots,
    signals: Vec<Output>,
    period: Period,
    timers: SocketTimers,
    /// The age at which a round is given up.
    deadline: Time,
    /// The first round that has not been sent.
    sent: Round,
}

impl<C: Client> SwitchNode<C> {
    /// A node with these lines. No frame is under way for longer than `latency` unless a host delays it. It takes
    /// [`SwitchNode::memory`] from the `arena`.
    pub fn new(
        switch: Switch,
        ends: Vec<EndConfig<C>>,
        [inputs, outputs]: [&[&SwitchLine]; 2],
        latency: Time,
        settings: &Settings,
        arena: &mut Arena,
    ) -> Self {
        let Settings { first_round: first, kernel, .. } = *settings;
        let timers = settings.sockets.expect("its lines are sockets");
        let end = |config: EndConfig<C>| End {
            sending: Terminal::new(config.receives.reversed(), first, kernel),
            receiving: Terminal::new(config.receives, first, kernel),
            brought: first,
            silence: Silence::new(timers, timers.ticks.leaves(first) + config.primary_delay),
            is_dark: false,
            config,
        };
        let mut slots = || Slots::new(arena, Layout::new(1, settings.payload), settings.outbox_slots());
        let lines = outputs.iter().enumerate().map(|(place, line)| (line.carries, (place, LineNumber(line.number))));
        Self {
            switch,
            ends: ends.into_iter().map(|config| ((config.section, config.side), end(config))).collect(),
            inputs: inputs.iter().map(|line| line.carries).collect(),
            transmit: Transmit { lines: lines.collect(), fed_by: vec![None; outputs.len()], scratch: slots(), kernel },
            filled: slots(),
            signals: Vec::new(),
            period: settings.period(),
            timers,
            deadline: latency + timers.allowance,
            sent: first,
        }
    }

    pub fn memory(settings: &Settings) -> Memory {
        Layout::new(1, settings.payload).memory(2 * settings.outbox_slots() as u64)
    }

    /// Takes in a `message`, or a sign of light.
    pub fn offer_signal(&mut self, input: usize, message: Option<MessageBytes>, now: &Now) {
        let path = match self.inputs[input] {
            Carries::Primary(section, side) => {
                self.end(section, side).silence.hear(now.time, false);
                Path::Primary
            }
            Carries::Messages(_) | Carries::Spare(..) => Path::Backup,
        };
        message.into_iter().for_each(|message| self.switch.offer(Input::Message(path, message), now.time));
    }

    /// Passes `run` on, or delivers it. It is dropped if it meets an unset switch.
    pub fn offer_run(&mut self, input: usize, run: Run, now: &Now, outputs: &mut impl Outputs) -> Result<(), Refusal> {
        let rounds = run.rounds();
        if let Carries::Primary(section, side) = self.inputs[input] {
            let end = self.end(section, side);
            end.silence.hear(now.time, rounds.start == end.brought);
            end.brought = rounds.end;
        }
        // This is also how frames fade that no node takes off a ring.
        if rounds.end <= self.period.first_not_due(now.time, self.deadline) {
            return Err(Refusal::Stale);
        } else if rounds.start >= now.claimed {
            return Err(if now.claimed == now.end { Refusal::AfterTheEnd } else { Refusal::Stray });
        }
        let run = run.before(now.claimed);
        match self.inputs[input] {
            Carries::Primary(section, side) => self.leave_section((section, side), run, input, now, outputs),
            Carries::Messages(_) => return Err(Refusal::Malformed),
            Carries::Spare(hop, wavelength) => match self.switch.exit(hop.span, wavelength, now.time).0 {
                Some(Exit::End(section, side)) => self.leave_section((section, side), run, input, now, outputs),
                Some(Exit::Onward(hop, wavelength)) => {
                    self.transmit.send(Carries::Spare(hop, wavelength), run, Marks::NONE, Some(input), outputs);
                }
                None => {}
            },
        }
        Ok(())
    }

    /// Gives the client, or the next section, what is sound and new of `run`, which came on `input` to this `place`.
    fn leave_section(
        &mut self,
        place: (SectionId, Side),
        run: Run,
        input: usize,
        now: &Now,
        outputs: &mut impl Outputs,
    ) {
        let is_on_backup = matches!(self.inputs[input], Carries::Spare(..));
        let mut rest = Some(run);
        while let Some(run) = rest {
            let End { config, receiving, .. } = self.end(place.0, place.1);
            let expected = receiving.next();
            let (symbols, accepted) = match run {
                Run::Frames(burst) => {
                    let symbols = receiving.accept(burst);
                    rest = run.skip(symbols.map_or(1, |symbols| symbols.count()));
                    (symbols, symbols.map(|symbols| Run::Frames(symbols.burst())))
                }
                Run::Idle(idle) => {
                    rest = None;
                    (None, receiving.accept_idle(idle))
                }
            };
            let Some(accepted) = accepted else { continue };
            let was_detoured = accepted.first_marks::<NARROW>().has(DETOURED);
            let Some(client) = &mut config.client else {
                let (section, side) = (place.0.next_towards(place.1), place.1.other());
                let stop = self.end(section, side).config.stop;
                let entry = Entry { section, side, stop, status: DETOURED.when(is_on_backup && !was_detoured) };
                self.transmit.enter(entry, accepted, Some(input), &self.switch, now, outputs);
                continue;
            };
            // A frame that has been overtaken will never be delivered.
            client.lose(expected..accepted.start().round, Time::ZERO);
            let delivery = Delivery { age: Time::ZERO, is_recovered: is_on_backup || was_detoured };
            match symbols {
                Some(symbols) => client.deliver(symbols, delivery),
                None => client.deliver_idle(accepted.rounds(), delivery),
            };
        }
    }

    /// Does all that is due. Returns when it must be polled again if nothing comes, or `None` once it has finished.
    pub fn poll(&mut self, now: &Now, outputs: &mut impl Outputs) -> Option<Time> {
        let next_darkness = self.watch_light(now);
        let next_timer = self.run_switch(now.time, outputs);
        if self.sent < now.started {
            self.send_until(now, outputs);
        }

        let overdue = self.period.first_not_due(now.time, self.deadline).min(now.claimed);
        for end in self.ends.values_mut() {
            if let (Some(client), given_up) = (&mut end.config.client, end.receiving.give_up_before(overdue)) {
                client.lose(given_up, self.deadline);
            }
        }
        let next_tick = if self.sent < now.end { self.timers.ticks.leaves(self.sent) } else { Time::NEVER };
        let last_deadline = self.period.start_of(now.end) - self.period.length() + self.deadline;
        (overdue < now.end).then(|| next_darkness.min(next_timer).min(next_tick).min(last_deadline))
    }

    /// Tells the switch of each primary that has gone dark or is lit again. Returns when the next will go dark.
    fn watch_light(&mut self, now: &Now) -> Time {
        let last_tick = self.timers.ticks.leaves(Round(now.end.0.saturating_sub(1)));
        let mut next = Time::NEVER;
        for end in self.ends.values_mut() {
            // Once the last tick has come, silence is no fault.
            let is_watched =
                end.silence.goes_dark() < last_tick + end.config.primary_delay + self.timers.ticks.length();
            if is_watched {
                end.silence.watch(now.time);
                next = next.min(end.silence.goes_dark());
            }
            let is_dark = end.silence.is_dark();
            if let Some(stop) = end.config.stop.filter(|_| std::mem::replace(&mut end.is_dark, is_dark) != is_dark) {
                self.switch.offer(Input::Light { end: stop, is_dark }, now.time);
            }
        }
        next
    }

    /// Lets the switch do all that is due, and sends its messages. Returns when its next timer runs out.
    fn run_switch(&mut self, now: Time, outputs: &mut impl Outputs) -> Time {
        self.switch.forget_before(now);
        loop {
            let next = self.switch.poll(now, &mut self.signals);
            for signal in self.signals.drain(..) {
                match signal {
                    Output::Send(hop, bytes) => self.transmit.signal(Carries::Messages(hop), Some(bytes), outputs),
                    Output::SendOnPrimary(section, side, bytes) => {
                        self.transmit.signal(Carries::Primary(section, side), Some(bytes), outputs);
                    }
                    Output::TimerSet(_) => {}
                }
            }
            if next > now {
                return next;
            }
        }
    }

    /// Has each client send the rounds that have started, and lights the other primaries.
    fn send_until(&mut self, now: &Now, outputs: &mut impl Outputs) {
        for End { config, sending, .. } in self.ends.values_mut() {
            let entry = Entry { section: config.section, side: config.side, stop: config.stop, status: Marks::NONE };
            let Some(client) = &mut config.client else {
                self.transmit.signal(entry.primary(), None, outputs);
                continue;
            };
            let mut start = Address { line: sending.line, round: self.sent };
            while start.round < now.started {
                let run = match client.ready(start.round..now.started) {
                    Ready::Idle(rounds) => Run::Idle(IdleRun { start, rounds, marks: sending.marks().resized() }),
                    Ready::Symbols(most) => {
                        let mut frames = self.filled.blank(0, start, most);
                        sending.send(&mut frames, client);
                        Run::Frames(frames.written())
                    }
                };
                self.transmit.enter(entry, run, None, &self.switch, now, outputs);
                start.round = run.rounds().end;
            }
        }
        self.sent = now.started;
    }

    fn end(&mut self, section: SectionId, side: Side) -> &mut End<C> {
        self.ends.get_mut(&(section, side)).expect("the section ends here")
    }

    /// Whether `output` last carried frames that came on `input`.
    pub fn feeds(&self, input: usize, output: usize) -> bool {
        self.transmit.fed_by[output] == Some(input)
    }

    /// Each client, with the flow that it receives and the counts of that flow's input.
    pub fn clients(&mut self) -> impl Iterator<Item = (&mut C, FlowId, InputCounts)> {
        self.ends.values_mut().filter_map(|End { config, receiving, .. }| {
            Some((config.client.as_mut()?, config.receives, receiving.counts))
        })
    }

    pub fn counts(&self) -> SwitchCounts {
        self.switch.counts
    }

    pub fn touch(&mut self) {
        self.filled.touch();
        self.transmit.scratch.touch();
    }
}

/// Where frames enter a section, and what is added to their marks there.
#[derive(Clone, Copy)]
struct Entry {
    section: SectionId,
    side: Side,
    stop: Option<StopIndex>,
    status: Marks<NARROW>,
}

impl Entry {
    fn primary(self) -> Carries {
        Carries::Primary(self.section, self.side.other())
    }
}

impl Transmit {
    /// Sends `run` along a section's primary, and along its backup too if `switch` has bridged onto that.
    fn enter(
        &mut self,
        entry: Entry,
        run: Run,
        input: Option<usize>,
        switch: &Switch,
        now: &Now,
        outputs: &mut impl Outputs,
    ) {
        self.send(entry.primary(), run, entry.status, input, outputs);
        if let Some((hop, wavelength)) = entry.stop.and_then(|stop| switch.bridge(stop, now.time).0) {
            self.send(Carries::Spare(hop, wavelength), run, entry.status, input, outputs);
        }
    }

    /// Sends `run`, which came on `input` or else from a client, with `status` added to its marks. A frame that was
    /// damaged stays so, since a header's CRC is linear.
    fn send(
        &mut self,
        line: Carries,
        run: Run,
        status: Marks<NARROW>,
        input: Option<usize>,
        outputs: &mut impl Outputs,
    ) {
        let (output, line) = self.lines[&line];
        self.fed_by[output] = input;
        let mut rest = Some(run);
        while let Some(run) = rest {
            let start = Address { line, ..run.start() };
            let readdressed = match run {
                Run::Idle(idle) => Run::Idle(IdleRun { start, marks: idle.marks ^ status.resized(), ..idle }),
                Run::Frames(burst) => {
                    let mut frames = self.scratch.blank(0, start, burst.count());
                    let passed = pass::sum(self.kernel, &[burst], status, &mut frames, false);
                    Run::Frames(frames.written().take(passed.rounds))
                }
            };
            outputs.send(output, readdressed);
            rest = run.skip(readdressed.count());
        }
    }

    fn signal(&self, line: Carries, message: Option<MessageBytes>, outputs: &mut impl Outputs) {
        outputs.signal(self.lines[&line].0, message);
    }
}
