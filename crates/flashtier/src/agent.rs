//! The idle-time agent, which moves stale pages to the disk and erases their frames.

use tierstack_core::{BlockDevice, Phase, Result, Span, Time};

use crate::tier::Tier;

/// Having caught up, the agent sleeps for this fraction of the interval, so that pages that go
/// stale one after another still leave in batches.
const NAPS_PER_INTERVAL: u64 = 16;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Agent {
    demote_after: Span,
    idle_after: Span,
    wakes_at: Time,
}

impl Agent {
    pub(crate) fn new(demote_after: Span, idle_after: Span) -> Self {
        Self { demote_after, idle_after, wakes_at: Time::ZERO }
    }

    fn nap(&self) -> Span {
        Span::from_nanos(self.demote_after.as_nanos() / NAPS_PER_INTERVAL)
    }
}

impl<F: BlockDevice, S: BlockDevice> Tier<F, S> {
    pub(crate) fn advance_below(&mut self, until: Time) -> Result<()> {
        self.fast.device.advance(until)?;
        self.slow.device.advance(until)
    }

    pub(crate) fn run_agent(&mut self, until: Time) -> Result<()> {
        while let Some(agent) = self.agent
            && let Some(coldest) = self.frames.coldest()
        {
            let stale_at = self.frames[coldest].used_at + agent.demote_after;
            let now = stale_at.max(agent.wakes_at).max(self.quiet_at + agent.idle_after);
            if now >= until {
                break;
            }
            self.advance_below(now)?;
            let step = self.demote(now, agent);
            let next = self.tolerate(step);
            let wakes_at = next.unwrap_or(until + agent.nap());
            self.agent = Some(Agent { wakes_at, ..agent });
        }
        Ok(())
    }

    /// Writes back one extent or frees one batch, and says when to go on.
    fn demote(&mut self, now: Time, agent: Agent) -> Result<Time> {
        let _phase = Phase::enter("demotion");
        let is_stale = |used_at: Time| used_at + agent.demote_after <= now;
        let batch = self.layout.batch();
        while self.frames.leaving.len() < batch
            && let Some(frame) = self.frames.active.oldest()
            && is_stale(self.frames[frame].used_at)
        {
            if let Some(written) = self.retire(now, frame)? {
                return Ok(written);
            }
        }
        let leaving = self.frames.leaving.oldest_first().take(batch);
        let mut victims: Vec<u32> =
            leaving.take_while(|&frame| is_stale(self.frames[frame].used_at)).collect();
        victims.sort_unstable();
        let freed = self.evict(now, &victims)?;
        self.counts.demoted += victims.len() as u64;
        let mut done = freed;
        for adjacent in victims.chunk_by(|frame, next| frame + 1 == *next) {
            let len = adjacent.len() as u64 * self.layout.page_size;
            let erased = self.fast.trim(freed, self.layout.offset_of(adjacent[0]), len)?;
            adjacent.iter().for_each(|&frame| self.frames[frame].ready_at = erased);
            done = done.max(erased);
        }
        Ok(if victims.len() < batch { done + agent.nap() } else { done })
    }
}
