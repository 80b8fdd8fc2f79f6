//! What both architectures share: serving the host from frames on flash.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, Error, Event, Metrics, Op, Payload, PayloadBuilder, Phase,
    Result, Time, WriteFlags,
};
use tierstack_support::{Agenda, pieces};

use crate::agent::Agent;
use crate::background::Chores;
use crate::frames::{Frames, Run};
use crate::movement::Mover;
use crate::promotion::Promotions;
use crate::residency::{DataFrom, Residency};

#[derive(Debug, Default)]
struct HostCounters {
    read_hits: u64,
    read_misses: u64,
    /// The last failure of work that no request was waiting for. The data stays where it was, and
    /// the error comes back to the first request that cannot do without that work.
    setback: Option<Error>,
}

#[derive(Debug)]
pub(crate) struct FlashTier<F, S> {
    info: DeviceInfo,
    flash: Residency<F, S>,
    mover: Mover,
    promotions: Promotions,
    agent: Option<Agent>,
    agenda: Agenda,
    counters: HostCounters,
    /// A list to reuse, so that reads do not allocate.
    runs: Vec<Run>,
}

impl<F, S> FlashTier<F, S> {
    pub(crate) fn flash(&self) -> &Residency<F, S> {
        &self.flash
    }

    pub(crate) fn into_inner(self) -> (F, S) {
        self.flash.into_devices().into_inner()
    }
}

impl<F: BlockDevice, S: BlockDevice> FlashTier<F, S> {
    pub(crate) fn new(
        kind: &'static str,
        flash: Residency<F, S>,
        agent: Option<Agent>,
        ready: Time,
    ) -> Self {
        let (devices, layout) = (flash.devices(), *flash.layout());
        let (fast, slow) = (devices.fast.info(), devices.slow.info());
        let mut info = DeviceInfo::new(kind, slow.capacity);
        info.preferred_io = layout.page_size;
        (info.read_cost, info.write_cost) = (slow.read_cost, fast.write_cost);
        info.durability = match flash.map() {
            Some(_) => devices.durability(),
            None => Durability::OnFlush.resting_on(slow.durability),
        };
        Self {
            info,
            flash,
            mover: Mover::new(layout.frames),
            promotions: Promotions::new(layout),
            agent,
            agenda: Agenda::new(ready),
            counters: HostCounters::default(),
            runs: Vec::new(),
        }
    }

    #[inline]
    fn background(&mut self) -> (&mut Agenda, Chores<'_, F, S>) {
        let Self { agenda, flash, mover, promotions, agent, .. } = self;
        (agenda, Chores { flash, mover, promotions, agent })
    }

    /// Catches up to a request.
    #[inline(always)]
    fn admit(&mut self, now: Time) {
        let (agenda, mut chores) = self.background();
        agenda.catch_up(&mut chores, now);
        if agenda.failure().is_some() {
            self.resume();
        }
        // Data that arrives at this very instant was asked for first.
        if !self.promotions.is_empty() {
            self.take_due_steps();
        }
    }

    /// Every call gives failed work another chance.
    #[cold]
    fn resume(&mut self) {
        self.counters.setback = self.agenda.resume();
        tracing::debug!(error = ?self.counters.setback, "background work failed");
    }

    /// Starts the work that a request has made due.
    #[inline]
    fn served(&mut self, done: Time) -> Time {
        if !self.promotions.is_empty() || !self.mover.is_at_rest(&self.flash) {
            self.take_due_steps();
        }
        self.agenda.served(done)
    }

    fn take_due_steps(&mut self) {
        let (agenda, mut chores) = self.background();
        agenda.take_due_steps(&mut chores);
    }

    /// Fills in what flash lacks of `runs`: from earlier fetches, or with one disk request.
    #[inline]
    fn fetch(
        &mut self,
        now: Time,
        runs: &mut Vec<Run>,
        offset: u64,
        data: &mut PayloadBuilder,
    ) -> Result<Time> {
        let (mut done, mut span) = (now, None::<Range<u64>>);
        for run in runs.iter().filter(|run| run.flash.is_none()) {
            match self.promotions.find(run.offset..run.end()) {
                Some((part, arrives_at)) => {
                    data.put(run.offset - offset, part);
                    done = done.max(arrives_at);
                }
                None => span = Some(span.map_or(run.offset, |span| span.start)..run.end()),
            }
        }
        let Some(span) = span else {
            self.counters.read_hits += 1;
            return Ok(done);
        };
        self.counters.read_misses += 1;
        let unit = self.flash.layout().fetch_size;
        let start = span.start / unit * unit;
        let end = span.end.div_ceil(unit).saturating_mul(unit).min(self.info.capacity);
        // Widening must not make the transfer too long.
        let (start, end) = match self.info.check(Op::Read, start, end - start) {
            Ok(()) => (start, end),
            Err(_) => (span.start, span.end),
        };
        let (fetched, read) = self.flash.devices_mut().slow.read(now, start, end - start)?;
        for run in runs.iter().filter(|run| run.flash.is_none() && span.contains(&run.offset)) {
            data.put(run.offset - offset, fetched.slice(run.offset - start, run.len));
        }
        // The gaps are listed now: later the disk may hold newer data than was fetched.
        if runs.first().zip(runs.last()).is_none_or(|(a, z)| (a.offset, z.end()) != (start, end)) {
            self.flash.frames_mut().locate(start, end - start, None, runs);
        }
        self.promotions.add(now, runs, &fetched, read);
        Ok(done.max(read))
    }

    #[inline]
    fn store(&mut self, now: Time, offset: u64, data: &Payload) -> Result<Time> {
        let (layout, mut done) = (*self.flash.layout(), now);
        self.promotions.invalidate(offset..offset + data.len());
        for piece in pieces(offset, data.len(), layout.extent_size) {
            let offset = offset + piece.position;
            if self.flash.frames().free() < layout.count_pages(offset, piece.len) {
                self.make_room(now, layout.pages(offset, piece.len))?;
            }
            let part = data.slice(piece.position, piece.len);
            done = done.max(self.flash.store(now, offset, &part, DataFrom::Host)?);
        }
        Ok(done)
    }

    /// Frees a frame for each of `pages` that has none.
    fn make_room(&mut self, now: Time, pages: Range<u64>) -> Result<()> {
        // Each further round has evicted one of these pages.
        loop {
            let (frames, mut absent) = (self.flash.frames_mut(), 0);
            for page in pages.clone() {
                match frames.find(page) {
                    Some(frame) => frames.touch(frame, now),
                    None => absent += 1,
                }
            }
            if absent <= frames.free() {
                return Ok(());
            }
            self.mover.make_room(&mut self.flash, self.agenda.clock(), absent)?;
        }
    }

    /// Makes the host's writes to `pages` durable, if not more.
    fn persist(&mut self, now: Time, pages: Range<u64>) -> Result<Time> {
        let _phase = Phase::enter("checkpoint");
        if self.flash.map().is_some() { self.flash.commit(now) } else { self.save(now, pages) }
    }

    /// Makes `pages` durable on the disk.
    fn save(&mut self, now: Time, pages: Range<u64>) -> Result<Time> {
        let now = now.max(self.agenda.clock());
        self.mover.write_back().write_all(&mut self.flash, now, pages)?;
        self.flash.devices_mut().slow.flush(now)
    }

    fn empty(&mut self, now: Time) -> Result<Time> {
        self.promotions.clear();
        self.mover.evict_clean(&mut self.flash, now.max(self.agenda.clock()))
    }
}

impl<F: BlockDevice, S: BlockDevice> BlockDevice for FlashTier<F, S> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        self.admit(now);
        let (mut data, mut runs) = (PayloadBuilder::new(len), std::mem::take(&mut self.runs));
        self.flash.frames_mut().locate(offset, len, Some(now), &mut runs);
        let gathered = self.flash.gather(now, &runs, offset, &mut data)?;
        let fetched = self.fetch(now, &mut runs, offset, &mut data)?;
        self.runs = runs;
        Ok((data.finish(), self.served(gathered.max(fetched))))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        self.admit(now);
        let mut done = self.store(now, offset, &data)?;
        if flags.contains(WriteFlags::FUA) && !data.is_empty() {
            done = self.persist(done, self.flash.layout().pages(offset, data.len()))?;
        }
        Ok(self.served(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.admit(now);
        let done = self.persist(now, 0..u64::MAX)?;
        Ok(self.served(done))
    }

    fn trim(&mut self, mut now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        self.admit(now);
        self.promotions.invalidate(offset..offset + len);
        // A copy that is on its way must not land on the trimmed range afterwards.
        if let Some(read) = self.mover.write_back().read_at() {
            now = read.max(self.agenda.clock());
            // If it fails its pages are dirty again, and a trim may be what makes room for them.
            if let Err(error) = self.mover.write_back().write(&mut self.flash, now) {
                self.agenda.pause(error);
            }
        }
        let done = self.flash.trim(now, offset..offset + len)?;
        Ok(self.served(done))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        if self.agenda.failure().is_some() {
            self.resume();
        }
        let (agenda, mut chores) = self.background();
        agenda.advance(&mut chores, until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.admit(now);
        let done = match event {
            Event::Drain => {
                let _phase = Phase::enter("drain");
                let saved = self.save(now, 0..u64::MAX)?;
                self.empty(saved)?
            }
            Event::DropCaches => self.empty(now)?,
            Event::ResetMetrics => {
                self.counters = HostCounters::default();
                self.flash.reset_counters();
                self.mover.reset_counters();
                self.promotions.reset_counters();
                self.agent.iter_mut().for_each(Agent::reset_counters);
                now
            }
            _ => now,
        };
        self.flash.devices_mut().notify(done, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let HostCounters { read_hits, read_misses, .. } = self.counters;
        let (frames, capacity) = (self.flash.frames(), u64::from(self.flash.layout().frames));
        let (written_back, evicted) = self.mover.counters();
        let mut metrics = Metrics::new(self.info.kind)
            .with_count("read_hits", read_hits)
            .with_count("read_misses", read_misses)
            .with_real("read_hit_ratio", read_hits as f64 / (read_hits + read_misses).max(1) as f64)
            .with_count("pages_promoted", self.promotions.pages_promoted())
            .with_count("pages_written_back", written_back)
            .with_count("pages_evicted", evicted)
            .with_count("resident_pages", frames.resident() as u64)
            .with_count("dirty_pages", frames.dirty())
            .with_count("capacity_pages", capacity)
            .with_memory_when_full(capacity * Frames::MEMORY_EACH);
        if let Some(map) = self.flash.map() {
            metrics = metrics
                .with_count("pages_demoted", self.agent.as_ref().map_or(0, Agent::pages_demoted))
                .with_count("map_sectors_written", map.sectors_written());
        }
        if let Some(error) = self.agenda.failure().or(self.counters.setback.as_ref()) {
            metrics = metrics.with_warning(format!("pages could not be moved: {error}"));
        }
        self.flash.devices().below(metrics, now)
    }
}
