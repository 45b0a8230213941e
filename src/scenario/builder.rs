//! Building a scenario in code. Each method sets what the flag of that name does.

use std::time::Duration;

use super::{Cut, DeliveryMode, Scenario};
use crate::base::error::{Error, Result};
use crate::base::units::Time;

impl Scenario {
    /// Adds a cut, `at` this time into the run. It is never repaired, unless it `lasts` only so long.
    ///
    /// `what` is the id of a span, or `risk:NAME` or `node:NAME` for all the spans of one.
    pub fn with_cut(mut self, what: &str, at: Duration, lasts: Option<Duration>) -> Self {
        self.settings.cut.push(Cut::Span {
            span: what.to_owned(),
            at: at.into(),
            lasts: lasts.map_or(Time::NEVER, Time::from),
        });
        self
    }

    /// Drops its cuts, and those that it would make by default.
    pub fn without_cuts(mut self) -> Self {
        self.settings.cut = vec![Cut::None];
        self
    }

    /// Has clients send for this long, and not just until the last fault has settled.
    pub fn with_duration(mut self, duration: Duration) -> Self {
        self.settings.duration = Some(duration.into());
        self
    }

    /// Has each flow carry `rate_bps` of payload, from 1 kb/s to 10 Tb/s, in frames of 64 to 65,536 `frame_bytes`.
    pub fn with_traffic(mut self, rate_bps: u64, frame_bytes: usize) -> Result<Self> {
        self.settings.rate = Some(rate_bps.to_string().parse().map_err(Error::new)?);
        self.settings.frame_bytes = Some(frame_bytes.to_string().parse().map_err(Error::new)?);
        Ok(self)
    }

    /// Has the ends of a coded scheme deliver frames as they come. A cut then shows as a gap, and no latency is added.
    pub fn with_immediate_delivery(mut self) -> Self {
        self.settings.delivery = Some(DeliveryMode::Immediate);
        self
    }

    /// Has the ends of a rerouting scheme send again what a cut destroys, which makes it hitless.
    pub fn with_resending(mut self) -> Self {
        self.settings.resend = true;
        self
    }

    /// Sets the seed of the payloads and of random faults.
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.settings.seed = Some(seed);
        self
    }
}
