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
    /// Adds the sectors that `mask` has of a chunk, and returns those that are new.
    #[inline(always)]
    pub(crate) fn insert(&mut self, chunk: u64, mask: u64) -> u64 {
        let masks = self.0.entry(chunk / GROUP as u64).or_default();
        let known = &mut masks[(chunk % GROUP as u64) as usize];
        mask & !std::mem::replace(known, *known | mask)
    }

    pub(crate) fn entries(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn len(&self) -> u64 {
        self.0.values().flatten().map(|mask| u64::from(mask.count_ones())).sum()
    }

    /// The runs of sectors in order, widened to multiples of `grain`, which divides `CHUNK`.
    pub(crate) fn runs(&self, grain: u64) -> Vec<Range<u64>> {
        let mut groups: Vec<_> = self.0.iter().map(|(&group, &masks)| (group, masks)).collect();
        groups.sort_unstable_by_key(|&(group, _)| group);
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
    fn runs_join_across_masks_and_entries() {
        let mut set = SectorSet::default();
        assert_eq!(set.insert(1, 0b11 << 62 | 0b1010), 0b11 << 62 | 0b1010);
        assert_eq!(set.insert(2, 0b111), 0b111);
        assert_eq!(set.insert(2, 0b1100), 0b1000);
        assert_eq!((set.len(), set.runs(1)), (8, vec![65..66, 67..68, 126..132]));
        assert_eq!(set.runs(8), [64..72, 120..136]);
    }
}
