//! Where things are on the fast device.

use tierstack_core::{Error, KIB, MIB, Result, SECTOR, Size, TIB};
use tierstack_support::{RecordFormat, Superblock, div_rem};

use crate::head::{ADDRESSABLE, ENTRIES_PER_SECTOR};
use crate::segment::SegmentId;
use crate::{KIND, WriteLogConfig};

const SUPERBLOCK: RecordFormat = RecordFormat::new(*b"TSWRTLOG", 1);
const MAX_SLOT: u64 = 8 * KIB;
const MAX_SEGMENT: u64 = 16 * MIB;
/// Sectors of the log are numbered in 32 bits.
const MAX_LOG: u64 = TIB;
/// The first slot starts on such a boundary, so that whole pages of the host stay whole below.
const PAGE: u64 = 4 * KIB;

/// The offset of the sector that says which segments have been retired.
pub(crate) const TAIL: u64 = Superblock::SIZE;

/// A sector of the fast device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LogSector(pub(crate) u32);

impl LogSector {
    pub(crate) fn offset(self) -> u64 {
        u64::from(self.0) * SECTOR
    }

    pub(crate) fn plus(self, sectors: u32) -> Self {
        Self(self.0 + sectors)
    }
}

/// The geometry of a log. Sizes count sectors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    first_head: LogSector,
    segment: u32,
    pub(crate) head: u32,
    pub(crate) slot: u32,
    /// Slots in a segment.
    pub(crate) slots: u32,
    pub(crate) segments: u32,
    pub(crate) home_sectors: u64,
}

impl Layout {
    /// The layout on devices of `fast` and `slow` bytes.
    pub(crate) fn new(config: &WriteLogConfig, fast: u64, slow: u64) -> Result<Self> {
        let refuse = |key, cause: String| Err(Error::config(KIND, key, cause));
        let (segment, slot) = (config.segment_size, config.slot_size);
        if !slot.is_power_of_two() || !(SECTOR..=MAX_SLOT).contains(&slot) {
            let cause = format!("must be a power of two from 512 bytes to {}", Size(MAX_SLOT));
            return refuse("slot_size", cause);
        }
        if !segment.is_multiple_of(slot) || !(2 * slot..=MAX_SEGMENT).contains(&segment) {
            let (slot, most) = (Size(slot), Size(MAX_SEGMENT));
            let cause = format!("must be two or more whole slots of {slot}, and at most {most}");
            return refuse("segment_size", cause);
        }
        let described_by_a_slot = slot / SECTOR * u64::from(ENTRIES_PER_SECTOR);
        let least_head = (segment / slot).div_ceil(described_by_a_slot + 1) * slot;
        let head = config.head_size.unwrap_or(least_head);
        if !head.is_multiple_of(slot) || !(least_head..segment).contains(&head) {
            let (slot, least) = (Size(slot), Size(least_head));
            let cause = format!("must be whole slots of {slot}, from {least} to below a segment");
            return refuse("head_size", cause);
        }
        if slow / SECTOR > ADDRESSABLE {
            return refuse("slow", format!("may hold at most {}", Size(ADDRESSABLE * SECTOR)));
        }
        let capacity = config.capacity.unwrap_or(fast.min(MAX_LOG));
        if capacity > fast.min(MAX_LOG) {
            let (fast, most) = (Size(fast), Size(MAX_LOG));
            let cause = format!("must fit the fast device ({fast}), and be at most {most}");
            return refuse("capacity", cause);
        }
        let start = (TAIL + SECTOR + head).next_multiple_of(PAGE) - head;
        let segments = capacity.saturating_sub(start) / segment;
        if segments < 2 {
            let key = if config.capacity.is_some() { "capacity" } else { "fast" };
            let (has, needs) = (Size(capacity), Size(start + 2 * segment));
            return refuse(key, format!("gives {has}, but a log of two segments needs {needs}"));
        }
        let sectors = |bytes: u64| (bytes / SECTOR) as u32;
        Ok(Self {
            first_head: LogSector(sectors(start)),
            segment: sectors(segment),
            head: sectors(head),
            slot: sectors(slot),
            slots: ((segment - head) / slot) as u32,
            segments: segments as u32,
            home_sectors: slow / SECTOR,
        })
    }

    pub(crate) fn superblock(&self) -> Superblock {
        let settings = [
            ("`segment_size`", bytes(self.segment)),
            ("`slot_size`", bytes(self.slot)),
            ("`head_size`", bytes(self.head)),
            ("the number of segments", self.segments.into()),
            ("the slow device's size", self.home_sectors * SECTOR),
        ];
        Superblock::new(KIND, SUPERBLOCK, &settings)
    }

    /// The bytes of the fast device that the log occupies.
    pub(crate) fn size(&self) -> u64 {
        self.head_of(SegmentId(self.segments)).offset()
    }

    pub(crate) fn head_of(&self, id: SegmentId) -> LogSector {
        self.first_head.plus(id.0 * self.segment)
    }

    pub(crate) fn slot_of(&self, id: SegmentId, slot: u32) -> LogSector {
        self.head_of(id).plus(self.head + slot * self.slot)
    }

    pub(crate) fn segment_at(&self, sector: LogSector) -> SegmentId {
        SegmentId(div_rem((sector.0 - self.first_head.0).into(), self.segment.into()).0 as u32)
    }
}

/// The size of so many sectors.
pub(crate) fn bytes(sectors: u32) -> u64 {
    u64::from(sectors) * SECTOR
}
