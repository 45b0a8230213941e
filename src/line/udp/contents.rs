//! What follows the envelope in each kind of datagram. `docs/frame.md` has the layouts.

use arrayvec::ArrayVec;
use bytes::Buf;
use oxcard_kernels::crc_words;

use super::Segments;
use super::envelope::{Envelope, Kind};
use super::node_clock::TimingMessage;
use crate::base::units::{Round, Skew, Time};
use crate::frame::{self, Address, IdleRun, LineNumber, Marks, Part, WIDE};
use crate::port::switch::MessageBytes;

/// The words of an idle run before its marks. Its CRC follows them.
const IDLE_FIELDS: usize = 2;

/// The bytes of any contents but a frame.
pub type Short = ArrayVec<u8, { 8 * (IDLE_FIELDS + WIDE + 1) }>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents<'a> {
    Frame {
        bytes: &'a [u8],
        round: Round,
        part: Part,
    },
    Idle(IdleRun, Part),
    Greeting,
    /// It asks the line's sender to leave its rounds idle for the `pause`, which is zero while all is well.
    Welcome {
        pause: Time,
    },
    /// A switch's message. With none it only shows that the line is lit.
    Signal(Option<MessageBytes>),
}

impl<'a> Contents<'a> {
    /// The line that `bytes` of this `kind` are about, and what they hold. `None` if they are malformed or damaged.
    #[inline]
    pub fn parse(kind: Kind, mut bytes: &'a [u8]) -> Option<(LineNumber, Self)> {
        let frame = |part| frame::address_of(bytes).map(|it| (it.line, Self::Frame { bytes, round: it.round, part }));
        match kind {
            Kind::WholeFrame => return frame(Part::FRAME),
            Kind::Frame(part) => return frame(part),
            Kind::Idle(part) => return parse_idle(bytes).map(|idle| (idle.start.line, Self::Idle(idle, part))),
            Kind::Greeting | Kind::Welcome | Kind::Signal => {}
            // It is about no line.
            Kind::Timing => return None,
        }
        let line = LineNumber(bytes.try_get_u32_le().ok()?);
        let contents = match (kind, bytes.len()) {
            (Kind::Greeting, 0) => Self::Greeting,
            (Kind::Welcome, 4) => Self::Welcome { pause: Time::from_micros(bytes.get_u32_le().into()) },
            (Kind::Signal, 0) => Self::Signal(None),
            (Kind::Signal, _) => Self::Signal(Some(bytes.try_into().ok()?)),
            _ => return None,
        };
        Some((line, contents))
    }
}

/// The frame in the first of `datagrams`, and those that follow it with the same envelope, line and length, a round apart.
/// Only the first header has been checked. Their port checks the others along with the payloads.
#[inline]
pub fn burst_of(datagrams: Segments<'_>) -> impl Iterator<Item = &[u8]> {
    /// The envelope and a header's first word, which has the line.
    const SHARED: usize = Envelope::LEN + 8;
    let address = |datagram: &[u8]| {
        let (shared, rest) = datagram.split_first_chunk::<SHARED>()?;
        Some((*shared, u64::from_le_bytes(*rest.first_chunk()?), datagram.len()))
    };
    let (shared, first, length) = address(datagrams.first()).expect("it holds a frame");
    let follows = move |&(index, datagram): &(usize, &[u8])| {
        address(datagram) == Some((shared, first.wrapping_add(index as u64), length))
    };
    datagrams.iter().enumerate().take_while(follows).map(|(_, datagram)| &datagram[Envelope::LEN..])
}

fn parse_idle(bytes: &[u8]) -> Option<IdleRun> {
    let (words, []) = bytes.as_chunks() else { return None };
    let (crc, words) = words.split_last()?;
    let (fields, mark_words) = words.split_first_chunk::<IDLE_FIELDS>()?;
    let [line_and_rounds, first] = fields.map(u64::from_le_bytes);
    let is_intact = u64::from_le_bytes(*crc) == u64::from(crc_words(words.iter().copied().map(u64::from_le_bytes)));
    let rounds = line_and_rounds >> 32;
    if !is_intact || rounds == 0 || first.checked_add(rounds).is_none() || !(1..=WIDE).contains(&mark_words.len()) {
        return None;
    }
    let mut marks = Marks::NONE;
    for (place, word) in marks.0.iter_mut().zip(mark_words) {
        *place = u64::from_le_bytes(*word);
    }
    let start = Address { line: LineNumber(line_and_rounds as u32), round: Round(first) };
    Some(IdleRun { start, rounds: rounds as usize, marks })
}

/// `run` must have fewer than 2^32 rounds. Of its marks, so many words are sent.
pub fn idle(run: &IdleRun, mark_words: usize) -> Short {
    let fields: [_; IDLE_FIELDS] = [(run.rounds as u64) << 32 | u64::from(run.start.line.0), run.start.round.0];
    let words = || fields.into_iter().chain(run.marks.0.into_iter().take(mark_words));
    words().chain([crc_words(words()).into()]).flat_map(u64::to_le_bytes).collect()
}

pub fn greeting(line: LineNumber) -> Short {
    line.0.to_le_bytes().into_iter().collect()
}

pub fn welcome(line: LineNumber, pause: Time) -> Short {
    [line.0, pause.micros().ceil() as u32].into_iter().flat_map(u32::to_le_bytes).collect()
}

pub fn signal(line: LineNumber, message: Option<MessageBytes>) -> Short {
    line.0.to_le_bytes().into_iter().chain(message.into_iter().flatten()).collect()
}

/// What stands for the lateness of a neighbour that has not been heard.
const UNHEARD: i64 = i64::MIN;

pub fn timing(message: TimingMessage) -> Short {
    let lateness = message.least_lateness.map_or(UNHEARD, Skew::picos) as u64;
    let words = [message.raw.picos(), message.lag.picos(), lateness, message.network_age.picos()];
    words.into_iter().chain([crc_words(words).into()]).flat_map(u64::to_le_bytes).collect()
}

pub fn parse_timing(bytes: &[u8]) -> Option<TimingMessage> {
    let (words, []) = bytes.as_chunks() else { return None };
    let [words @ .., crc] = <[[u8; 8]; 5]>::try_from(words).ok()?.map(u64::from_le_bytes);
    let [raw, lag, lateness, network_age] = words.map(Time::from_picos);
    let least_lateness = Some(lateness.picos() as i64).filter(|&picos| picos != UNHEARD).map(Skew::from_picos);
    (crc == u64::from(crc_words(words))).then_some(TimingMessage { raw, lag, least_lateness, network_age })
}
