//! Errors that name the field at fault.

use std::fmt::Display;

use tierstack_support::unknown_word;

/// Why a figure cannot be read or worked out.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct CostError {
    field: Option<&'static str>,
    message: String,
}

impl CostError {
    pub(crate) fn new(problem: impl Display) -> Self {
        Self { field: None, message: problem.to_string() }
    }

    pub(crate) fn in_field(field: &'static str, problem: impl Display) -> Self {
        Self { field: Some(field), message: format!("`{field}`: {problem}") }
    }

    pub(crate) fn not_one_of(what: &str, word: &str, known: &[&str]) -> Self {
        Self::new(unknown_word(what, word, known.iter().copied()))
    }

    /// Says where the fault is, or whose it is.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// The field at fault, as a catalog spells it.
    pub fn field(&self) -> Option<&'static str> {
        self.field
    }
}
