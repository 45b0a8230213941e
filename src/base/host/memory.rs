//! How much memory this process can have. Only Linux says; elsewhere a refused mapping is the only warning.

use std::fs;
use std::path::Path;

use crate::base::units::Memory;

/// The least of what the host, this process's control groups and its address-space limit leave free.
pub fn available_memory() -> Option<Memory> {
    if cfg!(target_os = "linux") { available(|path| fs::read_to_string(path).ok()) } else { None }
}

/// How much of this process is in memory now.
pub fn resident_memory() -> Option<Memory> {
    number_after("VmRSS:", &fs::read_to_string("/proc/self/status").ok()?).map(|kib| Memory(kib * 1024))
}

fn number_after(name: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

fn available(read: impl Fn(&Path) -> Option<String>) -> Option<Memory> {
    let field = |path: &Path, name: &str| number_after(name, &read(path)?);
    let proc = |file: &str, name| field(&Path::new("/proc").join(file), name);

    let host = proc("meminfo", "MemAvailable:").map(|kib| kib * 1024);
    let mapped = proc("self/status", "VmSize:").unwrap_or(0) * 1024;
    let address_space = proc("self/limits", "Max address space").map(|limit| limit.saturating_sub(mapped));

    // Page cache counts against a control group but gives way, so only anonymous memory is taken as used.
    let memberships = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    let groups = memberships.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", group] => Some((format!("/sys/fs/cgroup{group}"), "memory.max", "anon ")),
        [_, "memory", group] => Some((format!("/sys/fs/cgroup/memory{group}"), "memory.limit_in_bytes", "total_rss ")),
        _ => None,
    });
    let in_groups = groups.filter_map(|(group, limit, used)| {
        let free = |dir: &Path| {
            Some(field(&dir.join(limit), "")?.saturating_sub(field(&dir.join("memory.stat"), used).unwrap_or(0)))
        };
        Path::new(&group).ancestors().filter_map(free).min()
    });
    host.into_iter().chain(address_space).chain(in_groups).min().map(Memory)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_wins() {
        let files = [
            ("/proc/meminfo", "MemTotal: 9 kB\nMemAvailable:    8 kB\n"),
            ("/proc/self/limits", "Max address space   unlimited   unlimited   bytes\n"),
            ("/proc/self/cgroup", "0::/jobs/7\n"),
            ("/sys/fs/cgroup/jobs/7/memory.max", "max\n"),
            ("/sys/fs/cgroup/jobs/memory.max", "5000\n"),
            ("/sys/fs/cgroup/jobs/memory.stat", "anon 1000\nfile 3000\n"),
        ];
        let with = |count: usize| {
            available(|path| {
                files[..count].iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| text.to_string())
            })
        };
        assert_eq!([with(0), with(4), with(6)], [None, Some(Memory(8_192)), Some(Memory(4_000))]);
    }
}
