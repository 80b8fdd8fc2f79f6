//! Resync, failure and rebuild.

use tierstack_array::{Array, ArrayConfig, Failure, Level};
use tierstack_core::{BlockDevice, Event, GIB, KIB, MIB, Rate, Span, TIB, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_testkit::Stamp;

use crate::{Host, named, ram, small};

const SECOND: Span = Span::from_secs(1);

fn reopen<D: BlockDevice>(host: Host<D>, config: &ArrayConfig) -> Host<D> {
    Host::new(Array::open(host.array.into_inner(), config.clone(), host.now))
}

#[test]
fn only_the_regions_that_were_being_written_are_resynced() {
    for level in [Level::Mirror, Level::Parity] {
        let config = ArrayConfig::new(level);
        let mut host = Host::new(Array::format(named(3, || ram(GIB)), config.clone(), Time::ZERO));
        host.write(900 * MIB, 4 * KIB, 1);
        host.idle(SECOND * 6);
        [0, 100, 101].into_iter().for_each(|place| host.write(place * MIB, 4 * KIB, 1));

        let mut host = reopen(host, &config);
        assert_eq!(host.count("resync_left_bytes"), 8 * MIB);
        host.idle(SECOND * 6);
        assert_eq!(["resynced_bytes", "resync_left_bytes"].map(|k| host.count(k)), [8 * MIB, 0]);
        assert_eq!(reopen(host, &config).count("resync_left_bytes"), 0);
    }
}

#[test]
fn a_huge_array_that_is_all_in_doubt_opens_at_once() {
    let config = ArrayConfig::new(Level::Parity);
    let mut host = Host::new(Array::format(named(4, || ram(20 * TIB)), config.clone(), Time::ZERO));
    host.array.trim(host.now, 0, host.array.info().capacity).unwrap();
    let cut = host.now;
    let host = reopen(host, &config);
    assert!(host.count("resync_left_bytes") > 19 * TIB && host.now - cut < Span::from_millis(2));
}

#[test]
fn what_a_mirror_has_shown_stays_when_that_member_is_lost() {
    let mut config = small(Level::Mirror);
    config.rebuild_rate = Some(Rate::per_second(1));
    let mut host = Host::new(Array::format(named(2, || ram(MIB)), config.clone(), Time::ZERO));
    host.fill(1);
    // Only the first member has got the last write. Its data starts after one chunk.
    let (mut members, offset) = (host.array.into_inner(), 512 * KIB);
    let data = Stamp(2).payload(offset, 4 * KIB);
    members[0].write(host.now, 8 * KIB + offset, data, WriteFlags::NONE).unwrap();

    let mut host = Host::new(Array::open(members, config.clone(), host.now));
    (0..3).for_each(|_| host.expect(offset, 4 * KIB, 2));
    let mut members = host.array.into_inner();
    members[0].trim(host.now, 0, MIB).unwrap();
    Host::new(Array::open(members, config, host.now)).expect(offset, 4 * KIB, 2);
}

fn replaced(level: Level, member: usize, after: Span) -> ArrayConfig {
    let (mut config, mut failure) = (small(level), Failure::new(member, after));
    failure.replace_after = Some(after);
    config.failure = Some(failure);
    config
}

#[test]
fn each_member_fails_on_time_and_is_rebuilt_under_writes() {
    for (level, member) in [(Level::Mirror, 0), (Level::Parity, 0), (Level::Parity, 2)] {
        let config = replaced(level, member, SECOND);
        let mut host = Host::new(Array::format(named(3, || ram(MIB)), config, Time::ZERO));
        let start = host.now;
        host.fill(1);
        host.idle(start + SECOND - host.now);
        assert_eq!(host.count("members_lacking"), 0);
        host.idle(Span::from_nanos(1));
        host.notify(Event::ResetMetrics);
        host.expect_all(1);
        host.fill(2);
        assert_eq!((host.counts("reads")[member], host.counts("writes")[member]), (0, 0));

        host.idle(start + SECOND * 2 - host.now);
        let mut written = 0;
        while host.count("members_lacking") > 0 {
            host.write(written, 3 * KIB, 3);
            written += 3 * KIB;
        }
        assert!(written > 30 * KIB);
        let (rest, mut members) = (host.array.info().capacity - written, host.stop());
        for other in if level == Level::Mirror { 1..3 } else { 1..2 } {
            members[other].trim(Time::ZERO, 0, MIB).unwrap();
        }
        let mut host = Host::new(Array::open(members, small(level), Time::ZERO));
        host.expect(0, written, 3);
        host.expect(written, rest, 2);
    }
}

#[test]
fn a_failure_can_wait_for_the_measurement() {
    let mut config = replaced(Level::Mirror, 0, SECOND);
    config.failure.iter_mut().for_each(|failure| failure.awaits_reset = true);
    let (array, now) = Array::format(named(2, || ram(MIB)), config, Time::ZERO).unwrap();
    let mut host = Host { array, now };
    host.idle(SECOND * 100);
    assert_eq!(host.count("rebuilt_bytes"), 0);
    host.notify(Event::ResetMetrics);
    host.idle(Span::from_millis(1500));
    assert_eq!(host.count("members_lacking"), 1);
}

/// The seconds in which 16 MiB are rebuilt on members that move 16 MiB a second.
fn rebuild_seconds(share: f64, rate: Option<Rate>, is_host_busy: bool) -> f64 {
    let mut config = replaced(Level::Mirror, 0, Span::ZERO);
    (config.rebuild_share, config.rebuild_rate) = (share, rate);
    config.member_size = Some(16 * MIB);
    let mut medium = RamConfig::new(17 * MIB);
    medium.rate = Some(Rate::per_second(16 * MIB));
    let members = named(2, || Ram::new(medium.clone()));
    let mut host = Host::new(Array::format(members, config, Time::ZERO));
    loop {
        match is_host_busy {
            true => host.expect(0, 4 * KIB, 0),
            false => host.idle(SECOND),
        }
        if let Some(seconds) = host.array.metrics(host.now).real("rebuild_s") {
            return seconds;
        }
    }
}

#[test]
fn a_rebuild_takes_its_share_of_a_busy_array_and_all_of_an_idle_one() {
    // A step reads for a while, and then writes for as long.
    for (share, rate, is_host_busy, expected) in [
        (0.25, None, false, 2.0),
        (0.25, None, true, 8.0),
        (0.5, None, true, 4.0),
        (1.0, Some(Rate::per_second(MIB)), false, 16.0),
    ] {
        let seconds = rebuild_seconds(share, rate, is_host_busy);
        assert!((seconds / expected - 1.0).abs() < 0.1, "{seconds} s, not {expected}");
    }
}

#[test]
fn a_rebuild_goes_on_from_its_last_checkpoint() {
    let mut config = replaced(Level::Parity, 1, Span::ZERO);
    config.rebuild_rate = Some(Rate::per_second(64 * KIB));
    let mut host = Host::new(Array::format(named(3, || ram(MIB)), config.clone(), Time::ZERO));
    host.fill(1);
    host.idle(SECOND * 8);
    let left = host.count("rebuild_left_bytes");
    config.failure = None;
    let mut host = reopen(host, &config);
    assert!((left + 1..left + 5 * 64 * KIB).contains(&host.count("rebuild_left_bytes")));
    host.expect_all(1);
    host.idle(SECOND * 20);
    assert_eq!(host.count("members_lacking"), 0);
    host.expect_all(1);
}
