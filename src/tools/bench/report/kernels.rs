//! The report of `bench kernels`.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::base::units::grouped;
use crate::report::Columns;
use crate::report::baseline::{Measurement, Measurements};

/// The size of the junction that is measured.
pub const JUNCTION_ARMS: usize = 4;

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct KernelsReport {
    pub version: u32,
    pub command: String,
    pub processor: String,
    pub kernel: String,
    pub libraries: Vec<String>,
    pub cells: Vec<Cell>,
    /// Four outputs from four inputs: one pass of ours against four calls of a library's.
    pub junction: Cell,
    /// Of `gbps / library_gbps` over the cells.
    pub geometric_mean_ratio: Option<f64>,
    pub least_ratio: Option<f64>,
    #[serde(default)]
    pub fused: Vec<FusedCell>,
    /// Whose CRC follows each XOR that the fused operations are timed against.
    #[serde(default)]
    pub second_pass_crc: String,
}

/// An operation that takes a CRC as it XORs. Its peers are the kernel's own plain XOR and then each library's, each
/// followed by a CRC.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct FusedCell {
    pub operation: String,
    #[serde(flatten)]
    pub cell: Cell,
}

/// Speeds count output bits.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Cell {
    pub sources: usize,
    pub bytes: usize,
    pub gbps: f64,
    /// The fastest library's.
    pub library_gbps: Option<f64>,
    /// Null where the cell is outside a library's contract.
    pub each_library_gbps: Vec<Option<f64>>,
    /// The speed of the same loads and stores with no arithmetic. Only a built-in SIMD kernel can measure it.
    #[serde(default)]
    pub limit_gbps: Option<f64>,
}

impl Cell {
    pub fn new(sources: usize, bytes: usize, gbps: f64, each_library_gbps: Vec<Option<f64>>) -> Self {
        let library_gbps = each_library_gbps.iter().flatten().copied().reduce(f64::max);
        Self { sources, bytes, gbps, library_gbps, each_library_gbps, limit_gbps: None }
    }

    /// Ours, then each library's.
    pub fn speeds(&self) -> impl Iterator<Item = Option<f64>> {
        std::iter::once(Some(self.gbps)).chain(self.each_library_gbps.iter().copied())
    }

    /// Our speed over the fastest library's.
    pub fn ratio(&self) -> Option<f64> {
        self.library_gbps.map(|library| self.gbps / library)
    }
}

impl KernelsReport {
    pub fn measurements(&self) -> Measurements {
        let mut values = Vec::new();
        for cell in &self.cells {
            values.push(Measurement::speed(&format!("{} sources of {} B", cell.sources, cell.bytes), cell.gbps));
        }
        values.push(Measurement::speed("junction", self.junction.gbps));
        for FusedCell { operation, cell } in &self.fused {
            values.push(Measurement::speed(&format!("{operation} of {} B", cell.bytes), cell.gbps));
        }
        Measurements { subject: "kernels".to_owned(), processor: self.processor.clone(), failed: false, values }
    }
}

impl fmt::Display for KernelsReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "XOR speed in Gb/s of output, on {}\n", self.processor)?;
        let mut headings = vec!["sources", "bytes", &self.kernel];
        headings.extend(self.libraries.iter().map(String::as_str));
        if self.least_ratio.is_some() {
            headings.push("ratio");
        }
        let limit = self.junction.limit_gbps.map(|_| "of limit");
        headings.extend(limit);
        let row = |sources: String, cell: &Cell| {
            let mut row = vec![sources, grouped(cell.bytes as u64)];
            row.extend(cell.speeds().map(|gbps| gbps.map_or("-".to_owned(), |gbps| format!("{gbps:.1}"))));
            if self.least_ratio.is_some() || cell.ratio().is_some() {
                row.push(cell.ratio().map_or("-".to_owned(), |ratio| format!("{ratio:.2}")));
            }
            row.extend(cell.limit_gbps.map(|limit| format!("{:.0} %", 100.0 * cell.gbps / limit)));
            row
        };
        let mut table = Columns::new(0, &headings);
        for cell in &self.cells {
            table.row(row(cell.sources.to_string(), cell));
        }
        table.row(row(format!("junction of {JUNCTION_ARMS}"), &self.junction));
        write!(f, "{table}")?;
        if let (Some(mean), Some(least)) = (self.geometric_mean_ratio, self.least_ratio) {
            writeln!(f, "\n  Against the fastest library in each cell: geometric mean {mean:.2}, least {least:.2}")?;
        }
        if self.fused.is_empty() {
            return Ok(());
        }

        writeln!(f, "\nXOR and CRC in one pass, beside each XOR followed by {}'s CRC\n", self.second_pass_crc)?;
        let mut headings = vec!["operation", "bytes", "fused", &self.kernel];
        headings.extend(self.libraries.iter().map(String::as_str));
        headings.extend(["ratio"].into_iter().chain(limit));
        let mut table = Columns::new(1, &headings);
        for FusedCell { operation, cell } in &self.fused {
            table.row(row(operation.clone(), cell));
        }
        write!(f, "{table}")?;
        if limit.is_some() {
            writeln!(f, "\n  The limit is the speed of the same loads and stores with no arithmetic.")?;
        }
        Ok(())
    }
}
