//! What can go wrong above a volume.

use std::io;

/// A failure of SQLite, of the device under it, or of an ordinary file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SqliteError {
    /// The device or the file table failed.
    #[error(transparent)]
    Device(#[from] tierstack_core::Error),
    /// SQLite failed. [`Volume::take_failure`](crate::Volume::take_failure) may know more.
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    /// A statement of a script failed.
    #[error("line {line}: {problem}")]
    #[non_exhaustive]
    Script {
        /// The line of the fault, or else the statement's first, from 1.
        line: usize,
        /// What SQLite said.
        problem: String,
        /// SQLite's code for it.
        code: Option<rusqlite::ErrorCode>,
    },
    /// An export could not be written.
    #[error(transparent)]
    Io(#[from] io::Error),
}
