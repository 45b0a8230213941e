//! Which file a path leads to, through any hard link, symbolic link or second mount.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

/// As many symbolic links as Linux follows.
const MOST_LINKS: usize = 40;

/// Equal for two paths if writing to one would change what the other holds.
#[derive(PartialEq, Eq)]
pub enum Identity {
    #[cfg(unix)]
    Existing { device: u64, inode: u64 },
    /// A file that is yet to be made, or any file where there are no inodes.
    Named(PathBuf),
}

impl Identity {
    /// `None` for a device such as /dev/null or a terminal, which keeps nothing and so can be shared.
    pub fn of(path: &Path) -> Option<Self> {
        match fs::metadata(path) {
            Ok(file) if cfg!(unix) => Self::of_existing(&file),
            _ => Some(Self::Named(destination(path))),
        }
    }

    #[cfg(unix)]
    fn of_existing(file: &Metadata) -> Option<Self> {
        use std::os::unix::fs::{FileTypeExt, MetadataExt};
        (!file.file_type().is_char_device()).then(|| Self::Existing { device: file.dev(), inode: file.ino() })
    }

    #[cfg(not(unix))]
    fn of_existing(_: &Metadata) -> Option<Self> {
        None
    }
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    Identity::of(one).is_some_and(|one| Some(one) == Identity::of(other))
}

/// The full path at which a file would be made, even behind a link that leads nowhere yet.
fn destination(path: &Path) -> PathBuf {
    let mut path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    for _ in 0..MOST_LINKS {
        let Ok(target) = fs::read_link(&path) else { break };
        path.pop();
        path.push(target);
    }
    let through_existing_folder =
        |folder: &Path| Some(fs::canonicalize(folder).ok()?.join(path.strip_prefix(folder).ok()?));
    let resolved = path.ancestors().find_map(through_existing_folder);
    resolved.unwrap_or(path)
}

/// A handle on standard output, if that is where `path` leads.
pub fn as_standard_output(path: &Path) -> Option<File> {
    as_stream(path, io::stdout())
}

pub fn is_standard_error(path: &Path) -> bool {
    as_stream(path, io::stderr()).is_some()
}

#[cfg(unix)]
fn as_stream(path: &Path, stream: impl std::os::fd::AsFd) -> Option<File> {
    let stream = File::from(stream.as_fd().try_clone_to_owned().ok()?);
    let identity = Identity::of_existing(&stream.metadata().ok()?)?;
    (Identity::of(path)? == identity).then_some(stream)
}

#[cfg(not(unix))]
fn as_stream<S>(_: &Path, _: S) -> Option<File> {
    None
}
