//! What the user attaches to a run: real clients at ends, and captures on spans.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::Settings;
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::pcap::Format;
use crate::base::save;
use crate::base::tape::Tape;
use crate::base::units::{PayloadSize, Period, Time};
use crate::client::Recording;
use crate::line::LineTapes;
use crate::plan::{FlowId, Plan, Side, SpanId};

#[derive(Clone, Default)]
pub struct Attachments {
    /// The ends that have a real client. An end is known by the flow that it sends.
    pub clients: BTreeMap<FlowId, Client>,
    pub captures: Vec<(SpanId, PathBuf)>,
    /// For vectors: by line number, and of the payloads that an end's client gets.
    pub line_tapes: BTreeMap<u32, LineTapes>,
    pub client_tapes: BTreeMap<FlowId, Tape>,
}

/// What takes the place of the test pattern at one end: a TAP device, or packet files to read and to write.
#[derive(Clone, Default)]
pub struct Client {
    pub tap: Option<String>,
    pub input: Option<Recording>,
    pub output: Option<PathBuf>,
}

impl Client {
    /// Refuses a file that would go against the direction of a one-way connection.
    fn check_direction(&self, plan: &Plan, end: FlowId) -> Result<()> {
        let (flag, file_is_misplaced, verb) = match end.from {
            Side::A => ("--pcap-out", self.output.is_some(), "receives"),
            Side::B => ("--pcap-in", self.input.is_some(), "sends"),
        };
        if !(plan.connections[end.connection].one_way && file_is_misplaced) {
            return Ok(());
        }
        let problem = format!("{} {verb} nothing, since its connection is one-way", plan.end_name(end));
        Err(Error::new(problem).at(flag).mend(format!("give the file to {}", plan.end_name(end.reversed()))))
    }

    /// Refuses a `recording` at the far end whose packets this client could not take.
    fn check_takes(&self, recording: &Recording) -> Result<()> {
        let refuse =
            |problem: String, mend: &str| Err(Error::new(problem).in_file(recording.path.display()).mend(mend));
        if let Some(device) = &self.tap
            && let Some(link) = recording.links.iter().find(|link| !link.is_ethernet())
        {
            return refuse(
                format!("holds packets of link type {link}, and TAP device {device:?} takes only Ethernet"),
                "give a capture from an Ethernet interface, or take the packets with --pcap-out",
            );
        }
        if let Some(output) = &self.output
            && Format::of(output) == Format::Pcap
            && let [first, second, ..] = recording.links[..]
        {
            return refuse(
                format!(
                    "holds packets of link types {first} and {second}, and the pcap file {output:?} takes only one"
                ),
                "end the output's name in .pcapng",
            );
        }
        Ok(())
    }
}

impl Attachments {
    pub fn new(plan: &Plan, settings: &Settings) -> Result<Self> {
        let mut all = Self::default();
        for text in &settings.tap {
            let (client, device) = all.client(plan, "--tap", text)?;
            set_once(&mut client.tap, device.to_owned(), text)?;
        }
        for text in &settings.pcap_in {
            let (client, path) = all.client(plan, "--pcap-in", text)?;
            set_once(&mut client.input, Recording::survey(path.as_ref(), settings.pace.unwrap_or_default())?, text)?;
        }
        for text in &settings.pcap_out {
            let (client, path) = all.client(plan, "--pcap-out", text)?;
            set_once(&mut client.output, path.into(), text)?;
        }
        for text in &settings.capture {
            let (span, path) =
                split_named(text, "SPAN=FILE", |name| plan.span_named(name)).map_err(|error| error.at("--capture"))?;
            all.captures.push((span, path.into()));
        }
        let mixed = |client: &Client| client.tap.is_some() && (client.input.is_some() || client.output.is_some());
        if let Some((&end, _)) = all.clients.iter().find(|(_, client)| mixed(client)) {
            return Err(Error::new(format!("{} has both a TAP device and a file", plan.end_name(end)))
                .mend("give it one of them"));
        }
        for (end, client) in &all.clients {
            client.check_direction(plan, *end)?;
            if let Some((recording, far)) = client.input.as_ref().zip(all.clients.get(&end.reversed())) {
                far.check_takes(recording)?;
            }
        }
        Ok(all)
    }

    /// Reads the `END=VALUE` that was given to `flag`. Returns that end's client, new if it had none, and the value.
    fn client<'a>(&mut self, plan: &Plan, flag: &str, text: &'a str) -> Result<(&mut Client, &'a str)> {
        let end_named = |name: &str| end_named(plan, name);
        let (end, value) = split_named(text, "CONNECTION@NODE=NAME", end_named).map_err(|error| error.at(flag))?;
        Ok((self.clients.entry(end).or_default(), value))
    }

    pub fn recordings(&self) -> impl Iterator<Item = &Recording> {
        self.clients.values().filter_map(|client| client.input.as_ref())
    }

    /// How long the longest input file takes to send, or zero if there is none.
    pub fn longest_recording(&self, period: Period, payload: PayloadSize) -> Time {
        self.recordings().map(|recording| recording.duration(period, payload)).max().unwrap_or_default()
    }

    /// Refuses a client on any but the `ends` that run here.
    pub fn check_ends(&self, plan: &Plan, ends: &[FlowId]) -> Result<()> {
        match self.clients.keys().find(|end| !ends.contains(end)) {
            Some(&end) => Err(Error::new(format!("{} has a client, and does not run here", plan.end_name(end)))
                .mend("attach it where its node and its group run")),
            None => Ok(()),
        }
    }

    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.recordings().map(|recording| &recording.path)
    }

    pub fn outputs(&self) -> impl Iterator<Item = &PathBuf> {
        let of_clients = self.clients.values().filter_map(|client| client.output.as_ref());
        of_clients.chain(self.captures.iter().map(|(_, path)| path))
    }

    /// Refuses an output that would replace another, a recording, the `reports`, or one of the other `inputs`.
    pub fn check_outputs<'a>(&'a self, reports: impl Iterator<Item = &'a PathBuf>, inputs: &[&PathBuf]) -> Result<()> {
        let inputs: Vec<_> = self.inputs().chain(inputs.iter().copied()).collect();
        save::prepare_all(self.outputs().chain(reports), &inputs)
    }
}

/// The end called `name`, as in `c1@S1`.
fn end_named(plan: &Plan, name: &str) -> Result<FlowId> {
    let ends = || plan.connections.ids().flat_map(|connection| Side::BOTH.map(|from| FlowId { connection, from }));
    ends().find(|&end| plan.end_name(end) == name).ok_or_else(|| {
        let names: Vec<_> = ends().map(|end| plan.end_name(end)).collect();
        Error::new(format!("there is no end {name:?}")).mend(input::choices(name, names.iter().map(String::as_str)))
    })
}

/// Splits `NAME=VALUE` and looks the name up. Either part may hold an `=` of its own, so each `=` is tried in turn
/// until `find` knows what stands before it. `form` shows the user what was expected.
fn split_named<'a, T>(text: &'a str, form: &str, find: impl Fn(&str) -> Result<T>) -> Result<(T, &'a str)> {
    let malformed = || Error::new(format!("{text:?} is not of the form {form}"));
    let mut first_error = None;
    for (at, _) in text.match_indices('=') {
        let value = &text[at + 1..];
        match find(&text[..at]) {
            Ok(_) if value.is_empty() => return Err(malformed()),
            Ok(found) => return Ok((found, value)),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(malformed))
}

/// Fills `place`, and refuses the argument `text` if an earlier one has filled it already.
fn set_once<T>(place: &mut Option<T>, value: T, text: &str) -> Result<()> {
    match place.replace(value) {
        Some(_) => Err(Error::new(format!("{text:?} names an end that has one already")).mend("give each end one")),
        None => Ok(()),
    }
}
