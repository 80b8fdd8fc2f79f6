//! Freeing frames.
//!
//! A page leaves in three steps, each taken well before the next is due, so that a request seldom
//! waits for the disk. It is written back and *retired* from the LRU chain; the disk is flushed;
//! and it is *evicted* with a batch of others, which share one commit of the map.
//!
//! With sweeps, many pages are chosen at once and take these steps in the order of their addresses.
//! The disk is then flushed once for a sweep's worth of them, not for each batch.

use tierstack_core::{BlockDevice, Phase, Result, Time};

use crate::pace::Pace;
use crate::residency::Residency;
use crate::writeback::WriteBack;

/// A step towards free frames that no request waits for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Move {
    WriteCopy,
    FlushDisk,
    /// So many pages.
    Evict(usize),
    /// Until so many are retired.
    Retire(usize),
}

#[derive(Debug)]
pub(crate) struct Mover {
    write_back: WriteBack,
    pace: Pace,
    /// The pages that have been retired behind a write-back that waits to share a flush.
    unflushed: usize,
    /// When the pages that are next to go are safe on the disk.
    safe_at: Time,
    /// Each eviction, or each sweep, has the disk flushed for the next.
    wants_flush: bool,
    pages_evicted: u64,
}

impl Mover {
    pub(crate) fn new(pace: Pace) -> Self {
        Self {
            write_back: WriteBack::new(pace.sweep() > 0),
            pace,
            unflushed: 0,
            safe_at: Time::ZERO,
            wants_flush: false,
            pages_evicted: 0,
        }
    }

    pub(crate) fn pace(&self) -> &Pace {
        &self.pace
    }

    #[inline]
    pub(crate) fn write_back(&mut self) -> &mut WriteBack {
        &mut self.write_back
    }

    /// When the disk has done all that it was given, unless more is on its way.
    pub(crate) fn idle_from(&self) -> Option<Time> {
        self.write_back.read_at().is_none().then(|| self.write_back.written_at().max(self.safe_at))
    }

    /// The pages that have been written back, and those that have been evicted for room.
    pub(crate) fn counters(&self) -> (u64, u64) {
        (self.write_back.pages_written(), self.pages_evicted)
    }

    pub(crate) fn reset_counters(&mut self) {
        self.write_back.reset_counters();
        self.pages_evicted = 0;
    }

    /// Whether enough frames are free and retired, and nothing is under way.
    #[inline]
    pub(crate) fn is_at_rest<F, S>(&self, flash: &Residency<F, S>) -> bool {
        let (free, retired) = (flash.frames().free(), flash.frames().retired());
        (free >= self.pace.batch() / 2 && free + retired >= self.pace.ahead())
            && (!self.wants_flush && self.write_back.read_at().is_none())
            && !flash.is_committing()
    }

    /// The next step that keeps pages moving at the pace at which frames are taken, while a
    /// promotion has `needed` frames to find.
    #[inline]
    pub(crate) fn next_move<F, S>(
        &self,
        flash: &Residency<F, S>,
        needed: usize,
    ) -> Option<(Time, Move)> {
        let (frames, wanted) = (flash.frames(), needed.max(self.pace.batch() / 2));
        let (free, retired) = (frames.free(), frames.retired());
        let is_committing = flash.is_committing();
        let count =
            if free < wanted && !is_committing { self.pace.batch().max(wanted - free) } else { 0 };
        let held = flash.map().map_or(0, |map| map.frames_committing());
        let enough = if count == 0 { 0 } else { self.goal_for(flash, count) };
        let goal = enough.max(self.pace.ahead().saturating_sub(free + held));
        let can_retire = frames.order().can_retire();
        // The disk gets one copy at a time, so that reads come between, unless a promotion waits.
        let disk_free = if free < needed { Time::ZERO } else { self.write_back.written_at() };
        let on_disk = match self.write_back.read_at() {
            _ if self.wants_flush => Some((self.write_back.written_at(), Move::FlushDisk)),
            Some(read) => Some((read.max(disk_free), Move::WriteCopy)),
            None => {
                (retired < goal && can_retire).then_some((frames.ready_at(), Move::Retire(goal)))
            }
        };
        if count == 0 || (retired < count + self.unflushed && can_retire) {
            return on_disk;
        }
        on_disk.filter(|(due, _)| *due <= self.safe_at).or(Some((self.safe_at, Move::Evict(count))))
    }

    pub(crate) fn take_move<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
        step: Move,
    ) -> Result<()> {
        match step {
            Move::WriteCopy => self.write_back.write(flash, now),
            Move::Retire(goal) => self.retire(flash, now, goal, Time::MAX),
            Move::FlushDisk => {
                let _phase = Phase::enter("eviction");
                self.flush_disk(flash, now)
            }
            Move::Evict(count) => {
                let _phase = Phase::enter("eviction");
                let victims = flash.frames().retired_by_age(count);
                if self.evict_if_safe(flash, now, &victims)? {
                    self.note_evicted(flash, victims.len());
                }
                Ok(())
            }
        }
    }

    /// Whether a write-back waits for a flush of the disk.
    pub(crate) fn has_unflushed<F, S>(&self, flash: &Residency<F, S>) -> bool {
        self.write_back.unflushed(flash).0 > 0
    }

    pub(crate) fn flush_disk<F, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
    ) -> Result<()> {
        let (requests, bytes) = self.write_back.unflushed(flash);
        self.pace.note_flush(requests, bytes);
        (self.wants_flush, self.unflushed) = (false, 0);
        flash.devices_mut().slow.flush_at(now).map(drop)
    }

    /// Retires the next pages that were last used by `used_by`, until `goal` are retired or one is
    /// dirty. Then its extent is read, to be written back. No copy may be on its way.
    pub(crate) fn retire<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
        goal: usize,
        used_by: Time,
    ) -> Result<()> {
        debug_assert!(self.write_back.read_at().is_none(), "a page could leave before its copy");
        let frames = flash.frames_mut();
        let before = frames.retired();
        let mut dirty = frames.retire(goal, used_by);
        while dirty.is_some() && self.pace.sweep() > 0 && !frames.order().is_sorted() {
            frames.sort_out(self.pace.sweep());
            dirty = frames.retire(goal, used_by);
        }
        if self.pace.sharing_flush() > 0 {
            let (requests, pages) =
                (self.write_back.unflushed(flash).0, flash.frames().retired() - before);
            self.unflushed = if requests == 0 { 0 } else { self.unflushed + pages };
            self.wants_flush = self.pace.is_worth_flush(self.unflushed, requests);
        }
        let Some(page) = dirty else { return Ok(()) };
        let extent = flash.layout().extent_of(page);
        self.write_back.read(flash, now, extent.start..u64::MAX)
    }

    /// Evicts clean pages and begins the commit, if the disk has them safe at `now`. If not, sees to
    /// that and says so.
    pub(crate) fn evict_if_safe<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
        victims: &[u32],
    ) -> Result<bool> {
        debug_assert!(victims.iter().all(|&frame| !flash.frames()[frame].is_dirty));
        let (mut safe, mut rest) = (now, victims);
        while let Some(frame) = flash.frames().table().next_saved(&mut rest) {
            safe = safe.max(secure(flash, now, frame)?);
        }
        self.safe_at = safe;
        if safe == now {
            flash.vacate(victims, now);
            flash.commit_vacancies(now)?;
        }
        Ok(safe == now)
    }

    /// Frees frames for a request until there are `needed`, which must be at most all. Each is then
    /// marked with the time from which it can be used.
    pub(crate) fn make_room<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
        needed: usize,
    ) -> Result<()> {
        let _phase = Phase::enter("eviction");
        flash.finish_commit(now)?;
        if flash.frames().free() < needed {
            // Trims may have vacated enough.
            flash.commit_vacancies(now)?;
            flash.finish_commit(now)?;
        }
        let missing = needed.saturating_sub(flash.frames().free());
        if missing == 0 {
            return Ok(());
        }
        let count = if flash.map().is_some() { self.pace.batch().max(missing) } else { missing };
        while flash.frames().retired() < count + self.unflushed
            && flash.frames().order().can_retire()
        {
            self.write_back.write(flash, now)?;
            if self.wants_flush && self.pace.sharing_flush() > 0 {
                self.flush_disk(flash, now)?;
            }
            self.retire(flash, now, self.goal_for(flash, count), Time::MAX)?;
        }
        let victims = flash.frames().retired_by_age(count);
        evict(flash, now, &victims)?;
        flash.commit_vacancies(now)?;
        flash.finish_commit(now)?;
        self.note_evicted(flash, victims.len());
        Ok(())
    }

    /// Frees the frames of all clean pages, and says when the map is up to date.
    pub(crate) fn evict_clean<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
    ) -> Result<Time> {
        self.write_back.write(flash, now)?;
        let mut victims = flash.frames().holding(0..u64::MAX);
        victims.retain(|&frame| !flash.frames()[frame].is_dirty);
        victims.sort_unstable();
        let safe = evict(flash, now, &victims)?;
        flash.commit(safe)
    }

    /// How many pages to retire so that `count` can be evicted. A flush is worth a whole sweep.
    #[inline]
    fn goal_for<F, S>(&self, flash: &Residency<F, S>, count: usize) -> usize {
        match self.unflushed {
            0 => count,
            unflushed => (count + unflushed).max(
                flash.frames().retired() + self.pace.sharing_flush().saturating_sub(unflushed),
            ),
        }
    }

    fn note_evicted<F, S>(&mut self, flash: &Residency<F, S>, pages: usize) {
        self.pages_evicted += pages as u64;
        if flash.map().is_some() && self.pace.sharing_flush() == 0 {
            // The host's own writes to the disk are for the host to flush.
            self.wants_flush = !self.pace.shares_disk() || self.has_unflushed(flash);
        }
    }
}

/// Vacates the frames of clean pages, and says when the disk has all of them safe.
fn evict<F: BlockDevice, S: BlockDevice>(
    flash: &mut Residency<F, S>,
    now: Time,
    victims: &[u32],
) -> Result<Time> {
    victims.iter().try_fold(now, |done, &frame| {
        let safe = secure(flash, now, frame)?;
        flash.vacate(&[frame], safe);
        Ok(done.max(safe))
    })
}

/// When a clean page is on the disk, and for an extended disk durable there.
#[inline]
fn secure<F: BlockDevice, S: BlockDevice>(
    flash: &mut Residency<F, S>,
    now: Time,
    frame: u32,
) -> Result<Time> {
    debug_assert!(!flash.frames()[frame].is_dirty, "a dirty page would be dropped");
    let Some((written, epoch)) = flash.frames().table().saved(frame) else { return Ok(now) };
    if flash.map().is_none() {
        return Ok(now.max(written));
    }
    let disk = &mut flash.devices_mut().slow;
    if epoch == disk.epoch() { disk.flush_at(now) } else { Ok(now.max(disk.flushed_at())) }
}
