//! Which part of which file each block holds.
//!
//! A block stays with its file when that shrinks or is deleted, until no other is left. A journal
//! thus comes back to the same addresses in every transaction, and without a write to the map.

use std::collections::BTreeSet;

use super::FileId;
use super::layout::{FILES, PER_SECTOR};

/// The `index`th block of a file.
#[derive(Debug, Clone, Copy)]
struct Owner {
    file: FileId,
    index: usize,
}

#[derive(Debug)]
pub(super) struct BlockMap {
    owners: Vec<Option<Owner>>,
    /// Each file's blocks in order. None ends in a gap.
    by_file: Vec<Vec<Option<usize>>>,
    /// Every block before this one has an owner.
    first_unowned: usize,
    stale_sectors: BTreeSet<usize>,
}

impl BlockMap {
    pub(super) fn new(blocks: usize) -> Self {
        Self {
            owners: vec![None; blocks],
            by_file: vec![Vec::new(); FILES],
            first_unowned: 0,
            stale_sectors: BTreeSet::new(),
        }
    }

    pub(super) fn block(&self, file: FileId, index: usize) -> Option<usize> {
        *self.by_file[file.0].get(index)?
    }

    /// Gives `file` an `index`th block, if need be one beyond those that a file has `in_use`.
    /// False if there is none.
    pub(super) fn provide(
        &mut self,
        file: FileId,
        index: usize,
        in_use: impl Fn(FileId) -> usize,
    ) -> bool {
        if self.block(file, index).is_some() {
            return true;
        }
        while self.owners.get(self.first_unowned).is_some_and(Option::is_some) {
            self.first_unowned += 1;
        }
        let unowned = Some(self.first_unowned).filter(|&block| block < self.owners.len());
        let Some(block) = unowned.or_else(|| self.reclaim(in_use)) else { return false };
        self.assign(block, Owner { file, index });
        self.stale_sectors.insert(block / PER_SECTOR);
        true
    }

    fn reclaim(&mut self, in_use: impl Fn(FileId) -> usize) -> Option<usize> {
        let mut files = self.by_file.iter_mut().enumerate();
        let (_, blocks) = files.find(|(file, blocks)| blocks.len() > in_use(FileId(*file)))?;
        let block = blocks.pop()?;
        while blocks.pop_if(|block| block.is_none()).is_some() {}
        block
    }

    fn assign(&mut self, block: usize, owner: Owner) {
        self.owners[block] = Some(owner);
        let blocks = &mut self.by_file[owner.file.0];
        blocks.resize(blocks.len().max(owner.index + 1), None);
        blocks[owner.index] = Some(block);
    }

    /// The sectors of the map that differ from the stored ones, with their contents.
    pub(super) fn stale_sectors(&self) -> impl Iterator<Item = (usize, Vec<u8>)> {
        let entry = |owner: &Option<Owner>| {
            owner
                .map_or(0, |Owner { file, index }| ((file.0 + 1) << 24 | index) as u32)
                .to_le_bytes()
        };
        self.stale_sectors.iter().map(move |&sector| {
            let owners = self.owners[sector * PER_SECTOR..].iter().take(PER_SECTOR);
            (sector, owners.flat_map(entry).collect())
        })
    }

    pub(super) fn settle(&mut self) {
        self.stale_sectors.clear();
    }

    /// Takes over a stored sector. False if it makes no sense.
    pub(super) fn restore(
        &mut self,
        sector: usize,
        contents: &[u8],
        in_use: impl Fn(FileId) -> usize,
    ) -> bool {
        for (block, entry) in (sector * PER_SECTOR..).zip(contents.as_chunks().0) {
            let entry = u32::from_le_bytes(*entry) as usize;
            let Some(file) = (entry >> 24).checked_sub(1).map(FileId) else { continue };
            let index = entry & 0xff_ffff;
            if file.0 >= FILES || block.max(index) >= self.owners.len() {
                return false;
            } else if self.block(file, index).is_none() {
                self.assign(block, Owner { file, index });
            } else if index < in_use(file) {
                return false;
            } else {
                // A cut kept the entry of a new block and lost the change to a reclaimed one.
                self.stale_sectors.insert(sector);
            }
        }
        true
    }
}
