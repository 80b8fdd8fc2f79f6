//! Which page is in which frame. Nothing here does I/O.

use std::ops::Range;

use tierstack_core::{SECTOR, Time};
use tierstack_support::{Epoch, Piece};

use crate::ReplacementPolicy;
use crate::config::Layout;
use crate::frame_table::{Frame, FrameTable};
use crate::number_set::NumberSet;
use crate::order::{Access, Order};
use crate::page_index::PageIndex;
use crate::stages::Stage;

/// The mask of the sectors of `len` bytes that start `within` a page.
#[inline]
pub(crate) fn mask(within: u64, len: u64) -> u32 {
    (((1_u64 << (len / SECTOR)) - 1) << (within / SECTOR)) as u32
}

/// The mask of a piece's sectors within its page.
#[inline]
pub(crate) fn mask_of(piece: Piece) -> u32 {
    mask(piece.within, piece.len)
}

#[derive(Debug)]
pub(crate) struct Frames {
    layout: Layout,
    table: FrameTable,
    by_page: PageIndex,
    order: Order,
    dirty: NumberSet,
}

impl Frames {
    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            table: FrameTable::new(layout.frames),
            by_page: PageIndex::default(),
            order: Order::default(),
            dirty: NumberSet::default(),
        }
    }

    #[inline]
    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Host memory for each frame in use: itself, its last save and its entries, and as much again
    /// for a policy's lists and ghosts.
    pub(crate) fn memory_each(&self) -> u64 {
        104 << u32::from(self.order.has_policy())
    }

    #[inline]
    pub(crate) fn table(&self) -> &FrameTable {
        &self.table
    }

    #[inline]
    pub(crate) fn order(&self) -> &Order {
        &self.order
    }

    pub(crate) fn set_policy(&mut self, policy: Box<dyn ReplacementPolicy>) {
        self.order.set_policy(policy, |frame| self.table[frame].page);
    }

    pub(crate) fn resident(&self) -> usize {
        self.by_page.len()
    }

    #[inline]
    pub(crate) fn free(&self) -> usize {
        self.table.free()
    }

    #[inline]
    pub(crate) fn retired(&self) -> usize {
        self.order.stages().len(Stage::Retired)
    }

    pub(crate) fn dirty(&self) -> u64 {
        self.dirty.len()
    }

    /// From when every frame can be read and written.
    #[inline]
    pub(crate) fn ready_at(&self) -> Time {
        self.table.ready_at()
    }

    #[inline]
    pub(crate) fn find(&self, page: u64) -> Option<u32> {
        self.by_page.find(page)
    }

    /// The first of `pages` that has a frame, and that. It and those before it are taken from them.
    #[inline]
    pub(crate) fn next_among(&self, pages: &mut Range<u64>) -> Option<(u64, u32)> {
        self.by_page.next_among(pages)
    }

    /// Chooses the next `count` pages to leave: the clean ones, and then the others by address.
    pub(crate) fn sort_out(&mut self, count: usize) {
        let dirty_page = |frame: &Frame| frame.is_dirty.then_some(frame.page);
        self.order.sort_out(count, |frame| dirty_page(&self.table[frame]));
    }

    /// Up to `count` of the retired frames, the oldest first.
    pub(crate) fn retired_by_age(&self, count: usize) -> Vec<u32> {
        self.order.stages().some_oldest(Stage::Retired, count)
    }

    /// The dirty ones among `pages`, ascending.
    pub(crate) fn dirty_within(&self, pages: Range<u64>) -> impl Iterator<Item = u64> {
        self.dirty.within(pages)
    }

    /// The frames of those of `pages` that are resident, in time that follows the fewer.
    pub(crate) fn holding(&self, pages: Range<u64>) -> Vec<u32> {
        if pages.end - pages.start <= self.resident() as u64 {
            return pages.filter_map(|page| self.find(page)).collect();
        }
        let resident =
            Stage::ALL.into_iter().flat_map(|stage| self.order.stages().oldest_first(stage));
        resident.filter(|&frame| pages.contains(&self[frame].page)).collect()
    }

    #[inline]
    pub(crate) fn touch(&mut self, frame: u32, now: Time) {
        let Frame { page, used_at, .. } = &mut self.table[frame];
        *used_at = now;
        self.order.touch(frame, *page, Access::Host);
    }

    /// Retires the next pages that are clean and were last used by `used_by`, until `goal` are
    /// retired. Gives the page that stops this by being dirty.
    #[inline]
    pub(crate) fn retire(&mut self, goal: usize, used_by: Time) -> Option<u64> {
        let frames = self.table.all();
        let can_go = move |frame: u32| {
            let frame = &frames[frame as usize];
            !frame.is_dirty && frame.used_at <= used_by
        };
        let next = frames[self.order.retire(goal, can_go)? as usize];
        (next.used_at <= used_by).then_some(next.page)
    }

    #[inline]
    pub(crate) fn set_dirty(&mut self, frame: u32, is_dirty: bool) {
        debug_assert!(
            !(is_dirty && self.order.stages().of(frame) == Some(Stage::Retired)),
            "a retired page is clean"
        );
        let frame = &mut self.table[frame];
        match (std::mem::replace(&mut frame.is_dirty, is_dirty), is_dirty) {
            (false, true) => self.dirty.insert(frame.page),
            (true, false) => self.dirty.remove(frame.page),
            _ => {}
        }
    }

    /// Notes that the page's write to the disk, in `epoch`, completes at `done`.
    #[inline]
    pub(crate) fn set_saved(&mut self, frame: u32, done: Time, epoch: Epoch) {
        self.table.set_saved(frame, done, epoch);
    }

    /// Lets `frames` hold all their sectors, and shows `changed` those that did not.
    #[inline]
    pub(crate) fn fill(&mut self, frames: &[u32], changed: impl FnMut(u32)) {
        self.table.set_sectors(frames, mask(0, self.layout.page_size), changed);
    }

    /// Changes the sectors that a frame holds, and says whether they differ.
    #[inline]
    pub(crate) fn change_sectors(&mut self, frame: u32, change: impl FnOnce(u32) -> u32) -> bool {
        let sectors = &mut self.table[frame].sectors;
        std::mem::replace(sectors, change(*sectors)) != *sectors
    }

    /// Keeps a frame from being read or written before `time`.
    #[inline]
    pub(crate) fn hold_until(&mut self, frame: u32, time: Time) {
        self.table.hold_until(frame, time);
    }

    /// As [`FrameTable::for_storing`].
    pub(crate) fn for_storing(&mut self, first: usize) -> impl Iterator<Item = (u64, u32)> {
        self.table.for_storing(first)
    }

    /// The frame in which `page` is written at `now`. If it has none, one must be free.
    #[inline(always)]
    pub(crate) fn use_for(&mut self, page: u64, now: Time, access: Access<'_>) -> u32 {
        let frame = if let Some(frame) = self.find(page) {
            self.order.touch(frame, page, access);
            frame
        } else {
            let frame = self.table.take_freed(now).unwrap_or_else(|| self.add_frame());
            self.order.add(frame, page, access);
            self.by_page.insert(page, frame);
            frame
        };
        self.table.assign(&[frame], page, now);
        frame
    }

    /// Adds to `frames` what [`use_for`](Self::use_for) gives for each of `pages`. A run of absent
    /// pages takes one short loop for each table.
    pub(crate) fn use_for_all(
        &mut self,
        mut pages: Range<u64>,
        now: Time,
        access: Access<'_>,
        frames: &mut Vec<u32>,
    ) {
        while let Some(first) = pages.next() {
            if self.table.has_unused() || self.find(first).is_some() {
                frames.push(self.use_for(first, now, access));
                continue;
            }
            pages.start = self.by_page.first_among(pages.clone()).map_or(pages.end, |(at, _)| at);
            let before = frames.len();
            self.table.take_many_freed((pages.start - first) as usize, frames);
            self.order.add_all(&frames[before..], first, access);
            self.by_page.insert_all(first, &frames[before..]);
            self.table.assign(&frames[before..], first, now);
        }
    }

    /// The first frame that was never used.
    #[inline(never)]
    fn add_frame(&mut self) -> u32 {
        let frame = self.table.take_unused();
        self.by_page.grow_to(frame as usize + 1);
        self.order.grow_to(frame as usize + 1);
        frame
    }

    /// Takes over a stored entry at `now`; they must come in the order of their frames. False if
    /// its page has a frame already, which leaves this one vacant.
    pub(crate) fn restore(&mut self, frame: u32, page: u64, sectors: u32, now: Time) -> bool {
        while let skipped = self.add_frame()
            && skipped < frame
        {
            self.release(&[skipped], now);
        }
        let is_first = self.find(page).is_none();
        let restored = &mut self.table[frame];
        (restored.page, restored.is_stored) = (page, true);
        if is_first {
            restored.sectors = sectors;
            self.by_page.insert(page, frame);
            self.touch(frame, now);
            self.set_dirty(frame, true);
        }
        is_first
    }

    /// Takes the pages out of `frames`, which are free from `time` on. Those that the stored map
    /// may name are given to `hold` instead, and are in no list until they are released.
    #[inline]
    pub(crate) fn vacate(&mut self, frames: &[u32], time: Time, mut hold: impl FnMut(u32)) {
        // One short loop for each table is faster than one for all.
        self.by_page.remove(frames);
        self.order.remove(frames);
        let (is_plain, mut rest) = (|frame: &Frame| !(frame.is_dirty | frame.is_stored), frames);
        while let &[number, ref later @ ..] = self.table.release_while(rest, time, is_plain) {
            self.set_dirty(number, false);
            self.table[number].sectors = 0;
            if self[number].is_stored {
                hold(number)
            } else {
                self.release(&[number], time)
            }
            rest = later;
        }
    }

    /// Lets vacant frames take other pages from `time` on.
    pub(crate) fn release(&mut self, frames: &[u32], time: Time) {
        debug_assert!(frames.iter().all(|&frame| self[frame].sectors == 0));
        self.table.release_while(frames, time, |_| true);
    }

    /// Whether flash lacks any sector of a page's `piece`.
    pub(crate) fn lacks(&self, piece: Piece) -> bool {
        self.find(piece.unit).is_none_or(|frame| mask_of(piece) & !self[frame].sectors != 0)
    }
}

impl std::ops::Index<u32> for Frames {
    type Output = Frame;

    #[inline]
    fn index(&self, frame: u32) -> &Frame {
        &self.table[frame]
    }
}
