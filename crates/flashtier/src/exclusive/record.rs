//! The record of a move, and what it does to the digest of all extents' slots.
//!
//! The digest is part of the stored format.

/// An extent, and the stored numbers of the slots that it had before a force and has after it.
#[derive(Debug, Clone, Copy)]
pub(super) struct MoveRecord {
    pub(super) extent: u32,
    /// Zero if it had none.
    pub(super) from: u32,
    pub(super) to: u32,
}

/// The digest of extents with the numbers of their slots: a sum, so that a move changes one term.
pub(super) fn digest(slots: impl Iterator<Item = (u32, u32)>) -> u32 {
    const MIX: u64 = 0x9e37_79b9_7f4a_7c15;
    slots.filter(|&(_, slot)| slot != 0).fold(0, |sum, (extent, slot)| {
        let mixed = (u64::from(extent) << 32 | u64::from(slot)).wrapping_mul(MIX);
        sum.wrapping_add(((mixed ^ mixed >> 32).wrapping_mul(MIX) >> 32) as u32)
    })
}

/// What `records` add to the digest.
pub(super) fn change_by(records: &[MoveRecord]) -> u32 {
    let after = digest(records.iter().map(|record| (record.extent, record.to)));
    after.wrapping_sub(digest(records.iter().map(|record| (record.extent, record.from))))
}
