//! Making what has been appended durable.

use tierstack_core::{BlockDevice, Payload, Phase, Result, Time, WriteFlags};

use crate::WriteLog;
use crate::segment::SegmentId;

/// What a power cut could still undo.
#[derive(Debug, Default)]
pub(crate) struct Uncommitted {
    /// The segments whose stored heads lack entries, and when the first of those was made.
    heads: Vec<SegmentId>,
    since: Option<Time>,
    /// A trim or a bypass has not been flushed on the slow device.
    pub(crate) at_home: bool,
}

impl Uncommitted {
    pub(crate) fn add(&mut self, id: SegmentId, now: Time) {
        self.since.get_or_insert(now);
        if self.heads.last() != Some(&id) {
            self.heads.push(id);
        }
    }

    pub(crate) fn since(&self) -> Option<Time> {
        self.since
    }
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Makes every write and trim so far durable.
    pub(crate) fn commit(&mut self, now: Time) -> Result<Time> {
        let _phase = Phase::enter("commit");
        let start = now.max(self.committed_at);
        let mut now = start;
        if self.uncommitted.at_home {
            now = self.slow.flush(start.max(self.changed_home_at))?;
        }
        if !self.uncommitted.heads.is_empty() {
            self.spill()?;
            now = now.max(self.fast.flush(start.max(self.appended_at))?);
            let mut written = now;
            for index in 0..self.uncommitted.heads.len() {
                let id = self.uncommitted.heads[index];
                let head = self.codec.encode_head(id, &self.list.get(id).head);
                written = written.max(self.write_head(now, id, head)?);
            }
            now = self.fast.flush(written)?;
        }
        self.uncommitted.heads.clear();
        (self.uncommitted.since, self.uncommitted.at_home) = (None, false);
        self.committed_at = now;
        Ok(now)
    }

    pub(crate) fn write_head(&mut self, now: Time, id: SegmentId, head: Payload) -> Result<Time> {
        self.stats.head_writes += 1;
        self.fast.write(now, self.layout.head_of(id).offset(), head, WriteFlags::NONE)
    }
}
