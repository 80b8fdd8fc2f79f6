//! The data lookup table: which sectors have their current value in the log, and where.
//!
//! It is a chained hash table on 8 KiB-aligned blocks. A block that was written whole is one entry
//! of 16 bytes; one that was written in parts has an entry for each fragment.

use std::ops::Range;

use tierstack_support::pieces;

use crate::layout::LogSector;

/// Sectors in a block.
pub(crate) const BLOCK: u64 = 16;
const END: u32 = u32::MAX;
const FIRST_BUCKETS: usize = 64;

/// Sectors that are consecutive both at home and in one segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Run {
    pub(crate) home: u64,
    pub(crate) at: LogSector,
    pub(crate) count: u32,
}

impl Run {
    pub(crate) fn sectors(self) -> Range<u64> {
        self.home..self.home + u64::from(self.count)
    }

    /// Takes in `next` if it continues this run.
    pub(crate) fn absorb(&mut self, next: Self) -> bool {
        let continues = self.sectors().end == next.home && self.at.plus(self.count) == next.at;
        self.count += if continues { next.count } else { 0 };
        continues
    }
}

/// The stretches of set bits in `mask`, as first bit and length.
pub(crate) fn stretches(mask: u16) -> impl Iterator<Item = (u32, u32)> {
    let mut rest = u32::from(mask);
    std::iter::from_fn(move || {
        let first = rest.trailing_zeros();
        let len = rest.checked_shr(first)?.trailing_ones();
        rest &= u32::MAX << (first + len);
        Some((first, len))
    })
}

/// The mask with `len` bits set from `first` on.
pub(crate) fn mask(first: u64, len: u64) -> u16 {
    (((1u32 << len) - 1) << first) as u16
}

#[derive(Debug, Clone, Copy)]
struct Fragment {
    /// The block's number, above the mask of the sectors that are here. No sectors: a free entry.
    key: u64,
    /// Where the block's first sector would be, wrapping around.
    base: u32,
    next: u32,
}

impl Fragment {
    fn block(self) -> u64 {
        self.key >> BLOCK
    }

    fn mask(self) -> u16 {
        self.key as u16
    }

    fn runs(self, wanted: u16) -> impl Iterator<Item = Run> {
        stretches(self.mask() & wanted).map(move |(first, count)| Run {
            home: self.block() * BLOCK + u64::from(first),
            at: LogSector(self.base.wrapping_add(first)),
            count,
        })
    }
}

#[derive(Debug)]
pub(crate) struct LookupTable {
    buckets: Vec<u32>,
    fragments: Vec<Fragment>,
    free: u32,
}

impl LookupTable {
    pub(crate) fn new() -> Self {
        Self { buckets: vec![END; FIRST_BUCKETS], fragments: Vec::new(), free: END }
    }

    /// The bytes that the table has allocated.
    pub(crate) fn memory(&self) -> usize {
        self.buckets.capacity() * size_of::<u32>()
            + self.fragments.capacity() * size_of::<Fragment>()
    }

    /// Replaces the contents of `found` with the logged parts of `sectors`, in order of home.
    pub(crate) fn find(&self, sectors: Range<u64>, found: &mut Vec<Run>) {
        found.clear();
        let len = sectors.end - sectors.start;
        if len / BLOCK > self.fragments.len() as u64 {
            for fragment in &self.fragments {
                let first = fragment.block() * BLOCK;
                let [from, to] =
                    [sectors.start, sectors.end].map(|end| end.saturating_sub(first).min(BLOCK));
                found.extend(fragment.runs(mask(from, to - from)));
            }
        } else {
            for piece in pieces(sectors.start, len, BLOCK) {
                let mut index = self.buckets[self.bucket(piece.unit)];
                while let Some(fragment) = self.fragments.get(index as usize) {
                    if fragment.block() == piece.unit {
                        found.extend(fragment.runs(mask(piece.within, piece.len)));
                    }
                    index = fragment.next;
                }
            }
        }
        if found.len() > 1 {
            found.sort_unstable_by_key(|run| run.home);
            found.dedup_by(|next, run| run.absorb(*next));
        }
    }

    /// Maps a run, and reports the runs that it supersedes.
    pub(crate) fn insert(&mut self, run: Run, mut superseded: impl FnMut(Run)) {
        for piece in pieces(run.home, run.count.into(), BLOCK) {
            let mask = mask(piece.within, piece.len);
            self.clear(piece.unit, mask, &mut superseded);
            let base = (run.at.0 + piece.position as u32).wrapping_sub(piece.within as u32);
            self.add(piece.unit << BLOCK | u64::from(mask), base);
        }
    }

    /// Unmaps `sectors`, and reports the runs that were mapped.
    pub(crate) fn remove(&mut self, sectors: Range<u64>, mut removed: impl FnMut(Run)) {
        for piece in pieces(sectors.start, sectors.end - sectors.start, BLOCK) {
            self.clear(piece.unit, mask(piece.within, piece.len), &mut removed);
        }
    }

    fn bucket(&self, block: u64) -> usize {
        // Fibonacci hashing: the top bits spread sequential and strided blocks alike.
        (block.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - self.buckets.len().ilog2())) as usize
    }

    fn clear(&mut self, block: u64, mask: u16, cleared: &mut impl FnMut(Run)) {
        let bucket = self.bucket(block);
        let (mut previous, mut index) = (END, self.buckets[bucket]);
        while let Some(fragment) = self.fragments.get_mut(index as usize) {
            let next = fragment.next;
            if fragment.block() == block {
                fragment.runs(mask).for_each(&mut *cleared);
                fragment.key &= !u64::from(mask);
            }
            if fragment.mask() == 0 {
                fragment.next = std::mem::replace(&mut self.free, index);
                match self.fragments.get_mut(previous as usize) {
                    Some(previous) => previous.next = next,
                    None => self.buckets[bucket] = next,
                }
            } else {
                previous = index;
            }
            index = next;
        }
    }

    fn add(&mut self, key: u64, base: u32) {
        let fragment = Fragment { key, base, next: END };
        let index = match self.fragments.get_mut(self.free as usize) {
            Some(free) => std::mem::replace(&mut self.free, std::mem::replace(free, fragment).next),
            None => {
                self.make_room();
                self.fragments.push(fragment);
                self.fragments.len() as u32 - 1
            }
        };
        self.link(index);
    }

    /// Prepares for one more fragment when none is free.
    fn make_room(&mut self) {
        let len = self.fragments.len();
        if len == self.fragments.capacity() {
            // Doubling could leave half of the table's memory unused.
            self.fragments.reserve_exact(len / 4 + 16);
        }
        if len == self.buckets.len() {
            self.buckets = vec![END; 2 * len];
            (0..len as u32).for_each(|index| self.link(index));
        }
    }

    fn link(&mut self, index: u32) {
        let bucket = self.bucket(self.fragments[index as usize].block());
        self.fragments[index as usize].next = std::mem::replace(&mut self.buckets[bucket], index);
    }
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    fn each_sector(run: Run) -> impl Iterator<Item = (u64, LogSector)> {
        run.sectors().zip((run.at.0..).map(LogSector))
    }

    #[test]
    fn agrees_with_a_table_of_single_sectors() {
        let (mut table, mut rng, mut found) = (LookupTable::new(), Rng::new(1), Vec::new());
        let mut model = std::collections::BTreeMap::new();
        for step in 0..5000 {
            let count = 1 + rng.below(40) as u32;
            let run = Run { home: rng.below(4000), at: LogSector(step * 64), count };
            let expected: Vec<_> = model.extract_if(run.sectors(), |_, _| true).collect();
            let mut gone = Vec::new();
            if rng.chance(0.7) {
                table.insert(run, |old| gone.extend(each_sector(old)));
                model.extend(each_sector(run));
            } else {
                table.remove(run.sectors(), |old| gone.extend(each_sector(old)));
            }
            gone.sort_unstable();
            assert_eq!(gone, expected);

            let start = rng.below(4000);
            let sectors = start..start + if step % 50 == 0 { 1 << 38 } else { rng.below(100) };
            table.find(sectors.clone(), &mut found);
            let expected = model.range(sectors).map(|(&home, &at)| (home, at));
            assert!(found.iter().copied().flat_map(each_sector).eq(expected), "step {step}");
        }
    }
}
