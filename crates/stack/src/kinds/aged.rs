//! `aged`: a drive that starts as after long service.
//!
//! A replay's preconditioning reaches only the device that holds all the data. This also ages the
//! fast device of a cache and the members of an array.

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, Estimate, Event, Extent, Fetch, Metrics, Op, PastWrites,
    Payload, Result, SECTOR, Time, WriteFlags, ZonedDevice,
};

use crate::{DynDevice, Params, Recipe, Registry, StackError};

const KIND: &str = "aged";

pub(super) fn register(registry: &mut Registry) {
    registry.add_kind(KIND, aged);
}

fn aged(params: &mut Params<'_>) -> Result<Recipe, StackError> {
    let below = params.below("on")?;
    let (occupancy, seed) = (params.get("occupancy")?.unwrap_or(1.0), params.get("seed")?);
    if !(0.0..=1.0).contains(&occupancy) {
        return Err(params.error("occupancy", format!("{occupancy} is not between 0 and 1")));
    }
    Ok(Recipe::layer(move |assembly| {
        let mut drive = assembly.device(below)?;
        if !assembly.is_formatting() {
            return Ok((Aged { drive, aged_bytes: 0, is_unused: false }, assembly.now()));
        }
        // Ageing a whole drive takes minutes, and ageing none of it shows that it can be done.
        let occupancy = if assembly.is_trial() { 0.0 } else { occupancy };
        let len = (occupancy * (drive.info().capacity / SECTOR) as f64) as u64 * SECTOR;
        let past = PastWrites::Steady { len, seed: seed.unwrap_or(0) };
        let laid = match drive.info().zoning {
            None => drive.precondition(assembly.now(), past)?,
            Some(_) => None,
        };
        let problem = "this device cannot be aged; a drive whose `ftl` has a `mapping_unit` can";
        let ready = laid.ok_or_else(|| Error::config(KIND, "on", problem))?;
        Ok((Aged { drive, aged_bytes: len, is_unused: true }, ready))
    }))
}

struct Aged {
    drive: DynDevice,
    /// Those that ageing has filled; none if the drive was opened.
    aged_bytes: u64,
    /// Whether it has had no write and no event. It then reads as zeroes, so the trims with which
    /// a layer formats it, and which would make it new again, can be dropped.
    is_unused: bool,
}

#[warn(clippy::missing_trait_methods)]
impl BlockDevice for Aged {
    fn info(&self) -> &DeviceInfo {
        self.drive.info()
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.drive.read(now, offset, len)
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.is_unused = false;
        self.drive.write(now, offset, data, flags)
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        self.drive.flush(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        if self.is_unused {
            return self.info().check(Op::Trim, offset, len).map(|()| now);
        }
        self.drive.trim(now, offset, len)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.drive.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        self.is_unused = false;
        self.drive.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        Metrics::new(KIND)
            .with_count("aged_bytes", self.aged_bytes)
            .with_below(self.drive.metrics(now))
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.drive.estimate(now, op, offset, len, flags)
    }

    fn wait_for_room(&mut self, now: Time, until: Time) -> Result<Option<Time>> {
        self.drive.wait_for_room(now, until)
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        self.drive.precondition(now, past)
    }

    fn allocation(&self, offset: u64, len: u64) -> Extent {
        self.drive.allocation(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn Fetch>>) {
        self.drive.fetches(offset, len, found);
    }

    fn zoned(&mut self) -> Result<&mut dyn ZonedDevice> {
        self.drive.zoned()
    }
}
