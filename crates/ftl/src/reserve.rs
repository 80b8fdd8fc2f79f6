//! Keeping the reserve of erased pages at every instant, and not only in call order.
//!
//! A block counts as free from the call of its erase on. If programs that are issued before that
//! erase completes used up the other erased pages, a cut would leave no room to collect in.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tierstack_core::Time;

use crate::config::RESERVE_BLOCKS;

#[derive(Debug)]
pub(crate) struct ReserveGate {
    pages_per_block: u64,
    /// When each erase completes that no program has had to wait for.
    erases: BinaryHeap<Reverse<Time>>,
    opens_at: Time,
}

impl ReserveGate {
    pub(crate) fn new(pages_per_block: u64) -> Self {
        Self { pages_per_block, erases: BinaryHeap::new(), opens_at: Time::ZERO }
    }

    /// From when the next program may be issued.
    #[inline]
    pub(crate) fn opens_at(&self) -> Time {
        self.opens_at
    }

    pub(crate) fn note_erase(&mut self, done: Time) {
        self.erases.push(Reverse(done));
    }

    /// Makes the next program wait for as many erases as the reserve needs, now that `free_pages`
    /// are left with all of them.
    #[inline]
    pub(crate) fn review(&mut self, free_pages: u64) {
        while free_pages <= (RESERVE_BLOCKS + self.erases.len() as u64) * self.pages_per_block
            && let Some(Reverse(done)) = self.erases.pop()
        {
            self.opens_at = self.opens_at.max(done);
        }
    }
}
