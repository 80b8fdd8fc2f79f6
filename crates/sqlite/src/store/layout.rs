//! The bytes on the device: a superblock, the file records, the block map, and the blocks.

use tierstack_core::{DeviceInfo, Error, ErrorKind, KIB, Payload, Result, SECTOR, Size};
use tierstack_support::{RecordError, RecordFormat, Superblock};

use crate::KIND;

const SUPERBLOCK: RecordFormat = RecordFormat::new(*b"TSSQLVOL", 1);
const TABLE: RecordFormat = RecordFormat::new(*b"TSSQLTAB", 1);
/// The first sectors of the table, one for each file.
pub(super) const FILES: usize = 64;
/// Entries in a sector of the block map, which follows the file records.
pub(super) const PER_SECTOR: usize = 120;
/// The bytes of a name that fit in a file record.
pub(super) const MAX_NAME: usize = 464;
const MIN_BLOCK: u64 = 16 * KIB;
const MAX_BLOCKS: u64 = 1 << 14;

#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    pub(super) block_size: u64,
    pub(super) blocks: usize,
    capacity: u64,
    /// Where the blocks start.
    pub(super) table_end: u64,
}

impl Layout {
    pub(super) fn new(&DeviceInfo { capacity, zoning, .. }: &DeviceInfo) -> Result<Self> {
        if zoning.is_some() {
            let cause = "the device has zones, which must be written in order, and SQLite writes \
                         at any address";
            return Err(Error::new(ErrorKind::Config, KIND, cause));
        }
        let block_size = capacity.div_ceil(MAX_BLOCKS).next_power_of_two().max(MIN_BLOCK);
        let sectors = FILES + ((capacity / block_size) as usize).div_ceil(PER_SECTOR);
        let table_end = Self::sector_offset(sectors).next_multiple_of(block_size);
        let blocks = (capacity.saturating_sub(table_end) / block_size) as usize;
        if blocks < 2 {
            let needed =
                Size(Self::sector_offset(FILES + 1).next_multiple_of(MIN_BLOCK) + 2 * MIN_BLOCK);
            let cause =
                format!("a device of {} is too small: a volume needs {needed}", Size(capacity));
            return Err(Error::new(ErrorKind::Config, KIND, cause));
        }
        Ok(Self { block_size, blocks, capacity, table_end })
    }

    pub(super) fn superblock(&self) -> Superblock {
        let settings =
            [("the device's capacity", self.capacity), ("the block size", self.block_size)];
        Superblock::new(KIND, SUPERBLOCK, &settings)
    }

    pub(super) fn table_sectors(&self) -> usize {
        FILES + self.blocks.div_ceil(PER_SECTOR)
    }

    pub(super) fn sector_offset(sector: usize) -> u64 {
        Superblock::SIZE + sector as u64 * SECTOR
    }

    pub(super) fn block_offset(&self, block: usize) -> u64 {
        self.table_end + block as u64 * self.block_size
    }

    /// How many blocks a file of `size` bytes has.
    pub(super) fn blocks_for(&self, size: u64) -> usize {
        usize::try_from(size.div_ceil(self.block_size)).unwrap_or(usize::MAX)
    }
}

/// A sector of the table with these `contents`.
pub(super) fn seal(instance: u64, sector: usize, contents: &[u8]) -> Payload {
    let mut bytes = TABLE.encode(instance, &[&(sector as u32).to_le_bytes(), contents].concat());
    bytes.resize(SECTOR as usize, 0);
    bytes.into()
}

/// The contents of a sector of the table. A blank one has none.
pub(super) fn unseal(instance: u64, sector: usize, bytes: &[u8]) -> Result<&[u8]> {
    if bytes.iter().all(|&byte| byte == 0) {
        return Ok(&[]);
    }
    match TABLE.decode(bytes) {
        Ok(record) if record.instance == instance => {
            record.body.strip_prefix(&(sector as u32).to_le_bytes()).ok_or_else(|| damaged(sector))
        }
        Err(newer @ RecordError::Newer(_)) => Err(newer.about(KIND, "the file table")),
        _ => Err(damaged(sector)),
    }
}

pub(super) fn damaged(sector: usize) -> Error {
    let cause = format!("the file table is damaged at byte {}", Layout::sector_offset(sector));
    Error::new(ErrorKind::Corrupt, KIND, cause)
}
