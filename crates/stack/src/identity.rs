//! Telling whether two paths lead to the same file.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum FileIdentity {
    Existing {
        device: u64,
        inode: u64,
    },
    /// Where a file would be created.
    Vacant(PathBuf),
}

impl FileIdentity {
    /// `None` if not even the folder exists.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        if let Ok(found) = path.metadata() {
            return Some(Self::Existing { device: found.dev(), inode: found.ino() });
        }
        let path = std::path::absolute(path).ok()?;
        Some(Self::Vacant(path.parent()?.canonicalize().ok()?.join(path.file_name()?)))
    }
}
