//! How much memory this process can have. Only Linux says; elsewhere a refused mapping is the only warning.

use std::fs;
use std::path::Path;

use crate::base::units::Memory;

/// The least of what the host, this process's control groups and its own limits (`ulimit -v`, `-d`) leave free.
pub fn available_memory() -> Option<Memory> {
    if cfg!(target_os = "linux") { available(|path| fs::read_to_string(path).ok()) } else { None }
}

/// The limit of `ulimit -v`, if there is one.
pub fn address_space_limit() -> Option<Memory> {
    number_after("Max address space", &fs::read_to_string("/proc/self/limits").ok()?).map(Memory)
}

/// How much of this process is in memory now.
pub fn resident_memory() -> Option<Memory> {
    number_after("VmRSS:", &fs::read_to_string("/proc/self/status").ok()?).map(|kib| Memory(kib * 1024))
}

/// How much of this process has been moved to swap.
pub fn swapped_memory() -> Option<Memory> {
    number_after("VmSwap:", &fs::read_to_string("/proc/self/status").ok()?).map(|kib| Memory(kib * 1024))
}

/// Where the byte at this virtual `address` lies. Linux tells only a process with `CAP_SYS_ADMIN`.
#[cfg(target_os = "linux")]
pub fn physical_address(address: usize) -> Option<u64> {
    // SAFETY: it takes only a number.
    let page_bytes = u64::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).ok()?;
    look_up(&fs::File::open("/proc/self/pagemap").ok()?, page_bytes, address as u64)
}

#[cfg(not(target_os = "linux"))]
pub fn physical_address(_: usize) -> Option<u64> {
    None
}

/// A `pagemap` has 64 bits for each page. The top one says that it is in memory, and the lowest 55 number its frame.
#[cfg(target_os = "linux")]
fn look_up(pagemap: &fs::File, page_bytes: u64, address: u64) -> Option<u64> {
    let mut entry = [0; 8];
    std::os::unix::fs::FileExt::read_exact_at(pagemap, &mut entry, address / page_bytes * 8).ok()?;
    let entry = u64::from_ne_bytes(entry);
    let (is_present, frame) = (entry >> 63 == 1, entry & ((1 << 55) - 1));
    (is_present && frame != 0).then(|| frame * page_bytes + address % page_bytes)
}

/// The number that follows `name` at the start of a line of `text`.
fn number_after(name: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok())
}

/// `read` gives the text of a file under `/proc` or `/sys`, so that a test can stand in for the host.
fn available(read: impl Fn(&Path) -> Option<String>) -> Option<Memory> {
    let proc = |file: &str, name| number_after(name, &read(&Path::new("/proc").join(file))?);
    let mut free_bytes = Vec::new();
    if let Some(kib) = proc("meminfo", "MemAvailable:") {
        free_bytes.push(kib * 1024);
    }
    for (limit_name, used_name) in [("Max address space", "VmSize:"), ("Max data size", "VmData:")] {
        if let Some(limit) = proc("self/limits", limit_name) {
            let used = proc("self/status", used_name).unwrap_or(0) * 1024;
            free_bytes.push(limit.saturating_sub(used));
        }
    }
    let memberships = read(Path::new("/proc/self/cgroup")).unwrap_or_default();
    free_bytes.extend(memberships.lines().filter_map(|line| free_in_control_group(line, &read)));
    free_bytes.into_iter().min().map(Memory)
}

/// The bytes left under the tightest limit of a control group and those above it. `membership` is a line of
/// `/proc/self/cgroup`, which reads `id:controllers:path`.
///
/// Page cache counts against a group's limit but is given up on demand, so only anonymous memory is taken as used.
fn free_in_control_group(membership: &str, read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let fields: Vec<_> = membership.splitn(3, ':').collect();
    let (folder, limit_files, used_field) = match fields[..] {
        // Version 2 has one hierarchy, which names no controller. Version 1 has one for memory alone.
        // Above `memory.high` a group is not killed, but is throttled and swapped until it can hardly run.
        [_, "", path] => (format!("/sys/fs/cgroup{path}"), &["memory.max", "memory.high"][..], "anon "),
        [_, "memory", path] => (format!("/sys/fs/cgroup/memory{path}"), &["memory.limit_in_bytes"][..], "total_rss "),
        _ => return None,
    };
    let free_in = |group: &Path| {
        let limit = limit_files.iter().filter_map(|file| number_after("", &read(&group.join(file))?)).min()?;
        let used = read(&group.join("memory.stat")).and_then(|stat| number_after(used_field, &stat));
        Some(limit.saturating_sub(used.unwrap_or(0)))
    };
    Path::new(&folder).ancestors().filter_map(free_in).min()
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
            ("/sys/fs/cgroup/jobs/7/memory.high", "3000\n"),
        ];
        let with = |count: usize| {
            available(|path| {
                files[..count].iter().find(|(name, _)| path == Path::new(name)).map(|(_, text)| text.to_string())
            })
        };
        assert_eq!([with(0), with(4), with(6)], [None, Some(Memory(8_192)), Some(Memory(4_000))]);
        assert_eq!(with(7), Some(Memory(3_000)));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_physical_address_is_given_only_for_a_page_whose_frame_is_told() {
        let [present, swapped] = [1_u64 << 63, 1 << 62];
        let mut pagemap = tempfile::tempfile().unwrap();
        let entries = [present | 1 << 56 | 0x1234, present, swapped | 0x77];
        std::io::Write::write_all(&mut pagemap, entries.map(u64::to_ne_bytes).as_flattened()).unwrap();
        let addresses = [0x0abc, 0x1abc, 0x2abc, 0x3abc].map(|address| look_up(&pagemap, 4_096, address));
        assert_eq!(addresses, [Some(0x123_4abc), None, None, None]);
    }
}
