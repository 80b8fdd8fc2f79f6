//! Moving data from the log to its home.
//!
//! A batch of victims is read, written home and retired in steps. Each step is issued only when its
//! time has come: devices serve in call order, so that is what lets host requests in between. One
//! batch is read or retired while another is written, which keeps the slow device busy.

use std::cmp::Reverse;
use std::collections::VecDeque;

use tierstack_core::{
    BlockDevice, MIB, Payload, PayloadBuilder, Phase, Result, SECTOR, Time, WriteFlags,
};

use crate::layout::bytes;
use crate::lookup::Run;
use crate::segment::SegmentId;
use crate::{WriteLog, policy};

/// A write home takes in no more pieces once it is this long, since a host read may wait for it.
const LONG_WRITE: u64 = MIB;
const BATCHES_AT_ONCE: usize = 2;

/// Victims on their way home.
#[derive(Debug, Default)]
struct Batch {
    /// Oldest first.
    victims: Vec<SegmentId>,
    /// How many of them have been read.
    read: usize,
    /// The clean buffer. Once all victims are read it is sorted, with the lowest address last.
    pieces: Vec<(Run, Payload)>,
    unflushed: bool,
    /// When its last step completes.
    ready: Time,
}

/// What a batch needs next. Of steps that are due together, the first here goes first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Write,
    Retire,
    Read,
}

impl Batch {
    fn stage(&self) -> Stage {
        if self.read < self.victims.len() {
            Stage::Read
        } else if self.unflushed || !self.pieces.is_empty() {
            Stage::Write
        } else {
            Stage::Retire
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    due: Time,
    stage: Stage,
    /// The batch's place in the queue; one past the end starts a new batch.
    batch: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Cleaning {
    batches: VecDeque<Batch>,
    /// When the next step on each device can be issued.
    fast_ready: Time,
    slow_ready: Time,
    /// The high watermark was reached, so cleaning does not wait for idle time.
    urgent: bool,
}

impl Cleaning {
    /// Makes the cleaner work without a pause from `now` on.
    pub(crate) fn urge(&mut self, now: Time) {
        self.resume(now);
        self.urgent = true;
    }

    /// Leaves the slow device to the host until the log is appended to or idle.
    pub(crate) fn relent(&mut self) {
        self.urgent = false;
    }

    /// Keeps a cleaner that was pausing from doing its work in the past.
    fn resume(&mut self, now: Time) {
        if !self.urgent {
            self.fast_ready = self.fast_ready.max(now);
            self.slow_ready = self.slow_ready.max(now);
        }
    }

    /// The segments in use that no batch has taken.
    fn unclaimed(&self, used: usize) -> usize {
        used - self.batches.iter().map(|batch| batch.victims.len()).sum::<usize>()
    }

    /// The earliest step from having `used` segments in use towards having `goal`.
    #[inline]
    fn next_step(&self, used: usize, goal: usize) -> Option<Step> {
        let (mut earliest, mut ahead) = (None::<Step>, None);
        let mut offer = |step: Step| earliest = Some(earliest.map_or(step, |e| e.min(step)));
        for (index, batch) in self.batches.iter().enumerate() {
            let stage = batch.stage();
            // A batch does not overtake the one ahead of it.
            if ahead != Some(stage) && (stage != Stage::Retire || index == 0) {
                let device = if stage == Stage::Write { self.slow_ready } else { self.fast_ready };
                offer(Step { due: device.max(batch.ready), stage, batch: index });
            }
            ahead = Some(stage);
        }
        let batch = self.batches.len();
        if batch < BATCHES_AT_ONCE && ahead != Some(Stage::Read) && self.unclaimed(used) > goal {
            offer(Step { due: self.fast_ready, stage: Stage::Read, batch });
        }
        earliest
    }
}

/// A piece of a segment that takes no more memory than it needs, since an emulated home keeps it.
/// A slice could keep the whole segment alive, and zero runs beside a head come back as real bytes.
fn detach(piece: Payload) -> Payload {
    let piece = piece.detached();
    match piece.as_bytes() {
        Some(all @ [0, rest @ ..]) if all.starts_with(rest) => Payload::zeroes(piece.len()),
        _ => piece,
    }
}

impl<F: BlockDevice, S: BlockDevice> WriteLog<F, S> {
    /// When the cleaner takes its next step if no request comes first. It need not say so if that
    /// is not before `until`.
    pub(crate) fn cleaning_due(&self, until: Time) -> Option<Time> {
        let Cleaning { urgent, fast_ready, slow_ready, .. } = self.cleaning;
        let from = if urgent { Time::ZERO } else { self.quiet_at + self.config.idle_after? };
        if from.max(fast_ready.min(slow_ready)) >= until {
            return None;
        }
        Some(from.max(self.cleaning.next_step(self.list.used(), self.limits.low)?.due))
    }

    /// Takes the step that is due.
    pub(crate) fn clean_in_background(&mut self, now: Time) -> Result<()> {
        let _phase = Phase::enter(if self.cleaning.urgent { "cleaning" } else { "idle cleaning" });
        self.cleaning.resume(now);
        self.step(self.limits.low)
    }

    /// Holds a request up until at most `used` segments are in use.
    pub(crate) fn stall(&mut self, now: Time, used: usize) -> Result<Time> {
        let _phase = Phase::enter("cleaning");
        let done = self.clean_down_to(now, used)?;
        self.stats.stalls += 1;
        self.stats.stalled += done - now;
        Ok(done)
    }

    /// Ends, since each step reads a victim, disposes of a piece or retires a batch.
    pub(crate) fn clean_down_to(&mut self, now: Time, used: usize) -> Result<Time> {
        self.cleaning.resume(now);
        while self.list.used() > used {
            self.step(used.min(self.limits.low))?;
        }
        Ok(now.max(self.cleaning.fast_ready))
    }

    /// One step towards having `goal` segments in use. After an error it can be taken again.
    fn step(&mut self, goal: usize) -> Result<()> {
        let Some(step) = self.cleaning.next_step(self.list.used(), goal) else { return Ok(()) };
        let now = step.due;
        let mut batch = match self.cleaning.batches.remove(step.batch) {
            Some(batch) => batch,
            None => self.next_batch(now, goal)?,
        };
        let done = match step.stage {
            Stage::Read => self.read_victim(now, &mut batch),
            Stage::Write if !batch.pieces.is_empty() => self.write_home(now, &mut batch),
            Stage::Write => self.slow.flush(now).inspect(|_| batch.unflushed = false),
            Stage::Retire => self.retire(now, &batch.victims),
        };
        let cleaning = &mut self.cleaning;
        batch.ready = *done.as_ref().unwrap_or(&now);
        match step.stage {
            Stage::Write => cleaning.slow_ready = batch.ready,
            Stage::Read | Stage::Retire => cleaning.fast_ready = batch.ready,
        }
        if step.stage != Stage::Retire || done.is_err() {
            cleaning.batches.insert(step.batch, batch);
        }
        cleaning.urgent &= done.is_ok() && self.list.used() > self.limits.low;
        done.map(drop)
    }

    fn next_batch(&mut self, now: Time, goal: usize) -> Result<Batch> {
        let unclaimed = self.cleaning.unclaimed(self.list.used());
        let count = (unclaimed - goal).min(self.limits.batch);
        if count == unclaimed {
            self.close_segment(now)?;
        }
        let victims = policy::victims(&mut *self.config.victim, &self.list, count);
        victims.iter().for_each(|&id| self.list.claim(id));
        tracing::debug!(victims = victims.len(), used = self.list.used(), %now, "cleaning");
        Ok(Batch { victims, ..Batch::default() })
    }

    /// Fetches the next victim's live data with one sequential read.
    fn read_victim(&mut self, mut now: Time, batch: &mut Batch) -> Result<Time> {
        let runs = self.list.live_runs(batch.victims[batch.read]);
        if let (Some(first), Some(last)) = (runs.first(), runs.last()) {
            let (start, len) = (first.at, bytes(last.at.0 + last.count - first.at.0));
            let data;
            (data, now) = self.read_slots(now, start, len)?;
            let piece = |run: &Run| data.slice(bytes(run.at.0 - start.0), bytes(run.count));
            batch.pieces.extend(runs.iter().map(|run| (*run, detach(piece(run)))));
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
