//! The device below: writing dirty pages to it, and freeing frames and budget by that.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use tierstack_core::{
    BlockDevice, Event, MIB, Payload, PayloadBuilder, Phase, Result, Span, Time, WriteFlags,
};
use tierstack_support::{Barrier, Sectors};

use crate::frames::{FrameId, Frames, Page};
use crate::pages::Pages;

/// The most bytes of adjacent pages that are joined into one write.
const LONGEST_WRITE: u64 = MIB;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct WriteBackCounters {
    pub(crate) pages_written: u64,
    pub(crate) budget_waits: u64,
    pub(crate) max_exposure: Span,
}

#[derive(Debug)]
pub(crate) struct WriteBack<D> {
    below: Barrier<D>,
    /// When each write-back that still counts against the budget completes; `None` if there is no
    /// budget to keep.
    in_flight: Option<BinaryHeap<Reverse<Time>>>,
    /// The latest time for which the host has issued a change. A page may show that change, so none
    /// is written earlier.
    changed_at: Time,
    /// When the host made the oldest change that is below but not flushed there.
    unflushed_since: Option<Time>,
    counters: WriteBackCounters,
    /// A list of frames, kept for its memory.
    scratch: Vec<FrameId>,
}

impl<D> WriteBack<D> {
    pub(crate) fn new(below: D, keeps_budget: bool) -> Self {
        Self {
            below: Barrier::new(below),
            in_flight: keeps_budget.then(BinaryHeap::new),
            changed_at: Time::ZERO,
            unflushed_since: None,
            counters: WriteBackCounters::default(),
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub(crate) fn expect_below(&mut self, offset: u64, len: u64, flags: WriteFlags) {
        self.below.expect_handle(offset, len, flags);
    }

    pub(crate) const fn below(&self) -> &Barrier<D> {
        &self.below
    }

    pub(crate) const fn below_mut(&mut self) -> &mut Barrier<D> {
        &mut self.below
    }

    pub(crate) fn into_below(self) -> D {
        self.below.into_inner()
    }

    pub(crate) const fn counters(&self) -> WriteBackCounters {
        self.counters
    }

    #[inline]
    pub(crate) fn note_host_change(&mut self, now: Time) {
        self.changed_at = self.changed_at.max(now);
    }

    #[inline]
    pub(crate) const fn has_unflushed(&self) -> bool {
        self.unflushed_since.is_some()
    }

    /// How many write-backs that count against the budget have not completed at `now`.
    #[inline]
    pub(crate) fn in_flight_at(&mut self, now: Time) -> u64 {
        let Some(in_flight) = &mut self.in_flight else { return 0 };
        while in_flight.peek().is_some_and(|&Reverse(done)| done <= now) {
            in_flight.pop();
        }
        in_flight.len() as u64
    }
}

impl<D: BlockDevice> WriteBack<D> {
    #[inline]
    pub(crate) fn read(&mut self, now: Time, bytes: Range<u64>) -> Result<(Payload, Time)> {
        self.below.read(now, bytes.start, bytes.end - bytes.start)
    }

    #[inline]
    pub(crate) fn advance(&mut self, until: Time) -> Result<()> {
        self.below.advance(until)
    }

    pub(crate) fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::ResetMetrics {
            self.counters = WriteBackCounters::default();
        }
        self.below.notify(now, event)
    }

    /// Writes the dirty frames that `choose` lists, in address order and joined where they touch.
    /// A failure leaves its pages dirty, and does not hold up the others.
    pub(crate) fn write(
        &mut self,
        pages: &mut Pages,
        now: Time,
        choose: impl FnOnce(&Frames, &mut Vec<FrameId>),
    ) -> Result<Time> {
        let mut ids = std::mem::take(&mut self.scratch);
        ids.clear();
        choose(pages.frames(), &mut ids);
        ids.sort_unstable_by_key(|&id| pages.frames()[id].page);
        let (mut rest, mut outcome) = (&ids[..], Ok(now));
        while !rest.is_empty() {
            let run;
            (run, rest) = rest.split_at(joinable(pages, rest));
            let written = self.write_run(pages, now, run);
            outcome = outcome.and_then(|done| Ok(done.max(written?)));
        }
        self.scratch = ids;
        outcome
    }

    /// Writes the `count` least recently used dirty pages.
    pub(crate) fn write_oldest(
        &mut self,
        pages: &mut Pages,
        now: Time,
        count: u64,
    ) -> Result<Time> {
        self.write(pages, now, |frames, ids| ids.extend(frames.dirty_by_use().take(count as usize)))
    }

    /// Writes the least recently used dirty page, and those after it in both use and address, up
    /// to the `wanted` that a request may need anyway.
    fn write_oldest_run(&mut self, pages: &mut Pages, now: Time, wanted: u64) -> Result<Time> {
        self.write(pages, now, |frames, ids| {
            let Some(first) = frames.dirty_by_use().next() else { return };
            let run =
                frames.dirty_by_use().zip(frames[first].page.0..).take(wanted.max(1) as usize);
            let adjacent = run.take_while(|&(id, page)| frames[id].page == Page(page));
            ids.extend(adjacent.map(|(id, _)| id));
        })
    }

    /// Writes one page, or several whole and adjacent ones.
    fn write_run(&mut self, pages: &mut Pages, now: Time, run: &[FrameId]) -> Result<Time> {
        let mut data = PayloadBuilder::new(run.len() as u64 * pages.page_size());
        let (mut start, mut since) = (now, Time::MAX);
        for (index, &id) in run.iter().enumerate() {
            let Some(page) = pages.contents(id) else {
                let (before, after) = (&run[..index], &run[index + 1..]);
                let mut sound = [before, after].into_iter().filter(|part| !part.is_empty());
                return sound
                    .try_fold(now, |done, part| Ok(done.max(self.write_run(pages, now, part)?)));
            };
            data.put(index as u64 * pages.page_size(), page);
            let frame = &pages.frames()[id];
            (start, since) = (start.max(frame.ready_at), since.min(frame.dirtied_at));
        }
        let done = self.write_valid(pages, start, run[0], data.finish(), since)?;
        self.counters.pages_written += run.len() as u64;
        for &id in run {
            pages.hold_until(id, done);
            self.mark_clean(pages, id, pages.frames()[id].dirty(), done);
        }
        Ok(done)
    }

    /// Writes `data` from the page of `first` on. Of a partial page, only what is valid is written.
    /// The host made the oldest change in it at `since`.
    pub(crate) fn write_valid(
        &mut self,
        pages: &Pages,
        now: Time,
        first: FrameId,
        data: Payload,
        since: Time,
    ) -> Result<Time> {
        let (frame, now) = (&pages.frames()[first], now.max(self.changed_at));
        let offset = frame.page.0 * pages.page_size();
        self.note_unflushed(since);
        if frame.valid == Sectors::of(0, pages.page_size()) {
            return self.below.write(now, offset, data, WriteFlags::NONE);
        }
        frame.valid.runs().try_fold(now, |done, bytes| {
            let part = data.slice(bytes.start, bytes.end - bytes.start);
            Ok(done.max(self.below.write(now, offset + bytes.start, part, WriteFlags::NONE)?))
        })
    }

    /// Writes `data` below at once, in place of what the cache holds there.
    pub(crate) fn write_through(
        &mut self,
        pages: &mut Pages,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let bytes = offset..offset + data.len();
        let written = self.below.write(now, offset, data, flags);
        let touched = pages.touched_by(&bytes);
        self.counters.pages_written +=
            if written.is_ok() { touched.end - touched.start } else { 0 };
        self.changed_below(pages, now, bytes, written)
    }

    pub(crate) fn trim(&mut self, pages: &mut Pages, now: Time, bytes: Range<u64>) -> Result<Time> {
        let trimmed = self.below.trim(now, bytes.start, bytes.end - bytes.start);
        self.changed_below(pages, now, bytes, trimmed)
    }

    /// Forgets what the cache held of `bytes`, and passes the `outcome` of their change on. A failed
    /// change may have happened in part, so then the dirty sectors stand.
    fn changed_below(
        &mut self,
        pages: &mut Pages,
        now: Time,
        bytes: Range<u64>,
        outcome: Result<Time>,
    ) -> Result<Time> {
        self.note_unflushed(now);
        let mut ids = std::mem::take(&mut self.scratch);
        ids.clear();
        pages.frames().holding(pages.touched_by(&bytes), &mut ids);
        for &id in &ids {
            let sectors = pages.overlap(pages.frames()[id].page, &bytes);
            if let Ok(done) = outcome {
                self.mark_clean(pages, id, sectors, done);
            }
            pages.invalidate(id, sectors);
        }
        self.scratch = ids;
        outcome
    }

    #[inline]
    fn note_unflushed(&mut self, since: Time) {
        self.unflushed_since = Some(self.unflushed_since.map_or(since, |other| other.min(since)));
    }

    /// Marks sectors as clean. A page that has no dirty ones left gives up its budget at `done`.
    #[inline]
    fn mark_clean(&mut self, pages: &mut Pages, id: FrameId, sectors: Sectors, done: Time) {
        if pages.mark_clean(id, sectors)
            && let Some(in_flight) = &mut self.in_flight
        {
            in_flight.push(Reverse(done.max(pages.frames()[id].ready_at)));
        }
    }

    /// Makes everything that was sent below durable, with a flush that is issued at `now`.
    pub(crate) fn flush_at(&mut self, now: Time) -> Result<Time> {
        let done = self.below.flush_at(now)?;
        if let Some(since) = self.unflushed_since.take() {
            self.counters.max_exposure = self.counters.max_exposure.max(done - since);
        }
        Ok(done)
    }

    /// The same once it has all completed, for a caller that waits.
    pub(crate) fn flush(&mut self, now: Time) -> Result<Time> {
        self.flush_at(now.max(self.below.written_at()))
    }

    /// Writes all dirty pages and makes them durable, or as many as the device below takes.
    pub(crate) fn sync(&mut self, pages: &mut Pages, now: Time) -> Result<Time> {
        let written = self.write_oldest(pages, now, pages.dirty());
        written.and(self.flush(now))
    }

    /// Gives `page` a frame, for a request that has `wanted` pages to go.
    #[inline]
    pub(crate) fn allocate(
        &mut self,
        pages: &mut Pages,
        now: Time,
        page: Page,
        wanted: u64,
    ) -> Result<FrameId> {
        while pages.frames().victim().is_some_and(|victim| pages.frames()[victim].is_dirty()) {
            let _phase = Phase::enter("eviction");
            self.write_oldest_run(pages, now, wanted)?;
        }
        Ok(pages.allocate(page))
    }

    /// When one more page may become dirty under a `limit` of at least one.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        pages: &mut Pages,
        now: Time,
        limit: u64,
        wanted: u64,
    ) -> Result<Time> {
        self.in_flight_at(now);
        let mut ready = now;
        while pages.dirty() + self.in_flight.as_ref().map_or(0, BinaryHeap::len) as u64 >= limit {
            if let Some(Reverse(done)) = self.in_flight.as_mut().and_then(BinaryHeap::pop) {
                ready = ready.max(done);
            } else {
                let _phase = Phase::enter("budget sync");
                self.write_oldest_run(pages, now, wanted)?;
            }
        }
        self.counters.budget_waits += u64::from(ready > now);
        Ok(ready)
    }
}

/// How many of the first `ids` make one write; at least one.
fn joinable(pages: &Pages, ids: &[FrameId]) -> usize {
    let whole = Sectors::of(0, pages.page_size());
    let joins = |pair: &&[FrameId]| {
        let (left, right) = (&pages.frames()[pair[0]], &pages.frames()[pair[1]]);
        left.page.0 + 1 == right.page.0 && left.valid == whole && right.valid == whole
    };
    let most = (LONGEST_WRITE / pages.page_size()) as usize;
    1 + ids.windows(2).take(most - 1).take_while(joins).count()
}
