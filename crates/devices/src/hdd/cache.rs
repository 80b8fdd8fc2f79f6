//! Which blocks the drive's buffer holds. It keeps addresses only: the cache is a timing model.

use std::ops::Range;

/// Buffer segments, each a ring of consecutive blocks, replaced in order of last use.
#[derive(Debug, Clone)]
pub(super) struct BufferSegments {
    segments: Vec<BufferSegment>,
    capacity: u64,
    clock: u64,
}

/// One of the [`BufferSegments`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct BufferSegmentId(usize);

#[derive(Debug, Clone, Default)]
struct BufferSegment {
    blocks: Range<u64>,
    used: u64,
}

impl BufferSegments {
    /// `count` empty segments of `capacity` blocks each.
    pub(super) fn new(count: u32, capacity: u64) -> Self {
        Self { segments: vec![BufferSegment::default(); count as usize], capacity, clock: 0 }
    }

    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    pub(super) fn blocks(&self, id: BufferSegmentId) -> Range<u64> {
        self.segments[id.0].blocks.clone()
    }

    /// The segment that holds `block` and the most blocks after it.
    pub(super) fn find(&self, block: u64) -> Option<BufferSegmentId> {
        let holders = self.segments.iter().enumerate().filter(|(_, s)| s.blocks.contains(&block));
        holders
            .max_by_key(|(_, segment)| segment.blocks.end)
            .map(|(index, _)| BufferSegmentId(index))
    }

    pub(super) fn touch(&mut self, id: BufferSegmentId) {
        self.clock += 1;
        self.segments[id.0].used = self.clock;
    }

    /// Empties the segment that has gone unused the longest, to be filled from `block` on.
    pub(super) fn claim(&mut self, block: u64) -> BufferSegmentId {
        let oldest = self.segments.iter().enumerate().min_by_key(|(_, segment)| segment.used);
        let id = BufferSegmentId(oldest.map_or(0, |(index, _)| index));
        self.segments[id.0].blocks = block..block;
        self.touch(id);
        id
    }

    /// Adds the blocks up to `end`, which push out the segment's first ones when it is full.
    pub(super) fn extend(&mut self, id: BufferSegmentId, end: u64) {
        let blocks = &mut self.segments[id.0].blocks;
        *blocks = blocks.start.max(end.saturating_sub(self.capacity))..end;
    }

    /// Empties every segment that holds one of `blocks`.
    pub(super) fn invalidate(&mut self, blocks: &Range<u64>) {
        for segment in &mut self.segments {
            if segment.blocks.start < blocks.end && blocks.start < segment.blocks.end {
                *segment = BufferSegment::default();
            }
        }
    }
}
