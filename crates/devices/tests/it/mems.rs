//! The MEMS model against DiskSim's results for the same designs, and against hand calculation.

use tierstack_core::{BlockDevice, KIB, MIB, Rate, SECTOR, Span, Time};
use tierstack_devices::{Mems, MemsConfig};
use tierstack_support::Rng;

use crate::common::{assert_near, assert_refused, figure, millis, read, stream, write};

const REQUESTS: u64 = 10_000;

/// Runs DiskSim's validation workload, and returns the mean response in ms.
fn mean_response(mut mems: Mems, seed: u64) -> f64 {
    let mut rng = Rng::new(seed);
    let exponential = |rng: &mut Rng, mean: f64| -mean * (1.0 - rng.fraction()).ln();
    let (mut now, mut total) = (Time::ZERO, Span::ZERO);
    for _ in 0..REQUESTS {
        now += Span::from_secs_f64(exponential(&mut rng, 0.05));
        let mut draws = std::iter::repeat_with(|| exponential(&mut rng, 8.0) as u64);
        let pages = draws.find(|&blocks| blocks > 0).unwrap().div_ceil(8);
        let (offset, len) = (rng.below(mems.info().capacity / 4096 - pages) * 4096, pages * 4096);
        let access = if rng.chance(0.66) { read } else { write };
        total += access(&mut mems, now, offset, len) - now;
    }
    millis(total) / REQUESTS as f64
}

fn build(preset: &str, change: impl FnOnce(&mut MemsConfig)) -> Mems {
    let mut config = MemsConfig::preset(preset).unwrap();
    change(&mut config);
    Mems::new(config).unwrap()
}

#[test]
fn mean_response_is_within_5_percent_of_disksims() {
    for (preset, spring_factor, expected) in [
        ("g1", 0.75, 2.01),
        ("g2", 0.75, 1.16),
        ("g3", 0.75, 0.85),
        ("g1", 0.0, 2.00),
        ("g2", 0.0, 1.18),
        ("g3", 0.0, 0.87),
    ] {
        let mems = build(preset, |config| config.spring_factor = spring_factor);
        let means = [0, 1, 2].map(|seed| mean_response(mems.clone(), seed));
        println!("{preset}, spring {spring_factor}: {means:.3?} ms");
        for mean in means {
            assert_near(mean, expected, 0.05);
        }
    }
}

#[test]
fn looking_ahead_shortens_the_response() {
    for preset in MemsConfig::PRESETS {
        let [plain, planned] = [false, true]
            .map(|on| mean_response(build(preset, |config| config.look_ahead = on), 0));
        println!("{preset}, looking ahead: {planned:.3} ms");
        assert!(planned < 0.97 * plain, "{preset}: {planned} against {plain}");
    }
}

#[test]
fn capacity_follows_from_the_layout() {
    for (preset, blocks) in [("g1", 4_400_000), ("g2", 6_750_000), ("g3", 11_998_800)] {
        assert_eq!(build(preset, |_| ()).info().capacity, blocks * SECTOR);
    }
    let small = build("g2", |config| config.size = Some(16 * MIB));
    assert_eq!(small.info().capacity, 16 * MIB);
    assert!(small.info().read_cost.of(0) < build("g2", |_| ()).info().read_cost.of(0));
}

#[test]
fn the_next_row_needs_no_seek() {
    let mut mems = build("g1", |_| ());
    let first = read(&mut mems, Time::ZERO, 0, 10 * SECTOR);
    let second = read(&mut mems, first, 10 * SECTOR, 10 * SECTOR);
    assert_eq!(second - first, Span::from_nanos(300_000 + 225_000 + 10 * 5_120));
}

#[test]
fn long_transfers_run_near_the_peak_rate_unless_the_sled_is_one_way() {
    for (preset, peak, least) in [("g1", 22.8, 0.55), ("g2", 79.6, 0.95), ("g3", 284.4, 0.93)] {
        for access in [read, write] {
            let mut mems = build(preset, |config| config.bus_rate = Rate::per_second(1 << 40));
            let part = stream(&mut mems, access, 0, 64 * MIB, 1) / peak;
            assert!((least..least + 0.05).contains(&part), "{preset}: {part}");
        }
    }
    for access in [read, write] {
        assert_near(stream(&mut build("g3", |_| ()), access, 0, 64 * MIB, 1), 100.0, 0.03);
    }
}

#[test]
fn the_sled_serves_in_call_order() {
    let mut mems = build("g2", |_| ());
    let first = write(&mut mems, Time::ZERO + Span::from_secs(1), 0, SECTOR);
    assert!(read(&mut mems, Time::ZERO, MIB, SECTOR) > first);
}

#[test]
fn an_idle_sled_parks_and_then_costs_time_but_less_energy() {
    let latency = |idle_ms| {
        let now = Time::ZERO + Span::from_millis(idle_ms);
        read(&mut build("g2", |_| ()), now, 0, 4 * KIB) - now
    };
    assert_eq!(latency(99), latency(0));
    assert_eq!(latency(101), latency(0) + Span::from_micros(500));

    let (mut mems, second) = (build("g1", |_| ()), Time::ZERO + Span::from_secs(1));
    assert_near(figure(&mems, second, "energy_j"), 0.1 * 0.1 + 0.9 * 0.05, 1e-9);
    let running = 0.1 + (write(&mut mems, Time::ZERO, 0, 4 * KIB) - Time::ZERO).as_secs_f64();
    let tips = 8.0 * 64.0 * 1e-3 * 225e-6;
    let expected = running * 0.1 + (1.0 - running) * 0.05 + tips;
    assert_near(figure(&mems, second, "energy_j"), expected, 1e-9);
}

#[test]
fn impossible_settings_are_refused_by_name() {
    assert_refused(
        &MemsConfig::g2(),
        Mems::new,
        &[
            ("size", |mems| mems.size = Some(0)),
            ("size", |mems| mems.size = Some(6_750_001 * SECTOR)),
            ("travel_nm", |mems| mems.travel_nm = 0),
            ("bit_width_nm", |mems| mems.bit_width_nm = 0),
            ("bit_width_nm", |mems| mems.bit_width_nm = 1001),
            ("tips", |mems| mems.tips = 0),
            ("active_tips", |mems| mems.active_tips = 0),
            ("active_tips", |mems| mems.active_tips = 100),
            ("active_tips", |mems| mems.active_tips = 192),
            ("tip_bits_per_second", |mems| mems.tip_bits_per_second = 0),
            ("acceleration", |mems| mems.acceleration = f64::NAN),
            ("spring_factor", |mems| mems.spring_factor = 1.0),
        ],
    );
}
