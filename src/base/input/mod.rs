//! Users' files: from bytes on disk to typed values, with errors that say where and what to do.

mod lookalike;
mod mismatch;
mod suggest;
mod syntax;
mod text;

pub use suggest::choices;
pub use syntax::{Versioned, Words, check_version, line_at, list, parse_json, parse_toml, word};
pub use text::{Decoded, LARGEST_FILE, read_bytes, read_or_built_in, read_report_text, read_text};
