//! The idle-time agent, which moves stale pages to the disk and erases their frames.

use tierstack_core::{BlockDevice, Phase, Result, Span, Time};

use crate::movement::Mover;
use crate::residency::Residency;

/// Having caught up, the agent sleeps for this fraction of the interval, so that pages that go
/// stale one after another still leave in batches.
const NAPS_PER_INTERVAL: u64 = 16;

#[derive(Debug)]
pub(crate) struct Agent {
    demote_after: Span,
    idle_after: Span,
    wakes_at: Time,
    /// The frames that it has vacated and has yet to erase, in order.
    vacated: Vec<u32>,
    pages_demoted: u64,
}

impl Agent {
    pub(crate) fn new(demote_after: Span, idle_after: Span) -> Self {
        Self {
            demote_after,
            idle_after,
            wakes_at: Time::ZERO,
            vacated: Vec::new(),
            pages_demoted: 0,
        }
    }

    pub(crate) fn pages_demoted(&self) -> u64 {
        self.pages_demoted
    }

    pub(crate) fn reset_counters(&mut self) {
        self.pages_demoted = 0;
    }

    /// When its next step is due, if the host is quiet from `quiet_at` on. It need not say so if
    /// that is not before `until`.
    #[inline]
    pub(crate) fn due<F, S>(
        &self,
        flash: &Residency<F, S>,
        mover: &Mover,
        quiet_at: Time,
        until: Time,
    ) -> Option<Time> {
        let (idle, frames) = (quiet_at + self.idle_after, flash.frames());
        if idle >= until || flash.is_committing() {
            return None;
        }
        let from = idle.max(frames.ready_at());
        if !self.vacated.is_empty() {
            return Some(from);
        }
        let stale_at = frames[frames.coldest()?].used_at + self.demote_after;
        Some(from.max(stale_at).max(self.wakes_at).max(mover.idle_from()?))
    }

    /// Reads one extent to be written back, vacates one batch, or erases that.
    pub(crate) fn step<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        mover: &mut Mover,
        now: Time,
    ) -> Result<()> {
        let _phase = Phase::enter("demotion");
        if !self.vacated.is_empty() {
            return self.erase(flash, now, mover.batch());
        }
        let used_by = now - self.demote_after;
        mover.retire(flash, now, mover.batch(), used_by)?;
        if mover.idle_from().is_none() {
            return Ok(());
        }
        let retired = flash.frames().retired_by_age().take(mover.batch());
        let mut victims: Vec<u32> =
            retired.take_while(|&frame| flash.frames()[frame].used_at <= used_by).collect();
        victims.sort_unstable();
        if mover.evict_if_safe(flash, now, &victims)? {
            self.pages_demoted += victims.len() as u64;
            self.vacated = victims;
        }
        Ok(())
    }

    fn erase<F: BlockDevice, S: BlockDevice>(
        &mut self,
        flash: &mut Residency<F, S>,
        now: Time,
        batch: usize,
    ) -> Result<()> {
        let (mut frames, layout, mut done) =
            (std::mem::take(&mut self.vacated), *flash.layout(), now);
        let has_caught_up = frames.len() < batch;
        // Requests may have taken some since.
        frames.retain(|&frame| flash.frames()[frame].is_free);
        for adjacent in frames.chunk_by(|frame, next| frame + 1 == *next) {
            debug_assert!(adjacent.iter().all(|&frame| flash.frames()[frame].ready_at <= now));
            let len = adjacent.len() as u64 * layout.page_size;
            let erased = flash.devices_mut().fast.trim(now, layout.offset_of(adjacent[0]), len)?;
            adjacent.iter().for_each(|&frame| flash.frames_mut().hold_until(frame, erased));
            done = done.max(erased);
        }
        let nap = Span::from_nanos(self.demote_after.as_nanos() / NAPS_PER_INTERVAL);
        self.wakes_at = if has_caught_up { done + nap } else { done };
        Ok(())
    }
}
