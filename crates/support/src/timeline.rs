//! When a channel, a plane or another exclusive resource is busy.

use std::collections::VecDeque;

use tierstack_core::{Span, Time};

/// Gaps remembered at most, which keeps memory and search time flat under overload.
const MAX_GAPS: usize = 1024;

/// The reservations of one resource. A reservation in the future leaves the time before it free.
///
/// ```
/// use tierstack_core::{Span, Time};
/// use tierstack_support::Timeline;
///
/// let (at, ten) = (Time::from_nanos, Span::from_nanos(10));
/// let mut bus = Timeline::new(ten);
/// assert_eq!(bus.reserve(at(100), ten), at(110));
/// assert_eq!(bus.reserve(at(0), ten), at(10)); // fits before the first
/// assert_eq!(bus.reserve(at(95), ten), at(120)); // does not
/// ```
#[derive(Debug, Clone)]
pub struct Timeline {
    /// Free intervals before `free_from`, in order. Beyond `MAX_GAPS` the earliest count as busy.
    gaps: VecDeque<(Time, Time)>,
    free_from: Time,
    shortest: Span,
}

impl Timeline {
    /// An idle resource. Gaps below `shortest`, the least anyone reserves, are not remembered.
    pub fn new(shortest: Span) -> Self {
        let shortest = shortest.max(Span::from_nanos(1));
        Self { gaps: VecDeque::new(), free_from: Time::ZERO, shortest }
    }

    /// The end of the last reservation.
    pub fn free_from(&self) -> Time {
        self.free_from
    }

    /// The first moment from `ready` on at which the resource is free for `length`.
    #[inline]
    pub fn earliest(&self, ready: Time, length: Span) -> Time {
        if ready >= self.free_from {
            return ready;
        }
        self.gaps
            .range(self.first_gap_reaching(ready + length)..)
            .map(|&(start, end)| (start.max(ready), end))
            .find(|&(start, end)| start + length <= end)
            .map_or(self.free_from, |(start, _)| start)
    }

    /// Reserves `length` from `start`, which [`earliest`](Self::earliest) has found free.
    #[inline]
    pub fn occupy(&mut self, start: Time, length: Span) {
        let end = start + length;
        if start >= self.free_from {
            if start - self.free_from >= self.shortest {
                self.gaps.push_back((self.free_from, start));
            }
            self.free_from = end;
        } else if length > Span::ZERO {
            self.split_gap(start, end);
        }
        if self.gaps.len() > MAX_GAPS {
            self.gaps.pop_front();
        }
    }

    /// Reserves the first free `length` from `ready` on, and returns its end.
    #[inline]
    pub fn reserve(&mut self, ready: Time, length: Span) -> Time {
        let start = self.earliest(ready, length);
        self.occupy(start, length);
        start + length
    }

    /// Drops the gaps that end by `time`, because nothing will be issued before it.
    #[inline]
    pub fn forget_before(&mut self, time: Time) {
        while self.gaps.pop_front_if(|&mut (_, end)| end <= time).is_some() {}
    }

    #[inline]
    fn first_gap_reaching(&self, time: Time) -> usize {
        match self.gaps.back() {
            Some(&(_, end)) if end >= time => self.gaps.partition_point(|&(_, end)| end < time),
            _ => self.gaps.len(),
        }
    }

    fn split_gap(&mut self, start: Time, end: Time) {
        let index = self.first_gap_reaching(end);
        let Some(&(from, to)) = self.gaps.get(index) else { return };
        match (start - from >= self.shortest, to - end >= self.shortest) {
            (true, true) => {
                self.gaps[index].1 = start;
                self.gaps.insert(index + 1, (end, to));
            }
            (true, false) => self.gaps[index].1 = start,
            (false, true) => self.gaps[index].0 = end,
            (false, false) => drop(self.gaps.remove(index)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn finds_the_same_slots_as_a_search_of_every_nanosecond() {
        let mut rng = Rng::new(2);
        for _ in 0..50 {
            let mut timeline = Timeline::new(Span::from_nanos(3));
            let mut busy = [false; 4000];
            for _ in 0..150 {
                let (ready, len) = (rng.below(1500) as usize, 3 + rng.below(12) as usize);
                let start = (ready..).find(|&t| !busy[t..t + len].contains(&true)).unwrap();
                busy[start..start + len].fill(true);
                let end =
                    timeline.reserve(Time::from_nanos(ready as u64), Span::from_nanos(len as u64));
                assert_eq!(end.as_nanos(), (start + len) as u64);
            }
        }
    }

    #[test]
    fn memory_is_bounded_without_forgetting() {
        let mut timeline = Timeline::new(Span::ZERO);
        for i in 0..10_000 {
            timeline.reserve(Time::from_nanos(i * 10), Span::from_nanos(5));
        }
        assert_eq!(timeline.gaps.len(), MAX_GAPS);
    }
}
