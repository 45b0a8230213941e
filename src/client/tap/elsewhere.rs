//! Stands in for the TAP device on hosts that have none.

use std::fs::File;

use crate::base::error::{Error, Result};

pub fn attach(name: &str) -> Result<File> {
    Err(Error::new(format!("cannot attach to TAP device {name:?}: TAP devices need Linux")))
}

pub fn dropped(_: &File) -> Option<u64> {
    None
}

pub fn set_offloads(_: &File, _: bool) -> bool {
    false
}

pub fn has_offloads(_: &File) -> Option<bool> {
    None
}
