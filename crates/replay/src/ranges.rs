//! Sets of numbers as lists of ranges.

use std::ops::Range;

use tierstack_support::join_ranges;

/// Sorts `ranges`, drops the empty ones and joins those that touch.
pub(crate) fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.retain(|range| !range.is_empty());
    join_ranges(ranges);
}

pub(crate) fn total(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// The parts of `range` outside `holes`, which are merged. Some may be empty.
pub(crate) fn outside(range: Range<u64>, holes: &[Range<u64>]) -> impl Iterator<Item = Range<u64>> {
    let holes = &holes[holes.partition_point(|hole| hole.end <= range.start)..];
    let holes = &holes[..holes.partition_point(|hole| hole.start < range.end)];
    let starts = [range.start].into_iter().chain(holes.iter().map(|hole| hole.end));
    let ends = holes.iter().map(|hole| hole.start).chain([range.end]);
    starts.zip(ends).map(|(start, end)| start..end.max(start))
}

/// A growing set, whose memory follows its merged size.
#[derive(Debug, Default)]
pub(crate) struct RangeSet {
    ranges: Vec<Range<u64>>,
    merged: usize,
}

impl RangeSet {
    pub(crate) fn add(&mut self, ranges: impl IntoIterator<Item = Range<u64>>) {
        self.ranges.extend(ranges);
        if self.ranges.len() > 2 * self.merged {
            merge(&mut self.ranges);
            self.merged = self.ranges.len();
        }
    }

    pub(crate) fn into_merged(mut self) -> Vec<Range<u64>> {
        merge(&mut self.ranges);
        self.ranges
    }
}
