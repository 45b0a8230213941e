//! What the user is told about how their files were read.

use std::path::Path;

use crate::base::error::printable;
use crate::base::units::counted;

/// In bytes, at each end of a sentence that is too long to show.
const KEPT_AT_EACH_END: usize = 300;

#[derive(Debug, Default)]
pub struct Notes(Vec<String>);

impl Notes {
    pub fn add(&mut self, sentence: impl AsRef<str>) {
        self.0.push(printable(&abridged(sentence.as_ref())));
    }

    /// Adds one sentence about all of `cases`, if there are any.
    ///
    /// `sentence` is given their count with its `noun`, like "3 links", and the first case to show as an example.
    pub fn add_if_any<T>(
        &mut self,
        cases: impl IntoIterator<Item = T>,
        noun: &str,
        sentence: impl FnOnce(String, T) -> String,
    ) {
        let mut cases = cases.into_iter();
        if let Some(first) = cases.next() {
            self.add(sentence(counted(1 + cases.count(), noun), first));
        }
    }

    /// Adds the notes on a second file, under its name.
    pub fn extend_about(&mut self, file: &Path, notes: Self) {
        for note in notes {
            self.add(format!("{}: {note}", file.display()));
        }
    }
}

/// `sentence` without its middle if it is very long, as it is when it quotes a cell that fills the file.
pub fn abridged(sentence: &str) -> String {
    if sentence.len() <= 3 * KEPT_AT_EACH_END {
        return sentence.to_owned();
    }
    let boundary_from = |offset: usize| (offset..).find(|&at| sentence.is_char_boundary(at)).unwrap_or(sentence.len());
    let head = &sentence[..boundary_from(KEPT_AT_EACH_END)];
    let tail = &sentence[boundary_from(sentence.len() - KEPT_AT_EACH_END)..];
    format!("{head}…{tail}")
}

impl IntoIterator for Notes {
    type Item = String;
    type IntoIter = std::vec::IntoIter<String>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
