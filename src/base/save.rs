//! Writing files so that a crash or a full disk leaves the last whole one.

use std::collections::HashSet;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::base::error::{Error, Result};
use crate::base::shard::Shard;

/// Refuses, before any long work, an output that cannot be written, or would replace another or one of the `inputs`.
pub fn prepare_all<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, inputs: &[&PathBuf]) -> Result<()> {
    let mut seen = HashSet::new();
    for output in outputs {
        let full_path = fs::canonicalize(output).or_else(|_| std::path::absolute(output)).ok();
        let is_repeated = !seen.insert(full_path);
        // A device or a pipe, such as /dev/null, can take several outputs. A plain file would keep only the last.
        let is_plain_file = output.is_file() || !output.exists();
        if is_repeated && is_plain_file {
            return Err(Error::new("is named for two outputs")
                .in_file(output.display())
                .mend("give each its own file"));
        }
        prepare(output, inputs)?;
    }
    Ok(())
}

fn prepare(output: &Path, inputs: &[&PathBuf]) -> Result<()> {
    let existing = fs::canonicalize(output).ok();
    if existing.is_some() && inputs.iter().any(|input| fs::canonicalize(input).ok() == existing) {
        return Err(Error::new("is an input too, and would be lost")
            .in_file(output.display())
            .mend("name another file"));
    }
    let trial = match existing {
        Some(path) if path.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // A pipe or a device is not tried, since opening it could block or signal its reader.
        Some(path) if !path.is_file() => Ok(()),
        path => {
            let draft = draft_of(path.as_deref().unwrap_or(output));
            File::create(&draft).and_then(|_| fs::remove_file(&draft))
        }
    };
    trial.map_err(|cause| unwritable(output, &cause))
}

/// Where `path` is written before it is renamed into place. It is in the same folder, so that the rename is atomic.
fn draft_of(path: &Path) -> PathBuf {
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}.tmp", std::process::id()));
    draft.into()
}

/// Replaces the file at `path` with `contents`, all at once or not at all.
pub fn atomically(path: &Path, contents: &[u8]) -> Result<()> {
    replace(path, contents).map_err(|cause| unwritable(path, &cause))
}

fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let existing = fs::metadata(&path).ok();
    if existing.as_ref().is_some_and(|file| !file.is_file()) {
        // A pipe or a device must be written to, not replaced.
        return fs::write(path, contents);
    }
    let draft = draft_of(&path);
    let replaced = write_draft(&draft, contents, existing).and_then(|()| fs::rename(&draft, path));
    if replaced.is_err() {
        // The first error is the one to report, whether or not the draft can be removed.
        let _ = fs::remove_file(&draft);
    }
    replaced
}

/// Writes `draft` through to the disk, with the permissions of the file that it will replace, if there is one.
fn write_draft(draft: &Path, contents: &[u8], replaces: Option<fs::Metadata>) -> io::Result<()> {
    let mut file = File::create(draft)?;
    if let Some(old) = replaces {
        file.set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.sync_all()
}

pub fn unwritable(path: &Path, cause: &dyn Display) -> Error {
    Error::new(format!("cannot be written: {cause}"))
        .in_file(path.display())
        .mend("check the folder, its permissions and its free space")
}

pub fn json(path: &Path, document: &impl Serialize) -> Result<()> {
    atomically(path, (serde_json::to_string_pretty(document).expect("a report is plain data") + "\n").as_bytes())
}

/// The folder of `--out`, as one shard uses it. Its top holds one `*.json` for each shard and no other.
pub struct OutFolder {
    folder: PathBuf,
    report: PathBuf,
}

impl OutFolder {
    /// Makes the folder and proves that it can be written. An earlier report of this shard moves to `earlier/`.
    pub fn open(folder: &Path, shard: Shard) -> Result<Self> {
        let name = format!("shard-{}-of-{}", shard.index, shard.count);
        let out = Self { folder: folder.to_owned(), report: folder.join(format!("{name}.json")) };
        let probe = folder.join(format!("{name}.probe"));
        fs::create_dir_all(folder).map_err(|cause| unwritable(folder, &cause))?;
        // A full disk lets the probe be made but not filled, so it is removed even if writing it fails.
        let written = fs::write(&probe, b"\n");
        let removed = fs::remove_file(&probe);
        written.and(removed).map_err(|cause| unwritable(folder, &cause))?;
        if out.report.exists() {
            let earlier = out.subfolder("earlier")?;
            let free = (1..)
                .map(|number| earlier.join(format!("{name}.{number}.json")))
                .find(|path| !path.exists())
                .expect("numbers do not run out");
            fs::rename(&out.report, &free).map_err(|cause| unwritable(&free, &cause))?;
        }
        Ok(out)
    }

    pub fn save(&self, report: &impl Serialize) -> Result<()> {
        json(&self.report, report)
    }

    pub fn subfolder(&self, name: &str) -> Result<PathBuf> {
        let path = self.folder.join(name);
        fs::create_dir_all(&path).map_err(|cause| unwritable(&path, &cause))?;
        Ok(path)
    }
}
