//! The cache's state, its promise and its figures.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use tierstack_core::{
    AccessCost, BlockDevice, DeviceInfo, Durability, Error, Metrics, Result, Span, Time,
};

use crate::budget::Reserve;
use crate::config::share_of;
use crate::frames::{Frames, Page, Slot};
use crate::sectors::Sectors;
use crate::store::Store;
use crate::{Backup, BatteryConfig, DirtyCacheConfig, KIND, SyncPolicy};

/// A write-back LRU cache in front of `D`; see the [crate] docs.
///
/// Dropping it writes nothing, as a power cut would not. Send `Event::Drain` first.
#[derive(Debug)]
pub struct DirtyCache<D> {
    pub(crate) inner: D,
    pub(crate) info: DeviceInfo,
    pub(crate) page_size: u64,
    pub(crate) frames: Frames,
    pub(crate) store: Store,
    pub(crate) policy: Box<dyn SyncPolicy>,
    pub(crate) bounded: bool,
    pub(crate) budget: u64,
    /// Whether detections set the budget.
    pub(crate) learns_budget: bool,
    pub(crate) reserve: Option<Reserve>,
    pub(crate) battery: Option<BatteryConfig>,
    pub(crate) idle_after: Span,
    pub(crate) idle_batch: u64,
    /// When each write-back that still counts against the budget completes.
    pub(crate) in_flight: BinaryHeap<Reverse<Time>>,
    /// Dirty sectors whose contents were found damaged.
    pub(crate) damaged: BTreeMap<Page, Sectors>,
    /// The failure that stopped background work.
    pub(crate) stalled: Option<Error>,
    /// Whether the host has made a request since the last detection.
    pub(crate) used: bool,
    pub(crate) times: Times,
    pub(crate) counters: Counters,
    /// A list of frames, kept for its memory.
    pub(crate) scratch: Vec<Slot>,
}

#[derive(Debug, Default)]
pub(crate) struct Times {
    /// Background work starts no earlier.
    pub(crate) advanced: Time,
    /// The latest at which a request was issued.
    pub(crate) issued: Time,
    /// When the next batch may be written in idle time.
    pub(crate) idle_from: Time,
    /// When all the host's changes have completed.
    pub(crate) acknowledged: Time,
    /// When all changes sent below have completed.
    pub(crate) written: Time,
    /// When all flushes sent below have completed.
    pub(crate) flushed: Time,
    /// When the host made the oldest change that is below but not flushed there.
    pub(crate) unflushed_since: Option<Time>,
}

#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(crate) read_hits: u64,
    pub(crate) read_misses: u64,
    pub(crate) max_dirty: u64,
    pub(crate) pages_written: u64,
    pub(crate) idle_pages: u64,
    pub(crate) budget_waits: u64,
    pub(crate) absorbed: u64,
    pub(crate) detections: u64,
    pub(crate) detection_pages: u64,
    pub(crate) lost_pages: u64,
    pub(crate) damaged_pages: u64,
    pub(crate) max_exposure: Span,
}

impl<D: BlockDevice> DirtyCache<D> {
    /// An empty cache in front of `inner`, at the start of virtual time.
    pub fn new(inner: D, config: DirtyCacheConfig) -> Result<Self> {
        Self::starting_at(inner, config, Time::ZERO)
    }

    /// An empty cache whose power comes on at `now`, as after a cut. A capacitor is that much
    /// older, and is measured into a test load before the first request.
    pub fn starting_at(inner: D, config: DirtyCacheConfig, now: Time) -> Result<Self> {
        let frames = config.pages()?;
        let pages = u64::from(frames);
        let (reserve, battery) = match config.backup {
            Backup::None => (None, None),
            Backup::Capacitor(capacitor) => (Some(Reserve::new(capacitor, pages, now)?), None),
            Backup::Battery(battery) => battery.check().map(|()| (None, Some(battery)))?,
        };
        let mut info = DeviceInfo::new(KIND, inner.info().capacity);
        info.preferred_io = config.page_size.max(inner.info().preferred_io);
        info.read_cost = AccessCost::new(config.latency, config.rate);
        info.write_cost = info.read_cost;
        let bounded = config.policy.is_bounded();
        let mut cache = Self {
            inner,
            info,
            page_size: config.page_size,
            frames: Frames::new(
                frames,
                share_of(config.policy.cold_share(), pages),
                battery.is_some(),
            ),
            store: Store::new(config.store, frames, config.page_size)?,
            policy: config.policy,
            bounded,
            budget: share_of(config.budget.unwrap_or(1.0), pages),
            learns_budget: bounded && config.budget.is_none(),
            reserve,
            battery,
            idle_after: config.idle_after.unwrap_or(Span::MAX),
            idle_batch: config.idle_batch.into(),
            in_flight: BinaryHeap::new(),
            damaged: BTreeMap::new(),
            stalled: None,
            used: false,
            times: Times { advanced: now, issued: now, ..Times::default() },
            counters: Counters::default(),
            scratch: Vec::new(),
        };
        if let Some(reserve) = cache.reserve.as_ref().filter(|_| cache.learns_budget) {
            cache.budget = reserve.budget_for(reserve.charge(now));
        }
        cache.declare();
        Ok(cache)
    }

    /// The device below.
    pub const fn inner(&self) -> &D {
        &self.inner
    }

    /// Gives the device below back, without the dirty pages.
    pub fn into_inner(self) -> D {
        self.inner
    }

    /// How many pages are dirty.
    pub fn dirty_pages(&self) -> u64 {
        self.frames.dirty_len()
    }

    /// How many pages a bounded policy lets be dirty, while any capacitor is full.
    pub const fn budget_pages(&self) -> u64 {
        self.budget
    }

    /// How many pages may be dirty at `now`; 0 is write-through.
    #[inline]
    pub(crate) fn limit(&self, now: Time) -> u64 {
        match &self.reserve {
            _ if !self.bounded => self.frames.capacity(),
            Some(reserve) if !reserve.is_charged(now) => 0,
            _ => self.budget,
        }
    }

    #[inline]
    pub(crate) fn is_deferring(&self) -> bool {
        self.battery.as_ref().is_some_and(BatteryConfig::is_deferring)
    }

    /// Whether stored energy stands in for flush and FUA.
    #[inline]
    pub(crate) fn absorbs_flushes(&self, now: Time) -> bool {
        self.is_deferring() || (self.reserve.is_some() && self.limit(now) > 0)
    }

    /// Brings the promise up to date. Only the promise looks at the capacitor model directly.
    pub(crate) fn declare(&mut self) {
        let (below, pages) = (self.inner.info(), self.frames.capacity());
        let promise = match (&self.reserve, &self.battery) {
            // Flushes have been absorbed, and the device below does not take the data.
            (Some(_), _) | (_, Some(_)) if self.stalled.is_some() => Durability::Unprotected,
            (Some(reserve), _)
                if reserve.covers(if self.bounded { self.budget } else { pages }) =>
            {
                Durability::OnCompletion
            }
            (Some(_), _) => Durability::Unprotected,
            (_, Some(battery)) if battery.defer_sync => Durability::Deferred {
                window: battery.window(below.write_cost.of(self.page_size) * pages),
            },
            _ => Durability::OnFlush,
        };
        self.info.durability = promise.resting_on(below.durability);
    }

    pub(crate) fn report(&self, now: Time) -> Metrics {
        let done = &self.counters;
        let reads = (done.read_hits + done.read_misses).max(1);
        let mut metrics = Metrics::new(KIND)
            .with_real("read_hit_ratio", done.read_hits as f64 / reads as f64)
            .with_count("resident_pages", self.frames.len())
            .with_count("dirty_pages", self.dirty_pages())
            .with_count("max_dirty_pages", done.max_dirty)
            .with_count("budget_pages", self.budget)
            .with_count("budget_waits", done.budget_waits)
            .with_count("pages_written_back", done.pages_written)
            .with_count("idle_pages_written_back", done.idle_pages)
            .with_count("absorbed_flushes", done.absorbed)
            .with_count("damaged_pages", done.damaged_pages)
            .with_count("stored_bytes", self.store.stored_bytes())
            // A frame, its entry in the store and the index, and four list nodes.
            .with_memory_when_full(
                self.frames.capacity().min(self.info.capacity / self.page_size) * 160,
            );
        let mut warnings: Vec<String> = Vec::new();
        if let Some(reserve) = &self.reserve {
            metrics = metrics
                .with_backup_power()
                .with_real("capacitance", reserve.capacitance(now))
                .with_count("detections", done.detections)
                .with_count("detection_pages", done.detection_pages)
                .with_count("lost_pages", done.lost_pages);
            if self.info.durability == Durability::Unprotected {
                warnings.push("a power failure can lose flushed data".into());
            } else if self.learns_budget && self.budget == 0 {
                warnings.push("the capacitor is worn out, so every write goes through".into());
            }
        }
        if self.battery.is_some() {
            metrics = metrics
                .with_backup_power()
                .with_count("deferring", self.is_deferring().into())
                .with_real("max_exposure_s", done.max_exposure.as_secs_f64());
        }
        if let Durability::Deferred { window } = self.info.durability {
            metrics = metrics.with_real("loss_window_s", window.as_secs_f64());
            warnings.push(format!("syncs are deferred: a power cut can lose the last {window}"));
            if done.max_exposure > window {
                let exposure = done.max_exposure;
                warnings.push(format!("the device below is too slow: a write waited {exposure}"));
            }
        }
        warnings.extend(self.stalled.iter().map(|error| format!("write-back failed: {error}")));
        warnings.extend(self.check_undamaged().err().map(|error| error.cause().to_owned()));
        warnings
            .into_iter()
            .fold(metrics, Metrics::with_warning)
            .with_below(self.inner.metrics(now))
    }
}
