//! The log on its two devices: the segment list, the committer and the cleaner, wired together.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, Durability, Event, Metrics, PastWrites, Payload, Phase, Result, SECTOR, Span,
    Time, WriteFlags,
};
use tierstack_support::{Agenda, Background, DevicePair};

use crate::cleaner::{Cleaning, CleaningStep};
use crate::commit::Committer;
use crate::layout::bytes;
use crate::lookup::Run;
use crate::segment::SegmentList;

/// Work that is done as time passes.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Chore {
    ContinueCommit,
    BeginCommit,
    Clean(CleaningStep),
}

/// When chores start of their own accord.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timers {
    pub(crate) idle_after: Option<Span>,
    pub(crate) commit_after: Option<Span>,
}

#[derive(Debug)]
pub(crate) struct Log<F, S> {
    devices: DevicePair<F, S>,
    list: SegmentList,
    committer: Committer,
    cleaning: Cleaning,
    timers: Timers,
}

impl<F, S> Log<F, S> {
    pub(crate) fn new(
        devices: DevicePair<F, S>,
        list: SegmentList,
        committer: Committer,
        cleaning: Cleaning,
        timers: Timers,
    ) -> Self {
        Self { devices, list, committer, cleaning, timers }
    }

    pub(crate) fn devices(&self) -> &DevicePair<F, S> {
        &self.devices
    }

    pub(crate) fn into_devices(self) -> DevicePair<F, S> {
        self.devices
    }

    pub(crate) fn list(&self) -> &SegmentList {
        &self.list
    }

    pub(crate) fn cleaning(&self) -> &Cleaning {
        &self.cleaning
    }

    #[inline]
    pub(crate) fn expect_at_home(&mut self, offset: u64, len: u64, flags: WriteFlags) {
        self.devices.slow.expect_handle(offset, len, flags);
    }

    pub(crate) fn set_urgent(&mut self, is_urgent: bool) {
        self.cleaning.set_urgent(is_urgent);
    }
}

impl<F: BlockDevice, S: BlockDevice> Log<F, S> {
    pub(crate) fn read_run(&mut self, now: Time, run: Run) -> Result<(Payload, Time)> {
        self.devices.fast.read(now, run.at.offset(), bytes(run.count))
    }

    pub(crate) fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        self.devices.slow.precondition_home(now, past, self.list.used() == 0)
    }

    pub(crate) fn read_home(&mut self, now: Time, sectors: Range<u64>) -> Result<(Payload, Time)> {
        self.devices.slow.read(now, sectors.start * SECTOR, (sectors.end - sectors.start) * SECTOR)
    }

    /// Writes `data` for `run`, which is at the next slots.
    #[inline]
    pub(crate) fn append(
        &mut self,
        now: Time,
        run: Run,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let done = self.devices.fast.write(now, run.at.offset(), data, flags)?;
        self.committer.note_entry(self.list.append_data(run), now);
        Ok(done)
    }

    /// Stops appending to the open segment.
    pub(crate) fn close_segment(&mut self, now: Time) -> Result<()> {
        self.list.close();
        // The head goes out with its segment, as in the paper, wherever that needs no cache flush.
        if self.devices.fast.info().durability == Durability::OnCompletion
            && !self.committer.has_home_changes()
            && self.committer.due().is_none()
        {
            self.begin_commit(now)?;
            while self.committer.due().is_some_and(|due| due <= now) {
                self.continue_commit(now)?;
            }
        }
        Ok(())
    }

    /// Opens a segment, of which one must be unused.
    pub(crate) fn open_segment(&mut self) {
        self.list.open_next();
    }

    /// Makes `change` on the slow device, and buries what the log has of its sectors under
    /// `tombstones`. There must be free slots for those.
    pub(crate) fn change_home(
        &mut self,
        now: Time,
        tombstones: Vec<Range<u64>>,
        change: impl FnOnce(&mut dyn BlockDevice) -> Result<Time>,
    ) -> Result<Time> {
        let changed = change(&mut self.devices.slow);
        self.committer.note_home_change();
        if changed.is_err() && !tombstones.is_empty() {
            self.cleaning.start_over();
        }
        let done = changed?;
        for buried in tombstones {
            let at = loop {
                match self.list.next_slot() {
                    Some((at, _)) => break at,
                    None => self.list.open_next(),
                }
            };
            let tombstone =
                Run { home: buried.start, at, count: (buried.end - buried.start) as u32 };
            self.committer.note_entry(self.list.append_tombstone(tombstone), now);
        }
        Ok(done)
    }

    /// Makes every write and trim so far durable.
    pub(crate) fn commit(&mut self, now: Time) -> Result<Time> {
        self.finish_commit(now)?;
        self.begin_commit(now)?;
        self.finish_commit(now)
    }

    /// Issues what is left of the running commit, and says when all commits have completed.
    pub(crate) fn finish_commit(&mut self, now: Time) -> Result<Time> {
        while self.committer.due().is_some() {
            self.continue_commit(now)?;
        }
        Ok(now.max(self.committer.committed_at()))
    }

    /// Cleans from `now` on until at most `used` segments are in use, and says when they are.
    pub(crate) fn clean_down_to(&mut self, now: Time, used: usize) -> Result<Time> {
        let goal = used.min(self.cleaning.limits().low);
        // Ends, since each step reads a victim, disposes of a piece or retires a batch.
        loop {
            self.finish_commit(now)?;
            let wanted = self.list.used() > used;
            match wanted.then(|| self.cleaning.next_step(now, &self.list, goal, false)).flatten() {
                Some(step) => self.clean(step)?,
                None => return Ok(now.max(self.cleaning.fast_ready())),
            }
        }
    }

    fn begin_commit(&mut self, now: Time) -> Result<()> {
        self.committer.begin(now, &mut self.devices, &self.list)
    }

    fn continue_commit(&mut self, now: Time) -> Result<()> {
        if let Some(retired) = self.committer.step(now, &mut self.devices, &mut self.list)? {
            self.cleaning.note_retired(retired, &self.list);
        }
        Ok(())
    }

    fn clean(&mut self, step: CleaningStep) -> Result<()> {
        if step.retires() {
            self.begin_commit(step.due)?;
        }
        if let Some(retirement) = self.cleaning.step(step, &mut self.devices, &mut self.list)? {
            self.committer.then_retire(retirement);
        }
        Ok(())
    }

    /// Passes an event on to both devices.
    pub(crate) fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::ResetMetrics {
            self.committer.reset_counters();
            self.cleaning.reset_counters();
        }
        self.devices.notify(now, event)
    }

    /// Adds the figures of the log and of the devices below.
    pub(crate) fn report(&self, metrics: Metrics, now: Time) -> Metrics {
        let (cleaned, used, layout) =
            (self.cleaning.counters(), self.list.used(), self.list.layout());
        let metrics = metrics
            .with_count("bytes_cleaned", cleaned.bytes)
            .with_count("segments_cleaned", cleaned.segments)
            .with_count("head_writes", self.committer.head_writes())
            .with_count("log_bytes", layout.size())
            .with_count("live_bytes", self.list.live_sectors() * SECTOR)
            .with_count("segments_used", used as u64)
            .with_real("log_usage", used as f64 / f64::from(layout.segments))
            .with_count("lookup_memory_bytes", self.list.memory() as u64);
        self.devices.below(metrics, now)
    }

    #[inline]
    fn next_cleaning(&self, agenda: &Agenda, until: Time) -> Option<CleaningStep> {
        let mut from = agenda.clock();
        if !self.cleaning.is_urgent() {
            from = from.max(agenda.quiet_at() + self.timers.idle_after?);
        }
        if from.max(self.cleaning.busy_until()) >= until {
            return None;
        }
        let (goal, is_running) = (self.cleaning.limits().low, self.committer.due().is_some());
        self.cleaning.next_step(from, &self.list, goal, is_running)
    }
}

impl<F: BlockDevice, S: BlockDevice> Background for Log<F, S> {
    type Step = Chore;

    #[inline]
    fn next_step(&self, agenda: &Agenda, until: Time) -> Option<(Time, Chore)> {
        let commit = match self.committer.due() {
            Some(due) => Some((due, Chore::ContinueCommit)),
            None => (self.committer.since().zip(self.timers.commit_after))
                .map(|(since, delay)| (since + delay, Chore::BeginCommit)),
        };
        match self.next_cleaning(agenda, until) {
            Some(step) if commit.is_none_or(|(due, _)| step.due < due) => {
                Some((step.due, Chore::Clean(step)))
            }
            _ => commit,
        }
    }

    fn take_step(&mut self, now: Time, chore: Chore) -> Result<()> {
        let _span = tracing::trace_span!("write_log", at = %now, ?chore).entered();
        match chore {
            Chore::ContinueCommit => self.continue_commit(now),
            Chore::BeginCommit => self.begin_commit(now),
            Chore::Clean(step) => {
                let is_urgent = self.cleaning.is_urgent();
                let _phase = Phase::enter(if is_urgent { "cleaning" } else { "idle cleaning" });
                self.clean(step)
            }
        }
    }

    #[inline]
    fn advance_below(&mut self, until: Time) -> Result<()> {
        self.devices.advance(until)
    }
}
