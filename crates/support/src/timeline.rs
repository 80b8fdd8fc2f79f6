//! When a channel, a plane or another exclusive resource is busy.

use std::collections::VecDeque;

use tierstack_core::{Span, Time};

/// Gaps of each length class remembered at most, which keeps memory flat under overload.
const MAX_GAPS: usize = 1024;

/// Free intervals in order.
#[derive(Debug, Clone, Default)]
struct Gaps(VecDeque<(Time, Time)>);

impl Gaps {
    /// The position of the first gap that lasts until `time`.
    #[inline]
    fn first_reaching(&self, time: Time) -> usize {
        match self.0.back() {
            Some(&(_, end)) if end >= time => self.0.partition_point(|&(_, end)| end < time),
            _ => self.0.len(),
        }
    }

    #[inline]
    fn first_fit(&self, ready: Time, length: Span) -> Option<Time> {
        let gaps = self.0.range(self.first_reaching(ready + length)..);
        let mut openings = gaps.map(|&(start, end)| (start.max(ready), end));
        openings.find(|&(start, end)| start + length <= end).map(|(start, _)| start)
    }

    /// Removes and returns the gap that contains the interval.
    #[inline]
    fn take(&mut self, start: Time, end: Time) -> Option<(Time, Time)> {
        let position = self.first_reaching(end);
        self.0.get(position).filter(|gap| gap.0 <= start)?;
        self.0.remove(position)
    }

    /// Beyond `MAX_GAPS` the earliest count as busy.
    #[inline]
    fn add(&mut self, start: Time, end: Time) {
        match self.first_reaching(end) {
            last if last == self.0.len() => self.0.push_back((start, end)),
            position => self.0.insert(position, (start, end)),
        }
        if self.0.len() > MAX_GAPS {
            self.0.pop_front();
        }
    }
}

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
    /// The gaps before `free_from` that are shorter than `usual`, and the others. A busy resource
    /// has mostly short ones, which the usual reservation need not look at.
    short: Gaps,
    long: Gaps,
    free_from: Time,
    usual: Span,
    /// No gap that ends by this time is kept.
    forgotten: Time,
}

impl Timeline {
    /// An idle resource. `usual` is the length of most reservations; it only speeds up the search.
    pub fn new(usual: Span) -> Self {
        let (short, long) = (Gaps::default(), Gaps::default());
        Self { short, long, free_from: Time::ZERO, usual, forgotten: Time::ZERO }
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
        self.first_opening(ready, length)
    }

    fn first_opening(&self, ready: Time, length: Span) -> Time {
        let start = self.long.first_fit(ready, length).unwrap_or(self.free_from);
        if length >= self.usual {
            return start;
        }
        self.short.first_fit(ready, length).map_or(start, |other| other.min(start))
    }

    /// Reserves `length` from `start`, which [`earliest`](Self::earliest) has found free.
    #[inline]
    pub fn occupy(&mut self, start: Time, length: Span) {
        let end = start + length;
        if start >= self.free_from {
            self.release(self.free_from, start);
            self.free_from = end;
        } else if length > Span::ZERO {
            self.split_gap(start, end);
        }
    }

    fn split_gap(&mut self, start: Time, end: Time) {
        if let Some((from, to)) = self.long.take(start, end).or_else(|| self.short.take(start, end))
        {
            self.release(from, start);
            self.release(end, to);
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
        if time <= self.forgotten {
            return;
        }
        self.forgotten = time;
        for Gaps(gaps) in [&mut self.short, &mut self.long] {
            while gaps.pop_front_if(|&mut (_, end)| end <= time).is_some() {}
        }
    }

    #[inline]
    fn release(&mut self, start: Time, end: Time) {
        if start.max(self.forgotten) < end {
            if end - start < self.usual { &mut self.short } else { &mut self.long }.add(start, end);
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
            let mut timeline = Timeline::new(Span::from_nanos(7));
            let mut busy = [false; 4000];
            for _ in 0..150 {
                let (ready, len) = (rng.below(1500) as usize, 1 + rng.below(14) as usize);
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
        assert_eq!(timeline.long.0.len(), MAX_GAPS);
    }
}
