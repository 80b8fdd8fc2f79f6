//! What a device tells the queue that stands above it.

use std::num::NonZeroU32;

use crate::{Span, Time};

/// What [`BlockDevice::estimate`](crate::BlockDevice::estimate) expects of a request.
///
/// A *unit* is something that serves one request at a time, such as a disk's arm: when it
/// is busy for one request, a queue takes it to be busy for all of that kind. A layer with
/// several devices below tells theirs apart with [`of_member`](Self::of_member), and joins the
/// parts of a request with [`both`](Self::both) or [`either`](Self::either).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Estimate {
    /// When the unit would turn to it. Until then a queue loses nothing by holding it back.
    pub start: Time,
    /// When its transfer would begin.
    pub positioned: Time,
    /// When it would complete.
    pub done: Time,
    /// Tells the unit from the device's others.
    pub unit: u32,
    /// Where it lies on that unit, in bytes.
    pub offset: u64,
}

impl Estimate {
    /// A request that a device's only unit serves from `start` until `done`, with no positioning.
    pub const fn new(start: Time, done: Time) -> Self {
        Self { start, positioned: start, done, unit: 0, offset: 0 }
    }

    /// The same for a request that lies at `offset`, which the unit reaches at `positioned`.
    #[must_use]
    pub const fn reaching(self, offset: u64, positioned: Time) -> Self {
        Self { offset, positioned, ..self }
    }

    /// The estimate of member `index` of `count`, as the layer above them gives it.
    #[must_use]
    pub const fn of_member(self, index: usize, count: usize) -> Self {
        Self { unit: self.unit.wrapping_mul(count as u32).wrapping_add(index as u32), ..self }
    }

    /// A request that needs both parts. It starts with the first, so that no unit idles for it.
    #[must_use]
    pub fn both(self, other: Self) -> Self {
        Self {
            positioned: self.positioned.max(other.positioned),
            done: self.done.max(other.done),
            ..self.either(other)
        }
    }

    /// A request that either part can serve: the one that starts first, or else ends first.
    #[must_use]
    pub fn either(self, other: Self) -> Self {
        if (other.start, other.done) < (self.start, self.done) { other } else { self }
    }
}

/// How the requests that wait for a device are to be reordered; see
/// [`DeviceInfo::queueing`](crate::DeviceInfo::queueing).
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Queueing {
    /// How many requests each unit chooses among. Later ones wait in order of arrival.
    pub depth: NonZeroU32,
    /// How it chooses.
    pub order: QueueOrder,
    /// A request that has been among them for this long is overtaken no more.
    pub max_wait: Span,
}

impl Queueing {
    /// The greatest `depth`. Each choice takes time in proportion to it.
    pub const MAX_DEPTH: u32 = 4096;

    /// A queue of `depth` in `order`, with a `max_wait` of two seconds.
    pub const fn new(depth: NonZeroU32, order: QueueOrder) -> Self {
        Self { depth, order, max_wait: Span::from_secs(2) }
    }
}

/// The built-in policies of the crate `tierstack-queue`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum QueueOrder {
    /// In order of arrival.
    Fifo,
    /// In ascending order of address, and then from the lowest again.
    Elevator,
    /// As an elevator, in batches that prefer reads and start at a request that has expired.
    #[non_exhaustive]
    Deadline {
        /// The age at which a read expires.
        read_expire: Span,
        /// The age at which a write expires.
        write_expire: Span,
    },
    /// The shortest positioning time, divided by a power of the time waited.
    #[non_exhaustive]
    ShortestPositioning {
        /// That power. Zero ignores age, and a high one approaches the order of arrival.
        aging: f64,
    },
}

impl QueueOrder {
    /// The greatest `aging` of [`ShortestPositioning`](Self::ShortestPositioning).
    pub const MAX_AGING: f64 = 20.0;

    /// [`Deadline`](Self::Deadline) with these ages.
    pub const fn deadline(read_expire: Span, write_expire: Span) -> Self {
        Self::Deadline { read_expire, write_expire }
    }

    /// [`ShortestPositioning`](Self::ShortestPositioning) with this power.
    pub const fn shortest_positioning(aging: f64) -> Self {
        Self::ShortestPositioning { aging }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_join_and_keep_their_units_apart() {
        let at = Time::from_nanos;
        let early = Estimate::new(at(1), at(9)).reaching(512, at(4)).of_member(0, 2);
        let late = Estimate::new(at(3), at(7)).reaching(1024, at(6)).of_member(1, 2);
        assert_eq!((late.either(early), early.either(late)), (early, early));
        assert_eq!(late.both(early), early.reaching(512, at(6)));
        let nested = [early, late].map(|part| [0, 1, 2].map(|index| part.of_member(index, 3).unit));
        assert_eq!(nested, [[0, 1, 2], [3, 4, 5]]);
    }
}
