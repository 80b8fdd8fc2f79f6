//! A block device that forgets unflushed writes at a cut.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, Event, MIB, Metrics, Op, Payload, Result, SECTOR, Time,
    WriteFlags,
};
use tierstack_support::{Rng, SparseStore, pieces};

use super::Medium;
use super::damage::{flip_bits, metadata_sectors, pick};
use super::power::{Fate, Outcome, Power};

/// The most parts into which a write tears, so that a trim of a whole disk stays cheap.
const MAX_SHREDS: u64 = 512;

/// A write or trim that a cut may still undo.
struct Change {
    offset: u64,
    data: Payload,
    /// When the first flush or FUA that covers it completes.
    durable_at: Option<Time>,
}

pub(super) struct BlockMedium {
    inner: Box<dyn BlockDevice>,
    /// The contents before the `pending` changes.
    durable: SparseStore,
    pending: VecDeque<Change>,
    /// The offset of the damaged sector, and its contents before and after.
    damaged: Option<(u64, Payload, Payload)>,
    events: u64,
}

impl BlockMedium {
    pub(super) fn new(inner: Box<dyn BlockDevice>) -> Self {
        Self {
            inner,
            durable: SparseStore::new(),
            pending: VecDeque::new(),
            damaged: None,
            events: 0,
        }
    }

    fn settle(&mut self, moment: Time) {
        let is_durable = |change: &mut Change| change.durable_at.is_some_and(|at| at <= moment);
        while let Some(change) = self.pending.pop_front_if(is_durable) {
            self.durable.write(change.offset, change.data);
        }
    }

    fn flushed(&mut self, done: Time) {
        for change in &mut self.pending {
            change.durable_at = Some(change.durable_at.map_or(done, |at| at.min(done)));
        }
    }

    /// Makes a range of the inner device hold what `durable` holds.
    fn roll_back(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        if len <= MIB {
            return self.inner.write(now, offset, self.durable.read(offset, len), WriteFlags::NONE);
        }
        let mut done = self.inner.trim(now, offset, len)?;
        for (start, chunk) in self.durable.chunks() {
            let (from, to) = (start.max(offset), (start + chunk.len()).min(offset + len));
            if from < to {
                let data = chunk.slice(from - start, to - from);
                done = self.inner.write(done, from, data, WriteFlags::NONE)?;
            }
        }
        Ok(done)
    }

    fn overwrite(&mut self, now: Time, offset: u64, sector: Payload) -> Result<Time> {
        self.durable.write(offset, sector.clone());
        self.inner.write(now, offset, sector, WriteFlags::FUA)
    }
}

impl Medium for BlockMedium {
    fn lose_power(&mut self, moment: Time, now: Time, fate: &mut Fate) -> Result<Time> {
        if matches!(fate, Fate::Spared) {
            return Ok(now);
        }
        let mut lost = Vec::new();
        for change in std::mem::take(&mut self.pending) {
            let len = change.data.len();
            let certain = change.durable_at.is_some_and(|at| at <= moment);
            let torn = !certain && fate.tears();
            let shred = if torn { len.div_ceil(MAX_SHREDS).next_multiple_of(SECTOR) } else { len };
            let mut whole = true;
            for piece in pieces(0, len, shred) {
                if certain || fate.survives(torn) {
                    let data = change.data.slice(piece.position, piece.len);
                    self.durable.write(change.offset + piece.position, data);
                } else {
                    whole = false;
                }
            }
            lost.extend((!whole).then_some((change.offset, len)));
        }
        let done = lost.into_iter().try_fold(now, |now, (at, len)| self.roll_back(now, at, len))?;
        self.inner.flush(done)
    }

    fn damage(&mut self, now: Time, rng: &mut Rng) -> Result<Option<String>> {
        let in_chunk = |(start, chunk)| metadata_sectors(chunk).map(move |within| start + within);
        let sites: Vec<u64> = self.durable.chunks().flat_map(in_chunk).collect();
        let Some(offset) = pick(&sites, rng) else { return Ok(None) };
        let before = self.durable.read(offset, SECTOR);
        let after = Payload::from(flip_bits(&before.clone().into_bytes(), rng));
        self.overwrite(now, offset, after.clone())?;
        self.damaged = Some((offset, before, after));
        Ok(Some(format!("sector {}", offset / SECTOR)))
    }

    fn repair(&mut self, now: Time) -> Result<()> {
        if let Some((offset, before, after)) = self.damaged.take()
            && self.durable.read(offset, SECTOR) == after
        {
            self.overwrite(now, offset, before)?;
        }
        Ok(())
    }

    fn durable_sector(&self, sector: u64) -> Option<Payload> {
        Some(self.durable.read(sector * SECTOR, SECTOR))
    }

    fn places_of(&self, sector: &Payload) -> Vec<u64> {
        let pending = self.pending.iter().map(|change| (change.offset, &change.data));
        let mut places = Vec::new();
        for (offset, data) in self.durable.chunks().chain(pending) {
            let stored = data.as_bytes().unwrap_or_default().chunks(SECTOR as usize);
            let stored = stored.zip((offset..).step_by(SECTOR as usize));
            places.extend(
                stored.filter(|(bytes, _)| sector.as_bytes() == Some(bytes)).map(|(_, at)| at),
            );
        }
        places
    }

    fn events(&self) -> u64 {
        self.events
    }
}

/// A block device on a [`Rig`](super::Rig). It promises the contract and no more: whatever the
/// device inside would keep, a cut may lose any write that was not flushed.
#[derive(Clone)]
pub struct FaultyDevice {
    info: DeviceInfo,
    medium: Arc<Mutex<BlockMedium>>,
    power: Arc<Mutex<Power>>,
}

impl FaultyDevice {
    pub(super) fn new(medium: Arc<Mutex<BlockMedium>>, power: Arc<Mutex<Power>>) -> Self {
        let mut info = medium.lock().inner.info().clone();
        info.durability = Durability::OnFlush;
        Self { info, medium, power }
    }

    fn change(
        &mut self,
        now: Time,
        op: Op,
        offset: u64,
        mut data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let mut medium = self.medium.lock();
        let outcome = self.power.lock().start(now)?;
        if outcome == Outcome::Fails {
            self.info.check(op, offset, data.len())?;
            data = data.slice(0, data.len() / SECTOR / 2 * SECTOR);
        }
        let done = match op {
            Op::Trim => medium.inner.trim(now, offset, data.len())?,
            _ => medium.inner.write(now, offset, data.clone(), flags)?,
        };
        let forced = outcome == Outcome::Completes && flags.contains(WriteFlags::FUA);
        medium.pending.push_back(Change { offset, data, durable_at: forced.then_some(done) });
        let mut power = self.power.lock();
        power.completes_at(done);
        medium.settle(power.latest_issue);
        outcome.report(done)
    }
}

impl fmt::Debug for FaultyDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FaultyDevice").field("info", &self.info).finish_non_exhaustive()
    }
}

impl BlockDevice for FaultyDevice {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.power.lock().start(now)?.report(())?;
        let (data, done) = self.medium.lock().inner.read(now, offset, len)?;
        self.power.lock().completes_at(done);
        Ok((data, done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.change(now, Op::Write, offset, data, flags)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.power.lock().start(now)?.report(())?;
        let mut medium = self.medium.lock();
        let done = medium.inner.flush(now)?;
        medium.flushed(done);
        self.power.lock().completes_at(done);
        Ok(done)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.change(now, Op::Trim, offset, Payload::zeroes(len), WriteFlags::NONE)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.medium.lock().inner.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let done = {
            let mut medium = self.medium.lock();
            medium.events += 1;
            medium.inner.notify(now, event)?
        };
        if event == Event::Drain { self.flush(done) } else { Ok(done) }
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.medium.lock().inner.metrics(now)
    }
}
