//! `buffer-pool` and `extended-disk`.

use tierstack_core::{BlockDevice, KIB, Size, Span};
use tierstack_flashtier::{BufferPool, BufferPoolConfig, ExtendedDisk, ExtendedDiskConfig};

use crate::{DynDevice, Params, Recipe, Registry, StackError};

/// What a miniature uses of its flash: well below a crash test's working set.
const MINIATURE_CAPACITY: u64 = 384 * KIB;

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("buffer-pool", buffer_pool);
    registry.add_kind("extended-disk", extended_disk);
    registry.add_stack("flash-pool", include_str!("../../stacks/flash-pool.toml"));
    registry.add_stack("flash-disk", include_str!("../../stacks/flash-disk.toml"));
}

/// Reads `capacity`. The answer waits for the fast device, which a miniature may have shrunk too.
fn capacity(
    params: &mut Params<'_>,
) -> Result<impl Fn(&DynDevice) -> Option<u64> + use<>, StackError> {
    let mut capacity = params.get::<Size>("capacity")?.map(|size| size.0);
    match &mut capacity {
        Some(bytes) => params.shrink_size("capacity", bytes, MINIATURE_CAPACITY),
        None => params.scale("capacity", &mut "all".into(), Size(MINIATURE_CAPACITY).to_string()),
    }
    let miniature = params.is_miniature();
    Ok(move |fast: &DynDevice| match miniature {
        true => Some(capacity.unwrap_or(MINIATURE_CAPACITY).min(fast.info().capacity)),
        false => capacity,
    })
}

fn buffer_pool(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (fast, slow, capacity) = (params.below("fast")?, params.below("slow")?, capacity(params)?);
    let mut config = BufferPoolConfig::default();
    params.update_size("page_size", &mut config.page_size)?;
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.device(fast)?, assembly.device(slow)?);
        let mut config = config.clone();
        config.capacity = capacity(&fast);
        Ok((BufferPool::new(fast, slow, config)?, assembly.now()))
    }))
}

fn extended_disk(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (fast, slow, capacity) = (params.below("fast")?, params.below("slow")?, capacity(params)?);
    let mut config = ExtendedDiskConfig::default();
    params.update_size("page_size", &mut config.page_size)?;
    params.update_size("extent_size", &mut config.extent_size)?;
    params.update("fetch_extents", &mut config.fetch_extents)?;
    params.update("demote_after", &mut config.demote_after)?;
    params.update("idle_after", &mut config.idle_after)?;
    params.shrink_size("extent_size", &mut config.extent_size, 32 * KIB);
    if let Some(after) = &mut config.demote_after {
        params.shrink("demote_after", after, Span::from_secs(2));
    }
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.device(fast)?, assembly.device(slow)?);
        let mut config = config.clone();
        config.capacity = capacity(&fast);
        let start =
            if assembly.is_formatting() { ExtendedDisk::format } else { ExtendedDisk::open };
        start(fast, slow, config, assembly.now())
    }))
}
