//! `vectors --check`: the first place where a user's outputs differ from the vectors.

use std::path::Path;

use serde::Serialize;

use super::cause::Evidence;
use super::fields::Field;
use super::folder::{self, Description, Rows, VERSION};
use crate::base::error::{Error, Result};
use crate::base::identity;
use crate::base::units::{counted, grouped};
use crate::report::{Columns, Describe, Document, Verdict};

/// The most bytes of a field that are shown.
const SHOWN: usize = 16;

#[derive(Serialize)]
pub struct CheckReport {
    version: u32,
    command: &'static str,
    pub verdict: Verdict,
    port: String,
    rounds: usize,
    files: usize,
    /// Over all the files.
    wrong_rows: usize,
    first_difference: Option<Difference>,
    not_held: Vec<String>,
}

#[derive(Serialize)]
struct Difference {
    round: u64,
    file: String,
    /// Null for what a client gets.
    line: Option<u32>,
    field: &'static str,
    /// The place in the field of the first byte shown.
    offset: usize,
    /// Hex digits, in the order of the bytes.
    expected: String,
    actual: String,
    cause: Option<String>,
}

/// One file that the port writes, as it should be and as it is.
struct Written {
    file: String,
    /// Its place among the outputs, unless it is the client's.
    output: Option<usize>,
    expected: Rows,
    actual: Vec<String>,
}

impl Written {
    fn wrong_rows(&self) -> impl Iterator<Item = usize> {
        let is_wrong = |&row: &usize| {
            self.actual
                .get(row)
                .and_then(|it| hex::decode(it).ok())
                .zip(self.expected.get(row))
                .is_none_or(|(actual, expected)| actual != *expected)
        };
        (0..self.expected.len().max(self.actual.len())).filter(is_wrong)
    }
}

impl CheckReport {
    pub fn new(vectors: &Path, actual: &Path) -> Result<Self> {
        let port = Description::load(vectors)?;
        let frames = |file: &String| folder::read_rows(&vectors.join(file), port.rounds, port.shape().frame_len());
        let inputs: Vec<_> = port.inputs.iter().map(|input| frames(&input.file)).collect::<Result<_>>()?;
        let mut written = Vec::new();
        let outputs = port.outputs.iter().enumerate().map(|(place, output)| (Some(place), &output.file));
        for (output, file) in outputs.chain(port.client.iter().filter_map(|client| Some((None, client.gets.as_ref()?))))
        {
            if identity::is_same_file(&vectors.join(file), &actual.join(file)) {
                return Err(Error::new("it holds the vectors themselves")
                    .at("--actual")
                    .mend("give the folder of your port's outputs"));
            }
            let row_len = if output.is_some() { port.shape().frame_len() } else { port.frame_bytes };
            let expected = folder::read_rows(&vectors.join(file), port.rounds, row_len)?;
            written.push(Written {
                file: file.clone(),
                output,
                expected,
                actual: folder::read_lines(&actual.join(file))?,
            });
        }

        let first =
            written.iter().filter_map(|file| Some((file.wrong_rows().next()?, file))).min_by_key(|(row, _)| *row);
        let outputs = Vec::from_iter(written.iter().filter(|file| file.output.is_some()).map(|file| &file.expected));
        let first_difference = first.map(|(row, file)| {
            Difference::new(Evidence { port: &port, inputs: &inputs, outputs: &outputs, row }, file)
        });
        Ok(Self {
            version: VERSION,
            command: "vectors --check",
            verdict: Verdict::of(first_difference.is_none()),
            rounds: port.rounds,
            files: written.len(),
            wrong_rows: written.iter().map(|file| file.wrong_rows().count()).sum(),
            first_difference,
            not_held: port.cases_not_held(),
            port: port.port,
        })
    }
}

impl Difference {
    fn new(evidence: Evidence, written: &Written) -> Self {
        let Evidence { port, row, .. } = evidence;
        let of_row = |expected: String, actual: String, cause: String| Self {
            round: port.first_round.saturating_add(row as u64),
            file: written.file.clone(),
            line: written.output.map(|place| port.outputs[place].line),
            field: "frame",
            offset: 0,
            expected,
            actual,
            cause: Some(cause),
        };
        let Some((expected, digits)) = written.expected.get(row).zip(written.actual.get(row)) else {
            let [expected, actual] = [written.expected.len(), written.actual.len()].map(|rows| counted(rows, "round"));
            return of_row(expected, actual, "the file should have one line for each round".to_owned());
        };
        if digits.len() != 2 * expected.len() || !digits.is_ascii() {
            let [expected, actual] =
                [2 * expected.len(), digits.chars().count()].map(|digits| counted(digits, "hex digit"));
            return of_row(
                expected,
                actual,
                "each line should have every byte of one round, and nothing else".to_owned(),
            );
        }

        let right_digits = hex::encode(expected);
        let at = right_digits
            .bytes()
            .zip(digits.bytes())
            .position(|(a, b)| !a.eq_ignore_ascii_case(&b))
            .expect("it is wrong")
            / 2;
        let (field, range) = match written.output {
            Some(_) => Field::ALL
                .into_iter()
                .map(|it| (it, port.shape().range(it)))
                .find(|it| it.1.contains(&at))
                .expect("fields fill a frame"),
            None => (Field::Payload, 0..expected.len()),
        };
        let start = if range.len() > SHOWN { at } else { range.start };
        let shown = 2 * start..2 * range.end.min(start + SHOWN);
        let cause = match (hex::decode(digits), written.output) {
            (Err(_), _) => {
                Some("it has digits that are not hex, as a simulator writes for bits that nothing drives".to_owned())
            }
            (Ok(actual), Some(output)) => evidence.of_frame(output, field, &actual),
            (Ok(actual), None) => evidence.of_delivery(&written.expected, &actual),
        };
        let of_field = of_row(right_digits[shown.clone()].to_owned(), digits[shown].to_owned(), String::new());
        Self { field: field.name(), offset: start - range.start, cause, ..of_field }
    }
}

impl Describe for CheckReport {
    fn document(&self) -> Document {
        let mut lines = Columns::labelled();
        let all = format!("{} of {}", counted(self.rounds, "round"), counted(self.files, "output"));
        let outcome = match &self.first_difference {
            None => {
                lines.entry("not tested", self.not_held.iter().cloned());
                format!("all {all} are as the vectors have them")
            }
            Some(Difference { round, file, line, field, offset, expected, actual, cause }) => {
                lines.entry("expected", [expected.clone()]);
                lines.entry("actual", [actual.clone()]);
                lines.entry("cause", cause.clone());
                lines.entry("in all", [format!("{} wrong, in {all}", grouped(self.wrong_rows as u64))]);
                let line = line.map(|line| format!(", line {line}")).unwrap_or_default();
                let byte = if *offset > 0 { format!(" from byte {offset}") } else { String::new() };
                format!("the first difference is in round {round}{line} ({file}), field {field}{byte}")
            }
        };
        Document::new(self.verdict, format!("{}: {outcome}", self.port)).with(lines)
    }
}
