//! What both architectures share: serving the host from frames on flash.

mod whereabouts;

use tierstack_core::{
    BlockDevice, DeviceInfo, Durability, Error, Estimate, Event, Metrics, Op, PastWrites, Payload,
    Phase, Result, Time, WriteFlags,
};
use tierstack_support::Agenda;

use crate::agent::Agent;
use crate::background::Chores;
use crate::direct::DirectWrites;
use crate::forecast::Forecast;
use crate::movement::Mover;
use crate::pace::Pace;
use crate::promotion::Promotions;
use crate::reader::Reader;
use crate::residency::Residency;
use crate::routing::Router;
use crate::writer::Writer;
use crate::{Caching, ReplacementPolicy, WriteMode};

#[derive(Debug)]
pub(crate) struct FlashTier<F, S> {
    info: DeviceInfo,
    flash: Residency<F, S>,
    router: Router,
    reader: Reader,
    direct: DirectWrites,
    mover: Mover,
    promotions: Promotions,
    agent: Option<Agent>,
    agenda: Agenda,
    /// The last failure of work that no request was waiting for. The data stays where it was, and
    /// the error comes back to the first request that cannot do without that work.
    setback: Option<Error>,
}

impl<F, S> FlashTier<F, S> {
    pub(crate) fn flash(&self) -> &Residency<F, S> {
        &self.flash
    }

    pub(crate) fn into_inner(self) -> (F, S) {
        self.flash.into_devices().into_inner()
    }

    /// Changes to the policy that `make` gives, if any, for the pages that are not on their way out.
    pub(crate) fn set_policy(
        &mut self,
        make: impl FnOnce(usize) -> Option<Box<dyn ReplacementPolicy>>,
    ) {
        if let Some(policy) = make(self.flash.layout().frames as usize - self.mover.pace().ahead())
        {
            self.flash.frames_mut().set_policy(policy);
        }
    }
}

impl<F: BlockDevice, S: BlockDevice> FlashTier<F, S> {
    pub(crate) fn new(
        kind: &'static str,
        mut flash: Residency<F, S>,
        caching: &Caching,
        agent: Option<Agent>,
        ready: Time,
    ) -> Self {
        flash.devices_mut().fast.set_handles(caching.data_handle, caching.metadata_handle);
        let (devices, layout) = (flash.devices(), *flash.layout());
        let (fast, slow) = (devices.fast.info(), devices.slow.info());
        let mut info = DeviceInfo::new(kind, slow.capacity);
        info.preferred_io = layout.page_size;
        info.read_cost = slow.read_cost;
        info.write_cost = if caching.mode == WriteMode::Back { fast } else { slow }.write_cost;
        info.queueing = slow.queueing.or(fast.queueing);
        info.durability = match flash.map() {
            Some(_) => devices.durability(),
            None => Durability::OnFlush.resting_on(slow.durability),
        };
        let pace = Pace::new(layout, caching, slow, flash.map().is_some());
        let mut tier = Self {
            router: Router::new(caching, pace.ahead(), info.queueing.is_some()),
            info,
            flash,
            reader: Reader::default(),
            direct: DirectWrites::default(),
            mover: Mover::new(pace),
            promotions: Promotions::new(layout),
            agent,
            agenda: Agenda::new(ready),
            setback: None,
        };
        tier.set_policy(|capacity| caching.policy.build(capacity));
        tier
    }

    #[inline]
    fn writer(&mut self) -> Writer<'_, F, S> {
        let Self { flash, mover, direct, agenda, .. } = self;
        Writer { flash, mover, direct, agenda }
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
        self.setback = self.agenda.resume();
        tracing::debug!(error = ?self.setback, "background work failed");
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
        let Self { router, reader, flash, promotions, .. } = self;
        let is_cut_off = router.follow(Op::Read, offset, len, flash.frames());
        let (data, done) = reader.read(flash, promotions, now, offset..offset + len, is_cut_off)?;
        Ok((data, self.served(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        self.admit(now);
        self.promotions.invalidate(offset..offset + data.len());
        self.flash.devices_mut().slow.expect_handle(offset, data.len(), flags);
        let is_cut_off = self.router.follow(Op::Write, offset, data.len(), self.flash.frames());
        let done = match self.router.mode(is_cut_off) {
            WriteMode::Back => self.writer().write_back(now, offset, data, flags)?,
            _ if data.is_empty() => now,
            mode => self.writer().write_direct(now, offset, data, flags, mode)?,
        };
        Ok(self.served(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.admit(now);
        let done = self.writer().flush(now)?;
        Ok(self.served(done))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        self.admit(now);
        self.promotions.invalidate(offset..offset + len);
        let done = self.writer().trim(now, offset..offset + len)?;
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
                let saved = self.writer().save(now, 0..u64::MAX)?;
                self.empty(saved)?
            }
            Event::DropCaches => self.empty(now)?,
            Event::ResetMetrics => {
                (self.reader, self.setback) = Default::default();
                self.router.reset_counters();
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
        let (read_hits, read_misses) = self.reader.counters();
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
            .with_memory_when_full(capacity * frames.memory_each());
        if let Some(map) = self.flash.map() {
            metrics = metrics
                .with_count("pages_demoted", self.agent.as_ref().map_or(0, Agent::pages_demoted))
                .with_count("map_sectors_written", map.sectors_written());
        }
        if let Some(bytes) = self.router.bytes_bypassed() {
            metrics = metrics.with_count("bytes_bypassed", bytes);
        }
        if let Some(error) = self.agenda.failure().or(self.setback.as_ref()) {
            metrics = metrics.with_warning(format!("pages could not be moved: {error}"));
        }
        self.flash.devices().below(metrics, now)
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.info.check(op, offset, len).ok().filter(|()| len > 0)?;
        let Self { flash, promotions, router, .. } = self;
        Forecast { flash, promotions, router }.of(now, op, offset..offset + len, flags)
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        let is_empty = self.flash.frames().resident() == 0 && self.promotions.is_empty();
        self.flash.devices_mut().slow.precondition_home(now, past, is_empty)
    }

    fn allocation(&self, offset: u64, len: u64) -> tierstack_core::Extent {
        self.first_extent(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn tierstack_core::Fetch>>) {
        self.name_fetches(offset, len, found);
    }
}
