//! What the user is told about how their files were read.

use std::path::Path;

use crate::error::printable;
use crate::units::counted;

#[derive(Debug, Default)]
pub struct Notes(Vec<String>);

impl Notes {
    pub fn add(&mut self, sentence: impl AsRef<str>) {
        self.0.push(printable(sentence.as_ref()));
    }

    /// Adds one sentence about all of `cases`, if there are any. It is given their count with `noun`, and the first.
    pub fn tally<T>(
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
        notes.into_iter().for_each(|note| self.add(format!("{}: {note}", file.display())));
    }
}

impl IntoIterator for Notes {
    type Item = String;
    type IntoIter = std::vec::IntoIter<String>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
