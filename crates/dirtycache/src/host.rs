//! The host's requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, MAX_TRANSFER, Metrics, Op, Payload, PayloadBuilder, Phase,
    Result, Span, Time, WriteFlags,
};
use tierstack_support::{Piece, pieces};

use crate::DirtyCache;
use crate::cache::Counters;
use crate::config::share_of;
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

#[inline]
fn sectors_of(piece: Piece) -> Sectors {
    Sectors::of(piece.within, piece.len)
}

impl<D: BlockDevice> DirtyCache<D> {
    /// The pages that `len` bytes at `offset` touch.
    #[inline]
    fn pages_of(&self, offset: u64, len: u64) -> Range<u64> {
        let shift = self.page_size.trailing_zeros();
        let first = offset >> shift;
        first..if len == 0 { first } else { ((offset + len - 1) >> shift) + 1 }
    }

    /// The sectors of `page` within `bytes`, which must touch it.
    fn overlap(&self, page: Page, bytes: &Range<u64>) -> Sectors {
        let base = page.0 * self.page_size;
        let (start, end) = (bytes.start.max(base) - base, (bytes.end - base).min(self.page_size));
        Sectors::of(start, end - start)
    }

    fn read_pages(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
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

    /// Caches data that is below and has no dirty sectors here, and says when it is all in. If no
    /// room can be made the rest stays uncached, so that a full disk can still be read.
    fn keep_clean(&mut self, now: Time, offset: u64, data: &Payload, ready: Time) -> Time {
        let (end, mut done) = (self.pages_of(offset, data.len()).end, ready);
        for piece in pieces(offset, data.len(), self.page_size) {
            let part = self.store.cut(data, piece.position, piece.len);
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
    fn valid_contents(&mut self, slot: Slot) -> Option<Payload> {
        let is_blank = self.frames[slot].valid.is_empty();
        if is_blank { Some(Payload::zeroes(self.page_size)) } else { self.contents(slot) }
    }

    /// Notes that `sectors` were stored, at `ready` or as soon after as the frame was free.
    #[inline]
    fn arrived(&mut self, slot: Slot, sectors: Sectors, ready: Time) -> Time {
        let frame = &mut self.frames[slot];
        let ready = ready.max(frame.free_at);
        (frame.valid, frame.ready_at, frame.free_at) = (frame.valid | sectors, ready, ready);
        ready
    }

    #[inline]
    fn write_into_cache(
        &mut self,
        now: Time,
        offset: u64,
        data: &Payload,
        limit: u64,
    ) -> Result<Time> {
        let end = self.pages_of(offset, data.len()).end;
        let (mut done, mut dirtied) = (now, 0);
        for piece in pieces(offset, data.len(), self.page_size) {
            let (part, wanted) =
                (self.store.cut(data, piece.position, piece.len), end - piece.unit);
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
    fn change_through(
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

    fn write_through(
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

    /// Readies the cache for a write, a trim or a flush.
    #[inline]
    fn prepare(&mut self, now: Time) -> Result<()> {
        self.force_detection(now)?;
        if self.stalled.is_some() {
            if self.reserve.is_some() || self.battery.is_some() {
                self.sync(now)?;
            }
            self.stalled = None;
            self.force_detection(now)?;
            return self.stalled.clone().map_or(Ok(()), Err);
        }
        Ok(())
    }

    /// The budget holds only until the deadline, even for a caller that does not `advance`.
    #[inline]
    fn force_detection(&mut self, now: Time) -> Result<()> {
        let is_overdue = self.reserve.as_ref().is_some_and(|reserve| reserve.deadline() <= now);
        if is_overdue {
            self.work_until(now.max(self.times.advanced) + Span::from_nanos(1))
        } else {
            Ok(())
        }
    }

    /// Ends a request that was issued at `now`.
    #[inline]
    fn served(&mut self, now: Time, done: Time) -> Time {
        self.used = true;
        self.times.issued = self.times.issued.max(now);
        self.times.idle_from = self.times.idle_from.max(done + self.idle_after);
        done
    }

    /// Serves a write or a trim.
    #[inline]
    fn change(
        &mut self,
        now: Time,
        (op, offset, len): (Op, u64, u64),
        apply: impl FnOnce(&mut Self) -> Result<Time>,
    ) -> Result<Time> {
        self.info.check(op, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        let applied = self.prepare(now).and_then(|()| apply(self));
        // Even a failed write may have left dirty pages.
        self.served(now, *applied.as_ref().unwrap_or(&now));
        let done = applied.map_err(|error| error.during(op, offset, len))?;
        self.times.acknowledged = self.times.acknowledged.max(done);
        if !self.damaged.is_empty() {
            self.heal(offset..offset + len);
        }
        Ok(done)
    }

    /// Forgets the damage to sectors that have been given new contents.
    #[cold]
    fn heal(&mut self, bytes: Range<u64>) {
        let pages = self.pages_of(bytes.start, bytes.end - bytes.start);
        let mut damaged = std::mem::take(&mut self.damaged);
        damaged.retain(|&page, sectors| {
            if pages.contains(&page.0) {
                *sectors = *sectors - self.overlap(page, &bytes);
            }
            !sectors.is_empty()
        });
        self.damaged = damaged;
    }

    pub(crate) fn drop_frames(&mut self, drops: impl Fn(&Frame) -> bool) {
        let slots: Vec<Slot> =
            self.frames.by_use().filter(|&slot| drops(&self.frames[slot])).collect();
        slots.into_iter().for_each(|slot| self.frames.remove(slot));
    }

    fn handle(&mut self, now: Time, event: Event) -> Result<Time> {
        match event {
            Event::PowerFailing => {
                self.force_detection(now)?;
                return self.lose_power(now);
            }
            Event::Drain | Event::HostCrashing => {
                let done = self.sync(now)?;
                return self.check_undamaged().map(|()| done);
            }
            Event::DeferSync(on) => {
                return self.change_battery(now, |battery| battery.defer_sync = on);
            }
            Event::BatteryLevel { percent } => {
                let level = f64::from(percent) / 100.0;
                return self.change_battery(now, |battery| battery.battery_level = level);
            }
            Event::DropCaches => self.drop_frames(|frame| !frame.is_dirty()),
            Event::ResetMetrics => {
                self.counters = Counters { max_dirty: self.dirty_pages(), ..Counters::default() };
            }
            _ => {}
        }
        Ok(now)
    }
}

impl<D: BlockDevice> BlockDevice for DirtyCache<D> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        let read = self.read_pages(now, offset, len);
        let (data, ready) = read.map_err(|error| error.during(Op::Read, offset, len))?;
        Ok((data, self.served(now, ready + self.info.read_cost.of(len))))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        self.change(now, (Op::Write, offset, len), |cache| {
            let (limit, is_forced) = (cache.limit(now), flags.contains(WriteFlags::FUA));
            let done = if limit == 0 || (is_forced && !cache.absorbs_flushes(now)) {
                cache.write_through(now, offset, data, flags)?
            } else {
                cache.counters.absorbed += u64::from(is_forced);
                cache.write_into_cache(now, offset, &data, limit)?
            };
            Ok(done + cache.info.write_cost.of(len))
        })
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let flushed = self.prepare(now).and_then(|()| {
            let done = if self.absorbs_flushes(now) {
                self.counters.absorbed += 1;
                now
            } else {
                self.sync(now)?
            };
            self.check_undamaged().map(|()| done)
        });
        let done = flushed.map_err(|error| error.during(Op::Flush, 0, 0))?;
        Ok(self.served(now, done.max(self.times.acknowledged)))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.change(now, (Op::Trim, offset, len), |cache| {
            let trim = |below: &mut D| below.trim(now, offset, len);
            let done = cache.change_through(now, offset..offset + len, trim)?;
            let is_unprotected = cache.reserve.is_some() && cache.limit(now) == 0;
            if is_unprotected { cache.flush_below(done) } else { Ok(done) }
        })
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.work_until(until)?;
        self.inner.advance(until)
    }

    /// The event is passed on even if handling it failed, so that the layers below save what they
    /// hold.
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let handled = self.handle(now, event);
        let passed = self.inner.notify(*handled.as_ref().unwrap_or(&now), event);
        handled.and(passed)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.report(now)
    }
}
