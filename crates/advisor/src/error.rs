//! Why there is no advice.

use tierstack_costmodel::CostError;
use tierstack_replay::ReplayError;
use tierstack_stack::StackError;
use tierstack_trace::TraceError;

/// A failure of the advisor or of a measurement.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AdvisorError {
    /// The question has no answer as it was put.
    #[error("{0}")]
    Invalid(String),
    /// The catalog lacks a figure.
    #[error(transparent)]
    Cost(#[from] CostError),
    /// The requests cannot be read.
    #[error(transparent)]
    Trace(#[from] TraceError),
    /// A stack cannot be built.
    #[error(transparent)]
    Stack(#[from] StackError),
    /// A replay failed.
    #[error(transparent)]
    Replay(#[from] ReplayError),
}
