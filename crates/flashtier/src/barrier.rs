//! A device below, with what is known about the durability of its writes.

use tierstack_core::{BlockDevice, Payload, Result, Time, WriteFlags};

/// The stretch between two flushes. The count wraps, which at worst costs a needless flush.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Epoch(u32);

#[derive(Debug)]
pub(crate) struct Barrier<D> {
    pub(crate) device: D,
    epoch: Epoch,
    unflushed: bool,
    /// When every write so far will have completed.
    written_at: Time,
    /// When the last flush completes.
    flushed_at: Time,
}

impl<D: BlockDevice> Barrier<D> {
    /// What the device holds already is taken to be unflushed: a killed process leaves it so.
    pub(crate) fn new(device: D) -> Self {
        let (written_at, flushed_at) = (Time::ZERO, Time::ZERO);
        Self { device, epoch: Epoch(0), unflushed: true, written_at, flushed_at }
    }

    pub(crate) fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(crate) fn write(&mut self, now: Time, offset: u64, data: Payload) -> Result<Time> {
        self.change(|device| device.write(now, offset, data, WriteFlags::NONE))
    }

    pub(crate) fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.change(|device| device.trim(now, offset, len))
    }

    fn change(&mut self, request: impl FnOnce(&mut D) -> Result<Time>) -> Result<Time> {
        self.unflushed = true;
        let done = request(&mut self.device)?;
        self.written_at = self.written_at.max(done);
        Ok(done)
    }

    /// When all writes so far are durable. Flushes only if some are not yet covered.
    pub(crate) fn flush(&mut self, now: Time) -> Result<Time> {
        if self.unflushed {
            let done = self.device.flush(now.max(self.written_at))?;
            self.flushed_at = self.flushed_at.max(done);
            (self.epoch, self.unflushed) = (Epoch(self.epoch.0.wrapping_add(1)), false);
        }
        Ok(now.max(self.flushed_at))
    }

    /// When the writes of `epoch` are durable.
    pub(crate) fn flush_epoch(&mut self, now: Time, epoch: Epoch) -> Result<Time> {
        if epoch == self.epoch { self.flush(now) } else { Ok(now.max(self.flushed_at)) }
    }
}
