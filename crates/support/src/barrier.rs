//! A device below a layer, with what is known about the durability of its changes.

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Estimate, Event, Extent, Fetch, Metrics, Op,
    PastWrites, Payload, Result, Time, WriteFlags, ZonedDevice,
};

use crate::handles::Handles;

/// The stretch between two flushes of a [`Barrier`]. The count wraps, which at worst costs a
/// needless flush.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(u32);

/// Wraps a device so that `flush` says when all changes so far are durable, and reaches the device
/// only if some are not yet covered.
///
/// A change that fails counts too, since it may have had an effect. So does whatever the device
/// held when it was wrapped: a killed process leaves its writes visible but not durable.
///
/// ```
/// use tierstack_core::{BlockDevice, MIB, Metered, Payload, Time, WriteFlags};
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_support::Barrier;
///
/// let mut disk = Barrier::new(Metered::new("disk", Ram::new(RamConfig::new(MIB))?));
/// let written = disk.write(Time::from_nanos(50), 0, Payload::zeroes(512), WriteFlags::NONE)?;
/// assert_eq!([disk.flush(Time::ZERO)?, disk.flush(Time::ZERO)?], [written; 2]);
/// assert_eq!(disk.metrics(written).count("flushes"), Some(1));
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug)]
pub struct Barrier<D> {
    device: D,
    epoch: Epoch,
    is_changed: bool,
    written_at: Time,
    flushed_at: Time,
    handles: Handles,
}

impl<D> Barrier<D> {
    /// Wraps `device`.
    pub const fn new(device: D) -> Self {
        let (written_at, flushed_at) = (Time::ZERO, Time::ZERO);
        Self {
            device,
            epoch: Epoch(0),
            is_changed: true,
            written_at,
            flushed_at,
            handles: Handles::new(),
        }
    }

    /// The wrapped device.
    pub const fn inner(&self) -> &D {
        &self.device
    }

    /// Gives the device back, without flushing it.
    pub fn into_inner(self) -> D {
        self.device
    }

    /// The epoch of the changes that are being made now.
    pub const fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// When every change so far will have completed.
    pub const fn written_at(&self) -> Time {
        self.written_at
    }

    /// When every flush so far will have completed.
    pub const fn flushed_at(&self) -> Time {
        self.flushed_at
    }

    /// Notes the placement handle of a write of the host's that the layer holds back. The next write
    /// to each of its bytes here carries that handle.
    #[inline]
    pub fn expect_handle(&mut self, offset: u64, len: u64, flags: WriteFlags) {
        self.handles.expect(offset..offset + len, flags.handle());
    }

    /// Sets the layer's own placement handles: that of the writes which have no other, and that of
    /// [`OrderedWrites`](crate::OrderedWrites).
    pub fn set_handles(&mut self, of_data: u8, of_metadata: u8) {
        (self.handles.of_data, self.handles.of_metadata) = (of_data, of_metadata);
    }

    #[inline]
    fn change(&mut self, now: Time, request: impl FnOnce(&mut D) -> Result<Time>) -> Result<Time> {
        self.is_changed = true;
        let done = request(&mut self.device);
        self.written_at = self.written_at.max(*done.as_ref().unwrap_or(&now));
        done
    }
}

impl<D: BlockDevice> Barrier<D> {
    pub(crate) fn write_metadata(&mut self, now: Time, offset: u64, data: Payload) -> Result<Time> {
        let flags = WriteFlags::NONE.with_handle(self.handles.of_metadata);
        self.change(now, |device| device.write(now, offset, data, flags))
    }

    /// Writes each run that has one handle.
    #[cold]
    fn write_by_handle(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        self.info().check(Op::Write, offset, data.len())?;
        let mut runs = self.handles.take(offset..offset + data.len());
        if flags.handle() != 0 || runs.is_empty() {
            runs = vec![(offset..offset + data.len(), flags.handle())];
        }
        runs.into_iter().try_fold(now, |done, (run, handle)| {
            let part = data.slice(run.start - offset, run.end - run.start);
            Ok(done.max(self.change(now, |device| {
                device.write(now, run.start, part, flags.with_handle(handle))
            })?))
        })
    }

    /// `precondition` for a cache above this device, which `is_empty` and stays so. Only a device
    /// that asks for a queue is spared the writes: a disk that size takes hours to write through a
    /// cache, and leaves next to none of its data there.
    pub fn precondition_home(
        &mut self,
        now: Time,
        past: PastWrites,
        is_empty: bool,
    ) -> Result<Option<Time>> {
        let is_spared = is_empty && self.info().queueing.is_some();
        if is_spared { self.precondition(now, past) } else { Ok(None) }
    }

    /// As `flush`, which is issued when the changes have completed. This is issued at `now`, and
    /// leaves that wait to the device, so a background step can call it and book nothing ahead.
    pub fn flush_at(&mut self, now: Time) -> Result<Time> {
        if self.is_changed {
            self.flushed_at = self.flushed_at.max(self.device.flush(now)?).max(self.written_at);
            (self.epoch, self.is_changed) = (Epoch(self.epoch.0.wrapping_add(1)), false);
        }
        Ok(now.max(self.flushed_at))
    }
}

#[warn(clippy::missing_trait_methods)]
impl<D: BlockDevice> BlockDevice for Barrier<D> {
    fn info(&self) -> &DeviceInfo {
        self.device.info()
    }

    #[inline]
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.device.read(now, offset, len)
    }

    #[inline]
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        if self.handles.awaits_any() {
            return self.write_by_handle(now, offset, data, flags);
        }
        let flags =
            if flags.handle() == 0 { flags.with_handle(self.handles.of_data) } else { flags };
        self.change(now, |device| device.write(now, offset, data, flags))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.flush_at(now.max(self.written_at))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.handles.expect(offset..offset.saturating_add(len), 0);
        self.change(now, |device| device.trim(now, offset, len))
    }

    #[inline]
    fn advance(&mut self, until: Time) -> Result<()> {
        self.device.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.device.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.device.metrics(now)
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.device.estimate(now, op, offset, len, flags)
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.device.allocation(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        self.device.fetches(offset, len, found);
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        self.device.wait_for_room(now, until)
    }

    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        Err(Error::new(
            ErrorKind::NotZoned,
            self.info().kind,
            "a barrier would miss its zone commands",
        ))
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        let outcome = self.device.precondition(now, past).transpose();
        outcome.map(|ready| self.change(now, |_| ready)).transpose()
    }
}
