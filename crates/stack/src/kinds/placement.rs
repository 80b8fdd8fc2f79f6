//! `pram` and `hot-tier`.

use tierstack_core::{KIB, Result};
use tierstack_devices::{Pram, PramConfig};
use tierstack_placement::{
    Ewma, HotTier, HotTierConfig, LastPeriod, Lru, MovingAverage, Predictor,
};

use super::capacity::{Capacity, SCALED_UNIT};
use crate::{Params, Recipe, Registry, StackError};

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("pram", pram);
    registry.add_kind("hot-tier", hot_tier);
    registry.add_stack("phone-pram", include_str!("../../stacks/phone-pram.toml"));
}

fn pram(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = params.preset(PramConfig::PRESETS, "p-sqlite", PramConfig::preset)?;
    params.update_size("size", &mut config.size)?;
    config.size = params.scaled_size(config.size, SCALED_UNIT);
    params.update("read_time_per_byte", &mut config.read_time_per_byte)?;
    params.update("write_time_per_byte", &mut config.write_time_per_byte)?;
    params.update("read_energy_per_byte", &mut config.read_energy_per_byte)?;
    params.update("write_energy_per_byte", &mut config.write_energy_per_byte)?;
    params.update("idle_power", &mut config.idle_power)?;
    params.update("endurance", &mut config.endurance)?;
    Ok(Recipe::medium(move || Pram::new(config.clone())))
}

/// Reads `predictor` and its settings, and gives a function that makes one.
fn predictor(
    params: &mut Params<'_>,
) -> Result<impl Fn() -> Result<Box<dyn Predictor>> + use<>, StackError> {
    let name = params.word("predictor", &["ewma", "last-period", "ma", "wma"])?.unwrap_or("ewma");
    let (window, alpha) = (params.get::<u32>("window")?, params.get::<f64>("alpha")?);
    if alpha.is_some() && (name != "ewma" || window.is_some()) {
        return Err(params.error("alpha", "goes with the predictor `ewma`, in place of `window`"));
    }
    let window = window.unwrap_or(2);
    if name == "ewma" && !(1..=199).contains(&window) {
        return Err(params.error("window", format!("{window} is not from 1 to 199")));
    }
    Ok(move || -> Result<Box<dyn Predictor>> {
        Ok(match name {
            "last-period" => Box::new(LastPeriod),
            "ma" => Box::new(MovingAverage::simple(window)?),
            "wma" => Box::new(MovingAverage::weighted(window)?),
            _ => Box::new(Ewma::new(alpha.unwrap_or(2.0 / f64::from(window + 1)))?),
        })
    })
}

fn hot_tier(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (fast, slow) = (params.below("fast")?, params.below("slow")?);
    let HotTierConfig {
        mut chunk_size,
        mut period,
        mut transaction_writes,
        mut hints_only,
        mut hints_evict,
        mut wear_interval,
        ..
    } = HotTierConfig::default();
    params.update_size("chunk_size", &mut chunk_size)?;
    // With the default chunks a miniature has 68 slots, whose records take two sectors.
    let capacity = Capacity::read(params, 144 * KIB)?;
    params.update("period", &mut period)?;
    params.update("transaction_writes", &mut transaction_writes)?;
    let predictor = predictor(params)?;
    let is_lru = params.word("policy", &["gain", "lru"])? == Some("lru");
    params.update("hints_only", &mut hints_only)?;
    params.update("hints_evict", &mut hints_evict)?;
    let fast_read_time = params.get("fast_read_time")?;
    let fast_write_time = params.get("fast_write_time")?;
    let slow_write_time = params.get("slow_write_time")?;
    params.update("wear_interval", &mut wear_interval)?;

    params.shrink_size("chunk_size", &mut chunk_size, 16 * KIB);
    params.shrink("period", &mut period, 5);
    params.shrink("transaction_writes", &mut transaction_writes, 8);
    if let Some(interval) = &mut wear_interval {
        params.shrink("wear_interval", interval, 16);
    }
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.unzoned_device(fast)?, assembly.unzoned_device(slow)?);
        let mut config = HotTierConfig::default();
        config.capacity = capacity.on(&fast);
        (config.chunk_size, config.wear_interval) = (chunk_size, wear_interval);
        (config.period, config.transaction_writes) = (period, transaction_writes);
        (config.predictor, config.hints_only) = (predictor()?, hints_only);
        config.policy = is_lru.then(|| Box::new(Lru::default()) as _);
        config.hints_evict = hints_evict;
        (config.fast_read_time, config.fast_write_time) = (fast_read_time, fast_write_time);
        config.slow_write_time = slow_write_time;
        let start = if assembly.is_formatting() { HotTier::format } else { HotTier::open };
        start(fast, slow, config, assembly.now())
    }))
}
