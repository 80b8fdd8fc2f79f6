//! A distribution of latencies in bounded memory.

use hdrhistogram::Histogram;
use tierstack_core::Span;

/// Latencies. The mean and the maximum are exact, and percentiles are within 0.1%.
#[derive(Debug, Clone)]
pub struct Latency {
    histogram: Histogram<u64>,
    total: u128,
    max: Span,
}

impl Default for Latency {
    fn default() -> Self {
        let histogram =
            Histogram::new(3).expect("three significant digits are within its limit of five");
        Self { histogram, total: 0, max: Span::ZERO }
    }
}

impl Latency {
    /// Adds one latency.
    #[inline]
    pub fn record(&mut self, latency: Span) {
        let nanos = latency.as_nanos();
        // The histogram grows to hold any value up to 146 years.
        let _ = self.histogram.record(nanos.min(u64::MAX / 4));
        self.total += u128::from(nanos);
        self.max = self.max.max(latency);
    }

    /// Both distributions as one.
    #[must_use]
    pub fn merged(&self, other: &Self) -> Self {
        let histogram = self.histogram.clone() + &other.histogram;
        Self { histogram, total: self.total + other.total, max: self.max.max(other.max) }
    }

    /// How many latencies there are.
    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    /// The mean, to the nearest nanosecond; zero if there are none.
    pub fn mean(&self) -> Span {
        let count = u128::from(self.count().max(1));
        Span::from_nanos(((self.total + count / 2) / count) as u64)
    }

    /// The longest.
    pub fn max(&self) -> Span {
        self.max
    }

    /// The latency that `percent` of all do not exceed.
    pub fn percentile(&self, percent: f64) -> Span {
        Span::from_nanos(self.histogram.value_at_percentile(percent)).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_close_and_the_rest_exact() {
        let (mut low, mut high) = (Latency::default(), Latency::default());
        (1..=5000).for_each(|micros| low.record(Span::from_micros(micros)));
        (5001..=10_000).for_each(|micros| high.record(Span::from_micros(micros)));
        let mut all = low.merged(&high);
        assert_eq!((all.mean().as_nanos(), all.max()), (5_000_500, Span::from_millis(10)));
        for percent in [50.0, 99.0, 99.9] {
            assert!(
                (all.percentile(percent).as_micros_f64() / (percent * 100.0) - 1.0).abs() < 0.0011
            );
        }
        all.record(Span::MAX);
        assert_eq!((all.count(), all.merged(&low).max()), (10_001, Span::MAX));
    }
}
