//! The report of `bench kernels`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::report::baseline::{Measurement, Measurements};
use crate::report::{Cell as Figure, Columns, Describe, Document};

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

impl KernelsReport {
    /// A table of `cells`, each under its name. `first` is the column of those names, and `ours` those of our own speeds.
    fn table<'a>(
        &self,
        first: (&'static str, &str),
        ours: &[(&str, &str)],
        cells: impl Iterator<Item = (String, &'a Cell)>,
    ) -> Columns {
        let keys: Vec<_> = self.libraries.iter().map(|library| format!("{library}_gbps")).collect();
        let has_ratio = ours.len() + keys.len() > 1;
        let mut columns = [&[first, ("bytes", "bytes")], ours].concat();
        columns.extend(self.libraries.iter().zip(&keys).map(|(library, key)| (library.as_str(), key.as_str())));
        columns.extend(has_ratio.then_some(("ratio", "ratio")));
        columns.extend(self.junction.limit_gbps.map(|_| ("of limit", "share_of_limit")));
        let mut table = Columns::sheet(if ours.len() == 1 { "plain" } else { "fused" }, ours.len() - 1, &columns);
        for (name, cell) in cells {
            let mut row = vec![Figure::count(cell.bytes as u64)];
            row.extend(cell.speeds().map(|gbps| Figure::or_dash(gbps.map(|gbps| Figure::decimals(gbps, 1)))));
            row.extend(has_ratio.then(|| Figure::or_dash(cell.ratio().map(|ratio| Figure::decimals(ratio, 2)))));
            let share = cell.limit_gbps.map(|limit| cell.gbps / limit);
            row.extend(share.map(|share| Figure::number(share, format!("{:.0} %", 100.0 * share))));
            table.named_row(&[name], row);
        }
        table
    }
}

impl Describe for KernelsReport {
    fn document(&self) -> Document {
        let mut document = Document::new(None, format!("XOR speed in Gb/s of output, on {}", self.processor));
        let plain = self.cells.iter().map(|cell| (cell.sources.to_string(), cell));
        let junction = (format!("junction of {JUNCTION_ARMS}"), &self.junction);
        document.add(self.table(("sources", "sources"), &[(&self.kernel, "gbps")], plain.chain([junction])));
        if let (Some(mean), Some(least)) = (self.geometric_mean_ratio, self.least_ratio) {
            document
                .add(format!("Against the fastest library in each cell: geometric mean {mean:.2}, least {least:.2}"));
        }
        if !self.fused.is_empty() {
            document
                .add(format!("XOR and CRC in one pass, beside each XOR followed by {}'s CRC", self.second_pass_crc));
            let fused = self.fused.iter().map(|fused| (fused.operation.clone(), &fused.cell));
            document.add(self.table(
                ("operation", "operation"),
                &[("fused", "gbps"), (&self.kernel, "two_pass_gbps")],
                fused,
            ));
        }
        if self.junction.limit_gbps.is_some() {
            document.add("The limit is the speed of the same loads and stores with no arithmetic.".to_owned());
        }
        document
    }
}
