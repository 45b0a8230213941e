//! `oxcard selftest`

use std::path::PathBuf;

use clap::Args;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

use super::{Status, terminal};
use crate::base::error::Result;
use crate::base::host;
use crate::tools::selftest::{self, LibraryName, Preconditions};

/// Check the XOR kernels, or your own, against the scalar reference
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard selftest
  oxcard selftest --library libisal.so.2
  oxcard selftest --library libisal.so.2 --symbol xor_gen --align 32 --in-place")]
pub struct Selftest {
    /// Check only this built-in kernel
    #[arg(long, value_name = "NAME", conflicts_with = "library")]
    kernel: Option<String>,

    /// Check this shared library's int xor_gen(int vects, int len, void **array) instead
    #[arg(long, value_name = "FILE.so")]
    library: Option<PathBuf>,

    /// The library's function
    #[arg(long, value_name = "NAME", default_value = "xor_gen", requires = "library")]
    symbol: String,

    /// The alignment that the library needs
    #[arg(long, value_name = "BYTES", default_value_t = Preconditions::ISA_L.alignment, requires = "library")]
    #[arg(value_parser = PossibleValuesParser::new(["1", "2", "4", "8", "16", "32", "64"]).try_map(|text| text.parse::<usize>()))]
    align: usize,

    /// The fewest sources that the library takes
    #[arg(long, value_name = "N", default_value_t = Preconditions::ISA_L.fewest_sources, requires = "library")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=32))]
    min_sources: usize,

    /// Also call the library with the destination as its first source
    #[arg(long, requires = "library")]
    in_place: bool,

    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
}

impl Selftest {
    pub(super) fn execute(self) -> Result<Status> {
        let preconditions =
            Preconditions { alignment: self.align, fewest_sources: self.min_sources, in_place: self.in_place };
        let report = match (self.library, self.kernel) {
            (Some(path), _) => selftest::check_library(&LibraryName { path, symbol: self.symbol }, preconditions)?,
            (None, Some(name)) => selftest::check_kernels(&[host::kernel(Some(&name))?])?,
            (None, None) => selftest::check_kernels(&Vec::from_iter(oxcard_kernels::available()))?,
        };
        terminal::show(&report, self.json)?;
        Ok(report.verdict.into())
    }
}
