//! The protection schemes: Coded Path Protection, and those that it is compared with.
//!
//! # Adding a scheme
//!
//! Start with a variant of `Scheme`, and a place in `Scheme::EVERY`, from which `compare` takes it.
//!
//! - `plan/rules/`, `plan/capacity.rs`: what makes its plans valid, and how its spare capacity is counted.
//! - `planner/schemes/`: how it is designed.
//! - `plan/section.rs`: if it reroutes: its sections and their backups. The switches are the same for all such
//!   schemes.
//! - `plan/wiring/`: if it codes: its graph of ends and sums.
//! - `judge/`: what it promises, worked out apart from the ports.
//! - `tests/fixtures/v3/`: a small plan.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::error::Error;
use crate::base::input;

/// How a plan's connections survive a cut.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheme {
    /// Each connection has a protection path of its own, which always carries a copy
    #[serde(rename = "1+1")]
    #[cfg_attr(feature = "cli", value(name = "1+1"))]
    OnePlusOne,
    /// Each connection has a protection path of its own, which is idle until its ends switch
    #[serde(rename = "1:1")]
    #[cfg_attr(feature = "cli", value(name = "1:1"))]
    OneToOne,
    /// Shared path protection: each node claims a spare wavelength and cross-connects it after the cut
    Spp,
    /// Shared wavelengths, kept lit in segments. Only the nodes between segments switch
    HotStandby,
    /// Shared wavelengths, pre-cross-connected into trails. Only the connection's ends switch
    Pxt,
    /// Rings of spare wavelengths. Only the two nodes beside the cut switch
    PCycle,
    /// Diversity coding: one-way flows to one destination are summed on a tree towards it
    Diversity,
    /// Coding groups whose protection is a single trail
    #[serde(rename = "1+n")]
    #[cfg_attr(feature = "cli", value(name = "1+n"))]
    OnePlusN,
    /// Coding trees that sum the parity up to a root, and send the total back down
    #[serde(rename = "g1+n")]
    #[cfg_attr(feature = "cli", value(name = "g1+n"))]
    G1PlusN,
    /// Coded Path Protection with strict groups
    #[default]
    Cpp,
    /// Coded Path Protection whose primaries may take their group's protection spans
    CppRelaxed,
    /// Coding groups on a ring: one fibre gathers the parities, and the other carries the total back
    #[serde(rename = "1+n-ring")]
    #[cfg_attr(feature = "cli", value(name = "1+n-ring"))]
    OnePlusNRing,
    /// Diversity coding in which primaries are summed too
    ExtendedDiversity,
}

impl Scheme {
    /// Every scheme, in the order of a comparison. A later release may have more.
    pub const EVERY: &'static [Self] = &[
        Self::OnePlusOne,
        Self::OneToOne,
        Self::Spp,
        Self::HotStandby,
        Self::Pxt,
        Self::PCycle,
        Self::Diversity,
        Self::ExtendedDiversity,
        Self::OnePlusNRing,
        Self::OnePlusN,
        Self::G1PlusN,
        Self::Cpp,
        Self::CppRelaxed,
    ];

    /// The schemes that version 2 of the plan format can name. [`Scheme::EVERY`] has the others too.
    pub const ALL: [Self; 11] = [
        Self::OnePlusOne,
        Self::OneToOne,
        Self::Spp,
        Self::HotStandby,
        Self::Pxt,
        Self::PCycle,
        Self::Diversity,
        Self::OnePlusN,
        Self::G1PlusN,
        Self::Cpp,
        Self::CppRelaxed,
    ];

    /// As files and flags spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::OnePlusOne => "1+1",
            Self::OneToOne => "1:1",
            Self::Spp => "spp",
            Self::HotStandby => "hot-standby",
            Self::Pxt => "pxt",
            Self::PCycle => "p-cycle",
            Self::Diversity => "diversity",
            Self::OnePlusN => "1+n",
            Self::G1PlusN => "g1+n",
            Self::Cpp => "cpp",
            Self::CppRelaxed => "cpp-relaxed",
            Self::OnePlusNRing => "1+n-ring",
            Self::ExtendedDiversity => "extended-diversity",
        }
    }

    /// Whether it switches traffic to another route after a cut. The others have coding groups.
    pub fn reroutes(self) -> bool {
        matches!(self, Self::OneToOne | Self::Spp | Self::HotStandby | Self::Pxt | Self::PCycle)
    }

    /// Whether its ends have CPP's muting, which they use in relaxed groups or when asked to.
    pub(crate) fn can_mute(self) -> bool {
        matches!(self, Self::OnePlusOne | Self::OnePlusN | Self::Cpp | Self::CppRelaxed)
    }

    /// Whether it protects each direction by itself.
    pub(crate) fn is_one_way(self) -> bool {
        matches!(self, Self::Diversity | Self::ExtendedDiversity)
    }

    /// What happens when a primary is cut, in a sentence for people.
    pub(crate) fn after_a_cut(self) -> &'static str {
        match self {
            Self::OnePlusOne => "Nothing switches after a cut: each end takes the copy on its protection path.",
            Self::OneToOne => "After a cut, the end that sees it switches, and tells its peer over the backup route.",
            Self::Spp => "After a cut, each node on the backup route claims a spare wavelength and cross-connects it.",
            Self::HotStandby => {
                "After a cut, the ends switch, and so does each node where sharers of a wavelength part."
            }
            Self::Pxt => "After a cut, only the connection's two ends switch, onto a trail that is joined already.",
            Self::PCycle => "After a cut, the two nodes beside it loop its traffic round a ring.",
            Self::Diversity => "Nothing switches after a cut: the destination takes the survivors out of their sum.",
            Self::ExtendedDiversity => "Nothing switches after a cut: the sums that are left give every flow.",
            Self::OnePlusNRing => {
                "Nothing switches after a cut: the ends decode from the total that the hub sends back."
            }
            Self::G1PlusN => "Nothing switches after a cut: the ends decode from the total that the root sends down.",
            Self::OnePlusN | Self::Cpp | Self::CppRelaxed => {
                "Nothing switches after a cut: the ends decode from the parity."
            }
        }
    }

    /// Whether it is Coded Path Protection, under either rule.
    pub(crate) fn is_cpp(self) -> bool {
        matches!(self, Self::Cpp | Self::CppRelaxed)
    }

    /// Whether its plans say which spare wavelength each protection hop takes.
    pub(crate) fn assigns_wavelengths(self) -> bool {
        matches!(self, Self::HotStandby | Self::Pxt)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::EVERY.iter().copied().find(|scheme| scheme.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names = Self::EVERY.iter().copied().map(Self::name);
            Error::new(format!("unknown scheme {name:?}")).mend(input::choices(name, names))
        })
    }
}
