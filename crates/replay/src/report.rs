//! What a replay measured.

use tierstack_core::{Metrics, Span};

use crate::{Fit, Latency};

/// The requests of one kind.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Totals {
    /// How many there were.
    pub count: u64,
    /// Their bytes as the source gave them, before rounding to sectors.
    pub bytes: u64,
    /// From each one's arrival to its completion.
    pub latency: Latency,
}

/// Work before or after the measured requests.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Unmeasured {
    /// The virtual time it took.
    pub duration: Span,
    /// What the devices did in it.
    pub metrics: Metrics,
}

/// The result of a [`Replay`](crate::Replay).
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Report {
    /// The reads.
    pub reads: Totals,
    /// The writes.
    pub writes: Totals,
    /// The trims.
    pub trims: Totals,
    /// The flushes.
    pub flushes: Totals,
    /// From the start of the measurement to the last completion.
    pub duration: Span,
    /// What the devices did in that time.
    pub metrics: Metrics,
    /// How addresses were fitted; never [`Fit::Auto`].
    pub fit: Fit,
    /// The preconditioning.
    pub precondition: Unmeasured,
    /// The final drain, which shows how much was still buffered.
    pub drain: Unmeasured,
    /// Bytes that were read and found right, if the replay verified.
    pub verified_bytes: Option<u64>,
    /// What was changed or assumed, and what the devices warn of.
    pub warnings: Vec<String>,
}

impl Report {
    /// Reads plus writes.
    pub fn requests(&self) -> u64 {
        self.reads.count + self.writes.count
    }

    /// The latencies of reads and writes together.
    pub fn latency(&self) -> Latency {
        self.reads.latency.merged(&self.writes.latency)
    }
}
