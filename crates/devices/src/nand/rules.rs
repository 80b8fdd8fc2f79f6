//! What flash forbids.

use tierstack_core::{BlockId, CellMode, Error, ErrorKind, PageAddr, Payload, Result, Ticket};

use super::cells::{Block, BlockHealth};
use super::failures::{SPOILT, is_spoilt};
use super::{KIND, Nand};

impl Nand {
    /// The block, if it exists and is not marked bad.
    #[inline]
    pub(super) fn usable(&self, block: BlockId) -> Result<&Block> {
        match self.cells.get(block) {
            Some(state) if state.health != BlockHealth::Marked => Ok(state),
            Some(_) => Err(refuse(ErrorKind::Forbidden, block, "it is marked bad")),
            None => Err(refuse(ErrorKind::OutOfRange, block, "the array has no such block")),
        }
    }

    #[inline]
    pub(super) fn check_page(
        &self,
        page: PageAddr,
        data_end: u64,
        oob_len: usize,
    ) -> Result<&Block> {
        let g = &self.config.geometry;
        if page.page >= g.pages_per_block {
            Err(refuse(ErrorKind::OutOfRange, page, "the block has no such page"))
        } else if data_end > g.page_size.into() || oob_len > g.oob_size as usize {
            Err(refuse(ErrorKind::OutOfRange, page, "the page or its out-of-band area is smaller"))
        } else {
            self.usable(page.block)
        }
    }

    /// The block of a page that is next to be programmed in `mode`.
    #[inline(always)]
    pub(super) fn check_program(
        &self,
        page: PageAddr,
        mode: CellMode,
        len: u64,
        oob: usize,
    ) -> Result<&Block> {
        let block = self.check_page(page, len, oob)?;
        let (next, is_single_level) = (block.programmed, mode == CellMode::SingleLevel);
        if page.page < next {
            Err(refuse(ErrorKind::Forbidden, page, "programmed again without an erase"))
        } else if page.page > next {
            Err(out_of_order(page, next))
        } else if next > 0 && is_single_level != block.is_single_level {
            Err(refuse(ErrorKind::Forbidden, page, "the block was begun in another cell mode"))
        } else if is_single_level
            && page.page >= self.config.geometry.pages_per_block / self.config.bits_per_cell
        {
            Err(refuse(ErrorKind::OutOfRange, page, "a single-level block has no such page"))
        } else {
            Ok(block)
        }
    }

    /// Refuses blocks that are not in different planes of one die.
    #[inline]
    pub(super) fn check_planes(&self, blocks: impl Iterator<Item = BlockId> + Clone) -> Result<()> {
        let planes = blocks.clone().map(|block| self.schedule.locate(block).0);
        for ((plane, block), index) in planes.clone().zip(blocks).zip(0..) {
            let clashes = |other| {
                other == plane || self.schedule.die_of(other) != self.schedule.die_of(plane)
            };
            if index >= Ticket::MAX_PLANES || planes.clone().take(index).any(clashes) {
                let cause = "one operation takes up to 64 different planes of one die";
                return Err(refuse(ErrorKind::Forbidden, block, cause));
            }
        }
        Ok(())
    }

    /// What a copy-back from `from` programs into `to`.
    pub(super) fn copied_back(&self, from: PageAddr, to: PageAddr) -> Result<Payload> {
        let (geometry, block) = (&self.config.geometry, self.check_page(from, 0, 0)?);
        if self.schedule.locate(from.block).0 != self.schedule.locate(to.block).0 {
            Err(refuse(ErrorKind::Forbidden, from, "a copy-back stays within its plane"))
        } else if from.page >= block.programmed {
            Err(refuse(ErrorKind::Forbidden, from, "an erased page cannot be copied back"))
        } else if is_spoilt(block, from.page) {
            Err(refuse(ErrorKind::Unreadable, from, SPOILT))
        } else {
            Ok(block.read(geometry, from.page, 0..geometry.page_size, &mut []))
        }
    }
}

#[cold]
fn out_of_order(page: PageAddr, next: u32) -> Error {
    refuse(ErrorKind::Forbidden, page, &format!("programmed out of order: page {next} comes next"))
}

#[cold]
pub(super) fn refuse(kind: ErrorKind, place: impl std::fmt::Display, cause: &str) -> Error {
    Error::new(kind, KIND, format!("{place}: {cause}"))
}
