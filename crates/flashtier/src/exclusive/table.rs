//! Which slot each extent has: the pointers that a database keeps in its B-trees' parent pages.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, Result, SECTOR, Time};
use tierstack_support::RecordFormat;

use super::KIND;
use super::geometry::{Geometry, Slot};
use super::record::{MoveRecord, digest};
use crate::scan::scan;

const TABLE_SECTOR: RecordFormat = RecordFormat::new(*b"TSEXCTAB", 1);
/// The `u32` slot numbers that fit in a record after the sector's own number.
const ENTRIES: u32 = (SECTOR as u32 - RecordFormat::OVERHEAD as u32 - 4) / 4;

#[derive(Debug)]
struct Sector {
    slots: [u32; ENTRIES as usize],
    is_stale: bool,
}

#[derive(Debug)]
pub(super) struct Table {
    geometry: Geometry,
    instance: u64,
    /// Those that name any slot.
    sectors: BTreeMap<u32, Box<Sector>>,
    /// The sectors that differ from their stored copies, each after the log sector from which on
    /// the differences are logged. Those ascend.
    stale: VecDeque<(u64, u32)>,
}

impl Table {
    pub(super) fn bytes_for(extents: u64) -> u64 {
        extents.div_ceil(ENTRIES.into()) * SECTOR
    }

    /// A table in which no extent has a slot.
    pub(super) fn new(geometry: Geometry, instance: u64) -> Self {
        Self { geometry, instance, sectors: BTreeMap::new(), stale: VecDeque::new() }
    }

    pub(super) fn digest(&self) -> u32 {
        let all = self.within(0..self.geometry.extents);
        digest(all.map(|(extent, slot)| (extent, self.geometry.number_of(slot))))
    }

    pub(super) fn find(&self, extent: u32) -> Option<Slot> {
        let sector = self.sectors.get(&(extent / ENTRIES))?;
        self.geometry.slot(sector.slots[(extent % ENTRIES) as usize])
    }

    /// Those of `extents` that have a slot, in time that follows their number.
    pub(super) fn within(&self, extents: Range<u32>) -> impl Iterator<Item = (u32, Slot)> {
        let sectors = self.sectors.range(extents.start / ENTRIES..extents.end.div_ceil(ENTRIES));
        sectors.flat_map(move |(number, sector)| {
            let first = number * ENTRIES;
            let wanted = extents.start.max(first)..extents.end.min(first.saturating_add(ENTRIES));
            wanted.filter_map(move |extent| {
                Some((extent, self.geometry.slot(sector.slots[(extent - first) as usize])?))
            })
        })
    }

    /// Points `extent` to `slot`, which the log says in its sector `sequence` or a later one.
    pub(super) fn set(&mut self, extent: u32, slot: Slot, sequence: u64) {
        let blank = || Box::new(Sector { slots: [0; _], is_stale: false });
        let sector = self.sectors.entry(extent / ENTRIES).or_insert_with(blank);
        sector.slots[(extent % ENTRIES) as usize] = self.geometry.number_of(slot);
        if !std::mem::replace(&mut sector.is_stale, true) {
            self.stale.push_back((sequence, extent / ENTRIES));
        }
    }

    /// The writes after which the log's sectors before `tail` are no longer needed. They leave out
    /// the `pending` moves, which ascend by extent and are logged from sector `first` on.
    pub(super) fn checkpoint(
        &mut self,
        tail: u64,
        first: u64,
        pending: &[MoveRecord],
    ) -> Vec<(u64, Payload)> {
        debug_assert!(tail <= first, "pending moves would be overwritten");
        let mut writes = Vec::new();
        while let Some((_, number)) = self.stale.pop_front_if(|(since, _)| *since < tail)
            && let Some(sector) = self.sectors.get_mut(&number)
        {
            let [start, end] = [number, number + 1]
                .map(|number| pending.partition_point(|record| record.extent / ENTRIES < number));
            let mut slots = sector.slots;
            for record in &pending[start..end] {
                slots[(record.extent % ENTRIES) as usize] = record.from;
            }
            sector.is_stale = start < end;
            self.stale.extend(sector.is_stale.then_some((first, number)));
            let words = std::iter::once(number).chain(slots);
            let body: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
            let at = self.geometry.table_at + u64::from(number) * SECTOR;
            writes.push((at, TABLE_SECTOR.encode(self.instance, &body).into()));
        }
        writes
    }

    /// Reads the stored table, and says when that is done.
    pub(super) fn load(&mut self, now: Time, fast: &mut impl BlockDevice) -> Result<Time> {
        let Geometry { table_at, extents, .. } = self.geometry;
        let bytes = table_at..table_at + Self::bytes_for(extents.into());
        scan(fast, now, bytes, (KIND, "table"), |number, bytes| self.decode(number as u32, bytes))
    }

    fn decode(&mut self, number: u32, bytes: &[u8]) -> Option<()> {
        let record = TABLE_SECTOR.decode(bytes).ok().filter(|r| r.instance == self.instance)?;
        let (own, entries) = record.body.as_chunks().0.split_first()?;
        let slots = <[_; ENTRIES as usize]>::try_from(entries).ok()?.map(u32::from_le_bytes);
        let in_range = (self.geometry.extents - number * ENTRIES).min(ENTRIES) as usize;
        let is_valid = |(index, &slot): (usize, &u32)| {
            slot == 0 || index < in_range && self.geometry.slot(slot).is_some()
        };
        (u32::from_le_bytes(*own) == number && slots.iter().enumerate().all(is_valid))
            .then_some(())?;
        self.sectors.insert(number, Box::new(Sector { slots, is_stale: false }));
        Some(())
    }
}
