//! The ways in which a subject can break the contract.

use std::fmt;

use tierstack_core::Error;
use tierstack_support::{SectorValue, Stamp};

/// A breach of the contract.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Violation {
    /// A sector holds something that it may not.
    WrongData {
        /// The sector's number.
        sector: u64,
        /// What it may hold, oldest first.
        legal: Vec<Stamp>,
        /// What it holds.
        found: SectorValue,
        /// When it was read, in words: "after a cut in gc".
        when: String,
    },
    /// A call failed without an excuse.
    #[non_exhaustive]
    Failed {
        /// What was being done, in words.
        doing: String,
        /// The subject's error.
        error: Error,
    },
    /// The subject panicked, or made media operations without end.
    Panicked(String),
    /// Another sentence of the contract does not hold.
    Contract(String),
}

impl Violation {
    pub(crate) fn failed(doing: impl Into<String>) -> impl FnOnce(Error) -> Self {
        move |error| Self::Failed { doing: doing.into(), error }
    }
}

/// Runs `test`, turning a panic into a violation.
pub(crate) fn guarded<T>(test: impl FnOnce() -> Result<T, Violation>) -> Result<T, Violation> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(test)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let message = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Violation::Panicked(message.to_owned()))
    })
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WrongData { sector, legal, found, when } => {
                let mut legal: Vec<String> = legal.iter().map(Stamp::to_string).collect();
                legal.dedup();
                write!(f, "{when}, sector {sector} holds {found}; legal: {}", legal.join(", "))
            }
            Self::Failed { doing, error } => write!(f, "{doing} failed: {error}"),
            Self::Panicked(message) => write!(f, "panicked: {message}"),
            Self::Contract(broken) => f.write_str(broken),
        }
    }
}

impl std::error::Error for Violation {}
