//! How many pages may be dirty, and what the policy makes of their number.

use tierstack_core::Time;

use crate::backup::Supply;
use crate::config::share_of;
use crate::pages::Pages;
use crate::{Pressure, SyncPolicy};

#[derive(Debug)]
pub(crate) struct Budget {
    policy: Box<dyn SyncPolicy>,
    is_bounded: bool,
    /// Whether detections set it.
    is_learnt: bool,
    pages: u64,
    capacity: u64,
}

impl Budget {
    /// For a cache of `capacity` pages, of which a `fixed` share may be dirty.
    pub(crate) fn new(policy: Box<dyn SyncPolicy>, fixed: Option<f64>, capacity: u64) -> Self {
        let (is_bounded, pages) = (policy.is_bounded(), share_of(fixed.unwrap_or(1.0), capacity));
        Self { policy, is_bounded, is_learnt: is_bounded && fixed.is_none(), pages, capacity }
    }

    pub(crate) const fn pages(&self) -> u64 {
        self.pages
    }

    pub(crate) const fn is_learnt(&self) -> bool {
        self.is_learnt
    }

    /// Takes the result of a detection, unless the budget is fixed or ignored.
    pub(crate) fn learn(&mut self, pages: u64) {
        self.pages = if self.is_learnt { pages } else { self.pages };
    }

    /// The most pages that can be dirty at any time.
    #[inline]
    pub(crate) const fn most(&self) -> u64 {
        if self.is_bounded { self.pages } else { self.capacity }
    }

    /// How many pages may be dirty at `now`; 0 is write-through.
    #[inline]
    pub(crate) fn limit(&self, supply: &Supply, now: Time) -> u64 {
        let is_recharging = supply.reserve().is_some_and(|reserve| !reserve.is_charged(now));
        if self.is_bounded && is_recharging { 0 } else { self.most() }
    }

    #[inline]
    pub(crate) fn wants_idle_sync(&self, pages: &Pages) -> bool {
        pages.dirty() > 0 && self.policy.sync_when_idle(self.pressure(pages, 0))
    }

    /// How many pages the policy wants written at once, now that `dirtied` more are dirty.
    #[inline]
    pub(crate) fn busy_syncs(&self, pages: &Pages, dirtied: u64) -> u64 {
        let wants = |&fewer: &u64| self.policy.sync_when_busy(self.pressure(pages, fewer));
        (0..dirtied.min(pages.dirty())).take_while(wants).count() as u64
    }

    /// What the policy sees, with `fewer` dirty pages than there are.
    #[inline]
    fn pressure(&self, pages: &Pages, fewer: u64) -> Pressure {
        let (dirty, is_cold) = (pages.dirty() - fewer, pages.frames().has_cold_dirty());
        Pressure { dirty, budget: self.pages, is_cold }
    }
}
