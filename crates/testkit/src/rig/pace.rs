//! How long the media seem to take.

use tierstack_core::{AccessCost, Op, Span, Time};
use tierstack_support::Rng;

/// A change to the media's own timing.
#[derive(Debug, Clone, Default)]
pub(crate) enum Pace {
    #[default]
    Own,
    /// Everything completes when it is issued.
    Instant,
    /// Every operation reaches its medium this much late.
    Late(Span),
    /// Each medium has a usual delay, from a microsecond to milliseconds, around which that of each
    /// operation varies. Now and then one straggles, and a flush often.
    Erratic { seed: u64, rng: Rng },
    /// The media keep their timing, but state this as their nominal cost.
    Misstated(AccessCost),
}

impl Pace {
    pub(crate) fn erratic(seed: u64) -> Self {
        Self::Erratic { seed, rng: Rng::new(seed) }
    }

    /// When an operation that is issued at `now` reaches the `medium` with this number.
    pub(super) fn arrival(&mut self, medium: u64, now: Time, op: Op) -> Time {
        match self {
            Self::Late(delay) => now + *delay,
            Self::Erratic { seed, rng } => {
                let usual = [1, 30, 300, 3000][Rng::stream(*seed, medium).below(4) as usize] * 1000;
                let straggles = rng.chance(if op == Op::Flush { 0.3 } else { 0.06 });
                let longest = if straggles { 20 * usual.max(300_000) } else { 2 * usual };
                now + Span::from_nanos(1 + rng.below(longest))
            }
            _ => now,
        }
    }

    /// When an operation seems to complete that is issued at `now` and `done` by the medium.
    pub(super) fn completion(&self, now: Time, done: Time) -> Time {
        if matches!(self, Self::Instant) { now } else { done }
    }

    /// The nominal cost that is stated in place of `cost`.
    pub(super) fn stated(&self, cost: AccessCost) -> AccessCost {
        if let Self::Misstated(stated) = self { *stated } else { cost }
    }
}
