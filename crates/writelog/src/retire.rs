//! Taking cleaned segments out of the stored log, so that replay brings nothing old back.

use std::ops::Range;

use tierstack_core::{Payload, Time};
use tierstack_support::join_ranges;

use crate::head::Codec;
use crate::layout::{TAIL, bytes};
use crate::lookup::Run;
use crate::segment::{Head, SegmentId, SegmentList, Sequence};

/// What has to be stored, after all that is in the log now, for some victims to be free.
#[derive(Debug)]
pub(crate) struct Retirement {
    victims: Vec<SegmentId>,
    /// How many of them are the oldest segments, and the tail that is left without those.
    in_order: usize,
    tail: Sequence,
    scrubbed: Vec<(SegmentId, Head)>,
}

impl Retirement {
    /// For `victims`, which are sorted by age and whose live data is durable at home.
    pub(crate) fn plan(list: &SegmentList, victims: Vec<SegmentId>) -> Self {
        let oldest = list.by_age().zip(&victims).take_while(|((id, _), victim)| id == *victim);
        let in_order = oldest.count();
        let survivor = list.by_age().nth(in_order);
        let tail = survivor.map_or(list.next_sequence(), |(_, next)| next.head.sequence);
        Self { scrubbed: scrub(list, &victims[in_order..]), victims, in_order, tail }
    }

    pub(crate) fn segments(&self) -> usize {
        self.victims.len()
    }

    /// How many heads it writes.
    pub(crate) fn head_writes(&self) -> usize {
        self.scrubbed.len() + self.victims.len() - self.in_order
    }

    /// The first round: heads without the older copies of what the victims hold.
    pub(crate) fn scrubbing(&self, codec: &Codec) -> Vec<(u64, Payload)> {
        self.scrubbed.iter().map(|(id, head)| codec.head_write(*id, head)).collect()
    }

    /// The second round: the tail sector, and blanks for the heads of victims out of order.
    pub(crate) fn removal(&self, codec: &Codec) -> Vec<(u64, Payload)> {
        let tail = (self.in_order > 0).then(|| (TAIL, codec.encode_tail(self.tail)));
        let blank =
            |&id| (codec.layout.head_of(id).offset(), Payload::zeroes(bytes(codec.layout.head)));
        tail.into_iter().chain(self.victims[self.in_order..].iter().map(blank)).collect()
    }

    /// Frees the victims, whose removal is durable at `done`.
    pub(crate) fn complete(self, list: &mut SegmentList, done: Time) {
        self.scrubbed.into_iter().for_each(|(id, head)| list.set_scrubbed(id, head));
        self.victims.into_iter().for_each(|id| list.release(id, done));
    }
}

/// New heads for the segments that list older copies of what `victims` hold or bury. A victim's own
/// head can be among them, since erasing it may tear.
fn scrub(list: &SegmentList, victims: &[SegmentId]) -> Vec<(SegmentId, Head)> {
    let exposed = decided_by(list, victims);
    let Some(&newest) = victims.last().filter(|_| !exposed.is_empty()) else { return Vec::new() };
    let (newest, mut live) = (list.get(newest).head.sequence, Vec::new());
    let mut would_return = |run: &Run| {
        let next = exposed.partition_point(|range| range.end <= run.home);
        exposed.get(next).is_some_and(|range| range.start < run.sectors().end) && {
            list.live_parts(*run, &mut live);
            live != [*run]
        }
    };
    list.by_age()
        .take_while(|(_, segment)| segment.head.sequence <= newest)
        .filter(|(_, segment)| segment.stale && segment.head.data.iter().any(&mut would_return))
        .map(|(id, segment)| (id, Head { data: list.live_runs(id), ..segment.head.clone() }))
        .collect()
}

/// The sorted, disjoint ranges in which `victims` may have the newest entry.
fn decided_by(list: &SegmentList, victims: &[SegmentId]) -> Vec<Range<u64>> {
    let mut ranges = Vec::new();
    for &id in victims {
        let tombstones = list.get(id).head.tombstones.iter().copied();
        ranges.extend(list.live_runs(id).into_iter().chain(tombstones).map(Run::sectors));
    }
    join_ranges(&mut ranges);
    ranges
}
