//! Which page is in which frame, and the order of replacement. Nothing here does I/O.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;
use tierstack_core::{SECTOR, Time};
use tierstack_support::{LruList, Piece, pieces};

use crate::barrier::Epoch;
use crate::config::Layout;
use crate::number_set::NumberSet;

/// One page's place on flash.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Frame {
    pub(crate) page: u64,
    /// Bit `n` says that the frame holds the page's sector `n`.
    pub(crate) sectors: u32,
    pub(crate) dirty: bool,
    /// The stored map may name this frame.
    pub(crate) stored: bool,
    pub(crate) used_at: Time,
    /// The frame cannot be read or written before this.
    pub(crate) ready_at: Time,
    /// When the page's last write to the disk completes, and which flush covers it.
    pub(crate) saved: Option<(Time, Epoch)>,
}

/// The mask of a piece's sectors within its page.
#[inline]
pub(crate) fn mask_of(piece: Piece) -> u32 {
    (((1_u64 << (piece.len / SECTOR)) - 1) << (piece.within / SECTOR)) as u32
}

/// Consecutive bytes of the host's address space that one request can fetch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Run {
    pub(crate) offset: u64,
    pub(crate) len: u64,
    /// Where they are on flash, unless only the disk has them.
    pub(crate) flash: Option<u64>,
    pub(crate) ready_at: Time,
}

impl Run {
    pub(crate) fn end(&self) -> u64 {
        self.offset + self.len
    }

    /// Adds this run to `runs`, as part of the last one if it continues that.
    #[inline]
    pub(crate) fn append_to(self, runs: &mut Vec<Self>) {
        match runs.last_mut() {
            Some(last) if last.flash.map(|at| at + last.len) == self.flash => {
                last.len += self.len;
                last.ready_at = last.ready_at.max(self.ready_at);
            }
            _ => runs.push(self),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Frames {
    layout: Layout,
    /// Grows as frames are first used.
    pub(crate) all: Vec<Frame>,
    by_page: FxHashMap<u64, u32>,
    /// The LRU chain.
    pub(crate) active: LruList,
    /// The chain's cold end: clean pages that are next to go, and still serve hits.
    pub(crate) leaving: LruList,
    pub(crate) dirty: NumberSet,
    free: VecDeque<u32>,
}

impl Frames {
    /// Host memory for each frame in use: itself, its hash entry and its links.
    pub(crate) const MEMORY_EACH: u64 = size_of::<Frame>() as u64 + 48;

    pub(crate) fn new(layout: Layout) -> Self {
        Self {
            layout,
            all: Vec::new(),
            by_page: FxHashMap::default(),
            active: LruList::new(),
            leaving: LruList::new(),
            dirty: NumberSet::default(),
            free: VecDeque::new(),
        }
    }

    pub(crate) fn resident(&self) -> usize {
        self.by_page.len()
    }

    #[inline]
    pub(crate) fn free(&self) -> usize {
        self.free.len() + self.layout.frames as usize - self.all.len()
    }

    #[inline]
    pub(crate) fn find(&self, page: u64) -> Option<u32> {
        self.by_page.get(&page).copied()
    }

    /// The frame that has gone unused for longest.
    pub(crate) fn coldest(&self) -> Option<u32> {
        self.leaving.oldest().or(self.active.oldest())
    }

    /// The frames of those of `pages` that are resident, in time that follows the fewer.
    pub(crate) fn holding(&self, pages: Range<u64>) -> Vec<u32> {
        if pages.end - pages.start <= self.resident() as u64 {
            return pages.filter_map(|page| self.find(page)).collect();
        }
        let resident = self.leaving.oldest_first().chain(self.active.oldest_first());
        resident.filter(|&frame| pages.contains(&self[frame].page)).collect()
    }

    #[inline]
    pub(crate) fn touch(&mut self, frame: u32, now: Time) {
        self.leaving.remove(frame);
        self.active.touch(frame);
        self[frame].used_at = now;
    }

    #[inline]
    pub(crate) fn set_dirty(&mut self, frame: u32, dirty: bool) {
        let page = self[frame].page;
        match (std::mem::replace(&mut self[frame].dirty, dirty), dirty) {
            (false, true) => self.dirty.insert(page),
            (true, false) => self.dirty.remove(page),
            _ => {}
        }
    }

    /// Gives `page` an empty frame. One must be free.
    pub(crate) fn admit(&mut self, page: u64, now: Time) -> u32 {
        let unused = self.all.len() < self.layout.frames as usize;
        let recycled =
            self.free.pop_front_if(|frame| !unused || self.all[*frame as usize].ready_at <= now);
        let frame = recycled.unwrap_or_else(|| {
            self.all.push(Frame::default());
            self.all.len() as u32 - 1
        });
        self.place(frame, page, now);
        frame
    }

    /// Makes a frame that is in no list the home of `page`.
    pub(crate) fn place(&mut self, frame: u32, page: u64, now: Time) {
        self[frame].page = page;
        self.by_page.insert(page, frame);
        self.touch(frame, now);
    }

    /// Takes the page out of `frame`, which is then in no list until it is released.
    pub(crate) fn vacate(&mut self, frame: u32) {
        self.set_dirty(frame, false);
        self.by_page.remove(&self.all[frame as usize].page);
        self.active.remove(frame);
        self.leaving.remove(frame);
        self[frame].sectors = 0;
    }

    /// Lets a vacant frame take another page from `time` on.
    pub(crate) fn release(&mut self, frame: u32, time: Time) {
        self[frame] = Frame { ready_at: time.max(self[frame].ready_at), ..Frame::default() };
        self.free.push_back(frame);
    }

    /// Replaces `runs` with the places of `len` bytes at `offset`. `used_at` counts as a use.
    pub(crate) fn locate(
        &mut self,
        offset: u64,
        len: u64,
        used_at: Option<Time>,
        runs: &mut Vec<Run>,
    ) {
        runs.clear();
        for piece in pieces(offset, len, self.layout.page_size) {
            let start = offset + piece.position;
            let absent = Run { offset: start, len: piece.len, flash: None, ready_at: Time::ZERO };
            let Some(frame) = self.find(piece.unit) else {
                absent.append_to(runs);
                continue;
            };
            if let Some(now) = used_at {
                self.touch(frame, now);
            }
            let Frame { sectors, ready_at, .. } = self[frame];
            let whole = sectors & mask_of(piece) == mask_of(piece);
            let len = if whole { piece.len } else { SECTOR };
            for within in (piece.within..piece.within + piece.len).step_by(len as usize) {
                let held = sectors >> (within / SECTOR) & 1 == 1;
                let flash = held.then(|| self.layout.offset_of(frame) + within);
                Run { offset: start + within - piece.within, len, flash, ready_at }.append_to(runs);
            }
        }
    }
}

impl std::ops::Index<u32> for Frames {
    type Output = Frame;

    fn index(&self, frame: u32) -> &Frame {
        &self.all[frame as usize]
    }
}

impl std::ops::IndexMut<u32> for Frames {
    fn index_mut(&mut self, frame: u32) -> &mut Frame {
        &mut self.all[frame as usize]
    }
}
