//! Flash whose capacity adds to the disk's.

mod chores;
mod config;
mod demotion;
mod disk_slots;
mod fetched;
mod flash_slots;
mod geometry;
mod log;
mod places;
mod record;
mod requests;
mod ring;
mod table;

use tierstack_core::{
    BlockDevice, DeviceInfo, Error, Estimate, Event, Metrics, Op, Payload, Phase, Result, Time,
    WriteFlags,
};
use tierstack_support::{Agenda, DevicePair, RecordFormat, Superblock};

use self::chores::Chores;
pub use self::config::{ExclusiveDiskConfig, MoveLogging};
use self::demotion::Demoter;
use self::fetched::Fetched;
use self::geometry::Geometry;
use self::log::Log;
use self::places::Places;
use self::requests::{Requests, forecast};
use self::ring::Ring;
use self::table::Table;
use crate::direct::DirectWrites;
use crate::extended_disk::open_superblock;

pub(crate) const KIND: &str = "exclusive-disk";
pub(crate) const SUPERBLOCK: RecordFormat = RecordFormat::new(*b"TSEXCLSV", 1);
/// Host memory for a frame with its links, and for an extent's entry in the table.
const MEMORY: (u64, u64) = (36, 5);

/// The extended disk in which an extent lives on the flash or on the disk, never on both. It is
/// larger than the disk, lays both devices out anew, and always needs both.
///
/// Extents move to the flash when they are used, and to the disk in LRU order. A move is logged as
/// the paper would have a database do it: one short record, and no contents.
///
/// ```
/// use tierstack_devices::{Ram, RamConfig};
/// use tierstack_flashtier::core::{BlockDevice, MIB, Payload, Time, WriteFlags};
/// use tierstack_flashtier::{ExclusiveDisk, ExclusiveDiskConfig};
///
/// let (flash, disk) = (Ram::new(RamConfig::new(32 * MIB))?, Ram::new(RamConfig::new(64 * MIB))?);
/// let config = ExclusiveDiskConfig::default();
/// let (mut tier, now) = ExclusiveDisk::format(flash, disk, config.clone(), Time::ZERO)?;
/// let page = Payload::from(vec![7; 4096]);
/// let now = tier.write(now, 90 * MIB, page.clone(), WriteFlags::FUA)?; // past the disk's end
///
/// let (flash, disk) = tier.into_inner();
/// let (mut tier, now) = ExclusiveDisk::open(flash, disk, config, now)?;
/// assert_eq!(tier.read(now, 90 * MIB, 4096)?.0, page);
/// # Ok::<(), tierstack_core::Error>(())
/// ```
///
/// # Invariants
///
/// 1. An extent has one *slot* on one device, or none if it was never written. The host changes it
///    there, which discards any copy that is on its way.
/// 2. A record is written only after a flush has covered the slot that it names. The stored table
///    has only moves whose records have been durable.
/// 3. The slot that an extent has left takes no other, and is not erased, until the record of that
///    move is durable.
/// 4. A change of the host's is durable only when the record of the slot that it went to is.
/// 5. The log is a ring. A *force* writes at most half a lap, starts when the one before it has
///    completed, and stores the sectors of the table whose records the next force may overwrite.
///
/// # Crash argument
///
/// Recovery reads the table, and applies the last lap of the log in order. By 5 that gives every
/// record of every completed force. A cut force leaves any of its sectors, so each extent that it
/// names is found in its old slot or its new one. By 2 the new one is whole. By 3 the old one is
/// as the extent left it, and by 4 lacks nothing that was durable. By 3 no other extent is found in
/// either. Recovery ends with a force, after which what it found is durable and 5 holds again. That
/// force fills the gaps that the cut one left, so a gap before the last force is always damage.
///
/// Formatting fills the ring, so a blank sector there is damage too. By 2 the slots that recovery
/// finds are those from before the last force, changed by the sectors of it that are there. Each
/// sector has a digest of the former and its own change to that, which exposes a table that has
/// lost a write.
#[derive(Debug)]
pub struct ExclusiveDisk<F, S> {
    info: DeviceInfo,
    config: ExclusiveDiskConfig,
    places: Places<F, S>,
    fetched: Fetched,
    demoter: Demoter,
    direct: DirectWrites,
    agenda: Agenda,
    /// The reads that needed no disk request, and the others.
    reads: [u64; 2],
    /// The last failure of work that no request was waiting for. Extents then stay where they are.
    setback: Option<Error>,
}

impl<F, S> ExclusiveDisk<F, S> {
    /// The flash.
    pub fn fast(&self) -> &F {
        self.places.devices().fast.inner()
    }

    /// The disk.
    pub fn slow(&self) -> &S {
        self.places.devices().slow.inner()
    }

    /// Gives back the flash and the disk. Nothing is flushed.
    pub fn into_inner(self) -> (F, S) {
        self.places.into_devices().into_inner()
    }
}

impl<F: BlockDevice, S: BlockDevice> ExclusiveDisk<F, S> {
    /// Starts an instance that reads as zeroes, and says when it is ready. What both devices held
    /// is lost.
    pub fn format(
        mut fast: F,
        slow: S,
        config: ExclusiveDiskConfig,
        now: Time,
    ) -> Result<(Self, Time)> {
        let _phase = Phase::enter("format");
        let (geometry, superblock) = Self::plan(&fast, &slow, &config)?;
        let lay_out = |fast: &mut F, instance, now| {
            Ring::new(geometry, instance).lay_out(now, fast, config.metadata_handle)
        };
        let (instance, now) =
            superblock.format_with(&mut fast, geometry.contents_at, now, lay_out)?;
        let stored = (Table::new(geometry, instance), Ring::new(geometry, instance));
        Self::start(geometry, DevicePair::new(fast, slow), stored, config, now)
    }

    /// Recovers the instance on both devices from its table and log, and says when it is ready.
    pub fn open(
        mut fast: F,
        slow: S,
        config: ExclusiveDiskConfig,
        now: Time,
    ) -> Result<(Self, Time)> {
        let _phase = Phase::enter("recovery");
        let (geometry, superblock) = Self::plan(&fast, &slow, &config)?;
        let (instance, now) = open_superblock(KIND, &superblock, &mut fast, now)?;
        let (mut table, mut ring) = (Table::new(geometry, instance), Ring::new(geometry, instance));
        let now = table.load(now, &mut fast)?.max(ring.redo(now, &mut fast, &mut table)?);
        Self::start(geometry, DevicePair::new(fast, slow), (table, ring), config, now)
    }

    fn plan(fast: &F, slow: &S, config: &ExclusiveDiskConfig) -> Result<(Geometry, Superblock)> {
        let geometry = Geometry::new(config, fast.info(), slow.info())?;
        let settings = [
            ("the size of an extent (`extent_size`)", geometry.extent_size),
            ("the number of extents on flash (`capacity`, `move_log`)", geometry.frames.into()),
            ("the offset of the first extent on flash (`capacity`)", geometry.frames_at),
            ("the number of sectors in the log (`capacity`)", geometry.log_sectors),
            ("the number of extents on the disk (`slow_capacity`)", geometry.disk_slots.into()),
            ("the number of the host's extents (`capacity`)", geometry.extents.into()),
        ];
        Ok((geometry, Superblock::new(KIND, SUPERBLOCK, &settings)))
    }

    /// Makes all that was found durable, since a killed process can leave it merely visible.
    fn start(
        geometry: Geometry,
        mut devices: DevicePair<F, S>,
        (table, ring): (Table, Ring),
        config: ExclusiveDiskConfig,
        now: Time,
    ) -> Result<(Self, Time)> {
        devices.fast.set_handles(config.data_handle, config.metadata_handle);
        let (fast, slow) = (devices.fast.info(), devices.slow.info());
        let mut info = DeviceInfo::new(KIND, u64::from(geometry.extents) * geometry.extent_size);
        info.preferred_io = fast.preferred_io.max(slow.preferred_io).min(geometry.extent_size);
        (info.read_cost, info.write_cost) = (slow.read_cost, fast.write_cost);
        (info.queueing, info.durability) = (slow.queueing.or(fast.queueing), devices.durability());
        let log = Log::new(geometry, config.move_log, ring);
        let mut places = Places::new(geometry, devices, (table, log), now)?;
        let ready = places.force(now)?.max(places.devices().slow.flushed_at());
        let tier = Self {
            info,
            config,
            places,
            fetched: Fetched::new(&geometry),
            demoter: Demoter::default(),
            direct: DirectWrites::default(),
            agenda: Agenda::new(ready),
            reads: [0; 2],
            setback: None,
        };
        Ok((tier, ready))
    }

    /// Every call gives failed work another chance.
    fn background(&mut self) -> (&mut Agenda, Chores<'_, F, S>) {
        if let Some(error) = self.agenda.resume() {
            tracing::debug!(%error, "background work failed");
            self.setback = Some(error);
        }
        let ExclusiveDiskConfig { idle_after, demote_after, .. } = self.config;
        let Self { agenda, places, fetched, demoter, .. } = self;
        (agenda, Chores { places, fetched, demoter, idle_after, demote_after })
    }

    /// Catches up to a request.
    fn admit(&mut self, now: Time) -> Requests<'_, F, S> {
        let (agenda, mut chores) = self.background();
        agenda.catch_up(&mut chores, now);
        // Data that arrives at this very instant was asked for first.
        agenda.take_due_steps(&mut chores);
        let Self { places, fetched, direct, agenda, .. } = self;
        Requests { places, fetched, direct, clock: agenda.clock() }
    }
}

impl<F: BlockDevice, S: BlockDevice> BlockDevice for ExclusiveDisk<F, S> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        let (data, done, is_miss) = self.admit(now).read(now, offset, len)?;
        self.reads[usize::from(is_miss)] += 1;
        Ok((data, self.agenda.served(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        self.info.check(Op::Write, offset, data.len())?;
        let done = self.admit(now).write(now, offset, &data, flags)?;
        Ok(self.agenda.served(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let done = self.admit(now).flush(now)?;
        Ok(self.agenda.served(done))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        let done = self.admit(now).trim(now, offset..offset + len)?;
        Ok(self.agenda.served(done))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        let (agenda, mut chores) = self.background();
        agenda.advance(&mut chores, until)
    }

    /// The flash is a final place, so a drain is a flush. Dropping caches moves all to the disk
    /// that fits there.
    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        let mut requests = self.admit(now);
        let done = match event {
            Event::Drain => requests.flush(now)?,
            Event::DropCaches => {
                let _phase = Phase::enter("demotion");
                self.fetched.clear();
                self.demoter.empty_flash(&mut self.places, self.agenda.clock())?
            }
            Event::ResetMetrics => {
                (self.reads, self.setback) = Default::default();
                self.places.reset_counters();
                now
            }
            _ => now,
        };
        self.places.devices_mut().notify(done, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let ([hits, misses], geometry) = (self.reads, self.places.geometry());
        let memory = u64::from(geometry.frames) * MEMORY.0 + u64::from(geometry.extents) * MEMORY.1;
        let metrics = Metrics::new(KIND)
            .with_count("read_hits", hits)
            .with_count("read_misses", misses)
            .with_real("read_hit_ratio", hits as f64 / (hits + misses).max(1) as f64);
        let mut metrics = self.places.report(metrics).with_memory_when_full(memory);
        if let Some(error) = self.agenda.failure().or(self.setback.as_ref()) {
            metrics = metrics.with_warning(format!("extents could not be moved: {error}"));
        }
        self.places.devices().below(metrics, now)
    }

    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.info.check(op, offset, len).ok().filter(|()| len > 0 && op != Op::Flush)?;
        forecast((&self.places, &self.fetched), now, op, offset..offset + len, flags)
    }
}
