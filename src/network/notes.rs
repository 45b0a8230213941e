//! What the user is told about how their files were read.

use std::collections::BTreeSet;
use std::path::Path;

use crate::base::error::printable;
use crate::base::units::counted;

/// In bytes, at each end of a sentence that is too long to show.
const KEPT_AT_EACH_END: usize = 300;

/// In one sentence.
const MOST_NAMES_SHOWN: usize = 10;
/// As many as a table may have columns.
const MOST_UNUSED_SHOWN: usize = 1_000;

#[derive(Debug, Default)]
pub struct Notes(Vec<Note>);

#[derive(Debug)]
struct Note {
    sentence: String,
    is_warning: bool,
}

impl Notes {
    pub fn add(&mut self, sentence: impl AsRef<str>) {
        self.push(sentence.as_ref(), false);
    }

    /// Adds a note that the plan may be of another network than the user meant.
    pub fn warn(&mut self, sentence: impl AsRef<str>) {
        self.push(sentence.as_ref(), true);
    }

    fn push(&mut self, sentence: &str, is_warning: bool) {
        self.0.push(Note { sentence: printable(&abridged(sentence)), is_warning });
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
        if let Some((count, first)) = count_and_first(cases, noun) {
            self.add(sentence(count, first));
        }
    }

    /// As [`Self::add_if_any`], for a warning.
    pub fn warn_if_any<T>(
        &mut self,
        cases: impl IntoIterator<Item = T>,
        noun: &str,
        sentence: impl FnOnce(String, T) -> String,
    ) {
        if let Some((count, first)) = count_and_first(cases, noun) {
            self.warn(sentence(count, first));
        }
    }

    /// Says that the columns, attributes or sheets with these `names` were not used, if there are any.
    pub fn add_unused<'a>(&mut self, noun: &str, names: impl IntoIterator<Item = &'a str>) {
        let names = Vec::from_iter(BTreeSet::from_iter(names));
        // The last sentence counts those that it has no room for.
        let (first, rest) = names.split_at(names.len().min(MOST_UNUSED_SHOWN));
        for names in first.chunks(MOST_NAMES_SHOWN).chain([rest]).filter_map(|names| quoted(names.iter().copied())) {
            self.add(format!("Did not use the {noun} {names}."));
        }
    }

    /// Adds the notes on a second file, under its name.
    pub fn extend_about(&mut self, file: &Path, notes: Self) {
        for Note { sentence, is_warning } in notes.0 {
            self.push(&format!("{}: {sentence}", file.display()), is_warning);
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.0.iter().filter(|note| note.is_warning).map(|note| note.sentence.clone()).collect()
    }

    /// Every sentence, the warnings among them.
    pub fn all(self) -> impl Iterator<Item = String> {
        self.0.into_iter().map(|note| note.sentence)
    }
}

fn count_and_first<T>(cases: impl IntoIterator<Item = T>, noun: &str) -> Option<(String, T)> {
    let mut cases = cases.into_iter();
    let first = cases.next()?;
    Some((counted(1 + cases.count(), noun), first))
}

/// Each of `names` once, like `"cost" or "delay"`, unless there are none.
pub fn quoted<'a>(names: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let names: BTreeSet<_> = names.into_iter().collect();
    let mut shown: Vec<_> = names.iter().take(MOST_NAMES_SHOWN).map(|name| format!("{name:?}")).collect();
    if names.len() > shown.len() {
        shown.push(counted(names.len() - shown.len(), "other"));
    }
    let last = shown.pop()?;
    Some(if shown.is_empty() { last } else { format!("{} or {last}", shown.join(", ")) })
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
