//! When dirty pages are written back ahead of need.

use std::fmt::Debug;

use tierstack_core::Result;

use crate::config::{require_share, share_of};

/// What a [`SyncPolicy`] decides on.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Pressure {
    /// Dirty pages whose write-back has not started; at least one.
    pub dirty: u64,
    /// How many pages may be dirty.
    pub budget: u64,
    /// Whether the least recently used dirty page is in the [cold end](SyncPolicy::cold_share).
    pub is_cold: bool,
}

/// Decides whether to start writing the least recently used dirty page.
///
/// The cache itself writes a page when it is evicted, or when a write would exceed the budget.
pub trait SyncPolicy: Debug + Send {
    /// Asked in idle time, page after page, until it says no.
    fn sync_when_idle(&self, pressure: Pressure) -> bool;

    /// Asked after a write, once for each page that it made dirty. The host does not wait.
    fn sync_when_busy(&self, _: Pressure) -> bool {
        false
    }

    /// The share of a full cache, at the old end of the LRU list, that counts as cold.
    fn cold_share(&self) -> f64 {
        0.0
    }

    /// Whether the cache is to enforce its budget.
    fn is_bounded(&self) -> bool {
        true
    }
}

/// No bound on dirty pages, however weak the capacitor has become.
#[derive(Debug, Clone, Copy, Default)]
pub struct Baseline;

impl SyncPolicy for Baseline {
    fn sync_when_idle(&self, _: Pressure) -> bool {
        false
    }

    fn is_bounded(&self) -> bool {
        false
    }
}

/// The paper's Method 1: a page is written only when the budget is reached.
#[derive(Debug, Clone, Copy, Default)]
pub struct AtBudget;

impl SyncPolicy for AtBudget {
    fn sync_when_idle(&self, _: Pressure) -> bool {
        false
    }
}

/// The paper's Method 2: every dirty page is written in idle time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Idle;

impl SyncPolicy for Idle {
    fn sync_when_idle(&self, _: Pressure) -> bool {
        true
    }
}

/// The paper's scheme: pages are written when the budget is near, and cold ones in idle time.
#[derive(Debug, Clone, Copy)]
pub struct Smart {
    budget_threshold: f64,
    cold_threshold: f64,
}

impl Smart {
    /// The paper's value of both thresholds.
    pub const THRESHOLD: f64 = 0.05;

    /// The budget is near within `budget_threshold` of it, and the oldest `cold_threshold` of the
    /// cache is cold. Both are shares from 0 to 1.
    pub fn new(budget_threshold: f64, cold_threshold: f64) -> Result<Self> {
        require_share("budget_threshold", budget_threshold)?;
        require_share("cold_threshold", cold_threshold)?;
        Ok(Self { budget_threshold, cold_threshold })
    }
}

impl Default for Smart {
    fn default() -> Self {
        Self { budget_threshold: Self::THRESHOLD, cold_threshold: Self::THRESHOLD }
    }
}

impl SyncPolicy for Smart {
    fn sync_when_idle(&self, pressure: Pressure) -> bool {
        pressure.is_cold || self.sync_when_busy(pressure)
    }

    fn sync_when_busy(&self, Pressure { dirty, budget, .. }: Pressure) -> bool {
        dirty + share_of(self.budget_threshold, budget) >= budget
    }

    fn cold_share(&self) -> f64 {
        self.cold_threshold
    }
}
