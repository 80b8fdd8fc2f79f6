//! Rebuilding the map from the tags on the flash.

use tierstack_core::{BlockId, Bytes, Error, ErrorKind, NandDevice, PageAddr, Phase, Result, Time};

use crate::blocks::across_planes;
use crate::ftl::{Counters, corrupt};
use crate::map::SparseTable;
use crate::records::{self, SUPERBLOCK_COPIES, TrimMap};
use crate::tag::{Contents, TAG_SIZE, Tag};
use crate::{Ftl, FtlConfig, KIND};

/// What a page's out-of-band area shows.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Probe {
    Erased,
    /// Spoilt by a failed or interrupted operation, so it was never acknowledged.
    Spoilt,
    /// Readable, but not a tag.
    Damaged,
    Tagged(Tag),
}

/// A block that is not marked bad, as the scan found it.
#[derive(Debug, Clone, Copy)]
struct Scanned {
    block: BlockId,
    used: u32,
    last_sequence: u64,
}

#[derive(Debug)]
struct Scan {
    blocks: Vec<Scanned>,
    /// The sequence number of the page that each slot of the map points to.
    sequences: SparseTable<u64>,
    /// The first page with a tag that is damaged or does not fit the layout.
    suspect: Option<PageAddr>,
    done: Time,
}

impl<N: NandDevice> Ftl<N> {
    /// Rebuilds the instance on `nand` by reading the tag of every programmed page. Returns it and
    /// when it is ready.
    ///
    /// Damage that cannot be repaired is an error, since the page it hides may be the current one.
    pub fn open(nand: N, config: FtlConfig, now: Time) -> Result<(Self, Time)> {
        let _phase = Phase::enter("recovery");
        let mut ftl = Self::blank(nand, config)?;
        let mut scan = ftl.scan(now)?;
        let stale_copies = ftl.read_superblock(&mut scan)?;
        if let Some(page) = scan.suspect {
            return Err(corrupt(format!("the tag of {page} is damaged")));
        }
        ftl.apply_trim_maps(&mut scan)?;

        for (_, page) in ftl.map.entries(0..ftl.layout.slots() as u32) {
            page.into_iter().for_each(|page| ftl.blocks.restore(ftl.blocks.unpack(page)));
        }
        for Scanned { block, used, last_sequence } in scan.blocks {
            ftl.blocks.admit(block, ftl.nand.erase_count(block), used, last_sequence);
        }
        ftl.review_capacity();

        let mut done = scan.done;
        for copy in stale_copies {
            match ftl.make_room(done).and_then(|()| ftl.program_superblock(done, copy)) {
                Ok(repaired) => done = repaired,
                Err(error) if error.kind() == ErrorKind::ReadOnly => {}
                Err(error) => return Err(error),
            }
        }
        ftl.idle_from = done + ftl.config.idle_after.unwrap_or_default();
        ftl.counters = Counters::default();
        Ok((ftl, done))
    }

    pub(crate) fn probe(&mut self, now: Time, page: PageAddr) -> Result<(Probe, Time)> {
        let mut oob = [0; TAG_SIZE];
        match self.nand.read(now, page, 0..0, &mut oob) {
            Ok((None, done)) => Ok((Probe::Erased, done)),
            Ok((Some(_), done)) => {
                Ok((Tag::decode(oob).map_or(Probe::Damaged, Probe::Tagged), done))
            }
            Err(error) if error.kind() == ErrorKind::Unreadable => {
                Ok((Probe::Spoilt, now + self.info.read_cost.of(0)))
            }
            Err(error) => Err(error),
        }
    }

    /// Points the map to the newest page for each slot.
    fn scan(&mut self, now: Time) -> Result<Scan> {
        let geometry = self.layout.geometry;
        let sequences = SparseTable::new(self.layout.slots());
        let mut scan = Scan { blocks: Vec::new(), sequences, suspect: None, done: now };
        let mut clocks = vec![now; geometry.planes() as usize];
        for block in across_planes(geometry) {
            if self.nand.is_bad(block) {
                continue;
            }
            let clock = &mut clocks[(block.0 / geometry.blocks_per_plane) as usize];
            let mut scanned = Scanned { block, used: 0, last_sequence: 0 };
            for page in (0..geometry.pages_per_block).map(|page| block.page(page)) {
                let probe;
                (probe, *clock) = self.probe(*clock, page)?;
                match probe {
                    Probe::Erased => break,
                    Probe::Spoilt => {}
                    Probe::Damaged => drop(scan.suspect.get_or_insert(page)),
                    Probe::Tagged(tag) => {
                        scanned.last_sequence = tag.sequence;
                        self.consider(&mut scan, page, tag)?;
                    }
                }
                scanned.used += 1;
            }
            scan.blocks.push(scanned);
            scan.done = scan.done.max(*clock);
        }
        Ok(scan)
    }

    fn consider(&mut self, scan: &mut Scan, page: PageAddr, tag: Tag) -> Result<()> {
        if tag.contents == Contents::Tombstone {
            let cause = "a format was interrupted; format the flash again";
            return Err(Error::new(ErrorKind::NotFormatted, KIND, cause));
        }
        self.sequence = self.sequence.max(tag.sequence);
        match self.layout.slot(tag.contents) {
            Some(slot) if tag.sequence > scan.sequences.get(slot) => {
                scan.sequences.replace(slot, tag.sequence);
                self.map.replace(slot, Some(self.blocks.pack(page)));
            }
            Some(_) => {}
            None => drop(scan.suspect.get_or_insert(page)),
        }
        Ok(())
    }

    fn read_record(&mut self, scan: &mut Scan, page: PageAddr) -> Result<Bytes> {
        let data;
        (data, scan.done) =
            self.fetch(scan.done, page, 0..self.layout.geometry.page_size, &mut [])?;
        Ok(data.into_bytes())
    }

    /// Checks the settings and sets the instance id. Returns the copies to write again.
    fn read_superblock(&mut self, scan: &mut Scan) -> Result<Vec<u32>> {
        let mut stale = Vec::new();
        let mut failure = match self.sequence {
            0 => Error::new(ErrorKind::NotFormatted, KIND, "the flash is not formatted"),
            _ => corrupt("both copies of the superblock are missing".into()),
        };
        for copy in 0..SUPERBLOCK_COPIES {
            let Some(page) = self.locate(Contents::Superblock { copy }) else {
                stale.push(copy);
                continue;
            };
            let record = self.read_record(scan, page)?;
            match records::check_superblock(&self.layout, &record) {
                Ok(instance) => self.instance = instance,
                Err(error) if error.kind() == ErrorKind::Corrupt => {
                    failure = error;
                    stale.push(copy);
                }
                Err(error) => return Err(error),
            }
        }
        if stale.len() == SUPERBLOCK_COPIES as usize { Err(failure) } else { Ok(stale) }
    }

    fn apply_trim_maps(&mut self, scan: &mut Scan) -> Result<()> {
        for group in 0..self.layout.trim_groups() {
            let contents = Contents::TrimMap { group };
            let Some((slot, page)) = self.layout.slot(contents).zip(self.locate(contents)) else {
                continue;
            };
            let record = self.read_record(scan, page)?;
            let trim_map =
                TrimMap::decode(&record, self.instance, &format!("the trim map in {page}"))?;
            let trimmed_as = scan.sequences.get(slot);
            for (logical, sequence) in scan.sequences.entries(self.pages_of_group(group)) {
                if sequence < trimmed_as && trim_map.is_unmapped(logical) {
                    self.map.replace(logical, None);
                }
            }
        }
        Ok(())
    }
}
