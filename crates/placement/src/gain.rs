//! The paper's equation 3: how many of the hottest chunks are worth having on the fast device.

use tierstack_core::Span;

use crate::Device;

/// What it takes to move one chunk.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Costs {
    /// Reading it from the fast device.
    pub fast_read: Span,
    /// Writing it to the fast device.
    pub fast_write: Span,
    /// Writing it to the slow device.
    pub slow_write: Span,
}

/// A row of the section table, sorted as in the paper's Figure 4.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The writes predicted for the next period.
    pub expected_writes: f64,
    /// Where the chunk is now.
    pub device: Device,
}

impl Candidate {
    /// A chunk on `device` that is to get `expected_writes`.
    pub const fn new(expected_writes: f64, device: Device) -> Self {
        Self { expected_writes, device }
    }
}

/// The outcome of the hot chunk decision.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Threshold {
    /// How many chunks, from the hottest down, are hot.
    pub tau: usize,
    /// The time that they are expected to save in the next period, less that of migrations.
    pub gain: Span,
}

impl Costs {
    /// The three times of equation 3.
    pub const fn new(fast_read: Span, fast_write: Span, slow_write: Span) -> Self {
        Self { fast_read, fast_write, slow_write }
    }

    /// The smallest tau with the highest total gain, on a fast device that has `room` for more
    /// chunks. Each chunk that is brought in beyond those costs one migration.
    pub fn best_threshold(
        &self,
        hottest_first: impl IntoIterator<Item = Candidate>,
        room: usize,
    ) -> Threshold {
        let saving = (self.slow_write.as_nanos() as f64) - (self.fast_write.as_nanos() as f64);
        let migration = (self.fast_read + self.slow_write).as_nanos() as f64;
        let (mut writes, mut arrivals, mut tau, mut best) = (0.0, 0_usize, 0, 0.0);
        for (index, candidate) in hottest_first.into_iter().enumerate() {
            writes += candidate.expected_writes;
            arrivals += usize::from(candidate.device == Device::Slow);
            let gain = saving * writes - migration * arrivals.saturating_sub(room) as f64;
            if gain > best {
                (tau, best) = (index + 1, gain);
            }
        }
        Threshold { tau, gain: Span::from_nanos(best.round() as u64) }
    }
}

/// The paper's Table II for chunks of 2 KiB: 40 us, 200 us and 800 us.
impl Default for Costs {
    fn default() -> Self {
        Self::new(Span::from_micros(40), Span::from_micros(200), Span::from_micros(800))
    }
}
