//! `oxcard selftest`

use std::path::Path;

use clap::Args;

use super::output::Junit;
use super::{Status, terminal};
use crate::base::error::Result;
use crate::base::{host, save};
use crate::tools::library::LibraryFlags;
use crate::tools::selftest::{self, CaseName, Options};

/// Check the XOR kernels, or your own, against the scalar reference
#[derive(Args)]
#[command(after_help = "Examples:
  oxcard selftest
  oxcard selftest --library libnettle.so.8
  oxcard selftest --library libisal.so.2 --symbol xor_gen --align 32 --in-place")]
pub struct Selftest {
    /// Check only this built-in kernel
    #[arg(long, value_name = "NAME")]
    kernel: Option<String>,

    /// Go on to the longest length that the signature allows and memory holds, up to 4 GiB
    #[arg(long)]
    long: bool,

    /// Also call the library with each source in turn as the destination
    #[arg(long, requires = "library")]
    in_place: bool,

    /// Try only the cases of one size, as a failure's replay command does
    #[arg(long, value_name = "OPERATION:SOURCESxBYTES")]
    case: Option<CaseName>,

    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    junit: Junit,

    #[command(flatten)]
    own: LibraryFlags,
}

impl Selftest {
    pub(super) fn execute(self) -> Result<Status> {
        let options = Options { long: self.long, in_place: self.in_place, only: self.case };
        let kernel = self.kernel.as_deref();
        let library = self.own.single(kernel)?.map(Path::to_owned);
        save::prepare_all(&self.junit.file, &Vec::from_iter(&library))?;
        let report = match (self.own.single(kernel)?, kernel) {
            (Some(path), _) => selftest::check_functions(&selftest::find_functions(&self.own, path)?, options)?,
            (None, Some(_)) => selftest::check_kernels(&[host::kernel(kernel)?], options)?,
            (None, None) => selftest::check_kernels(&Vec::from_iter(oxcard_kernels::available()), options)?,
        };
        let saved = self.junit.write("selftest", &report.test_cases());
        terminal::show(&report, self.json)?;
        Status::after_saving(report.verdict, saved)
    }
}
