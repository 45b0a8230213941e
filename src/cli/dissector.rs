//! `oxcard dissector`

use clap::Args;

use super::{Status, terminal};
use crate::base::error::Result;

/// Print a Wireshark dissector for frames and datagrams, in Lua
#[derive(Args)]
#[command(after_help = "Put it in Wireshark's folder of Lua plugins, or give it to tshark with -X lua_script:FILE.

Examples:
  oxcard dissector > oxcard.lua")]
pub struct Dissector {}

impl Dissector {
    pub(super) fn execute(self) -> Result<Status> {
        terminal::print(include_str!("../frame/dissector.lua"))?;
        Ok(Status::Pass)
    }
}
