//! The order and size of write-backs, the rate of sequential writes, and what a queue is told.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use tierstack_core::{
    BlockDevice, DeviceInfo, Estimate, Event, GIB, KIB, MIB, Metrics, Op, Payload, QueueOrder,
    Queueing, Rate, Result, Span, Time, WriteFlags,
};
use tierstack_devices::{DataSheet, Hdd, HddConfig, Ram, RamConfig};
use tierstack_flashtier::{Replacement, WriteMode};
use tierstack_support::Rng;

use crate::{Dyn, PAGE, both, boxed, caching, extended_on, own, paged, put, ram};

type Log = Arc<Mutex<Vec<(Op, u64, u64)>>>;

/// A disk that lists its writes and flushes, and estimates where a request begins and its length.
struct Listed(Dyn, DeviceInfo, Log);

fn listed(log: &Log, has_queue: bool) -> Dyn {
    let disk = ram(GIB, 1000).unwrap();
    let mut info = disk.info().clone();
    info.queueing =
        has_queue.then_some(Queueing::new(32.try_into().unwrap(), QueueOrder::Elevator));
    log.lock().unwrap().clear();
    boxed(Listed(disk, info, log.clone()))
}

impl BlockDevice for Listed {
    fn info(&self) -> &DeviceInfo {
        &self.1
    }
    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.0.read(now, offset, len)
    }
    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.2.lock().unwrap().push((Op::Write, offset, data.len()));
        self.0.write(now, offset, data, flags)
    }
    fn flush(&mut self, now: Time) -> Result<Time> {
        self.2.lock().unwrap().push((Op::Flush, 0, 0));
        self.0.flush(now)
    }
    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.0.trim(now, offset, len)
    }
    fn advance(&mut self, until: Time) -> Result<()> {
        self.0.advance(until)
    }
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.0.notify(now, event)
    }
    fn metrics(&self, now: Time) -> Metrics {
        self.0.metrics(now)
    }
    fn estimate(&self, now: Time, _: Op, offset: u64, len: u64, _: WriteFlags) -> Option<Estimate> {
        Some(Estimate::new(now, now + Span::from_nanos(len)).reaching(offset, now))
    }
}

#[test]
fn a_sweep_writes_in_ascending_order_under_every_policy() {
    for policy in [Replacement::Lru, Replacement::S3Fifo, Replacement::Arc] {
        // Sweeps are the default only before a queue.
        for (batch, has_queue, is_sorted) in [
            (None, false, false),
            (Some(MIB), false, true),
            (None, true, true),
            (Some(0), true, false),
        ] {
            let (log, caching) =
                (Log::default(), caching(|c| (c.policy, c.writeback_batch) = (policy, batch)));
            for (mut layer, now) in
                both(|| (ram(8 * MIB, 10).unwrap(), listed(&log, has_queue)), &caching)
            {
                log.lock().unwrap().clear();
                let mut rng = Rng::new(1);
                (0..4000)
                    .fold(now, |now, _| put(&mut layer, now, rng.below(GIB / PAGE) * PAGE, PAGE));
                let mut writes = log.lock().unwrap().clone();
                writes.retain(|request| request.0 == Op::Write);
                let descents = writes.windows(2).filter(|pair| pair[1].1 < pair[0].1).count();
                // A sweep has an eighth of the 2,048 frames.
                let expected = if is_sorted { 7..12 } else { 500..1200 };
                assert!(expected.contains(&descents), "{caching:?}: {descents}");
            }
        }
    }
}

#[test]
fn a_sweep_joins_runs_across_extents_and_shares_one_flush() {
    let requests = |batch| {
        let (log, config) = (Log::default(), paged(&caching(|c| c.writeback_batch = Some(batch))));
        let (mut tier, mut now) =
            extended_on((ram(16 * MIB, 10).unwrap(), listed(&log, false)), config);
        // Runs of 256 KiB, each with a half in two extents, and written backwards.
        for page in (0..256).flat_map(|run| (0..64).rev().map(move |page| run * 256 + 32 + page)) {
            now = put(&mut tier, now, page * PAGE, PAGE);
        }
        let log = log.lock().unwrap();
        let count = |op| log.iter().filter(|request| request.0 == op).count() as u64;
        let bytes = own(&tier, "pages_written_back") * PAGE;
        [Op::Write, Op::Flush].map(|op| bytes / count(op))
    };
    let ([write, flush], [joined, shared]) = (requests(0), requests(2 * MIB));
    assert_eq!((write, joined), (128 * KIB, 256 * KIB));
    assert!(flush < 512 * KIB && shared > 1800 * KIB, "{flush} and {shared}");
}

#[test]
fn an_estimate_is_that_of_the_disk_for_just_what_would_go_there() {
    let ask = |device: &dyn BlockDevice, op, offset, len| {
        let estimate = device.estimate(Time::ZERO, op, offset, len, WriteFlags::NONE)?;
        assert_eq!(estimate.unit, 1);
        Some((estimate.offset, estimate.done.as_nanos()))
    };
    let media = || (ram(4 * MIB, 10).unwrap(), listed(&Log::default(), true));
    let cut_off = caching(|c| c.sequential_cutoff = Some(MIB));
    for (mut layer, now) in both(media, &cut_off) {
        assert_eq!(layer.info().queueing, media().1.info().queueing);
        let now = put(&mut layer, now, 0, PAGE);
        assert_eq!(ask(&layer, Op::Read, 0, PAGE), None);
        assert_eq!(ask(&layer, Op::Read, 0, 3 * PAGE), Some((PAGE, 2 * PAGE)));
        layer.read(now, 0, 3 * PAGE).unwrap();
        assert_eq!(ask(&layer, Op::Read, 0, 3 * PAGE), None, "it is on its way");
        assert_eq!(ask(&layer, Op::Write, 8 * MIB, PAGE), None);
        assert_eq!(ask(&layer, Op::Write, 8 * MIB, MIB), Some((8 * MIB, MIB)));
        assert_eq!(ask(&layer, Op::Read, GIB, PAGE), None, "it is out of range");
    }
    for (layer, _) in both(media, &caching(|c| c.mode = WriteMode::Through)) {
        assert_eq!(ask(&layer, Op::Write, PAGE, PAGE), Some((PAGE, PAGE)));
    }
    let (tier, _) = extended_on(media(), Default::default());
    assert_eq!(ask(&tier, Op::Read, 300 * KIB, PAGE), Some((256 * KIB, 256 * KIB)));
}

/// The seconds for 1 GiB of sequential writes, after 256 MiB that fill every cache.
fn sequential(device: &mut dyn BlockDevice, now: Time) -> f64 {
    let mut write = |now, bytes: Range<u64>| {
        bytes.step_by(128 * KIB as usize).fold(now, |now, offset| {
            device.advance(now).unwrap();
            device.write(now, offset, Payload::zeroes(128 * KIB), WriteFlags::NONE).unwrap()
        })
    };
    let start = write(now, 0..256 * MIB);
    (write(start, 256 * MIB..GIB + 256 * MIB) - start).as_secs_f64()
}

#[test]
fn sequential_writes_keep_nine_tenths_of_a_queued_disk_in_every_mode() {
    let mut sheet = DataSheet::default();
    sheet.outer_rate = "280MB/s".parse().unwrap();
    let mut config = HddConfig::from_data_sheet(&sheet).unwrap();
    (config.write_cache, config.write_cache_runs, config.write_cache_size) = (true, 128, 64 * MIB);
    config.queueing = Some(Queueing::new(32.try_into().unwrap(), QueueOrder::Elevator));
    let disk = || boxed(Hdd::new(config.clone()).unwrap());
    let mut flash = RamConfig::new(128 * MIB);
    (flash.latency, flash.rate) = (Span::from_micros(80), "2GB/s".parse::<Rate>().ok());
    let bare = sequential(&mut disk(), Time::ZERO);
    for mode in [WriteMode::Back, WriteMode::Through, WriteMode::Around] {
        for cutoff in [None, Some(4 * MIB)] {
            let caching = caching(|c| (c.mode, c.sequential_cutoff) = (mode, cutoff));
            for (mut layer, now) in
                both(|| (boxed(Ram::new(flash.clone()).unwrap()), disk()), &caching)
            {
                let share = bare / sequential(&mut layer, now);
                assert!(share > 0.9, "{} with {caching:?}: {share}", layer.info().kind);
            }
        }
    }
}
