//! The FTL's flash, as the data and out-of-band bytes of each page. An erased page is all ones.

use anyhow::Result;
use tierstack_core::{BlockId, NandDevice, PageAddr, Payload, Time};
use tierstack_devices::{Nand, NandConfig};
use tierstack_ftl::{Ftl, FtlConfig};

use super::{Image, read_all, wear_in};

const BLOCKS: u32 = 80;
const PAGES: u32 = 8;
const DATA: usize = 2048;
const OOB: usize = 16;
const ERASED: [u8; DATA + OOB] = [0xff; _];

fn blank() -> Result<Nand> {
    let mut config = NandConfig::slc();
    (config.geometry.blocks_per_plane, config.geometry.pages_per_block) = (BLOCKS, PAGES);
    (config.geometry.page_size, config.geometry.oob_size) = (DATA as u32, OOB as u32);
    Ok(Nand::new(config)?)
}

fn pages() -> impl Iterator<Item = PageAddr> {
    (0..BLOCKS).flat_map(|block| (0..PAGES).map(move |page| BlockId(block).page(page)))
}

pub(super) fn make(image: &Image) -> Result<Vec<u8>> {
    let (mut ftl, now) = Ftl::format(blank()?, FtlConfig::default(), Time::ZERO)?;
    let contents = wear_in(&mut ftl, now)?;
    let (mut nand, mut dump) = (ftl.into_inner(), Vec::new());
    for page in pages() {
        let mut bytes = ERASED;
        if let (Some(data), _) = nand.read(now, page, 0..DATA as u32, &mut bytes[DATA..])? {
            data.copy_to(&mut bytes);
        }
        dump.extend(bytes);
    }
    image.save("nand", &dump)?;
    Ok(contents)
}

pub(super) fn open(image: &Image) -> Result<Vec<u8>> {
    let (mut nand, mut now) = (blank()?, Time::ZERO);
    for (page, bytes) in pages().zip(image.load("nand")?.chunks(DATA + OOB)) {
        if bytes != ERASED {
            now = nand.program(now, page, Payload::copy_from(&bytes[..DATA]), &bytes[DATA..])?;
        }
    }
    let (mut ftl, now) = Ftl::open(nand, FtlConfig::default(), now)?;
    read_all(&mut ftl, now)
}
