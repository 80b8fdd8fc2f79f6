//! The layer that asks for a queue.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU32;

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, Estimate, Event, Extent, Fetch, Metrics, Op, PastWrites,
    Payload, QueueOrder, Queueing, Result, Time, WriteFlags, ZonedDevice,
};

use crate::KIND;

/// Passes every call on as it comes, and asks whoever drives the stack for a queue in place of any
/// that the device below asks for.
///
/// With a limit of requests in flight it makes the estimates itself, for a device that gives none:
/// that is then one unit, which can start a request while it has fewer.
/// [`QueuePolicy`](crate::QueuePolicy) has an example.
#[derive(Debug)]
pub struct Queued<D> {
    inner: D,
    info: DeviceInfo,
    in_flight: Option<NonZeroU32>,
    /// The latest completions, up to that limit.
    latest: BinaryHeap<Reverse<Time>>,
    /// Whether any request has had an estimate, once there has been one.
    has_estimates: Option<bool>,
}

impl<D: BlockDevice> Queued<D> {
    /// Asks for `queueing` above `inner`, with at most `in_flight` reads and writes in that.
    pub fn new(inner: D, queueing: Queueing, in_flight: Option<NonZeroU32>) -> Result<Self> {
        if queueing.depth.get() > Queueing::MAX_DEPTH {
            let cause = format!("{} is not between 1 and {}", queueing.depth, Queueing::MAX_DEPTH);
            return Err(Error::config(KIND, "depth", cause));
        } else if let QueueOrder::ShortestPositioning { aging, .. } = queueing.order
            && !(0.0..=QueueOrder::MAX_AGING).contains(&aging)
        {
            let cause = format!("{aging} is not between 0 and {}", QueueOrder::MAX_AGING);
            return Err(Error::config(KIND, "aging", cause));
        }
        let mut info = inner.info().clone();
        (info.kind, info.queueing) = (KIND, Some(queueing));
        Ok(Self { inner, info, in_flight, latest: BinaryHeap::new(), has_estimates: None })
    }

    /// The device below.
    pub fn inner(&self) -> &D {
        &self.inner
    }

    /// Gives the device back.
    pub fn into_inner(self) -> D {
        self.inner
    }

    fn look_for_estimates(&mut self, now: Time, op: Op, offset: u64, len: u64) {
        if self.has_estimates != Some(true) {
            let estimate = |op| self.estimate(now, op, offset, len, WriteFlags::NONE);
            self.has_estimates = Some(estimate(op).or_else(|| estimate(Op::Read)).is_some());
        }
    }

    fn completes(&mut self, done: Time) -> Time {
        if let Some(limit) = self.in_flight {
            self.latest.push(Reverse(done));
            if self.latest.len() > limit.get() as usize {
                self.latest.pop();
            }
        }
        done
    }
}

#[warn(clippy::missing_trait_methods)]
impl<D: BlockDevice> BlockDevice for Queued<D> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.look_for_estimates(now, Op::Read, offset, len);
        let (data, done) = self.inner.read(now, offset, len)?;
        Ok((data, self.completes(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.look_for_estimates(now, Op::Write, offset, data.len());
        self.inner.write(now, offset, data, flags).map(|done| self.completes(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.inner.flush(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.inner.trim(now, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.inner.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.inner.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let metrics = Metrics::new(KIND).with_below(self.inner.metrics(now));
        if self.has_estimates != Some(false) {
            return metrics;
        }
        metrics.with_warning(
            "the device below gave no estimates, so nothing was reordered; set `in_flight` to the \
             number of requests that it serves at once",
        )
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        let Some(limit) = self.in_flight.filter(|_| matches!(op, Op::Read | Op::Write)) else {
            return self.inner.estimate(now, op, offset, len, flags);
        };
        let oldest = self.latest.peek().filter(|_| self.latest.len() == limit.get() as usize);
        let start = oldest.map_or(now, |oldest| oldest.0.max(now));
        let below = self.inner.estimate(start, op, offset, len, flags);
        let (positioned, done) = below.map_or((start, start), |e| (e.positioned, e.done));
        Some(Estimate::new(start, done).reaching(offset, positioned))
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.inner.allocation(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        self.inner.fetches(offset, len, found);
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        self.inner.wait_for_room(now, until)
    }

    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        self.inner.zoned()
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        self.inner.precondition(now, past)
    }
}
