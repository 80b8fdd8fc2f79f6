//! `ftl`.

use std::num::NonZeroU32;

use tierstack_core::{Error, NandDevice, Size, Time};
use tierstack_ftl::{
    BandedConfig, BandedFtl, ByAge, ByOrigin, CostBenefit, DChoice, Fifo, Ftl, FtlConfig, GcPolicy,
    Greedy,
};

use super::sizing::{self, Label, Separate};
use crate::{DynDevice, Params, Recipe, StackError};

pub(super) fn read(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    type MakePolicy = fn(NonZeroU32, u64) -> Box<dyn GcPolicy>;
    let policies: [(&str, MakePolicy); _] = [
        ("greedy", |_, _| Box::new(Greedy)),
        ("cost-benefit", |_, _| Box::new(CostBenefit)),
        ("fifo", |_, _| Box::new(Fifo)),
        ("d-choice", |d, seed| Box::new(DChoice::new(d, seed))),
    ];
    let below = params.nand_below("on")?;
    let mut label = Label::read(params)?;
    let policy = params.choice("gc", &policies)?.unwrap_or(policies[0].1);
    let choices = params.get("gc_choices")?.unwrap_or(NonZeroU32::MIN.saturating_add(7));
    let seed = params.get("seed")?.unwrap_or(0);
    let FtlConfig { mut idle_after, mut wear_spread, .. } = FtlConfig::default();
    params.update("idle_after", &mut idle_after)?;
    params.update("wear_spread", &mut wear_spread)?;
    if let Some(spread) = &mut wear_spread {
        params.shrink("wear_spread", spread, 8);
    }
    sizing::size_label(params, &mut label);
    let is_miniature = params.is_miniature();

    Ok(Recipe::boxed_layer(move |assembly| {
        let (is_formatting, now) = (assembly.is_formatting(), assembly.now());
        let paged = || {
            let mut config = FtlConfig::default();
            (config.spare, config.capacity, config.gc) =
                (label.spare, label.capacity, policy(choices, seed));
            (config.idle_after, config.wear_spread) = (idle_after, wear_spread);
            config
        };
        let nand = match assembly.bare_nand(below)? {
            Some(nand) if !label.is_banded(nand.info().bits_per_cell) => {
                return start_paged(nand, paged(), is_formatting, now);
            }
            Some(nand) => Box::new(nand),
            None => assembly.nand(below)?,
        };
        if !label.is_banded(nand.info().bits_per_cell) {
            return start_paged(nand, paged(), is_formatting, now);
        }
        let (mut config, page_size) = (BandedConfig::default(), nand.info().geometry.page_size);
        (config.spare, config.capacity, config.gc) =
            (label.spare, label.capacity, policy(choices, seed));
        (config.idle_after, config.wear_spread) = (idle_after, wear_spread);
        (config.slc_static, config.slc_dynamic) = (label.slc_static, label.slc_dynamic);
        (config.copy_back, config.streams, config.map_cache) =
            (label.copy_back, label.streams, label.map_cache);
        config.emergency_room = label.emergency_room;
        config.separation = match label.separate {
            Separate::None => None,
            Separate::Gc => Some(Box::new(ByOrigin)),
            Separate::Age => Some(Box::new(ByAge::default())),
        };
        let has_room_for_tags =
            nand.info().geometry.oob_size >= 12 + 4 * (page_size / config.mapping_unit);
        config.mapping_unit = match label.mapping_unit {
            Some(unit) => u32::try_from(unit).map_err(|_| {
                Error::config("ftl", "mapping_unit", format!("{} is too large", Size(unit)))
            })?,
            None if page_size.is_multiple_of(config.mapping_unit) && has_room_for_tags => {
                config.mapping_unit
            }
            None => page_size,
        };
        if is_miniature {
            sizing::shrink_banded(&mut config, page_size);
        }
        let start = if is_formatting { BandedFtl::format } else { BandedFtl::open };
        start(nand, config, now).map(|(ftl, ready)| (Box::new(ftl) as DynDevice, ready))
    }))
}

fn start_paged(
    nand: impl NandDevice + 'static,
    config: FtlConfig,
    is_formatting: bool,
    now: Time,
) -> Result<(DynDevice, Time), Error> {
    let start = if is_formatting { Ftl::format } else { Ftl::open };
    start(nand, config, now).map(|(ftl, ready)| (Box::new(ftl) as DynDevice, ready))
}
