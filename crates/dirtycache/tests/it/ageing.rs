use tierstack_core::{BlockDevice, Event, SECTOR, Span, Time, WriteFlags};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{Baseline, Capacitor, Chemistry};
use tierstack_support::{Rng, SectorValue, Stamp};

use crate::{BOUNDED, MakePolicy, cache_on, capacitor, config, span};

#[test]
fn capacitance_follows_the_papers_figures() {
    for (chemistry, temperature, age, expected) in [
        (Chemistry::Super, "60", "0", 1.0),
        (Chemistry::Super, "60", "5y", 0.7),
        (Chemistry::Super, "50°C", "10y", 0.7),
        (Chemistry::Super, "70, 50@1y, 200@7y", "7y", 0.7),
        (Chemistry::Tantalum, "-40", "10y", 1.0),
        (Chemistry::Tantalum, "25, -55@1y, 25@2y", "1y", 0.8),
        (Chemistry::Tantalum, "25, -55@1y, 25@2y", "3y", 1.0),
    ] {
        let left = Capacitor::new(chemistry, temperature.parse().unwrap()).capacitance(span(age));
        assert!((left - expected).abs() < 1e-9, "{temperature} at {age}: {left}");
    }
}

/// Ten years of 10,000 cuts, on a cache of ten one-sector pages. Gives the cuts that lost data and
/// the detections that were made. One power-on in 100 lasts long enough for a detection, and half
/// of those end while the capacitor is recharging.
fn ten_years(policy: MakePolicy, temperature: &str) -> (u64, u64) {
    const SECTORS: u64 = 32;
    let (long, recharging) = (span("37d"), span("19d") + span("2s"));
    let short = Span::from_nanos((span("10y") - (long + recharging) * 50).as_nanos() / 9_900);
    let mut ram = Ram::new(RamConfig::new(SECTORS * SECTOR)).unwrap();
    let (mut rng, mut stamps) = (Rng::new(1), [Stamp::ZEROES; SECTORS as usize]);
    let (mut now, mut lossy, mut detections) = (Time::ZERO, 0, 0);
    let backup = capacitor("0", temperature, |_| {});
    for cut in 1..=10_000 {
        let mut config = config(0, policy, backup.clone());
        (config.capacity, config.page_size) = (10 * SECTOR, SECTOR);
        let mut cache = cache_on(&mut ram, config, now).unwrap();
        let uptime = match cut % 200 {
            0 => long,
            100 => recharging,
            _ => short,
        };
        for (burst, pause) in [(2, uptime), (rng.below(24), Span::ZERO)] {
            for _ in 0..burst {
                let (sector, stamp) = (rng.below(SECTORS), Stamp(now.as_nanos() + 1));
                let data = stamp.payload(sector * SECTOR, SECTOR);
                now = cache.write(now, sector * SECTOR, data, WriteFlags::FUA).unwrap();
                stamps[sector as usize] = stamp;
            }
            now += pause;
            cache.advance(now).unwrap();
        }
        now = cache.notify(now, Event::PowerFailing).unwrap();
        detections += cache.metrics(now).count("detections").unwrap();
        drop(cache);
        let (data, _) = ram.read(now, 0, SECTORS * SECTOR).unwrap();
        let before = stamps;
        for (found, stamp) in SectorValue::of(0, &data).zip(&mut stamps) {
            let SectorValue::Own(found) = found else { panic!("{found} after cut {cut}") };
            *stamp = found;
        }
        lossy += u64::from(stamps != before);
    }
    assert!(now >= Time::ZERO + span("10y"));
    (lossy, detections)
}

#[test]
fn ten_years_of_cuts_lose_nothing_under_a_budget() {
    for policy in BOUNDED {
        for temperature in ["25", "60", "70"] {
            assert_eq!(ten_years(policy, temperature), (0, 100), "{:?} at {temperature}", policy());
        }
    }
}

#[test]
fn ten_years_of_cuts_lose_data_without_one() {
    let lossy = ["25", "60", "70"].map(|celsius| ten_years(|| Box::new(Baseline), celsius).0);
    println!("cuts that lost data at 25, 60 and 70 °C: {lossy:?}");
    assert!(lossy[0] < lossy[1] && lossy[1] < lossy[2] && lossy[1] > 1000, "{lossy:?}");
}
