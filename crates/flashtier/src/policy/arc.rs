//! ARC.

use tierstack_support::LruList;

use super::ReplacementPolicy;
use crate::recent::Recent;
use crate::table::grown;

/// The pages that were used once (the paper's L1) or more often (L2).
#[derive(Debug, Default)]
struct Side {
    /// T1 or T2.
    held: LruList,
    /// B1 or B2.
    ghosts: Recent,
}

/// ARC, of Megiddo and Modha: *ARC: a self-tuning, low overhead replacement cache*.
///
/// Pages that were used once and pages that were used again are in two LRU lists, and each list
/// remembers what it has evicted. A miss on a remembered page gives that list more of the cache.
///
/// A victim is chosen before the page that takes its place is known. So a miss moves the target
/// for the next eviction, not its own, and a tie at the target always goes against the second list.
///
/// ```
/// use tierstack_flashtier::{AdaptiveReplacement, ReplacementPolicy};
///
/// let mut policy = AdaptiveReplacement::new(2);
/// policy.insert(0, Some(70));
/// policy.hit(0);
/// policy.insert(1, Some(71));
/// assert_eq!(policy.evict(), Some(1), "it is newer, but was used only once");
/// ```
#[derive(Debug)]
pub struct AdaptiveReplacement {
    capacity: usize,
    /// How many of the pages that were used once to hold: the paper's p.
    target: f64,
    once: Side,
    again: Side,
    pages: Vec<Option<u64>>,
}

impl AdaptiveReplacement {
    /// The policy for a cache of `capacity` pages.
    pub fn new(capacity: usize) -> Self {
        let (once, again, pages) = Default::default();
        Self { capacity, target: 0.0, once, again, pages }
    }

    /// Moves the target if `page` is remembered, and says whether it was.
    fn adapt(&mut self, page: u64) -> bool {
        let (once, again) = (self.once.ghosts.len() as f64, self.again.ghosts.len() as f64);
        let step = if self.once.ghosts.remove(page).is_some() {
            (again / once).max(1.0)
        } else if self.again.ghosts.remove(page).is_some() {
            -(once / again).max(1.0)
        } else {
            return false;
        };
        self.target = (self.target + step).clamp(0.0, self.capacity as f64);
        true
    }
}

impl ReplacementPolicy for AdaptiveReplacement {
    fn insert(&mut self, frame: u32, page: Option<u64>) {
        *grown(&mut self.pages, frame) = page;
        if page.is_some_and(|page| self.adapt(page)) {
            return self.again.held.touch(frame);
        }
        let Self { capacity, once, again, .. } = self;
        once.held.touch(frame);
        once.ghosts.keep(capacity.saturating_sub(once.held.len()));
        let others = once.held.len() + once.ghosts.len() + again.held.len();
        again.ghosts.keep(capacity.saturating_mul(2).saturating_sub(others));
    }

    fn hit(&mut self, frame: u32) {
        if self.once.held.remove(frame) || self.again.held.contains(frame) {
            self.again.held.touch(frame);
        }
    }

    fn evict(&mut self) -> Option<u32> {
        let is_over = self.once.held.len() as f64 > self.target || self.again.held.is_empty();
        let side = if is_over { &mut self.once } else { &mut self.again };
        let frame = side.held.oldest()?;
        side.held.remove(frame);
        if let Some(page) = self.pages[frame as usize] {
            side.ghosts.push(page, ());
        }
        Some(frame)
    }

    fn remove(&mut self, frame: u32) {
        self.once.held.remove(frame);
        self.again.held.remove(frame);
    }
}
