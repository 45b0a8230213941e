//! Writing files so that a crash or a full disk leaves the last whole one.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;

use crate::base::error::{Error, Result};
use crate::base::identity::{self, Identity};
use crate::base::shard::Shard;
use crate::base::spool::Spool;

static STANDARD_OUTPUT_IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// Whether one of the outputs that were prepared is standard output, which must then carry nothing else.
#[cfg(feature = "cli")]
pub fn standard_output_is_taken() -> bool {
    STANDARD_OUTPUT_IS_TAKEN.load(Ordering::Relaxed)
}

/// Refuses, before any long work, an output that cannot be written, or would replace another or one of the `inputs`.
pub fn prepare_all<'a>(outputs: impl IntoIterator<Item = &'a PathBuf>, inputs: &[&PathBuf]) -> Result<()> {
    // An input that is no file is the name of something built in.
    let inputs: Vec<_> = inputs.iter().filter(|input| input.exists()).filter_map(|input| Identity::of(input)).collect();
    let mut earlier = Vec::new();
    for output in outputs {
        let refuse = |problem: &str, mend: &str| Err(Error::new(problem).in_file(output.display()).mend(mend));
        if let Some(file) = Identity::of(output) {
            if inputs.contains(&file) {
                return refuse("is an input too, and would be lost", "name another file");
            }
            if earlier.contains(&file) {
                return refuse("is named for two outputs", "give each its own file");
            }
            earlier.push(file);
        }
        if identity::is_standard_error(output) {
            return refuse("is standard error too, so messages would be mixed into it", "send those elsewhere");
        }
        if identity::as_standard_output(output).is_some() {
            STANDARD_OUTPUT_IS_TAKEN.store(true, Ordering::Relaxed);
        } else {
            try_writing(output)?;
        }
    }
    Ok(())
}

fn try_writing(output: &Path) -> Result<()> {
    let trial = match fs::metadata(output) {
        Ok(file) if file.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // A pipe or a device is not tried, since opening it could block or signal its reader.
        Ok(file) if !file.is_file() => Ok(()),
        _ => {
            let draft = draft_of(fs::canonicalize(output).as_deref().unwrap_or(output));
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
    replace(path, |out| out.write_all(contents)).map_err(|cause| unwritable(path, &cause))
}

fn replace(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let existing = fs::metadata(&path).ok();
    if existing.as_ref().is_some_and(|file| !file.is_file()) || identity::as_standard_output(&path).is_some() {
        // A pipe, a device or standard output must be written to, not replaced.
        let mut contents = Vec::new();
        write(&mut contents)?;
        let spool = Spool::create(&path)?;
        spool.send(contents);
        spool.wait_until_within(0);
        return spool.failure().map_or(Ok(()), |cause| Err(io::Error::other(cause)));
    }
    let draft = draft_of(&path);
    let replaced = write_draft(&draft, write, existing).and_then(|()| fs::rename(&draft, path));
    if replaced.is_err() {
        // The first error is the one to report, whether or not the draft can be removed.
        let _ = fs::remove_file(&draft);
    }
    replaced
}

/// Writes `draft` through to the disk, with the permissions of the file that it will replace, if there is one.
fn write_draft(
    draft: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    replaces: Option<fs::Metadata>,
) -> io::Result<()> {
    let file = File::create(draft)?;
    if let Some(old) = replaces {
        file.set_permissions(old.permissions())?;
    }
    let mut out = BufWriter::new(&file);
    write(&mut out)?;
    out.flush()?;
    file.sync_all()
}

pub fn unwritable(path: &Path, cause: &dyn Display) -> Error {
    Error::new(format!("cannot be written: {cause}"))
        .in_file(path.display())
        .mend("check the folder, its permissions and its free space")
}

/// As [`atomically`]. The text is written as it is made, since a large report's would not fit in memory beside it.
pub fn json(path: &Path, document: &impl Serialize) -> Result<()> {
    let write = |out: &mut dyn Write| {
        serde_json::to_writer_pretty(&mut *out, document)?;
        writeln!(out)
    };
    replace(path, write).map_err(|cause| unwritable(path, &cause))
}

/// `text` for a cell of a CSV file. A spreadsheet takes a cell that starts with an apostrophe for text, and no formula.
#[cfg(feature = "cli")]
pub fn as_spreadsheet_text(text: &str) -> String {
    let could_be_a_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    format!("{}{text}", if could_be_a_formula { "'" } else { "" })
}

/// Where to write a result that must not replace a file at `path`. That is `path` itself unless it has such a file, and
/// otherwise the first that is free of `plan.LABEL.json`, `plan.LABEL-2.json` and so on.
#[cfg(feature = "cli")]
pub fn beside_any_existing(path: &Path, label: &str) -> PathBuf {
    if !path.is_file() || identity::as_standard_output(path).is_some() {
        return path.to_owned();
    }
    let numbered = |number: u64| {
        let label = if number == 1 { label.to_owned() } else { format!("{label}-{number}") };
        let mut extension = std::ffi::OsString::from(label);
        if let Some(old) = path.extension() {
            extension.push(".");
            extension.push(old);
        }
        path.with_extension(extension)
    };
    (1..).map(numbered).find(|path| path.symlink_metadata().is_err()).expect("numbers do not run out")
}

/// The folder of `--out`, as one shard uses it. Its top holds one `*.json` for each shard and no other.
#[derive(Clone)]
pub struct OutFolder {
    folder: PathBuf,
    report: PathBuf,
}

impl OutFolder {
    /// Makes the folder and proves that it can be written. An earlier report of this shard moves to `earlier/`.
    ///
    /// The report must be none of the command's `other_files`.
    pub fn open<'a>(folder: &Path, shard: Shard, other_files: impl IntoIterator<Item = &'a PathBuf>) -> Result<Self> {
        let name = format!("shard-{}-of-{}", shard.index, shard.count);
        let out = Self { folder: folder.to_owned(), report: folder.join(format!("{name}.json")) };
        if let Some(other) = other_files.into_iter().find(|other| identity::is_same_file(other, &out.report)) {
            return Err(Error::new("is where --out keeps its report")
                .in_file(other.display())
                .mend("name another file"));
        }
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
