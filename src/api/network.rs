//! Reading a network, and planning it.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use crate::base::error::{Error, Result};
use crate::base::units::Time;
use crate::network::{self, Demands, Loaded, Options};
use crate::plan::{LatencyBounds, Plan, Scheme, Survive};
use crate::planner::{self, Request};

/// A network and its demands, read from any file that `oxcard plan` reads.
///
/// ```
/// use oxcard::{Network, PlanOptions, Scheme};
///
/// let network = Network::from_bytes("triangle", b"a,b,km\nA,B,100\nB,C,100\nC,A,100\n")?;
/// let mut options = PlanOptions::default();
/// options.effort = 0.01;
/// let plan = network.plan(Scheme::OnePlusOne, &options)?;
/// assert_eq!((plan.working_km(), plan.spare_km()), (300.0, 600.0));
/// # Ok::<(), oxcard::Error>(())
/// ```
pub struct Network(pub(super) Loaded);

/// What to ask of the planner. Start from the default, and set the fields that should differ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlanOptions {
    /// By default, each span and each shared risk that the network lists.
    pub survive: Option<Survive>,
    /// The longest hitless latency of any connection, or for a rerouting scheme its longest path.
    pub max_latency: Option<Duration>,
    /// The most that hitless delivery may add to any primary.
    pub max_added_latency: Option<Duration>,
    /// Keep the paths that the input came with.
    pub keep_paths: bool,
    /// Multiplies the time spent searching, from 0.001 to 10,000. The default is 1.
    pub effort: f64,
    /// The same seed and effort give the same plan on any host.
    pub seed: u64,
}

impl Default for PlanOptions {
    fn default() -> Self {
        let Request { survive, keep_paths, effort, seed, .. } = Request::DEFAULT;
        Self { survive, max_latency: None, max_added_latency: None, keep_paths, effort, seed }
    }
}

impl PlanOptions {
    pub(super) fn request(&self) -> Result<Request> {
        let Self { survive, max_latency, max_added_latency, keep_paths, effort, seed } = *self;
        if !Request::EFFORTS.contains(&effort) {
            return Err(Error::new(format!("{effort} is no effort")).mend("give a number from 0.001 to 10000"));
        }
        let bounds = LatencyBounds { total: max_latency.map(Time::from), added: max_added_latency.map(Time::from) };
        Ok(Request { survive, bounds, keep_paths, effort, seed, ..Request::DEFAULT })
    }
}

impl Network {
    /// Reads the file at `source`, or else the built-in plan of that name. If it lists no demands, each pair of nodes gets
    /// one.
    pub fn load(source: impl AsRef<Path>) -> Result<Self> {
        network::load(source.as_ref(), &Options::default(), Request::DEFAULT.seed).map(Self)
    }

    /// The same, with the demands of a second file.
    pub fn load_with_demands(source: impl AsRef<Path>, demands: impl AsRef<Path>) -> Result<Self> {
        let options = Options { demands: Some(Demands::File(demands.as_ref().to_owned())), ..Options::default() };
        network::load(source.as_ref(), &options, Request::DEFAULT.seed).map(Self)
    }

    /// Reads the content of a network file. Its plans, and any error, will bear this `name`.
    pub fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self> {
        network::parse(bytes, name, &Options::default(), Request::DEFAULT.seed).map(Self)
    }

    /// Sentences on how it was read: what it held, and all that was merged, assumed or left unused.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// Those of the [`notes`](Self::notes) which say that it may not be the network that its maker meant.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// Designs `scheme`, on all cores. At the default effort that takes seconds for a dozen nodes.
    pub fn plan(&self, scheme: Scheme, options: &PlanOptions) -> Result<Plan> {
        let mut designs = planner::design(self.0.source.clone(), &[scheme], &options.request()?, &mut |_| ())?;
        Ok(designs.remove(0).plan)
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Network").field("notes", &self.0.notes).finish_non_exhaustive()
    }
}
