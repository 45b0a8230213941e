//! A folder of vectors: `port.json`, and a file of hex digits for each line of the port.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::fields::{Arrival, Shape};
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::{PayloadSize, Round};
use crate::frame::{self, Address, LineNumber, NARROW, WIDE};

pub const VERSION: u32 = 1;
pub const DESCRIPTION: &str = "port.json";

/// The bytes of each round.
pub type Rows = Vec<Vec<u8>>;

/// `port.json`.
#[derive(Serialize, Deserialize)]
pub struct Description {
    pub version: u32,
    pub command: String,
    pub plan: String,
    pub port: String,
    /// `junction` or `end`.
    pub kind: String,
    pub seed: u64,
    pub first_round: u64,
    pub rounds: usize,
    pub header_bytes: usize,
    /// The payload bytes in a frame.
    pub frame_bytes: usize,
    pub inputs: Vec<InputFile>,
    pub outputs: Vec<OutputFile>,
    pub client: Option<ClientFiles>,
}

#[derive(Serialize, Deserialize)]
pub struct InputFile {
    pub file: String,
    pub line: u32,
    pub from: String,
    /// A fault can strike it, since it does not come from within the node.
    pub crosses_a_span: bool,
    /// Of an end's primary: also the frames that came too late to be coded, but in time for the client.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub for_client: Option<String>,
    pub cases: Cases,
}

/// How many rounds of an input are of each kind.
#[derive(Default, Serialize, Deserialize)]
pub struct Cases {
    pub intact: usize,
    pub missing: usize,
    /// In the header alone, and in the payload.
    pub damaged_header: usize,
    pub damaged_payload: usize,
    /// Intact ones that follow one that is not.
    pub recovering: usize,
}

#[derive(Serialize, Deserialize)]
pub struct OutputFile {
    pub file: String,
    pub line: u32,
    pub to: String,
    /// The places of the inputs that are in its sum. An end adds its client's symbol, unless it is muted.
    pub sums: Vec<usize>,
}

/// They hold payloads alone. One that is lost is all zeros.
#[derive(Serialize, Deserialize)]
pub struct ClientFiles {
    pub sends: Option<String>,
    pub gets: Option<String>,
    /// As in a frame's check: of the flow that it sends, and of the one that it gets.
    pub flows: [u32; 2],
    /// Its connection's place in the marks.
    pub connection: usize,
}

impl Description {
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(DESCRIPTION);
        let refuse = |problem: String| {
            Error::new(problem).in_file(path.display()).mend("give a folder that `oxcard vectors` wrote")
        };
        let read: Self = serde_json::from_str(&input::read_text(&path)?).map_err(|cause| refuse(cause.to_string()))?;
        if read.version != VERSION {
            return Err(refuse(format!("has version {}, which this oxcard does not read", read.version)));
        }
        let is_sound = [NARROW, WIDE].map(frame::header_len).contains(&read.header_bytes)
            && read.frame_bytes <= PayloadSize::LARGEST.bytes()
            && read.first_round.checked_add(read.rounds as u64).is_some()
            && read.outputs.iter().flat_map(|output| &output.sums).all(|&place| place < read.inputs.len())
            && read.rounds > 0
            && (!read.outputs.is_empty() || read.client.as_ref().is_some_and(|client| client.gets.is_some()));
        if is_sound { Ok(read) } else { Err(refuse("describes no port".to_owned())) }
    }

    pub fn shape(&self) -> Shape {
        Shape { header_bytes: self.header_bytes, payload_bytes: self.frame_bytes }
    }

    /// How `frame` came to the input at `place`, in the round of this `row`.
    pub fn arrival(&self, place: usize, row: usize, frame: &[u8]) -> Arrival {
        let expected = Address { line: LineNumber(self.inputs[place].line), round: Round(self.first_round).after(row) };
        self.shape().arrival(frame, expected)
    }

    /// The same for a Verilog testbench, which cannot read JSON. Lists have their first entry in their lowest bits.
    pub fn as_verilog(&self) -> String {
        let list = |entries: Vec<String>| {
            if entries.is_empty() {
                "0".to_owned()
            } else {
                format!("{{{}}}", Vec::from_iter(entries.into_iter().rev()).join(", "))
            }
        };
        let sums = |output: &OutputFile| {
            let bits = (0..self.inputs.len()).rev().map(|place| if output.sums.contains(&place) { '1' } else { '0' });
            format!("{}'b{:0>1}", self.inputs.len().max(1), String::from_iter(bits))
        };
        let parameters = [
            ("INPUTS", self.inputs.len().to_string()),
            ("OUTPUTS", self.outputs.len().to_string()),
            ("ROUNDS", self.rounds.to_string()),
            ("FIRST_ROUND", format!("64'd{}", self.first_round)),
            ("HEADER_BYTES", self.header_bytes.to_string()),
            ("PAYLOAD_BYTES", self.frame_bytes.to_string()),
            ("INPUT_LINES", list(self.inputs.iter().map(|input| format!("32'd{}", input.line)).collect())),
            ("OUTPUT_LINES", list(self.outputs.iter().map(|output| format!("32'd{}", output.line)).collect())),
            ("SUMS", list(self.outputs.iter().map(sums).collect())),
        ];
        parameters.map(|(name, value)| format!("localparam {name} = {value};\n")).concat()
    }
}

impl Cases {
    pub fn of(arrivals: &[Arrival]) -> Self {
        let count = |kind| arrivals.iter().filter(|&&arrival| arrival == kind).count();
        Self {
            intact: count(Arrival::Intact),
            missing: count(Arrival::Missing),
            damaged_header: count(Arrival::DamagedHeader),
            damaged_payload: count(Arrival::DamagedPayload),
            recovering: arrivals
                .windows(2)
                .filter(|pair| pair[0] != Arrival::Intact && pair[1] == Arrival::Intact)
                .count(),
        }
    }
}

pub fn as_hex(rows: &Rows) -> String {
    rows.iter().map(|row| hex::encode(row) + "\n").collect()
}

/// The rows of a file of hex digits, without the comments that `$writememh` adds.
pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    let text = input::read_text(path)?;
    let rows = text.lines().filter_map(|line| line.split("//").next()).map(str::trim).filter(|row| !row.is_empty());
    Ok(rows.map(str::to_owned).collect())
}

/// A file that `oxcard vectors` wrote, which has so many `rounds` of `row_len` bytes.
pub fn read_rows(path: &Path, rounds: usize, row_len: usize) -> Result<Rows> {
    let rows: Option<Rows> =
        read_lines(path)?.iter().map(|row| hex::decode(row).ok().filter(|row| row.len() == row_len)).collect();
    let refusal = || {
        Error::new(format!("is not as {DESCRIPTION} describes it"))
            .in_file(path.display())
            .mend("write the vectors again")
    };
    rows.filter(|rows| rows.len() == rounds).ok_or_else(refusal)
}
