//! A host that drives a cache, and a device below that records what reaches it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, ErrorKind, Event, MIB, Metrics, Payload, Rate, Result, Span,
    Time, WriteFlags,
};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{DirtyCache, DirtyCacheConfig};
use tierstack_support::Stamp;

use crate::{PAGE, span};

/// How long the device below takes to write a page.
pub(crate) const PAGE_TIME: Span = Span::from_millis(1);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Written {
    pub(crate) page: u64,
    pub(crate) issued: Time,
    pub(crate) done: Time,
}

pub(crate) struct Recorder {
    ram: Ram,
    pub(crate) pages: Vec<Written>,
    pub(crate) writes: u64,
    pub(crate) flushes: Vec<Time>,
    full: Arc<AtomicBool>,
}

impl BlockDevice for Recorder {
    fn info(&self) -> &DeviceInfo {
        self.ram.info()
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        if self.full.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::NoSpace, "recorder", "full"));
        }
        let pages = offset / PAGE..(offset + data.len()).div_ceil(PAGE);
        let done = self.ram.write(now, offset, data, flags)?;
        self.pages.extend(pages.map(|page| Written { page, issued: now, done }));
        self.writes += 1;
        Ok(done)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.flushes.push(now);
        self.ram.flush(now)
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.ram.read(now, offset, len)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.ram.trim(now, offset, len)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.ram.metrics(now)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.ram.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.ram.notify(now, event)
    }
}

pub(crate) struct Host {
    pub(crate) cache: DirtyCache<Recorder>,
    pub(crate) now: Time,
    /// What each page was last given.
    stamps: Vec<Stamp>,
    full: Arc<AtomicBool>,
}

impl Host {
    pub(crate) fn new(config: DirtyCacheConfig) -> Self {
        let mut ram = RamConfig::new(MIB);
        ram.rate = Some(Rate::per_second(PAGE * 1000));
        let (ram, full) = (Ram::new(ram).unwrap(), Arc::<AtomicBool>::default());
        let below = Recorder { ram, pages: vec![], writes: 0, flushes: vec![], full: full.clone() };
        let stamps = vec![Stamp::ZEROES; (MIB / PAGE) as usize];
        Self { cache: DirtyCache::new(below, config).unwrap(), now: Time::ZERO, stamps, full }
    }

    /// Makes a request and waits for it. Gives its latency.
    pub(crate) fn request(
        &mut self,
        request: impl FnOnce(&mut DirtyCache<Recorder>, Time) -> Result<Time>,
    ) -> Result<Span> {
        let start = self.now;
        self.cache.advance(start)?;
        self.now = request(&mut self.cache, start)?;
        Ok(self.now - start)
    }

    pub(crate) fn try_write(&mut self, page: u64, count: u64, flags: WriteFlags) -> Result<Span> {
        let (offset, stamp) = (page * PAGE, Stamp(self.now.as_nanos() + 1));
        let data = stamp.payload(offset, count * PAGE);
        let latency = self.request(|cache, now| cache.write(now, offset, data, flags))?;
        self.stamps[page as usize..][..count as usize].fill(stamp);
        Ok(latency)
    }

    pub(crate) fn write(&mut self, page: u64) -> Span {
        self.try_write(page, 1, WriteFlags::NONE).unwrap()
    }

    pub(crate) fn write_each(&mut self, pages: impl IntoIterator<Item = u64>) {
        for page in pages {
            self.write(page);
        }
    }

    pub(crate) fn read(&mut self, page: u64) -> Span {
        let expected = self.expected(page);
        let read = self.request(|cache, now| {
            let (data, done) = cache.read(now, page * PAGE, PAGE)?;
            assert_eq!(data, expected, "page {page}");
            Ok(done)
        });
        read.unwrap()
    }

    pub(crate) fn flush(&mut self) -> Result<Span> {
        self.request(|cache, now| cache.flush(now))
    }

    pub(crate) fn send(&mut self, event: Event) {
        self.request(|cache, now| cache.notify(now, event)).unwrap();
    }

    pub(crate) fn pause(&mut self, length: &str) {
        self.now += span(length);
        self.cache.advance(self.now).unwrap();
    }

    pub(crate) fn set_full(&self, full: bool) {
        self.full.store(full, Ordering::Relaxed);
    }

    pub(crate) fn below(&self) -> &Recorder {
        self.cache.inner()
    }

    pub(crate) fn pages_written(&self) -> Vec<u64> {
        self.below().pages.iter().map(|written| written.page).collect()
    }

    /// How many pages the device below does not have in their newest form.
    pub(crate) fn stale_pages(&self) -> u64 {
        let mut ram = self.below().ram.clone();
        let is_stale = |&n: &u64| ram.read(self.now, n * PAGE, PAGE).unwrap().0 != self.expected(n);
        (0..self.stamps.len() as u64).filter(is_stale).count() as u64
    }

    pub(crate) fn count(&self, key: &str) -> u64 {
        self.cache.metrics(self.now).count(key).unwrap()
    }

    fn expected(&self, page: u64) -> Payload {
        self.stamps[page as usize].payload(page * PAGE, PAGE)
    }
}
