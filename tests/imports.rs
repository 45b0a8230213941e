//! Imports run one way, as `docs/architecture.md` says.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Each module may use those before it, unless [`NARROWER`] allows it fewer.
const LAYERS: [&str; 16] = [
    "base", "plan", "frame", "fault", "network", "planner", "port", "line", "client", "scenario", "judge", "runtime",
    "report", "tools", "api", "cli",
];

const NARROWER: [(&str, &[&str]); 7] = [
    ("plan", &["base"]),
    ("frame", &["base"]),
    ("fault", &["base", "plan"]),
    ("network", &["base", "plan"]),
    ("planner", &["base", "plan", "network"]),
    ("port", &["base", "plan", "frame"]),
    ("judge", &["base", "plan", "fault"]),
];

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

/// The code under `path`, leaving out comments and tests.
fn code_of(path: &Path) -> String {
    if path.file_stem().is_some_and(|name| name == "tests") {
        return String::new();
    }
    if path.is_dir() {
        return entries(path).iter().map(|entry| code_of(entry)).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let before_tests = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    before_tests.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")).collect()
}

/// The top-level modules that `code` names.
fn imports(code: &str) -> BTreeSet<&str> {
    let mut modules = BTreeSet::new();
    for path in code.split("crate::").skip(1) {
        let paths = match path.strip_prefix('{') {
            Some(several) => several.split('}').next().unwrap().split(", ").collect(),
            None => vec![path],
        };
        for path in paths {
            modules.extend(path.split(|c: char| !c.is_alphanumeric() && c != '_').next());
        }
    }
    modules
}

#[test]
fn each_module_uses_only_those_before_it() {
    for path in entries(Path::new("src")) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        if name == "lib" || name == "main" {
            continue;
        }
        let place = LAYERS.iter().position(|&layer| layer == name).expect("each module has a place");
        let narrower = NARROWER.iter().find(|(module, _)| *module == name);
        let allowed = narrower.map_or(&LAYERS[..place], |(_, allowed)| allowed);
        let code = code_of(&path);
        let strays: Vec<_> =
            imports(&code).into_iter().filter(|used| *used != name && !allowed.contains(used)).collect();
        assert!(strays.is_empty(), "{name} uses {strays:?}");
    }
}

#[test]
fn the_judge_borrows_no_arithmetic_from_the_ports_or_the_injector() {
    let code = code_of(Path::new("src/judge"));
    let words: BTreeSet<_> = code.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    assert!(words.contains("Judge"));
    let of_coding = ["Timing", "Tree", "Forest", "LineConfig", "EndConfig", "crossings", "strikes", "longest_delay"];
    for borrowed in of_coding.into_iter().chain(["Section", "Joins"]) {
        assert!(!words.contains(borrowed), "the judge uses {borrowed}");
    }
}

#[test]
fn no_file_of_these_folders_imports_one_that_imports_it() {
    for folder in ["kernels/src/simd", "kernels/src/simd/x86", "src/report", "src/tools/soak"] {
        let mut left: Vec<_> = entries(Path::new(folder))
            .iter()
            .map(|path| (path.file_stem().unwrap().to_str().unwrap().to_owned(), code_of(path)))
            .filter(|(name, _)| name != "mod")
            .collect();
        let uses = |code: &str, name: &str| {
            ["super", "simd"].iter().any(|parent| {
                code.contains(&format!("use {parent}::{name}::"))
                    || code.contains(&format!("use crate::{parent}::{name}::"))
            })
        };
        // A file that uses none of those left can be in no circle.
        while let Some(place) =
            left.iter().position(|(own, code)| !left.iter().any(|(name, _)| name != own && uses(code, name)))
        {
            left.remove(place);
        }
        assert_eq!(Vec::from_iter(left.iter().map(|(name, _)| name)), Vec::<&String>::new(), "{folder}");
    }
}
