//! Deferred sync: when flushes are absorbed, and when the flusher makes up for them.

use tierstack_core::{Result, Span, Time};

use crate::config::{require, require_share};

/// The periodic writing of old pages, with the three settings that Linux has for it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Flusher {
    /// How long a page may stay dirty before the flusher writes it.
    pub expire: Span,
    /// How often the flusher wakes.
    pub wake_every: Span,
    /// The dirty share of the cache above which writing starts at once.
    pub background_ratio: f64,
}

impl Flusher {
    /// 30 s, 5 s and 10%.
    pub const STANDARD: Self =
        Self { expire: Span::from_secs(30), wake_every: Span::from_secs(5), background_ratio: 0.1 };
    /// 2 min, 1 min and 50%.
    pub const DEFERRED: Self = Self {
        expire: Span::from_secs(120),
        wake_every: Span::from_secs(60),
        background_ratio: 0.5,
    };

    fn check(&self, [wake_key, ratio_key]: [&'static str; 2]) -> Result<()> {
        require(self.wake_every > Span::ZERO, wake_key, || "must be more than 0".into())?;
        require_share(ratio_key, self.background_ratio)
    }

    /// The first time from `earliest` on at which it wakes.
    pub(crate) fn wake_from(&self, earliest: Time) -> Time {
        let wakes = earliest.as_nanos().div_ceil(self.wake_every.as_nanos());
        Time::ZERO + self.wake_every * wakes
    }
}

/// A battery behind the cache.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct BatteryConfig {
    /// Whether flush and FUA are absorbed; off by default.
    /// [`Event::DeferSync`](tierstack_core::Event::DeferSync) changes it.
    pub defer_sync: bool,
    /// The charge, from 0 to 1; full by default.
    /// [`Event::BatteryLevel`](tierstack_core::Event::BatteryLevel) changes it.
    pub battery_level: f64,
    /// The charge below which nothing is deferred; 0.15 by default.
    pub low_battery: f64,
    /// The flusher while syncs are deferred.
    pub deferred: Flusher,
    /// The flusher at other times.
    pub standard: Flusher,
}

impl Default for BatteryConfig {
    fn default() -> Self {
        Self {
            defer_sync: false,
            battery_level: 1.0,
            low_battery: 0.15,
            deferred: Flusher::DEFERRED,
            standard: Flusher::STANDARD,
        }
    }
}

impl BatteryConfig {
    pub(crate) fn check(&self) -> Result<()> {
        require_share("battery_level", self.battery_level)?;
        require_share("low_battery", self.low_battery)?;
        self.deferred.check(["wake_every", "background_ratio"])?;
        self.standard.check(["standard_wake_every", "standard_background_ratio"])
    }

    #[inline]
    pub(crate) fn is_deferring(&self) -> bool {
        self.defer_sync && self.battery_level >= self.low_battery
    }

    #[inline]
    pub(crate) fn flusher(&self) -> &Flusher {
        if self.is_deferring() { &self.deferred } else { &self.standard }
    }

    /// The age beyond which a write is durable, if writing the whole cache nominally takes `sweep`.
    /// A page can expire just after the flusher has woken, and the flusher's run takes time too.
    pub(crate) fn window(&self, sweep: Span) -> Span {
        let expire = self.deferred.expire.max(self.standard.expire);
        let wake_every = self.deferred.wake_every.max(self.standard.wake_every);
        expire + wake_every + wake_every.max(sweep * 2).max(Span::from_secs(1))
    }
}
