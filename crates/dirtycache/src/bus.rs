//! The time that the host's data takes into and out of the cache's memory.

use tierstack_core::{Rate, Span, Time};
use tierstack_support::Timeline;

/// Copies take turns; their latencies overlap.
#[derive(Debug)]
pub(crate) struct MemoryBus {
    timeline: Timeline,
    latency: Span,
    rate: Option<Rate>,
}

impl MemoryBus {
    pub(crate) fn new(latency: Span, rate: Option<Rate>, page_size: u64) -> Self {
        let usual = rate.map_or(Span::ZERO, |rate| rate.time_for(page_size));
        Self { timeline: Timeline::new(usual), latency, rate }
    }

    /// When a request completes whose `len` bytes can be copied from `ready` on.
    #[inline]
    pub(crate) fn copy(&mut self, ready: Time, len: u64) -> Time {
        let rate = self.rate.filter(|_| len > 0);
        rate.map_or(ready, |rate| self.timeline.reserve(ready, rate.time_for(len))) + self.latency
    }

    #[inline]
    pub(crate) fn advance(&mut self, until: Time) {
        self.timeline.forget_before(until);
    }
}
