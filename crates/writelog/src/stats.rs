//! What a write log counts.

use tierstack_core::{Metrics, Span};

use crate::KIND;

#[derive(Debug, Default)]
pub(crate) struct Stats {
    pub(crate) read_hits: u64,
    pub(crate) partial_read_hits: u64,
    pub(crate) read_misses: u64,
    pub(crate) bytes_logged: u64,
    pub(crate) bytes_bypassed: u64,
    pub(crate) bytes_cleaned: u64,
    pub(crate) clustered_writes: u64,
    pub(crate) segments_cleaned: u64,
    pub(crate) head_writes: u64,
    pub(crate) stalls: u64,
    pub(crate) stalled: Span,
}

impl Stats {
    pub(crate) fn metrics(&self) -> Metrics {
        let reads = self.read_hits + self.partial_read_hits + self.read_misses;
        Metrics::new(KIND)
            .with_count("read_hits", self.read_hits)
            .with_count("partial_read_hits", self.partial_read_hits)
            .with_real("read_hit_ratio", self.read_hits as f64 / reads.max(1) as f64)
            .with_count("bytes_logged", self.bytes_logged)
            .with_count("bytes_bypassed", self.bytes_bypassed)
            .with_count("bytes_cleaned", self.bytes_cleaned)
            .with_count("clustered_writes", self.clustered_writes)
            .with_count("segments_cleaned", self.segments_cleaned)
            .with_count("head_writes", self.head_writes)
            .with_count("stalls", self.stalls)
            .with_real("stalled_s", self.stalled.as_secs_f64())
    }
}
