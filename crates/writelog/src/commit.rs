//! Making what has been appended durable, and retirements after it.

use tierstack_core::{BlockDevice, Phase, Result, Time};
use tierstack_support::{DevicePair, OrderedWrites};

use crate::head::Codec;
use crate::retire::Retirement;
use crate::segment::{SegmentId, SegmentList};

/// A commit that has begun.
#[derive(Debug)]
struct Commit {
    writes: OrderedWrites,
    retirement: Option<Retirement>,
    /// The rounds of `writes` that are the retirement's, last first.
    later_phases: Vec<&'static str>,
}

/// The end of a commit that has freed segments.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Retired {
    pub(crate) segments: usize,
    pub(crate) at: Time,
}

/// What a power cut could still undo, and the one commit that may be under way.
#[derive(Debug)]
pub(crate) struct Committer {
    codec: Codec,
    /// The segments with entries that no commit has taken, and when the first of those was made.
    heads: Vec<SegmentId>,
    since: Option<Time>,
    /// Whether there are trims or bypasses that no commit has taken.
    has_home_changes: bool,
    running: Option<Commit>,
    /// When all commits that have ended will have completed.
    committed_at: Time,
    head_writes: u64,
}

impl Committer {
    /// For a log of which all is durable at `now`.
    pub(crate) fn new(codec: Codec, now: Time) -> Self {
        Self {
            codec,
            heads: Vec::new(),
            since: None,
            has_home_changes: false,
            running: None,
            committed_at: now,
            head_writes: 0,
        }
    }

    #[inline]
    pub(crate) fn note_entry(&mut self, id: SegmentId, now: Time) {
        self.since.get_or_insert(now);
        if self.heads.last() != Some(&id) {
            self.heads.push(id);
        }
    }

    pub(crate) fn note_home_change(&mut self) {
        self.has_home_changes = true;
    }

    pub(crate) fn has_home_changes(&self) -> bool {
        self.has_home_changes
    }

    /// When the oldest entry was made that no commit has taken.
    #[inline]
    pub(crate) fn since(&self) -> Option<Time> {
        self.since
    }

    /// When the running commit's next step is due, if one is running.
    #[inline]
    pub(crate) fn due(&self) -> Option<Time> {
        self.running.as_ref().map(|commit| commit.writes.due())
    }

    pub(crate) fn committed_at(&self) -> Time {
        self.committed_at
    }

    pub(crate) fn head_writes(&self) -> u64 {
        self.head_writes
    }

    pub(crate) fn reset_counters(&mut self) {
        self.head_writes = 0;
    }

    /// Begins to commit all that is in the log now. None may be running.
    pub(crate) fn begin(
        &mut self,
        now: Time,
        devices: &mut DevicePair<impl BlockDevice, impl BlockDevice>,
        list: &SegmentList,
    ) -> Result<()> {
        debug_assert!(self.running.is_none(), "heads could be stored out of order");
        let _phase = Phase::enter("commit");
        let start = now.max(self.committed_at);
        let mut writes = OrderedWrites::after(start.max(devices.fast.written_at()));
        if self.has_home_changes {
            writes.wait_for(devices.slow.flush_at(now)?);
        }
        self.head_writes += self.heads.len() as u64;
        let heads = self.heads.drain(..).map(|id| self.codec.head_write(id, &list.get(id).head));
        writes.then(heads.collect());
        (self.since, self.has_home_changes) = (None, false);
        self.running = Some(Commit { writes, retirement: None, later_phases: Vec::new() });
        Ok(())
    }

    /// Ends the commit that has just begun with `retirement`. It has to come last: a victim's dead
    /// data is the last durable value until what superseded it is committed.
    pub(crate) fn then_retire(&mut self, retirement: Retirement) {
        debug_assert!(self.running.is_some() && self.heads.is_empty());
        let Some(commit) = &mut self.running else { return };
        let scrubbing = retirement.scrubbing(&self.codec);
        commit.later_phases.push("retirement");
        commit.later_phases.extend((!scrubbing.is_empty()).then_some("scrubbing"));
        commit.writes.then(scrubbing);
        commit.writes.then(retirement.removal(&self.codec));
        self.head_writes += retirement.head_writes() as u64;
        commit.retirement = Some(retirement);
    }

    /// Takes the running commit's next step, at `now` or when it is due. After an error it can be
    /// taken again.
    pub(crate) fn step(
        &mut self,
        now: Time,
        devices: &mut DevicePair<impl BlockDevice, impl BlockDevice>,
        list: &mut SegmentList,
    ) -> Result<Option<Retired>> {
        let Some(commit) = &mut self.running else { return Ok(None) };
        let phase = commit.later_phases.get(commit.writes.rounds_left() - 1);
        let _phase = Phase::enter(phase.unwrap_or(&"commit"));
        commit.writes.step(now, &mut devices.fast)?;
        let Some(ended) = self.running.take_if(|commit| commit.writes.is_done()) else {
            return Ok(None);
        };
        // From here on a trim of a victim's sectors leaves no tombstone, so a flush waits for this.
        let at = ended.writes.due();
        self.committed_at = at;
        Ok(ended.retirement.map(|retirement| {
            let segments = retirement.segments();
            retirement.complete(list, at);
            Retired { segments, at }
        }))
    }
}
