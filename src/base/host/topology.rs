//! Which cores are SMT siblings, and which NUMA node each is on. Only Linux says.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::OnceLock;

use super::cores::{Core, CoreList};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct NumaNode(pub usize);

#[derive(Default)]
pub struct Topology {
    /// For each core, the lowest-numbered thread of the same physical core.
    first_siblings: BTreeMap<Core, Core>,
    nodes: BTreeMap<Core, NumaNode>,
}

impl Topology {
    pub fn of_host() -> &'static Self {
        static HOST: OnceLock<Topology> = OnceLock::new();
        HOST.get_or_init(|| Self::read(Path::new("/sys/devices/system")))
    }

    fn read(system: &Path) -> Self {
        let list = |file: String| {
            let list: Option<CoreList> = fs::read_to_string(system.join(file)).ok().and_then(|text| text.parse().ok());
            list.map_or(Vec::new(), |list| list.iter().collect())
        };
        let mut topology = Self::default();
        for core in list("cpu/online".to_owned()) {
            let siblings = list(format!("cpu/cpu{}/topology/thread_siblings_list", core.0));
            topology.first_siblings.insert(core, siblings.first().copied().unwrap_or(core));
        }
        // Nodes are listed in the same form as cores.
        for Core(node) in list("node/online".to_owned()) {
            topology
                .nodes
                .extend(list(format!("node/node{node}/cpulist")).into_iter().map(|core| (core, NumaNode(node))));
        }
        topology
    }

    /// How many cores the whole host has running. It is zero if the host does not say.
    pub fn online_cores(&self) -> usize {
        self.first_siblings.len()
    }

    pub fn numa_node(&self, core: Core) -> NumaNode {
        self.nodes.get(&core).copied().unwrap_or_default()
    }

    /// The same for all threads of one physical core.
    pub fn physical_core(&self, core: Core) -> Core {
        self.first_siblings.get(&core).copied().unwrap_or(core)
    }

    /// `cores` with a thread of each physical core first, and their siblings only then. Otherwise the order stays.
    pub fn siblings_last(&self, cores: Vec<Core>) -> Vec<Core> {
        let mut taken: BTreeMap<Core, usize> = BTreeMap::new();
        let mut ranked = Vec::new();
        for core in cores {
            let earlier_siblings = taken.entry(self.physical_core(core)).or_default();
            ranked.push((*earlier_siblings, core));
            *earlier_siblings += 1;
        }
        ranked.sort_by_key(|&(earlier_siblings, _)| earlier_siblings);
        ranked.into_iter().map(|(_, core)| core).collect()
    }

    /// A host with these lists of siblings and these nodes, read as a real one's would be.
    #[cfg(test)]
    pub fn made_up(physical_cores: &[&str], nodes: &[&str]) -> Self {
        let system = tempfile::tempdir().unwrap();
        let write = |file: String, text: &str| {
            let path = system.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        };
        write("cpu/online".to_owned(), &physical_cores.join(","));
        for siblings in physical_cores {
            for core in siblings.parse::<CoreList>().unwrap().iter() {
                write(format!("cpu/cpu{}/topology/thread_siblings_list", core.0), siblings);
            }
        }
        write("node/online".to_owned(), &format!("0-{}", nodes.len() - 1));
        for (node, cores) in nodes.iter().enumerate() {
            write(format!("node/node{node}/cpulist"), cores);
        }
        Self::read(system.path())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(topology: &Topology, cores: &str) -> Vec<usize> {
        let cores = cores.parse::<CoreList>().unwrap().iter().collect();
        topology.siblings_last(cores).into_iter().map(|core| core.0).collect()
    }

    #[test]
    fn physical_cores_come_before_siblings_however_the_host_numbers_them() {
        let adjacent = Topology::made_up(&["0-1", "2-3", "4", "5"], &["0-5"]);
        assert_eq!(order(&adjacent, "0-5"), [0, 2, 4, 5, 1, 3]);
        // A cpuset may hold only the second thread of a core.
        assert_eq!(order(&adjacent, "2-3,1"), [2, 1, 3]);
        let apart = Topology::made_up(&["0,2", "1,3"], &["0,2", "1,3"]);
        assert_eq!(order(&apart, "0,2,1,3"), [0, 1, 2, 3]);
        assert_eq!([2, 3].map(|core| apart.numa_node(Core(core))), [NumaNode(0), NumaNode(1)]);
    }

    #[test]
    fn a_host_that_tells_nothing_has_one_node_and_no_siblings() {
        let unknown = Topology::read(Path::new("/no such folder"));
        assert_eq!((order(&unknown, "3,1"), unknown.numa_node(Core(3))), (vec![3, 1], NumaNode(0)));
    }
}
