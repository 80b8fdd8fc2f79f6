//! Reads: hits, misses, and pages of which only a part is cached.

use std::ops::Range;

use tierstack_core::{BlockDevice, MAX_TRANSFER, Payload, PayloadBuilder, Result, Time};

use crate::DirtyCache;
use crate::frames::{Frame, Page, Slot};
use crate::sectors::Sectors;

/// A read that is being put together.
struct Reading {
    bytes: Range<u64>,
    data: PayloadBuilder,
    done: Time,
}

impl Reading {
    /// Takes what was asked for out of `data`, which starts at byte `offset` of the device.
    #[inline]
    fn take(&mut self, offset: u64, data: Payload, ready: Time) {
        let start = offset.max(self.bytes.start);
        let exact = start == offset && offset + data.len() <= self.bytes.end;
        let part = if exact { data } else { data.slice(start - offset, self.bytes.end - start) };
        self.data.put(start - self.bytes.start, part);
        self.done = self.done.max(ready);
    }
}

impl<D: BlockDevice> DirtyCache<D> {
    pub(crate) fn read_pages(
        &mut self,
        now: Time,
        offset: u64,
        len: u64,
    ) -> Result<(Payload, Time)> {
        let mut reading =
            Reading { bytes: offset..offset + len, data: PayloadBuilder::new(len), done: now };
        let pages = self.pages_of(offset, len);
        let mut next = pages.start;
        while next < pages.end {
            let page = Page(next);
            next += match self.frames.find(page) {
                Some(slot) => u64::from(self.read_frame(now, slot, &mut reading)?),
                None => {
                    let most = (next..pages.end).take((MAX_TRANSFER / self.page_size) as usize);
                    let absent = most.skip(1).take_while(|&n| self.frames.find(Page(n)).is_none());
                    let count = 1 + absent.count() as u64;
                    self.fetch(now, next..next + count, &mut reading)?;
                    count
                }
            };
        }
        for (&page, &sectors) in self.damaged.range(Page(pages.start)..Page(pages.end)) {
            if !(sectors & self.overlap(page, &reading.bytes)).is_empty() {
                return Err(self.damage_error(page));
            }
        }
        Ok((reading.data.finish(), reading.done))
    }

    /// Reads from a cached page, filling it in first if need be. False if it was damaged.
    #[inline]
    fn read_frame(&mut self, now: Time, slot: Slot, reading: &mut Reading) -> Result<bool> {
        let Frame { page, valid, .. } = self.frames[slot];
        let Some(mut data) = self.valid_contents(slot) else { return Ok(false) };
        if valid.contains(self.overlap(page, &reading.bytes)) {
            self.counters.read_hits += 1;
        } else {
            let (below, ready) = self.read_below(now, page.0..page.0 + 1)?;
            let (filled, mut merged) = (below.len(), PayloadBuilder::new(self.page_size));
            merged.put(0, below);
            for run in valid.runs() {
                merged.put(run.start, data.slice(run.start, run.end - run.start));
            }
            data = merged.finish();
            self.store.put(slot, data.clone())?;
            self.arrived(slot, Sectors::of(0, filled), ready);
        }
        self.frames.touch(slot);
        reading.take(page.0 * self.page_size, data, self.frames[slot].ready_at);
        Ok(true)
    }

    /// Reads pages of which none is cached, and caches them.
    fn fetch(&mut self, now: Time, pages: Range<u64>, reading: &mut Reading) -> Result<()> {
        let offset = pages.start * self.page_size;
        let (data, ready) = self.read_below(now, pages)?;
        let cached = self.keep_clean(now, offset, &data, ready);
        reading.take(offset, data, cached);
        Ok(())
    }

    fn read_below(&mut self, now: Time, pages: Range<u64>) -> Result<(Payload, Time)> {
        self.counters.read_misses += pages.end - pages.start;
        let start = pages.start * self.page_size;
        let end = pages.end.saturating_mul(self.page_size).min(self.info.capacity);
        self.inner.read(now, start, end - start)
    }
}
