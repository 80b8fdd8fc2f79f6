//! The log buffer, which clusters writes that arrive while the log is being written.

use tierstack_core::{BlockDevice, Payload, PayloadBuilder, Result, Time, WriteFlags};

use crate::WriteLog;
use crate::layout::LogSector;

/// Writes to consecutive slots of one segment that the fast device has yet to see.
#[derive(Debug, Default)]
pub(crate) struct LogBuffer {
    /// Each with its offset on the fast device.
    parts: Vec<(u64, Payload)>,
    due: Time,
}

impl LogBuffer {
    /// When the buffer is to be written, if it holds anything.
    pub(crate) fn due(&self) -> Option<Time> {
        (!self.parts.is_empty()).then_some(self.due)
    }

    /// The offset and length of the one write that it makes.
    fn extent(&self) -> Option<(u64, u64)> {
        let ((start, _), (last, data)) = (self.parts.first()?, self.parts.last()?);
        Some((*start, last + data.len() - start))
    }

    pub(crate) fn overlaps(&self, offset: u64, len: u64) -> bool {
        self.extent().is_some_and(|(start, held)| offset < start + held && start < offset + len)
    }
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Writes to the next slots of the open segment, at once or with the next cluster.
    pub(crate) fn write_slots(&mut self, now: Time, at: LogSector, data: Payload) -> Result<Time> {
        if self.buffer.due().is_some_and(|due| due < now) {
            self.spill()?;
        }
        if self.buffer.due().is_none() && !(self.config.cluster && now < self.appended_at) {
            let done = self.fast.write(now, at.offset(), data, WriteFlags::NONE)?;
            self.appended_at = self.appended_at.max(done);
            return Ok(done);
        }
        self.buffer.due = self.appended_at;
        self.buffer.parts.push((at.offset(), data));
        self.stats.clustered_writes += 1;
        // What else will join the cluster is not known yet, so its cost has to be the nominal one.
        let len = self.buffer.extent().map_or(0, |(_, len)| len);
        Ok(self.buffer.due + self.fast.info().write_cost.of(len))
    }

    /// Hands the log buffer to the fast device. If that fails, the buffer keeps its contents.
    pub(crate) fn spill(&mut self) -> Result<()> {
        let Some((start, len)) = self.buffer.extent() else { return Ok(()) };
        let mut cluster = PayloadBuilder::new(len);
        for (offset, data) in &self.buffer.parts {
            cluster.put(offset - start, data.clone());
        }
        let done = self.fast.write(self.buffer.due, start, cluster.finish(), WriteFlags::NONE)?;
        self.appended_at = self.appended_at.max(done);
        self.buffer.parts.clear();
        Ok(())
    }

    /// Reads from the log, part of which may still be in the buffer.
    pub(crate) fn read_slots(
        &mut self,
        mut now: Time,
        at: LogSector,
        len: u64,
    ) -> Result<(Payload, Time)> {
        if self.buffer.overlaps(at.offset(), len) {
            self.spill()?;
            now = now.max(self.appended_at);
        }
        self.fast.read(now, at.offset(), len)
    }
}
