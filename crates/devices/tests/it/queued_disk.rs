//! The disk's command queue, its estimates and its lazy write cache.

use std::num::NonZeroU32;

use tierstack_core::{
    BlockDevice, Estimate, GIB, KIB, MIB, Op, PastWrites, Payload, QueueOrder, Queueing, SECTOR,
    Span, Time, WriteFlags,
};
use tierstack_devices::{Hdd, HddConfig};
use tierstack_support::Rng;

use crate::common::{assert_near, assert_refused, figure, millis, read, stream, write};

const PAGE: u64 = 4 * KIB;
/// The longest seek, the settling and a turn: no step of a page takes longer.
const STEP: Span = Span::from_millis(25);

pub(crate) fn queued(config: &mut HddConfig) {
    let order = QueueOrder::shortest_positioning(1.0);
    config.queueing = Some(Queueing::new(NonZeroU32::new(32).unwrap(), order));
}

fn disk(change: impl FnOnce(&mut HddConfig)) -> Hdd {
    let mut config = HddConfig::preset("7200rpm").unwrap();
    config.write_cache_runs = 32;
    queued(&mut config);
    change(&mut config);
    Hdd::new(config).unwrap()
}

fn anywhere(rng: &mut Rng) -> u64 {
    rng.below(3700 * GIB / PAGE) * PAGE
}

/// Writes `count` random pages, one after the other, and says when the last completes.
fn scatter(disk: &mut Hdd, now: Time, count: u64) -> Time {
    let mut rng = Rng::new(count);
    (0..count).fold(now, |now, _| write(disk, now, anywhere(&mut rng), PAGE))
}

/// The estimate for the time at which a queue would issue the request.
fn when_due(disk: &Hdd, now: Time, op: Op, offset: u64, flags: WriteFlags) -> Estimate {
    let estimate = |now| disk.estimate(now, op, offset, PAGE, flags).unwrap();
    estimate(estimate(now).start)
}

#[test]
fn an_estimate_is_what_then_happens() {
    let (mut disk, mut rng, mut now) = (disk(|_| ()), Rng::new(1), Time::ZERO);
    let mut exact = 0;
    for _ in 0..1000 {
        let (offset, is_read) = (anywhere(&mut rng), rng.chance(0.5));
        let (op, flags) =
            if is_read { (Op::Read, WriteFlags::NONE) } else { (Op::Write, WriteFlags::FUA) };
        let estimate = when_due(&disk, now, op, offset, flags);
        now = estimate.start;
        let done = match op {
            Op::Read => read(&mut disk, now, offset, PAGE),
            _ => disk.write(now, offset, Payload::zeroes(PAGE), flags).unwrap(),
        };
        let error = done.max(estimate.done) - done.min(estimate.done);
        exact += u32::from(error < Span::from_micros(2));
    }
    // The others cross into the next track.
    assert!(exact >= 990, "{exact}");
    for (op, offset, len) in [(Op::Flush, 0, 0), (Op::Trim, 0, PAGE), (Op::Read, 1, PAGE)] {
        assert_eq!(disk.estimate(now, op, offset, len, WriteFlags::NONE), None);
    }
}

#[test]
fn queued_commands_stream_without_either_cache() {
    let rate = |is_queued: bool, op| {
        let mut disk = disk(|config| {
            (config.write_cache, config.read_ahead) = (false, false);
            config.queueing.take_if(|_| !is_queued);
        });
        let (mut now, mut done) = (Time::ZERO, Time::ZERO);
        for offset in (0..1000).map(|n| n * 64 * KIB) {
            now = when_due(&disk, now, op, offset, WriteFlags::NONE).start;
            done = if op == Op::Read { read } else { write }(&mut disk, now, offset, 64 * KIB);
        }
        (1000 * 64 * KIB) as f64 / (done - Time::ZERO).as_micros_f64()
    };
    for op in [Op::Read, Op::Write] {
        assert_near(rate(true, op), 250.0, 0.04);
        assert_near(rate(false, op), 65.536 / (8.333 + 0.233), 0.02);
    }
}

#[test]
fn more_dirty_runs_make_random_writes_faster() {
    let rates = [0, 1, 8, 64].map(|runs| {
        let mut disk = disk(|config| config.write_cache_runs = runs);
        let written = scatter(&mut disk, Time::ZERO, 2000);
        2000.0 / (disk.flush(written).unwrap() - Time::ZERO).as_secs_f64()
    });
    assert_near(rates[0], 1e3 / (7.2 + 0.8 + 4.17), 0.03);
    assert_near(rates[1], rates[0], 0.02);
    assert!(rates[2] > 1.6 * rates[0] && rates[3] > 1.6 * rates[2], "{rates:?}");
}

#[test]
fn sequential_writes_join_and_stream_at_the_rate_of_the_medium() {
    for (len, count) in [(64 * KIB, 4000), (MIB, 250), (250 * MIB, 1)] {
        assert_near(stream(&mut disk(|_| ()), write, 0, len, count), 250.0, 0.015);
    }
}

#[test]
fn the_host_gets_no_further_ahead_than_the_cache_holds() {
    let mut disk = disk(|config| config.write_cache_size = 16 * MIB);
    let done = write(&mut disk.clone(), Time::ZERO, 0, 12 * MIB);
    assert_near(millis(done - Time::ZERO), (12 * MIB) as f64 / 600e3, 0.01);
    let done = write(&mut disk, Time::ZERO, 0, 100 * MIB);
    let dirty = figure(&disk, done, "dirty_bytes");
    assert!((10 * MIB) as f64 <= dirty && dirty <= (16 * MIB) as f64, "{dirty}");
    assert_near(millis(disk.flush(done).unwrap() - done), dirty / 250e3, 0.2);
    assert_eq!(figure(&disk, done, "write_stalls"), 1.0);
}

#[test]
fn reads_overtake_destaging_which_goes_on_when_they_end() {
    let mut disk = disk(|_| ());
    let written = scatter(&mut disk, Time::ZERO, 29);
    assert!(written - Time::ZERO < Span::from_millis(2));
    let first = read(&mut disk, written, GIB, PAGE);
    assert!(first - written < STEP * 2);
    let last = (2..50).fold(first, |now, n| read(&mut disk, now, n * 50 * GIB, PAGE));
    assert_eq!(figure(&disk, last, "destages"), 1.0);

    let flushed = disk.clone().flush(last).unwrap();
    assert!(flushed - last > Span::from_millis(28 * 3));
    let later = last + STEP * 28;
    disk.advance(later).unwrap();
    assert_eq!([figure(&disk, later, "destages"), figure(&disk, later, "dirty_bytes")], [29., 0.]);
    assert_eq!(disk.flush(later), Ok(later));
}

#[test]
fn a_nearly_full_cache_takes_turns_with_queued_reads_so_that_writes_find_room() {
    let (mut disk, mut rng, mut now) = (disk(|_| ()), Rng::new(2), Time::ZERO);
    for _ in 0..200 {
        let offset = anywhere(&mut rng);
        now = when_due(&disk, now, Op::Read, offset, WriteFlags::NONE).start;
        read(&mut disk, now, offset, PAGE);
        write(&mut disk, now, anywhere(&mut rng), PAGE);
    }
    assert_eq!(figure(&disk, now, "write_stalls"), 0.0);
    assert_near(figure(&disk, now, "dirty_bytes"), (30 * PAGE) as f64, 0.04);
}

#[test]
fn the_cache_takes_a_write_during_a_seek_and_serves_it_back() {
    let mut disk = disk(|_| ());
    let far = read(&mut disk, Time::ZERO, 3000 * GIB, PAGE);
    assert!(write(&mut disk, Time::ZERO, GIB, PAGE) - Time::ZERO < Span::from_micros(100));
    assert!(read(&mut disk, far, GIB + SECTOR, SECTOR) - far < Span::from_micros(100));
    assert!(read(&mut disk, far, GIB + SECTOR, PAGE) - far > Span::from_millis(5));
}

#[test]
fn a_forced_write_waits_for_itself_alone() {
    let mut disk = disk(|_| ());
    let written = scatter(&mut disk, Time::ZERO, 30);
    let forced = disk.write(written, 2000 * GIB, Payload::zeroes(PAGE), WriteFlags::FUA).unwrap();
    assert!((Span::from_millis(2)..STEP * 2).contains(&(forced - written)));
    assert_eq!(figure(&disk, forced, "dirty_bytes"), (29 * PAGE) as f64);
}

#[test]
fn only_a_disk_with_the_new_settings_preconditions_itself() {
    let past = PastWrites::Steady { len: 3000 * GIB, seed: 0 };
    assert_eq!(disk(|_| ()).precondition(Time::ZERO, past), Ok(Some(Time::ZERO)));
    let mut released = disk(|config| (config.queueing, config.write_cache_runs) = (None, 0));
    assert_eq!(released.precondition(Time::ZERO, past), Ok(None));
}

#[test]
fn impossible_settings_are_refused_by_name() {
    let mut good = HddConfig::atlas10k();
    queued(&mut good);
    assert_refused(
        &good,
        Hdd::new,
        &[
            ("write_cache_runs", |disk| disk.write_cache_runs = 4097),
            ("write_cache_size", |disk| disk.write_cache_size = 0),
            ("write_cache_size", |disk| disk.write_cache_size = 1000),
            ("queue_depth", |disk| disk.queueing.as_mut().unwrap().depth = NonZeroU32::MAX),
            ("queue_aging", |disk| {
                disk.queueing.as_mut().unwrap().order = QueueOrder::shortest_positioning(f64::NAN);
            }),
        ],
    );
}
