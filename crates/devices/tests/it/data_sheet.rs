//! A disk built from a data sheet shows that sheet's figures.

use tierstack_core::{BlockDevice, GIB, KIB, MIB, Rate, SECTOR, Span, TIB, Time};
use tierstack_devices::{DataSheet, Hdd, HddConfig};
use tierstack_support::Rng;

use crate::common::{assert_near, assert_refused, figure, read, stream, write};

fn build(sheet: DataSheet) -> tierstack_core::Result<Hdd> {
    Hdd::new(HddConfig::from_data_sheet(&sheet)?)
}

fn sheets() -> [DataSheet; 2] {
    let mut laptop = DataSheet::default();
    (laptop.size, laptop.rpm, laptop.heads, laptop.cache_size) = (500 * GIB, 5400, 2, 16 * MIB);
    laptop.track_to_track_seek = Span::from_millis(2);
    (laptop.average_seek, laptop.full_seek) = (Span::from_millis(12), Span::from_millis(22));
    laptop.outer_rate = Rate::per_second(100_000_000);
    laptop.inner_rate = Rate::per_second(55_000_000);
    [DataSheet::default(), laptop]
}

#[test]
fn streams_reach_the_outer_and_inner_rates() {
    for sheet in sheets() {
        let disk = build(sheet.clone()).unwrap();
        assert_eq!(disk.info().capacity, sheet.size);
        for (from, rate) in [(0, sheet.outer_rate), (sheet.size - GIB, sheet.inner_rate)] {
            for access in [read, write] {
                for len in [128 * KIB, GIB] {
                    let found = stream(&mut disk.clone(), access, from, len, GIB / len);
                    assert_near(found, rate.bytes_per_second() as f64 / 1e6, 0.01);
                }
            }
        }
    }
}

#[test]
fn seeks_take_the_sheets_times() {
    for mut sheet in sheets() {
        // With one rate everywhere, random blocks are on random cylinders.
        sheet.inner_rate = sheet.outer_rate;
        let mut config = HddConfig::from_data_sheet(&sheet).unwrap();
        config.read_ahead = false;
        let mean_seek = |offsets: &[u64]| {
            let mut disk = Hdd::new(config.clone()).unwrap();
            let end = offsets.iter().fold(Time::ZERO, |now, &at| read(&mut disk, now, at, SECTOR));
            figure(&disk, end, "seek_s") / figure(&disk, end, "seeks")
        };
        let mut rng = Rng::new(5);
        let random: Vec<_> = (0..20_000).map(|_| rng.below(sheet.size / SECTOR) * SECTOR).collect();
        assert_near(mean_seek(&random), sheet.average_seek.as_secs_f64(), 0.01);
        assert_near(mean_seek(&[sheet.size - SECTOR]), sheet.full_seek.as_secs_f64(), 0.001);
    }
}

#[test]
fn any_sheet_is_refused_or_gives_a_working_disk() {
    let (mut rng, mut built) = (Rng::new(6), 0);
    for _ in 0..1500 {
        let mut any = |bits: u64| rng.next_u64() >> (63 - rng.below(bits));
        let mut sheet = DataSheet::default();
        (sheet.size, sheet.rpm, sheet.heads) = (any(44) * SECTOR, any(17) as u32, any(9) as u32);
        let mut seeks = [any(24), any(30), any(36)].map(Span::from_nanos);
        seeks.sort();
        [sheet.track_to_track_seek, sheet.average_seek, sheet.full_seek] = seeks;
        let rates = [any(36), any(36)].map(Rate::per_second);
        (sheet.inner_rate, sheet.outer_rate) = (rates[0].min(rates[1]), rates[0].max(rates[1]));
        (sheet.cache_size, sheet.command_overhead) = (8 * KIB + any(24), Span::from_nanos(any(64)));
        let len = sheet.size.min(64 * KIB);
        let Ok(mut disk) = build(sheet.clone()) else { continue };
        let written = write(&mut disk, Time::ZERO, sheet.size - len, len);
        assert!(read(&mut disk, written, 0, len) >= written, "{sheet:?}");
        built += 1;
    }
    assert!(built > 100, "{built}");
}

#[test]
fn impossible_sheets_are_refused_by_name() {
    assert_refused(
        &DataSheet::default(),
        build,
        &[
            ("size", |sheet| sheet.size = 0),
            ("size", |sheet| sheet.size = 2048 * TIB),
            ("size", |sheet| sheet.size = 1000 * TIB),
            ("rpm", |sheet| sheet.rpm = 0),
            ("heads", |sheet| sheet.heads = 0),
            ("cache_size", |sheet| sheet.cache_size = KIB),
            ("average_seek", |sheet| sheet.average_seek = sheet.full_seek),
            ("average_seek", |sheet| sheet.track_to_track_seek = sheet.average_seek),
            ("full_seek", |sheet| sheet.full_seek = Span::MAX),
            ("track_to_track_seek", |sheet| sheet.write_settle = Span::MAX),
            ("inner_rate", |sheet| sheet.inner_rate = Rate::per_second(u64::MAX)),
            ("inner_rate", |sheet| sheet.inner_rate = Rate::per_second(1)),
            ("outer_rate", |sheet| sheet.outer_rate = Rate::per_second(u64::MAX)),
        ],
    );
}
