//! A report as people see it: a verdict, a headline, labelled rows and tables. The text, the page and the CSV file are all
//! made from this.

use std::fmt;

use super::{Columns, Verdict};
use crate::base::error::printable;

/// A report that can be shown.
pub trait Describe {
    fn document(&self) -> Document;
}

pub struct Document {
    /// `None` for a report that only measures.
    pub verdict: Option<Verdict>,
    pub headline: String,
    pub blocks: Vec<Block>,
    /// What `-v` adds.
    pub details: Vec<Block>,
}

pub enum Block {
    Paragraph(String),
    Columns(Columns),
}

impl From<String> for Block {
    fn from(paragraph: String) -> Self {
        Self::Paragraph(printable(&paragraph))
    }
}

impl From<Columns> for Block {
    fn from(columns: Columns) -> Self {
        Self::Columns(columns)
    }
}

impl Block {
    fn is_empty(&self) -> bool {
        matches!(self, Self::Columns(columns) if columns.rows.is_empty())
    }
}

impl Document {
    pub fn new(verdict: impl Into<Option<Verdict>>, headline: impl AsRef<str>) -> Self {
        Self {
            verdict: verdict.into(),
            headline: printable(headline.as_ref()),
            blocks: Vec::new(),
            details: Vec::new(),
        }
    }

    /// A table with no rows is left out.
    pub fn add(&mut self, block: impl Into<Block>) {
        self.blocks.extend(Some(block.into()).filter(|block| !block.is_empty()));
    }

    pub fn with(mut self, block: impl Into<Block>) -> Self {
        self.add(block);
        self
    }

    pub fn with_detail(mut self, block: impl Into<Block>) -> Self {
        self.details.push(block.into());
        self
    }

    /// The same, with its details among the rest.
    pub fn in_full(mut self) -> Self {
        std::mem::take(&mut self.details).into_iter().fold(self, Self::with)
    }
}

impl fmt::Display for Document {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.verdict {
            Some(verdict) => writeln!(f, "{verdict}  {}", self.headline)?,
            None => writeln!(f, "{}", self.headline)?,
        }
        self.blocks.iter().try_for_each(|block| match block {
            Block::Paragraph(paragraph) => writeln!(f, "\n{paragraph}"),
            Block::Columns(columns) => write!(f, "\n{columns}"),
        })
    }
}
