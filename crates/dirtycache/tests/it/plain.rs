use tierstack_core::{BlockDevice, ErrorKind, MIB, Span, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{Backup, BatteryConfig, DirtyCacheConfig, Smart};
use tierstack_dirtycache::{SyncOnPanic, TemperatureHistory};

use crate::host::{Host, PAGE_TIME};
use crate::{BOUNDED, PAGE, cache_on, capacitor, config, span};

fn plain(pages: u64) -> Host {
    Host::new(config(pages, BOUNDED[0], Backup::None))
}

#[test]
fn the_least_recently_used_page_goes_and_its_frame_is_waited_for() {
    let mut host = plain(3);
    host.write_each([10, 20, 30]);
    assert!(host.read(10) < Span::from_micros(5));
    assert!(host.write(40) >= PAGE_TIME);
    assert!(host.read(50) >= PAGE_TIME);
    assert_eq!(host.pages_written(), [20, 30]);
}

#[test]
fn a_flush_joins_neighbours_and_follows_their_completion() {
    let mut host = plain(16);
    host.write_each([5, 3, 9, 4]);
    assert!(host.flush().unwrap() >= PAGE_TIME * 4);
    let below = host.below();
    assert_eq!((host.pages_written(), below.writes), (vec![3, 4, 5, 9], 2));
    assert_eq!(below.flushes, [below.pages[3].done]);
}

#[test]
fn a_forced_write_goes_down_alone_and_stays_cached() {
    let mut host = plain(16);
    host.write_each([1, 2]);
    assert!(host.try_write(2, 1, WriteFlags::FUA).unwrap() >= PAGE_TIME);
    assert_eq!((host.pages_written(), host.cache.dirty_pages()), (vec![2], 1));
    assert!(host.read(2) < PAGE_TIME);
}

#[test]
fn a_partial_write_reads_nothing() {
    let mut host = plain(16);
    let latency =
        host.request(|cache, now| cache.write(now, 512, vec![1; 512].into(), WriteFlags::NONE));
    assert!(latency.unwrap() < Span::from_micros(5));
    assert_eq!(host.flush().unwrap() * 8, PAGE_TIME);
}

#[test]
fn a_full_device_loses_nothing_and_can_still_be_read() {
    for backup in [Backup::None, capacitor("0", "25", |_| {})] {
        let mut host = Host::new(config(4, BOUNDED[1], backup));
        host.write_each(0..4);
        host.set_full(true);
        host.pause("1y");
        assert!(host.cache.metrics(host.now).warnings().iter().any(|text| text.contains("full")));
        for page in 0..8 {
            host.read(page);
        }
        assert_eq!(host.try_write(9, 1, WriteFlags::NONE).unwrap_err().kind(), ErrorKind::NoSpace);
        assert_eq!(host.flush().unwrap_err().kind(), ErrorKind::NoSpace);
        host.set_full(false);
        host.flush().unwrap();
        assert_eq!(host.stale_pages(), 0);
        assert!(host.cache.info().durability.honours_flush());
    }
}

#[test]
fn the_guard_does_nothing_without_a_panic() {
    let mut host = plain(4);
    host.write(0);
    drop(SyncOnPanic::new(&mut host.cache));
    assert_eq!(host.stale_pages(), 1);
}

#[test]
fn impossible_settings_are_refused_by_name() {
    fn low_battery() -> Backup {
        let mut battery = BatteryConfig::default();
        battery.low_battery = 15.0;
        Backup::Battery(battery)
    }
    type Spoil = fn(&mut DirtyCacheConfig);
    let cases: [(&str, Spoil); _] = [
        ("capacity", |config| config.capacity = PAGE - 1),
        ("capacity", |config| config.capacity = u64::MAX),
        ("page_size", |config| config.page_size = 0),
        ("page_size", |config| config.page_size = 3 * PAGE),
        ("page_size", |config| config.page_size = 16 * PAGE),
        ("budget", |config| config.budget = Some(70.0)),
        ("budget", |config| config.budget = Some(f64::NAN)),
        ("idle_batch", |config| config.idle_batch = 0),
        ("low_battery", |config| config.backup = low_battery()),
        ("rating", |config| config.backup = capacitor("0", "25", |c| c.rating = -1.0)),
        ("detect_every", |config| {
            config.backup = capacitor("0", "25", |c| c.detect_every = span("0"))
        }),
    ];
    for (key, spoil) in cases {
        let mut config = DirtyCacheConfig::default();
        spoil(&mut config);
        let error = cache_on(Ram::new(RamConfig::new(MIB)).unwrap(), config, Time::ZERO)
            .map(drop)
            .unwrap_err();
        assert_eq!(error.setting(), Some(key), "{error}");
    }
    assert_eq!(Smart::new(0.05, 2.0).unwrap_err().setting(), Some("cold_threshold"));
    for text in ["", "hot", "nan", "1000", "60@1y", "25, 60", "25, 60@2y, 70@1y", "25, 60@2"] {
        assert!(text.parse::<TemperatureHistory>().is_err(), "{text}");
    }
}
