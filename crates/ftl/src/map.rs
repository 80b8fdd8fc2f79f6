//! The logical side: which page holds what, and the programs that change that.

use std::ops::Range;

use prefetch_index::prefetch_index;
use tierstack_core::{BlockId, Error, NandDevice, PageAddr, Payload, Result, Time};

use crate::blocks::{Frontier, PhysicalPage};
use crate::config::Layout;
use crate::corrupt;
use crate::flash::Flash;
use crate::records::{self, TRIM_GROUP, TrimMap};
use crate::table::SparseTable;
use crate::tag::{Contents, LogicalPage, TAG_SIZE, Tag};

const CACHE_LINE: usize = 64;

/// A valid page that has been read in order to be moved.
#[derive(Debug)]
pub(crate) struct PageCopy {
    from: PageAddr,
    contents: Contents,
    data: Payload,
    /// When the read completes.
    pub(crate) ready: Time,
}

#[cold]
fn damaged(page: PageAddr) -> Error {
    corrupt(format!("the tag of {page} is damaged"))
}

/// The place of every logical page, trim map and superblock.
#[derive(Debug)]
pub(crate) struct Map {
    table: SparseTable<Option<PhysicalPage>>,
    layout: Layout,
    instance: u64,
    /// When all trims so far have completed.
    trimmed_at: Time,
}

impl Map {
    /// The map of `instance`, whose `table` is indexed by [`Layout::slot`].
    pub(crate) fn new(
        layout: Layout,
        instance: u64,
        table: SparseTable<Option<PhysicalPage>>,
    ) -> Self {
        Self { table, layout, instance, trimmed_at: Time::ZERO }
    }

    #[inline]
    pub(crate) fn locate(&self, contents: Contents) -> Option<PageAddr> {
        let page = self.table.get(self.layout.slot(contents)?)?;
        Some(page.address(self.layout.block))
    }

    /// From when every page that is unmapped is so for good.
    #[inline]
    pub(crate) fn trimmed_at(&self) -> Time {
        self.trimmed_at
    }

    /// The mapped ones among `pages` in the first group that has any, and those between them.
    pub(crate) fn first_mapped_part(&self, pages: Range<u32>) -> Option<Range<u32>> {
        let (first, _) = self.table.entries(pages.clone()).next()?;
        Some(first..pages.end.min(self.layout.pages_of_group(first / TRIM_GROUP).end))
    }

    pub(crate) fn write_superblock(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        copy: u32,
    ) -> Result<Time> {
        let record = records::superblock(&self.layout).encode(self.instance);
        let contents = Contents::Superblock { copy };
        let (page, done) = flash.program(now, Frontier::Stripe, contents, &record)?;
        self.point(flash, contents, Some(page), done);
        Ok(done)
    }

    /// Unmaps `pages`, which are of one group, with one program.
    pub(crate) fn unmap(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        pages: Range<u32>,
    ) -> Result<Time> {
        let group = pages.start / TRIM_GROUP;
        let done = self.write_trim_map(flash, now, Frontier::Trims, group, pages.clone())?;
        let mapped: Vec<u32> = self.table.entries(pages).map(|(page, _)| page).collect();
        for page in mapped {
            self.point(flash, Contents::Data(LogicalPage(page)), None, done);
        }
        self.trimmed_at = done;
        Ok(done)
    }

    /// Reads a valid page, to be [moved](Self::finish_move).
    #[inline(always)]
    pub(crate) fn start_move(
        &self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        from: PageAddr,
    ) -> Result<PageCopy> {
        let mut oob = [0; TAG_SIZE];
        let (data, ready) = flash.fetch(now, from, 0..self.layout.geometry.page_size, &mut oob)?;
        match Tag::decode(oob) {
            Some(Tag { contents, .. }) if self.holds(from, contents) => {
                Ok(PageCopy { from, contents, data, ready })
            }
            _ => Err(damaged(from)),
        }
    }

    /// Whether the page that was read has not been superseded since.
    pub(crate) fn is_current(&self, copy: &PageCopy) -> bool {
        self.holds(copy.from, copy.contents)
    }

    #[inline(always)]
    fn holds(&self, page: PageAddr, contents: Contents) -> bool {
        let mapped = self.layout.slot(contents).and_then(|slot| self.table.get(slot));
        mapped == Some(self.pack(page))
    }

    /// Starts to load the entry of `page` into the processor's cache.
    #[inline(always)]
    pub(crate) fn prefetch(&self, page: LogicalPage) {
        self.table.prefetch(page.0);
    }

    /// The same for the valid pages of `block`, if the flash shows what they are.
    pub(crate) fn prefetch_block(&self, flash: &Flash<impl NandDevice>, block: BlockId) {
        let (tags, stride) = (flash.nand().peek_oob(block), self.layout.geometry.oob_size as usize);
        // All lines at once, so that the waits for them overlap.
        (0..tags.len()).step_by(CACHE_LINE).for_each(|at| prefetch_index(tags, at));
        let valid = flash.blocks().valid_pages(block);
        let pages = valid.filter_map(|page| Tag::likely_page(tags.get(page as usize * stride..)?));
        pages.for_each(|page| self.prefetch(page));
    }

    /// When a move can be finished.
    pub(crate) fn movable_at(flash: &Flash<impl NandDevice>, copy: &PageCopy) -> Time {
        let is_trim_map = matches!(copy.contents, Contents::TrimMap { .. });
        if is_trim_map { copy.ready.max(flash.settled_at()) } else { copy.ready }
    }

    /// Programs a copy that is current. Records are made anew.
    #[inline(always)]
    pub(crate) fn finish_move(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        copy: PageCopy,
    ) -> Result<Time> {
        debug_assert!(self.is_current(&copy) && now >= copy.ready);
        match copy.contents {
            Contents::TrimMap { group } => {
                self.write_trim_map(flash, now, Frontier::Stripe, group, 0..0)
            }
            Contents::Superblock { copy } => self.write_superblock(flash, now, copy),
            Contents::Data(page) => {
                let contents = Contents::Data(page);
                let (place, done) = flash.program(now, Frontier::Stripe, contents, &copy.data)?;
                self.table.replace(page.0, Some(self.pack(place)));
                flash.blocks_mut().supersede(copy.from, done);
                Ok(done)
            }
            // It has no slot, so it is never current.
            Contents::Tombstone => Err(damaged(copy.from)),
        }
    }

    /// Programs a group's trim map as it will be once the logical pages `dropping` are unmapped.
    fn write_trim_map(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        now: Time,
        frontier: Frontier,
        group: u32,
        dropping: Range<u32>,
    ) -> Result<Time> {
        let mut trim_map = TrimMap::ALL_UNMAPPED;
        for (page, _) in self.table.entries(self.layout.pages_of_group(group)) {
            if !dropping.contains(&page) {
                trim_map.set_mapped(page);
            }
        }
        let (contents, record) = (Contents::TrimMap { group }, trim_map.encode(self.instance));
        let (page, done) =
            flash.program(now.max(flash.settled_at()), frontier, contents, &record)?;
        self.point(flash, contents, Some(page), done);
        Ok(done)
    }

    /// Points to `page`; the page that was pointed to is not needed from `when` on.
    #[inline(always)]
    fn point(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        contents: Contents,
        page: Option<PageAddr>,
        when: Time,
    ) {
        if let Some(slot) = self.layout.slot(contents) {
            self.point_slot(flash, slot, page.map(|page| self.pack(page)), when);
        }
    }

    /// The same for the contents that have `slot`.
    #[inline(always)]
    pub(crate) fn point_slot(
        &mut self,
        flash: &mut Flash<impl NandDevice>,
        slot: u32,
        page: Option<PhysicalPage>,
        when: Time,
    ) {
        if let Some(old) = self.table.replace(slot, page) {
            flash.blocks_mut().supersede(old.address(self.layout.block), when);
        }
    }

    #[inline(always)]
    pub(crate) fn pack(&self, page: PageAddr) -> PhysicalPage {
        PhysicalPage::new(page, self.layout.block.get())
    }
}
