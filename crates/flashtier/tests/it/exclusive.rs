//! The extended disk whose flash adds to its capacity.

use tierstack_core::{
    BlockDevice, ErrorKind, Event, GIB, KIB, MIB, Metered, Result, SECTOR, Span, Time, WriteFlags,
};
use tierstack_flashtier::{ExclusiveDisk, ExclusiveDiskConfig, ExtendedDisk, MoveLogging};
use tierstack_support::{Rng, Stamp};
use tierstack_testkit::{Action, CrashTest, assert_conforms, check_every_cut, soak_factor};

use crate::{DISK_LATENCY, Dyn, PAGE, Subject, boxed, count, own, put, ram, rigged};

pub(crate) type Tier = ExclusiveDisk<Dyn, Dyn>;

pub(crate) fn config(extent_size: u64, logging: MoveLogging) -> ExclusiveDiskConfig {
    let mut config = ExclusiveDiskConfig::default();
    (config.extent_size, config.move_log) = (extent_size, logging);
    config
}

pub(crate) fn formatted(
    flash: u64,
    disk: u64,
    config: ExclusiveDiskConfig,
) -> Result<(Tier, Time)> {
    let fast = Box::new(Metered::new("flash", ram(flash, 100)?));
    Tier::format(fast, Box::new(Metered::new("disk", ram(disk, 10_000)?)), config, Time::ZERO)
}

fn reopened(tier: Tier, now: Time) -> Result<(Tier, Time)> {
    let (fast, slow) = tier.into_inner();
    Tier::open(fast, slow, config(PAGE, MoveLogging::Short), now)
}

/// 1 MiB of flash and 2 MiB of disk, written from end to end and at rest.
pub(crate) fn full(logging: MoveLogging) -> (Tier, Time) {
    let (mut tier, now) = formatted(MIB, 2 * MIB, config(PAGE, logging)).unwrap();
    let pages = 0..tier.info().capacity / PAGE;
    let now = pages.fold(now, |now, page| put(&mut tier, now, page * PAGE, PAGE) + DISK_LATENCY);
    let now = tier.flush(now + Span::from_secs(1)).unwrap();
    tier.notify(now, Event::ResetMetrics).unwrap();
    (tier, now)
}

/// Reads `count` random pages, slowly enough for the moves to keep up.
pub(crate) fn churn(tier: &mut Tier, now: Time, count: u64) -> Time {
    let mut rng = Rng::new(1);
    (0..count).fold(now, |now, _| {
        let offset = rng.below(tier.info().capacity / PAGE) * PAGE;
        let (data, done) = tier.read(now, offset, PAGE).unwrap();
        assert_eq!(data, Stamp(1).payload(offset, PAGE));
        done + DISK_LATENCY * 2
    })
}

fn subject(flash: u64, disk: u64, mut config: ExclusiveDiskConfig) -> Subject {
    config.demote_after = Some(Span::from_millis(500));
    Box::new(move |rig| {
        let (fast, slow) = rigged(rig, flash, disk)?;
        let start = if rig.is_formatting() { Tier::format } else { Tier::open };
        start(fast, slow, config.clone(), rig.now()).map(|(tier, now)| (boxed(tier), now))
    })
}

#[test]
fn it_holds_more_than_its_disk_through_moves_and_a_restart() {
    let (mut tier, now) = full(MoveLogging::Short);
    let capacity = tier.info().capacity;
    assert!(capacity > 2 * MIB + MIB * 9 / 10, "{capacity}");
    let now = churn(&mut tier, now, 3000);
    let moves = [own(&tier, "moves_to_flash"), own(&tier, "moves_to_disk")];
    assert!(moves.iter().all(|&moves| moves > 1900), "two reads in three miss: {moves:?}");
    assert!(own(&tier, "map_sectors_written") > 0, "the log has wrapped");
    let (mut tier, now) = reopened(tier, now).unwrap();
    assert!(own(&tier, "resident_extents") > 200, "a restart is warm");
    assert_eq!(tier.read(now, 0, capacity).unwrap().0, Stamp(1).payload(0, capacity));
}

#[test]
fn moves_share_a_write_of_the_log_which_has_none_of_their_contents() {
    let [short, eager, contents] = [MoveLogging::Short, MoveLogging::Eager, MoveLogging::Contents]
        .map(|logging| {
            let (mut tier, now) = full(logging);
            churn(&mut tier, now, 500);
            let [up, down, logged, table] =
                ["moves_to_flash", "moves_to_disk", "log_bytes", "map_sectors_written"]
                    .map(|key| own(&tier, key));
            assert_eq!(count(&tier, "flash", "bytes_written"), up * PAGE + logged + table * SECTOR);
            logged / (up + down)
        });
    assert!(short <= SECTOR / 4 && eager > 2 * short && contents > 2 * PAGE, "{short}, {eager}");
}

#[test]
fn a_flush_waits_for_a_move_only_if_the_extent_has_changed_since_and_never_for_the_disk() {
    let (mut tier, now) = formatted(4 * MIB, MIB, config(PAGE, MoveLogging::Short)).unwrap();
    let now = put(&mut tier, now, 0, 2 * PAGE);
    let now = tier.notify(now, Event::DropCaches).unwrap();
    assert_eq!(own(&tier, "resident_extents"), 0);
    tier.notify(now, Event::ResetMetrics).unwrap();
    let now = tier.read(now, 0, SECTOR).unwrap().1;
    let now = tier.flush(now).unwrap();
    assert_eq!((own(&tier, "moves_to_flash"), own(&tier, "log_forces")), (1, 0));
    let written = put(&mut tier, now, 0, 2 * PAGE);
    assert!(tier.flush(written).unwrap() - now < DISK_LATENCY);
    assert_eq!((own(&tier, "moves_to_flash"), own(&tier, "log_forces")), (2, 1));
    assert_eq!((count(&tier, "disk", "writes"), count(&tier, "disk", "flushes")), (0, 0));
}

#[test]
fn stale_extents_go_to_their_own_addresses_in_idle_time_and_their_frames_are_erased() {
    let at = |seconds| Time::ZERO + Span::from_secs(seconds);
    let (mut tier, now) = formatted(256 * KIB, MIB, config(PAGE, MoveLogging::Short)).unwrap();
    tier.notify(now, Event::ResetMetrics).unwrap();
    put(&mut tier, now, 5 * PAGE, 2 * PAGE);
    tier.read(at(200), 5 * PAGE, PAGE).unwrap();
    for (seconds, moved) in [(336, 0), (338, 1), (536, 1), (538, 2)] {
        tier.advance(at(seconds)).unwrap();
        assert_eq!([own(&tier, "moves_to_disk"), count(&tier, "flash", "trims")], [moved; 2]);
    }
    let on_disk = tier.into_inner().1.read(at(600), 5 * PAGE, 2 * PAGE).unwrap().0;
    assert_eq!(on_disk, Stamp(1).payload(5 * PAGE, 2 * PAGE));
}

#[test]
fn it_conforms() {
    assert_conforms(subject(600 * KIB, 64 * MIB + SECTOR, config(32 * KIB, MoveLogging::Short)));
}

#[test]
fn a_full_device_survives_cuts_and_failing_writes() {
    for (flash, extent_size, logging) in [
        (200 * KIB, 1536, MoveLogging::Short),
        (76 * KIB, 16 * KIB, MoveLogging::Eager),
        (128 * KIB, PAGE, MoveLogging::Contents),
    ] {
        let subject = subject(flash, 256 * KIB, config(extent_size, logging));
        let report = CrashTest::new(200 * soak_factor()).run(subject);
        report.assert_clean();
        for phase in ["checkpoint", "logging", "promotion", "demotion", "recovery"] {
            assert!(report.phases.contains_key(phase), "{phase}: {report:?}");
        }
        assert!(report.io_errors > 0 && report.damage_reported > 0, "{report:?}");
    }
}

#[test]
fn an_exchange_of_slots_survives_every_cut() {
    let write = |sector, count| Action::Write { sector, count, flags: WriteFlags::NONE };
    let (read, rest) = (Action::Read { sector: 0, count: 8 }, Action::Idle(DISK_LATENCY * 3));
    // Four frames and two slots of disk, for three extents.
    let subject = subject(28 * KIB, 2 * PAGE, config(PAGE, MoveLogging::Short));
    let before = [write(0, 24), Action::Flush, rest];
    let cases =
        check_every_cut(subject, 3 * PAGE, &before, &[read, rest, write(1, 1), Action::Flush]);
    assert!(cases.as_ref().is_ok_and(|&cases| cases > 30), "{cases:?}");
}

#[test]
fn impossible_settings_are_refused() {
    for (flash, disk, extent_size, setting) in [
        (MIB, MIB, 1000, "extent_size"),
        (MIB, MIB, 0, "extent_size"),
        (GIB, 4096 * GIB, SECTOR, "extent_size"),
        (MIB, PAGE, 2 * PAGE, "slow_capacity"),
        (MIB, 100 * GIB, PAGE, "capacity"),
        (MIB, MIB, 256 * KIB, "capacity"),
    ] {
        let refused = formatted(flash, disk, config(extent_size, MoveLogging::Short)).err();
        assert_eq!(
            refused.as_ref().and_then(|error| error.setting()),
            Some(setting),
            "{refused:?}"
        );
    }
    let (tier, now) = formatted(MIB, MIB, config(2 * PAGE, MoveLogging::Short)).unwrap();
    assert_eq!(reopened(tier, now).err().map(|error| error.kind()), Some(ErrorKind::Mismatch));
    let (tier, now) = formatted(MIB, MIB, config(PAGE, MoveLogging::Short)).unwrap();
    let (fast, slow) = tier.into_inner();
    let refused = ExtendedDisk::open(fast, slow, Default::default(), now).err().unwrap();
    assert_eq!(refused.cause(), "it was formatted as an `exclusive-disk`");
}
