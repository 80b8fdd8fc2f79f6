//! What misses have fetched from the disk, on its way to flash.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use tierstack_core::{BlockDevice, MIB, Payload, Phase, Result, Time};
use tierstack_support::pieces;

use crate::config::Layout;
use crate::frames::Run;
use crate::residency::{Residency, Source};

/// The most fetched data that waits in memory for the flash. Beyond it the oldest is dropped.
const BACKLOG: u64 = 4 * MIB;

/// An extent's number, and a count that tells its promotions apart.
type Key = (u64, u64);

/// The part of one fetch that is in one extent.
#[derive(Debug)]
struct Promotion {
    offset: u64,
    data: Payload,
    /// The bytes of it that flash lacked, and that the host has not changed since.
    gaps: Vec<Range<u64>>,
    arrives_at: Time,
}

#[derive(Debug, Clone, Copy)]
struct Queued {
    key: Key,
    arrives_at: Time,
    len: u64,
    /// The most frames that it can take.
    pages: usize,
}

#[derive(Debug)]
pub(crate) struct Promotions {
    layout: Layout,
    by_extent: BTreeMap<Key, Promotion>,
    queue: VecDeque<Queued>,
    serial: u64,
    queued_bytes: u64,
    /// How many at the front of the queue are known to have arrived, and their bytes.
    arrived: (usize, u64),
    /// The bytes that are being written to flash, and when they all will be.
    in_flight: (u64, Time),
    pages_promoted: u64,
}

impl Promotions {
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            by_extent: BTreeMap::new(),
            queue: VecDeque::new(),
            serial: 0,
            queued_bytes: 0,
            arrived: (0, 0),
            in_flight: (0, Time::ZERO),
            pages_promoted: 0,
        }
    }

    pub(crate) fn pages_promoted(&self) -> u64 {
        self.pages_promoted
    }

    pub(crate) fn reset_counters(&mut self) {
        self.pages_promoted = 0;
    }

    /// Queues what `runs` lack of `data`, which is fetched at `now` and arrives at `arrives_at`.
    pub(crate) fn add(&mut self, now: Time, runs: &[Run], data: &Payload, arrives_at: Time) {
        let (Some(start), layout) = (runs.first().map(|run| run.offset), self.layout) else {
            return;
        };
        self.drop_backlog(now);
        let mut missing = runs.iter().filter(|run| run.flash.is_none()).peekable();
        for piece in pieces(start, data.len(), layout.extent_size) {
            let (offset, end) = (start + piece.position, start + piece.position + piece.len);
            let mut gaps = Vec::new();
            while let Some(run) = missing.peek().filter(|run| run.offset < end) {
                gaps.push(run.offset.max(offset)..run.end().min(end));
                if missing.next_if(|run| run.end() <= end).is_none() {
                    break;
                }
            }
            // Under overload, more than the flash holds may be on order from the disk.
            if gaps.is_empty() || self.queued_bytes >= u64::from(layout.frames) * layout.page_size {
                continue;
            }
            let pages = gaps.iter().map(|gap| layout.count_pages(gap.start, gap.end - gap.start));
            let pages = pages.sum::<usize>().min(layout.count_pages(offset, piece.len));
            let (key, data) = ((piece.unit, self.serial), data.slice(piece.position, piece.len));
            (self.serial, self.queued_bytes) = (self.serial + 1, self.queued_bytes + piece.len);
            self.queue.push_back(Queued { key, arrives_at, len: piece.len, pages });
            self.by_extent.insert(key, Promotion { offset, data, gaps, arrives_at });
        }
    }

    fn drop_backlog(&mut self, now: Time) {
        while let Some(next) = self.queue.get(self.arrived.0).filter(|next| next.arrives_at <= now)
        {
            self.arrived = (self.arrived.0 + 1, self.arrived.1 + next.len);
        }
        while self.arrived.1 > BACKLOG.max(self.layout.extent_size) {
            self.pop();
        }
    }

    fn pop(&mut self) -> Option<Promotion> {
        let Queued { key, len, .. } = self.queue.pop_front()?;
        self.queued_bytes -= len;
        self.arrived = (self.arrived.0.saturating_sub(1), self.arrived.1.saturating_sub(len));
        self.by_extent.remove(&key)
    }

    pub(crate) fn clear(&mut self) {
        while self.pop().is_some() {}
    }

    fn keys(&self, bytes: &Range<u64>) -> Range<Key> {
        (bytes.start / self.layout.extent_size, 0)..(bytes.end.div_ceil(self.layout.extent_size), 0)
    }

    /// The contents of `bytes` and when they arrive, if one promotion has them all.
    #[inline]
    pub(crate) fn find(&self, bytes: Range<u64>) -> Option<(Payload, Time)> {
        if self.queue.is_empty() {
            return None;
        }
        let covers = |gap: &Range<u64>| gap.start <= bytes.start && bytes.end <= gap.end;
        let mut near = self.by_extent.range(self.keys(&bytes)).map(|(_, promotion)| promotion);
        let found = near.find(|promotion| promotion.gaps.iter().any(covers))?;
        Some((
            found.data.slice(bytes.start - found.offset, bytes.end - bytes.start),
            found.arrives_at,
        ))
    }

    /// Forgets `bytes`, which the host is about to change.
    #[inline]
    pub(crate) fn invalidate(&mut self, bytes: Range<u64>) {
        if self.queue.is_empty() {
            return;
        }
        for (_, Promotion { gaps, .. }) in self.by_extent.range_mut(self.keys(&bytes)) {
            let around = |gap: &Range<u64>| {
                [gap.start..gap.end.min(bytes.start), gap.start.max(bytes.end)..gap.end]
            };
            *gaps = gaps.iter().flat_map(around).filter(|part| !part.is_empty()).collect();
        }
    }

    /// When the next promotion can start, and how many frames must be free for it. The flash gets
    /// an extent's worth at a time, so that reads come between.
    #[inline]
    pub(crate) fn next(&self) -> Option<(Time, usize)> {
        let (next, (bytes, done)) = (self.queue.front()?, self.in_flight);
        let is_busy = bytes >= self.layout.extent_size;
        Some((if is_busy { next.arrives_at.max(done) } else { next.arrives_at }, next.pages))
    }

    /// Writes the next promotion to flash. If that fails it is dropped.
    pub(crate) fn promote<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
    ) -> Result<()> {
        let _phase = Phase::enter("promotion");
        let Some(Promotion { offset, data, gaps, .. }) = self.pop() else { return Ok(()) };
        if self.in_flight.1 <= now {
            self.in_flight.0 = 0;
        }
        for gap in gaps {
            let part = data.slice(gap.start - offset, gap.end - gap.start);
            let done = flash.store(now, gap.start, &part, Source::Disk)?;
            self.in_flight = (self.in_flight.0 + part.len(), self.in_flight.1.max(done));
            self.pages_promoted += self.layout.count_pages(gap.start, part.len()) as u64;
        }
        Ok(())
    }
}
