//! The physical side: the one path by which pages are programmed and blocks erased.

use std::ops::Range;

use tierstack_core::{BlockId, Error, ErrorKind, NandDevice, PageAddr, Payload, Result, Time};

use crate::blocks::{Blocks, Frontier};
use crate::config::{Layout, Watermarks};
use crate::reserve::ReserveGate;
use crate::tag::{Contents, TAG_SIZE, Tag};
use crate::{KIND, corrupt};

/// What a page's out-of-band area shows.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Probe<T = Tag> {
    Erased,
    /// Spoilt by a failed or interrupted operation, so it was never acknowledged.
    Spoilt,
    /// Readable, but not a tag.
    Damaged,
    Tagged(T),
}

impl<T> Probe<T> {
    /// Reads the out-of-band area of a page into `oob`, of which `decode` makes a tag.
    #[inline]
    pub(crate) fn of(
        nand: &mut impl NandDevice,
        now: Time,
        page: PageAddr,
        oob: &mut [u8],
        decode: impl FnOnce(&mut [u8]) -> Option<T>,
    ) -> Result<(Self, Time)> {
        match nand.read(now, page, 0..0, oob) {
            Ok((None, done)) => Ok((Self::Erased, done)),
            Ok((Some(_), done)) => Ok((decode(oob).map_or(Self::Damaged, Self::Tagged), done)),
            // An error carries no time.
            Err(error) if error.kind() == ErrorKind::Unreadable => {
                Ok((Self::Spoilt, now + nand.info().read_cost.of(0)))
            }
            Err(error) => Err(error),
        }
    }
}

/// Reads from a page that a map points to.
#[inline(always)]
pub(crate) fn fetch(
    nand: &mut impl NandDevice,
    now: Time,
    page: PageAddr,
    columns: Range<u32>,
    oob: &mut [u8],
) -> Result<(Payload, Time)> {
    match nand.read(now, page, columns, oob)? {
        (Some(data), done) => Ok((data, done)),
        (None, _) => Err(corrupt(format!("{page} is mapped but erased"))),
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FlashCounters {
    pub(crate) programs: u64,
    pub(crate) metadata_programs: u64,
    pub(crate) grown_bad: u64,
}

/// How much longer the flash can be written.
#[derive(Debug, Default)]
struct Health {
    watermarks: Watermarks,
    /// Blocks in which a program failed, and whose valid pages have yet to move.
    failing: Vec<BlockId>,
    /// Why no more is written: the end of life, or a failure below.
    stopped: Option<Error>,
    /// The failure of a program that may have had its effect all the same.
    doubt: Option<Error>,
}

/// Raw flash with the state of its blocks.
#[derive(Debug)]
pub(crate) struct Flash<N> {
    nand: N,
    layout: Layout,
    blocks: Blocks,
    reserve: ReserveGate,
    health: Health,
    /// The sequence number of the last program.
    sequence: u64,
    /// When all programs so far have completed.
    settled_at: Time,
    counters: FlashCounters,
}

impl<N> Flash<N> {
    pub(crate) fn nand(&self) -> &N {
        &self.nand
    }

    pub(crate) fn into_nand(self) -> N {
        self.nand
    }
}

impl<N: NandDevice> Flash<N> {
    /// Flash of which no block is in service yet.
    pub(crate) fn new(nand: N, layout: Layout) -> Self {
        Self {
            nand,
            layout,
            blocks: Blocks::new(&layout.geometry),
            reserve: ReserveGate::new(layout.pages_per_block()),
            health: Health::default(),
            sequence: 0,
            settled_at: Time::ZERO,
            counters: FlashCounters::default(),
        }
    }

    /// For what needs no bookkeeping: time, events and the tombstone of a format.
    pub(crate) fn nand_mut(&mut self) -> &mut N {
        &mut self.nand
    }

    #[inline]
    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    #[inline]
    pub(crate) fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    #[inline]
    pub(crate) fn blocks_mut(&mut self) -> &mut Blocks {
        &mut self.blocks
    }

    #[inline]
    pub(crate) fn watermarks(&self) -> Watermarks {
        self.health.watermarks
    }

    #[inline]
    pub(crate) fn stopped(&self) -> Option<&Error> {
        self.health.stopped.as_ref()
    }

    /// Fails if the flash may hold a newer page than the map knows of.
    pub(crate) fn check_certain(&self) -> Result<()> {
        self.health.doubt.clone().map_or(Ok(()), Err)
    }

    /// A block that is to be emptied and [retired](Self::retire).
    #[inline]
    pub(crate) fn failing(&self) -> Option<BlockId> {
        self.health.failing.last().copied()
    }

    pub(crate) fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Numbers the next program after `sequence`, which recovery has found.
    pub(crate) fn continue_after(&mut self, sequence: u64) {
        self.sequence = self.sequence.max(sequence);
    }

    #[inline]
    pub(crate) fn settled_at(&self) -> Time {
        self.settled_at
    }

    /// No program is issued before this.
    #[inline]
    pub(crate) fn writable_from(&self) -> Time {
        self.reserve.opens_at()
    }

    pub(crate) fn counters(&self) -> FlashCounters {
        self.counters
    }

    pub(crate) fn reset_counters(&mut self) {
        self.counters = FlashCounters::default();
    }

    /// Puts a good block into service with `used` pages programmed, the last as `sequence`.
    pub(crate) fn admit(&mut self, block: BlockId, used: u32, sequence: u64) {
        self.blocks.admit(block, self.nand.erase_count(block), used, sequence);
    }

    /// Reads from a page that the map points to.
    #[inline(always)]
    pub(crate) fn fetch(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Payload, Time)> {
        fetch(&mut self.nand, now, page, columns, oob)
    }

    pub(crate) fn probe(&mut self, now: Time, page: PageAddr) -> Result<(Probe, Time)> {
        let decode = |oob: &mut [u8]| Tag::decode(*oob.first_chunk()?);
        Probe::of(&mut self.nand, now, page, &mut [0; TAG_SIZE], decode)
    }

    /// Programs `data` on the next page of `frontier`, which then counts as valid.
    #[inline(always)]
    pub(crate) fn program(
        &mut self,
        mut now: Time,
        frontier: Frontier,
        contents: Contents,
        data: &Payload,
    ) -> Result<(PageAddr, Time)> {
        // Each further round has lost a block.
        while let Some(page) = self.blocks.next_page(frontier, self.sequence) {
            self.sequence += 1;
            self.counters.programs += 1;
            self.counters.metadata_programs += u64::from(!matches!(contents, Contents::Data(_)));
            let tag = Tag { contents, sequence: self.sequence }.encode();
            now = now.max(self.writable_from());
            match self.nand.program(now, page, data.clone(), &tag) {
                Ok(done) => {
                    self.blocks.filled(page, self.sequence);
                    self.reserve.review(self.blocks.free_pages());
                    self.settled_at = self.settled_at.max(done);
                    return Ok((page, done));
                }
                Err(error) if error.kind() == ErrorKind::BadBlock => {
                    now += self.nand.info().program_cost.of(self.layout.page_size());
                    self.blocks.withdraw(page.block);
                    self.health.failing.push(page.block);
                    self.review_capacity();
                }
                Err(error) => {
                    self.health.doubt = Some(error.clone());
                    return Err(self.stop(error));
                }
            }
        }
        Err(self.wear_out("no erased page is left"))
    }

    /// Erases a closed block that has no valid page, as soon from `now` on as that is safe.
    pub(crate) fn recycle(&mut self, now: Time, block: BlockId) -> Result<Time> {
        let unneeded = self.blocks.unneeded_from(block);
        self.blocks.withdraw(block);
        let done = self.erase(now.max(unneeded), block)?;
        self.reserve.note_erase(done);
        self.review_capacity();
        Ok(done)
    }

    /// Erases a block that is out of service, and admits it unless the erase fails.
    pub(crate) fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        match self.nand.erase(now, block) {
            Ok(done) => {
                self.admit(block, 0, 0);
                Ok(done)
            }
            Err(error) if error.kind() == ErrorKind::BadBlock => self.mark_bad(now, block),
            Err(error) => Err(self.stop(error)),
        }
    }

    /// Marks a failing block that has no valid page as bad, as soon from `now` on as that is safe.
    pub(crate) fn retire(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.health.failing.retain(|&other| other != block);
        self.mark_bad(now.max(self.blocks.unneeded_from(block)), block)
    }

    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        tracing::debug!(block = block.0, "retiring a bad block");
        self.counters.grown_bad += 1;
        self.nand.mark_bad(now, block).map_err(|error| self.stop(error))
    }

    /// Sets the watermarks for the good blocks that are left, or ends the device's life.
    pub(crate) fn review_capacity(&mut self) {
        self.reserve.review(self.blocks.free_pages());
        match self.layout.watermarks(self.blocks.good_blocks()) {
            Some(watermarks) => {
                self.health.watermarks = watermarks;
                self.blocks.allow_trim_blocks(watermarks.trim_blocks, self.sequence);
            }
            None => drop(self.wear_out("too few good blocks are left")),
        }
    }

    pub(crate) fn wear_out(&mut self, why: &str) -> Error {
        let blocks = self.layout.geometry.blocks();
        let bad = blocks - self.blocks.good_blocks();
        let cause = format!("read-only at the end of its life: {why} ({bad} of {blocks} are bad)");
        self.stop(Error::new(ErrorKind::ReadOnly, KIND, cause))
    }

    /// Refuses all further writes, for the first reason given.
    #[cold]
    fn stop(&mut self, reason: Error) -> Error {
        tracing::debug!(%reason, "the FTL takes no more writes");
        self.health.stopped.get_or_insert_with(|| reason.clone());
        reason
    }
}
