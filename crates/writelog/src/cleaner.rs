//! Moving data from the log to its home.
//!
//! A batch of victims is cleaned in steps, each issued when the one before has completed. Devices
//! serve in call order, so that is what lets host requests in between.

use std::cmp::Reverse;

use tierstack_core::{
    BlockDevice, MIB, Payload, PayloadBuilder, Phase, Result, SECTOR, Time, WriteFlags,
};

use crate::layout::bytes;
use crate::lookup::Run;
use crate::segment::SegmentId;
use crate::{WriteLog, policy};

/// A write home takes in no more pieces once it is this long, since a host read may wait for it.
const LONG_WRITE: u64 = MIB;

/// Victims on their way home.
#[derive(Debug)]
struct Batch {
    /// Oldest first.
    victims: Vec<SegmentId>,
    /// How many of them have been read.
    read: usize,
    /// The clean buffer. Once all victims are read it is sorted, with the lowest address last.
    pieces: Vec<(Run, Payload)>,
    unflushed: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Cleaning {
    batch: Option<Batch>,
    /// When the next step can be issued.
    ready: Time,
    /// The high watermark was reached, so cleaning does not wait for idle time.
    urgent: bool,
}

impl Cleaning {
    pub(crate) fn urge(&mut self, now: Time) {
        self.ready = self.ready.max(now);
        self.urgent = true;
    }

    /// Leaves the slow device to the host until the log is appended to or idle.
    pub(crate) fn relent(&mut self) {
        self.urgent = false;
    }
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// When the cleaner takes its next step if no request comes first.
    pub(crate) fn cleaning_due(&self) -> Option<Time> {
        if self.cleaning.batch.is_none() && self.list.used() <= self.limits.low {
            None
        } else if self.cleaning.urgent {
            Some(self.cleaning.ready)
        } else {
            Some(self.cleaning.ready.max(self.quiet_at + self.config.idle_clean_after?))
        }
    }

    /// Takes the step that is due.
    pub(crate) fn clean_in_background(&mut self, now: Time) -> Result<()> {
        let _phase = Phase::enter(if self.cleaning.urgent { "cleaning" } else { "idle cleaning" });
        self.step(now, self.limits.low)
    }

    /// Holds a request up until at most `used` segments are in use.
    pub(crate) fn stall(&mut self, now: Time, used: usize) -> Result<Time> {
        let _phase = Phase::enter("cleaning");
        let done = self.clean_down_to(now, used)?;
        self.stats.stalls += 1;
        self.stats.stalled += done - now;
        Ok(done)
    }

    /// Ends, since each step reads a victim, writes a piece or retires a batch.
    pub(crate) fn clean_down_to(&mut self, mut now: Time, used: usize) -> Result<Time> {
        while self.list.used() > used {
            self.step(now.max(self.cleaning.ready), used.min(self.limits.low))?;
            now = self.cleaning.ready;
        }
        Ok(now)
    }

    /// One step towards having `goal` segments in use. After an error it can be taken again.
    fn step(&mut self, now: Time, goal: usize) -> Result<()> {
        let mut batch = match self.cleaning.batch.take() {
            Some(batch) => batch,
            None => self.next_batch(now, goal)?,
        };
        let done = if batch.read < batch.victims.len() {
            self.read_victim(now, &mut batch)
        } else if !batch.pieces.is_empty() {
            self.write_home(now, &mut batch)
        } else if batch.unflushed {
            self.slow.flush(now).inspect(|_| batch.unflushed = false)
        } else {
            self.retire(now, &batch.victims).inspect(|_| batch.victims.clear())
        };
        self.cleaning.batch = (!batch.victims.is_empty()).then_some(batch);
        self.cleaning.urgent &= self.list.used() > self.limits.low;
        self.cleaning.ready = done?;
        Ok(())
    }

    fn next_batch(&mut self, now: Time, goal: usize) -> Result<Batch> {
        let count = (self.list.used() - goal).min(self.limits.batch);
        if count == self.list.used() {
            self.close_segment(now)?;
        }
        let victims = policy::victims(&mut *self.config.victim, &self.list, count);
        tracing::debug!(victims = victims.len(), used = self.list.used(), %now, "cleaning");
        Ok(Batch { victims, read: 0, pieces: Vec::new(), unflushed: false })
    }

    /// Fetches the next victim's live data with one sequential read.
    fn read_victim(&mut self, mut now: Time, batch: &mut Batch) -> Result<Time> {
        let runs = self.list.live_runs(batch.victims[batch.read]);
        if let (Some(first), Some(last)) = (runs.first(), runs.last()) {
            let (start, len) = (first.at, bytes(last.at.0 + last.count - first.at.0));
            let data;
            (data, now) = self.read_slots(now, start, len)?;
            // Zero runs can come back as real bytes from beside a head. At home they would fill
            // the memory of a simulation.
            let data = if data.is_all_zero() { Payload::zeroes(len) } else { data };
            let piece = |run: Run| (run, data.slice(bytes(run.at.0 - start.0), bytes(run.count)));
            batch.pieces.extend(runs.into_iter().map(piece));
        }
        batch.read += 1;
        if batch.read == batch.victims.len() {
            batch.pieces.sort_unstable_by_key(|(run, _)| Reverse(run.home));
        }
        Ok(now)
    }

    /// Writes the lowest pieces home, as many as are adjacent. Only what is still live may go:
    /// since it was read, a trim or a bypass may have put something newer there.
    fn write_home(&mut self, now: Time, batch: &mut Batch) -> Result<Time> {
        let mut merged: Vec<(Run, Payload)> = Vec::new();
        let mut len = 0;
        while let Some((run, data)) = batch.pieces.pop_if(|(run, _)| {
            len < LONG_WRITE && merged.last().is_none_or(|(last, _)| last.sectors().end == run.home)
        }) {
            self.list.live_parts(run, &mut self.found);
            if self.found == [run] {
                len += data.len();
                merged.push((run, data));
            } else {
                let cut = |part: &Run| data.slice(bytes(part.at.0 - run.at.0), bytes(part.count));
                batch.pieces.extend(self.found.iter().rev().map(|part| (*part, cut(part))));
            }
        }
        let Some(first) = merged.first().map(|(run, _)| run.home) else { return Ok(now) };
        let mut whole = PayloadBuilder::new(len);
        for (run, data) in &merged {
            whole.put((run.home - first) * SECTOR, data.clone());
        }
        batch.unflushed = true;
        let done = self.slow.write(now, first * SECTOR, whole.finish(), WriteFlags::NONE);
        match done {
            Ok(_) => self.stats.bytes_cleaned += len,
            Err(_) => batch.pieces.extend(merged.into_iter().rev()),
        }
        done
    }
}
