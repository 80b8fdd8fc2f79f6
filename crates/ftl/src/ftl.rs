//! The FTL's state, and the one path by which pages are programmed.

use std::ops::Range;

use tierstack_core::{
    BlockId, DeviceInfo, Durability, Error, ErrorKind, NandDevice, PageAddr, Payload, Result, Time,
};

use crate::blocks::{Blocks, PhysicalPage};
use crate::config::{Layout, Watermarks};
use crate::map::SparseTable;
use crate::records::{self, TRIM_GROUP, TrimMap};
use crate::tag::{Contents, Tag};
use crate::{FtlConfig, KIND};

/// A page-mapping flash translation layer on the raw flash `N`.
///
/// It has no write cache: every write and trim is durable when it completes.
#[derive(Debug)]
pub struct Ftl<N> {
    pub(crate) nand: N,
    pub(crate) config: FtlConfig,
    pub(crate) layout: Layout,
    pub(crate) info: DeviceInfo,
    pub(crate) instance: u64,
    pub(crate) map: SparseTable<Option<PhysicalPage>>,
    pub(crate) blocks: Blocks,
    pub(crate) watermarks: Watermarks,
    /// Blocks in which a program failed, and whose valid pages have yet to move.
    pub(crate) failing: Vec<BlockId>,
    /// Why no more is written: the end of life, or a failure of unknown effect.
    pub(crate) stopped: Option<Error>,
    /// The sequence number of the last program.
    pub(crate) sequence: u64,
    /// Collections in a row that gained nothing.
    pub(crate) fruitless: u64,
    /// When all programs so far have completed.
    pub(crate) settled_at: Time,
    /// When all the host's writes and trims so far have completed.
    pub(crate) acknowledged_at: Time,
    /// When all trims so far have completed.
    pub(crate) trimmed_at: Time,
    /// When the next idle collection may start.
    pub(crate) idle_from: Time,
    pub(crate) counters: Counters,
}

#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) host_bytes: u64,
    pub(crate) programs: u64,
    pub(crate) read_modify_writes: u64,
    pub(crate) gc_runs: u64,
    pub(crate) idle_gc_runs: u64,
    pub(crate) gc_pages: u64,
    pub(crate) levelling_runs: u64,
    pub(crate) levelling_pages: u64,
    pub(crate) grown_bad: u64,
}

impl<N> Ftl<N> {
    /// The flash below.
    pub fn inner(&self) -> &N {
        &self.nand
    }

    /// Drops the map and gives the flash back. No completed write is lost.
    pub fn into_inner(self) -> N {
        self.nand
    }
}

impl<N: NandDevice> Ftl<N> {
    /// An FTL with an empty map and no block in service.
    pub(crate) fn blank(nand: N, config: FtlConfig) -> Result<Self> {
        let flash = nand.info();
        let layout = Layout::new(flash.geometry, &config)?;
        let mut info = DeviceInfo::new(KIND, u64::from(layout.logical_pages) * layout.page_size());
        info.preferred_io = layout.page_size();
        info.durability = Durability::OnCompletion;
        (info.read_cost, info.write_cost) = (flash.read_cost, flash.program_cost);
        Ok(Self {
            nand,
            config,
            layout,
            info,
            instance: 0,
            map: SparseTable::new(layout.slots()),
            blocks: Blocks::new(&layout.geometry),
            watermarks: Watermarks::default(),
            failing: Vec::new(),
            stopped: None,
            sequence: 0,
            fruitless: 0,
            settled_at: Time::ZERO,
            acknowledged_at: Time::ZERO,
            trimmed_at: Time::ZERO,
            idle_from: Time::ZERO,
            counters: Counters::default(),
        })
    }

    #[inline]
    pub(crate) fn locate(&self, contents: Contents) -> Option<PageAddr> {
        self.map.get(self.layout.slot(contents)?).map(|page| self.blocks.unpack(page))
    }

    /// Reads from a page that the map points to.
    #[inline]
    pub(crate) fn fetch(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Payload, Time)> {
        match self.nand.read(now, page, columns, oob)? {
            (Some(data), done) => Ok((data, done)),
            (None, _) => Err(corrupt(format!("{page} is mapped but erased"))),
        }
    }

    /// Programs `data` on the next page of the stripe, and points the map to it.
    #[inline]
    pub(crate) fn program(
        &mut self,
        mut now: Time,
        contents: Contents,
        data: Payload,
    ) -> Result<Time> {
        // Each further round has lost a block.
        while let Some(page) = self.blocks.next_page() {
            self.sequence += 1;
            self.counters.programs += 1;
            let tag = Tag { contents, sequence: self.sequence }.encode();
            match self.nand.program(now, page, data.clone(), &tag) {
                Ok(done) => {
                    self.blocks.filled(page, self.sequence);
                    self.remap(contents, Some(page), done);
                    self.settled_at = self.settled_at.max(done);
                    return Ok(done);
                }
                Err(error) if error.kind() == ErrorKind::BadBlock => {
                    now += self.info.write_cost.of(self.layout.page_size());
                    self.blocks.withdraw(page.block);
                    self.failing.push(page.block);
                    self.review_capacity();
                }
                Err(error) => return Err(self.stop(error)),
            }
        }
        Err(self.wear_out("no erased page is left"))
    }

    /// Points the map to `page`; the page it pointed to is not needed from `when` on.
    #[inline]
    pub(crate) fn remap(&mut self, contents: Contents, page: Option<PageAddr>, when: Time) {
        let Some(slot) = self.layout.slot(contents) else { return };
        if let Some(old) = self.map.replace(slot, page.map(|page| self.blocks.pack(page))) {
            self.blocks.supersede(self.blocks.unpack(old), when);
        }
    }

    pub(crate) fn program_superblock(&mut self, now: Time, copy: u32) -> Result<Time> {
        let record = records::superblock(&self.layout, self.instance);
        self.program(now, Contents::Superblock { copy }, record)
    }

    /// Programs a group's trim map as it will be once the logical pages `dropping` are unmapped.
    pub(crate) fn program_trim_map(
        &mut self,
        now: Time,
        group: u32,
        dropping: Range<u32>,
    ) -> Result<Time> {
        let mut trim_map = TrimMap::ALL_UNMAPPED;
        for (page, _) in self.map.entries(self.pages_of_group(group)) {
            if !dropping.contains(&page) {
                trim_map.set_mapped(page);
            }
        }
        let record = trim_map.encode(self.instance);
        self.program(now.max(self.settled_at), Contents::TrimMap { group }, record)
    }

    pub(crate) fn pages_of_group(&self, group: u32) -> Range<u32> {
        let first = group * TRIM_GROUP;
        first..first.saturating_add(TRIM_GROUP).min(self.layout.logical_pages)
    }

    /// Sets the watermarks for the good blocks that are left, or ends the device's life.
    pub(crate) fn review_capacity(&mut self) {
        match self.layout.watermarks(self.blocks.good_blocks()) {
            Some(watermarks) => self.watermarks = watermarks,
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
    pub(crate) fn stop(&mut self, reason: Error) -> Error {
        tracing::debug!(%reason, "the FTL takes no more writes");
        self.stopped.get_or_insert_with(|| reason.clone());
        reason
    }
}

#[cold]
pub(crate) fn corrupt(cause: String) -> Error {
    Error::new(ErrorKind::Corrupt, KIND, cause)
}
