//! Page movement from flash to disk: writing back, and freeing frames.
//!
//! A page leaves in three steps, each taken well before the next is due, so that a request seldom
//! waits for the disk. It is *retired* from the LRU chain and written back; the disk is flushed;
//! and it is *evicted* with a batch of others, which share one commit of the map.

use std::ops::Range;

use tierstack_core::{BlockDevice, PayloadBuilder, Phase, Result, Time};

use crate::frames::Run;
use crate::tier::Tier;

/// Free frames and retired pages are kept at this many batches.
const BATCHES_AHEAD: usize = 3;

impl<F: BlockDevice, S: BlockDevice> Tier<F, S> {
    /// Keeps pages moving towards the disk at the pace at which frames are taken.
    pub(crate) fn prepare_room(&mut self, now: Time) -> Result<()> {
        let batch = self.layout.batch();
        let ahead = (BATCHES_AHEAD * batch).min(self.layout.frames as usize / 2);
        while self.frames.free() + self.frames.leaving.len() < ahead
            && let Some(frame) = self.frames.active.oldest()
        {
            self.retire(now, frame)?;
        }
        // Each eviction flushes the disk for the next. The first has none before it.
        if self.map.is_some()
            && self.frames.leaving.len() >= batch
            && let Some((_, epoch)) = self.frames.coldest().and_then(|f| self.frames[f].saved)
        {
            self.slow.flush_epoch(now, epoch)?;
        }
        self.make_room(now, batch / 2)
    }

    /// Frees frames until there are `needed`, which must be at most all. Each is then marked with
    /// the time from which it can be used.
    pub(crate) fn make_room(&mut self, now: Time, needed: usize) -> Result<()> {
        if self.frames.free() >= needed {
            return Ok(());
        }
        let _phase = Phase::enter("eviction");
        let count = self.layout.batch().max(needed - self.frames.free());
        while self.frames.leaving.len() < count
            && let Some(frame) = self.frames.active.oldest()
        {
            self.retire(now, frame)?;
        }
        let victims: Vec<u32> = self.frames.leaving.oldest_first().take(count).collect();
        self.evict(now, &victims)?;
        self.counts.evicted += victims.len() as u64;
        if self.map.is_some() {
            self.slow.flush(now)?;
        }
        Ok(())
    }

    /// Moves a frame to the cold end. If that takes a write to the disk, says when it completes.
    pub(crate) fn retire(&mut self, now: Time, frame: u32) -> Result<Option<Time>> {
        let extent =
            self.frames[frame].dirty.then(|| self.layout.extent_of(self.frames[frame].page));
        let written = extent.map(|extent| self.write_back(now, extent)).transpose()?;
        self.frames.active.remove(frame);
        self.frames.leaving.touch(frame);
        Ok(written)
    }

    /// Frees the frames of clean pages, and says when all of them can be used again.
    pub(crate) fn evict(&mut self, now: Time, victims: &[u32]) -> Result<Time> {
        let mut done = now;
        for &frame in victims {
            let mut safe = now;
            if let Some((written, epoch)) = self.frames[frame].saved {
                safe = safe.max(written);
                if let Some(map) = &mut self.map {
                    safe = self.slow.flush_epoch(safe, epoch)?;
                    map.wait_for(safe);
                }
            }
            self.vacate(frame, safe);
            done = done.max(safe);
        }
        match &self.map {
            Some(map) if map.holds_frames() => self.commit(now),
            _ => Ok(done),
        }
    }

    pub(crate) fn evict_clean(&mut self, now: Time) -> Result<Time> {
        let mut victims = self.frames.holding(0..u64::MAX);
        victims.retain(|&frame| !self.frames[frame].dirty);
        victims.sort_unstable();
        let done = self.evict(now, &victims)?;
        self.commit(done)
    }

    /// Takes a page out of its frame, which is free from `time` on unless the stored map names it.
    pub(crate) fn vacate(&mut self, frame: u32, time: Time) {
        self.frames.vacate(frame);
        match &mut self.map {
            Some(map) if self.frames[frame].stored => map.hold(frame),
            _ => self.frames.release(frame, time),
        }
    }

    /// Brings the stored map, if there is one, up to date, and with it all that the host wrote.
    pub(crate) fn commit(&mut self, now: Time) -> Result<Time> {
        let Some(map) = &mut self.map else { return Ok(now) };
        if map.trimmed {
            map.wait_for(self.slow.flush(now)?);
            map.trimmed = false;
        }
        let (done, sectors) = map.commit(now, &mut self.frames, &mut self.fast)?;
        self.counts.map_sectors += sectors;
        Ok(done)
    }

    /// Writes the dirty ones among `pages` to the disk, in address order.
    pub(crate) fn write_back_all(&mut self, now: Time, mut pages: Range<u64>) -> Result<()> {
        loop {
            let Some(page) = self.frames.dirty.within(pages.clone()).next() else { return Ok(()) };
            pages.start = self.layout.extent_of(page).end.min(pages.end);
            self.write_back(now, page..pages.start)?;
        }
    }

    /// Writes the dirty ones among `pages`, which are of one extent, to the disk. A buffer pool
    /// joins only adjacent pages; an extended disk also sends the clean ones in between.
    fn write_back(&mut self, now: Time, mut pages: Range<u64>) -> Result<Time> {
        let _phase = Phase::current().is_none().then(|| Phase::enter("write-back"));
        let mut done = now;
        loop {
            let mut dirty = self.frames.dirty.within(pages.clone());
            let Some(first) = dirty.next() else { return Ok(done) };
            let mut end = first + 1;
            for page in dirty {
                let resident = |page| self.frames.find(page).is_some();
                if page > end && !(self.map.is_some() && (end..page).all(resident)) {
                    break;
                }
                end = page + 1;
            }
            done = done.max(self.with_runs(|tier, runs| tier.copy_down(now, first..end, runs))?);
            pages.start = end;
        }
    }

    /// Writes all that flash has of `pages` to the disk, and marks them clean.
    fn copy_down(&mut self, now: Time, pages: Range<u64>, runs: &mut Vec<Run>) -> Result<Time> {
        let size = self.layout.page_size;
        self.frames.locate(pages.start * size, (pages.end - pages.start) * size, None, runs);
        let mut done = now;
        for held in runs.split(|run| run.flash.is_none()) {
            let (Some(first), Some(last)) = (held.first(), held.last()) else { continue };
            let mut data = PayloadBuilder::new(last.end() - first.offset);
            let read = self.gather(now, held, first.offset, &mut data)?;
            done = done.max(self.slow.write(read, first.offset, data.finish())?);
        }
        for page in pages {
            if let Some(frame) = self.frames.find(page).filter(|&frame| self.frames[frame].dirty) {
                self.frames.set_dirty(frame, false);
                self.frames[frame].saved = Some((done, self.slow.epoch()));
                self.counts.written_back += 1;
            }
        }
        Ok(done)
    }
}
