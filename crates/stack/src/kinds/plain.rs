//! `ram` and `file`.

use tierstack_core::{GIB, Size};
use tierstack_devices::{FileConfig, Ram, RamConfig};

use crate::assembly::Method;
use crate::{Params, Recipe, Registry, StackError};

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("ram", ram);
    registry.add_kind("file", file);
    registry.add_stack("ram", include_str!("../../stacks/ram.toml"));
}

fn ram(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = RamConfig::new(GIB);
    params.update_size("size", &mut config.size)?;
    params.update("latency", &mut config.latency)?;
    params.update("rate", &mut config.rate)?;
    Ok(Recipe::medium(move || Ram::new(config.clone())))
}

fn file(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let mut config = FileConfig::new(params.path("path")?);
    config.size = params.get::<Size>("size")?.map(|size| size.0);
    params.update("measure_time", &mut config.measure_time)?;
    Ok(Recipe(Method::File(config)))
}
