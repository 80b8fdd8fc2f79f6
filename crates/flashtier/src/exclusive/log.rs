//! The log of moves: the records that wait in memory, and the slots that wait for them.

use std::collections::BTreeMap;

use tierstack_core::{BlockDevice, Metrics, Payload, Result, Time, WriteFlags};
use tierstack_support::{Barrier, OrderedWrites};

use super::MoveLogging;
use super::geometry::{Geometry, Slot};
use super::record::MoveRecord;
use super::ring::Ring;
use super::table::Table;

/// Records that become durable together, and the slots that are free from then on.
#[derive(Debug, Default)]
struct Group {
    records: BTreeMap<u32, MoveRecord>,
    vacated: Vec<Slot>,
    /// The host has changed one of these extents in its new slot, so a flush must wait for them.
    is_owed: bool,
}

#[derive(Debug, Default)]
struct Counters {
    records: u64,
    bytes: u64,
    forces: u64,
    table_sectors: u64,
}

#[derive(Debug)]
pub(super) struct Log {
    geometry: Geometry,
    logging: MoveLogging,
    ring: Ring,
    waiting: Group,
    /// A *force* that has begun: the writing of a group.
    forcing: Option<(Group, OrderedWrites)>,
    /// How many of the vacated slots are frames.
    frames_held: usize,
    /// The next force writes nothing before this.
    not_before: Time,
    forced_at: Time,
    images_written: u64,
    counters: Counters,
}

impl Log {
    pub(super) fn new(geometry: Geometry, logging: MoveLogging, ring: Ring) -> Self {
        Self {
            geometry,
            logging,
            ring,
            waiting: Group::default(),
            forcing: None,
            frames_held: 0,
            not_before: Time::ZERO,
            forced_at: Time::ZERO,
            images_written: 0,
            counters: Counters::default(),
        }
    }

    pub(super) fn reset_counters(&mut self) {
        self.counters = Counters::default();
    }

    pub(super) fn report(&self, metrics: Metrics) -> Metrics {
        metrics
            .with_count("log_records", self.counters.records)
            .with_count("log_bytes", self.counters.bytes)
            .with_count("log_forces", self.counters.forces)
            .with_count("map_sectors_written", self.counters.table_sectors)
    }

    /// The frames that are free once all records are durable.
    pub(super) fn frames_held(&self) -> usize {
        self.frames_held
    }

    /// Whether another batch of records would be too many for one force.
    pub(super) fn is_full(&self) -> bool {
        self.waiting.records.len() + self.geometry.batch > self.ring.most_records()
    }

    /// Whether the host's flush has to wait for the waiting records, and for those being forced.
    pub(super) fn owed(&self) -> (bool, bool) {
        (self.waiting.is_owed, self.forcing.as_ref().is_some_and(|(group, _)| group.is_owed))
    }

    pub(super) fn is_forcing(&self) -> bool {
        self.forcing.is_some()
    }

    /// When the last force that has ended completes.
    pub(super) fn forced_at(&self) -> Time {
        self.forced_at
    }

    /// When the next step of a force is due, if one is running or worth beginning.
    pub(super) fn due(&self) -> Option<Time> {
        let enough = if self.logging == MoveLogging::Eager { 1 } else { self.geometry.batch };
        let Group { records, vacated, .. } = &self.waiting;
        match &self.forcing {
            Some((_, writes)) => Some(writes.due()),
            None => (records.len().max(vacated.len()) >= enough).then_some(self.not_before),
        }
    }

    /// Holds the next force's writes back until `time`.
    pub(super) fn wait_for(&mut self, time: Time) {
        self.not_before = self.not_before.max(time);
    }

    /// Points an extent to its new slot, and holds its old one back.
    pub(super) fn record(&mut self, table: &mut Table, (extent, slot): (u32, Slot)) {
        let old = table.find(extent);
        table.set(extent, slot, self.ring.head());
        let [from, to] =
            [old, Some(slot)].map(|slot| slot.map_or(0, |s| self.geometry.number_of(s)));
        self.waiting.records.entry(extent).or_insert(MoveRecord { extent, from, to }).to = to;
        self.waiting.vacated.extend(old);
        self.frames_held += usize::from(matches!(old, Some(Slot::Flash(_))));
        self.counters.records += 1;
    }

    /// Logs the `contents` of an extent that moves, if that is asked for.
    pub(super) fn record_contents(
        &mut self,
        now: Time,
        contents: &Payload,
        fast: &mut impl BlockDevice,
    ) -> Result<()> {
        let Geometry { contents_at, frames_at, extent_size, .. } = self.geometry;
        for _ in 0..if self.logging == MoveLogging::Contents { 2 } else { 0 } {
            let at = contents_at + self.images_written * extent_size % (frames_at - contents_at);
            fast.write(now, at, contents.clone(), WriteFlags::NONE)?;
            self.images_written += 1;
            self.counters.bytes += extent_size;
        }
        Ok(())
    }

    /// Notes that the host changes `extent`, which is lost at a cut while its move is.
    pub(super) fn note_change(&mut self, extent: u32) {
        let forcing = self.forcing.as_mut().map(|(group, _)| group);
        for group in forcing.into_iter().chain([&mut self.waiting]) {
            group.is_owed |= group.records.contains_key(&extent);
        }
    }

    /// Begins to make the flash durable, and then the waiting records. The sectors of the table
    /// whose records the next force may overwrite go along.
    pub(super) fn begin(&mut self, now: Time, table: &mut Table) {
        debug_assert!(self.forcing.is_none(), "records could be stored out of order");
        let group = std::mem::take(&mut self.waiting);
        let (first, records) = (self.ring.head(), Vec::from_iter(group.records.values().copied()));
        let mut round = self.ring.append(&records);
        self.counters.bytes += round.iter().map(|(_, bytes)| bytes.len()).sum::<u64>();
        self.counters.forces += u64::from(!round.is_empty());
        let pointers = table.checkpoint(self.ring.tail(), first, &records);
        self.counters.table_sectors += pointers.len() as u64;
        round.extend(pointers);
        let mut writes = OrderedWrites::after(now);
        writes.wait_for(self.not_before);
        writes.then(round);
        self.forcing = Some((group, writes));
    }

    /// Takes the running force's next step, at `now` or when it is due. The last gives the slots
    /// that are free at [`forced_at`](Self::forced_at). After an error it can be taken again.
    pub(super) fn step(
        &mut self,
        now: Time,
        fast: &mut Barrier<impl BlockDevice>,
    ) -> Result<Vec<Slot>> {
        self.forcing.iter_mut().try_for_each(|(_, writes)| writes.step(now, fast))?;
        let Some((group, writes)) = self.forcing.take_if(|(_, writes)| writes.is_done()) else {
            return Ok(Vec::new());
        };
        self.forced_at = self.forced_at.max(writes.due());
        self.wait_for(self.forced_at);
        self.frames_held -= group.vacated.iter().filter(|s| matches!(s, Slot::Flash(_))).count();
        Ok(group.vacated)
    }
}
