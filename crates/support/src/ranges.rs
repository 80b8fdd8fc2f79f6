//! Joining ranges.

use std::ops::Range;

/// Sorts `ranges` and joins those that touch or overlap. An empty one that touches no other stays.
///
/// ```
/// let mut ranges = vec![7..9, 2..4, 5..5, 0..2, 1..3];
/// tierstack_support::join_ranges(&mut ranges);
/// assert_eq!(ranges, [0..4, 5..5, 7..9]);
/// ```
pub fn join_ranges<T: Copy + Ord>(ranges: &mut Vec<Range<T>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let joins = next.start <= kept.end;
        kept.end = if joins { kept.end.max(next.end) } else { kept.end };
        joins
    });
}
