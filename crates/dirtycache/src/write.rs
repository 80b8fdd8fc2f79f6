//! Putting data into frames, and changes that go straight down.

use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, Phase, Result, Time, WriteFlags};
use tierstack_support::{Piece, pieces};

use crate::DirtyCache;
use crate::config::share_of;
use crate::frames::{Page, Slot};
use crate::sectors::Sectors;

#[inline]
fn sectors_of(piece: Piece) -> Sectors {
    Sectors::of(piece.within, piece.len)
}

impl<D: BlockDevice> DirtyCache<D> {
    /// Caches data that is below and has no dirty sectors here, and says when it is all in. If no
    /// room can be made the rest stays uncached, so that a full disk can still be read.
    pub(crate) fn keep_clean(
        &mut self,
        now: Time,
        offset: u64,
        data: &Payload,
        ready: Time,
    ) -> Time {
        let (end, mut done) = (self.pages_of(offset, data.len()).end, ready);
        for piece in pieces(offset, data.len(), self.page_size) {
            let part = data.slice(piece.position, piece.len);
            let Ok((slot, page)) = self.frame_for(now, piece, part, end - piece.unit) else {
                break;
            };
            if self.store.put(slot, page).is_err() {
                break;
            }
            done = done.max(self.arrived(slot, sectors_of(piece), ready));
        }
        done
    }

    /// The frame for a piece, now the most recently used, and its page with `part` laid over it.
    #[inline]
    fn frame_for(
        &mut self,
        now: Time,
        piece: Piece,
        part: Payload,
        wanted: u64,
    ) -> Result<(Slot, Payload)> {
        let is_whole = piece.len == self.page_size;
        let mut found = self.frames.find(Page(piece.unit));
        let mut old = None;
        if let Some(slot) = found.filter(|_| !is_whole) {
            old = self.valid_contents(slot);
            found = found.filter(|_| old.is_some());
        }
        let slot = match found {
            Some(slot) => {
                self.frames.touch(slot);
                slot
            }
            None => self.allocate(now, Page(piece.unit), wanted)?,
        };
        if is_whole {
            return Ok((slot, part));
        }
        Ok((slot, old.unwrap_or(Payload::zeroes(self.page_size)).patched(piece.within, part)))
    }

    /// As [`contents`](Self::contents), also for a frame that has not been given any yet.
    #[inline]
    pub(crate) fn valid_contents(&mut self, slot: Slot) -> Option<Payload> {
        let is_blank = self.frames[slot].valid.is_empty();
        if is_blank { Some(Payload::zeroes(self.page_size)) } else { self.contents(slot) }
    }

    /// Notes that `sectors` were stored, at `ready` or as soon after as the frame was free.
    #[inline]
    pub(crate) fn arrived(&mut self, slot: Slot, sectors: Sectors, ready: Time) -> Time {
        let frame = &mut self.frames[slot];
        let ready = ready.max(frame.free_at);
        (frame.valid, frame.ready_at, frame.free_at) = (frame.valid | sectors, ready, ready);
        ready
    }

    #[inline]
    pub(crate) fn write_into_cache(
        &mut self,
        now: Time,
        offset: u64,
        data: &Payload,
        limit: u64,
    ) -> Result<Time> {
        let end = self.pages_of(offset, data.len()).end;
        let (mut done, mut dirtied) = (now, 0);
        for piece in pieces(offset, data.len(), self.page_size) {
            let (part, wanted) = (data.slice(piece.position, piece.len), end - piece.unit);
            let (slot, page) = self.frame_for(now, piece, part, wanted)?;
            let mut ready = now;
            if !self.frames[slot].is_dirty() {
                ready = self.admit(now, limit, wanted)?;
                dirtied += 1;
            }
            self.store.put(slot, page)?;
            done = done.max(self.arrived(slot, sectors_of(piece), ready));
            self.frames.soil(slot, sectors_of(piece), now);
            self.counters.max_dirty = self.counters.max_dirty.max(self.dirty_pages());
        }
        self.write_ahead(now, dirtied);
        Ok(done)
    }

    /// Starts the write-backs that the policy and the flusher want after `dirtied` new dirty pages.
    #[inline]
    fn write_ahead(&mut self, now: Time, dirtied: u64) {
        let most = dirtied.min(self.dirty_pages());
        let urged = (0..most).take_while(|&n| self.policy.sync_when_busy(self.pressure(n))).count();
        let excess = self.battery.as_ref().map_or(0, |battery| {
            let allowed = share_of(battery.flusher().background_ratio, self.frames.capacity());
            self.dirty_pages().saturating_sub(allowed)
        });
        let count = excess.max(urged as u64);
        if count > 0 {
            let _phase = Phase::enter("busy sync");
            // The pages stay dirty, and whoever needs them written will be told.
            if let Err(error) = self.write_oldest(now, count) {
                tracing::debug!(%error, "an early write-back failed");
            }
        }
    }

    /// Makes a change below, and forgets what the cache held of `bytes`. A failed change may have
    /// happened in part, so then the clean sectors are forgotten and the dirty ones stand.
    pub(crate) fn change_through(
        &mut self,
        now: Time,
        bytes: Range<u64>,
        change: impl FnOnce(&mut D) -> Result<Time>,
    ) -> Result<Time> {
        let changed = self.change_below(now, change);
        let mut slots = std::mem::take(&mut self.scratch);
        slots.clear();
        self.frames.holding(self.pages_of(bytes.start, bytes.end - bytes.start), &mut slots);
        for &slot in &slots {
            let sectors = self.overlap(self.frames[slot].page, &bytes);
            if let Ok(done) = changed {
                self.clean(slot, sectors, done);
            }
            let frame = &mut self.frames[slot];
            frame.valid = (frame.valid - sectors) | frame.dirty();
            if frame.valid.is_empty() {
                self.frames.remove(slot);
            }
        }
        self.scratch = slots;
        changed
    }

    pub(crate) fn write_through(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        // With a capacitor, completion promises durability, and now there is no charge to count on.
        let flags = if self.reserve.is_some() { flags | WriteFlags::FUA } else { flags };
        let (bytes, pages) = (offset..offset + data.len(), self.pages_of(offset, data.len()));
        let done =
            self.change_through(now, bytes, |below| below.write(now, offset, data.clone(), flags))?;
        self.counters.pages_written += pages.end - pages.start;
        self.keep_clean(now, offset, &data, now);
        Ok(done)
    }
}
