//! A sparse table: dense regions cost little more than their entries, untouched ones nothing.

use std::ops::Range;

use prefetch_index::prefetch_index;

const LEAF: usize = 32;
const BRANCH: usize = 64;

/// A three-level radix table in which `T::default()` means "no entry".
///
/// Node 0 of each level is the empty node that all absent regions share, so a lookup never
/// branches.
#[derive(Debug)]
pub(crate) struct SparseTable<T> {
    root: Vec<u32>,
    branches: Vec<[u32; BRANCH]>,
    leaves: Vec<[T; LEAF]>,
}

#[inline]
fn path(index: u32) -> (usize, usize, usize) {
    let index = index as usize;
    (index / (LEAF * BRANCH), index / LEAF % BRANCH, index % LEAF)
}

impl<T: Copy + Default + PartialEq> SparseTable<T> {
    pub(crate) fn new(len: u64) -> Self {
        Self {
            root: vec![0; (len as usize).div_ceil(LEAF * BRANCH)],
            branches: vec![[0; BRANCH]],
            leaves: vec![[T::default(); LEAF]],
        }
    }

    #[inline]
    pub(crate) fn get(&self, index: u32) -> T {
        let (top, middle, low) = path(index);
        self.leaves[self.branches[self.root[top] as usize][middle] as usize][low]
    }

    /// Starts to load an entry into the processor's cache. `index` may be any number.
    #[inline(always)]
    pub(crate) fn prefetch(&self, index: u32) {
        let (top, middle, low) = path(index);
        if let Some(&branch) = self.root.get(top) {
            let leaf = self.branches[branch as usize][middle] as usize;
            prefetch_index(self.leaves.as_flattened(), leaf * LEAF + low);
        }
    }

    #[inline(always)]
    pub(crate) fn replace(&mut self, index: u32, value: T) -> T {
        let (top, middle, low) = path(index);
        let leaf = match self.branches[self.root[top] as usize][middle] {
            0 => self.add_leaf(top, middle),
            leaf => leaf,
        };
        std::mem::replace(&mut self.leaves[leaf as usize][low], value)
    }

    #[cold]
    fn add_leaf(&mut self, top: usize, middle: usize) -> u32 {
        let branch = &mut self.root[top];
        if *branch == 0 {
            *branch = self.branches.len() as u32;
            self.branches.push([0; BRANCH]);
        }
        let leaf = self.leaves.len() as u32;
        self.branches[*branch as usize][middle] = leaf;
        self.leaves.push([T::default(); LEAF]);
        leaf
    }

    /// The entries in `range`, skipping absent regions whole.
    pub(crate) fn entries(&self, range: Range<u32>) -> impl Iterator<Item = (u32, T)> {
        let (mut next, end) = (range.start as usize, range.end as usize);
        std::iter::from_fn(move || {
            while next < end {
                let index = next as u32;
                let (top, middle, low) = path(index);
                let leaf = self.branches[self.root[top] as usize][middle] as usize;
                let empty_run = match (self.root[top], leaf) {
                    (0, _) => LEAF * BRANCH,
                    (_, 0) => LEAF,
                    _ => 1,
                };
                next = (next + 1).next_multiple_of(empty_run);
                if self.leaves[leaf][low] != T::default() {
                    return Some((index, self.leaves[leaf][low]));
                }
            }
            None
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_found_across_absent_regions() {
        let mut table = SparseTable::<u32>::new(1 << 30);
        for index in [0, 31, 32, 2047, 2048, 1 << 29] {
            assert_eq!(table.replace(index, index + 1), 0);
        }
        assert_eq!(table.replace(32, 0), 33);
        let found: Vec<u32> = table.entries(1..1 << 30).map(|(index, _)| index).collect();
        assert_eq!(found, [31, 2047, 2048, 1 << 29]);
        assert_eq!((table.get(2048), table.get(5000), table.leaves.len()), (2049, 0, 6));
    }
}
