//! The settings that both layers share: what is cached, and how it leaves.

use crate::Replacement;

/// Where a write goes. Misses are copied to flash in every mode.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteMode {
    /// To flash, and to the disk when its page leaves.
    #[default]
    Back,
    /// To flash and the disk at once.
    Through,
    /// To the disk. What flash holds of it is updated, and nothing is added.
    Around,
}

/// When a long sequential transfer passes the flash by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CutoffWhen {
    /// Whether or not there is room.
    #[default]
    Always,
    /// Only if it would push other pages out.
    Full,
}

/// How a layer uses its flash. All of it may change at any start.
///
/// ```
/// use tierstack_flashtier::core::MIB;
/// use tierstack_flashtier::{ExtendedDiskConfig, Replacement, WriteMode};
///
/// let mut config = ExtendedDiskConfig::default();
/// config.caching.mode = WriteMode::Through;
/// config.caching.sequential_cutoff = Some(4 * MIB);
/// config.caching.policy = Replacement::S3Fifo;
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Caching {
    /// Where a write goes; write-back by default.
    pub mode: WriteMode,
    /// Once a run of consecutive reads or of consecutive writes has this many bytes, it adds no
    /// more pages to the flash. `None`, the default, and zero cache everything.
    pub sequential_cutoff: Option<u64>,
    /// When that applies.
    pub cutoff_when: CutoffWhen,
    /// So many bytes of pages, at most an eighth of the flash, are chosen at once and written back
    /// in the order of their addresses. Zero writes each back when its turn comes. The default,
    /// `None`, is 64 MiB in front of a device that has a queue, and else zero.
    pub writeback_batch: Option<u64>,
    /// Which pages leave; LRU by default.
    pub policy: Replacement,
    /// The placement handle of the pages on the fast device; 0 by default.
    pub data_handle: u8,
    /// That of an extended disk's map there; 0 by default.
    pub metadata_handle: u8,
}

impl Caching {
    pub(crate) fn cutoff(&self) -> Option<u64> {
        self.sequential_cutoff.filter(|&cutoff| cutoff > 0)
    }
}
