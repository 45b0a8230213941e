//! Reading a saved report back.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;

use super::VERSION;
use crate::base::error::{Error, Result};
use crate::base::input::{self, Versioned};

/// A report file, known so far only by its command.
pub struct ReportFile {
    pub path: PathBuf,
    pub command: String,
    text: String,
}

impl ReportFile {
    pub fn load(path: &Path) -> Result<Self> {
        let text = input::read_report_text(path)?;
        let command = command_of(&text).map_err(|error| error.in_file(path.display()))?;
        Ok(Self { path: path.to_owned(), command, text })
    }

    /// The refusal of a report that contradicts itself in this way.
    pub fn damaged(&self, how: &str) -> Error {
        Error::new(format!("is damaged: {how}")).in_file(self.path.display()).mend("give the file as oxcard wrote it")
    }

    pub fn parse<T: serde::de::DeserializeOwned + JsonSchema>(&self) -> Result<T> {
        input::parse_json(&self.text).map_err(|error| error.in_file(self.path.display()))
    }
}

/// The command that wrote `text`, which must be one report of a known version.
fn command_of(text: &str) -> Result<String> {
    #[derive(Deserialize, JsonSchema)]
    #[serde(expecting = "a report, as --json or --out writes it")]
    struct Head {
        version: Option<serde_json::Value>,
        command: Option<String>,
    }
    let mut documents = serde_json::Deserializer::from_str(text).into_iter::<Head>();
    let head = match (documents.next(), documents.next()) {
        (Some(Ok(head)), None) => head,
        (Some(Ok(_)), Some(Ok(_))) => {
            return Err(Error::new("holds more than one JSON document")
                .mend("give each report a file of its own; of a --json-stream, the last line is the report"));
        }
        // This fails too, and says why.
        _ => input::parse_json(text)?,
    };
    let command =
        head.command.ok_or_else(|| Error::new("is not a report").mend("give a file that --json or --out wrote"))?;
    input::check_version(head.version.map(|version| Versioned { version }), VERSION)?;
    Ok(command)
}
