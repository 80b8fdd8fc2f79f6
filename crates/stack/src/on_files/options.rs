//! What is asked of a stack's files.

use tierstack_core::{Error, ErrorKind, Result};
use tierstack_store::Purpose;

use super::KIND;

/// What a stack's files are opened for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Intent {
    /// Recover the stack, or at first use create and format it.
    #[default]
    OpenOrCreate,
    /// Recover the stack, which must exist.
    Open,
    /// Recover the stack in memory. The files are opened for reading only.
    Inspect,
    /// Create and format the stack. Its fast files must be missing or blank.
    Format,
    /// Format the stack whatever its fast files hold, giving up any undrained data. The image keeps
    /// its contents.
    ForceFormat,
}

impl Intent {
    pub(super) fn purpose(self) -> Purpose {
        match self {
            Self::OpenOrCreate => Purpose::ResumeOrCreate,
            Self::Open => Purpose::Resume,
            Self::Inspect => Purpose::Inspect,
            Self::Format => Purpose::Format,
            Self::ForceFormat => Purpose::Overwrite,
        }
    }
}

/// How a stack's files are opened.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct StoreOptions {
    /// What for.
    pub intent: Intent,
    /// Accept a stack that has files but entrusts flushed data to emulated media or emulated backup
    /// power. With such media its fast files are replaced by scratch files, and [`Store::close`](super::Store::close)
    /// drains it.
    pub allow_volatile: bool,
    /// Take the image for the partner of the fast files even if it does not look like it.
    pub trust_image: bool,
}

impl StoreOptions {
    /// Passes a `risk` to flushed data on as a warning, if it has been accepted.
    pub(super) fn accept(&self, risk: Option<String>) -> Result<Option<String>> {
        match risk.as_ref().filter(|_| !self.allow_volatile) {
            Some(risk) => Err(Error::new(
                ErrorKind::Config,
                KIND,
                format!("{risk}; `--volatile` accepts that"),
            )),
            None => Ok(risk),
        }
    }
}
