//! When a channel, a plane or another exclusive resource is busy.

use tierstack_core::{Span, Time};

/// Gaps of each length class remembered at most, which keeps memory flat under overload.
const MAX_GAPS: usize = 1024;

/// Free intervals in order.
#[derive(Debug, Clone, Default)]
struct Gaps {
    /// The first `dropped` count no more.
    all: Vec<(Time, Time)>,
    dropped: usize,
}

impl Gaps {
    #[inline]
    fn kept(&self) -> &[(Time, Time)] {
        &self.all[self.dropped..]
    }

    /// The position in `all` of the first gap that lasts until `time`.
    #[inline]
    fn first_reaching(&self, time: Time) -> usize {
        match self.all.last() {
            Some(&(_, end)) if end >= time => {
                self.dropped + self.kept().partition_point(|&(_, end)| end < time)
            }
            _ => self.all.len(),
        }
    }

    #[inline]
    fn first_fit(&self, ready: Time, length: Span) -> Option<Time> {
        let gaps = self.all[self.first_reaching(ready + length)..].iter();
        let mut openings = gaps.map(|&(start, end)| (start.max(ready), end));
        openings.find(|&(start, end)| start + length <= end).map(|(start, _)| start)
    }

    /// Removes and returns the gap that contains the interval.
    #[inline]
    fn take(&mut self, start: Time, end: Time) -> Option<(Time, Time)> {
        let position = self.first_reaching(end);
        let gap = *self.all.get(position).filter(|gap| gap.0 <= start)?;
        if position - self.dropped < self.all.len() - position {
            self.all.copy_within(self.dropped..position, self.dropped + 1);
            self.drop_first(1);
        } else {
            self.all.remove(position);
        }
        Some(gap)
    }

    /// Beyond `MAX_GAPS` the earliest count as busy.
    #[inline(never)]
    fn insert(&mut self, start: Time, end: Time) {
        let position = self.first_reaching(end);
        if self.dropped > 0 && position - self.dropped < self.all.len() - position {
            self.all.copy_within(self.dropped..position, self.dropped - 1);
            (self.all[position - 1], self.dropped) = ((start, end), self.dropped - 1);
        } else {
            self.all.insert(position, (start, end));
        }
        self.drop_first(self.kept().len().saturating_sub(MAX_GAPS));
    }

    #[inline]
    fn drop_first(&mut self, count: usize) {
        self.dropped += count;
        if self.dropped == self.all.len() {
            self.all.clear();
            self.dropped = 0;
        } else if self.dropped > self.all.len() / 2 + 8 {
            self.all.drain(..std::mem::take(&mut self.dropped));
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
    /// No gap ends after this.
    gaps_until: Time,
}

impl Timeline {
    /// An idle resource. `usual` is the length of most reservations; it only speeds up the search.
    pub fn new(usual: Span) -> Self {
        let (short, long) = (Gaps::default(), Gaps::default());
        let [free_from, forgotten, gaps_until] = [Time::ZERO; 3];
        Self { short, long, free_from, usual, forgotten, gaps_until }
    }

    /// The end of the last reservation.
    pub fn free_from(&self) -> Time {
        self.free_from
    }

    /// The first moment from `ready` on at which the resource is free for `length`.
    #[inline(always)]
    pub fn earliest(&self, ready: Time, length: Span) -> Time {
        if ready >= self.free_from {
            return ready;
        } else if ready + length > self.gaps_until {
            return self.free_from;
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
    #[inline(always)]
    pub fn occupy(&mut self, start: Time, length: Span) {
        let end = start + length;
        if start >= self.free_from {
            let free_from = std::mem::replace(&mut self.free_from, end);
            self.release(free_from, start);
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
    #[inline(always)]
    pub fn forget_before(&mut self, time: Time) {
        let forgotten = self.forgotten;
        self.forgotten = forgotten.max(time);
        if forgotten < time.min(self.gaps_until) {
            self.drop_gaps();
        }
    }

    fn drop_gaps(&mut self) {
        for gaps in [&mut self.short, &mut self.long] {
            let past = match self.gaps_until <= self.forgotten {
                true => gaps.kept().len(),
                false => gaps.kept().iter().take_while(|gap| gap.1 <= self.forgotten).count(),
            };
            gaps.drop_first(past);
        }
    }

    #[inline(always)]
    fn release(&mut self, start: Time, end: Time) {
        if start.max(self.forgotten) >= end {
            return;
        }
        let gaps = if end - start < self.usual { &mut self.short } else { &mut self.long };
        if end > self.gaps_until && gaps.all.len() < gaps.all.capacity().min(MAX_GAPS) {
            gaps.all.push((start, end));
        } else {
            gaps.insert(start, end);
        }
        self.gaps_until = self.gaps_until.max(end);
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
        assert_eq!(timeline.long.kept().len(), MAX_GAPS);
        assert!(timeline.long.all.capacity() <= 4 * MAX_GAPS);
    }
}
