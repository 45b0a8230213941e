//! One way in which a plan is wrong, with who is at fault and how to mend it.

use std::fmt;

use serde::Serialize;

use crate::base::error::{Error, printable};
use crate::base::units::counted;

#[derive(Clone, Debug, Serialize)]
pub struct Violation {
    pub kind: Kind,
    pub place: String,
    pub problem: String,
    pub mend: String,
    pub connections: Vec<String>,
    pub spans: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    BadValue,
    DuplicateId,
    UnknownName,
    BrokenPath,
    /// A connection's protection shares a span with its own primary.
    NotDisjoint,
    Membership,
    GroupTooLarge,
    /// Rule 1: two primaries of one group share a span.
    SharedPrimary,
    /// Rule 2: a primary of a strict group takes one of the group's protection spans.
    PrimaryOnProtection,
    Cycle,
    /// A key that the plan's scheme does not take, or the lack of one that it needs.
    WrongScheme,
    /// A group that its scheme does not allow: relaxed, shared under 1+1, or with two destinations.
    GroupShape,
    /// Protection paths part where the scheme needs them to stay together.
    Branch,
    WavelengthCount,
    /// One cut would send two connections to the same spare wavelength.
    SharedWavelength,
    /// A p-cycle's route round a span is off its ring, over that span, or not needed.
    BadDetour,
    /// A risk that the plan promises a connection to survive would take it down.
    SharedRisk,
    /// A connection has another rate than its group.
    MixedRates,
}

impl Kind {
    /// Whether it lies in how protection is shared, so that the paths are sound all the same.
    pub(super) fn is_of_sharing(self) -> bool {
        match self {
            Self::BadValue
            | Self::DuplicateId
            | Self::UnknownName
            | Self::BrokenPath
            | Self::NotDisjoint
            | Self::WrongScheme => false,
            Self::Membership
            | Self::GroupTooLarge
            | Self::SharedPrimary
            | Self::PrimaryOnProtection
            | Self::Cycle
            | Self::GroupShape
            | Self::Branch
            | Self::WavelengthCount
            | Self::SharedWavelength
            | Self::BadDetour
            | Self::SharedRisk
            | Self::MixedRates => true,
        }
    }
}

impl Violation {
    /// A violation by the `noun` called `name`, such as span "A-B".
    pub(super) fn new(
        kind: Kind,
        (noun, name): (&str, &str),
        problem: impl Into<String>,
        mend: impl Into<String>,
    ) -> Self {
        let named_if = |wanted| if noun == wanted { vec![name.to_owned()] } else { Vec::new() };
        Self {
            kind,
            place: format!("{noun} {name:?}"),
            problem: problem.into(),
            mend: mend.into(),
            connections: named_if("connection"),
            spans: named_if("span"),
        }
    }

    pub(super) fn connections<'a>(mut self, names: impl IntoIterator<Item = &'a str>) -> Self {
        self.connections.extend(names.into_iter().map(str::to_owned));
        self
    }

    pub(super) fn spans<'a>(mut self, names: impl IntoIterator<Item = &'a str>) -> Self {
        self.spans.extend(names.into_iter().map(str::to_owned));
        self
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}\n  help: {}", printable(&self.place), printable(&self.problem), printable(&self.mend))
    }
}

/// The error for a command that needs a valid plan.
pub fn refusal(violations: &[Violation]) -> Error {
    const SHOWN: usize = 5;
    let mut lines = vec![counted(violations.len(), "violation")];
    lines.extend(violations.iter().take(SHOWN).map(Violation::to_string));
    if violations.len() > SHOWN {
        lines.push("`oxcard check` lists the rest".to_owned());
    }
    Error::new(lines.join("\n"))
}
