//! The segment list, and its bookkeeping with the lookup table. No device is touched here.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use tierstack_core::Time;

use crate::head::MAX_TOMBSTONE;
use crate::layout::{Layout, LogSector};
use crate::lookup::{BLOCK, LookupTable, Run};

/// A segment's place on the fast device.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SegmentId(pub(crate) u32);

/// A segment's place in the log: each that is opened gets the next number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sequence(pub(crate) u64);

/// What a head lists.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Head {
    pub(crate) sequence: Sequence,
    /// The data in the segment, superseded or not.
    pub(crate) data: Vec<Run>,
    /// Ranges that are at home. Each takes the one slot that it is `at`.
    pub(crate) tombstones: Vec<Run>,
}

#[derive(Debug, Default)]
pub(crate) struct Segment {
    pub(crate) head: Head,
    /// The sectors here that the lookup table points to.
    pub(crate) live: u32,
    /// Whether the head lists superseded data.
    pub(crate) stale: bool,
    /// Whether the cleaner has taken it.
    claimed: bool,
}

/// The segment that is being filled.
#[derive(Debug, Clone, Copy)]
struct Open {
    id: SegmentId,
    next_slot: u32,
    /// When its last retirement was durable.
    usable_at: Time,
}

#[derive(Debug)]
pub(crate) struct SegmentList {
    layout: Layout,
    lookup: LookupTable,
    /// By id, as far as any has been used.
    segments: Vec<Segment>,
    /// Those in use, oldest first.
    order: BTreeMap<Sequence, SegmentId>,
    free: VecDeque<(SegmentId, Time)>,
    open: Option<Open>,
    next_sequence: Sequence,
    /// Live sectors in all segments.
    live: u64,
    /// The bytes allocated for the lists in all heads.
    listed_bytes: usize,
}

impl SegmentList {
    /// Replays `heads`, none of which is older than `tail`. They all stay closed.
    pub(crate) fn replay(
        layout: Layout,
        tail: Sequence,
        mut heads: Vec<(SegmentId, Head)>,
    ) -> Self {
        let touched = heads.iter().map(|(id, _)| id.0 + 1).max().unwrap_or(0);
        let mut list = Self {
            layout,
            lookup: LookupTable::new(),
            segments: (0..touched).map(|_| Segment::default()).collect(),
            order: BTreeMap::new(),
            free: VecDeque::new(),
            open: None,
            next_sequence: tail,
            live: 0,
            listed_bytes: 0,
        };
        let mut unused = vec![true; touched as usize];
        heads.sort_unstable_by_key(|(_, head)| head.sequence);
        for (id, head) in heads {
            unused[id.0 as usize] = false;
            list.next_sequence = head.sequence;
            list.enlist(id);
            let mut tombstones = head.tombstones.into_iter().peekable();
            for run in head.data {
                while let Some(earlier) = tombstones.next_if(|tombstone| tombstone.at < run.at) {
                    list.add_tombstone(earlier);
                }
                list.add_data(run);
            }
            tombstones.for_each(|tombstone| list.add_tombstone(tombstone));
        }
        let unused = (0..touched).filter(|&id| unused[id as usize]);
        list.free.extend(unused.map(|id| (SegmentId(id), Time::ZERO)));
        list
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Replaces the contents of `found` with the logged parts of `sectors`, in order of home.
    pub(crate) fn find(&self, sectors: Range<u64>, found: &mut Vec<Run>) {
        self.lookup.find(sectors, found);
    }

    /// The ranges of the tombstones that would cover all logged data in `sectors`.
    pub(crate) fn tombstones_for(&self, sectors: Range<u64>) -> Vec<Range<u64>> {
        let mut found = Vec::new();
        self.lookup.find(sectors, &mut found);
        let mut ranges: Vec<Range<u64>> = found.into_iter().map(Run::sectors).collect();
        ranges.dedup_by(|next, range| {
            let within_reach = next.end - range.start <= MAX_TOMBSTONE;
            range.end = if within_reach { next.end } else { range.end };
            within_reach
        });
        ranges
    }

    pub(crate) fn get(&self, id: SegmentId) -> &Segment {
        &self.segments[id.0 as usize]
    }

    /// The segments in use, oldest first.
    pub(crate) fn by_age(&self) -> impl Iterator<Item = (SegmentId, &Segment)> {
        self.order.values().map(|&id| (id, self.get(id)))
    }

    /// The segment in use that has this number.
    pub(crate) fn numbered(&self, sequence: Sequence) -> Option<SegmentId> {
        self.order.get(&sequence).copied()
    }

    pub(crate) fn next_sequence(&self) -> Sequence {
        self.next_sequence
    }

    pub(crate) fn used(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn unused(&self) -> usize {
        self.layout.segments as usize - self.used()
    }

    pub(crate) fn live_sectors(&self) -> u64 {
        self.live
    }

    /// Whether a segment in use is closed and not yet being cleaned.
    pub(crate) fn is_candidate(&self, id: SegmentId) -> bool {
        !self.get(id).claimed && self.open.is_none_or(|open| open.id != id)
    }

    pub(crate) fn claim(&mut self, id: SegmentId) {
        self.segments[id.0 as usize].claimed = true;
    }

    /// The slots left in the open segment.
    fn room(&self) -> u32 {
        self.open.map_or(0, |open| self.layout.slots - open.next_slot)
    }

    /// The slots left in the whole log.
    pub(crate) fn free_slots(&self) -> usize {
        self.room() as usize + self.unused() * self.layout.slots as usize
    }

    /// The next slot of the open segment if it has one, and from when that may be written.
    pub(crate) fn next_slot(&self) -> Option<(LogSector, Time)> {
        let open = self.open.filter(|open| open.next_slot < self.layout.slots)?;
        Some((self.layout.slot_of(open.id, open.next_slot), open.usable_at))
    }

    /// How many of the sectors from `home` to `end` go into the open segment. A write is split only
    /// between blocks, which keeps them in one piece, unless a whole segment is too small for that.
    pub(crate) fn fitting(&self, home: u64, end: u64) -> u32 {
        let room = u64::from(self.room() * self.layout.slot);
        let count = match ((home + room) / BLOCK * BLOCK).saturating_sub(home) {
            _ if end - home <= room => end - home,
            0 if self.room() == self.layout.slots => room,
            whole_blocks => whole_blocks,
        };
        count as u32
    }

    /// Lists data that has been written to the next slots, and says in which segment.
    pub(crate) fn append_data(&mut self, run: Run) -> SegmentId {
        self.add_data(run);
        self.take_slots(run.at, run.count.div_ceil(self.layout.slot))
    }

    /// Lists a tombstone that takes the next slot, and says in which segment.
    pub(crate) fn append_tombstone(&mut self, tombstone: Run) -> SegmentId {
        self.add_tombstone(tombstone);
        self.take_slots(tombstone.at, 1)
    }

    fn take_slots(&mut self, first: LogSector, count: u32) -> SegmentId {
        debug_assert!(self.next_slot().is_some_and(|(at, _)| at == first) && count <= self.room());
        self.open.iter_mut().for_each(|open| open.next_slot += count);
        self.layout.segment_at(first)
    }

    /// Stops appending to the open segment.
    pub(crate) fn close(&mut self) {
        self.open = None;
    }

    /// The bytes allocated for the lookup table and the list, whose tree counts as half full.
    pub(crate) fn memory(&self) -> usize {
        self.lookup.memory()
            + self.segments.capacity() * size_of::<Segment>()
            + self.listed_bytes
            + self.order.len() * 2 * size_of::<(Sequence, SegmentId)>()
            + self.free.capacity() * size_of::<(SegmentId, Time)>()
    }

    /// Opens the segment that has been unused for longest. There must be one.
    pub(crate) fn open_next(&mut self) {
        debug_assert!(self.unused() > 0, "a segment in use would be written");
        let fresh = SegmentId(self.segments.len() as u32);
        let reused = if fresh.0 < self.layout.segments { None } else { self.free.pop_front() };
        let (id, usable_at) = reused.unwrap_or_else(|| {
            self.segments.push(Segment::default());
            (fresh, Time::ZERO)
        });
        self.enlist(id);
        self.open = Some(Open { id, next_slot: 0, usable_at });
    }

    fn enlist(&mut self, id: SegmentId) {
        self.segments[id.0 as usize].head.sequence = self.next_sequence;
        self.order.insert(self.next_sequence, id);
        self.next_sequence.0 += 1;
    }

    /// Lists `run` in its segment's head, as the current value of its sectors.
    fn add_data(&mut self, run: Run) {
        let id = self.layout.segment_at(run.at);
        self.lookup.insert(run, supersede(&self.layout, &mut self.segments, &mut self.live));
        self.segments[id.0 as usize].live += run.count;
        self.live += u64::from(run.count);
        self.edit_head(id, |head| {
            if !head.data.last_mut().is_some_and(|last| last.absorb(run)) {
                head.data.push(run);
            }
        });
    }

    /// Lists a tombstone in its segment's head, and forgets the data that it covers.
    fn add_tombstone(&mut self, tombstone: Run) {
        self.forget(tombstone.sectors());
        self.edit_head(self.layout.segment_at(tombstone.at), |head| {
            head.tombstones.push(tombstone);
        });
    }

    fn forget(&mut self, sectors: Range<u64>) {
        self.lookup.remove(sectors, supersede(&self.layout, &mut self.segments, &mut self.live));
    }

    fn edit_head(&mut self, id: SegmentId, edit: impl FnOnce(&mut Head)) {
        let size =
            |head: &Head| (head.data.capacity() + head.tombstones.capacity()) * size_of::<Run>();
        let head = &mut self.segments[id.0 as usize].head;
        self.listed_bytes -= size(head);
        edit(head);
        self.listed_bytes += size(head);
    }

    /// Replaces the contents of `live` with the parts of `run` that are not superseded.
    pub(crate) fn live_parts(&self, run: Run, live: &mut Vec<Run>) {
        self.lookup.find(run.sectors(), live);
        live.retain(|part| part.at == run.at.plus((part.home - run.home) as u32));
    }

    /// The live data of a segment, in the order of its slots.
    pub(crate) fn live_runs(&self, id: SegmentId) -> Vec<Run> {
        let segment = self.get(id);
        if !segment.stale {
            return segment.head.data.clone();
        }
        let (mut runs, mut parts) = (Vec::new(), Vec::new());
        for &run in segment.head.data.iter().filter(|_| segment.live > 0) {
            self.live_parts(run, &mut parts);
            runs.append(&mut parts);
        }
        runs
    }

    /// Notes that the stored head of a segment is now `scrubbed`, which lists all its live data.
    pub(crate) fn set_scrubbed(&mut self, id: SegmentId, scrubbed: Head) {
        let listed: u32 = scrubbed.data.iter().map(|run| run.count).sum();
        self.edit_head(id, |head| *head = scrubbed);
        let segment = &mut self.segments[id.0 as usize];
        debug_assert!(listed >= segment.live, "a live entry was scrubbed");
        segment.stale = listed > segment.live;
    }

    /// Forgets a closed segment, whose retirement is durable `at` that time.
    pub(crate) fn release(&mut self, id: SegmentId, at: Time) {
        debug_assert!(self.get(id).claimed && self.open.is_none_or(|open| open.id != id));
        self.live_runs(id).into_iter().for_each(|run| self.forget(run.sectors()));
        self.order.remove(&self.segments[id.0 as usize].head.sequence);
        self.set_scrubbed(id, Head::default());
        self.segments[id.0 as usize].claimed = false;
        self.free.push_back((id, at));
    }
}

/// Accounts for each run that the lookup table no longer points to.
fn supersede(layout: &Layout, segments: &mut [Segment], live: &mut u64) -> impl FnMut(Run) {
    |old| {
        let segment = &mut segments[layout.segment_at(old.at).0 as usize];
        segment.live -= old.count;
        segment.stale = true;
        *live -= u64::from(old.count);
    }
}
