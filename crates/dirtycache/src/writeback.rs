//! Writing dirty pages down, and freeing frames and budget by it.

use std::cmp::Reverse;

use tierstack_core::{
    BlockDevice, Error, ErrorKind, MIB, Payload, PayloadBuilder, Phase, Result, Time, WriteFlags,
};

use crate::frames::{Frames, Page, Slot};
use crate::sectors::Sectors;
use crate::{DirtyCache, KIND, Pressure};

/// The most bytes of adjacent pages that are joined into one write.
const LONGEST_WRITE: u64 = MIB;

impl<D: BlockDevice> DirtyCache<D> {
    /// Writes the dirty frames that `choose` lists, in address order and joined where they touch.
    /// A failure leaves its pages dirty, and does not hold up the others.
    pub(crate) fn write_back(
        &mut self,
        now: Time,
        choose: impl FnOnce(&Frames, &mut Vec<Slot>),
    ) -> Result<Time> {
        let mut slots = std::mem::take(&mut self.scratch);
        slots.clear();
        choose(&self.frames, &mut slots);
        slots.sort_unstable_by_key(|&slot| self.frames[slot].page);
        let (mut rest, mut outcome) = (&slots[..], Ok(now));
        while !rest.is_empty() {
            let run;
            (run, rest) = rest.split_at(self.joinable(rest));
            let written = self.write_run(now, run);
            outcome = outcome.and_then(|done| Ok(done.max(written?)));
        }
        self.scratch = slots;
        outcome
    }

    /// Writes the `count` least recently used dirty pages.
    pub(crate) fn write_oldest(&mut self, now: Time, count: u64) -> Result<Time> {
        self.write_back(now, |frames, slots| {
            slots.extend(frames.dirty_by_use().take(count as usize))
        })
    }

    /// Writes the least recently used dirty page, and those after it in both use and address, up
    /// to the `wanted` that a request may need anyway.
    fn write_oldest_run(&mut self, now: Time, wanted: u64) -> Result<Time> {
        self.write_back(now, |frames, slots| {
            let Some(first) = frames.dirty_by_use().next() else { return };
            let run =
                frames.dirty_by_use().zip(frames[first].page.0..).take(wanted.max(1) as usize);
            let adjacent = run.take_while(|&(slot, page)| frames[slot].page == Page(page));
            slots.extend(adjacent.map(|(slot, _)| slot));
        })
    }

    /// How many of the first `slots` make one write; at least one.
    fn joinable(&self, slots: &[Slot]) -> usize {
        let whole = Sectors::of(0, self.page_size);
        let joins = |pair: &&[Slot]| {
            let (left, right) = (&self.frames[pair[0]], &self.frames[pair[1]]);
            left.page.0 + 1 == right.page.0 && left.valid == whole && right.valid == whole
        };
        let most = (LONGEST_WRITE / self.page_size) as usize;
        1 + slots.windows(2).take(most - 1).take_while(joins).count()
    }

    /// Writes one page, or several whole and adjacent ones.
    fn write_run(&mut self, now: Time, run: &[Slot]) -> Result<Time> {
        let mut data = PayloadBuilder::new(run.len() as u64 * self.page_size);
        let (mut start, mut since) = (now, Time::MAX);
        for (index, &slot) in run.iter().enumerate() {
            let Some(page) = self.contents(slot) else {
                let (before, after) = (&run[..index], &run[index + 1..]);
                let mut sound = [before, after].into_iter().filter(|part| !part.is_empty());
                return sound.try_fold(now, |done, part| Ok(done.max(self.write_run(now, part)?)));
            };
            data.put(index as u64 * self.page_size, page);
            let frame = &self.frames[slot];
            (start, since) = (start.max(frame.ready_at), since.min(frame.dirtied_at));
        }
        let done = self.write_valid(start, run[0], data.finish(), since)?;
        self.counters.pages_written += run.len() as u64;
        for &slot in run {
            self.frames[slot].free_at = self.frames[slot].free_at.max(done);
            self.clean(slot, self.frames[slot].dirty(), done);
        }
        Ok(done)
    }

    /// Writes `data` from the page of `first` on. Of a partial page, only what is valid is written.
    pub(crate) fn write_valid(
        &mut self,
        now: Time,
        first: Slot,
        data: Payload,
        since: Time,
    ) -> Result<Time> {
        let frame = self.frames[first];
        let offset = frame.page.0 * self.page_size;
        if frame.valid == Sectors::of(0, self.page_size) {
            return self
                .change_below(since, |below| below.write(now, offset, data, WriteFlags::NONE));
        }
        frame.valid.runs().try_fold(now, |done, bytes| {
            let (at, part) =
                (offset + bytes.start, data.slice(bytes.start, bytes.end - bytes.start));
            Ok(done.max(
                self.change_below(since, |below| below.write(now, at, part, WriteFlags::NONE))?,
            ))
        })
    }

    /// Makes a change below that the host asked for at `since`, and notes it for the next flush.
    #[inline]
    pub(crate) fn change_below(
        &mut self,
        since: Time,
        change: impl FnOnce(&mut D) -> Result<Time>,
    ) -> Result<Time> {
        let oldest = self.times.unflushed_since.get_or_insert(since);
        *oldest = since.min(*oldest);
        let done = change(&mut self.inner)?;
        self.times.written = self.times.written.max(done);
        Ok(done)
    }

    /// Marks sectors as clean. A page that has no dirty ones left gives up its budget at `done`.
    #[inline]
    pub(crate) fn clean(&mut self, slot: Slot, sectors: Sectors, done: Time) {
        let is_counted =
            self.reserve.is_some() || (self.bounded && self.budget < self.frames.capacity());
        if self.frames.clean(slot, sectors) && is_counted {
            self.in_flight.push(Reverse(done.max(self.frames[slot].ready_at)));
        }
    }

    /// Makes everything that was sent below durable.
    pub(crate) fn flush_below(&mut self, now: Time) -> Result<Time> {
        let done = self.inner.flush(now.max(self.times.written))?.max(self.times.flushed);
        self.times.flushed = done;
        if let Some(since) = self.times.unflushed_since.take() {
            self.counters.max_exposure = self.counters.max_exposure.max(done - since);
        }
        Ok(done)
    }

    /// Writes all dirty pages and makes them durable, or as many as the device below takes.
    pub(crate) fn sync(&mut self, now: Time) -> Result<Time> {
        let written = self.write_oldest(now, self.dirty_pages());
        let flushed = self.flush_below(now);
        let done = written.and(flushed)?;
        if self.stalled.take().is_some() {
            self.declare();
        }
        Ok(done)
    }

    /// Gives `page` a frame, for a request that has `wanted` pages to go.
    #[inline]
    pub(crate) fn allocate(&mut self, now: Time, page: Page, wanted: u64) -> Result<Slot> {
        while self.frames.victim().is_some_and(|victim| self.frames[victim].is_dirty()) {
            let _phase = Phase::enter("eviction");
            self.write_oldest_run(now, wanted)?;
        }
        if let Some(victim) = self.frames.victim() {
            self.frames.remove(victim);
        }
        Ok(self.frames.insert(page))
    }

    /// When one more page may become dirty under a `limit` of at least one.
    #[inline]
    pub(crate) fn admit(&mut self, now: Time, limit: u64, wanted: u64) -> Result<Time> {
        self.retire_write_backs(now);
        let mut ready = now;
        while self.dirty_pages() + self.in_flight.len() as u64 >= limit {
            if let Some(Reverse(done)) = self.in_flight.pop() {
                ready = ready.max(done);
            } else {
                let _phase = Phase::enter("budget sync");
                self.write_oldest_run(now, wanted)?;
            }
        }
        self.counters.budget_waits += u64::from(ready > now);
        Ok(ready)
    }

    #[inline]
    pub(crate) fn retire_write_backs(&mut self, now: Time) {
        while self.in_flight.peek().is_some_and(|&Reverse(done)| done <= now) {
            self.in_flight.pop();
        }
    }

    /// What the policy sees, with `fewer` dirty pages than there are.
    #[inline]
    pub(crate) fn pressure(&self, fewer: u64) -> Pressure {
        let (dirty, is_cold) = (self.dirty_pages() - fewer, self.frames.has_cold_dirty());
        Pressure { dirty, budget: self.budget, is_cold }
    }

    /// A frame's page. If that is damaged the frame is emptied, and its dirty sectors are noted.
    #[inline]
    pub(crate) fn contents(&mut self, slot: Slot) -> Option<Payload> {
        let page = self.store.get(slot);
        if page.is_none() {
            self.condemn(slot);
        }
        page
    }

    #[cold]
    fn condemn(&mut self, slot: Slot) {
        let frame = self.frames[slot];
        tracing::error!(page = frame.page.0, dirty = frame.is_dirty(), "a cached page is damaged");
        if frame.is_dirty() {
            let sectors = self.damaged.entry(frame.page).or_default();
            *sectors = *sectors | frame.dirty();
        }
        self.counters.damaged_pages += 1;
        self.frames.remove(slot);
    }

    #[inline]
    pub(crate) fn check_undamaged(&self) -> Result<()> {
        self.damaged.keys().next().map_or(Ok(()), |&page| Err(self.damage_error(page)))
    }

    #[cold]
    pub(crate) fn damage_error(&self, page: Page) -> Error {
        let cause = format!(
            "the dirty page at byte {} was damaged in memory; overwrite or trim it",
            page.0 * self.page_size
        );
        Error::new(ErrorKind::Corrupt, KIND, cause)
    }
}
