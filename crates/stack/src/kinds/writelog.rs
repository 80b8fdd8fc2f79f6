//! `write-log`.

use tierstack_core::{KIB, MIB, Size};
use tierstack_writelog::{Cleaner, LeastLive, Oldest, VictimPolicy, WriteLog, WriteLogConfig};

use super::capacity::Capacity;
use crate::{Params, Recipe, Registry, StackError};

/// A miniature log has twelve segments, and holds about a third of a crash test's working set.
const MINIATURE_SEGMENT: u64 = 32 * KIB;
const MINIATURE_LOG: u64 = 400 * KIB;

/// The default batch in front of a disk with a queue. Such a disk sorts tens of megabytes by itself,
/// and each batch ends in a flush, so a smaller batch would only take choices away from it.
const QUEUED_BATCH: u64 = 256 * MIB;

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind("write-log", write_log);
    registry.add_stack("mems-buffer", include_str!("../../stacks/mems-buffer.toml"));
    registry.add_stack("nvme-log", include_str!("../../stacks/nvme-log.toml"));
}

fn write_log(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    type MakePolicy = fn() -> Box<dyn VictimPolicy>;
    let policies: [(&str, MakePolicy); _] =
        [("oldest", || Box::new(Oldest)), ("least-live", || Box::new(LeastLive))];
    let cleaners = [("background", Cleaner::Background), ("blocking", Cleaner::Blocking)];
    let (fast, slow) = (params.below("fast")?, params.below("slow")?);
    let victim = params.choice("victim", &policies)?.unwrap_or(policies[0].1);
    let cleaner = params.choice("cleaner", &cleaners)?.unwrap_or_default();
    let capacity = Capacity::read(params, MINIATURE_LOG)?;
    let mut head_size = params.get::<Size>("head_size")?.map(|size| size.0);
    let mut bypass = params.get::<Option<Size>>("bypass")?.flatten().map(|size| size.0);
    let WriteLogConfig {
        mut segment_size,
        mut slot_size,
        mut high_watermark,
        mut low_watermark,
        batch: plain_batch,
        mut idle_after,
        mut commit_after,
        mut cluster,
        mut sort,
        mut data_handle,
        mut metadata_handle,
        ..
    } = WriteLogConfig::default();
    params.update_size("segment_size", &mut segment_size)?;
    params.update_size("slot_size", &mut slot_size)?;
    params.update("high_watermark", &mut high_watermark)?;
    params.update("low_watermark", &mut low_watermark)?;
    let batch = params.get::<u32>("batch")?;
    params.update("sort", &mut sort)?;
    params.update("idle_after", &mut idle_after)?;
    params.update("commit_after", &mut commit_after)?;
    params.update("data_handle", &mut data_handle)?;
    params.update("metadata_handle", &mut metadata_handle)?;
    params.update("cluster", &mut cluster)?;

    params.shrink_size("segment_size", &mut segment_size, MINIATURE_SEGMENT);
    for (key, size, limit) in [
        ("head_size", &mut head_size, MINIATURE_SEGMENT / 4),
        ("bypass", &mut bypass, MINIATURE_SEGMENT),
    ] {
        size.iter_mut().for_each(|size| params.shrink_size(key, size, limit));
    }
    Ok(Recipe::layer(move |assembly| {
        let (fast, slow) = (assembly.unzoned_device(fast)?, assembly.unzoned_device(slow)?);
        let sorted = slow.info().queueing.map_or(0, |_| QUEUED_BATCH / segment_size.max(1));
        let batch = batch.unwrap_or(plain_batch.max(sorted as u32));
        let mut config = WriteLogConfig::default();
        (config.capacity, config.segment_size) = (capacity.on(&fast), segment_size);
        (config.head_size, config.slot_size) = (head_size, slot_size);
        (config.high_watermark, config.low_watermark) = (high_watermark, low_watermark);
        (config.cleaner, config.victim, config.batch) = (cleaner, victim(), batch);
        (config.idle_after, config.commit_after) = (idle_after, commit_after);
        (config.data_handle, config.metadata_handle) = (data_handle, metadata_handle);
        (config.cluster, config.bypass, config.sort) = (cluster, bypass, sort);
        let start = if assembly.is_formatting() { WriteLog::format } else { WriteLog::open };
        start(fast, slow, config, assembly.now())
    }))
}
