//! `nand` and `ftl`.

use std::num::NonZeroU32;

use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{CostBenefit, DChoice, Fifo, Ftl, FtlConfig, GcPolicy, Greedy};

use crate::{Params, Recipe, Registry, StackError};

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("nand", nand);
    registry.add_kind("ftl", ftl);
    registry.add_stack("ssd", include_str!("../../stacks/ssd.toml"));
    registry.add_stack("phone", include_str!("../../stacks/phone.toml"));
}

fn nand(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = params.preset(NandConfig::PRESETS, "mlc", NandConfig::preset)?;
    let g = &mut config.geometry;
    params.update_size("page_size", &mut g.page_size)?;
    params.update_size("oob_size", &mut g.oob_size)?;
    for (key, value, miniature) in [
        ("channels", &mut g.channels, 2),
        ("chips_per_channel", &mut g.chips_per_channel, 2),
        ("dies_per_chip", &mut g.dies_per_chip, 1),
        ("planes_per_die", &mut g.planes_per_die, 1),
        ("pages_per_block", &mut g.pages_per_block, 8),
    ] {
        params.update(key, value)?;
        params.shrink(key, value, miniature);
    }
    params.update("blocks_per_plane", &mut g.blocks_per_plane)?;
    // A miniature has about 2 MiB, and enough blocks for an FTL.
    let block_size = u64::from(g.pages_per_block) * u64::from(g.page_size);
    let blocks = ((2 << 20) / block_size.max(1)).max(64) / g.planes().max(1);
    params.shrink("blocks_per_plane", &mut g.blocks_per_plane, blocks as u32);

    params.update("read_time", &mut config.read_time)?;
    params.update("program_time", &mut config.program_time)?;
    params.update("erase_time", &mut config.erase_time)?;
    params.update("channel_rate", &mut config.channel_rate)?;
    params.update("active_power", &mut config.active_power)?;
    params.update("bus_power", &mut config.bus_power)?;
    params.update("idle_power", &mut config.idle_power)?;
    params.update("endurance", &mut config.endurance)?;
    params.update("endurance_spread", &mut config.endurance_spread)?;
    params.update("factory_bad", &mut config.factory_bad)?;
    params.update("program_failure", &mut config.program_failure)?;
    params.update("seed", &mut config.seed)?;
    // Its few blocks take the wear of a whole device.
    params.scale("endurance", &mut config.endurance, 1_000_000_000);
    Ok(Recipe::nand(move || Nand::new(config.clone())))
}

fn ftl(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    type MakePolicy = fn(NonZeroU32, u64) -> Box<dyn GcPolicy>;
    let policies: [(&str, MakePolicy); _] = [
        ("greedy", |_, _| Box::new(Greedy)),
        ("cost-benefit", |_, _| Box::new(CostBenefit)),
        ("fifo", |_, _| Box::new(Fifo)),
        ("d-choice", |d, seed| Box::new(DChoice::new(d, seed))),
    ];
    let below = params.nand_below("on")?;
    let policy = params.choice("gc", &policies)?.unwrap_or(policies[0].1);
    let choices = params.get("gc_choices")?.unwrap_or(NonZeroU32::MIN.saturating_add(7));
    let seed = params.get("seed")?.unwrap_or(0);
    let FtlConfig { mut spare, mut idle_after, mut wear_spread, .. } = FtlConfig::default();
    params.update("spare", &mut spare)?;
    params.update("idle_after", &mut idle_after)?;
    params.update("wear_spread", &mut wear_spread)?;
    let roomy = spare.max(0.25);
    params.scale("spare", &mut spare, roomy);
    if let Some(spread) = &mut wear_spread {
        params.shrink("wear_spread", spread, 8);
    }
    Ok(Recipe::layer(move |assembly| {
        let mut config = FtlConfig::default();
        (config.spare, config.gc) = (spare, policy(choices, seed));
        (config.idle_after, config.wear_spread) = (idle_after, wear_spread);
        let nand = assembly.nand(below)?;
        let start = if assembly.is_formatting() { Ftl::format } else { Ftl::open };
        start(nand, config, assembly.now())
    }))
}
