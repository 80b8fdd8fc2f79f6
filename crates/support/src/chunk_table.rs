//! Payloads by number, with neighbours kept together so that the index stays in the CPU's cache.

use std::ops::Range;

use tierstack_core::Payload;

use crate::directory::Directory;

const GROUP: u64 = 16;
const ABSENT: Payload = Payload::zeroes(0);

/// A sparse array of real bytes, in which a run of zeroes means "no entry".
#[derive(Debug, Clone, Default)]
pub(crate) struct ChunkTable {
    /// Each has at least one entry.
    groups: Directory<[Payload; GROUP as usize]>,
}

impl ChunkTable {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    #[inline]
    pub(crate) fn get(&self, number: u64) -> Option<&Payload> {
        let chunk = &self.groups.get(number / GROUP)?[(number % GROUP) as usize];
        (!chunk.is_zero_run()).then_some(chunk)
    }

    /// Shows `visit` the entries among `numbers`, in order.
    #[inline]
    pub(crate) fn visit(&self, numbers: Range<u64>, mut visit: impl FnMut(u64, &Payload)) {
        for index in groups_of(&numbers) {
            let Some(group) = self.groups.get(index) else { continue };
            let within = part_of(index, &numbers);
            for (chunk, number) in
                group[within.clone()].iter().zip(index * GROUP + within.start as u64..)
            {
                if !chunk.is_zero_run() {
                    visit(number, chunk);
                }
            }
        }
    }

    /// The place of `number`, if that is at hand. It is to be given real bytes.
    #[inline]
    pub(crate) fn at_hand(&mut self, number: u64) -> Option<&mut Payload> {
        Some(&mut self.groups.low_mut(number / GROUP)?[(number % GROUP) as usize])
    }

    /// `chunk` must be real bytes.
    #[inline(always)]
    pub(crate) fn insert(&mut self, number: u64, chunk: Payload) {
        let group = self.groups.entry(number / GROUP, || Box::new([ABSENT; _]));
        drop(std::mem::replace(&mut group[(number % GROUP) as usize], chunk));
    }

    /// Takes time for the shorter of `numbers` and the table.
    pub(crate) fn remove(&mut self, numbers: Range<u64>) {
        self.groups.retain(groups_of(&numbers), |index, group| {
            group[part_of(index, &numbers)].fill(ABSENT);
            !group.iter().all(Payload::is_zero_run)
        });
    }

    /// Those of `numbers` that have an entry, in any order. Takes time for the shorter of `numbers`
    /// and the table.
    pub(crate) fn present(&self, numbers: Range<u64>) -> Vec<u64> {
        let indices = self.groups.among(groups_of(&numbers));
        let near = indices.into_iter().flat_map(|index| index * GROUP..(index + 1) * GROUP);
        near.filter(|number| numbers.contains(number) && self.get(*number).is_some()).collect()
    }

    /// The entries in the order of their numbers.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (u64, &Payload)> {
        let mut indices = self.groups.among(0..u64::MAX);
        indices.sort_unstable();
        let group = |index| (index * GROUP..).zip(self.groups.get(index).into_iter().flatten());
        indices.into_iter().flat_map(group).filter(|(_, chunk)| !chunk.is_zero_run())
    }
}

#[inline]
fn groups_of(numbers: &Range<u64>) -> Range<u64> {
    numbers.start / GROUP..numbers.end.div_ceil(GROUP)
}

/// The places in group `index` that are among `numbers`.
#[inline]
fn part_of(index: u64, numbers: &Range<u64>) -> Range<usize> {
    let place = |number: u64| number.saturating_sub(index * GROUP).min(GROUP) as usize;
    place(numbers.start).min(place(numbers.end))..place(numbers.end)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;
    use crate::Rng;

    #[test]
    fn agrees_with_a_map_and_keeps_no_empty_group() {
        let (mut table, mut model, mut rng) = (ChunkTable::default(), BTreeMap::new(), Rng::new(1));
        for step in 0..5000_u32 {
            // Across the end of the directory's array.
            let number = 4096 * GROUP - 200 + rng.below(400);
            assert_eq!(table.get(number), model.get(&number));
            if rng.chance(0.8) {
                let chunk = Payload::copy_from(&step.to_le_bytes());
                table.insert(number, chunk.clone());
                model.insert(number, chunk);
            } else {
                let numbers = number..number + if step % 20 == 0 { 1 << 50 } else { rng.below(40) };
                model.retain(|number, _| !numbers.contains(number));
                table.remove(numbers);
            }
            assert!(table.entries().eq(model.iter().map(|(&number, chunk)| (number, chunk))));
            let groups: BTreeSet<u64> = model.keys().map(|number| number / GROUP).collect();
            assert_eq!(table.groups.among(0..u64::MAX).len(), groups.len());
            assert_eq!(table.is_empty(), groups.is_empty());
        }
    }
}
