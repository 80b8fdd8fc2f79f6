//! Changes that go straight home: trims and long sequential writes.

use std::ops::Range;

use tierstack_core::{BlockDevice, Result, Time};

use crate::WriteLog;
use crate::head::MAX_TOMBSTONE;
use crate::lookup::Run;

/// How many interleaved sequential writers are told apart.
const STREAMS: usize = 8;

/// The byte ranges of the latest sequential runs of writes, most recent first.
#[derive(Debug, Default)]
pub(crate) struct Streams([Range<u64>; STREAMS]);

impl Streams {
    /// Notes a write, and gives the length of the run that it ends.
    pub(crate) fn extend(&mut self, offset: u64, len: u64) -> u64 {
        let continued = self.0.iter().position(|stream| stream.end == offset);
        let start = continued.map_or(offset, |index| self.0[index].start);
        self.0[..=continued.unwrap_or(STREAMS - 1)].rotate_right(1);
        self.0[0] = start..offset + len;
        offset + len - start
    }
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Makes `change` to `sectors` on the slow device, and buries what the log has of them.
    pub(crate) fn change_home(
        &mut self,
        mut now: Time,
        sectors: Range<u64>,
        change: impl FnOnce(&mut S, Time) -> Result<Time>,
    ) -> Result<Time> {
        // Room comes first, since cleaning after the change would write old data over it.
        let mut tombstones = self.tombstones_for(sectors.clone());
        while tombstones.len() > self.free_slots() {
            now = self.stall(now, self.list.used() - 1)?;
            tombstones = self.tombstones_for(sectors.clone());
        }
        self.uncommitted.at_home = true;
        let done = change(&mut self.slow, now)?;
        self.changed_home_at = self.changed_home_at.max(done);
        for buried in tombstones {
            let open = match self.list.open {
                Some(open) if self.list.room() > 0 => open,
                _ => {
                    self.close_segment(now)?;
                    self.list.open_next()
                }
            };
            let at = self.layout.slot_of(open.id, open.next_slot);
            let count = (buried.end - buried.start) as u32;
            self.list.add_tombstone(Run { home: buried.start, at, count });
            self.take_slots(now, open, 1);
        }
        Ok(done)
    }

    fn free_slots(&self) -> usize {
        self.list.room() as usize + self.list.unused() * self.layout.slots as usize
    }

    /// The ranges of the tombstones that cover all logged data in `sectors`.
    fn tombstones_for(&mut self, sectors: Range<u64>) -> Vec<Range<u64>> {
        self.list.lookup.find(sectors, &mut self.found);
        let mut ranges: Vec<Range<u64>> = self.found.iter().map(|run| run.sectors()).collect();
        ranges.dedup_by(|next, range| {
            let within_reach = next.end - range.start <= MAX_TOMBSTONE;
            range.end = if within_reach { next.end } else { range.end };
            within_reach
        });
        ranges
    }
}
