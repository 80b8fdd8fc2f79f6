//! What each slot's location record should say, and which slots may be written.

use std::collections::{BTreeSet, VecDeque};

use tierstack_core::Time;

use super::layout::PER_SECTOR;
use crate::{Chunk, Slot};

#[derive(Debug, Clone, Copy, Default)]
struct Tenancy {
    record: Option<Chunk>,
    /// Since the chunk arrived.
    writes: u32,
    /// When the write that brought it completes.
    filled_at: Time,
}

#[derive(Debug)]
pub(super) struct Slots {
    total: u32,
    /// Slots beyond its end have never been used.
    tenancies: Vec<Tenancy>,
    /// Each with the time from which its cleared record is durable.
    free: VecDeque<(Slot, Time)>,
    /// Vacated, but the stored record may still name the old chunk.
    leaving: Vec<Slot>,
    /// Their chunks have moved to other slots, whose records are not durable yet.
    superseded: Vec<Slot>,
    stale_sectors: BTreeSet<u32>,
}

impl Slots {
    pub(super) fn new(total: u32) -> Self {
        Self {
            total,
            tenancies: Vec::new(),
            free: VecDeque::new(),
            leaving: Vec::new(),
            superseded: Vec::new(),
            stale_sectors: BTreeSet::new(),
        }
    }

    /// Takes over a stored record. They must come in the order of their slots.
    pub(super) fn restore(&mut self, slot: Slot, chunk: Chunk) {
        let skipped = self.tenancies.len() as u32..slot.0;
        self.free.extend(skipped.map(|slot| (Slot(slot), Time::ZERO)));
        self.tenancies.resize(slot.0 as usize, Tenancy::default());
        self.tenancies.push(Tenancy { record: Some(chunk), ..Tenancy::default() });
    }

    pub(super) fn record(&self, slot: Slot) -> Option<Chunk> {
        self.tenancies.get(slot.0 as usize)?.record
    }

    /// The slot that has been free for longest, and from when it may be written.
    pub(super) fn take_oldest(&mut self) -> Option<(Slot, Time)> {
        let unused = self.tenancies.len() as u32;
        if unused == self.total {
            return self.free.pop_front();
        }
        self.tenancies.push(Tenancy::default());
        Some((Slot(unused), Time::ZERO))
    }

    /// The slot that was freed last.
    pub(super) fn take_newest(&mut self) -> Option<(Slot, Time)> {
        self.free.pop_back()
    }

    /// Returns a slot that was taken and could not be filled.
    pub(super) fn put_back(&mut self, vacancy: (Slot, Time)) {
        self.free.push_front(vacancy);
    }

    /// From when the chunk in `slot` may be read and written there.
    #[inline]
    pub(super) fn filled_at(&self, slot: Slot) -> Time {
        self.tenancies[slot.0 as usize].filled_at
    }

    pub(super) fn occupy(&mut self, slot: Slot, chunk: Chunk, filled_at: Time) {
        debug_assert!(self.record(slot).is_none() && !self.leaving.contains(&slot));
        self.set(slot, Tenancy { record: Some(chunk), writes: 0, filled_at });
    }

    pub(super) fn vacate(&mut self, slot: Slot) {
        self.set(slot, Tenancy::default());
        self.leaving.push(slot);
    }

    /// Vacates `slot` once the records that are out of date now have been stored.
    pub(super) fn supersede(&mut self, slot: Slot) {
        self.superseded.push(slot);
    }

    /// Counts a write, and returns how many the slot has had from its present chunk.
    pub(super) fn count_write(&mut self, slot: Slot) -> u32 {
        let writes = &mut self.tenancies[slot.0 as usize].writes;
        *writes = writes.saturating_add(1);
        *writes
    }

    pub(super) fn stale_sectors(&self) -> &BTreeSet<u32> {
        &self.stale_sectors
    }

    /// Notes that the stale sectors are stored and durable at `durable`.
    pub(super) fn settle(&mut self, durable: Time) {
        self.stale_sectors.clear();
        self.free.extend(self.leaving.drain(..).map(|slot| (slot, durable)));
        while let Some(slot) = self.superseded.pop() {
            self.vacate(slot);
        }
    }

    fn set(&mut self, slot: Slot, tenancy: Tenancy) {
        self.tenancies[slot.0 as usize] = tenancy;
        self.stale_sectors.insert(slot.0 / PER_SECTOR);
    }
}
