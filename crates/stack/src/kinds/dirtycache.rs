//! `dirty-cache` and `fs-journal`.

use tierstack_core::{Error, KIB, Span};
use tierstack_dirtycache::{
    AtBudget, Backup, Baseline, BatteryConfig, Capacitor, CapacitorConfig, Chemistry, DirtyCache,
    DirtyCacheConfig, FsJournal, FsJournalConfig, Idle, PageStore, Smart, SyncPolicy,
    TemperatureHistory,
};

use crate::{FromSetting, Params, Recipe, Registry, StackError};

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("dirty-cache", dirty_cache);
    registry.add_kind("fs-journal", fs_journal);
    registry.add_stack("capacitor-ssd", include_str!("../../stacks/capacitor-ssd.toml"));
    registry.add_stack("capacitor-nvme", include_str!("../../stacks/capacitor-nvme.toml"));
    registry.add_stack("phone-deferred", include_str!("../../stacks/phone-deferred.toml"));
    registry.add_stack("phone-ext4", include_str!("../../stacks/phone-ext4.toml"));
}

impl FromSetting for TemperatureHistory {
    fn from_setting(text: &str) -> Result<Self, String> {
        text.parse::<Self>().map_err(|error| error.cause().to_owned())
    }
}

fn dirty_cache(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    type MakePolicy = fn(Smart) -> Box<dyn SyncPolicy>;
    let policies: [(&str, MakePolicy); _] = [
        ("smart", |smart| Box::new(smart)),
        ("baseline", |_| Box::new(Baseline)),
        ("at-budget", |_| Box::new(AtBudget)),
        ("idle", |_| Box::new(Idle)),
    ];
    let stores = [
        ("plain", PageStore::Plain),
        ("protected", PageStore::Protected),
        ("isolated", PageStore::Isolated),
        ("compressed", PageStore::Compressed),
    ];
    let below = params.below("on")?;
    let policy = params.choice("policy", &policies)?.unwrap_or(policies[0].1);
    let budget_threshold = params.get("budget_threshold")?.unwrap_or(Smart::THRESHOLD);
    let cold_threshold = params.get("cold_threshold")?.unwrap_or(Smart::THRESHOLD);
    let store = params.choice("store", &stores)?.unwrap_or_default();
    let DirtyCacheConfig {
        mut capacity,
        mut page_size,
        mut budget,
        mut idle_after,
        mut idle_batch,
        mut latency,
        mut rate,
        ..
    } = DirtyCacheConfig::default();
    params.update_size("capacity", &mut capacity)?;
    params.update_size("page_size", &mut page_size)?;
    params.update("budget", &mut budget)?;
    params.update("idle_after", &mut idle_after)?;
    params.update("idle_batch", &mut idle_batch)?;
    params.update("latency", &mut latency)?;
    params.update("rate", &mut rate)?;
    capacity = params.scaled_size(capacity, page_size);
    params.shrink_size("capacity", &mut capacity, 160 * KIB);
    let (backup, is_miniature) = (backup(params)?, params.is_miniature());
    Ok(Recipe::layer(move |assembly| {
        let mut config = DirtyCacheConfig::default();
        (config.capacity, config.page_size, config.store) = (capacity, page_size, store);
        config.policy = policy(Smart::new(budget_threshold, cold_threshold)?);
        (config.budget, config.backup) = (budget, backup.clone());
        (config.idle_after, config.idle_batch) = (idle_after, idle_batch);
        (config.latency, config.rate) = (latency, rate);
        let inner = assembly.unzoned_device(below)?;
        if let (true, Backup::Capacitor(capacitor)) = (is_miniature, &mut config.backup) {
            // Volatile buffers below shrink less than the cache, and would take the whole charge.
            let metrics = inner.metrics(assembly.now());
            let held: f64 = metrics.devices().filter_map(|d| d.real("volatile_bytes")).sum();
            capacitor.rating += (held / capacity as f64).min(10.0 - capacitor.rating).max(0.0);
        }
        Ok((DirtyCache::starting_at(inner, config, assembly.now())?, assembly.now()))
    }))
}

/// The keys of both kinds of backup are always known, so that `backup` alone can be overridden. But
/// without that key they are refused, since they would silently do nothing.
fn backup(params: &mut Params<'_>) -> Result<Backup, StackError> {
    let (capacitor, battery) = (capacitor(params)?, battery(params)?);
    match params.word("backup", &["none", "capacitor", "battery"])? {
        Some("capacitor") if battery.defer_sync => {
            Err(params.error("defer_sync", "needs `backup = \"battery\"`"))
        }
        Some("capacitor") => Ok(Backup::Capacitor(miniature(params, capacitor))),
        Some("battery") => Ok(Backup::Battery(battery)),
        None if capacitor != CapacitorConfig::default() => {
            Err(params.error("backup", "must be \"capacitor\" for a capacitor's settings to apply"))
        }
        None if battery != BatteryConfig::default() => {
            Err(params.error("backup", "must be \"battery\" for deferred sync's settings to apply"))
        }
        _ => Ok(Backup::None),
    }
}

fn capacitor(params: &mut Params<'_>) -> Result<CapacitorConfig, StackError> {
    let chemistries = [("super", Chemistry::Super), ("tantalum", Chemistry::Tantalum)];
    let mut config = CapacitorConfig::default();
    config.capacitor = Capacitor::new(
        params.choice("capacitor", &chemistries)?.unwrap_or_default(),
        params.get("temperature")?.unwrap_or_default(),
    );
    params.update("age", &mut config.age)?;
    params.update("rating", &mut config.rating)?;
    params.update("detect_every", &mut config.detect_every)?;
    params.update("margin", &mut config.margin)?;
    params.update("recharge", &mut config.recharge)?;
    Ok(config)
}

/// A crash test's pauses last minutes at most, and must reach detections.
fn miniature(params: &mut Params<'_>, mut config: CapacitorConfig) -> CapacitorConfig {
    params.shrink("detect_every", &mut config.detect_every, Span::from_secs(60));
    params.shrink("recharge", &mut config.recharge, Span::from_secs(10));
    config
}

fn battery(params: &mut Params<'_>) -> Result<BatteryConfig, StackError> {
    let mut config = BatteryConfig::default();
    params.update("defer_sync", &mut config.defer_sync)?;
    params.update("battery_level", &mut config.battery_level)?;
    params.update("low_battery", &mut config.low_battery)?;
    for (flusher, [expire, wake_every, ratio]) in [
        (&mut config.deferred, ["expire", "wake_every", "background_ratio"]),
        (
            &mut config.standard,
            ["standard_expire", "standard_wake_every", "standard_background_ratio"],
        ),
    ] {
        params.update(expire, &mut flusher.expire)?;
        params.update(wake_every, &mut flusher.wake_every)?;
        params.update(ratio, &mut flusher.background_ratio)?;
    }
    Ok(config)
}

fn fs_journal(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (below, mut config) = (params.below("on")?, FsJournalConfig::default());
    params.update_size("size", &mut config.size)?;
    params.update("mtime_tick", &mut config.mtime_tick)?;
    params.update("handover", &mut config.handover)?;
    config.size = params.scaled_size(config.size, 4 * KIB);
    params.shrink_size("size", &mut config.size, 128 * KIB);
    Ok(Recipe::layer(move |assembly| {
        if assembly.reaches_file(below) {
            let cause = "must be emulated: this model would overwrite the end of a real file";
            return Err(Error::config("fs-journal", "on", cause));
        }
        Ok((FsJournal::new(assembly.unzoned_device(below)?, config.clone())?, assembly.now()))
    }))
}
