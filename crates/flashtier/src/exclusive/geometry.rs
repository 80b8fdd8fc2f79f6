//! The slots of both devices, and where the log and the table are on the flash.
//!
//! The constants and formulas here are part of the stored format: with others, no stored instance
//! would open.

use std::ops::Range;

use tierstack_core::{DeviceInfo, Error, KIB, MIB, Result, SECTOR, Size};
use tierstack_support::Superblock;

use super::table::Table;
use super::{ExclusiveDiskConfig, KIND, MoveLogging};
use crate::config::{MAX_EXTENT_SIZE, usable};

/// The log has this share of the flash, within these bounds.
const LOG_SHARE: u64 = 128;
const LOG_BYTES: Range<u64> = 4 * KIB..4 * MIB;
/// A batch is this share of the extents that fit on the flash, up to so many.
const BATCH_SHARE: u64 = 64;
const MAX_BATCH: u64 = 256;
/// So many batches of slots are not offered to the host, so that extents can always move.
const SPARE_BATCHES: usize = 3;

/// A place for one extent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Slot {
    /// A frame.
    Flash(u32),
    Disk(u32),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Geometry {
    pub(super) extent_size: u64,
    /// How many the host has.
    pub(super) extents: u32,
    pub(super) frames: u32,
    pub(super) disk_slots: u32,
    /// So many moves share a flush of the disk, or a write of the log.
    pub(super) batch: usize,
    pub(super) log_sectors: u64,
    pub(super) table_at: u64,
    /// From here to the frames is the ring for logged contents, which may be empty.
    pub(super) contents_at: u64,
    pub(super) frames_at: u64,
}

impl Geometry {
    pub(super) fn new(
        config: &ExclusiveDiskConfig,
        fast: &DeviceInfo,
        slow: &DeviceInfo,
    ) -> Result<Self> {
        let (capacity, extent_size) = (usable(KIND, config.capacity, fast)?, config.extent_size);
        if !(1..=MAX_EXTENT_SIZE).contains(&extent_size) || !extent_size.is_multiple_of(SECTOR) {
            let cause = format!("must be a multiple of 512B, up to {}", Size(MAX_EXTENT_SIZE));
            return Err(Error::config(KIND, "extent_size", cause));
        }
        let disk = config.slow_capacity.map_or(slow.capacity, |most| most.min(slow.capacity));
        let disk_slots = disk / extent_size;
        if disk_slots == 0 {
            let cause = format!("{} of disk hold no extent of {}", Size(disk), Size(extent_size));
            return Err(Error::config(KIND, "slow_capacity", cause));
        }
        let most_slots = disk_slots + capacity / extent_size;
        if most_slots > u64::from(u32::MAX - 1) {
            let unit = Size(extent_size);
            let cause = format!("the devices hold 2^32 extents of {unit} or more; use larger ones");
            return Err(Error::config(KIND, "extent_size", cause));
        }
        let log_bytes = (capacity / LOG_SHARE).clamp(LOG_BYTES.start, LOG_BYTES.end);
        let table_at = Superblock::SIZE + log_bytes.next_multiple_of(4 * KIB);
        let contents_at = (table_at + Table::bytes_for(most_slots)).next_multiple_of(4 * KIB);
        let room = capacity.saturating_sub(contents_at) / extent_size;
        let batch = room.div_ceil(BATCH_SHARE).clamp(1, MAX_BATCH) as usize;
        let images = if config.move_log == MoveLogging::Contents { 2 * batch as u64 } else { 0 };
        let spare = (SPARE_BATCHES * batch) as u64;
        if room <= images + spare {
            let cause = format!(
                "{} of flash is too little: the log and the table for this disk take {}, and {} \
                 extents of {} must fit beside them",
                Size(capacity),
                Size(contents_at),
                images + spare + 1,
                Size(extent_size),
            );
            return Err(Error::config(KIND, "capacity", cause));
        }
        Ok(Self {
            extent_size,
            extents: (disk_slots + room - images - spare) as u32,
            frames: (room - images) as u32,
            disk_slots: disk_slots as u32,
            batch,
            log_sectors: (table_at - Superblock::SIZE) / SECTOR,
            table_at,
            contents_at,
            frames_at: contents_at + images * extent_size,
        })
    }

    /// With no more frames than these free or about to be, a batch moves to the disk.
    pub(super) fn low_water(&self) -> usize {
        (SPARE_BATCHES - 1) * self.batch
    }

    /// Where `slot` is on its device.
    pub(super) fn offset_of(&self, slot: Slot) -> u64 {
        match slot {
            Slot::Flash(frame) => self.frames_at + u64::from(frame) * self.extent_size,
            Slot::Disk(slot) => u64::from(slot) * self.extent_size,
        }
    }

    /// The stored number of `slot`, which is never zero.
    pub(super) fn number_of(&self, slot: Slot) -> u32 {
        match slot {
            Slot::Flash(frame) => 1 + frame,
            Slot::Disk(slot) => 1 + self.frames + slot,
        }
    }

    /// The slot with that stored number, if there is one.
    pub(super) fn slot(&self, number: u32) -> Option<Slot> {
        let index = number.checked_sub(1)?;
        match index.checked_sub(self.frames) {
            None => Some(Slot::Flash(index)),
            Some(slot) => (slot < self.disk_slots).then_some(Slot::Disk(slot)),
        }
    }
}

#[cfg(test)]
mod tests {
    use tierstack_core::GIB;

    use super::*;

    /// The values are worked out from the formulas of `docs/formats.md`.
    #[test]
    fn the_stored_layout_stays_as_it_is() {
        for (flash, move_log, expected) in [
            (256 * KIB, MoveLogging::Short, [8, 16_384, 60, 1081]),
            (MIB, MoveLogging::Contents, [16, 53_248, 243, 1255]),
            (GIB, MoveLogging::Short, [8192, 5_324_800, 260_844, 261_100]),
        ] {
            let config =
                ExclusiveDiskConfig { extent_size: 4 * KIB, move_log, ..Default::default() };
            let [fast, slow] = [flash, 4 * MIB].map(|bytes| DeviceInfo::new("ram", bytes));
            let Geometry { log_sectors, frames_at, frames, extents, .. } =
                Geometry::new(&config, &fast, &slow).unwrap();
            assert_eq!([log_sectors, frames_at, frames.into(), extents.into()], expected);
        }
    }
}
