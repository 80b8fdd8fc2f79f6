//! Counts how many pages have been used since a given one.

/// One slot per access, in order; a slot is live while it is its page's latest.
///
/// The slots are bits, with a Fenwick tree over the counts of the full words, so that the whole
/// structure stays in cache long after the page table has left it.
pub(super) struct Recency {
    words: Vec<u64>,
    /// `tree[i]` sums the `i & -i` full words that end at word `i - 1`.
    tree: Vec<u64>,
    next: usize,
    live: u64,
}

/// Slots per live page after renumbering. They are cheap, and renumbering is not.
const HEADROOM: usize = 16;

impl Recency {
    /// With the first `live` slots taken.
    pub(super) fn new(live: usize) -> Self {
        let words = (live * HEADROOM).div_ceil(64).max(16);
        let mut recency =
            Self { words: vec![0; words], tree: vec![0; words + 1], next: 0, live: 0 };
        for _ in 0..live {
            recency.push();
        }
        recency
    }

    pub(super) fn is_full(&self) -> bool {
        self.next == self.words.len() * 64
    }

    /// Takes the next slot.
    #[inline]
    pub(super) fn push(&mut self) -> usize {
        let (slot, word) = (self.next, self.next / 64);
        self.words[word] |= 1 << (slot % 64);
        self.next += 1;
        self.live += 1;
        if self.next.is_multiple_of(64) {
            self.adjust(word, self.words[word].count_ones().into());
        }
        slot
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize) {
        self.words[slot / 64] &= !(1 << (slot % 64));
        self.live -= 1;
        if slot / 64 < self.next / 64 {
            self.adjust(slot / 64, -1);
        }
    }

    /// How many live slots come before `slot`.
    #[inline]
    pub(super) fn before(&self, slot: usize) -> u64 {
        let mut node = slot / 64;
        let mut count = u64::from((self.words[node] & !(u64::MAX << (slot % 64))).count_ones());
        while node > 0 {
            count += self.tree[node];
            node &= node - 1;
        }
        count
    }

    /// How many live slots come after the live `slot`.
    #[inline]
    pub(super) fn after(&self, slot: usize) -> u64 {
        self.live - 1 - self.before(slot)
    }

    #[inline]
    fn adjust(&mut self, word: usize, change: i64) {
        let mut node = word + 1;
        while let Some(sum) = self.tree.get_mut(node) {
            *sum = sum.wrapping_add_signed(change);
            node += node & node.wrapping_neg();
        }
    }
}
