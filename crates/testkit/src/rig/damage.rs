//! Flipped bits in stored metadata.

use tierstack_core::{Payload, SECTOR};
use tierstack_support::{Rng, SectorValue};

/// The positions in `data` of the sectors that are neither blank nor a host's test pattern.
pub(super) fn metadata_sectors(data: &Payload) -> impl Iterator<Item = u64> {
    let sectors = SectorValue::of(0, data).zip((0..).step_by(SECTOR as usize));
    sectors.filter(|(value, _)| *value == SectorValue::Garbage).map(|(_, position)| position)
}

/// `bytes` with one to three bits flipped, none beyond the last byte that is in use.
pub(super) fn flip_bits(bytes: &[u8], rng: &mut Rng) -> Vec<u8> {
    let used = bytes.iter().rposition(|&byte| byte != 0).map_or(bytes.len(), |last| last + 1);
    let mut damaged = bytes.to_vec();
    let mut bits: Vec<u64> = (0..=rng.below(3)).map(|_| rng.below(used as u64 * 8)).collect();
    bits.sort_unstable();
    bits.dedup();
    for bit in bits.into_iter().filter(|_| used > 0) {
        damaged[bit as usize / 8] ^= 1 << (bit % 8);
    }
    damaged
}

pub(super) fn pick<T: Copy>(sites: &[T], rng: &mut Rng) -> Option<T> {
    sites.get(rng.below(sites.len() as u64) as usize).copied()
}
