//! Raw flash on which a cut spoils the operations in flight, and undoes those that had not begun.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{
    BlockId, Error, ErrorKind, Event, Metrics, NandDevice, NandInfo, Op, PageAddr, Payload, Result,
    SECTOR, Time,
};
use tierstack_support::Rng;

use super::Medium;
use super::damage::{flip_bits, metadata_sectors, pick};
use super::fate::Fate;
use super::flash_record::{BlockRecord, FlashRecord, StoredPage, Work};
use super::power::{Effect, Mains, MediumId, Outcome};

pub(super) struct NandMedium {
    inner: Box<dyn NandDevice>,
    record: FlashRecord,
    /// The damaged page, and what it reads as.
    damaged: Option<(PageAddr, StoredPage)>,
    events: u64,
}

fn refuse(kind: ErrorKind, place: impl fmt::Display, cause: &str) -> Error {
    Error::new(kind, "nand", format!("{place}: {cause}"))
}

impl NandMedium {
    pub(super) fn new(inner: Box<dyn NandDevice>) -> Self {
        let record = FlashRecord::new(inner.info().geometry.pages_per_block);
        Self { inner, record, damaged: None, events: 0 }
    }

    /// The record of a block for which the flash inside cannot speak.
    fn detached(&self, block: BlockId) -> Option<&BlockRecord> {
        self.record.block(block).filter(|block| block.is_detached && !block.is_marked)
    }

    /// Whether a page of that size exists. What does not is left to the flash inside to refuse.
    fn fits(&self, page: PageAddr, data: u64, oob: usize) -> bool {
        let g = &self.inner.info().geometry;
        page.page < g.pages_per_block && data <= g.page_size.into() && oob <= g.oob_size as usize
    }

    /// Records what a block held before the rig first changed it.
    fn adopt(&mut self, now: Time, block: BlockId) {
        if self.record.block(block).is_some() || self.inner.is_bad(block) {
            return;
        }
        let geometry = self.inner.info().geometry;
        let pages = (0..geometry.pages_per_block).map_while(|page| {
            let mut oob = vec![0; geometry.oob_size as usize];
            match self.inner.read(now, block.page(page), 0..geometry.page_size, &mut oob) {
                Ok((data, _)) => Some(Some(StoredPage { data: data?, oob })),
                Err(error) => (error.kind() == ErrorKind::Unreadable).then_some(None),
            }
        });
        let pages = pages.collect();
        self.record.adopt(block, pages);
    }

    fn read(
        &mut self,
        now: Time,
        page: PageAddr,
        columns: Range<u32>,
        oob: &mut [u8],
    ) -> Result<(Option<Payload>, Time)> {
        let block = self.record.block(page.block).filter(|block| !block.is_marked);
        let recorded = block.and_then(|block| block.pages.get(page.page as usize));
        if recorded.is_some_and(Option::is_none) {
            return Err(refuse(ErrorKind::Unreadable, page, "a cut or a failure spoilt it"));
        }
        let mut stored = self.damaged.as_ref().filter(|(at, _)| *at == page).map(|(_, page)| page);
        let (mut data, done);
        match self.detached(page.block).filter(|_| self.fits(page, columns.end.into(), oob.len())) {
            Some(block) => {
                let cost = self.inner.info().read_cost.of(columns.len() as u64);
                (data, done) = (None, now.max(block.busy_until) + cost);
                stored = stored.or(recorded.and_then(Option::as_ref));
            }
            None => (data, done) = self.inner.read(now, page, columns.clone(), oob)?,
        }
        if let Some(stored) = stored {
            data = Some(stored.data.slice(columns.start.into(), columns.len() as u64));
            oob.copy_from_slice(&stored.oob[..oob.len()]);
        }
        Ok((data, done))
    }

    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        if page.page > 0 {
            self.adopt(now, page.block);
        }
        let block =
            self.record.block(page.block).filter(|_| self.fits(page, data.len(), oob.len()));
        if block.is_some_and(|block| block.pages.len() != page.page as usize) {
            return Err(refuse(ErrorKind::Forbidden, page, "it is not the next erased page"));
        }
        match self.detached(page.block).filter(|_| block.is_some()) {
            Some(block) => {
                Ok(now.max(block.busy_until) + self.inner.info().program_cost.of(data.len()))
            }
            None => self.inner.program(now, page, data, oob),
        }
    }

    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        self.adopt(now, block);
        self.damaged.take_if(|(page, _)| page.block == block);
        match self.detached(block).map(|block| block.busy_until) {
            Some(_) if self.inner.is_bad(block) => {
                Err(refuse(ErrorKind::BadBlock, block, "the erase failed"))
            }
            busy_until => self.inner.erase(now.max(busy_until.unwrap_or(now)), block),
        }
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.detached(block).is_none() && self.inner.is_bad(block)
    }
}

impl Medium for NandMedium {
    fn lose_power(&mut self, moment: Time, now: Time, fate: &mut Fate) -> Result<Time> {
        self.record.cut(moment, fate);
        Ok(now)
    }

    fn damage(&mut self, _: Time, rng: &mut Rng) -> Result<Option<String>> {
        let (mut tags, mut sectors) = (Vec::new(), Vec::new());
        for (page, stored) in self.record.pages() {
            tags.push((page, stored, None));
            sectors.extend(metadata_sectors(&stored.data).map(|at| (page, stored, Some(at))));
        }
        let sites = if sectors.is_empty() || rng.chance(0.5) { tags } else { sectors };
        let Some((page, stored, sector)) = pick(&sites, rng) else { return Ok(None) };
        let mut stored = stored.clone();
        if let Some(at) = sector {
            let flipped = flip_bits(&stored.data.slice(at, SECTOR).into_bytes(), rng);
            stored.data = stored.data.patched(at, flipped.into());
        } else {
            stored.oob = flip_bits(&stored.oob, rng);
        }
        self.damaged = Some((page, stored));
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
    id: MediumId,
    medium: Arc<Mutex<NandMedium>>,
    power: Arc<Mutex<Mains>>,
}

impl FaultyNand {
    pub(super) fn new(
        number: u64,
        medium: Arc<Mutex<NandMedium>>,
        power: Arc<Mutex<Mains>>,
    ) -> Self {
        let mut info = medium.lock().inner.info().clone();
        let costs = [info.read_cost, info.program_cost];
        [info.read_cost, info.program_cost] = costs.map(|cost| power.lock().pace.stated(cost));
        Self { info, id: MediumId::RawFlash(number), medium, power }
    }

    /// Runs `operation`, and records the `work` that it has done by whether it has succeeded.
    fn change(
        &mut self,
        now: Time,
        block: BlockId,
        operation: impl FnOnce(&mut NandMedium, Time) -> Result<Time>,
        work: impl FnOnce(bool) -> Work,
    ) -> Result<Time> {
        let admitted = self.power.lock().admit(self.id, now, Op::Write)?;
        let outcome = admitted.outcome;
        if matches!(outcome, Outcome::Fails(Effect::None | Effect::Half)) {
            return outcome.report(now);
        }
        let mut medium = self.medium.lock();
        let result = operation(&mut medium, admitted.arrives);
        let mut power = self.power.lock();
        let done = match &result {
            Ok(done) => power.complete(admitted, *done),
            // An error carries no time.
            Err(error) if error.kind() == ErrorKind::BadBlock => now,
            Err(_) => return outcome.report(()).and(result),
        };
        power.flash_failed |= result.is_err();
        let end = (outcome != Outcome::Interrupted).then_some(done);
        medium.record.change(block, work(result.is_ok()), now, end);
        medium.record.forget_old(&mut power.history);
        outcome.report(()).and(result).map(|_| done)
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
        let admitted = self.power.lock().admit(self.id, now, Op::Read)?;
        admitted.outcome.report(())?;
        let (data, done) = self.medium.lock().read(admitted.arrives, page, columns, oob)?;
        Ok((data, self.power.lock().complete(admitted, done)))
    }

    fn program(&mut self, now: Time, page: PageAddr, data: Payload, oob: &[u8]) -> Result<Time> {
        let (geometry, kept) = (self.info.geometry, data.clone());
        let stored = |succeeds: bool| {
            Work::Program(succeeds.then(|| {
                let mut oob = oob.to_vec();
                oob.resize(geometry.oob_size as usize, 0);
                StoredPage {
                    data: Payload::zeroes(geometry.page_size.into()).patched(0, kept),
                    oob,
                }
            }))
        };
        self.change(now, page.block, |medium, now| medium.program(now, page, data, oob), stored)
    }

    fn erase(&mut self, now: Time, block: BlockId) -> Result<Time> {
        let work = |succeeds| Work::Erase { succeeds };
        self.change(now, block, |medium, now| medium.erase(now, block), work)
    }

    fn mark_bad(&mut self, now: Time, block: BlockId) -> Result<Time> {
        if self.is_bad(block) {
            return Ok(now);
        }
        let mark = |medium: &mut NandMedium, now| {
            medium.adopt(now, block);
            medium.inner.mark_bad(now, block)
        };
        self.change(now, block, mark, |_| Work::Mark)
    }

    fn is_bad(&self, block: BlockId) -> bool {
        self.medium.lock().is_bad(block)
    }

    fn erase_count(&self, block: BlockId) -> u32 {
        let medium = self.medium.lock();
        let undone = medium.record.block(block).map_or(0, |block| block.undone_erases);
        medium.inner.erase_count(block).saturating_sub(undone)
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
