//! The state of every erase block, and the striped allocation of pages.
//!
//! Each plane has one open block, which host writes and collection share. Planes take turns, and
//! each opens its least-worn erased block next: that is the dynamic wear levelling.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::num::NonZeroU32;
use std::ops::Range;

use tierstack_core::{BlockId, NandGeometry, PageAddr, Time};
use tierstack_support::Divisor;

use crate::Candidates;
use crate::candidates::{ClosedBlocks, PlaneBlocks};
use crate::config::RESERVE_BLOCKS;
use crate::trim_blocks::TrimBlocks;

/// A [`PageAddr`] in four bytes, with room for `None`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PhysicalPage(NonZeroU32);

impl PhysicalPage {
    #[inline]
    pub(crate) fn new(page: PageAddr, pages_per_block: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(page.block.0 * pages_per_block + page.page))
    }

    #[inline]
    pub(crate) fn address(self, pages_per_block: Divisor) -> PageAddr {
        let (block, page) = pages_per_block.div_rem(self.0.get() - 1);
        BlockId(block).page(page)
    }
}

/// Where a page is to be programmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Frontier {
    Stripe,
    /// A block for trim maps, or else the stripe.
    Trims,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Status {
    /// Full, and a candidate for collection.
    Closed,
    /// Erased, open, failing or bad.
    #[default]
    Other,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct BlockState {
    /// When the last program that superseded one of its pages completes.
    pub(crate) superseded_at: Time,
    /// The sequence number of its last page.
    pub(crate) closed_at: u64,
    pub(crate) wear: u32,
    /// Its place among the plane's closed blocks.
    pub(crate) position: u32,
    pub(crate) valid: u16,
    pub(crate) status: Status,
}

#[derive(Debug)]
struct Plane {
    /// Up to the highest block that has been used; memory follows use, not capacity.
    blocks: Vec<BlockState>,
    closed: ClosedBlocks,
    /// Runs of blocks that are as they came from the factory.
    unused: VecDeque<Range<u32>>,
    erased: BinaryHeap<Reverse<(u32, BlockId)>>,
    /// The next page of the open block.
    frontier: Option<PageAddr>,
    free_pages: u64,
}

impl Plane {
    fn state_mut(&mut self, index: usize) -> &mut BlockState {
        if index >= self.blocks.len() {
            self.blocks.resize(index + 1, BlockState::default());
        }
        &mut self.blocks[index]
    }

    /// Takes the least-worn erased block.
    fn open_next(&mut self, blocks_per_plane: u32) -> Option<BlockId> {
        let Some(run) = self.unused.front_mut() else {
            return self.erased.pop().map(|Reverse((_, block))| block);
        };
        let block = run.next()?;
        self.unused.pop_front_if(|run| Range::is_empty(run));
        self.state_mut((block % blocks_per_plane) as usize);
        Some(BlockId(block))
    }
}

#[derive(Debug)]
pub(crate) struct Blocks {
    planes: Vec<Plane>,
    /// One bit a page, set while the map points to it.
    valid_bits: Vec<u64>,
    /// How many good blocks have each erase count.
    wear_census: BTreeMap<u32, u64>,
    blocks_per_plane: Divisor,
    pages_per_block: u32,
    turn: usize,
    /// Their pages do not count as free.
    trim_blocks: TrimBlocks,
    free_pages: u64,
    good_blocks: u64,
}

impl Blocks {
    /// A table in which no block is usable yet.
    pub(crate) fn new(geometry: &NandGeometry) -> Self {
        let per_plane = geometry.blocks_per_plane as usize;
        let plane = |_| Plane {
            blocks: Vec::new(),
            unused: VecDeque::new(),
            closed: ClosedBlocks::new(per_plane),
            erased: BinaryHeap::new(),
            frontier: None,
            free_pages: 0,
        };
        Self {
            planes: (0..geometry.planes()).map(plane).collect(),
            valid_bits: vec![0; geometry.pages().div_ceil(64) as usize],
            wear_census: BTreeMap::new(),
            blocks_per_plane: Divisor::new(geometry.blocks_per_plane),
            pages_per_block: geometry.pages_per_block,
            turn: 0,
            trim_blocks: TrimBlocks::default(),
            free_pages: 0,
            good_blocks: 0,
        }
    }

    /// Erased pages that can still be programmed.
    #[inline]
    pub(crate) fn free_pages(&self) -> u64 {
        self.free_pages
    }

    pub(crate) fn good_blocks(&self) -> u64 {
        self.good_blocks
    }

    pub(crate) fn least_wear(&self) -> u32 {
        self.wear_census.first_key_value().map_or(0, |(&wear, _)| wear)
    }

    /// Each plane's erased pages and candidates, when `sequence` pages have been programmed.
    pub(crate) fn planes(&self, sequence: u64) -> impl Iterator<Item = (u64, Candidates<'_>)> {
        self.planes.iter().zip(0..).map(move |(plane, number)| {
            let blocks = PlaneBlocks {
                closed: &plane.closed,
                blocks: &plane.blocks,
                first_block: number * self.blocks_per_plane.get(),
                pages_per_block: self.pages_per_block,
                sequence,
            };
            (plane.free_pages, Candidates::of_plane(blocks))
        })
    }

    #[inline]
    fn locate(&mut self, block: BlockId) -> (&mut Plane, usize) {
        let (plane, index) = self.blocks_per_plane.div_rem(block.0);
        (&mut self.planes[plane as usize], index as usize)
    }

    /// From when a block that has no valid page may be erased.
    pub(crate) fn unneeded_from(&self, block: BlockId) -> Time {
        let (plane, index) = self.blocks_per_plane.div_rem(block.0);
        let state = &self.planes[plane as usize].blocks[index as usize];
        debug_assert_eq!(state.valid, 0, "{block} is still needed");
        state.superseded_at
    }

    /// Says how many blocks may be set aside for trim maps, when `sequence` pages are programmed.
    pub(crate) fn allow_trim_blocks(&mut self, most: usize, sequence: u64) {
        self.trim_blocks.allow(most);
        self.close_trim_blocks(sequence);
    }

    /// Makes candidates of those that are too many, or older than one pass over the whole flash.
    fn close_trim_blocks(&mut self, sequence: u64) {
        let stale_before =
            sequence.saturating_sub(self.good_blocks * u64::from(self.pages_per_block));
        while let Some(block) = self.trim_blocks.release(stale_before) {
            let (plane, index) = self.locate(block);
            plane.blocks[index].closed_at = sequence;
            plane.closed.insert(&mut plane.blocks, index);
        }
    }

    /// Puts a good block into service with `used` pages programmed, the last as `sequence`.
    pub(crate) fn admit(&mut self, block: BlockId, wear: u32, used: u32, sequence: u64) {
        let left = self.pages_per_block - used;
        self.good_blocks += 1;
        *self.wear_census.entry(wear).or_default() += 1;
        let (plane, index) = self.locate(block);
        if wear == 0 && used == 0 {
            match plane.unused.back_mut() {
                Some(run) if run.end == block.0 => run.end += 1,
                _ => plane.unused.push_back(block.0..block.0 + 1),
            }
        } else {
            let state = plane.state_mut(index);
            (state.wear, state.closed_at) = (wear, sequence);
            if used == 0 {
                plane.erased.push(Reverse((wear, block)));
            } else if left > 0 && plane.frontier.is_none() {
                plane.frontier = Some(block.page(used));
            } else {
                return plane.closed.insert(&mut plane.blocks, index);
            }
        }
        plane.free_pages += u64::from(left);
        self.free_pages += u64::from(left);
    }

    /// Takes a block that is not erased out of service, with the pages it has left.
    pub(crate) fn withdraw(&mut self, block: BlockId) {
        let pages_per_block = self.pages_per_block;
        self.trim_blocks.withdraw(block);
        let (plane, index) = self.locate(block);
        if plane.blocks[index].status == Status::Closed {
            plane.closed.remove(&mut plane.blocks, index);
        }
        let open = plane.frontier.take_if(|next| next.block == block);
        let left = open.map_or(0, |next| u64::from(pages_per_block - next.page));
        plane.free_pages -= left;
        let wear = plane.blocks[index].wear;
        self.free_pages -= left;
        self.good_blocks -= 1;
        match self.wear_census.get_mut(&wear) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.wear_census.remove(&wear)),
        }
    }

    /// The next page of `frontier`. It stays the next until it is [`filled`](Self::filled) or its
    /// block is withdrawn.
    #[inline(always)]
    pub(crate) fn next_page(&mut self, frontier: Frontier, sequence: u64) -> Option<PageAddr> {
        match self.planes[self.turn].frontier {
            Some(page) if frontier == Frontier::Stripe => Some(page),
            _ => self.find_next_page(frontier, sequence),
        }
    }

    fn find_next_page(&mut self, frontier: Frontier, sequence: u64) -> Option<PageAddr> {
        if frontier == Frontier::Trims
            && let Some(page) =
                self.trim_blocks.next_page().or_else(|| self.open_trim_block(sequence))
        {
            return Some(page);
        }
        if self.planes[self.turn].free_pages == 0 {
            let mut turns = (self.turn..self.planes.len()).chain(0..self.turn);
            self.turn = turns.find(|&plane| self.planes[plane].free_pages > 0)?;
        }
        let plane = &mut self.planes[self.turn];
        if plane.frontier.is_none() {
            plane.frontier =
                plane.open_next(self.blocks_per_plane.get()).map(|block| block.page(0));
        }
        plane.frontier
    }

    /// Takes an erased block from the plane with the most erased pages, if the reserve allows it.
    fn open_trim_block(&mut self, sequence: u64) -> Option<PageAddr> {
        let pages = u64::from(self.pages_per_block);
        if !self.trim_blocks.are_allowed() || self.free_pages < (RESERVE_BLOCKS + 1) * pages {
            return None;
        }
        let plane = self.planes.iter_mut().max_by_key(|plane| plane.free_pages)?;
        self.trim_blocks.open(plane.open_next(self.blocks_per_plane.get())?, sequence);
        plane.free_pages -= pages;
        self.free_pages -= pages;
        self.close_trim_blocks(sequence);
        self.trim_blocks.next_page()
    }

    /// Takes note that the next page now holds valid contents, programmed as `sequence`.
    #[inline(always)]
    pub(crate) fn filled(&mut self, page: PageAddr, sequence: u64) {
        self.set_valid(page, true);
        let next = (page.page + 1 < self.pages_per_block).then(|| page.block.page(page.page + 1));
        if self.trim_blocks.next_page() == Some(page) {
            self.trim_blocks.move_on(next);
            let (plane, index) = self.locate(page.block);
            plane.blocks[index].valid += 1;
            return;
        }
        let plane = &mut self.planes[self.turn];
        let index = page.block.index() - self.turn * self.blocks_per_plane.get() as usize;
        debug_assert_eq!(plane.frontier, Some(page));
        plane.blocks[index].valid += 1;
        plane.frontier = next;
        if next.is_none() {
            plane.blocks[index].closed_at = sequence;
            plane.closed.insert(&mut plane.blocks, index);
        }
        plane.free_pages -= 1;
        self.free_pages -= 1;
        self.turn = if self.turn + 1 < self.planes.len() { self.turn + 1 } else { 0 };
    }

    /// Marks a page that recovery found current, before its block is admitted.
    pub(crate) fn restore(&mut self, page: PageAddr) {
        self.set_valid(page, true);
        let (plane, index) = self.locate(page.block);
        plane.state_mut(index).valid += 1;
    }

    /// Takes note that a valid page is not needed from `when` on.
    #[inline(always)]
    pub(crate) fn supersede(&mut self, page: PageAddr, when: Time) {
        self.set_valid(page, false);
        let (plane, index) = self.locate(page.block);
        let block = &mut plane.blocks[index];
        block.valid -= 1;
        block.superseded_at = block.superseded_at.max(when);
        if block.status == Status::Closed {
            plane.closed.improve(index, block);
        }
    }

    /// The first valid page of a block from `page` on.
    #[inline]
    pub(crate) fn next_valid(&self, mut page: PageAddr) -> Option<PageAddr> {
        while page.page < self.pages_per_block {
            let number = self.number(page);
            match self.valid_bits[number as usize / 64] >> (number % 64) {
                0 => page.page += 64 - number % 64,
                bits => {
                    page.page += bits.trailing_zeros();
                    break;
                }
            }
        }
        (page.page < self.pages_per_block).then_some(page)
    }

    /// The numbers of a block's valid pages.
    #[inline(always)]
    pub(crate) fn valid_pages(&self, block: BlockId) -> impl Iterator<Item = u32> {
        let after = move |page: &PageAddr| self.next_valid(block.page(page.page + 1));
        std::iter::successors(self.next_valid(block.page(0)), after).map(|page| page.page)
    }

    #[inline]
    fn set_valid(&mut self, page: PageAddr, is_valid: bool) {
        let number = self.number(page) as usize;
        let (word, bit) = (&mut self.valid_bits[number / 64], 1 << (number % 64));
        debug_assert_ne!(*word & bit != 0, is_valid, "{page}");
        *word ^= bit;
    }

    #[inline]
    fn number(&self, page: PageAddr) -> u32 {
        page.block.0 * self.pages_per_block + page.page
    }
}

/// Every block, one from each plane in turn, so that a scan keeps all planes busy.
pub(crate) fn across_planes(geometry: NandGeometry) -> impl Iterator<Item = BlockId> {
    let (planes, per_plane) = (geometry.planes() as u32, geometry.blocks_per_plane);
    (0..per_plane).flat_map(move |index| (0..planes).map(move |p| BlockId(p * per_plane + index)))
}

#[cfg(test)]
mod tests {
    use tierstack_devices::NandConfig;
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn valid_pages_are_listed_for_blocks_that_share_words() {
        let (mut geometry, mut rng) = (NandConfig::slc().geometry, Rng::new(1));
        for pages in [5, 64, 150] {
            (geometry.blocks_per_plane, geometry.pages_per_block) = (7, pages);
            let mut blocks = Blocks::new(&geometry);
            let mut restore = |block: BlockId| {
                let valid: Vec<u32> = (0..pages).filter(|_| rng.chance(0.3)).collect();
                valid.iter().for_each(|&page| blocks.restore(block.page(page)));
                (block, valid)
            };
            for (block, valid) in Vec::from_iter(across_planes(geometry).map(&mut restore)) {
                assert_eq!(Vec::from_iter(blocks.valid_pages(block)), valid);
            }
        }
    }
}
