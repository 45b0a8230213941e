//! Scenarios: what the user asks of a run, by file or by flag, and the [`Setup`] that it comes to on a plan.

mod address;
mod attach;
mod builder;
mod defaults;
mod faults;
mod margin;
pub mod node;
mod outside;
mod peers;
mod rerouting;
mod resolve;
mod settings;
mod setup;
mod site;
mod transport;

use std::fmt;
use std::path::Path;

use oxcard_kernels::Kernel;

pub use self::defaults::{SEED as DEFAULT_SEED, rate as default_rate};
pub use self::faults::Cut;
pub use self::outside::{KernelFault, OutsideKernel};
pub use self::peers::{Peers, PeersFile};
pub use self::rerouting::Rerouting;
pub use self::settings::{Buffers, ClockKind, Settings, Transport};
pub use self::setup::{Setup, Traffic};
use crate::base::error::{Error, Result};
use crate::base::input;

pub use crate::port::DeliveryMode;

const VERSION: u32 = 1;

const BUILT_IN: &[(&str, &str)] = &[
    ("single-cut", include_str!("../../configs/scenarios/single-cut.toml")),
    ("double-cut", include_str!("../../configs/scenarios/double-cut.toml")),
    ("bad-fibre", include_str!("../../configs/scenarios/bad-fibre.toml")),
    ("real-cards", include_str!("../../configs/scenarios/real-cards.toml")),
];

/// The settings and faults of a run. The default cuts each span in turn.
///
/// Read one from a file, or start from the default and add to it with the `with_` methods. The names in it are checked
/// when it is [`run`](crate::run), against the plan.
#[derive(Clone, Default)]
pub struct Scenario {
    settings: Settings,
    /// The file's name and text, kept so that an error found later, against a plan, can name its file and line.
    file: Option<String>,
    text: String,
    kernel: Option<&'static dyn Kernel>,
}

impl Scenario {
    /// Reads the scenario file at `source`, or else the built-in scenario of that name, such as `single-cut`.
    pub fn load(source: impl AsRef<Path>) -> Result<Self> {
        let source = source.as_ref();
        let text = input::read_or_built_in(source, "scenario", BUILT_IN)?;
        if text.trim().is_empty() {
            return Err(Error::new("is empty")
                .in_file(source.display())
                .mend("save it again, or leave --scenario out"));
        }
        let scenario = Self::from_toml(&text).map_err(|error| error.in_file(source.display()))?;
        Ok(Self { file: Some(source.display().to_string()), ..scenario })
    }

    /// Reads a scenario from the text of a scenario file.
    pub fn from_toml(text: &str) -> Result<Self> {
        faults::check_count(faults::count_tables(text))?;
        input::check_version(toml::from_str(text).ok(), VERSION)?;
        Ok(Self { settings: input::parse_toml(text)?, text: text.to_owned(), ..Self::default() })
    }

    /// Runs on `kernel`, which may be the caller's own, whatever the `kernel` key says.
    pub fn with_kernel(self, kernel: &'static dyn Kernel) -> Self {
        Self { kernel: Some(kernel), ..self }
    }

    /// Adds the name of the scenario's file to `error`, if it was read from one.
    fn name_file_in(&self, error: Error) -> Error {
        match &self.file {
            Some(file) => error.in_file(file),
            None => error,
        }
    }
}

impl fmt::Debug for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Scenario").field("settings", &self.settings).finish_non_exhaustive()
    }
}
