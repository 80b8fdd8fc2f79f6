//! Memory as a block device.

use tierstack_core::{
    AccessCost, BlockDevice, DeviceInfo, Event, Extent, Metrics, Op, Payload, Rate, Result, Span,
    Time, WriteFlags,
};
use tierstack_support::{SparseStore, Timeline};

use crate::capacity::sized;

const PAGE: u64 = 4096;

/// The settings of a [`Ram`].
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RamConfig {
    /// Capacity in bytes.
    pub size: u64,
    /// The delay of every request, flushes too. Delays overlap.
    pub latency: Span,
    /// The rate of the one bus that all transfers share; unlimited if `None`.
    pub rate: Option<Rate>,
}

impl RamConfig {
    /// `size` bytes that take no time.
    pub const fn new(size: u64) -> Self {
        Self { size, latency: Span::ZERO, rate: None }
    }
}

/// An ideal medium in sparse memory, with an optional latency and transfer rate.
///
/// It stands in for any persistent device: what was flushed survives an *emulated* power cut,
/// though nothing survives the process.
#[derive(Debug, Clone)]
pub struct Ram {
    config: RamConfig,
    info: DeviceInfo,
    store: SparseStore,
    bus: Timeline,
    last_change: Time,
}

crate::persist::persist_store!(Ram);

impl Ram {
    /// A device that reads as zeroes.
    pub fn new(config: RamConfig) -> Result<Self> {
        let mut info = sized("ram", config.size)?;
        info.read_cost = AccessCost::new(config.latency, config.rate);
        info.write_cost = info.read_cost;
        let bus = Timeline::new(Span::ZERO);
        Ok(Self { config, info, store: SparseStore::new(), bus, last_change: Time::ZERO })
    }

    #[inline]
    fn serve(&mut self, now: Time, transferred: u64) -> Time {
        let ready = now + self.config.latency;
        match self.config.rate {
            Some(rate) if transferred > 0 => self.transfer(ready, rate, transferred),
            _ => ready,
        }
    }

    /// Out of line, so that a request without it is a few instructions.
    #[inline(never)]
    fn transfer(&mut self, ready: Time, rate: Rate, len: u64) -> Time {
        self.bus.reserve(ready, rate.time_for(len))
    }

    #[inline(never)]
    fn write_any(&mut self, now: Time, offset: u64, data: Payload) -> Result<Time> {
        let len = data.len();
        self.info.check(Op::Write, offset, len)?;
        Ok(self.change(now, offset, data, len))
    }

    #[inline(always)]
    fn change(&mut self, now: Time, offset: u64, data: Payload, transferred: u64) -> Time {
        let done = self.serve(now, transferred);
        self.last_change = self.last_change.max(done);
        self.store.write(offset, data);
        done
    }
}

impl BlockDevice for Ram {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        Ok((self.store.read(offset, len), self.serve(now, len)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, _: WriteFlags) -> Result<Time> {
        // The usual write is valid on sight, and with no transfer to time it is a few instructions.
        let is_page = data.len() == PAGE && offset.is_multiple_of(PAGE);
        if is_page && offset / PAGE < self.info.capacity / PAGE && self.config.rate.is_none() {
            return Ok(self.change(now, offset, data, 0));
        }
        self.write_any(now, offset, data)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        Ok(self.serve(now, 0).max(self.last_change))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        Ok(self.change(now, offset, Payload::zeroes(len), 0))
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.store.allocation(&self.info, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.bus.forget_before(until);
        Ok(())
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        if event == Event::Drain { self.flush(now) } else { Ok(now) }
    }

    fn metrics(&self, _: Time) -> Metrics {
        Metrics::new(self.info.kind)
    }
}
