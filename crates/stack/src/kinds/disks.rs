//! `hdd` and `mems`.

use tierstack_core::{QueueOrder, Queueing, Size};
use tierstack_devices::{DataSheet, Hdd, HddConfig, Mems, MemsConfig};

use super::queue::requests;
use crate::{Params, Recipe, Registry, StackError};

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("hdd", hdd);
    registry.add_kind("mems", mems);
    registry.add_stack("hdd", include_str!("../../stacks/hdd.toml"));
    registry.add_stack("hdd-22tb", include_str!("../../stacks/hdd-22tb.toml"));
    registry.add_stack("mems", include_str!("../../stacks/mems.toml"));
}

/// The preset whose zones and seek curve follow from data-sheet keys.
const FROM_SHEET: &str = "7200rpm";
const SHEET_ONLY: [&str; 9] = [
    "heads",
    "track_to_track_seek",
    "average_seek",
    "full_seek",
    "write_settle",
    "outer_rate",
    "inner_rate",
    "cache_size",
    "command_overhead",
];

fn hdd(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = match params.word("preset", HddConfig::PRESETS)? {
        None | Some(FROM_SHEET) => HddConfig::from_data_sheet(&data_sheet(params)?)
            .map_err(|error| params.error(error.setting().unwrap_or("preset"), error.cause()))?,
        Some(preset) => {
            for key in SHEET_ONLY {
                if params.get::<String>(key)?.is_some() {
                    let problem =
                        format!("is measured in `{preset}`; it needs `preset = \"{FROM_SHEET}\"`");
                    return Err(params.error(key, problem));
                }
            }
            params.preset(HddConfig::PRESETS, FROM_SHEET, HddConfig::preset)?
        }
    };
    params.update_size("size", &mut config.size)?;
    params.update("rpm", &mut config.rpm)?;
    params.update("write_cache", &mut config.write_cache)?;
    lazy_write_cache(params, &mut config)?;
    config.queueing = command_queue(params)?;
    params.update("read_ahead", &mut config.read_ahead)?;
    params.update("bus_rate", &mut config.bus_rate)?;
    params.update("cache_segments", &mut config.cache_segments)?;
    params.update_size("segment_size", &mut config.segment_size)?;
    params.update("idle_power", &mut config.idle_power)?;
    params.update("seek_power", &mut config.seek_power)?;
    params.update("transfer_power", &mut config.transfer_power)?;
    let factor = params.scale_factor();
    Ok(Recipe::medium(move || Hdd::new(config.clone().scaled(factor)?)))
}

fn lazy_write_cache(params: &mut Params<'_>, config: &mut HddConfig) -> Result<(), StackError> {
    let (size, after) = (params.get::<Size>("write_cache_size")?, params.get("destage_after")?);
    let runs = params.get("write_cache_runs")?;
    if runs.is_none() && (size.is_some() || after.is_some()) {
        let problem = "must be set for `write_cache_size` or `destage_after` to apply";
        return Err(params.error("write_cache_runs", problem));
    }
    config.write_cache_runs = runs.unwrap_or(config.write_cache_runs);
    config.write_cache_size = size.map_or(config.write_cache_size, |size| size.0);
    config.destage_after = after.unwrap_or(config.destage_after);
    Ok(())
}

fn command_queue(params: &mut Params<'_>) -> Result<Option<Queueing>, StackError> {
    let (aging, max_wait) = (params.get("queue_aging")?, params.get("queue_max_wait")?);
    let Some(depth) = requests(params, "queue_depth")? else {
        let is_tuned = aging.is_some() || max_wait.is_some();
        let problem = "must be set for `queue_aging` or `queue_max_wait` to apply";
        return if is_tuned { Err(params.error("queue_depth", problem)) } else { Ok(None) };
    };
    let order = QueueOrder::shortest_positioning(aging.unwrap_or(1.0));
    let mut queueing = Queueing::new(depth, order);
    queueing.max_wait = max_wait.unwrap_or(queueing.max_wait);
    Ok((depth.get() > 1).then_some(queueing))
}

fn data_sheet(params: &mut Params<'_>) -> Result<DataSheet, StackError> {
    let mut sheet = DataSheet::default();
    params.update_size("size", &mut sheet.size)?;
    params.update("rpm", &mut sheet.rpm)?;
    params.update("heads", &mut sheet.heads)?;
    params.update("track_to_track_seek", &mut sheet.track_to_track_seek)?;
    params.update("average_seek", &mut sheet.average_seek)?;
    params.update("full_seek", &mut sheet.full_seek)?;
    params.update("write_settle", &mut sheet.write_settle)?;
    params.update("outer_rate", &mut sheet.outer_rate)?;
    params.update("inner_rate", &mut sheet.inner_rate)?;
    params.update_size("cache_size", &mut sheet.cache_size)?;
    params.update("command_overhead", &mut sheet.command_overhead)?;
    Ok(sheet)
}

fn mems(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = params.preset(MemsConfig::PRESETS, "g2", MemsConfig::preset)?;
    config.size = params.get::<Size>("size")?.map(|size| size.0);
    params.update("travel_nm", &mut config.travel_nm)?;
    params.update("bit_width_nm", &mut config.bit_width_nm)?;
    params.update("tips", &mut config.tips)?;
    params.update("active_tips", &mut config.active_tips)?;
    params.update("tip_bits_per_second", &mut config.tip_bits_per_second)?;
    params.update("acceleration", &mut config.acceleration)?;
    params.update("spring_factor", &mut config.spring_factor)?;
    params.update("settle_time", &mut config.settle_time)?;
    params.update("bidirectional", &mut config.bidirectional)?;
    params.update("look_ahead", &mut config.look_ahead)?;
    params.update("command_overhead", &mut config.command_overhead)?;
    params.update("bus_rate", &mut config.bus_rate)?;
    params.update("park_after", &mut config.park_after)?;
    params.update("startup_time", &mut config.startup_time)?;
    params.update("active_power", &mut config.active_power)?;
    params.update("idle_power", &mut config.idle_power)?;
    params.update("tip_power", &mut config.tip_power)?;
    let factor = params.scale_factor();
    Ok(Recipe::medium(move || Mems::new(config.clone().scaled(factor)?)))
}
