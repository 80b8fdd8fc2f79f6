//! Raw flash on which a cut spoils the operations in flight.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{
    BlockId, Error, ErrorKind, Event, Metrics, NandDevice, NandInfo, PageAddr, Payload, Result,
    SECTOR, Time,
};
use tierstack_support::Rng;

use super::Medium;
use super::damage::{flip_bits, metadata_sectors, pick};
use super::power::{Fate, Outcome, Power};

/// A program or erase that may not have completed.
struct InFlight {
    block: BlockId,
    /// The pages that it spoils if it is interrupted.
    pages: Range<u32>,
    done: Time,
}

/// What a damaged page reads as.
struct DamagedPage {
    page: PageAddr,
    data: Payload,
    oob: Vec<u8>,
}

pub(super) struct NandMedium {
    inner: Box<dyn NandDevice>,
    in_flight: Vec<InFlight>,
    spoilt: BTreeSet<PageAddr>,
    /// Blocks whose erase was interrupted, and which take no program before the next.
    half_erased: BTreeSet<BlockId>,
    used_blocks: BTreeSet<BlockId>,
    damaged: Option<DamagedPage>,
    events: u64,
}

impl NandMedium {
    pub(super) fn new(inner: Box<dyn NandDevice>) -> Self {
        Self {
            inner,
            in_flight: Vec::new(),
            spoilt: BTreeSet::new(),
            half_erased: BTreeSet::new(),
            used_blocks: BTreeSet::new(),
            damaged: None,
            events: 0,
        }
    }

    fn read_whole(&mut self, now: Time, page: PageAddr) -> Option<DamagedPage> {
        let geometry = self.inner.info().geometry;
        let mut oob = vec![0; geometry.oob_size as usize];
        let data = self.inner.read(now, page, 0..geometry.page_size, &mut oob).ok()?.0?;
        (!self.spoilt.contains(&page)).then_some(DamagedPage { page, data, oob })
    }
}

impl Medium for NandMedium {
    fn lose_power(&mut self, moment: Time, now: Time, fate: &mut Fate) -> Result<Time> {
        let pages_per_block = self.inner.info().geometry.pages_per_block;
        let mut stalled = BTreeSet::new();
        for operation in self.in_flight.drain(..).filter(|operation| operation.done > moment) {
            // A block works in order, so nothing behind an interrupted operation has finished.
            if !fate.survives(false) || stalled.contains(&operation.block) {
                stalled.insert(operation.block);
                if operation.pages == (0..pages_per_block) {
                    self.half_erased.insert(operation.block);
                }
                self.spoilt.extend(operation.pages.map(|page| operation.block.page(page)));
            }
        }
        Ok(now)
    }

    fn damage(&mut self, now: Time, rng: &mut Rng) -> Result<Option<String>> {
        let (mut tags, mut sectors) = (Vec::new(), Vec::new());
        for block in self.used_blocks.clone() {
            for page in (0..self.inner.info().geometry.pages_per_block).map(|page| block.page(page))
            {
                if let Some(stored) = self.read_whole(now, page) {
                    tags.push((page, None));
                    sectors.extend(metadata_sectors(&stored.data).map(|at| (page, Some(at))));
                }
            }
        }
        let sites = if sectors.is_empty() || rng.chance(0.5) { tags } else { sectors };
        let Some((page, sector)) = pick(&sites, rng) else { return Ok(None) };
        self.damaged = self.read_whole(now, page).map(|mut stored| {
            if let Some(at) = sector {
                let flipped = flip_bits(&stored.data.slice(at, SECTOR).into_bytes(), rng);
                stored.data = stored.data.patched(at, flipped.into());
            } else {
                stored.oob = flip_bits(&stored.oob, rng);
            }
            stored
        });
        Ok(Some(format!(
            "the {} of {page}",
            if sector.is_some() { "data" } else { "out-of-band area" }
        )))
    }

    fn repair(&mut self, _: Time) -> Result<()> {
        self.damaged = None;
        Ok(())
    }

    fn durable_sector(&self, _: u64) -> Option<Payload> {
        None
    }

    fn places_of(&self, _: &Payload) -> Vec<u64> {
        Vec::new()
    }

    fn events(&self) -> u64 {
        self.events
    }
}

/// Raw flash on a [`Rig`](super::Rig).
#[derive(Clone)]
pub struct FaultyNand {
    info: NandInfo,
    medium: Arc<Mutex<NandMedium>>,
    power: Arc<Mutex<Power>>,
}

impl FaultyNand {
    pub(super) fn new(medium: Arc<Mutex<NandMedium>>, power: Arc<Mutex<Power>>) -> Self {
        let info = medium.lock().inner.info().clone();
        Self { info, medium, power }
    }

    /// Runs a program or erase of `pages`, and remembers it until it has completed.
    fn change(
        &mut self,
        now: Time,
        block: BlockId,
        pages: Range<u32>,
        operation: impl FnOnce(&mut NandMedium) -> Result<Time>,
    ) -> Result<Time> {
        let outcome = self.power.lock().start(now)?;
        if outcome == Outcome::Fails {
            return outcome.report(now);
        }
        let mut medium = self.medium.lock();
        let done = operation(&mut medium).map_err(|error| {
            self.power.lock().flash_failed |= error.kind() == ErrorKind::BadBlock;
            outcome.report(()).err().unwrap_or(error)
        })?;
        let mut power = self.power.lock();
        power.completes_at(done);
        medium.in_flight.retain(|operation| operation.done > power.latest_issue);
        let finish = if outcome == Outcome::Completes { done } else { Time::MAX };
        medium.in_flight.push(InFlight { block, pages, done: finish });
        outcome.report(done)
    }
}

impl fmt::Debug for FaultyNand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FaultyNand").field("info", &self.info).finish_non_exhaustive()
    }
}

impl NandDevice for FaultyNand {
    fn info(&self) -> &NandInfo {
        &self.info
    }

    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        self.power.lock().start(now)?.report(())?;
        let mut medium = self.medium.lock();
        if medium.spoilt.contains(&page) {
            let cause = format!("{page}: a power cut spoilt it");
            return Err(Error::new(ErrorKind::Unreadable, "nand", cause));
        }
        let (mut data, done) = medium.inner.read(now, page, columns.clone(), oob)?;
        if let Some(damaged) = medium.damaged.as_ref().filter(|damaged| damaged.page == page) {
            data = Some(damaged.data.slice(columns.start.into(), columns.len() as u64));
            oob.copy_from_slice(&damaged.oob[..oob.len()]);
        }
        self.power.lock().completes_at(done);
        Ok((data, done))
    }

    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        self.change(now, page.block, page.page..page.page.saturating_add(1), |medium| {
            if medium.half_erased.contains(&page.block) {
                let cause = format!("{page}: programmed after an interrupted erase");
                return Err(Error::new(ErrorKind::Forbidden, "nand", cause));
            }
            medium.used_blocks.insert(page.block);
            medium.inner.program(now, page, data, oob)
        })
    }

    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.change(now, block, 0..self.info.geometry.pages_per_block, |medium| {
            medium.spoilt.retain(|page| page.block != block);
            medium.half_erased.remove(&block);
            medium.damaged.take_if(|damaged| damaged.page.block == block);
            medium.inner.erase(now, block)
        })
    }

    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.power.lock().start(now)?.report(())?;
        self.medium.lock().inner.mark_bad(now, block)
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.medium.lock().inner.is_bad(block)
    }

    fn erase_count(&self, block: BlockId) -> u32 {
        self.medium.lock().inner.erase_count(block)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.medium.lock().inner.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let mut medium = self.medium.lock();
        medium.events += 1;
        medium.inner.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.medium.lock().inner.metrics(now)
    }
}
