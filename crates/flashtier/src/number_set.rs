//! An ordered set of numbers that tend to come in clusters.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::ops::Range;

use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
pub(crate) struct NumberSet {
    /// Bit `n % 64` of word `n / 64`. No word is zero.
    words: FxHashMap<u64, u64>,
    /// The numbers of those words. Only a step from one word to another looks here.
    order: BTreeSet<u64>,
    len: u64,
}

impl NumberSet {
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn insert(&mut self, number: u64) {
        let (word, bit) = (self.words.entry(number / 64).or_default(), 1 << (number % 64));
        if *word == 0 {
            self.order.insert(number / 64);
        }
        self.len += u64::from(*word & bit == 0);
        *word |= bit;
    }

    pub(crate) fn remove(&mut self, number: u64) {
        if let Entry::Occupied(mut word) = self.words.entry(number / 64) {
            let bit = 1 << (number % 64);
            self.len -= u64::from(word.get() & bit != 0);
            *word.get_mut() &= !bit;
            if *word.get() == 0 {
                word.remove();
                self.order.remove(&(number / 64));
            }
        }
    }

    /// The members within `range`, ascending.
    #[inline]
    pub(crate) fn within(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let Range { start, end } = range;
        let word = |index| self.words.get(&index).copied().unwrap_or(0);
        let (mut index, mut rest) = (start / 64, 0);
        if start < end {
            rest = word(index) >> (start % 64) << (start % 64);
        }
        std::iter::from_fn(move || {
            if rest == 0 {
                let later = Some(index + 1..end.div_ceil(64)).filter(|later| !later.is_empty())?;
                index = *self.order.range(later).next()?;
                rest = word(index);
            }
            let number = index * 64 + u64::from(rest.trailing_zeros());
            rest &= rest - 1;
            (number < end).then_some(number)
        })
    }
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn agrees_with_a_plain_set() {
        let (mut set, mut plain, mut rng) = (NumberSet::default(), BTreeSet::new(), Rng::new(1));
        for _ in 0..5000 {
            let number = rng.below(20) * 50 + rng.below(3);
            if plain.insert(number) {
                set.insert(number);
            } else {
                plain.remove(&number);
                set.remove(number);
            }
            let range = rng.below(1100)..if rng.chance(0.1) { u64::MAX } else { rng.below(1100) };
            let expected = plain.iter().copied().filter(|number| range.contains(number));
            assert!(set.within(range.clone()).eq(expected), "{range:?}");
            assert_eq!(set.len(), plain.len() as u64);
        }
    }
}
