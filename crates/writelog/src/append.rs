//! Appending to the log.

use tierstack_core::{BlockDevice, Durability, Payload, Result, SECTOR, Time};

use crate::layout::bytes;
use crate::lookup::{BLOCK, Run};
use crate::segment::Open;
use crate::{Cleaner, WriteLog};

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// Logs `data` for the sectors from `first` on, over as many segments as it takes.
    pub(crate) fn append(&mut self, mut now: Time, first: u64, data: &Payload) -> Result<Time> {
        let (mut home, end, mut done) = (first, first + data.len() / SECTOR, now);
        while home < end {
            let count = self.fitting(home, end);
            let Some(open) = self.list.open.filter(|_| count > 0) else {
                self.close_segment(now)?;
                now = self.make_room(now)?;
                self.list.open_next();
                continue;
            };
            now = now.max(open.usable_at);
            let run = Run { home, at: self.layout.slot_of(open.id, open.next_slot), count };
            let part = data.slice((home - first) * SECTOR, bytes(count));
            done = done.max(self.write_slots(now, run.at, part)?);
            self.list.add_data(run);
            self.take_slots(now, open, count.div_ceil(self.layout.slot));
            self.stats.bytes_logged += bytes(count);
            home += u64::from(count);
        }
        if self.config.cleaner == Cleaner::Background && self.list.used() >= self.limits.high {
            self.cleaning.urge(now);
        }
        Ok(done)
    }

    /// How many of the sectors from `home` to `end` go into the open segment. A write is split only
    /// between blocks, which keeps them in one piece, unless a whole segment is too small for that.
    fn fitting(&self, home: u64, end: u64) -> u32 {
        let room = u64::from(self.list.room() * self.layout.slot);
        let count = match ((home + room) / BLOCK * BLOCK).saturating_sub(home) {
            _ if end - home <= room => end - home,
            0 if self.list.room() == self.layout.slots => room,
            whole_blocks => whole_blocks,
        };
        count as u32
    }

    /// Notes that `count` more slots of the `open` segment have entries to commit.
    pub(crate) fn take_slots(&mut self, now: Time, open: Open, count: u32) {
        self.list.open = Some(Open { next_slot: open.next_slot + count, ..open });
        self.uncommitted.add(open.id, now);
    }

    /// Stops appending to the open segment.
    pub(crate) fn close_segment(&mut self, now: Time) -> Result<()> {
        self.spill()?;
        self.list.open = None;
        // The head goes out with its segment, as in the paper, wherever that needs no cache flush.
        if self.fast.info().durability == Durability::OnCompletion && !self.uncommitted.at_home {
            self.commit(now)?;
        }
        Ok(())
    }

    /// Cleans as much as must be before a segment is opened, and says when the write may go on.
    fn make_room(&mut self, now: Time) -> Result<Time> {
        if self.config.cleaner == Cleaner::Blocking && self.list.used() >= self.limits.high {
            self.blocked_until = self.stall(now, self.limits.low)?;
            Ok(self.blocked_until)
        } else if self.list.unused() == 0 {
            self.stall(now, self.list.used() - 1)
        } else {
            Ok(now)
        }
    }
}
