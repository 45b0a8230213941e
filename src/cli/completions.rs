//! `oxcard completions`

use clap::{Args, Command};
use clap_complete::Shell;

use super::{Status, terminal};
use crate::base::error::Result;

/// Print a script that completes oxcard's commands and flags in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard completions bash > oxcard.bash
  oxcard completions zsh > _oxcard")]
pub struct Completions {
    /// The shell that it is for
    shell: Shell,

    /// Print it as the "script" of one JSON document
    #[arg(long)]
    json: bool,
}

impl Completions {
    pub(super) fn execute(self, mut all: Command) -> Result<Status> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut all, "oxcard", &mut script);
        let script = String::from_utf8_lossy(&script);
        if self.json {
            terminal::print_json(&serde_json::json!({ "script": script }))?;
        } else {
            terminal::print(script)?;
        }
        Ok(Status::Pass)
    }
}
