//! What the erase blocks hold. A block takes memory from its first program or erase on.

mod image;

use std::ops::Range;

use tierstack_core::{BlockId, NandGeometry, PageAddr, Payload, PayloadBuilder, Time};

/// The size of out-of-band areas for which there are shortcuts.
pub(super) const USUAL_OOB: usize = 16;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum BlockHealth {
    #[default]
    Good,
    /// A program or erase has failed, as will all further ones. Pages from `readable` on that are
    /// not erased are spoilt.
    Failed { readable: u32 },
    /// The bad-block marker is set.
    Marked,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Block {
    /// The out-of-band areas of the programmed pages, back to back.
    oob: Vec<u8>,
    /// The data of the pages up to the last one that was given real bytes.
    data: Vec<Payload>,
    pub(super) programmed: u32,
    pub(super) erases: u32,
    pub(super) health: BlockHealth,
    /// Whether it is programmed with one bit a cell.
    pub(super) is_single_level: bool,
    /// When the last program or erase ends; a read cannot start earlier.
    pub(super) changed_until: Time,
    /// The same for the program before the last, which is all that an earlier page needs.
    pub(super) earlier_until: Time,
    /// When the last operation of any kind ends; a program or erase cannot start earlier.
    pub(super) used_until: Time,
}

impl Block {
    /// Takes note of a program that ends at `done`.
    #[inline(always)]
    pub(super) fn change_until(&mut self, done: Time) {
        (self.earlier_until, self.changed_until, self.used_until) =
            (self.changed_until, done, done);
    }

    /// The usual out-of-band area of a page that has been programmed without real bytes.
    #[inline(always)]
    pub(super) fn tag_of_zeroes(&self, page: u32) -> Option<&[u8; USUAL_OOB]> {
        let holds_zeroes = page < self.programmed && page as usize >= self.data.len();
        self.oob.as_chunks().0.get(page as usize).filter(|_| holds_zeroes)
    }

    /// Programs such a page, if it is the next of a block that has been begun.
    #[inline(always)]
    pub(super) fn append_tag(&mut self, page: u32, tag: &[u8; USUAL_OOB]) -> Option<()> {
        let area = self.oob.as_chunks_mut().0.get_mut(page as usize);
        *area.filter(|_| page == self.programmed)? = *tag;
        self.programmed += 1;
        Some(())
    }

    pub(super) fn append(&mut self, geometry: &NandGeometry, data: Payload, oob: &[u8]) {
        let (page, oob_size) = (self.programmed as usize, geometry.oob_size as usize);
        if self.oob.is_empty() {
            self.oob = vec![0; oob_size * geometry.pages_per_block as usize];
        }
        let (used, padding) = self.oob[page * oob_size..][..oob_size].split_at_mut(oob.len());
        used.copy_from_slice(oob);
        if !padding.is_empty() {
            padding.fill(0);
        }
        if !data.is_zero_run() {
            self.data.resize(page, Payload::zeroes(0));
            self.data.push(data.detached());
        }
        self.programmed += 1;
    }

    /// Reads a programmed page.
    #[inline(always)]
    pub(super) fn read(
        &self,
        geometry: &NandGeometry,
        page: u32,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Payload {
        let page = page as usize;
        let area = &self.oob[page * geometry.oob_size as usize..];
        if !oob.is_empty() {
            oob.copy_from_slice(&area[..oob.len()]);
        }
        let len = u64::from(columns.end - columns.start);
        let Some(stored) = self.data.get(page) else { return Payload::zeroes(len) };
        padded(stored, columns.start, len)
    }

    #[inline]
    pub(super) fn oob(&self) -> &[u8] {
        &self.oob
    }
}

/// `len` bytes of a page from `start` on, with zeroes for those that it was not given.
fn padded(stored: &Payload, start: u32, len: u64) -> Payload {
    let mut data = PayloadBuilder::new(len);
    data.put(0, stored.slice(start.into(), len));
    data.finish()
}

#[derive(Debug, Clone)]
pub(super) struct Cells {
    /// For each block its place in `blocks`. Place 0 is the one untouched block that all share.
    places: Vec<u32>,
    blocks: Vec<Block>,
    /// The out-of-band areas of erased blocks. The last is the likeliest to be in the processor's
    /// cache, as collection has just read it.
    spare_oob: Vec<Vec<u8>>,
}

impl Cells {
    pub(super) fn new(blocks: u64) -> Self {
        Self {
            places: vec![0; blocks as usize],
            blocks: vec![Block::default()],
            spare_oob: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn get(&self, block: BlockId) -> Option<&Block> {
        self.places.get(block.index()).map(|&place| &self.blocks[place as usize])
    }

    /// A healthy block that is programmed in its own mode, if at all.
    #[inline(always)]
    pub(super) fn plain(&mut self, block: BlockId) -> Option<&mut Block> {
        let block = self.blocks.get_mut(*self.places.get(block.index())? as usize)?;
        (matches!(block.health, BlockHealth::Good) && !block.is_single_level).then_some(block)
    }

    /// The state of a block that exists.
    #[inline(always)]
    pub(super) fn touch(&mut self, block: BlockId) -> &mut Block {
        match self.places[block.index()] {
            0 => self.add(block),
            place => &mut self.blocks[place as usize],
        }
    }

    /// The state of the block whose next page is `page`.
    #[inline(always)]
    pub(super) fn for_program(&mut self, page: PageAddr) -> &mut Block {
        if page.page == 0 { self.begin(page.block) } else { self.touch(page.block) }
    }

    #[inline(never)]
    fn begin(&mut self, block: BlockId) -> &mut Block {
        let oob = self.spare_oob.pop().unwrap_or_default();
        let block = self.touch(block);
        block.oob = oob;
        block
    }

    /// Drops all pages of a block that exists.
    pub(super) fn clear(&mut self, id: BlockId) -> &mut Block {
        let oob = std::mem::take(&mut self.touch(id).oob);
        self.spare_oob.extend((!oob.is_empty()).then_some(oob));
        let block = self.touch(id);
        (block.data, block.programmed, block.is_single_level) = (Vec::new(), 0, false);
        block
    }

    #[cold]
    fn add(&mut self, block: BlockId) -> &mut Block {
        self.places[block.index()] = self.blocks.len() as u32;
        self.blocks.push_mut(Block::default())
    }

    /// The blocks that have been programmed, erased or marked.
    pub(super) fn touched(&self) -> &[Block] {
        &self.blocks[1..]
    }
}
