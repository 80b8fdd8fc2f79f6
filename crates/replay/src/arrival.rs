//! A request from its arrival to its issue.

use std::ops::Range;

use tierstack_core::{Op, SECTOR, Time, WriteFlags};
use tierstack_queue::Command;
use tierstack_trace::{Request, ZoneOp};
use tracing::Level;

use crate::driver::{Content, Driver};
use crate::fit::AddressMap;
use crate::zones::Order;
use crate::{Completion, ReplayError};

#[derive(Debug, Clone)]
pub(crate) struct Arrival {
    pub(crate) time: Time,
    pub(crate) job: usize,
    /// Its length as the source gave it.
    pub(crate) bytes: u64,
    op: Op,
    flags: WriteFlags,
    zone: Option<ZoneOp>,
    /// Its sectors on the device, and how many more wrap around to the start.
    sectors: Range<u64>,
    wrapped: u64,
    /// The start of the figures, if it counts in them.
    start: Option<Time>,
}

impl Arrival {
    #[inline(always)]
    pub(crate) fn new(
        (time, job): (Time, usize),
        request: &Request,
        map: &AddressMap,
        start: Option<Time>,
    ) -> Self {
        let flags = request.flags();
        let [sectors, wrapped] = map.map(request.volume, request.sectors());
        let (op, bytes) = (request.op, request.len);
        Self {
            time,
            job,
            bytes,
            op,
            flags,
            zone: request.zone,
            sectors,
            wrapped: wrapped.end,
            start,
        }
    }

    /// One that wraps covers all between its parts, so that it stays in order with both.
    pub(crate) fn command(&self) -> Command {
        let first = if self.wrapped > 0 { 0 } else { self.sectors.start };
        let flags = if self.op == Op::Write { self.flags } else { WriteFlags::NONE };
        Command::new(self.op, first * SECTOR, (self.sectors.end - first) * SECTOR, flags)
    }

    /// Issues it at `now`, and returns when it completes.
    #[inline(always)]
    pub(crate) fn issue(
        &mut self,
        driver: &mut Driver<'_>,
        now: Time,
    ) -> Result<Time, ReplayError> {
        if tracing::level_enabled!(Level::TRACE) {
            return self.issue_in_span(driver, now);
        }
        self.pass_on(driver, now)
    }

    #[cold]
    fn issue_in_span(&mut self, driver: &mut Driver<'_>, now: Time) -> Result<Time, ReplayError> {
        let (offset, len) = (self.sectors.start * SECTOR, self.bytes);
        let _span =
            tracing::trace_span!("request", op = %self.op, offset, len, at = %now).entered();
        self.pass_on(driver, now).inspect(|&done| tracing::trace!(took = %(done - now), "served"))
    }

    #[inline(always)]
    fn pass_on(&mut self, driver: &mut Driver<'_>, now: Time) -> Result<Time, ReplayError> {
        if driver.zones.is_some() {
            return self.issue_to_zones(driver, now);
        }
        let done =
            driver.issue(now, self.op, self.sectors.clone(), Content::Pattern, self.flags)?;
        if self.wrapped == 0 {
            return Ok(done);
        }
        Ok(done.max(driver.issue(now, self.op, 0..self.wrapped, Content::Pattern, self.flags)?))
    }

    /// The same, after which it has the place and the length that the zones gave it.
    #[inline(never)]
    fn issue_to_zones(&mut self, driver: &mut Driver<'_>, now: Time) -> Result<Time, ReplayError> {
        let Some(mut zones) = driver.zones.take() else { return Ok(now) };
        let Self { op, flags, zone, .. } = *self;
        let [offset, end] = [self.sectors.start, self.sectors.end].map(|sector| sector * SECTOR);
        let mut order = Order { op, offset, len: end - offset, flags, zone };
        let done = zones.issue(driver, (now, self.job), &mut order);
        driver.zones = Some(zones);
        self.bytes = if order.len == end - offset { self.bytes } else { order.len };
        self.sectors = order.offset / SECTOR..(order.offset + order.len) / SECTOR;
        done
    }

    /// What to tell of it if it counts and is `done`.
    #[inline(always)]
    pub(crate) fn completion(&self, done: Time) -> Option<Completion> {
        Some(Completion {
            arrival: self.time - self.start?,
            issued: self.time,
            op: self.op,
            offset: self.sectors.start * SECTOR,
            len: (self.sectors.end - self.sectors.start + self.wrapped) * SECTOR,
            latency: done - self.time,
            job: self.job,
        })
    }
}
