//! Simple causes of a wrong frame. Each is named only if it gives exactly the bytes that the user's port wrote.

use oxcard_kernels::fastest;

use super::fields::{Arrival, Field, is_zero, xor};
use super::folder::{Description, Rows};
use crate::base::units::counted;
use crate::tools::library::CrcForm;

/// How many rounds away a frame is sought.
const FURTHEST_SHIFT: usize = 8;

/// The vectors, and the `row` of the round that is wrong.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub port: &'a Description,
    pub inputs: &'a [Rows],
    pub outputs: &'a [&'a Rows],
    pub row: usize,
}

impl Evidence<'_> {
    /// Why `output` has this `actual` frame, whose first wrong `field` is that one.
    pub fn of_frame(self, output: usize, field: Field, actual: &[u8]) -> Option<String> {
        let (shape, expected) = (self.port.shape(), &self.outputs[output][self.row]);
        if is_zero(actual) {
            return Some("nothing was written, but a port writes a frame in each round, even with no input".to_owned());
        }
        if actual
            .chunks_exact(8)
            .zip(expected.chunks(8))
            .all(|(actual, expected)| actual.iter().eq(expected.iter().rev()))
        {
            return Some("the bytes of each word are reversed; numbers are little-endian".to_owned());
        }
        if let Some(other) = self.outputs.iter().position(|rows| rows[self.row] == actual) {
            return Some(format!("it is the frame of {}, so the outputs are swapped", self.port.outputs[other].file));
        }
        let is_wrong = |field: &Field| shape.bytes(actual, &[*field]) != shape.bytes(expected, &[*field]);
        let wrong = Vec::from_iter(Field::CODED.into_iter().filter(is_wrong));
        if wrong.is_empty() {
            return self.of_header(output, field, actual);
        }
        let of_whole_sum = self
            .shift_in(self.outputs[output], |it| shape.bytes(it, &Field::CODED) == shape.bytes(actual, &Field::CODED));
        of_whole_sum
            .or_else(|| self.of_terms(output, &Field::CODED, actual))
            .or_else(|| {
                let names = Vec::from_iter(wrong.iter().map(|field| field.name())).join(" and the ");
                Some(format!("in the {names} alone, {}", self.of_terms(output, &wrong, actual)?))
            })
            .or_else(|| self.of_bits(&xor(actual, expected), &wrong))
    }

    /// Why the client got this `actual` payload.
    pub fn of_delivery(self, expected: &Rows, actual: &[u8]) -> Option<String> {
        if is_zero(actual) {
            Some("nothing was delivered, though the primary or the parity had the symbol".to_owned())
        } else if is_zero(&expected[self.row]) {
            Some("something was delivered in a round that is lost".to_owned())
        } else {
            self.shift_in(expected, |payload| payload == actual)
        }
    }

    /// How far off a nearby round of `rows` is, if one `matches`.
    fn shift_in(self, rows: &Rows, matches: impl Fn(&[u8]) -> bool) -> Option<String> {
        let nearby = |by: usize| {
            [(self.row.checked_sub(by), "late"), (Some(self.row + by), "early")].map(|(row, how)| (by, row, how))
        };
        let is_match =
            |row: Option<usize>| row.and_then(|row| rows.get(row)).is_some_and(|it| !is_zero(it) && matches(it));
        let (by, _, how) = (1..=FURTHEST_SHIFT).flat_map(nearby).find(|&(_, row, _)| is_match(row))?;
        Some(format!("it is shifted: it comes {} {how}", counted(by, "round")))
    }

    /// Its coded fields are right.
    fn of_header(self, output: usize, field: Field, actual: &[u8]) -> Option<String> {
        let (shape, expected) = (self.port.shape(), &self.outputs[output][self.row]);
        let [is, should_be] = [actual, expected].map(|frame| shape.number(frame, field));
        let covered = &actual[..shape.range(Field::HeaderCrc).start];
        match field {
            Field::Line => {
                let input = self.port.inputs.iter().find(|input| u64::from(input.line) == is)?;
                Some(format!("it has the line number of {}, and should have its own", input.file))
            }
            Field::Round => Some(format!(
                "the sum is right, and its round number is shifted by {}",
                is.wrapping_sub(should_be) as i64
            )),
            Field::HeaderCrc if is == u64::from(CrcForm::Standard.of_linear(fastest().crc(covered), covered.len())) => {
                Some("it is the standard CRC-32C; a frame's starts from 0 and has no final XOR".to_owned())
            }
            Field::HeaderCrc if is == should_be ^ 0xffff_ffff => {
                Some("it is inverted; a frame's CRC has no final XOR".to_owned())
            }
            Field::HeaderCrc => Some("all else in the header is right; the CRC covers every byte before it".to_owned()),
            _ => None,
        }
    }

    /// The term that is too many or too few in these `fields`.
    fn of_terms(self, output: usize, fields: &[Field], actual: &[u8]) -> Option<String> {
        let bytes = |frame: &[u8]| self.port.shape().bytes(frame, fields);
        let surplus = xor(&bytes(actual), &bytes(&self.outputs[output][self.row]));
        let sums = &self.port.outputs[output].sums;
        let arrival = |place: usize| self.port.arrival(place, self.row, &self.inputs[place][self.row]);
        let term = |place: usize| {
            if arrival(place) == Arrival::Intact {
                bytes(&self.inputs[place][self.row])
            } else {
                vec![0; surplus.len()]
            }
        };

        // In a healthy tree the terms cancel, so several causes may give the same bytes.
        let mut causes = Vec::new();
        for (place, rows) in self.inputs.iter().enumerate() {
            let file = &self.port.inputs[place].file;
            if bytes(&rows[self.row]) == surplus {
                causes.push(match arrival(place) {
                    _ if !sums.contains(&place) => format!("{file} is summed into an output that should omit it"),
                    Arrival::DamagedHeader => format!("{file} is summed though its header is damaged"),
                    Arrival::DamagedPayload => format!("{file} is summed though it fails its payload CRC"),
                    Arrival::Intact | Arrival::Missing => format!("the term of {file} is left out"),
                });
            } else if let Some(shift) = self.shift_in(rows, |other| xor(&bytes(other), &term(place)) == surplus) {
                causes.push(match arrival(place) {
                    Arrival::Missing => format!("{file} is missing, and an older frame is summed in its place"),
                    _ => format!("the term of {file} is of another round; {shift}"),
                });
            }
        }
        let ored = sums
            .iter()
            .fold(vec![0; surplus.len()], |all, &place| all.iter().zip(term(place)).map(|(a, b)| a | b).collect());
        if sums.len() > 1 && ored == bytes(actual) && !is_zero(&ored) {
            causes.push("the terms are joined by OR, and not by XOR".to_owned());
        }
        if causes.is_empty() && is_zero(&bytes(actual)) {
            causes.push("every term is left out".to_owned());
        }
        (!causes.is_empty()).then(|| causes.join("; or "))
    }

    /// Where the wrong bits lie, of which `wrong` names the fields.
    fn of_bits(self, difference: &[u8], wrong: &[Field]) -> Option<String> {
        let shape = self.port.shape();
        let payload = &difference[shape.range(Field::Payload)];
        let coded = Field::CODED.into_iter().flat_map(|field| shape.range(field));
        let lanes = coded.fold(0_u64, |lanes, at| lanes | u64::from(difference[at]) << (at % 8 * 8));
        if lanes.is_power_of_two() {
            Some(format!("only bit {} of its 64-bit words is wrong", lanes.trailing_zeros()))
        } else if wrong == [Field::Payload] && is_zero(&payload[..payload.len().saturating_sub(8)]) {
            Some("only the last word of the payload is wrong".to_owned())
        } else {
            None
        }
    }
}
