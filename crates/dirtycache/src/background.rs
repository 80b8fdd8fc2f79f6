//! What the cache does of its own accord: idle syncs, the flusher, detection and power failure.

use tierstack_core::{BlockDevice, Error, Phase, Result, Span, Time};

use crate::frames::Slot;
use crate::{BatteryConfig, DirtyCache};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Job {
    Detection,
    Flusher,
    IdleSync,
}

impl<D: BlockDevice> DirtyCache<D> {
    /// Runs the jobs that start before `until`, in the order of their times.
    #[inline]
    pub(crate) fn work_until(&mut self, until: Time) -> Result<()> {
        while let Some((start, job)) = self.next_job(until) {
            self.inner.advance(start)?;
            self.times.advanced = start;
            // A passing fault must not break a promise, and a lasting one must not fail reads.
            let done = self.run(job, start, until).or_else(|_| self.run(job, start, until));
            if let Err(error) = done {
                self.stall(&error);
            }
        }
        self.times.advanced = self.times.advanced.max(until);
        Ok(())
    }

    /// Runs an overdue detection or flusher, so that promises hold for a caller that does not
    /// `advance`.
    #[inline]
    pub(crate) fn catch_up(&mut self, now: Time) -> Result<()> {
        if self.reserve.as_ref().is_some_and(|reserve| reserve.deadline() <= now) {
            self.work_until(now.max(self.times.advanced) + Span::from_nanos(1))?;
        } else if self.next_wake().is_some_and(|wake| wake < now) {
            self.work_until(now)?;
        }
        Ok(())
    }

    #[cold]
    fn stall(&mut self, error: &Error) {
        tracing::debug!(%error, "background write-back stopped");
        self.stalled = Some(error.clone());
        self.declare();
    }

    #[inline]
    fn next_job(&self, until: Time) -> Option<(Time, Job)> {
        let idle_from = self.times.idle_from;
        let idle = idle_from < until && self.wants_idle_sync();
        let jobs = [
            self.reserve
                .as_ref()
                .map(|reserve| (reserve.next_detection(idle_from), Job::Detection)),
            self.next_wake().map(|wake| (wake, Job::Flusher)),
            idle.then_some((idle_from, Job::IdleSync)),
        ];
        let (due, job) = jobs.into_iter().flatten().min()?;
        let start = due.max(self.times.advanced);
        (start < until && self.stalled.is_none()).then_some((start, job))
    }

    fn run(&mut self, job: Job, now: Time, until: Time) -> Result<()> {
        match job {
            Job::Detection => self.detect(now, until),
            Job::Flusher => self.wake_flusher(now),
            Job::IdleSync => self.sync_while_idle(now),
        }
    }

    #[inline]
    fn wants_idle_sync(&self) -> bool {
        self.dirty_pages() > 0 && self.policy.sync_when_idle(self.pressure(0))
    }

    fn sync_while_idle(&mut self, now: Time) -> Result<()> {
        let _phase = Phase::enter("idle sync");
        for _ in 0..self.idle_batch {
            if !self.wants_idle_sync() {
                break;
            }
            let done = self.write_oldest(now, 1)?;
            self.times.idle_from = self.times.idle_from.max(done);
            self.counters.idle_pages += 1;
        }
        Ok(())
    }

    /// Whether old writes are promised to be durable. That stays so while the battery is low.
    #[inline]
    fn has_window(&self) -> bool {
        self.battery.as_ref().is_some_and(|battery| battery.defer_sync)
    }

    /// When the flusher next wakes to find work.
    #[inline]
    fn next_wake(&self) -> Option<Time> {
        let flusher = self.battery.as_ref()?.flusher();
        let due = if self.has_window() && self.times.unflushed_since.is_some() {
            Time::ZERO
        } else {
            self.frames[self.frames.dirty_by_age().next()?].dirtied_at + flusher.expire
        };
        Some(flusher.wake_from(due.max(self.times.advanced)))
    }

    fn wake_flusher(&mut self, now: Time) -> Result<()> {
        let _phase = Phase::enter("flusher");
        let expire = self.battery.as_ref().map_or(Span::ZERO, |battery| battery.flusher().expire);
        self.write_back(now, |frames, slots| {
            let has_expired = |&slot: &Slot| frames[slot].dirtied_at + expire <= now;
            slots.extend(frames.dirty_by_age().take_while(has_expired));
        })?;
        if self.has_window() {
            self.flush_below(now)?;
        }
        Ok(())
    }

    /// Changes the battery's state. When that ends deferring, all absorbed flushes are made good;
    /// when it opens a window, nothing older may be left volatile.
    pub(crate) fn change_battery(
        &mut self,
        now: Time,
        change: impl FnOnce(&mut BatteryConfig),
    ) -> Result<Time> {
        let (was_deferring, had_window) = (self.is_deferring(), self.has_window());
        if let Some(battery) = &mut self.battery {
            change(battery);
        }
        let mut done = now;
        if (was_deferring && !self.is_deferring()) || (self.has_window() && !had_window) {
            done = self.sync(now).inspect_err(|error| self.stall(error))?;
        }
        self.declare();
        Ok(done)
    }

    /// Discharges the capacitor into page writes, and sets the budget by their number.
    ///
    /// A cache that the host has left alone since the last detection uses a test load instead.
    /// Such detections leave no trace but the budget, so of those before `until` only the last is
    /// made. With a fixed budget or none, only the promise is reviewed.
    fn detect(&mut self, now: Time, until: Time) -> Result<()> {
        let _phase = Phase::enter("detection");
        let Some(reserve) = &self.reserve else { return Ok(()) };
        let is_quiet = !self.used && self.times.idle_from <= now;
        let (start, detections) =
            if is_quiet { reserve.last_detection(now, until) } else { (now, 1) };
        let charge = reserve.charge(start);
        let mut drained_at = start;
        if self.learns_budget && self.used {
            let dirty = self.dirty_pages();
            let saved = self.sync(start)?;
            drained_at = self.rewrite_clean(saved, charge.saturating_sub(dirty));
        }
        self.used = false;
        if let Some(reserve) = &mut self.reserve {
            reserve.measured(start);
            if self.learns_budget {
                reserve.drained(drained_at);
                self.budget = reserve.budget_for(charge);
                self.counters.detections += detections;
                tracing::debug!(count = charge, budget = self.budget, "measured the capacitor");
            }
        }
        self.declare();
        Ok(())
    }

    /// Writes clean pages, round and round, until `count` are written. If there are none, or a
    /// write fails, the test load takes the rest of the charge.
    fn rewrite_clean(&mut self, now: Time, count: u64) -> Time {
        let holds_data = |&slot: &Slot| !self.frames[slot].valid.is_empty();
        let slots: Vec<Slot> = self.frames.by_use().filter(holds_data).collect();
        let mut done = now;
        for &slot in slots.iter().cycle().take(count as usize) {
            let Some(page) = self.contents(slot) else { break };
            let start = now.max(self.frames[slot].ready_at);
            let Ok(written) = self.write_valid(start, slot, page, now) else { break };
            self.frames[slot].free_at = self.frames[slot].free_at.max(written);
            self.counters.detection_pages += 1;
            done = done.max(written);
        }
        done
    }

    /// Spends the capacitor's charge on the dirty pages, oldest first, and loses the rest.
    /// Without a capacitor nothing can be done: this is a battery being pulled out.
    pub(crate) fn lose_power(&mut self, now: Time) -> Result<Time> {
        let _phase = Phase::enter("power failure");
        let now = now.max(self.times.issued);
        let Some(charge) = self.reserve.as_ref().map(|reserve| reserve.charge(now)) else {
            return Ok(now);
        };
        self.retire_write_backs(now);
        let dirty = self.dirty_pages();
        let affordable = charge.saturating_sub(self.in_flight.len() as u64).min(dirty);
        let written = self.write_oldest(now, affordable);
        // A detection that has drained the capacitor has also started a flush.
        let flushed =
            if charge > 0 { self.flush_below(now) } else { Ok(now.max(self.times.flushed)) };
        self.counters.lost_pages += self.dirty_pages();
        self.drop_frames(|_| true);
        if let Some(reserve) = &mut self.reserve {
            reserve.drained(now.max(self.times.written));
        }
        written.and(flushed).inspect_err(|error| self.stall(error))
    }
}
