//! What can go wrong with a trace or a workload.

use std::path::PathBuf;
use std::{fmt, io};

/// Why a trace or workload cannot be read, generated or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// A file cannot be opened, read or decompressed.
    #[error("{}: {cause}", file.display())]
    Read {
        /// The file.
        file: PathBuf,
        /// What the system or the decoder said.
        cause: io::Error,
    },
    /// A line or binary record is malformed.
    #[error("{}: {place}: {problem}", file.display())]
    #[non_exhaustive]
    Record {
        /// The file.
        file: PathBuf,
        /// Where in the file.
        place: Place,
        /// The field, its value and what is wrong with it.
        problem: String,
    },
    /// The content fits no format, or more than one.
    #[error("{}: {problem}", file.display())]
    #[non_exhaustive]
    Format {
        /// The file.
        file: PathBuf,
        /// What was found, and the option that settles it.
        problem: String,
    },
    /// The trace, or the selected part of it, holds no request.
    #[error("{0}")]
    Empty(String),
    /// An option or a workload setting is malformed or impossible.
    #[error("{0}")]
    Invalid(String),
    /// A temporary file cannot be written or read back.
    #[error("temporary file: {0}; set TMPDIR to a folder with room")]
    Scratch(io::Error),
    /// A converted trace cannot be written.
    #[error("cannot write the trace: {0}")]
    Write(io::Error),
}

/// A position in a trace file, after decompression.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A line of text, counted from one.
    Line(u64),
    /// The offset of a binary record.
    Byte(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Byte(byte) => write!(f, "byte {byte}"),
        }
    }
}

/// The start of a user's text in backquotes, safe to print on a terminal.
pub(crate) fn quoted(text: impl AsRef<[u8]>) -> String {
    let text = String::from_utf8_lossy(text.as_ref());
    let mut chars = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let start: String = chars.by_ref().take(60).collect();
    format!("`{start}{}`", if chars.next().is_some() { "..." } else { "" })
}

/// The error for a `word` that is none of `known`, with the nearest spelling if one is close.
pub(crate) fn unknown(what: &str, word: &str, known: &[&str]) -> TraceError {
    TraceError::Invalid(tierstack_support::unknown_word(what, word, known.iter().copied()))
}

/// The value that `table` gives for `word`, in any letter case.
pub(crate) fn choose<T: Copy>(
    what: &str,
    word: &str,
    table: &[(&str, T)],
) -> Result<T, TraceError> {
    match table.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim())) {
        Some(&(_, value)) => Ok(value),
        None => Err(unknown(what, word, &table.iter().map(|row| row.0).collect::<Vec<_>>())),
    }
}
