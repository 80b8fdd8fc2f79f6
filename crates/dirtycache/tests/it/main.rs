//! The dirty cache on memory and on flash.

mod ageing;
mod budget;
mod crashes;
mod deferred;
mod host;
mod journal;
mod plain;
mod policies;
mod present_day_flash;
mod steady_flash;

use tierstack_core::{BlockDevice, KIB, Span, Time};
use tierstack_dirtycache::{
    AtBudget, Backup, BatteryConfig, Capacitor, CapacitorConfig, Chemistry, DirtyCache,
    DirtyCacheConfig, Idle, Smart, SyncPolicy,
};

const PAGE: u64 = 4 * KIB;
/// The temperatures of ten years.
const STEPS: &str = "25, 70@1y, 40@2y, 95@4y, 25@4.1y, 60@6y";

type MakePolicy = fn() -> Box<dyn SyncPolicy>;
const BOUNDED: [MakePolicy; 3] =
    [|| Box::new(AtBudget), || Box::new(Idle), || Box::new(Smart::default())];

/// A cache on a boxed device, so that the tests compile it once for all devices.
fn cache_on<'a>(
    below: impl BlockDevice + 'a,
    config: DirtyCacheConfig,
    now: Time,
) -> tierstack_core::Result<DirtyCache<Box<dyn BlockDevice + 'a>>> {
    DirtyCache::starting_at(Box::new(below) as _, config, now)
}

fn span(text: &str) -> Span {
    text.parse().unwrap()
}

fn config(pages: u64, policy: MakePolicy, backup: Backup) -> DirtyCacheConfig {
    let mut config = DirtyCacheConfig::default();
    (config.capacity, config.policy, config.backup) = (pages * PAGE, policy(), backup);
    config
}

/// A super-capacitor, changed by `adjust`.
fn capacitor(age: &str, temperature: &str, adjust: impl FnOnce(&mut CapacitorConfig)) -> Backup {
    let mut config = CapacitorConfig::default();
    config.capacitor = Capacitor::new(Chemistry::Super, temperature.parse().unwrap());
    config.age = span(age);
    adjust(&mut config);
    Backup::Capacitor(config)
}

fn battery(defer_sync: bool) -> Backup {
    let mut config = BatteryConfig::default();
    config.defer_sync = defer_sync;
    Backup::Battery(config)
}
