//! What carries a run's frames, and the clock that goes with it.

use super::{ClockKind, Settings, Transport, defaults};
use crate::base::error::{Error, Result};
use crate::base::units::{Period, Ticks, Time};
use crate::line::udp::Backend;
use crate::port::SocketTimers;

/// The settings of lines that go over UDP.
#[derive(Clone, Copy)]
pub struct Udp {
    /// How late a frame may be on each line before it counts as lost.
    pub allowance: Time,
    /// How long a frame must be overdue before a port goes on without it.
    pub detect: Time,
    pub backend: Backend,
}

impl Udp {
    /// The host's timers are not precise enough to honour a smaller allowance.
    const LEAST_ALLOWANCE: Time = Time::from_micros(10);

    /// `None` if the lines are in memory.
    pub fn of(settings: &Settings) -> Result<Option<Self>> {
        let udp = Self {
            allowance: settings.allowance.unwrap_or(defaults::ALLOWANCE),
            detect: settings.detect.unwrap_or(defaults::DETECT),
            backend: settings.io.unwrap_or_default(),
        };
        match settings.transport.unwrap_or_default() {
            Transport::Udp if udp.allowance < Self::LEAST_ALLOWANCE => {
                Err(Error::new("no datagram is that prompt").at("--allowance").mend("give 10us or more"))
            }
            Transport::Udp => Ok(Some(udp)),
            Transport::Memory if settings.allowance.is_some() || settings.io.is_some() => {
                Err(Error::new("--allowance and --io are for UDP lines").mend("add --transport udp, or leave them out"))
            }
            Transport::Memory => Ok(None),
        }
    }

    /// The ticks of rounds with this `period`. A frame's wait for its tick comes out of the allowance.
    pub fn ticks(self, period: Period) -> Ticks {
        Ticks::new(period, SocketTimers::LONGEST_TICK.min(self.allowance / 8))
    }
}

/// The clock that was asked for, or else the real one if anything outside the process keeps time.
pub fn clock(settings: &Settings) -> Result<ClockKind> {
    let needs_real_clock = settings.transport == Some(Transport::Udp) || !settings.tap.is_empty();
    if !needs_real_clock {
        return Ok(settings.clock.unwrap_or_default());
    }
    if settings.clock == Some(ClockKind::Virtual) {
        return Err(Error::new("UDP lines and TAP devices need the real clock").mend("leave out --clock virtual"));
    }
    Ok(ClockKind::Real)
}
