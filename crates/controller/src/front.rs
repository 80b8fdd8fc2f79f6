//! What every request passes on its way from and to the host: the processor and the link.

use std::num::NonZeroU32;

use tierstack_core::{AccessCost, KIB, Metrics, Op, Power, Rate, Span, Time};
use tierstack_support::Timeline;

use crate::ControllerConfig;
use crate::batches::Batches;

/// What reads, or all other requests, cost, and what they have waited for.
#[derive(Debug, Clone, Copy)]
struct Direction {
    overhead: Span,
    /// For how long one holds the processor.
    command_time: Span,
    in_commands: Span,
    on_link: Span,
}

impl Direction {
    fn new(overhead: Span, limit: Option<NonZeroU32>) -> Self {
        let command_time = limit.map_or(0.0, |iops| 1.0 / f64::from(iops.get()));
        let command_time = Span::from_secs_f64(command_time);
        Self { overhead, command_time, in_commands: Span::ZERO, on_link: Span::ZERO }
    }
}

#[derive(Debug)]
pub(crate) struct Front {
    /// Reads, and the others.
    directions: [Direction; 2],
    processor: Timeline,
    batches: Option<Batches>,
    /// To the host and from it. A half-duplex link has only the first.
    links: Vec<Timeline>,
    rate: Rate,
    idle_power: Power,
    active_power: Power,
    since: Time,
    /// For how long any request has been outstanding, up to `active_until`.
    active: Span,
    active_until: Time,
}

#[inline]
fn direction(op: Op) -> usize {
    usize::from(op != Op::Read)
}

impl Front {
    pub(crate) fn new(config: &ControllerConfig, now: Time) -> Self {
        let line_rate = config.link.line_rate().bytes_per_second() as f64;
        let rate = Rate::per_second((line_rate * config.link_efficiency) as u64);
        let directions = [
            Direction::new(config.read_overhead, config.read_iops),
            Direction::new(config.write_overhead, config.write_iops),
        ];
        let links = 1 + usize::from(config.link.is_full_duplex());
        Self {
            processor: Timeline::new(directions[0].command_time.min(directions[1].command_time)),
            links: vec![Timeline::new(rate.time_for(4 * KIB)); links],
            batches: Batches::new(config.batch_overhead, config.link.slots()),
            directions,
            rate,
            idle_power: config.idle_power,
            active_power: config.active_power,
            since: now,
            active: Span::ZERO,
            active_until: now,
        }
    }

    /// The cost of a lone request that takes `below` as well.
    pub(crate) fn cost(&self, op: Op, below: Span) -> AccessCost {
        AccessCost::new(self.directions[direction(op)].overhead + below, Some(self.rate))
    }

    /// When the processor turns to a request that is issued at `now`.
    #[inline]
    pub(crate) fn accept(&mut self, now: Time, op: Op) -> Time {
        let costs = &mut self.directions[direction(op)];
        let mut start = now;
        let held = costs.command_time
            + self.batches.as_mut().map_or(Span::ZERO, |batches| batches.share(now));
        if held > Span::ZERO {
            start = self.processor.earliest(now, held);
            self.processor.occupy(start, held);
        }
        if matches!(op, Op::Read | Op::Write) {
            costs.in_commands += (start - now) + costs.overhead;
        }
        start
    }

    /// When `len` bytes of a read or a write have crossed the link, if they can from `ready` on.
    #[inline]
    pub(crate) fn transfer(&mut self, ready: Time, op: Op, len: u64) -> Time {
        if len == 0 {
            return ready;
        }
        let link = direction(op).min(self.links.len() - 1);
        let done = self.links[link].reserve(ready, self.rate.time_for(len));
        self.directions[direction(op)].on_link += done - ready;
        done
    }

    /// When a request completes that was issued at `now` and is `done` but for its overhead.
    #[inline]
    pub(crate) fn complete(&mut self, now: Time, op: Op, done: Time) -> Time {
        let done = done + self.directions[direction(op)].overhead;
        self.batches.iter_mut().for_each(|batches| batches.note(done));
        self.active += done - now.max(self.active_until);
        self.active_until = self.active_until.max(done);
        done
    }

    #[inline]
    pub(crate) fn advance(&mut self, until: Time) {
        self.processor.forget_before(until);
        self.links.iter_mut().for_each(|link| link.forget_before(until));
    }

    pub(crate) fn reset_counters(&mut self, now: Time) {
        for direction in &mut self.directions {
            (direction.in_commands, direction.on_link) = (Span::ZERO, Span::ZERO);
        }
        (self.since, self.active) = (now, self.active_until - now);
    }

    pub(crate) fn report(&self, metrics: Metrics, now: Time) -> Metrics {
        let [reads, writes] = self.directions;
        let active = self.active - (self.active_until - now);
        metrics
            .with_real("latency_read_command_s", reads.in_commands.as_secs_f64())
            .with_real("latency_read_link_s", reads.on_link.as_secs_f64())
            .with_real("latency_write_command_s", writes.in_commands.as_secs_f64())
            .with_real("latency_write_link_s", writes.on_link.as_secs_f64())
            .with_energy(self.idle_power * (now - self.since) + self.active_power * active)
    }
}
