//! Plans: the network, its connections and their coding groups, and the port configs that follow from them.
//!
//! A file is read ([`file`]), its names are resolved ([`resolve`]) and its groups are held to the paper's rules
//! ([`rules`]). Each group's protection spans form a [`forest`], and each tree of it is turned by the [`wiring`]
//! into a [`tree`] of ports and lines with deadlines. A plan for a rerouting [`scheme`] has no groups, only routes.

mod capacity;
mod code;
mod exposure;
mod file;
mod forest;
mod ids;
mod joins;
mod part;
mod recast;
mod resend;
mod resolve;
mod risk;
mod rules;
mod scheme;
mod section;
mod stagger;
mod steady_state;
mod switch_lines;
mod timing;
mod tree;
mod violation;
mod wiring;

use std::path::Path;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::capacity::SpanLoad;
pub use self::code::Code;
pub use self::exposure::{Exposed, Exposure};
pub use self::file::PlanFile;
pub use self::forest::Forest;
pub use self::ids::{ConnectionId, CycleId, FlowId, GroupId, Id, NodeId, RiskId, Side, SpanId, Table};
pub use self::joins::Joins;
use self::part::Part;
pub use self::resend::Resend;
pub use self::risk::{Risk, Risks, Survive};
pub use self::scheme::Scheme;
pub use self::section::{Leg, Section, SectionId, Sections, Stop, SwitchTimes};
pub use self::stagger::LatencyBounds;
pub use self::steady_state::{Standing, Switchover};
pub use self::switch_lines::{Carries, SwitchLine};
pub use self::timing::{DampingTimers, MutePolicy, Profile, Timing};
pub use self::tree::{
    Coding, Duplex, EndConfig, Gets, LineConfig, LineIndex, Moment, Owner, PortIndex, Role, SumOutput, Term, Tree,
};
pub use self::violation::Violation;
use crate::base::error::{Error, Result};
use crate::base::input;
use crate::base::units::{Km, PayloadSize, Rate, Time};

const OTHER_WAYS_TO_RUN: &str = "`oxcard run` and `oxcard bench restoration` take every scheme, \
                                 and `oxcard plan PLAN -o NEW` makes a CPP plan of it";

pub const MOST_CONNECTIONS: usize = 100_000;
pub const MOST_PER_GROUP: usize = 128;

const BUILT_IN: &[(&str, &str)] = &[
    ("two-connections", include_str!("../../configs/plans/two-connections.json")),
    ("tree", include_str!("../../configs/plans/tree.json")),
    ("relaxed", include_str!("../../configs/plans/relaxed.json")),
    ("one-plus-one", include_str!("../../configs/plans/one-plus-one.json")),
    ("diversity-coding", include_str!("../../configs/plans/diversity-coding.json")),
    ("one-plus-n", include_str!("../../configs/plans/one-plus-n.json")),
    ("cost239", include_str!("../../configs/plans/cost239.json")),
    ("nsfnet", include_str!("../../configs/plans/nsfnet.json")),
];

/// A network, the connections across it and their protection, known to keep every rule of its scheme.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) name: String,
    pub(crate) scheme: Scheme,
    pub(crate) nodes: Table<NodeId, Node>,
    pub(crate) spans: Table<SpanId, Span>,
    pub(crate) risks: Arc<Risks>,
    pub(crate) connections: Table<ConnectionId, Connection>,
    pub(crate) groups: Table<GroupId, Group>,
    pub(crate) cycles: Table<CycleId, Cycle>,
    /// Set if it is one group of a larger plan.
    pub(crate) part: Option<Box<Part>>,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub name: String,
    /// In degrees.
    pub lat: Option<f64>,
    pub lon: Option<f64>,
}

/// A pair of fibres, one each way, that share their fate.
#[derive(Clone, Debug)]
pub struct Span {
    pub name: String,
    pub nodes: [NodeId; 2],
    pub length: Km,
    /// How many wavelengths it has room for, if that is known.
    pub most_wavelengths: Option<u32>,
}

/// One fibre of a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hop {
    pub span: SpanId,
    pub towards: Side,
}

impl Hop {
    pub fn reversed(self) -> Self {
        Self { towards: self.towards.other(), ..self }
    }
}

/// Both paths run from side A to side B. A connection that is unprotected, or left to p-cycles, has no protection hops.
#[derive(Clone, Debug)]
pub struct Connection {
    pub name: String,
    pub nodes: [NodeId; 2],
    pub primary: Vec<Hop>,
    pub protection: Vec<Hop>,
    /// It carries traffic from side A to side B only, as under diversity coding.
    pub one_way: bool,
    /// One for each protection hop under hot standby and PXT, and otherwise empty.
    pub wavelengths: Vec<Wavelength>,
    /// How far into each round its two ends send their symbols, if its tree is [`stagger`]ed.
    pub starts: Option<[Time; 2]>,
    pub service: Service,
    /// The risks that the plan claims, but cannot save this connection from.
    pub exposed_to: Vec<RiskId>,
}

/// What the user asks of one connection. It stays through any replanning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Service {
    pub rate: Option<Rate>,
    /// It means what `--max-latency` does.
    pub max_latency: Option<Time>,
    pub is_left_unprotected: bool,
}

impl Connection {
    /// A two-way connection with no wavelengths assigned.
    pub fn new(name: String, nodes: [NodeId; 2], primary: Vec<Hop>, protection: Vec<Hop>) -> Self {
        Self {
            name,
            nodes,
            primary,
            protection,
            one_way: false,
            wavelengths: Vec::new(),
            starts: None,
            service: Service::default(),
            exposed_to: Vec::new(),
        }
    }

    /// The same service on other paths, as a two-way connection.
    pub fn rerouted(&self, primary: Vec<Hop>, protection: Vec<Hop>) -> Self {
        Self { primary, protection, one_way: false, wavelengths: Vec::new(), starts: None, ..self.clone() }
    }

    /// Its two directions as one-way connections. Each is called what `name` makes of the side that it goes to.
    pub fn directions(&self, name: impl Fn(Side) -> String) -> [Self; 2] {
        let [a, b] = self.nodes;
        let forwards = self.rerouted(self.primary.clone(), self.protection.clone());
        let backwards = self.rerouted(wiring::backwards(&self.primary), wiring::backwards(&self.protection));
        [
            Self { name: name(Side::B), one_way: true, ..forwards },
            Self { name: name(Side::A), one_way: true, nodes: [b, a], ..backwards },
        ]
    }

    /// How far into each round the end at `side` sends its symbol. The far end of a one-way connection has none to send.
    pub fn start(&self, side: Side) -> Time {
        self.starts.filter(|_| side == Side::A || !self.one_way).map_or(Time::ZERO, |starts| starts[side])
    }

    /// The span and the wavelength of each protection hop, if it has wavelengths assigned.
    pub fn spare_links(&self) -> impl Iterator<Item = (SpanId, Wavelength)> {
        self.protection.iter().map(|hop| hop.span).zip(self.wavelengths.iter().copied())
    }
}

/// A spare wavelength's number on one span, from 0. Nodes convert wavelengths, so it means nothing on the next span.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Wavelength(pub u32);

/// A p-cycle: one spare wavelength round a ring.
#[derive(Clone, Debug)]
pub struct Cycle {
    pub name: String,
    pub ring: Vec<Hop>,
    pub detours: Vec<Detour>,
}

/// The way that a p-cycle takes one connection round one span of its primary.
#[derive(Clone, Debug)]
pub struct Detour {
    pub connection: ConnectionId,
    pub span: SpanId,
    /// Along the ring, from the span's side A to its side B.
    pub route: Vec<Hop>,
}

#[derive(Clone, Debug)]
pub struct Group {
    pub name: String,
    pub rule: Rule,
    pub connections: Vec<ConnectionId>,
    pub traffic: OwnTraffic,
    /// Under 1+N on a ring, the way that the parities are gathered: from the hub, all round and back to it.
    pub ring: Vec<Hop>,
}

impl Group {
    pub fn new(name: String, rule: Rule, connections: Vec<ConnectionId>) -> Self {
        Self { name, rule, connections, traffic: OwnTraffic::default(), ring: Vec::new() }
    }
}

/// What a group has in place of a run's defaults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OwnTraffic {
    pub rate: Option<Rate>,
    pub frame_bytes: Option<PayloadSize>,
}

/// Whether a group's primaries must keep off its protection spans.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    /// Primaries keep off the group's protection spans, so every single cut is hitless
    #[default]
    Strict,
    /// They need not, which saves fibre and loses frames when a shared span is cut
    Relaxed,
}

/// What a plan file turned out to hold.
pub enum Reading {
    Plan(Plan),
    Invalid(Vec<Violation>),
}

/// The plan that `file` describes, as far as it can be followed, and all that is wrong with it.
fn examine(file: &file::PlanFile, default_name: &str) -> (Plan, Vec<Violation>) {
    let (plan, mut violations) = resolve::resolve(file, default_name);
    violations.extend(rules::violations(&plan));
    if violations.is_empty() {
        violations = rules::risks::violations(&plan);
    }
    (plan, violations)
}

impl Reading {
    /// Reads the file at `source`, or else the built-in plan of that name.
    pub fn load(source: &Path) -> Result<Self> {
        let text = input::read_or_built_in(source, "plan", BUILT_IN)?;
        let stem = source.file_stem().unwrap_or_default().to_string_lossy();
        Self::parse(&text, &stem).map_err(|error| error.in_file(source.display()))
    }

    fn parse(text: &str, default_name: &str) -> Result<Self> {
        if text.trim_start().starts_with(|first: char| first.is_alphanumeric() || "<?#\"".contains(first)) {
            let mend = "if it is a network, plan it first: oxcard plan FILE -o plan.json";
            return Err(Error::new("is not a plan, which is JSON and starts with {").mend(mend));
        }
        let (plan, violations) = examine(&file::PlanFile::parse(text)?, default_name);
        Ok(if violations.is_empty() { Self::Plan(plan) } else { Self::Invalid(violations) })
    }

    fn runnable(self) -> Result<Plan> {
        match self {
            Self::Plan(plan) => Ok(plan),
            Self::Invalid(violations) => Err(violation::refusal(&violations)),
        }
    }
}

impl Plan {
    /// Reads the plan file at `source`, or else the built-in plan of that name, such as `two-connections`.
    pub fn load(source: impl AsRef<Path>) -> Result<Self> {
        let source = source.as_ref();
        Reading::load(source)?.runnable().map_err(|error| error.in_file(source.display()))
    }

    /// Reads a plan from the text of a plan file.
    pub fn from_json(text: &str) -> Result<Self> {
        Reading::parse(text, "plan")?.runnable()
    }

    /// As [`Plan::from_json`], for the planner: the paths must be sound, but groups may be missing or break any rule.
    pub(crate) fn paths_from_json(text: &str, default_name: &str) -> Result<Self> {
        let (mut plan, mut violations) = examine(&file::PlanFile::parse(text)?, default_name);
        plan.part = None;
        violations.retain(|violation| !violation.kind.is_of_sharing());
        if violations.is_empty() { Ok(plan) } else { Err(violation::refusal(&violations)) }
    }

    /// The plan's name, or its file's if it gives none.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How its connections survive a cut.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The ids of its spans, in order.
    pub fn span_ids(&self) -> impl Iterator<Item = &str> {
        self.spans.values().map(|span| span.name.as_str())
    }

    /// What its primaries take, in km of one wavelength.
    pub fn working_km(&self) -> f64 {
        self.working().0
    }

    /// What its protection takes, in km of one wavelength.
    pub fn spare_km(&self) -> f64 {
        self.spare().0
    }

    /// Each of `hops`, with the age at which a round that leaves at the age `earliest` passes the middle of it. That is
    /// where faults strike.
    pub(crate) fn crossings(&self, hops: &[Hop], earliest: Time) -> impl Iterator<Item = (Hop, Time)> {
        let mut age_at_far_side = earliest;
        hops.iter().map(move |&hop| {
            let delay = self.spans[hop.span].length.delay();
            age_at_far_side = age_at_far_side + delay;
            (hop, age_at_far_side - delay / 2)
        })
    }

    /// Refuses a scheme that reroutes, for a `user` that works on coding trees.
    pub(crate) fn require_coding(&self, user: &str) -> Result<()> {
        if !self.scheme.reroutes() {
            return Ok(());
        }
        let problem = format!("plan {:?} has scheme {}, and {user} takes only coded schemes", self.name, self.scheme);
        Err(Error::new(problem).mend(OTHER_WAYS_TO_RUN))
    }

    /// Refuses a scheme that does not run on CPP's own ends and junctions, for a `user` that has no other ports.
    pub(crate) fn require_cpp_ports(&self, user: &str) -> Result<()> {
        if self.scheme.can_mute() {
            return Ok(());
        }
        let problem = format!(
            "plan {:?} has scheme {}, and {user} takes only cpp, cpp-relaxed, 1+1 and 1+n",
            self.name, self.scheme
        );
        Err(Error::new(problem).mend(OTHER_WAYS_TO_RUN))
    }

    pub(crate) fn span_named(&self, name: &str) -> Result<SpanId> {
        self.lookup("span", &self.spans, name, |span| &span.name)
    }

    pub(crate) fn node_named(&self, name: &str) -> Result<NodeId> {
        self.lookup("node", &self.nodes, name, |node| &node.name)
    }

    pub(crate) fn group_named(&self, name: &str) -> Result<GroupId> {
        self.lookup("group", &self.groups, name, |group| &group.name)
    }

    fn lookup<I: ids::Id, T>(&self, noun: &str, table: &Table<I, T>, name: &str, name_of: fn(&T) -> &str) -> Result<I> {
        match table.iter().find(|(_, item)| name_of(item) == name) {
            Some((id, _)) => Ok(id),
            None => Err(Error::new(format!("plan {:?} has no {noun} {name:?}", self.name))
                .mend(input::choices(name, table.values().map(name_of)))),
        }
    }

    pub(crate) fn has_own_traffic(&self) -> bool {
        self.groups.values().any(|group| group.traffic != OwnTraffic::default())
            || self.connections.values().any(|connection| connection.service.rate.is_some())
    }

    pub(crate) fn own_traffic(&self, tree: &Tree) -> OwnTraffic {
        match tree.owner() {
            Owner::Group(group) => self.groups[group].traffic,
            Owner::Connection(id) => OwnTraffic { rate: self.connections[id].service.rate, frame_bytes: None },
        }
    }

    /// Whether every group keeps the rules for risks. It must keep the other rules.
    pub(crate) fn groups_keep_risks(&self) -> bool {
        self.groups.values().all(|group| rules::risks::of_group(self, group).is_empty())
    }

    pub(crate) fn sender(&self, flow: FlowId) -> NodeId {
        self.connections[flow.connection].nodes[flow.from]
    }

    /// How far into each round `flow` is sent.
    pub(crate) fn start(&self, flow: FlowId) -> Time {
        self.connections[flow.connection].start(flow.from)
    }

    fn origin(&self, flow: FlowId) -> &str {
        &self.nodes[self.sender(flow)].name
    }

    /// `c1@S1`, for the end that sends `flow`.
    pub(crate) fn end_name(&self, flow: FlowId) -> String {
        format!("{}@{}", self.connections[flow.connection].name, self.origin(flow))
    }

    /// The names of `flow`'s connection, sending node and receiving node.
    pub(crate) fn flow_names(&self, flow: FlowId) -> [String; 3] {
        [&self.connections[flow.connection].name, self.origin(flow), self.origin(flow.reversed())].map(str::to_owned)
    }

    /// A hash of its spans, connections and protection. Its name, and where its nodes are drawn, make no difference.
    /// A part has the digest of its whole.
    pub(crate) fn digest(&self) -> u64 {
        if let Some(of_whole) = self.part.as_deref().and_then(Part::digest) {
            return of_whole;
        }
        let file = file::PlanFile { name: None, nodes: Vec::new(), ..file::PlanFile::of(self) };
        crate::base::hash::of_text(&file.to_string())
    }

    /// The text of its plan file.
    pub fn to_json(&self) -> String {
        file::PlanFile::of(self).to_string()
    }

    /// The node at which `hop` arrives.
    pub(crate) fn node_after(&self, hop: Hop) -> NodeId {
        self.spans[hop.span].nodes[hop.towards]
    }

    pub(crate) fn span_names(&self, path: &[Hop]) -> Vec<String> {
        path.iter().map(|hop| self.spans[hop.span].name.clone()).collect()
    }

    pub(crate) fn length(&self, path: &[Hop]) -> Km {
        path.iter().map(|hop| self.spans[hop.span].length).sum()
    }

    pub(crate) fn delay(&self, path: &[Hop]) -> Time {
        path.iter().map(|hop| self.spans[hop.span].length.delay()).sum()
    }
}
