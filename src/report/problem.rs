//! What fails a report besides its frames.

use std::fmt;

use serde::{Deserialize, Serialize};

/// In JSON a problem is the sentence that it displays as.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
pub enum Problem {
    /// A merge lacked some shards. A later merge that has them clears this.
    MissingShards(MissingShards),
    /// One that no later merge can clear, such as a shard given twice or a worker that broke down.
    Permanent(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MissingShards {
    pub missing: u32,
    /// How many shards the job has.
    pub total: u32,
    /// The indices of the first few that are missing.
    pub examples: Vec<u32>,
}

impl MissingShards {
    /// The inverse of its `Display`. Saved reports hold these words, so neither may change.
    fn parse(text: &str) -> Option<Self> {
        let (counts, examples) = text.split_once(" shards missing, such as ")?;
        let (missing, total) = counts.split_once(" of ")?;
        let examples = examples.split(", ").map(|index| index.parse().ok()).collect::<Option<_>>()?;
        Some(Self { missing: missing.parse().ok()?, total: total.parse().ok()?, examples })
    }
}

impl fmt::Display for MissingShards {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let examples: Vec<_> = self.examples.iter().map(u32::to_string).collect();
        write!(f, "{} of {} shards missing, such as {}", self.missing, self.total, examples.join(", "))
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::MissingShards(shards) => shards.fmt(f),
            Self::Permanent(text) => f.write_str(text),
        }
    }
}

impl From<Problem> for String {
    fn from(problem: Problem) -> Self {
        problem.to_string()
    }
}

impl From<String> for Problem {
    fn from(text: String) -> Self {
        match MissingShards::parse(&text) {
            Some(shards) => Self::MissingShards(shards),
            None => Self::Permanent(text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_problem_is_saved_as_its_sentence_and_read_back_as_its_kind() {
        let missing = Problem::MissingShards(MissingShards { missing: 2, total: 3, examples: vec![0, 2] });
        let lookalike = "1 of 2 shards missing, such as 1.json is from another plan than a.json";
        for (problem, sentence) in
            [(missing, "2 of 3 shards missing, such as 0, 2"), (Problem::Permanent(lookalike.to_owned()), lookalike)]
        {
            assert_eq!(serde_json::to_value(&problem).unwrap(), sentence);
            assert_eq!(serde_json::from_value::<Problem>(sentence.into()).unwrap(), problem);
        }
    }
}
