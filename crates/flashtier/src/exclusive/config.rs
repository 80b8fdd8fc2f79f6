//! The settings of an exclusive disk.

use tierstack_core::Span;

use crate::ExtendedDiskConfig;

/// What the move of an extent costs the log. All are equally safe; the last two are the designs
/// that the paper argues against, and are there to be measured.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MoveLogging {
    /// One record of eight bytes, which waits in memory to share a write with others.
    #[default]
    Short,
    /// The same record, written as soon as possible, as a file system writes a pointer page.
    Eager,
    /// The record, and the extent's contents twice: the deleted image and the created one.
    /// Recovery has no use for them.
    Contents,
}

/// The settings of an [`ExclusiveDisk`](crate::ExclusiveDisk). Formatting fixes both capacities,
/// `extent_size`, and whether `move_log` is [`Contents`](MoveLogging::Contents).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ExclusiveDiskConfig {
    /// How many bytes of the fast device to use, the log and the table included; all by default.
    pub capacity: Option<u64>,
    /// The most bytes of the slow device to use; all by default. The table grows with them.
    pub slow_capacity: Option<u64>,
    /// The unit that lives on one device or the other: a multiple of 512 B up to 64 MiB, 256 KiB by
    /// default.
    pub extent_size: u64,
    /// What a move costs the log.
    pub move_log: MoveLogging,
    /// How long an extent may go unused before it moves to the disk in idle time; 337 s by default.
    pub demote_after: Option<Span>,
    /// How long the host must be silent before stale extents move and free frames are erased, if
    /// they are to be; 50 ms by default.
    pub idle_after: Option<Span>,
    /// The placement handle of the extents on the fast device; 0 by default.
    pub data_handle: u8,
    /// That of the log's records and the table; 0 by default.
    pub metadata_handle: u8,
}

impl Default for ExclusiveDiskConfig {
    fn default() -> Self {
        let ExtendedDiskConfig { extent_size, demote_after, idle_after, .. } = Default::default();
        Self {
            capacity: None,
            slow_capacity: None,
            extent_size,
            move_log: MoveLogging::default(),
            demote_after,
            idle_after,
            data_handle: 0,
            metadata_handle: 0,
        }
    }
}
