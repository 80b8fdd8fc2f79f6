//! What both architectures share: serving the host from frames on flash.

use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, Error, Event, Metrics, Op, Payload, PayloadBuilder, Phase,
    Result, Time, WriteFlags,
};
use tierstack_support::pieces;

use crate::agent::Agent;
use crate::barrier::Barrier;
use crate::config::Layout;
use crate::frames::{Frames, Run, mask_of};
use crate::map::StoredMap;

/// Where the data that goes into a frame comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    Host,
    Disk,
}

#[derive(Debug, Default)]
pub(crate) struct Counts {
    read_hits: u64,
    read_misses: u64,
    promoted: u64,
    pub(crate) written_back: u64,
    pub(crate) evicted: u64,
    pub(crate) demoted: u64,
    pub(crate) map_sectors: u64,
    /// The last failure of work that no request was waiting for.
    setback: Option<Error>,
}

#[derive(Debug)]
pub(crate) struct Tier<F, S> {
    info: DeviceInfo,
    pub(crate) layout: Layout,
    pub(crate) fast: Barrier<F>,
    pub(crate) slow: Barrier<S>,
    pub(crate) frames: Frames,
    /// Present in an extended disk, and absent in a buffer pool.
    pub(crate) map: Option<StoredMap>,
    pub(crate) agent: Option<Agent>,
    /// When all host requests so far will have completed.
    pub(crate) quiet_at: Time,
    pub(crate) counts: Counts,
    /// Lists to reuse, so that requests do not allocate.
    spare_runs: Vec<Vec<Run>>,
}

impl<F: BlockDevice, S: BlockDevice> Tier<F, S> {
    pub(crate) fn new(
        kind: &'static str,
        fast: F,
        slow: S,
        layout: Layout,
        map: Option<StoredMap>,
    ) -> Self {
        let mut info = DeviceInfo::new(kind, slow.info().capacity);
        info.preferred_io = layout.page_size;
        (info.read_cost, info.write_cost) = (slow.info().read_cost, fast.info().write_cost);
        info.durability = Durability::OnFlush.resting_on(slow.info().durability);
        if map.is_some() {
            info.durability = info.durability.resting_on(fast.info().durability);
        }
        Self {
            info,
            layout,
            fast: Barrier::new(fast),
            slow: Barrier::new(slow),
            frames: Frames::new(layout),
            map,
            agent: None,
            quiet_at: Time::ZERO,
            counts: Counts::default(),
            spare_runs: Vec::new(),
        }
    }

    /// Lends `work` an empty list of runs.
    pub(crate) fn with_runs<T>(&mut self, work: impl FnOnce(&mut Self, &mut Vec<Run>) -> T) -> T {
        let mut runs = self.spare_runs.pop().unwrap_or_default();
        let outcome = work(self, &mut runs);
        runs.clear();
        self.spare_runs.push(runs);
        outcome
    }

    /// Notes the failure of optional work. The data stays where it was, and the error comes back
    /// to the first request that cannot do without that work.
    pub(crate) fn tolerate<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let note = |error| {
            tracing::debug!(%error, "background work failed");
            self.counts.setback = Some(error);
        };
        outcome.map_err(note).ok()
    }

    /// Lays the flash-resident `runs` over `data`, which starts at `offset`.
    pub(crate) fn gather(
        &mut self,
        now: Time,
        runs: &[Run],
        offset: u64,
        data: &mut PayloadBuilder,
    ) -> Result<Time> {
        runs.iter().try_fold(now, |done, run| {
            let Some(at) = run.flash else { return Ok(done) };
            let (part, read) = self.fast.device.read(now.max(run.ready_at), at, run.len)?;
            data.put(run.offset - offset, part);
            Ok(done.max(read))
        })
    }

    /// Reads what flash lacks of `runs` with one disk request, and keeps a copy on flash.
    fn fetch(
        &mut self,
        now: Time,
        runs: &mut Vec<Run>,
        offset: u64,
        data: &mut PayloadBuilder,
    ) -> Result<Time> {
        let missing = || runs.iter().filter(|run| run.flash.is_none());
        let (Some(first), Some(last)) = (missing().next(), missing().next_back()) else {
            self.counts.read_hits += 1;
            return Ok(now);
        };
        self.counts.read_misses += 1;
        let unit = self.layout.fetch_size;
        let start = first.offset / unit * unit;
        let end = last.end().div_ceil(unit).saturating_mul(unit).min(self.info.capacity);
        // Widening must not make the transfer too long.
        let (start, end) = match self.info.check(Op::Read, start, end - start) {
            Ok(()) => (start, end),
            Err(_) => (first.offset, last.end()),
        };
        let (fetched, done) = self.slow.device.read(now, start, end - start)?;
        for run in missing() {
            data.put(run.offset - offset, fetched.slice(run.offset - start, run.len));
        }
        // The gaps are listed before any is filled: making room can write newer data to the disk.
        let _phase = Phase::enter("promotion");
        self.frames.locate(start, end - start, None, runs);
        let promoted = runs.iter().filter(|run| run.flash.is_none()).try_for_each(|run| {
            let part = fetched.slice(run.offset - start, run.len);
            self.store(done, run.offset, &part, Source::Disk).map(drop)
        });
        self.tolerate(promoted);
        Ok(done)
    }

    fn store(&mut self, now: Time, offset: u64, data: &Payload, source: Source) -> Result<Time> {
        let mut done = now;
        for piece in pieces(offset, data.len(), self.layout.extent_size) {
            let (offset, data) = (offset + piece.position, data.slice(piece.position, piece.len));
            let stored = self
                .with_runs(|tier, runs| tier.store_in_extent(now, offset, &data, source, runs))?;
            done = done.max(stored);
        }
        Ok(done)
    }

    fn store_in_extent(
        &mut self,
        now: Time,
        offset: u64,
        data: &Payload,
        source: Source,
        runs: &mut Vec<Run>,
    ) -> Result<Time> {
        let pages = self.layout.pages(offset, data.len());
        let count = (pages.end - pages.start) as usize;
        if self.frames.free() < count && pages.clone().any(|page| self.frames.find(page).is_none())
        {
            self.make_room(now, count)?;
        }
        let (free, page_size) = (self.frames.free(), self.layout.page_size);
        let mut grows = false;
        for piece in pieces(offset, data.len(), page_size) {
            let frame = match self.frames.find(piece.unit) {
                Some(frame) => {
                    self.frames.touch(frame, now);
                    frame
                }
                None => self.frames.admit(piece.unit, now),
            };
            match source {
                Source::Host => self.frames.set_dirty(frame, true),
                Source::Disk => self.counts.promoted += 1,
            }
            grows |= mask_of(piece) & !self.frames[frame].sectors != 0;
            let ready_at = self.frames[frame].ready_at.max(now);
            self.frames[frame].ready_at = ready_at;
            let flash = Some(self.layout.offset_of(frame) + piece.within);
            Run { offset: offset + piece.position, len: piece.len, flash, ready_at }
                .append_to(runs);
        }
        let mut done = now;
        for (run, at) in runs.iter().filter_map(|run| Some((run, run.flash?))) {
            let part = data.slice(run.offset - offset, run.len);
            done = done.max(self.fast.write(run.ready_at, at, part)?);
            // Only now: after a failed write a frame must not claim sectors that it never got.
            for piece in pieces(at - self.layout.start, if grows { run.len } else { 0 }, page_size)
            {
                let frame = piece.unit as u32;
                self.set_sectors(frame, self.frames[frame].sectors | mask_of(piece));
            }
        }
        if self.frames.free() < free {
            let prepared = self.prepare_room(now);
            self.tolerate(prepared);
        }
        Ok(done)
    }

    fn set_sectors(&mut self, frame: u32, sectors: u32) {
        if std::mem::replace(&mut self.frames[frame].sectors, sectors) != sectors
            && let Some(map) = &mut self.map
        {
            map.note_change(frame);
        }
    }

    /// Makes the host's writes to `pages` durable, if not more.
    fn persist(&mut self, now: Time, pages: std::ops::Range<u64>) -> Result<Time> {
        let _phase = Phase::enter("checkpoint");
        if self.map.is_some() {
            return self.commit(now);
        }
        self.write_back_all(now, pages)?;
        self.slow.flush(now)
    }

    fn completed(&mut self, done: Time) -> Time {
        self.quiet_at = self.quiet_at.max(done);
        done
    }
}

impl<F: BlockDevice, S: BlockDevice> BlockDevice for Tier<F, S> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        let mut data = PayloadBuilder::new(len);
        let done = self.with_runs(|tier, runs| {
            tier.frames.locate(offset, len, Some(now), runs);
            let gathered = tier.gather(now, runs, offset, &mut data)?;
            tier.fetch(now, runs, offset, &mut data).map(|fetched| fetched.max(gathered))
        })?;
        Ok((data.finish(), self.completed(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        let mut done = self.store(now, offset, &data, Source::Host)?;
        if flags.contains(WriteFlags::FUA) && !data.is_empty() {
            done = self.persist(done, self.layout.pages(offset, data.len()))?;
        }
        Ok(self.completed(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let done = self.persist(now, 0..u64::MAX)?;
        Ok(self.completed(done))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        if let Some(map) = &mut self.map {
            map.trimmed = true;
        }
        let done = self.slow.trim(now, offset, len)?;
        let page_size = self.layout.page_size;
        for frame in self.frames.holding(self.layout.pages(offset, len)) {
            let start = self.frames[frame].page * page_size;
            let (from, to) = (offset.max(start), (offset + len).min(start + page_size));
            let trimmed: u32 = pieces(from, to - from, page_size).map(mask_of).sum();
            match self.frames[frame].sectors & !trimmed {
                0 => self.vacate(frame, now),
                rest => self.set_sectors(frame, rest),
            }
        }
        Ok(self.completed(done))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.run_agent(until)?;
        self.advance_below(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let done = match event {
            Event::Drain => {
                let _phase = Phase::enter("drain");
                self.write_back_all(now, 0..u64::MAX)?;
                let saved = self.slow.flush(now)?;
                self.evict_clean(saved)?
            }
            Event::DropCaches => self.evict_clean(now)?,
            Event::ResetMetrics => {
                self.counts = Counts::default();
                now
            }
            _ => now,
        };
        let (fast, slow) = (&mut self.fast.device, &mut self.slow.device);
        let (fast, slow) = (fast.notify(done, event), slow.notify(done, event));
        Ok(fast?.max(slow?))
    }

    fn metrics(&self, now: Time) -> Metrics {
        let Counts { read_hits, read_misses, .. } = self.counts;
        let mut metrics = Metrics::new(self.info.kind)
            .with_count("read_hits", read_hits)
            .with_count("read_misses", read_misses)
            .with_real("read_hit_ratio", read_hits as f64 / (read_hits + read_misses).max(1) as f64)
            .with_count("pages_promoted", self.counts.promoted)
            .with_count("pages_written_back", self.counts.written_back)
            .with_count("pages_evicted", self.counts.evicted)
            .with_count("resident_pages", self.frames.resident() as u64)
            .with_count("dirty_pages", self.frames.dirty.len())
            .with_count("capacity_pages", self.layout.frames.into())
            .with_memory_when_full(u64::from(self.layout.frames) * Frames::MEMORY_EACH);
        if self.map.is_some() {
            metrics = metrics
                .with_count("pages_demoted", self.counts.demoted)
                .with_count("map_sectors_written", self.counts.map_sectors);
        }
        if let Some(error) = &self.counts.setback {
            metrics = metrics.with_warning(format!("pages could not be moved: {error}"));
        }
        metrics.with_below(self.fast.device.metrics(now)).with_below(self.slow.device.metrics(now))
    }
}
