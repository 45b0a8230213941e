//! What the user is told when their input, or their host, will not do.

use std::fmt;

/// Bad input, a host that cannot do what was asked, or a worker that broke down.
///
/// Its text names the file, the place and the mend.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    file: Option<String>,
    place: Option<String>,
    problem: String,
    mend: Option<String>,
    failure: bool,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(problem: impl Into<String>) -> Self {
        Self { file: None, place: None, problem: problem.into(), mend: None, failure: false }
    }

    /// Not the user's doing: the run itself broke down.
    pub(crate) fn failure(problem: impl Into<String>) -> Self {
        Self { failure: true, ..Self::new(problem) }
    }

    pub(crate) fn is_failure(&self) -> bool {
        self.failure
    }

    /// The place and what is wrong there, if that is one of these `flags`.
    pub(crate) fn problem_with(&self, flags: &[&str]) -> Option<(&str, &str)> {
        self.place.as_deref().filter(|place| flags.contains(place)).map(|place| (place, self.problem.as_str()))
    }

    /// Names the file, unless one is named already.
    pub(crate) fn in_file(mut self, file: impl fmt::Display) -> Self {
        self.file.get_or_insert_with(|| file.to_string());
        self
    }

    /// Names the place within the input: a line, a key or a flag.
    pub(crate) fn at(mut self, place: impl Into<String>) -> Self {
        self.place = Some(place.into());
        self
    }

    /// Says what the user can do about it. This is shown after `help:`.
    pub(crate) fn mend(mut self, mend: impl Into<String>) -> Self {
        self.mend = Some(mend.into());
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for context in [&self.file, &self.place].into_iter().flatten() {
            write!(f, "{}: ", printable(context))?;
        }
        let lines: Vec<_> = self.problem.lines().map(printable).collect();
        f.write_str(&lines.join("\n"))?;
        if let Some(mend) = &self.mend {
            write!(f, "\n  help: {}", printable(mend))?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// A user's text with its control characters spelt out, so that it cannot steer a terminal.
pub fn printable(text: &str) -> String {
    // The two ranges are Unicode's marks that change the direction of text.
    let steers = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if steers(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}
