//! Requests on their way to zones: a trace's as they were recorded, a job's steered as fio does.

mod prefill;
mod steering;
mod table;

use std::ops::Range;

use tierstack_core::{
    DeviceInfo, ErrorKind, MAX_TRANSFER, Op, Payload, SECTOR, Size, Time, WriteFlags, ZoneAction,
    ZoneId, Zoning,
};
use tierstack_support::pieces;
use tierstack_trace::{Job, Source, ZoneMode, ZoneOp};

use self::steering::{Steering, Target};
use self::table::Table;
use crate::driver::{Content, Driver};
use crate::survey::Survey;
use crate::{Fit, ReplayError};

/// A request in bytes. Its place and its length are changed to those with which it was issued.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Order {
    pub(crate) op: Op,
    pub(crate) offset: u64,
    pub(crate) len: u64,
    pub(crate) flags: WriteFlags,
    pub(crate) zone: Option<ZoneOp>,
}

#[derive(Debug)]
pub(crate) struct Zones {
    table: Table,
    /// Whether the device has zones; otherwise only the jobs think so, and a reset is a trim.
    are_real: bool,
    /// For each job, if it is steered. A trace has no jobs.
    jobs: Vec<Option<Steering>>,
    /// The steered reads that found no data.
    blank_reads: u64,
}

fn invalid<T>(problem: impl Into<String>) -> Result<T, ReplayError> {
    Err(ReplayError::Invalid(problem.into()))
}

/// The zones that a job sees on a device without any.
fn emulated(mode: &ZoneMode, capacity: u64) -> Result<Zoning, ReplayError> {
    let Some(size) = mode.zone_size else {
        return invalid("zonemode=zbd needs a zoned stack such as zn540, or a zonesize");
    };
    let (zones, held) = (capacity / size, mode.zone_capacity.unwrap_or(size));
    if !(1..=table::MAX_ZONES).contains(&zones) || !(size | held).is_multiple_of(SECTOR) {
        return invalid(format!(
            "zonesize and zonecapacity must be multiples of {SECTOR} that part the device's {} into \
             1 to {} zones",
            Size(capacity),
            table::MAX_ZONES
        ));
    }
    Ok(Zoning::new(zones as u32, size, held, SECTOR))
}

impl Zones {
    /// `None` unless the device or a job has zones.
    pub(crate) fn of(source: &dyn Source, info: &DeviceInfo) -> Result<Option<Self>, ReplayError> {
        let modes: Vec<_> = source.jobs().iter().map(Job::zone_mode).collect();
        let zoning = match (info.zoning, modes.iter().flatten().next()) {
            (Some(zoning), _) => zoning,
            (None, Some(mode)) => emulated(mode, info.capacity)?,
            (None, None) => return Ok(None),
        };
        let are_real = info.zoning.is_some();
        for mode in modes.iter().flatten() {
            if !are_real && emulated(mode, info.capacity)? != zoning {
                return invalid("all jobs must have the same zonesize and zonecapacity");
            } else if mode.zone_size.is_some_and(|size| size != zoning.zone_size) {
                let size = Size(zoning.zone_size);
                return invalid(format!("zonesize must be left out, or be the device's {size}"));
            }
        }
        let table =
            Table::new(zoning, if are_real { zoning.zone_capacity } else { zoning.zone_size });
        let steer = |(mode, job): (Option<ZoneMode>, usize)| {
            mode.map(|mode| Steering::new(job, mode, &table))
        };
        let jobs = modes.into_iter().zip(0..).map(steer).collect();
        Ok(Some(Self { table, are_real, jobs, blank_reads: 0 }))
    }

    pub(crate) fn are_real(&self) -> bool {
        self.are_real
    }

    /// The addresses that the surveyed requests are in. They cannot be moved.
    pub(crate) fn address_space(
        &self,
        (fit, survey): (Fit, &Survey),
        info: &DeviceInfo,
    ) -> Result<DeviceInfo, ReplayError> {
        let (zoning, mut space) = (self.table.zoning(), info.clone());
        if self.jobs.is_empty() {
            space.capacity = u64::from(zoning.zones) * zoning.zone_size;
        }
        let end =
            survey.coverage.volume_ends.iter().max().map_or(0, |end| end.saturating_mul(SECTOR));
        if !matches!(fit, Fit::Auto | Fit::Exact) {
            invalid(format!("--fit {fit} would move requests out of their zones"))
        } else if survey.coverage.volume_ends.len() > 1 {
            invalid("a zoned device takes one volume of a trace; choose it with --device")
        } else if end > space.capacity {
            let (needed, capacity) = (end, space.capacity);
            let (how, remedy) = ("in their own zones", "give it more zones, or a larger --scale");
            Err(ReplayError::DoesNotFit { needed, capacity, how, remedy })
        } else {
            Ok(space)
        }
    }

    pub(crate) fn warning(&self) -> Option<String> {
        (self.blank_reads > 0).then(|| {
            format!(
                "{} reads with zonemode=zbd found no zone with data, and took next to no time; \
                 --precondition fill writes some",
                self.blank_reads
            )
        })
    }

    /// Issues a request of `job` at `now`, or as soon as its zone allows.
    pub(crate) fn issue(
        &mut self,
        driver: &mut Driver<'_>,
        (now, job): (Time, usize),
        order: &mut Order,
    ) -> Result<Time, ReplayError> {
        let Some(Some(steering)) = self.jobs.get_mut(job).filter(|_| order.op != Op::Flush) else {
            return self.unsteered(driver, now, order);
        };
        let (table, nominal) = (&mut self.table, (order.offset, order.len));
        match order.op {
            Op::Write => {
                let (mut ready, appends) = (now, steering.appends());
                loop {
                    ready = match steering.write(&mut self.table, nominal)? {
                        Target::First(action, zone) => {
                            let table = (&mut self.table, self.are_real);
                            manage(table, driver, ready, action, Some(zone))?
                        }
                        Target::Write(zone, len) => {
                            order.len = len;
                            return self.write(driver, ready, (zone, appends), order);
                        }
                    };
                }
            }
            Op::Trim => {
                let zone = steering.trim(table, order.offset);
                (order.offset, order.len) = (table.start(zone), table.written(zone));
                manage((table, self.are_real), driver, now, ZoneAction::Reset, Some(zone))
            }
            _ => {
                match steering.read(table, nominal).filter(|_| self.are_real) {
                    Some(place) => (order.offset, order.len) = place,
                    None => self.blank_reads += u64::from(self.are_real),
                }
                plain(driver, now, order)
            }
        }
    }

    fn unsteered(
        &mut self,
        driver: &mut Driver<'_>,
        now: Time,
        order: &mut Order,
    ) -> Result<Time, ReplayError> {
        if self.jobs.is_empty() && order.op != Op::Flush {
            return self.recorded(driver, now, order);
        }
        let done = plain(driver, now, order).map_err(|error| match error {
            ReplayError::Device(error)
                if matches!(error.kind(), ErrorKind::NotAtWritePointer | ErrorKind::ZoneFull) =>
            {
                ReplayError::Invalid(format!("{error}; zonemode=zbd keeps a job to the zones"))
            }
            error => error,
        })?;
        if self.are_real {
            for part in pieces(order.offset, order.len, self.table.zoning().zone_capacity) {
                let zone = ZoneId(part.unit as u32);
                match order.op {
                    Op::Write => self.table.note_write(zone, part.len, done),
                    Op::Trim if part.within == 0 => self.table.note(ZoneAction::Reset, zone, done),
                    _ => {}
                }
            }
        }
        Ok(done)
    }

    /// Issues a request of a trace, whose addresses are the drive's own.
    fn recorded(
        &mut self,
        driver: &mut Driver<'_>,
        now: Time,
        order: &mut Order,
    ) -> Result<Time, ReplayError> {
        let (zoning, mut done) = (self.table.zoning(), now);
        let zone = ZoneId(u32::try_from(order.offset / zoning.zone_size).unwrap_or(u32::MAX));
        let table = (&mut self.table, true);
        match order.zone {
            Some(ZoneOp::ResetAll) => return manage(table, driver, now, ZoneAction::Reset, None),
            Some(ZoneOp::Manage(action)) => return manage(table, driver, now, action, Some(zone)),
            Some(_) => return self.write(driver, now, (zone, true), &mut { *order }),
            None => {}
        }
        for part in pieces(order.offset, order.len, zoning.zone_size) {
            let zone = ZoneId(part.unit as u32);
            let [start, end] = [part.within, part.within + part.len]
                .map(|at| zoning.start_of(zone) + at.min(zoning.zone_capacity));
            done = done.max(match order.op {
                Op::Write => {
                    let data = data_for(driver, zoning.start_of(zone) + part.within, part.len)?;
                    let device = driver.device.zoned()?;
                    let done = device.write_zone(now, zone, part.within, data, order.flags)?;
                    self.table.note_write(zone, part.len, done);
                    done
                }
                op => {
                    let done =
                        plain(driver, now, &Order { offset: start, len: end - start, ..*order })?;
                    if op == Op::Trim && part.within == 0 {
                        self.table.note(ZoneAction::Reset, zone, done);
                    }
                    done
                }
            });
        }
        Ok(done)
    }

    /// Writes at the write pointer. As in Linux, a zone has one write in flight, or many appends.
    fn write(
        &mut self,
        driver: &mut Driver<'_>,
        now: Time,
        (zone, appends): (ZoneId, bool),
        order: &mut Order,
    ) -> Result<Time, ReplayError> {
        if self.are_real {
            driver.device.info().check_zone(zone)?;
        }
        let (pointer, now) = (self.table.written(zone), now.max(self.table.ready(zone, appends)));
        order.offset = self.table.start(zone) + pointer;
        let done = if appends && self.are_real {
            let data = data_for(driver, order.offset, order.len)?;
            driver.device.zoned()?.append(now, zone, data, order.flags)?.1
        } else {
            plain(driver, now, order)?
        };
        self.table.note_write(zone, order.len, done);
        Ok(done)
    }
}

fn sectors(offset: u64, len: u64) -> Range<u64> {
    offset / SECTOR..(offset + len) / SECTOR
}

fn plain(driver: &mut Driver<'_>, now: Time, order: &Order) -> Result<Time, ReplayError> {
    driver.issue(now, order.op, sectors(order.offset, order.len), Content::Pattern, order.flags)
}

fn data_for(driver: &mut Driver<'_>, offset: u64, len: u64) -> Result<Payload, ReplayError> {
    match &mut driver.verifier {
        _ if len > MAX_TRANSFER => invalid(format!("a write to a zone has {len} bytes")),
        Some(verifier) => Ok(verifier.pattern(sectors(offset, len))),
        None => Ok(Payload::zeroes(len)),
    }
}

/// Applies `action` to `zone`, once its writes have completed, or to all zones.
fn manage(
    (table, is_real): (&mut Table, bool),
    driver: &mut Driver<'_>,
    now: Time,
    action: ZoneAction,
    zone: Option<ZoneId>,
) -> Result<Time, ReplayError> {
    let zones = zone.map_or(0..table.zoning().zones, |zone| zone.0..zone.0.saturating_add(1));
    if is_real {
        zone.map_or(Ok(()), |zone| driver.device.info().check_zone(zone))?;
    }
    let now = zones.clone().map(|zone| table.ready(ZoneId(zone), false)).fold(now, Time::max);
    let (start, end) = (table.start(ZoneId(zones.start)), table.start(ZoneId(zones.end)));
    let done = match (is_real, action) {
        (true, _) => driver.device.zoned()?.manage(now, action, zone)?,
        (false, ZoneAction::Reset) => driver.device.trim(now, start, end - start)?,
        (false, _) => now,
    };
    if let Some(verifier) = driver.verifier.as_mut().filter(|_| action == ZoneAction::Reset) {
        verifier.clear(sectors(start, end - start));
    }
    zones.for_each(|zone| table.note(action, ZoneId(zone), done));
    Ok(done)
}
