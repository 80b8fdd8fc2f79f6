//! Making a new instance on flash that may hold an old one.

use tierstack_core::{BlockId, ErrorKind, NandDevice, PageAddr, Payload, Phase, Result, Time};
use tierstack_support::Rng;

use crate::blocks::across_planes;
use crate::ftl::Counters;
use crate::records::SUPERBLOCK_COPIES;
use crate::recovery::Probe;
use crate::tag::{Contents, Tag};
use crate::{Ftl, FtlConfig};

impl<N: NandDevice> Ftl<N> {
    /// Erases whatever `nand` holds and starts an empty instance. Returns it and when it is ready.
    ///
    /// Settings that leave too little spare area are refused before anything is erased.
    pub fn format(nand: N, config: FtlConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("format");
        let mut ftl = Self::blank(nand, config)?;
        let geometry = ftl.layout.geometry;
        ftl.layout
            .require_room(across_planes(geometry).filter(|&b| !ftl.nand.is_bad(b)).count() as u64)?;

        let (mut used, mut done, mut erases) = (Vec::new(), now, 0);
        for block in across_planes(geometry) {
            erases += u64::from(ftl.nand.erase_count(block));
            if !ftl.nand.is_bad(block) {
                let (probe, read) = ftl.probe(now, block.page(0))?;
                done = done.max(read);
                match probe {
                    Probe::Erased => ftl.blocks.admit(block, ftl.nand.erase_count(block), 0, 0),
                    _ => used.push(block),
                }
            }
        }
        if !used.is_empty() {
            done = ftl.wipe(done, used)?;
        }
        ftl.layout.require_room(ftl.blocks.good_blocks())?;
        ftl.review_capacity();
        // Every instance erases its predecessor, so the total wear tells them apart.
        ftl.instance = Rng::stream(now.as_nanos(), erases).next_u64();
        for copy in 0..SUPERBLOCK_COPIES {
            done = ftl.program_superblock(done, copy)?;
        }
        ftl.counters = Counters::default();
        Ok((ftl, done))
    }

    /// Erases the `used` blocks, with a tombstone on the flash from before the first to the last.
    fn wipe(&mut self, now: Time, mut used: Vec<BlockId>) -> Result<Time> {
        let (grave, buried) = self.plant_tombstone(now, &mut used)?;
        let mut done = buried;
        for block in used.into_iter().filter(|&block| Some(block) != grave) {
            done = done.max(self.erase(buried, block)?);
        }
        grave.map_or(Ok(done), |block| self.erase(done, block))
    }

    /// Programs a tombstone on any erased page; flash without one holds no working instance.
    fn plant_tombstone(
        &mut self,
        now: Time,
        used: &mut Vec<BlockId>,
    ) -> Result<(Option<BlockId>, Time)> {
        let tag = Tag { contents: Contents::Tombstone, sequence: 0 }.encode();
        let mut unchecked = used.len();
        loop {
            let page = if let Some(page) = self.blocks.next_page() {
                self.blocks.withdraw(page.block);
                used.push(page.block);
                Some(page)
            } else if unchecked > 0 {
                unchecked -= 1;
                self.first_erased_page(now, used[unchecked])?
            } else {
                return Ok((None, now));
            };
            let Some(page) = page else { continue };
            match self.nand.program(now, page, Payload::zeroes(0), &tag) {
                Ok(done) => return Ok((Some(page.block), done)),
                Err(error) if error.kind() == ErrorKind::BadBlock => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn first_erased_page(&mut self, now: Time, block: BlockId) -> Result<Option<PageAddr>> {
        let mut first = None;
        for page in (0..self.layout.geometry.pages_per_block).rev().map(|page| block.page(page)) {
            match self.probe(now, page)?.0 {
                Probe::Erased => first = Some(page),
                _ => break,
            }
        }
        Ok(first)
    }
}
