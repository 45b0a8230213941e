//! The hardware errors that the host itself counts. Only Linux says, and only with the drivers for them.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Each is `None` where the host does not tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct HostCounts {
    /// Machine-check exceptions.
    pub machine_checks: Option<u64>,
    /// Times that a core was throttled for its heat, or else thermal interrupts.
    pub thermal_events: Option<u64>,
    /// Memory errors that ECC corrected, as EDAC counts them.
    pub edac_corrected: Option<u64>,
    /// Those that it could not correct.
    pub edac_uncorrected: Option<u64>,
    /// Threshold interrupts, by which a processor tells of errors that it has corrected.
    #[serde(default)]
    pub corrected_machine_checks: Option<u64>,
    /// Times that a whole package was throttled for its heat.
    #[serde(default)]
    pub package_throttles: Option<u64>,
}

impl HostCounts {
    /// The counts since the host started.
    pub fn now() -> Self {
        Self::read(Path::new("/"))
    }

    fn read(root: &Path) -> Self {
        let interrupts = fs::read_to_string(root.join("proc/interrupts")).unwrap_or_default();
        // A line has a name, a count for each core, and then words.
        let interrupts_named = |name| {
            let counts = interrupts.lines().find_map(|line| line.trim_start().strip_prefix(name))?;
            Some(counts.split_whitespace().map_while(|count| count.parse::<u64>().ok()).sum())
        };
        let system = root.join("sys/devices/system");
        Self {
            machine_checks: interrupts_named("MCE:"),
            thermal_events: sum_over(system.join("cpu"), "thermal_throttle/core_throttle_count")
                .or_else(|| interrupts_named("TRM:")),
            edac_corrected: sum_over(system.join("edac/mc"), "ce_count"),
            edac_uncorrected: sum_over(system.join("edac/mc"), "ue_count"),
            corrected_machine_checks: interrupts_named("THR:"),
            package_throttles: package_throttles(system.join("cpu")),
        }
    }

    pub fn since(self, earlier: Self) -> Self {
        let rise = |now: Option<u64>, then: Option<u64>| Some(now?.saturating_sub(then?));
        Self {
            machine_checks: rise(self.machine_checks, earlier.machine_checks),
            thermal_events: rise(self.thermal_events, earlier.thermal_events),
            edac_corrected: rise(self.edac_corrected, earlier.edac_corrected),
            edac_uncorrected: rise(self.edac_uncorrected, earlier.edac_uncorrected),
            corrected_machine_checks: rise(self.corrected_machine_checks, earlier.corrected_machine_checks),
            package_throttles: rise(self.package_throttles, earlier.package_throttles),
        }
    }

    /// Each count, with what it counts.
    pub fn named(self) -> [(&'static str, Option<u64>); 6] {
        [
            ("machine check", self.machine_checks),
            ("thermal event", self.thermal_events),
            ("corrected EDAC error", self.edac_corrected),
            ("uncorrected EDAC error", self.edac_uncorrected),
            ("corrected machine check", self.corrected_machine_checks),
            ("package throttle", self.package_throttles),
        ]
    }
}

/// The sum of the numbers in `file` of every folder in `parent`. `None` if no folder has one.
fn sum_over(parent: PathBuf, file: &str) -> Option<u64> {
    fs::read_dir(parent).ok()?.flatten().filter_map(|folder| number_in(&folder, file)).reduce(u64::saturating_add)
}

/// Each of the `cores` of a package shows that package's count.
fn package_throttles(cores: PathBuf) -> Option<u64> {
    let of_core = |core: fs::DirEntry| {
        let count = number_in(&core, "thermal_throttle/package_throttle_count")?;
        Some((number_in(&core, "topology/physical_package_id"), count))
    };
    let mut by_package = BTreeMap::new();
    for (package, count) in fs::read_dir(cores).ok()?.flatten().filter_map(of_core) {
        let most = by_package.entry(package).or_default();
        *most = count.max(*most);
    }
    by_package.into_values().reduce(u64::saturating_add)
}

fn number_in(folder: &fs::DirEntry, file: &str) -> Option<u64> {
    fs::read_to_string(folder.path().join(file)).ok()?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_summed_over_cores_and_controllers_and_are_none_where_the_host_does_not_tell() {
        let root = tempfile::tempdir().unwrap();
        let write = |file: &str, text: &str| {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        assert_eq!(HostCounts::read(root.path()), HostCounts::default());

        write(
            "proc/interrupts",
            "  CPU0 CPU1\n TRM:  0  4  Thermal event interrupts\n MCE:  1  2  Machine check 9\n THR:  7  1  Threshold APIC\n",
        );
        for (core, package, throttles) in [(0, "0", "10"), (1, "0", "10"), (2, "1", "3")] {
            write(&format!("sys/devices/system/cpu/cpu{core}/topology/physical_package_id"), package);
            write(&format!("sys/devices/system/cpu/cpu{core}/thermal_throttle/package_throttle_count"), throttles);
        }
        write("sys/devices/system/edac/mc/mc0/ce_count", "5\n");
        write("sys/devices/system/edac/mc/mc1/ce_count", "6\n");
        let before = HostCounts::read(root.path());
        assert_eq!(before.named().map(|(_, count)| count), [Some(3), Some(4), Some(11), None, Some(8), Some(13)]);

        write("sys/devices/system/edac/mc/mc1/ce_count", "8\n");
        let meanwhile = HostCounts::read(root.path()).since(before);
        assert_eq!(meanwhile.named().map(|(_, count)| count), [Some(0), Some(0), Some(2), None, Some(0), Some(0)]);
    }
}
