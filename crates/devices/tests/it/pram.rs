//! Phase-change memory against the P-SQLITE paper's Table II.

use tierstack_core::{BlockDevice, Energy, Event, KIB, MIB, Payload, SECTOR, Span, TIB, Time};
use tierstack_core::{Durability, WriteFlags};
use tierstack_devices::{Pram, PramConfig};

use crate::common::{assert_near, assert_refused, figure, read, write};

fn pram() -> Pram {
    Pram::new(PramConfig::default()).unwrap()
}

#[test]
fn time_follows_the_bytes_moved() {
    let mut pram = pram();
    assert_eq!((pram.info().capacity, pram.info().durability), (8 * MIB, Durability::OnCompletion));
    assert_eq!(read(&mut pram, Time::ZERO, 0, 2 * KIB).as_nanos(), 40_960);
    let written = write(&mut pram, Time::ZERO, SECTOR, SECTOR);
    assert_eq!(written.as_nanos(), 40_960 + 51_200);
    assert_eq!(pram.flush(Time::ZERO), Ok(written));
}

#[test]
fn a_request_for_later_leaves_the_bank_free_until_then() {
    let mut pram = pram();
    write(&mut pram, Time::ZERO + Span::from_secs(1), 0, SECTOR);
    assert_eq!(write(&mut pram, Time::ZERO, KIB, SECTOR).as_nanos(), 51_200);
}

#[test]
fn wear_counts_writes_by_sector_and_outlasts_a_reset() {
    let mut config = PramConfig::new(64 * KIB);
    config.endurance = 2;
    let mut pram = Pram::new(config).unwrap();
    write(&mut pram, Time::ZERO, 0, 64 * KIB);
    write(&mut pram, Time::ZERO, 31 * KIB, 2 * KIB);
    assert!(pram.metrics(Time::ZERO).warnings().is_empty());
    let data = Payload::from(vec![9; 512]);
    pram.write(Time::ZERO, 32 * KIB, data.clone(), WriteFlags::NONE).unwrap();
    assert_eq!(pram.read(Time::ZERO, 32 * KIB, SECTOR).unwrap().0, data);
    pram.trim(Time::ZERO, 0, 64 * KIB).unwrap();
    pram.notify(Time::ZERO, Event::ResetMetrics).unwrap();

    assert_eq!(
        [61, 62, 63, 64, 65, 66].map(|sector| pram.wear(sector * SECTOR)),
        [1, 2, 2, 3, 2, 1]
    );
    let figures = ["wear_max", "wear_mean", "worn_out_sectors"];
    assert_eq!(figures.map(|key| figure(&pram, Time::ZERO, key)), [3.0, 133.0 / 128.0, 1.0]);
    let warning = "1 of 128 sectors are past their endurance of 2 writes";
    assert_eq!(pram.metrics(Time::ZERO).warnings(), [warning]);
}

#[test]
fn energy_is_that_of_the_bytes_and_of_idling() {
    let mut pram = Pram::new(PramConfig::new(1024 * TIB)).unwrap();
    read(&mut pram, Time::ZERO, 0, 2 * MIB);
    write(&mut pram, Time::ZERO, 1000 * TIB, MIB);
    let expected = (2.0 * 20e-12 + 135e-12) * MIB as f64 + 100e-6;
    assert_near(figure(&pram, Time::ZERO + Span::from_secs(1), "energy_j"), expected, 1e-9);
}

#[test]
fn impossible_settings_are_refused_by_name() {
    assert_refused(
        &PramConfig::default(),
        Pram::new,
        &[
            ("size", |pram| pram.size = 100),
            ("endurance", |pram| pram.endurance = 0),
            ("write_time_per_byte", |pram| pram.write_time_per_byte = Span::MAX),
            ("read_energy_per_byte", |pram| {
                pram.read_energy_per_byte = Energy::from_joules(f64::NAN)
            }),
        ],
    );
}
