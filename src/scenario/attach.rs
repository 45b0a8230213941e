//! What the user attaches to a run: real clients at ends, and captures on spans.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::Settings;
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::save;
use crate::client::Recording;
use crate::plan::{FlowId, Plan, Side, SpanId, Tree};

#[derive(Clone, Default)]
pub struct Attachments {
    /// By the flow that the end sends.
    pub clients: BTreeMap<FlowId, Client>,
    pub captures: Vec<(SpanId, PathBuf)>,
}

#[derive(Clone, Default)]
pub struct Client {
    pub tap: Option<String>,
    pub input: Option<Recording>,
    pub output: Option<PathBuf>,
}

impl Attachments {
    pub fn new(plan: &Plan, settings: &Settings) -> Result<Self> {
        let mut all = Self::default();
        for text in &settings.tap {
            let (client, device) = all.client(plan, "--tap", text)?;
            once(&mut client.tap, device.to_owned(), text)?;
        }
        for text in &settings.pcap_in {
            let (client, path) = all.client(plan, "--pcap-in", text)?;
            once(&mut client.input, Recording::survey(path.as_ref(), settings.pace.unwrap_or_default())?, text)?;
        }
        for text in &settings.pcap_out {
            let (client, path) = all.client(plan, "--pcap-out", text)?;
            once(&mut client.output, path.into(), text)?;
        }
        for text in &settings.capture {
            let (span, path) =
                named(text, "SPAN=FILE", |name| plan.span_named(name)).map_err(|error| error.at("--capture"))?;
            all.captures.push((span, path.into()));
        }
        let mixed = |client: &Client| client.tap.is_some() && (client.input.is_some() || client.output.is_some());
        if let Some((&end, _)) = all.clients.iter().find(|(_, client)| mixed(client)) {
            return Err(Error::new(format!("{} has both a TAP device and a file", plan.end_name(end)))
                .mend("give it one of them"));
        }
        Ok(all)
    }

    fn client<'a>(&mut self, plan: &Plan, flag: &str, text: &'a str) -> Result<(&mut Client, &'a str)> {
        let ends = || plan.connections.ids().flat_map(|connection| Side::BOTH.map(|from| FlowId { connection, from }));
        let end_named = |name: &str| {
            ends().find(|&end| plan.end_name(end) == name).ok_or_else(|| {
                let names: Vec<_> = ends().map(|end| plan.end_name(end)).collect();
                Error::new(format!("there is no end {name:?}"))
                    .mend(input::choices(name, names.iter().map(String::as_str)))
            })
        };
        let (end, value) = named(text, "CONNECTION@NODE=NAME", end_named).map_err(|error| error.at(flag))?;
        Ok((self.clients.entry(end).or_default(), value))
    }

    pub fn recordings(&self) -> impl Iterator<Item = &Recording> {
        self.clients.values().filter_map(|client| client.input.as_ref())
    }

    /// Refuses an end that none of `trees` has, or that `runs` says is elsewhere.
    pub fn check_ends(&self, plan: &Plan, trees: &[Tree], runs: impl Fn(FlowId) -> bool) -> Result<()> {
        let present = |end| runs(end) && trees.iter().flat_map(|tree| &tree.ends).any(|config| config.sends == end);
        match self.clients.keys().find(|&&end| !present(end)) {
            Some(&end) => Err(Error::new(format!("{} has a client, and does not run here", plan.end_name(end)))
                .mend("attach it where its node and its group run")),
            None => Ok(()),
        }
    }

    /// Refuses an output that would replace another, a recording, the `page`, or one of the other `inputs`.
    pub fn check_outputs(&self, page: Option<&PathBuf>, inputs: &[&PathBuf]) -> Result<()> {
        let inputs: Vec<_> = self.recordings().map(|recording| &recording.path).chain(inputs.iter().copied()).collect();
        let outputs = self.clients.values().filter_map(|client| client.output.as_ref());
        save::prepare_all(outputs.chain(self.captures.iter().map(|(_, path)| path)).chain(page), &inputs)
    }
}

/// Splits `NAME=VALUE`, where either may have an `=` of its own.
fn named<'a, T>(text: &'a str, form: &str, find: impl Fn(&str) -> Result<T>) -> Result<(T, &'a str)> {
    let splits = text.match_indices('=').map(|(at, _)| Ok((find(&text[..at])?, &text[at + 1..])));
    let found = splits.reduce(|first, next| first.or_else(|error| next.or(Err(error))));
    let found = found.filter(|found| !matches!(found, Ok((_, ""))));
    found.unwrap_or_else(|| Err(Error::new(format!("{text:?} is not of the form {form}"))))
}

fn once<T>(place: &mut Option<T>, value: T, text: &str) -> Result<()> {
    match place.replace(value) {
        Some(_) => Err(Error::new(format!("{text:?} names an end that has one already")).mend("give each end one")),
        None => Ok(()),
    }
}
