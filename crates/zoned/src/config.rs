//! The settings of a zoned drive.

use std::num::NonZeroU32;

use tierstack_core::{KIB, MIB, NandGeometry, Span};

use crate::layout::Shape;

/// The settings of a [`ZonedDrive`](crate::ZonedDrive). The first four are stored with it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ZonedConfig {
    /// How many zones there are; by default as many as leave 2% of the blocks spare.
    pub zones: Option<NonZeroU32>,
    /// The distance between two zones in the drive's own addresses; by default the capacity, rounded
    /// up to a power of two.
    pub zone_size: Option<u64>,
    /// The bytes that a zone holds. The most, and the default, is an erase block of every plane.
    pub zone_capacity: Option<u64>,
    /// The logical block, of which writes are multiples.
    pub block_size: u64,
    /// The most zones that are open; `None` leaves that to `max_active`.
    pub max_open: Option<NonZeroU32>,
    /// The most zones that are open or closed; `None` for no limit.
    pub max_active: Option<NonZeroU32>,
    /// The bytes of the longest append; `None` for no limit.
    pub max_append: Option<u64>,
    /// The bytes of whole stripes that may wait for the flash; at least one stripe does.
    pub buffer: u64,
    /// What an append takes more than a write. Those times of different appends overlap.
    pub append_time: Span,
    /// The most appends a second; `None` for no limit.
    pub append_iops: Option<NonZeroU32>,
    /// The firmware's time to reset a zone that holds next to nothing.
    pub reset_time: Span,
    /// Its time to reset a full zone. Between the two it grows with the root of the zone's length.
    pub full_reset_time: Span,
}

impl Default for ZonedConfig {
    /// Blocks of 4 KiB, 14 active zones, a buffer of 16 MiB, and firmware that takes no time.
    fn default() -> Self {
        Self {
            zones: None,
            zone_size: None,
            zone_capacity: None,
            block_size: 4 * KIB,
            max_open: None,
            max_active: NonZeroU32::new(14),
            max_append: None,
            buffer: 16 * MIB,
            append_time: Span::ZERO,
            append_iops: None,
            reset_time: Span::ZERO,
            full_reset_time: Span::ZERO,
        }
    }
}

impl ZonedConfig {
    /// The good blocks that each plane of such flash needs besides one for each zone.
    #[doc(hidden)]
    pub fn reserved_blocks(&self, geometry: &NandGeometry, bits_per_cell: u32) -> u32 {
        let zones = self.zones.map_or(geometry.blocks_per_plane, NonZeroU32::get);
        let shape = Shape::new(geometry, bits_per_cell);
        shape.reserve(shape.journal_blocks(zones, self.max_active))
    }
}
