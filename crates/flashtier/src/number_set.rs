//! An ordered set of numbers that tend to come in clusters.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

#[derive(Debug, Default)]
pub(crate) struct NumberSet {
    /// Bit `n % 64` of word `n / 64`. No word is zero.
    words: BTreeMap<u64, u64>,
    len: u64,
}

impl NumberSet {
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn insert(&mut self, number: u64) {
        let (word, bit) = (self.words.entry(number / 64).or_default(), 1 << (number % 64));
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
            }
        }
    }

    /// The members within `range`, ascending.
    pub(crate) fn within(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let Range { start, end } = range;
        let members = self.words.range(start / 64..).flat_map(move |(&index, &word)| {
            let word =
                if index == start / 64 { word >> (start % 64) << (start % 64) } else { word };
            let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
            let rests = rests.take_while(|&rest| rest != 0);
            rests.map(move |rest| index * 64 + u64::from(rest.trailing_zeros()))
        });
        members.take_while(move |&number| number < end)
    }
}
