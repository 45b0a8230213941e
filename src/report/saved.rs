//! Reading a saved report back.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::VERSION;
use crate::base::error::{Error, Result};
use crate::base::input;

/// A report file, known so far only by its command.
pub struct ReportFile {
    pub path: PathBuf,
    pub command: String,
    text: String,
}

impl ReportFile {
    pub fn load(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(expecting = "a report, as --json or --out writes it")]
        struct Head {
            command: Option<String>,
        }
        let text = input::read_text(path)?;
        let documents = serde_json::Deserializer::from_str(&text).into_iter::<Head>();
        if documents.take(2).map_while(Result::ok).count() > 1 {
            return Err(Error::new("holds more than one JSON document")
                .in_file(path.display())
                .mend("give each report a file of its own; of a --json-stream, the last line is the report"));
        }
        let command = input::check_version(serde_json::from_str(&text).ok(), VERSION)
            .and_then(|()| input::parse_json::<Head>(&text))
            .and_then(|head| {
                head.command.ok_or_else(|| Error::new("is not a report").mend("give a file that --json or --out wrote"))
            })
            .map_err(|error| error.in_file(path.display()))?;
        Ok(Self { path: path.to_owned(), command, text })
    }

    pub fn parse<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        input::parse_json(&self.text).map_err(|error| error.in_file(self.path.display()))
    }
}
