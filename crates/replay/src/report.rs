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

impl Totals {
    pub(crate) fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.latency = self.latency.merged(&other.latency);
    }
}

/// The measured requests of one job.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct JobReport {
    /// The [job's name](tierstack_trace::Job::name), or `trace` for a source without jobs.
    pub name: String,
    /// The reads.
    pub reads: Totals,
    /// The writes.
    pub writes: Totals,
    /// The trims.
    pub trims: Totals,
    /// The flushes.
    pub flushes: Totals,
    /// When its measurement started, from the start of the run's.
    pub start: Span,
    /// From then to its last completion, or to the end of its `runtime` if that ended it later.
    /// The time for which it was still waiting for requests of its ramp or warm-up is taken off,
    /// up to the time that its queue took to drain.
    pub duration: Span,
}

impl JobReport {
    /// Reads plus writes.
    pub fn requests(&self) -> u64 {
        self.reads.count + self.writes.count
    }

    /// The latencies of reads and writes together.
    pub fn latency(&self) -> Latency {
        self.reads.latency.merged(&self.writes.latency)
    }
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
    /// From the start of the measurement to the last completion, but for any time in which no job
    /// was being measured.
    pub duration: Span,
    /// The same for each job. There is at least one.
    pub jobs: Vec<JobReport>,
    /// What the devices did in that time.
    pub metrics: Metrics,
    /// How addresses were fitted; never [`Fit::Auto`].
    pub fit: Fit,
    /// The preconditioning.
    pub precondition: Unmeasured,
    /// The warm-up, ramp or delay before the first measured request, if there was one.
    pub warmup: Option<Unmeasured>,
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
