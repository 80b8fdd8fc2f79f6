//! S3-FIFO.

use tierstack_support::LruList;

use super::ReplacementPolicy;
use crate::recent::Recent;
use crate::table::grown;

/// The small queue is one part in so many.
const PARTS: usize = 10;
/// The hits that take a page from the small queue to the main one.
const HITS_TO_STAY: u8 = 2;
const MOST_HITS: u8 = 3;

/// S3-FIFO, of Yang and others: *FIFO queues are all you need for cache eviction*.
///
/// A new page enters a small queue, a tenth of the cache. At its end a page with two hits moves to
/// the main queue; any other leaves and is remembered in a ghost queue as long as the main one. A
/// remembered page enters the main queue, where each of up to three hits buys another round.
///
/// As in the authors' libCacheSim, pages fill the main queue too until the first eviction.
///
/// ```
/// use tierstack_flashtier::{ReplacementPolicy, S3Fifo};
///
/// let mut policy = S3Fifo::new(20);
/// (0..20).for_each(|frame| policy.insert(frame, Some(frame.into())));
/// policy.hit(0);
/// policy.hit(0);
/// assert_eq!(policy.evict(), Some(1));
/// ```
#[derive(Debug)]
pub struct S3Fifo {
    capacity: usize,
    small: LruList,
    main: LruList,
    ghosts: Recent,
    /// Each frame's page and hits.
    frames: Vec<(Option<u64>, u8)>,
    has_evicted: bool,
}

impl S3Fifo {
    /// The policy for a cache of `capacity` pages.
    pub fn new(capacity: usize) -> Self {
        let (small, main, ghosts, frames) = Default::default();
        Self { capacity, small, main, ghosts, frames, has_evicted: false }
    }

    fn evict_small(&mut self) -> Option<u32> {
        loop {
            let frame = self.small.oldest()?;
            self.small.remove(frame);
            let (page, hits) = &mut self.frames[frame as usize];
            if std::mem::take(hits) < HITS_TO_STAY {
                page.iter().for_each(|&page| self.ghosts.push(page, ()));
                self.ghosts.keep(self.capacity - self.capacity / PARTS);
                return Some(frame);
            }
            self.main.touch(frame);
        }
    }

    fn evict_main(&mut self) -> Option<u32> {
        loop {
            let frame = self.main.oldest()?;
            let hits = &mut self.frames[frame as usize].1;
            if *hits == 0 {
                self.main.remove(frame);
                return Some(frame);
            }
            *hits -= 1;
            self.main.touch(frame);
        }
    }
}

impl ReplacementPolicy for S3Fifo {
    fn insert(&mut self, frame: u32, page: Option<u64>) {
        *grown(&mut self.frames, frame) = (page, 0);
        let is_filling = !self.has_evicted && self.small.len() >= self.capacity / PARTS;
        if page.is_some_and(|page| self.ghosts.remove(page).is_some() || is_filling) {
            self.main.touch(frame);
        } else {
            self.small.touch(frame);
        }
    }

    fn hit(&mut self, frame: u32) {
        let hits = &mut grown(&mut self.frames, frame).1;
        *hits = MOST_HITS.min(*hits + 1);
    }

    fn evict(&mut self) -> Option<u32> {
        self.has_evicted = true;
        // The share is of what is held now, so that a run of evictions shortens both queues.
        let share = (self.small.len() + self.main.len()) / PARTS;
        let small = if self.small.len() >= share { self.evict_small() } else { None };
        small.or_else(|| self.evict_main())
    }

    fn remove(&mut self, frame: u32) {
        self.small.remove(frame);
        self.main.remove(frame);
    }
}
