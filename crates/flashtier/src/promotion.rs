//! What misses have fetched from the disk, on its way to flash.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use tierstack_core::{BlockDevice, MIB, Payload, PayloadCursor, Phase, Result, Time};
use tierstack_support::{div_rem, pieces};

use crate::config::Layout;
use crate::residency::{DataFrom, Residency};
use crate::run::Run;

/// The most fetched data that waits in memory for the flash. Beyond it the oldest is dropped.
const BACKLOG: u64 = 4 * MIB;
/// So many of the newest promotions are searched one by one. Usually there are no more.
const UNINDEXED: usize = 8;

/// The part of one fetch that is in one extent.
#[derive(Debug)]
struct Promotion {
    offset: u64,
    data: Payload,
    /// The bytes of it that flash lacked, and that the host has not changed since.
    gaps: Vec<Range<u64>>,
    arrives_at: Time,
    /// The most frames that it can take.
    pages: usize,
    /// The pages that the host asked for.
    missed: Range<u64>,
}

#[derive(Debug)]
pub(crate) struct Promotions {
    layout: Layout,
    queue: VecDeque<Promotion>,
    queued_bytes: u64,
    /// How many have left the queue. That and its place number a promotion.
    popped: u64,
    /// The extent and the number of each of the oldest.
    index: BTreeSet<(u64, u64)>,
    /// How many of the oldest are known to have arrived, and their bytes.
    arrived: (usize, u64),
    /// The bytes that are being written to flash, and when they all will be.
    in_flight: (u64, Time),
    pages_promoted: u64,
    /// An empty list of gaps, to reuse.
    spare: Vec<Range<u64>>,
}

impl Promotions {
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            queue: VecDeque::new(),
            queued_bytes: 0,
            popped: 0,
            index: BTreeSet::new(),
            arrived: (0, 0),
            in_flight: (0, Time::ZERO),
            pages_promoted: 0,
            spare: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn pages_promoted(&self) -> u64 {
        self.pages_promoted
    }

    pub(crate) fn reset_counters(&mut self) {
        self.pages_promoted = 0;
    }

    /// Queues what `runs` lack of `data`, which is fetched at `now` for a read of `wanted` and
    /// arrives at `arrives_at`.
    pub(crate) fn add(
        &mut self,
        now: Time,
        runs: &[Run],
        data: &Payload,
        arrives_at: Time,
        wanted: &Range<u64>,
    ) {
        let (start, layout) = (runs.first().map_or(0, |run| run.offset), self.layout);
        self.drop_backlog(now);
        let mut rest = runs;
        for piece in pieces(start, data.len(), layout.extent_size) {
            let (offset, end) = (start + piece.position, start + piece.position + piece.len);
            let (mut gaps, mut pages) = (std::mem::take(&mut self.spare), 0);
            while let Some((run, later)) = rest.split_first().filter(|(run, _)| run.offset < end) {
                let gap = run.offset.max(offset)..run.end().min(end);
                if run.flash.is_none() {
                    pages += layout.count_pages(gap.start, gap.end - gap.start);
                    gaps.push(gap);
                }
                if run.end() > end {
                    break;
                }
                rest = later;
            }
            // Under overload, more than the flash holds may be on order from the disk.
            if pages > 0 && self.queued_bytes < u64::from(layout.frames) * layout.page_size {
                let pages = pages.min(layout.count_pages(offset, piece.len));
                let data = data.slice(piece.position, piece.len);
                let missed = layout.pages(wanted.start, wanted.end - wanted.start);
                self.push(Promotion { offset, data, gaps, arrives_at, pages, missed });
            }
        }
    }

    #[inline]
    fn drop_backlog(&mut self, now: Time) {
        while let Some(next) = self.queue.get(self.arrived.0).filter(|next| next.arrives_at <= now)
        {
            self.arrived = (self.arrived.0 + 1, self.arrived.1 + next.data.len());
        }
        while self.arrived.1 > BACKLOG.max(self.layout.extent_size) {
            self.pop();
        }
    }

    fn extent_at(&self, offset: u64) -> u64 {
        div_rem(offset, self.layout.extent_size).0
    }

    #[inline]
    fn push(&mut self, promotion: Promotion) {
        self.queued_bytes += promotion.data.len();
        self.queue.push_back(promotion);
        let place = self.index.len();
        if self.queue.len() - place > UNINDEXED {
            self.index
                .insert((self.extent_at(self.queue[place].offset), self.popped + place as u64));
        }
    }

    #[inline]
    fn pop(&mut self) -> Option<Promotion> {
        let oldest = self.queue.pop_front()?;
        if !self.index.is_empty() {
            self.index.remove(&(self.extent_at(oldest.offset), self.popped));
        }
        let len = oldest.data.len();
        (self.popped, self.queued_bytes) = (self.popped + 1, self.queued_bytes - len);
        self.arrived = (self.arrived.0.saturating_sub(1), self.arrived.1.saturating_sub(len));
        Some(oldest)
    }

    pub(crate) fn clear(&mut self) {
        while self.pop().is_some() {}
    }

    /// The places in the queue of the promotions that have a gap among `bytes`.
    fn touching(&self, bytes: &Range<u64>) -> impl Iterator<Item = usize> {
        let extents = (self.extent_at(bytes.start), 0)..(self.extent_at(bytes.end) + 1, 0);
        let indexed = self.index.range(extents).map(|(_, number)| (number - self.popped) as usize);
        indexed.chain(self.index.len()..self.queue.len()).filter(|&place| {
            self.queue[place].gaps.iter().any(|gap| gap.start < bytes.end && bytes.start < gap.end)
        })
    }

    /// The contents of `bytes` and when they arrive, if one promotion has them all.
    #[inline]
    pub(crate) fn find(&self, bytes: Range<u64>) -> Option<(Payload, Time)> {
        if self.is_empty() {
            return None;
        }
        let covers = |gap: &Range<u64>| gap.start <= bytes.start && bytes.end <= gap.end;
        let mut near = self.touching(&bytes).map(|place| &self.queue[place]);
        let found = near.find(|promotion| promotion.gaps.iter().any(covers))?;
        Some((
            found.data.slice(bytes.start - found.offset, bytes.end - bytes.start),
            found.arrives_at,
        ))
    }

    /// Forgets `bytes`, which the host is about to change.
    #[inline]
    pub(crate) fn invalidate(&mut self, bytes: Range<u64>) {
        if self.is_empty() {
            return;
        }
        let around = |gap: &Range<u64>| {
            [gap.start..gap.end.min(bytes.start), gap.start.max(bytes.end)..gap.end]
        };
        for place in self.touching(&bytes).collect::<Vec<_>>() {
            let gaps = &mut self.queue[place].gaps;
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
        let Some(Promotion { offset, data, mut gaps, missed, .. }) = self.pop() else {
            return Ok(());
        };
        if self.in_flight.1 <= now {
            self.in_flight.0 = 0;
        }
        let mut data = PayloadCursor::new(data);
        for gap in gaps.drain(..) {
            let (start, len) = (gap.start, gap.end - gap.start);
            let done = flash.store(now, gap, (offset, &mut data), DataFrom::Disk(&missed))?;
            self.in_flight = (self.in_flight.0 + len, self.in_flight.1.max(done));
            self.pages_promoted += self.layout.count_pages(start, len) as u64;
        }
        self.spare = gaps;
        Ok(())
    }
}
