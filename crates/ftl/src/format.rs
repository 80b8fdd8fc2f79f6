//! Making a new instance on flash that may hold an old one.

use tierstack_core::{BlockId, ErrorKind, NandDevice, PageAddr, Payload, Result, Time};
use tierstack_support::Rng;

use crate::blocks::{Frontier, across_planes};
use crate::flash::{Flash, Probe};
use crate::map::Map;
use crate::records::SUPERBLOCK_COPIES;
use crate::table::SparseTable;
use crate::tag::{Contents, Tag};

/// Erases the flash, puts its good blocks into service and writes the superblock.
pub(crate) fn format(flash: &mut Flash<impl NandDevice>, now: Time) -> Result<(Map, Time)> {
    let layout = *flash.layout();
    let good = across_planes(layout.geometry).filter(|&block| !flash.nand().is_bad(block));
    layout.require_room(good.count() as u64)?;

    let (mut used, mut done, mut erases) = (Vec::new(), now, 0);
    for block in across_planes(layout.geometry) {
        erases += u64::from(flash.nand().erase_count(block));
        if !flash.nand().is_bad(block) {
            let (probe, read) = flash.probe(now, block.page(0))?;
            done = done.max(read);
            match probe {
                Probe::Erased => flash.admit(block, 0, 0),
                _ => used.push(block),
            }
        }
    }
    if !used.is_empty() {
        done = wipe(flash, done, used)?;
    }
    layout.require_room(flash.blocks().good_blocks())?;
    flash.review_capacity();
    // Every instance erases its predecessor, so the total wear tells them apart.
    let instance = Rng::stream(now.as_nanos(), erases).next_u64();
    let mut map = Map::new(layout, instance, SparseTable::new(layout.slots()));
    for copy in 0..SUPERBLOCK_COPIES {
        done = map.write_superblock(flash, done, copy)?;
    }
    Ok((map, done))
}

/// Erases the `used` blocks, with a tombstone on the flash from before the first to the last.
fn wipe(flash: &mut Flash<impl NandDevice>, now: Time, mut used: Vec<BlockId>) -> Result<Time> {
    let (marked, start) = write_tombstone(flash, now, &mut used)?;
    let mut done = start;
    for block in used.into_iter().filter(|&block| Some(block) != marked) {
        done = done.max(flash.erase(start, block)?);
    }
    marked.map_or(Ok(done), |block| flash.erase(done, block))
}

/// Programs a tombstone on any erased page; flash without one holds no working instance.
fn write_tombstone(
    flash: &mut Flash<impl NandDevice>,
    now: Time,
    used: &mut Vec<BlockId>,
) -> Result<(Option<BlockId>, Time)> {
    let tag = Tag { contents: Contents::Tombstone, sequence: 0 }.encode();
    let mut unchecked = used.len();
    loop {
        let page = if let Some(page) = flash.blocks_mut().next_page(Frontier::Stripe, 0) {
            flash.blocks_mut().withdraw(page.block);
            used.push(page.block);
            Some(page)
        } else if unchecked > 0 {
            unchecked -= 1;
            first_erased_page(flash, now, used[unchecked])?
        } else {
            return Ok((None, now));
        };
        let Some(page) = page else { continue };
        match flash.nand_mut().program(now, page, Payload::zeroes(0), &tag) {
            Ok(done) => return Ok((Some(page.block), done)),
            Err(error) if error.kind() == ErrorKind::BadBlock => {}
            Err(error) => return Err(error),
        }
    }
}

fn first_erased_page(
    flash: &mut Flash<impl NandDevice>,
    now: Time,
    block: BlockId,
) -> Result<Option<PageAddr>> {
    let mut first = None;
    for page in (0..flash.layout().geometry.pages_per_block).rev().map(|page| block.page(page)) {
        match flash.probe(now, page)?.0 {
            Probe::Erased => first = Some(page),
            _ => break,
        }
    }
    Ok(first)
}
