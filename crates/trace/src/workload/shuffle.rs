//! Positions in a random order, in constant memory.

use tierstack_support::Rng;

/// A keyed permutation of `0..count`.
#[derive(Debug, Clone)]
pub(super) struct Permutation {
    count: u64,
    keys: [u64; 3],
}

impl Permutation {
    pub(super) fn new(count: u64, rng: &mut Rng) -> Self {
        Self { count, keys: [rng.next_u64(), rng.next_u64(), rng.next_u64()] }
    }

    /// Applies a permutation of the next power of two until it lands in range. That ends, because
    /// its cycle leads back to `index`.
    pub(super) fn of(&self, mut index: u64) -> u64 {
        let bits = (u64::BITS - (self.count - 1).leading_zeros()).max(1);
        let mask = u64::MAX >> (u64::BITS - bits);
        loop {
            for key in self.keys {
                index = index.wrapping_add(key).wrapping_mul(0x9e37_79b9_7f4a_7c15) & mask;
                index ^= index >> bits.div_ceil(2);
            }
            if index < self.count {
                return index;
            }
        }
    }
}

/// Deals every position once, and then again in another order, as fio's random map does.
#[derive(Debug, Clone)]
pub(super) struct Shuffle {
    order: Permutation,
    dealt: u64,
}

impl Shuffle {
    pub(super) fn new(count: u64, rng: &mut Rng) -> Self {
        Self { order: Permutation::new(count, rng), dealt: 0 }
    }

    pub(super) fn deal(&mut self, rng: &mut Rng) -> u64 {
        if self.dealt == self.order.count {
            *self = Self::new(self.order.count, rng);
        }
        self.dealt += 1;
        self.order.of(self.dealt - 1)
    }
}
