//! Boxes by number, of which the low ones are found without hashing.

use std::ops::Range;

use rustc_hash::FxHashMap;

/// The numbers below this are in an array, which then takes at most 32 KiB.
const LOW: u64 = 4096;

#[derive(Debug, Clone)]
pub(crate) struct Directory<T> {
    low: Vec<Option<Box<T>>>,
    high: FxHashMap<u64, Box<T>>,
    len: usize,
}

impl<T> Default for Directory<T> {
    fn default() -> Self {
        Self { low: Vec::new(), high: FxHashMap::default(), len: 0 }
    }
}

impl<T> Directory<T> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(crate) fn get(&self, number: u64) -> Option<&T> {
        if number < self.low.len() as u64 {
            return self.low[number as usize].as_deref();
        }
        self.high.get(&number).map(Box::as_ref)
    }

    /// The entry of `number`, if it is in the array.
    #[inline]
    pub(crate) fn low_mut(&mut self, number: u64) -> Option<&mut T> {
        self.low.get_mut(usize::try_from(number).ok()?)?.as_deref_mut()
    }

    /// The entry of `number`, for which `make` is called if there is none.
    #[inline]
    pub(crate) fn entry(&mut self, number: u64, make: impl FnOnce() -> Box<T>) -> &mut T {
        let add = || {
            self.len += 1;
            make()
        };
        if number >= LOW {
            return self.high.entry(number).or_insert_with(add);
        }
        self.low.resize_with(self.low.len().max(number as usize + 1), || None);
        self.low[number as usize].get_or_insert_with(add)
    }

    /// Those of `numbers` that have an entry, in any order. Takes time for the shorter of `numbers`
    /// and the directory.
    pub(crate) fn among(&self, numbers: Range<u64>) -> Vec<u64> {
        let is_present = |number: &u64| self.get(*number).is_some();
        let low = numbers.start..numbers.end.min(self.low.len() as u64);
        let (mut found, high) =
            (Vec::from_iter(low.filter(is_present)), numbers.start.max(LOW)..numbers.end);
        if high.end.saturating_sub(high.start) > self.high.capacity() as u64 {
            found.extend(self.high.keys().filter(|number| high.contains(number)));
        } else {
            found.extend(high.filter(is_present));
        }
        found
    }

    /// Shows `keep` the entries among `numbers` and removes those that it refuses, in the time of
    /// [`among`](Self::among).
    pub(crate) fn retain(
        &mut self,
        numbers: Range<u64>,
        mut keep: impl FnMut(u64, &mut T) -> bool,
    ) {
        let mut refuses = |number, entry: &mut T| {
            let is_refused = !keep(number, entry);
            self.len -= usize::from(is_refused);
            is_refused
        };
        for number in numbers.start..numbers.end.min(self.low.len() as u64) {
            self.low[number as usize].take_if(|entry| refuses(number, entry));
        }
        let high = numbers.start.max(LOW)..numbers.end;
        if high.end.saturating_sub(high.start) > self.high.capacity() as u64 {
            return self.high.retain(|&n, entry| !(high.contains(&n) && refuses(n, entry)));
        }
        for number in high {
            if self.high.get_mut(&number).is_some_and(|entry| refuses(number, entry)) {
                self.high.remove(&number);
            }
        }
    }
}
