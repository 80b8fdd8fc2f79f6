//! What was found of a stack's files.

use tierstack_store::Finding;

/// The state in which a stack's files were found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// The stack has no file that outlasts it.
    Emulated,
    /// The stack is new and blank.
    Created,
    /// The stack is new, in front of an image that existed.
    Adopted,
    /// The image is complete by itself.
    Drained,
    /// The fast files may hold data that the image lacks.
    Undrained,
}

impl Condition {
    pub(super) fn of(finding: Finding) -> Self {
        match finding {
            Finding::Nothing => Self::Created,
            Finding::LoneImage => Self::Adopted,
            Finding::CompleteImage => Self::Drained,
            // Whatever else may be found, the image is not known to be complete.
            _ => Self::Undrained,
        }
    }

    /// The name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Emulated => "emulated",
            Self::Created => "created",
            Self::Adopted => "adopted",
            Self::Drained => "drained",
            Self::Undrained => "undrained",
        }
    }
}
