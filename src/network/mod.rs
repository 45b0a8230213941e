//! What the planner starts from: a network and its demands, read from a user's files.
//!
//! Bytes become [`text`], and the reader of its [`format`] copies out a [`listing`] of what the file says. The rest is
//! the same for every format: links become [`spans`], spans get [`lengths`], and volumes become [`demands`].

mod demands;
mod format;
mod lengths;
mod listing;
mod map;
mod names;
mod notes;
mod options;
mod pairs;
mod plausibility;
#[cfg(any(fuzzing, test))]
pub mod samples;
mod spans;
mod spelling;
mod suggest;
#[cfg(test)]
mod tests;
mod text;
mod units;

use std::path::Path;

use self::format::Content;
use self::listing::Listing;
use self::notes::Notes;
pub use self::options::{Demands, Options};
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::counted;
use crate::plan::{Node, NodeId, Plan, Risk, Service, Span, SpanId, Table};

/// Its nodes, spans and demands each have distinct names, and no span or demand joins a node to itself.
#[derive(Clone, Debug)]
pub struct Network {
    pub name: String,
    pub nodes: Table<NodeId, Node>,
    pub spans: Table<SpanId, Span>,
    pub risks: Vec<Risk>,
    pub demands: Vec<Demand>,
}

/// One wavelength, which becomes a connection of the same name.
#[derive(Clone, Debug)]
pub struct Demand {
    pub name: String,
    pub nodes: [NodeId; 2],
    /// Whether it is needed only from its first node to its second. Most schemes carry it both ways even so.
    pub one_way: bool,
    pub service: Service,
}

/// What an input file held.
#[derive(Clone)]
pub enum Source {
    Network(Network),
    /// A shared path protection solution, or a plan: connections that have their paths already.
    Routed(Plan),
}

/// An input, and how it was read.
pub struct Loaded {
    pub source: Source,
    /// Sentences for the user: what the files held, and all that was merged, dropped or assumed.
    pub notes: Vec<String>,
    /// Those of the notes that the user should not miss: a doubtful guess, data left unused, or a flag with no effect.
    pub warnings: Vec<String>,
}

/// Reads the network or plan file at `path`, or else the built-in plan of that name.
pub fn load(path: &Path, options: &Options, seed: u64) -> Result<Loaded> {
    let bytes = if path.exists() && !path.is_dir() {
        input::read_bytes(path).map_err(|error| error.in_file(path.display()))?
    } else {
        Plan::load(path)?.to_json().into_bytes()
    };
    parse(&bytes, path, options, seed)
}

/// Reads `bytes` as the content of the network file, or the plan file, at `path`.
pub fn parse(bytes: &[u8], path: impl AsRef<Path>, options: &Options, seed: u64) -> Result<Loaded> {
    let name = path.as_ref().file_stem().unwrap_or_default().to_string_lossy().into_owned();
    read(bytes, name, options, seed).map_err(|error| error.in_file(path.as_ref().display()))
}

fn read(bytes: &[u8], name: String, options: &Options, seed: u64) -> Result<Loaded> {
    let mut notes = Notes::default();
    let (format, listing) = match format::read(bytes, options, &mut notes)? {
        Content::Plan(text) => return routed(Plan::paths_from_json(&text, &name)?, options),
        Content::Network(format, listing) => (format, listing),
    };
    let counts = format!("Read as {format}: {}.", listing.counts());
    let network = assemble(name, &listing, options, seed, &mut notes)?;
    let warnings = notes.warnings();
    Ok(Loaded { source: Source::Network(network), notes: [counts].into_iter().chain(notes.all()).collect(), warnings })
}

/// Turns what a file lists into a network, with whatever the `options` add to it.
fn assemble(name: String, listing: &Listing, options: &Options, seed: u64, notes: &mut Notes) -> Result<Network> {
    let nodes = names::nodes(listing, map::on_globe(listing, options), notes);
    let lookup = names::NodeLookup::new(listing, &nodes);
    let (mut links, span_of) = spans::distinct(&listing.links, &nodes, options.repeated_links, notes);
    if links.is_empty() {
        return Err(
            Error::new("has no link between two nodes").mend("docs/networks.md shows how each format lists them")
        );
    }
    spelling::warn_of_slips(listing, &links, notes);
    if options.repeated_links.is_some() && !spans::has_repeats(&listing.links) {
        notes.warn("--repeated-links had no effect on the network: no two of its links join the same nodes.");
    }
    lengths::supply(&mut links, listing, &lookup, options, notes)?;
    let mut spans = spans::named(&links, &nodes);
    spans::limit_wavelengths(&mut spans, listing, &span_of);
    let risks = spans::risks(listing, &span_of, notes);
    let demands = demands::choose(&lookup, &spans, options, seed, notes)?;
    Ok(Network { name, nodes, spans, risks, demands })
}

/// An input that has its paths. The flags that complete a network file would do nothing, so they are refused.
fn routed(plan: Plan, options: &Options) -> Result<Loaded> {
    if let Some(flag) = options.first_given() {
        return Err(Error::new(format!("has its spans and connections already, so {flag} does not apply"))
            .mend(format!("leave {flag} out, or give a network file")));
    }
    let counts = [(plan.nodes.len(), "node"), (plan.spans.len(), "span"), (plan.connections.len(), "connection")];
    let note = format!("Read with its paths: {}.", counts.map(|(count, noun)| counted(count, noun)).join(", "));
    let has_sizes = plan.groups.values().any(|group| group.traffic.frame_bytes.is_some());
    let warnings =
        Vec::from_iter(has_sizes.then(|| "Did not use its groups' frame_bytes: new groups have none.".to_owned()));
    Ok(Loaded { source: Source::Routed(plan), notes: [vec![note], warnings.clone()].concat(), warnings })
}
