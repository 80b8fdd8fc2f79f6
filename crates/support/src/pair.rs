//! The two devices below a layer.

use tierstack_core::{BlockDevice, Durability, Event, Metrics, Result, Time};

use crate::Barrier;

/// A fast and a slow device, each behind a [`Barrier`], with what a layer passes on to both.
///
/// ```
/// use tierstack_core::{BlockDevice, GIB, MIB, Metrics, Time};
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_support::DevicePair;
///
/// let mut pair = DevicePair::new(Ram::new(RamConfig::new(MIB))?, Ram::new(RamConfig::new(GIB))?);
/// let now = pair.fast.flush(Time::ZERO)?;
/// pair.advance(now)?;
/// assert_eq!(pair.below(Metrics::new("cache"), now).below().len(), 2);
/// # Ok::<(), tierstack_core::Error>(())
/// ```
#[derive(Debug)]
#[non_exhaustive]
pub struct DevicePair<F, S> {
    /// The small, fast device.
    pub fast: Barrier<F>,
    /// The device that is the data's home.
    pub slow: Barrier<S>,
}

impl<F, S> DevicePair<F, S> {
    /// Wraps both.
    pub const fn new(fast: F, slow: S) -> Self {
        Self { fast: Barrier::new(fast), slow: Barrier::new(slow) }
    }

    /// Gives both back, without flushing them.
    pub fn into_inner(self) -> (F, S) {
        (self.fast.into_inner(), self.slow.into_inner())
    }
}

impl<F: BlockDevice, S: BlockDevice> DevicePair<F, S> {
    /// The promise of a layer that orders its writes with flushes to both.
    pub fn durability(&self) -> Durability {
        let (fast, slow) = (self.fast.info().durability, self.slow.info().durability);
        Durability::OnFlush.resting_on(fast).resting_on(slow)
    }

    /// Advances both.
    #[inline]
    pub fn advance(&mut self, until: Time) -> Result<()> {
        self.fast.advance(until)?;
        self.slow.advance(until)
    }

    /// Tells both, even if the first fails.
    pub fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let (fast, slow) = (self.fast.notify(now, event), self.slow.notify(now, event));
        Ok(fast?.max(slow?))
    }

    /// A layer's `metrics` with those of both below them.
    pub fn below(&self, metrics: Metrics, now: Time) -> Metrics {
        metrics.with_below(self.fast.metrics(now)).with_below(self.slow.metrics(now))
    }
}
