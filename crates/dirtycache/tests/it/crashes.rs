use tierstack_core::{MIB, Rate, Span};
use tierstack_devices::{Ram, RamConfig};
use tierstack_dirtycache::{Backup, Baseline, BatteryConfig, DirtyCacheConfig, PageStore};
use tierstack_testkit::{Conformance, CrashTest, Rig, Subject, assert_conforms, soak_factor};

use crate::{BOUNDED, battery, cache_on, capacitor, config, span};

/// On memory that takes time, and whose last page is short.
fn on_ram(config: impl Fn() -> DirtyCacheConfig) -> impl Subject {
    move |rig: &mut Rig| {
        let mut ram = RamConfig::new(2 * MIB + 1024);
        (ram.latency, ram.rate) = (Span::from_micros(200), Some(Rate::per_second(50_000_000)));
        let below = rig.device("ram", || Ram::new(ram))?;
        Ok((cache_on(below, config(), rig.now())?, rig.now()))
    }
}

fn often_detected(age: &str) -> Backup {
    capacitor(age, "60", |capacitor| capacitor.detect_every = span("1min"))
}

fn conforms_briefly(config: impl Fn() -> DirtyCacheConfig) {
    let mut suite = Conformance::default();
    suite.properties.cases /= 8;
    suite.crashes.cuts /= 2;
    suite.run(on_ram(&config)).unwrap_or_else(|failure| panic!("{:?}: {failure}", config()));
}

#[test]
fn conforms() {
    assert_conforms(on_ram(|| config(40, BOUNDED[2], Backup::None)));
}

#[test]
fn conforms_with_each_backup() {
    for (policy, age) in BOUNDED.into_iter().zip(["0", "4y", "2y"]) {
        conforms_briefly(|| config(40, policy, often_detected(age)));
    }
    let mut low = BatteryConfig::default();
    (low.defer_sync, low.battery_level) = (true, 0.1);
    for backup in [battery(false), battery(true), Backup::Battery(low)] {
        conforms_briefly(|| config(40, BOUNDED[0], backup.clone()));
    }
}

#[test]
fn conforms_with_each_store_and_page_size() {
    for (store, page_size) in
        [(PageStore::Protected, 2048), (PageStore::Isolated, 512), (PageStore::Compressed, 32768)]
    {
        conforms_briefly(|| {
            let mut config = config(40, BOUNDED[1], Backup::None);
            (config.store, config.page_size) = (store, page_size);
            config
        });
    }
}

#[test]
fn conforms_with_one_page_and_with_no_budget() {
    for backup in [Backup::None, often_detected("0"), battery(true)] {
        for (pages, budget) in [(1, None), (8, Some(0.0))] {
            conforms_briefly(|| {
                let mut config = config(pages, BOUNDED[2], backup.clone());
                config.budget = budget;
                config
            });
        }
    }
}

#[test]
fn cuts_in_every_phase_lose_nothing() {
    for (policy, backup, phases) in [
        (BOUNDED[2], Backup::None, ["host request", "eviction", "idle sync", "busy sync"]),
        (BOUNDED[1], often_detected("2y"), ["detection", "budget sync", "idle sync", "eviction"]),
    ] {
        let subject = on_ram(|| config(40, policy, backup.clone()));
        let report = CrashTest::new(1000 * soak_factor()).run(subject);
        report.assert_clean();
        assert_eq!(report.lossy_cuts, 0);
        assert!(phases.iter().all(|phase| report.phases.contains_key(phase)), "{report:?}");
    }
}

#[test]
fn weaker_promises_lose_data_as_declared() {
    let aged =
        CrashTest::new(300).run(on_ram(|| config(40, || Box::new(Baseline), often_detected("8y"))));
    let deferred = CrashTest::new(300).run(on_ram(|| config(40, BOUNDED[0], battery(true))));
    for report in [aged, deferred] {
        report.assert_clean();
        assert!(report.lossy_cuts > 30, "{report:?}");
    }
}
