//! The bytes on the fast device: a superblock, the location records, and the slots.

use tierstack_core::{DeviceInfo, Error, ErrorKind, Payload, Result, SECTOR, Size};
use tierstack_support::{RecordError, RecordFormat, Superblock};

use crate::{Chunk, HotTierConfig, KIND, Slot};

const SUPERBLOCK: RecordFormat = RecordFormat::new(*b"TSHOTTIR", 1);
const LOCATIONS: RecordFormat = RecordFormat::new(*b"TSHOTLOC", 1);
/// Location records in one sector.
pub(super) const PER_SECTOR: u32 = 60;
/// Slots start on a page of the usual flash and file systems.
const ALIGNMENT: u64 = 4096;
/// One for a chunk, and one to move it through.
const MIN_SLOTS: u64 = 2;
const MAX_SLOTS: u64 = 1 << 31;

#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    pub(super) chunk_size: u64,
    pub(super) slots: u32,
    /// The slow device's.
    capacity: u64,
    first_slot: u64,
}

fn metadata_size(slots: u64) -> u64 {
    Superblock::SIZE + (slots.div_ceil(PER_SECTOR.into()) * SECTOR).next_multiple_of(ALIGNMENT)
}

impl Layout {
    pub(super) fn new(
        config: &HotTierConfig,
        fast: &DeviceInfo,
        slow: &DeviceInfo,
    ) -> Result<Self> {
        config.validate()?;
        let (chunk_size, usable) = (config.chunk_size, config.capacity.unwrap_or(fast.capacity));
        let key = if config.capacity.is_some() { "capacity" } else { "fast" };
        if usable > fast.capacity {
            let cause =
                format!("{} exceeds the fast device's {}", Size(usable), Size(fast.capacity));
            return Err(Error::config(KIND, key, cause));
        }
        let at_most = (usable / chunk_size).min(MAX_SLOTS);
        let slots = (usable.saturating_sub(metadata_size(at_most)) / chunk_size).min(MAX_SLOTS);
        if slots < MIN_SLOTS {
            let needed = Size(metadata_size(MIN_SLOTS) + MIN_SLOTS * chunk_size);
            let cause = format!("{} is too small: the layer needs {needed}", Size(usable));
            return Err(Error::config(KIND, key, cause));
        }
        let (first_slot, capacity) = (metadata_size(slots), slow.capacity);
        Ok(Self { chunk_size, slots: slots as u32, capacity, first_slot })
    }

    pub(super) fn superblock(&self) -> Superblock {
        let settings = [
            ("`chunk_size`", self.chunk_size),
            ("the number of slots on the fast device", self.slots.into()),
            ("the slow device's capacity", self.capacity),
        ];
        Superblock::new(KIND, SUPERBLOCK, &settings)
    }

    /// The bytes before the first slot.
    pub(super) fn metadata_size(&self) -> u64 {
        self.first_slot
    }

    /// The most chunks on the fast device. Some slots are spare, so that migrations share a commit.
    pub(super) fn capacity_chunks(&self) -> u32 {
        self.slots - (self.slots / 32).clamp(1, 64)
    }

    pub(super) fn slot_offset(&self, slot: Slot) -> u64 {
        self.first_slot + u64::from(slot.0) * self.chunk_size
    }

    /// The chunk's offset and length on the slow device, whose last chunk may be short.
    pub(super) fn home(&self, chunk: Chunk) -> (u64, u64) {
        let offset = chunk.0 * self.chunk_size;
        (offset, self.chunk_size.min(self.capacity - offset))
    }

    pub(super) fn record_sectors(&self) -> u32 {
        self.slots.div_ceil(PER_SECTOR)
    }

    pub(super) fn record_offset(sector: u32) -> u64 {
        Superblock::SIZE + u64::from(sector) * SECTOR
    }

    /// The sector of records for the slots from `sector * PER_SECTOR` on.
    pub(super) fn encode(
        instance: u64,
        sector: u32,
        record: impl Fn(Slot) -> Option<Chunk>,
    ) -> Payload {
        let mut body = Vec::with_capacity(SECTOR as usize);
        body.extend(sector.to_le_bytes());
        for slot in (sector * PER_SECTOR..).take(PER_SECTOR as usize) {
            body.extend(record(Slot(slot)).map_or(0, |chunk| chunk.0 + 1).to_le_bytes());
        }
        LOCATIONS.encode(instance, &body).into()
    }

    /// The occupied slots of one sector of records. A blank sector has none.
    pub(super) fn decode(
        &self,
        instance: u64,
        sector: u32,
        bytes: &[u8],
    ) -> Result<Vec<(Slot, Chunk)>> {
        if bytes.iter().all(|&byte| byte == 0) {
            return Ok(Vec::new());
        }
        let what = || format!("the location record at byte {}", Self::record_offset(sector));
        let foreign = || Error::new(ErrorKind::Corrupt, KIND, what() + " does not belong there");
        let record = LOCATIONS.decode(bytes).map_err(|error| match error {
            RecordError::Absent => foreign(),
            error => error.about(KIND, &what()),
        })?;
        let entries = (record.body.strip_prefix(&sector.to_le_bytes()))
            .filter(|_| record.instance == instance)
            .ok_or_else(foreign)?;
        let chunks = entries.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes));
        (sector * PER_SECTOR..)
            .zip(chunks)
            .filter_map(|(slot, stored)| Some((Slot(slot), Chunk(stored.checked_sub(1)?))))
            .map(|(slot, chunk)| {
                let exists =
                    slot.0 < self.slots && chunk.0 < self.capacity.div_ceil(self.chunk_size);
                if exists { Ok((slot, chunk)) } else { Err(foreign()) }
            })
            .collect()
    }
}
