//! `buffer-pool`, `extended-disk` and `exclusive-disk`.

use tierstack_core::{Error, KIB, Size, Span};
use tierstack_flashtier::{
    BufferPool, BufferPoolConfig, Caching, CutoffWhen, ExclusiveDisk, ExclusiveDiskConfig,
    ExtendedDisk, ExtendedDiskConfig, MoveLogging, Replacement, WriteMode,
};

use super::capacity::{Capacity, SCALED_UNIT};
use crate::{Params, Recipe, Registry, StackError};

/// What a miniature uses of its flash: well below a crash test's working set.
const MINIATURE_CAPACITY: u64 = 384 * KIB;
/// What an `exclusive-disk` uses of its disk: with the flash, a crash test fills it.
const MINIATURE_DISK: u64 = 768 * KIB;

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("buffer-pool", buffer_pool);
    registry.add_kind("extended-disk", extended_disk);
    registry.add_kind("exclusive-disk", exclusive_disk);
    registry.add_stack("flash-pool", include_str!("../../stacks/flash-pool.toml"));
    registry.add_stack("flash-disk", include_str!("../../stacks/flash-disk.toml"));
}

/// The keys that `buffer-pool` and `extended-disk` share.
fn caching(params: &mut Params<'_>) -> Result<Caching, StackError> {
    let modes = [
        ("write-back", WriteMode::Back),
        ("write-through", WriteMode::Through),
        ("write-around", WriteMode::Around),
        // As bcache spells them.
        ("writeback", WriteMode::Back),
        ("writethrough", WriteMode::Through),
        ("writearound", WriteMode::Around),
    ];
    let policies =
        [("lru", Replacement::Lru), ("s3-fifo", Replacement::S3Fifo), ("arc", Replacement::Arc)];
    let occasions = [("always", CutoffWhen::Always), ("full", CutoffWhen::Full)];
    let mut caching = Caching::default();
    caching.mode = params.choice("mode", &modes)?.unwrap_or_default();
    caching.policy = params.choice("policy", &policies)?.unwrap_or_default();
    params.update("data_handle", &mut caching.data_handle)?;
    params.update("metadata_handle", &mut caching.metadata_handle)?;
    caching.cutoff_when = params.choice("cutoff_when", &occasions)?.unwrap_or_default();
    let mut bytes = |key| -> Result<_, StackError> {
        Ok(params.get::<Option<Size>>(key)?.map(|size| size.map_or(0, |size| size.0)))
    };
    caching.sequential_cutoff = bytes("sequential_cutoff")?;
    caching.writeback_batch = bytes("writeback_batch")?;
    if let Some(cutoff) = &mut caching.sequential_cutoff {
        params.shrink_size("sequential_cutoff", cutoff, 32 * KIB);
    }
    Ok(caching)
}

fn buffer_pool(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (fast, slow) = (params.below("fast")?, params.below("slow")?);
    let capacity = Capacity::read(params, MINIATURE_CAPACITY)?;
    let mut config = BufferPoolConfig::default();
    params.update_size("page_size", &mut config.page_size)?;
    config.caching = caching(params)?;
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.unzoned_device(fast)?, assembly.unzoned_device(slow)?);
        let mut config = config.clone();
        config.capacity = capacity.on(&fast);
        Ok((BufferPool::new(fast, slow, config)?, assembly.now()))
    }))
}

fn extended_disk(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let (fast, slow) = (params.below("fast")?, params.below("slow")?);
    let capacity = Capacity::read(params, MINIATURE_CAPACITY)?;
    let mut config = ExtendedDiskConfig::default();
    params.update_size("page_size", &mut config.page_size)?;
    params.update_size("extent_size", &mut config.extent_size)?;
    params.update("fetch_extents", &mut config.fetch_extents)?;
    params.update("demote_after", &mut config.demote_after)?;
    params.update("idle_after", &mut config.idle_after)?;
    config.caching = caching(params)?;
    shrink(params, &mut config.extent_size, &mut config.demote_after);
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.unzoned_device(fast)?, assembly.unzoned_device(slow)?);
        let mut config = config.clone();
        config.capacity = capacity.on(&fast);
        let start =
            if assembly.is_formatting() { ExtendedDisk::format } else { ExtendedDisk::open };
        start(fast, slow, config, assembly.now())
    }))
}

/// Makes a miniature's extents small, and soon stale.
fn shrink(params: &mut Params<'_>, extent_size: &mut u64, demote_after: &mut Option<Span>) {
    params.shrink_size("extent_size", extent_size, 32 * KIB);
    if let Some(after) = demote_after {
        params.shrink("demote_after", after, Span::from_secs(2));
    }
}

fn exclusive_disk(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let loggings = [
        ("short", MoveLogging::Short),
        ("eager", MoveLogging::Eager),
        ("contents", MoveLogging::Contents),
    ];
    let (fast, slow) = (params.below("fast")?, params.below("slow")?);
    let capacity = Capacity::read(params, MINIATURE_CAPACITY)?;
    let mut config = ExclusiveDiskConfig::default();
    params.update_size("extent_size", &mut config.extent_size)?;
    params.update("demote_after", &mut config.demote_after)?;
    params.update("idle_after", &mut config.idle_after)?;
    params.update("data_handle", &mut config.data_handle)?;
    params.update("metadata_handle", &mut config.metadata_handle)?;
    config.move_log = params.choice("move_log", &loggings)?.unwrap_or_default();
    shrink(params, &mut config.extent_size, &mut config.demote_after);
    let disk = params.get::<Size>("slow_capacity")?;
    config.slow_capacity = disk.map(|size| params.scaled_size(size.0, SCALED_UNIT));
    if params.is_miniature() && config.slow_capacity.is_none_or(|bytes| bytes > MINIATURE_DISK) {
        let mut given = disk.map_or("all".into(), |size| size.to_string());
        params.scale("slow_capacity", &mut given, Size(MINIATURE_DISK).to_string());
        config.slow_capacity = Some(MINIATURE_DISK);
    }
    Ok(Recipe::layer(move |assembly| {
        for (key, link) in [("fast", fast), ("slow", slow)] {
            if assembly.reaches_file(link) {
                let cause = "must be an emulated device: a stack on files must be able to drain \
                             into its image, which is too small for that";
                return Err(Error::config("exclusive-disk", key, cause));
            }
        }
        let (fast, slow) = (assembly.unzoned_device(fast)?, assembly.unzoned_device(slow)?);
        let mut config = config.clone();
        config.capacity = capacity.on(&fast);
        let start =
            if assembly.is_formatting() { ExclusiveDisk::format } else { ExclusiveDisk::open };
        start(fast, slow, config, assembly.now())
    }))
}
