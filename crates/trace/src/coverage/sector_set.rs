//! A set of sectors as bit masks, whose memory follows the places that it has.

use std::ops::Range;

use rustc_hash::FxHashMap;

/// Sectors that share one mask.
pub(crate) const CHUNK: u64 = 64;
/// Masks that share one entry. With a larger table, most of a survey is waiting for memory.
const GROUP: usize = 2;

#[derive(Debug, Default)]
pub(crate) struct SectorSet(FxHashMap<u64, [u64; GROUP]>);

impl SectorSet {
    /// Adds the sectors that `mask` has of a chunk.
    #[inline(always)]
    pub(crate) fn insert(&mut self, chunk: u64, mask: u64) {
        self.0.entry(chunk / GROUP as u64).or_default()[(chunk % GROUP as u64) as usize] |= mask;
    }

    /// The sectors that it has of a chunk.
    #[inline(always)]
    pub(crate) fn mask(&self, chunk: u64) -> u64 {
        self.0
            .get(&(chunk / GROUP as u64))
            .map_or(0, |masks| masks[(chunk % GROUP as u64) as usize])
    }

    /// How many sectors it has that `other` lacks.
    pub(crate) fn count_without(&self, other: &Self) -> u64 {
        let chunks = self.0.iter().flat_map(|(group, masks)| (group * GROUP as u64..).zip(masks));
        chunks.map(|(chunk, mask)| u64::from((mask & !other.mask(chunk)).count_ones())).sum()
    }

    /// The runs of sectors that any of `sets` has, in order and widened to multiples of `grain`,
    /// which divides `CHUNK`.
    pub(crate) fn runs(sets: &[&Self], grain: u64) -> Vec<Range<u64>> {
        let mut groups = Vec::with_capacity(sets.iter().map(|set| set.0.len()).sum());
        groups.extend(sets.iter().flat_map(|set| &set.0).map(|(&group, &masks)| (group, masks)));
        groups.sort_unstable_by_key(|&(group, _)| group);
        groups.dedup_by(|(group, masks), (kept, joined)| {
            if group == kept {
                joined.iter_mut().zip(masks).for_each(|(joined, mask)| *joined |= *mask);
            }
            group == kept
        });
        let chunks =
            groups.into_iter().flat_map(|(group, masks)| (group * GROUP as u64..).zip(masks));
        let mut runs: Vec<Range<u64>> = Vec::new();
        for (chunk, mut mask) in chunks {
            while mask != 0 {
                let skipped = mask.trailing_zeros();
                let past = skipped + (mask >> skipped).trailing_ones();
                mask &= u64::MAX.unbounded_shl(past);
                let start = chunk * CHUNK + u64::from(skipped) / grain * grain;
                let end = chunk * CHUNK + u64::from(past).next_multiple_of(grain);
                match runs.last_mut() {
                    Some(last) if last.end >= start => last.end = end,
                    _ => runs.push(start..end),
                }
            }
        }
        runs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_join_across_masks_entries_and_sets() {
        let (mut set, mut other) = (SectorSet::default(), SectorSet::default());
        set.insert(1, 0b11 << 62 | 0b1010);
        set.insert(2, 0b111);
        other.insert(2, 0b1100);
        assert_eq!([set.count_without(&other), other.count_without(&set)], [6, 1]);
        assert_eq!(SectorSet::runs(&[&other, &set], 1), [65..66, 67..68, 126..132]);
        assert_eq!(SectorSet::runs(&[&set], 8), [64..72, 120..136]);
    }
}
