//! The disk's mechanics and buffer, against hand calculation for the Atlas 10K.

use tierstack_core::{
    BlockDevice, Durability, Event, GIB, KIB, MIB, Payload, Rate, SECTOR, Span, Time, WriteFlags,
};
use tierstack_devices::{Hdd, HddConfig};

use crate::common::{Access, assert_near, assert_refused, figure, millis, read, stream, write};

const TURN_MS: f64 = 60_000.0 / 10_025.0;
/// The bytes on a track of the outer zone, and the time that one block of it takes.
const TRACK: u64 = 334 * SECTOR;
const SECTOR_MS: f64 = TURN_MS / 334.0;
const BUS_MS: f64 = 0.099;
const PAUSE: Span = Span::from_millis(50);

fn atlas(change: impl FnOnce(&mut HddConfig)) -> Hdd {
    let mut config = HddConfig::atlas10k();
    change(&mut config);
    Hdd::new(config).unwrap()
}

fn fast_bus(config: &mut HddConfig) {
    config.bus_rate = Rate::per_second(1_000_000_000_000);
}

/// Whether the buffer serves all of a one-block read at `offset`.
fn holds(disk: &Hdd, now: Time, offset: u64) -> bool {
    let mut disk = disk.clone();
    let before = figure(&disk, now, "cache_hits");
    read(&mut disk, now, offset, SECTOR);
    figure(&disk, now, "cache_hits") > before
}

#[track_caller]
fn assert_at(time: Time, expected_ms: f64) {
    assert_near(millis(time - Time::ZERO), expected_ms, 1e-5);
}

#[test]
fn a_read_waits_for_its_sector_to_come_round() {
    for (start_us, block, slot) in [
        (0, 100, 100.0),
        (1700, 100, 100.0),
        (1800, 100, 434.0),
        // The next track is skewed by 63 sectors, and the next cylinder by 113 more than the last.
        (0, 334 + 5, 68.0),
        (0, 6 * 334, 5.0 * 63.0 + 113.0 - 334.0),
        // That cylinder is 1.245 ms away, so from here the seek ends just too late.
        (450, 6 * 334, 5.0 * 63.0 + 113.0),
    ] {
        let now = Time::ZERO + Span::from_micros(start_us);
        let done = read(&mut atlas(|_| ()), now, block * SECTOR, SECTOR);
        assert_at(done, (slot + 1.0) * SECTOR_MS + BUS_MS);
    }
}

#[test]
fn a_zero_latency_disk_reads_a_track_in_one_turn_from_anywhere() {
    for start_us in [10, 2000, 5900] {
        let now = Time::ZERO + Span::from_micros(start_us);
        let took = millis(read(&mut atlas(fast_bus), now, 0, TRACK) - now);
        assert!((TURN_MS..TURN_MS + SECTOR_MS).contains(&took), "{took}");
    }
    let mut cheetah = HddConfig::cheetah9lp();
    fast_bus(&mut cheetah);
    let done = read(&mut Hdd::new(cheetah).unwrap(), Time::ZERO, 0, 254 * SECTOR);
    assert_at(done, 2.0 * 60_000.0 / 10_045.0);
}

#[test]
fn streams_run_at_the_rate_of_the_medium_or_the_bus() {
    let medium = (6 * TRACK) as f64 / ((6.0 * 334.0 + 5.0 * 63.0 + 113.0) * SECTOR_MS * 1e3);
    let bus = 512.0 / (BUS_MS * 1e3);
    for (access, settle) in [(read as Access, 0.0), (write, 0.487)] {
        assert_near(stream(&mut atlas(fast_bus), access, 0, 64 * KIB, 400), medium, 0.02);
        // Whole tracks are taken from wherever the head lands, without waiting out the skew.
        let tracks = (6 * TRACK) as f64 / ((6.0 * (TURN_MS + settle) + 5.0 * 0.176 + 1.245) * 1e3);
        assert_near(stream(&mut atlas(fast_bus), access, 0, 25 * MIB, 1), tracks, 0.02);
        assert_near(stream(&mut atlas(|_| ()), access, 0, 25 * MIB, 1), bus, 0.02);
    }
}

#[test]
fn without_the_write_cache_each_sequential_write_loses_a_turn() {
    let mut disk = atlas(|config| config.write_cache = false);
    assert_eq!(disk.info().durability, Durability::OnCompletion);
    let first = write(&mut disk, Time::ZERO, 0, 4 * KIB);
    let second = write(&mut disk, first, 4 * KIB, 4 * KIB);
    assert_near(millis(second - first), TURN_MS + 8.0 * SECTOR_MS, 1e-5);
    assert_eq!(disk.flush(second), Ok(second));
}

#[test]
fn only_flush_fua_and_drain_wait_for_the_medium() {
    let mut disk = atlas(|_| ());
    assert_eq!(disk.info().durability, Durability::OnFlush);
    let fua = disk.clone().write(Time::ZERO, 0, Payload::zeroes(4 * KIB), WriteFlags::FUA);
    let done = write(&mut disk, Time::ZERO, 0, 4 * KIB);
    assert_at(done, 0.186 + 8.0 * BUS_MS);
    for durable in [fua, disk.clone().flush(done), disk.notify(Time::ZERO, Event::Drain)] {
        assert_at(durable.unwrap(), TURN_MS + 8.0 * SECTOR_MS);
    }
}

#[test]
fn only_a_write_that_continues_the_run_overtakes_write_back() {
    let mut disk = atlas(|_| ());
    let done = write(&mut disk, Time::ZERO, GIB, 4 * KIB);
    let clean = disk.clone().flush(done).unwrap();
    assert!(write(&mut disk.clone(), done, GIB + 4 * KIB, 4 * KIB) < clean);
    assert!(write(&mut disk.clone(), done, 0, 4 * KIB) > clean);
    assert_near(millis(read(&mut disk, done, GIB, SECTOR) - clean), BUS_MS, 1e-5);
}

#[test]
fn the_host_gets_no_further_ahead_than_a_segment() {
    let mut disk = atlas(fast_bus);
    let done = (0..500).fold(Time::ZERO, |now, n| write(&mut disk, now, n * 32 * KIB, 32 * KIB));
    let backlog = millis(disk.flush(done).unwrap() - done);
    assert!((373.0 * SECTOR_MS..600.0 * SECTOR_MS).contains(&backlog), "{backlog}");
}

#[test]
fn read_ahead_goes_to_the_end_of_the_track_and_takes_time() {
    let mut disk = atlas(|_| ());
    let done = read(&mut disk, Time::ZERO + Span::from_micros(900), 100 * SECTOR, SECTOR);
    assert!(holds(&disk, done, 104 * SECTOR) && !holds(&disk, done, 110 * SECTOR));
    // Block 50 was under the head when the command came, so 51 is the first to go by in full.
    let held = [50, 51, 333, 334].map(|block| holds(&disk, done + PAUSE, block * SECTOR));
    assert_eq!(held, [false, true, true, false]);

    let far = read(&mut disk, done, GIB, SECTOR);
    assert!(holds(&disk, far + PAUSE, 104 * SECTOR) && !holds(&disk, far + PAUSE, 110 * SECTOR));
}

#[test]
fn without_read_ahead_only_what_was_asked_for_is_kept() {
    let mut disk = atlas(|config| config.read_ahead = false);
    let later = read(&mut disk, Time::ZERO, 100 * SECTOR, SECTOR) + PAUSE;
    assert_eq!(
        [99, 100, 101].map(|block| holds(&disk, later, block * SECTOR)),
        [false, true, false]
    );
}

#[test]
fn the_least_recently_used_segment_is_replaced() {
    let mut disk = atlas(|config| config.cache_segments = 2);
    let now = [1, 2, 1, 3].iter().fold(Time::ZERO, |now, n| read(&mut disk, now, n * GIB, SECTOR));
    assert_eq!([1, 2, 3].map(|n| holds(&disk, now, n * GIB)), [true, false, true]);
}

#[test]
fn the_arm_serves_in_call_order() {
    let mut disk = atlas(|_| ());
    let first = read(&mut disk, Time::ZERO + Span::from_secs(1), GIB, SECTOR);
    assert!(read(&mut disk, Time::ZERO, 0, SECTOR) > first);
}

#[test]
fn energy_follows_what_the_disk_does() {
    let mut disk = atlas(|config| config.read_ahead = false);
    let second = Time::ZERO + Span::from_secs(1);
    assert_near(figure(&disk, second, "energy_j"), 9.0, 1e-9);
    read(&mut disk, Time::ZERO, 6 * TRACK, 100 * SECTOR);
    assert_eq!(figure(&disk, second, "seeks"), 1.0);
    let extra = (14.0 - 9.0) * 1.245e-3 + (11.0 - 9.0) * 100.0 * SECTOR_MS / 1e3;
    assert_near(figure(&disk, second, "energy_j") - 9.0, extra, 1e-5);
}

#[test]
fn impossible_settings_are_refused_by_name() {
    assert_eq!(HddConfig::preset("floppy"), None);
    assert_refused(
        &HddConfig::atlas10k(),
        Hdd::new,
        &[
            ("size", |disk| disk.size = 0),
            ("size", |disk| disk.size = 1000),
            ("size", |disk| disk.size = (17_966_953 + 1) * SECTOR),
            ("rpm", |disk| disk.rpm = 0),
            ("rpm", |disk| disk.rpm = u32::MAX),
            ("cache_segments", |disk| disk.cache_segments = 0),
            ("segment_size", |disk| disk.segment_size = 0),
            ("segment_size", |disk| disk.segment_size = 1000),
        ],
    );
}
