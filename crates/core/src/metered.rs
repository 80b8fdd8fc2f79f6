//! The one wrapper that names a device and counts its traffic.

use std::ops::Range;

use crate::{
    BlockDevice, BlockId, CellMode, DeviceInfo, Error, Estimate, Event, Extent, Fetch, Metrics,
    NandDevice, NandInfo, Op, PageAddr, PageProgram, PastWrites, Payload, ReadDelays, Result, Span,
    Ticket, Time, WriteFlags, Zone, ZoneAction, ZoneId, ZonedDevice,
};

/// Gives a device a name in errors and metrics, and counts the requests that it completes.
///
/// It adds `reads`, `writes`, `trims`, `flushes`, `bytes_read`, `bytes_written`, `bytes_trimmed`,
/// `read_mean_us` and `write_mean_us` to the device's own figures.
#[derive(Debug)]
pub struct Metered<D> {
    inner: D,
    name: String,
    tallies: [Tally; 4],
}

#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    requests: u64,
    bytes: u64,
    latency_ns: u128,
}

impl Tally {
    fn mean_micros(self) -> f64 {
        self.latency_ns as f64 / 1e3 / self.requests.max(1) as f64
    }
}

impl<D> Metered<D> {
    /// Wraps `inner` under `name`.
    pub fn new(name: impl Into<String>, inner: D) -> Self {
        Self { inner, name: name.into(), tallies: Default::default() }
    }

    /// The wrapped device.
    pub fn inner(&self) -> &D {
        &self.inner
    }

    /// The wrapped device. Requests made through this reference are not counted.
    pub fn inner_mut(&mut self) -> &mut D {
        &mut self.inner
    }

    /// Gives the wrapped device back.
    pub fn into_inner(self) -> D {
        self.inner
    }

    #[inline]
    fn count(&mut self, op: Op, bytes: u64, latency: Span) {
        let tally = &mut self.tallies[op as usize];
        tally.requests += 1;
        tally.bytes = tally.bytes.saturating_add(bytes);
        tally.latency_ns += u128::from(latency.as_nanos());
    }

    #[cold]
    fn blame(&self, error: Error, op: Op, offset: u64, len: u64) -> Error {
        error.during(op, offset, len).named(&self.name)
    }

    #[inline]
    fn finish(
        &mut self,
        op: Op,
        now: Time,
        offset: u64,
        len: u64,
        done: Result<Time>,
    ) -> Result<Time> {
        let done = done.map_err(|error| self.blame(error, op, offset, len))?;
        self.count(op, len, done - now);
        Ok(done)
    }
}

#[warn(clippy::missing_trait_methods)]
impl<D: BlockDevice> BlockDevice for Metered<D> {
    fn info(&self) -> &DeviceInfo {
        self.inner.info()
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        let read = self.inner.read(now, offset, len);
        let (data, done) = read.map_err(|error| self.blame(error, Op::Read, offset, len))?;
        self.count(Op::Read, len, done - now);
        Ok((data, done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        let done = self.inner.write(now, offset, data, flags);
        self.finish(Op::Write, now, offset, len, done)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let done = self.inner.flush(now);
        self.finish(Op::Flush, now, 0, 0, done)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        let done = self.inner.trim(now, offset, len);
        self.finish(Op::Trim, now, offset, len, done)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.inner.advance(until).map_err(|error| error.named(&self.name))
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::ResetMetrics {
            self.tallies = Default::default();
        }
        self.inner.notify(now, event).map_err(|error| error.named(&self.name))
    }

    fn metrics(&self, now: Time) -> Metrics {
        let [read, write, trim, flush] =
            [Op::Read, Op::Write, Op::Trim, Op::Flush].map(|op| self.tallies[op as usize]);
        self.inner
            .metrics(now)
            .with_name(&self.name)
            .with_count("reads", read.requests)
            .with_count("writes", write.requests)
            .with_count("trims", trim.requests)
            .with_count("flushes", flush.requests)
            .with_count("bytes_read", read.bytes)
            .with_count("bytes_written", write.bytes)
            .with_count("bytes_trimmed", trim.bytes)
            .with_real("read_mean_us", read.mean_micros())
            .with_real("write_mean_us", write.mean_micros())
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.inner.estimate(now, op, offset, len, flags)
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.inner.allocation(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        self.inner.fetches(offset, len, found);
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        self.inner.wait_for_room(now, until).map_err(|error| error.named(&self.name))
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        self.inner.precondition(now, past).map_err(|error| error.named(&self.name))
    }

    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        self.on_zones(|_| Ok(()))?;
        Ok(self)
    }
}

impl<D: BlockDevice> Metered<D> {
    #[inline]
    fn on_zones<T>(&mut self, call: impl FnOnce(&mut dyn ZonedDevice) -> Result<T>) -> Result<T> {
        self.inner.zoned().and_then(call).map_err(|error| error.named(&self.name))
    }
}

/// Appends count as writes. Every command fails unless the device is zoned.
impl<D: BlockDevice> ZonedDevice for Metered<D> {
    fn write_zone(
        &mut self,
        now: Time,
        zone: ZoneId,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let len = data.len();
        self.on_zones(|zones| zones.write_zone(now, zone, offset, data, flags))
            .inspect(|&done| self.count(Op::Write, len, done - now))
    }

    fn append(
        &mut self,
        now: Time,
        zone: ZoneId,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<(u64, Time)> {
        let len = data.len();
        self.on_zones(|zones| zones.append(now, zone, data, flags))
            .inspect(|&(_, done)| self.count(Op::Write, len, done - now))
    }

    fn manage(&mut self, now: Time, action: ZoneAction, zone: Option<ZoneId>) -> Result<Time> {
        self.on_zones(|zones| zones.manage(now, action, zone))
    }

    fn report(&mut self, now: Time, zones: Range<u32>) -> Result<(Vec<Zone>, Time)> {
        self.on_zones(|device| device.report(now, zones))
    }
}

/// Raw flash counts its own operations, so it only gets its name.
impl<N: NandDevice> NandDevice for Metered<N> {
    fn info(&self) -> &NandInfo {
        self.inner.info()
    }

    #[inline(always)]
    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        self.inner.read(now, page, columns, oob).map_err(|error| error.named(&self.name))
    }

    #[inline(always)]
    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        self.inner.program(now, page, data, oob).map_err(|error| error.named(&self.name))
    }

    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.inner.erase(now, block).map_err(|error| error.named(&self.name))
    }

    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.inner.mark_bad(now, block).map_err(|error| error.named(&self.name))
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.inner.is_bad(block)
    }

    fn erase_count(&self, block: BlockId) -> u32 {
        self.inner.erase_count(block)
    }

    #[inline]
    fn advance(&mut self, until: Time) -> Result<()> {
        self.inner.advance(until).map_err(|error| error.named(&self.name))
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.inner.notify(now, event).map_err(|error| error.named(&self.name))
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.inner.metrics(now).with_name(&self.name)
    }

    fn begin_program(
        &mut self,
        now: Time,
        mode: CellMode,
        pages: &[PageProgram],
    ) -> Result<Ticket> {
        self.inner.begin_program(now, mode, pages).map_err(|error| error.named(&self.name))
    }

    fn begin_erase(&mut self, now: Time, blocks: &[BlockId]) -> Result<Ticket> {
        self.inner.begin_erase(now, blocks).map_err(|error| error.named(&self.name))
    }

    fn due(&self, ticket: Ticket) -> Time {
        self.inner.due(ticket)
    }

    fn settle(&mut self, ticket: Ticket) -> Time {
        self.inner.settle(ticket)
    }

    fn last_read_delays(&self) -> ReadDelays {
        self.inner.last_read_delays()
    }

    #[inline]
    fn peek_oob(&self, block: BlockId) -> &[u8] {
        self.inner.peek_oob(block)
    }
}
