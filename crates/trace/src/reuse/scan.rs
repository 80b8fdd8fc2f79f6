//! The pass that measures the stack distance and the interval of every reuse.
//!
//! An LRU cache hits a reuse exactly when it has room for the page and all used since. Sampling
//! is spatial and of fixed size, as in "Efficient MRC Construction with SHARDS":
//! only pages whose hash is below a threshold are tracked, the threshold falls whenever too many
//! are, and each tracked page stands for all those that it was chosen from.

use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;
use tierstack_core::Time;

use super::recency::Recency;

/// Each power of two is split into `2^PRECISION` buckets.
const PRECISION: u32 = 7;
const BUCKETS: usize = bucket(u64::MAX) + 1;
const NEVER: u16 = u16::MAX;

/// The bucket of a value on a scale that is exact to 255 and within 0.8% above.
const fn bucket(value: u64) -> usize {
    let shift = (u64::BITS - value.leading_zeros()).saturating_sub(PRECISION + 1);
    ((shift as usize) << PRECISION) + (value >> shift) as usize
}

/// The middle of a bucket.
fn bucket_value(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION).saturating_sub(1);
    (((bucket - (shift << PRECISION)) as u64) << shift) + (1 << shift >> 1)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct PageUse {
    pub(super) volume: u32,
    pub(super) number: u64,
}

impl PageUse {
    /// The finaliser of SplitMix64, which spreads neighbouring pages evenly.
    #[inline]
    fn lot(self) -> u64 {
        let salt = (u64::from(self.volume) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.number.wrapping_add(salt);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ (bits >> 31)
    }
}

struct LastUse {
    slot: usize,
    time: Time,
    /// The bucket of the page's shortest interval so far.
    shortest: u16,
    /// Whether the page was first met after the warm-up.
    cold: bool,
}

/// Times of about the same length.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Lengths {
    pub(super) count: f64,
    pub(super) nanos: f64,
}

impl Lengths {
    fn add(&mut self, nanos: u64, weight: f64) {
        self.count += weight;
        self.nanos += weight * nanos as f64;
    }
}

/// The reuses whose intervals fall in one bucket.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Reuses {
    pub(super) intervals: Lengths,
    /// The smallest interval among them, in nanoseconds.
    pub(super) shortest: u64,
    /// The pages that an LRU cache needs to hit them all.
    pub(super) depth: u64,
    /// The pages whose shortest interval is here.
    pub(super) pages: f64,
}

/// A cache of `pages` pages or more hits these `reuses`, and no smaller one does.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Depth {
    pub(super) pages: u64,
    pub(super) reuses: f64,
}

/// All that a pass measures. Lists are ascending and leave out empty buckets.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Measured {
    pub(super) pages: f64,
    /// The pages first met after the warm-up, and the reuses after it.
    pub(super) cold_pages: f64,
    pub(super) depths: Vec<Depth>,
    pub(super) reuses: Vec<Reuses>,
    /// For each page, the time from its last access to the end.
    pub(super) tails: Vec<Lengths>,
    /// The share of pages that was tracked in the end.
    pub(super) rate: f64,
}

pub(super) struct Scan {
    table: FxHashMap<PageUse, LastUse>,
    recency: Recency,
    /// Indexed by depth, or by its bucket when sampling.
    depths: Vec<f64>,
    reuses: Vec<Reuses>,
    max_pages: Option<usize>,
    /// The tracked pages, the next to be dropped on top. Empty unless sampling.
    lots: BinaryHeap<(u64, PageUse)>,
    /// The highest lot that is tracked, and how many pages each tracked one stands for.
    threshold: u64,
    weight: f64,
}

impl Scan {
    pub(super) fn new(max_pages: Option<usize>) -> Self {
        Self {
            table: FxHashMap::default(),
            recency: Recency::new(0),
            depths: Vec::new(),
            reuses: vec![Reuses { shortest: u64::MAX, ..Reuses::default() }; BUCKETS],
            max_pages,
            lots: BinaryHeap::new(),
            threshold: u64::MAX,
            weight: 1.0,
        }
    }

    #[inline]
    pub(super) fn access(&mut self, page: PageUse, time: Time) {
        if self.max_pages.is_some() && page.lot() > self.threshold {
            return;
        }
        if self.recency.is_full() {
            self.renumber();
        }
        let last = match self.table.entry(page) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let slot = self.recency.push();
                entry.insert(LastUse { slot, time, shortest: NEVER, cold: true });
                return self.bound_sample(page);
            }
        };
        let others = self.recency.after(last.slot);
        self.recency.remove(last.slot);
        let interval = (time - last.time).as_nanos();
        let index = bucket(interval);
        let shortest = last.shortest.min(index as u16);
        *last = LastUse { slot: self.recency.push(), time, shortest, cold: last.cold };

        let (depth, at) = match self.max_pages {
            None => (others + 1, others as usize + 1),
            Some(_) => {
                let depth = ((others as f64 * self.weight) as u64).saturating_add(1);
                (depth, bucket(depth))
            }
        };
        if at >= self.depths.len() {
            self.depths.resize(at + 1, 0.0);
        }
        self.depths[at] += self.weight;
        let reuses = &mut self.reuses[index];
        reuses.intervals.add(interval, self.weight);
        reuses.shortest = reuses.shortest.min(interval);
        reuses.depth = reuses.depth.max(depth);
    }

    /// Forgets the hits and misses so far, and keeps the cache's content.
    pub(super) fn end_warmup(&mut self) {
        self.depths.clear();
        self.table.values_mut().for_each(|last| last.cold = false);
    }

    fn bound_sample(&mut self, new: PageUse) {
        let Some(max_pages) = self.max_pages else { return };
        self.lots.push((new.lot(), new));
        if self.lots.len() > max_pages
            && let Some((lot, page)) = self.lots.pop()
            && let Some(dropped) = self.table.remove(&page)
        {
            self.recency.remove(dropped.slot);
            self.threshold = lot.saturating_sub(1);
            self.weight = u64::MAX as f64 / lot.max(1) as f64;
        }
    }

    #[cold]
    fn renumber(&mut self) {
        for last in self.table.values_mut() {
            last.slot = self.recency.before(last.slot) as usize;
        }
        self.recency = Recency::new(self.table.len());
    }

    pub(super) fn finish(mut self, end: Time) -> Measured {
        let mut tails = vec![Lengths::default(); BUCKETS];
        let pages = self.table.len() as f64 * self.weight;
        let cold_pages = self.table.values().filter(|last| last.cold).count() as f64 * self.weight;
        for last in self.table.into_values() {
            let tail = (end - last.time).as_nanos();
            tails[bucket(tail)].add(tail, self.weight);
            if last.shortest != NEVER {
                self.reuses[usize::from(last.shortest)].pages += self.weight;
            }
        }
        tails.retain(|tail| tail.count > 0.0);
        self.reuses.retain(|reuses| reuses.intervals.count > 0.0);
        let used = self.depths.iter().enumerate().filter(|(_, reuses)| **reuses > 0.0);
        let depths = used.map(|(at, &reuses)| Depth {
            pages: self.max_pages.map_or(at as u64, |_| bucket_value(at)),
            reuses,
        });
        Measured {
            pages,
            cold_pages,
            depths: depths.collect(),
            reuses: self.reuses,
            tails,
            rate: 1.0 / self.weight,
        }
    }
}
