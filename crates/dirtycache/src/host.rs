//! The host's requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, Metrics, Op, Payload, Result, Time, WriteFlags,
};

use crate::DirtyCache;
use crate::cache::Counters;
use crate::frames::{Frame, Page, Slot};
use crate::sectors::Sectors;

impl<D: BlockDevice> DirtyCache<D> {
    /// The pages that `len` bytes at `offset` touch.
    #[inline]
    pub(crate) fn pages_of(&self, offset: u64, len: u64) -> Range<u64> {
        let shift = self.page_size.trailing_zeros();
        let first = offset >> shift;
        first..if len == 0 { first } else { ((offset + len - 1) >> shift) + 1 }
    }

    /// The sectors of `page` within `bytes`, which must touch it.
    pub(crate) fn overlap(&self, page: Page, bytes: &Range<u64>) -> Sectors {
        let base = page.0 * self.page_size;
        let (start, end) = (bytes.start.max(base) - base, (bytes.end - base).min(self.page_size));
        Sectors::of(start, end - start)
    }

    /// Readies the cache for a write, a trim or a flush.
    #[inline]
    fn prepare(&mut self, now: Time) -> Result<()> {
        self.catch_up(now)?;
        if self.stalled.is_some() {
            if self.reserve.is_some() || self.battery.is_some() {
                self.sync(now)?;
            }
            self.stalled = None;
            self.catch_up(now)?;
            return self.stalled.clone().map_or(Ok(()), Err);
        }
        Ok(())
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
                let caught_up = self.catch_up(now);
                return caught_up.and(self.lose_power(now));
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
