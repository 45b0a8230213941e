//! Imports run one way, as `docs/architecture.md` says.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

const BASE: &str = "units error notes hash input host shard save pcap";
const LAYERS: &str = "plan frame planner port line client judge scenario runtime report explain selftest bench soak saved html cli fuzzing";

/// The modules that the code under `path` names, leaving out comments and tests.
fn imports(path: &Path) -> BTreeSet<String> {
    if path.file_stem().is_some_and(|name| name == "tests") {
        return BTreeSet::new();
    } else if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|entry| imports(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let code = text
        .split("#[cfg(test)]\nmod tests {")
        .next()
        .unwrap()
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    let named = code.flat_map(|line| line.split("crate::").skip(1)).flat_map(|path| match path.strip_prefix('{') {
        Some(several) => several.split('}').next().unwrap().split(", ").collect(),
        None => vec![path],
    });
    named.map(|path| path.chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect()).collect()
}

#[test]
fn each_module_uses_only_those_before_it() {
    let order: Vec<_> = BASE.split(' ').chain(LAYERS.split(' ')).collect();
    for path in fs::read_dir("src").unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let allowed: Vec<_> = match name {
            "lib" | "main" => continue,
            "plan" | "frame" => BASE.split(' ').collect(),
            "planner" => BASE.split(' ').chain(["plan"]).collect(),
            "port" => BASE.split(' ').chain(["plan", "frame"]).collect(),
            _ => order[..order.iter().position(|&layer| layer == name).expect("each module has a place")].to_vec(),
        };
        let strays: Vec<_> =
            imports(&path).into_iter().filter(|used| used != name && !allowed.contains(&&**used)).collect();
        assert!(strays.is_empty(), "{name} uses {strays:?}");
    }
}
