//! The host's requests.

mod whereabouts;

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Estimate, Event, Metrics, Op, PastWrites, Payload, PayloadBuilder,
    Result, Time, WriteFlags,
};
use tierstack_support::{Piece, pieces};

use super::period::End;
use super::{Counters, HotTier};
use crate::{Chunk, Device, Slot};

/// A part of a request that is in one piece on one device, and so goes there as one request.
#[derive(Debug, Clone, Copy)]
struct Run {
    device: Device,
    address: u64,
    /// Where it starts in the host's request.
    position: u64,
    len: u64,
    /// When its chunks have arrived in their slots.
    ready: Time,
}

impl Run {
    /// Adds `next` to the `open` run if it continues that. Otherwise `next` is the open one from
    /// now on, and the finished one is returned.
    #[inline]
    fn extend(open: &mut Option<Self>, next: Self) -> Option<Self> {
        match open {
            Some(run) if (run.device, run.address + run.len) == (next.device, next.address) => {
                (run.len, run.ready) = (run.len + next.len, run.ready.max(next.ready));
                None
            }
            _ => open.replace(next),
        }
    }
}

impl<F: BlockDevice, S: BlockDevice> HotTier<F, S> {
    /// Where a piece is, if its chunk is in `slot` or else on the slow device.
    fn locate(&self, piece: Piece, slot: Option<Slot>) -> Run {
        let (device, start, ready) = match slot {
            Some(slot) => (Device::Fast, self.layout.slot_offset(slot), self.slots.filled_at(slot)),
            None => (Device::Slow, piece.unit * self.layout.chunk_size, Time::ZERO),
        };
        let Piece { within, position, len, .. } = piece;
        Run { device, address: start + within, position, len, ready }
    }

    fn read_run(
        &mut self,
        now: Time,
        run: Option<Run>,
        whole: &mut PayloadBuilder,
    ) -> Result<Time> {
        let Some(run) = run else { return Ok(now) };
        let now = now.max(run.ready);
        let (data, done) = match run.device {
            Device::Fast => self.devices.fast.read(now, run.address, run.len)?,
            Device::Slow => self.devices.slow.read(now, run.address, run.len)?,
        };
        whole.put(run.position, data);
        Ok(done)
    }

    fn write_run(
        &mut self,
        now: Time,
        run: Option<Run>,
        data: &Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let Some(run) = run else { return Ok(now) };
        let (now, part) = (now.max(run.ready), data.slice(run.position, run.len));
        match run.device {
            Device::Fast => self.devices.fast.write(now, run.address, part, flags),
            Device::Slow => self.devices.slow.write(now, run.address, part, flags),
        }
    }

    /// Counts and writes each chunk, and moves those that are due.
    fn write_chunks(
        &mut self,
        now: Time,
        offset: u64,
        data: &Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let hinted = flags.contains(WriteFlags::PREFER_FAST);
        let (mut open, mut done) = (None, now);
        for piece in pieces(offset, data.len(), self.layout.chunk_size) {
            let chunk = Chunk(piece.unit);
            let state = self.placement.record_write(chunk);
            let slot = self.placement.slot_of(chunk);
            self.counters.chunk_writes += 1;
            if slot.is_none() && self.admits(chunk, state, hinted) {
                // The victim may be a chunk of the open run.
                let resident = open.take_if(|run: &mut Run| run.device == Device::Fast);
                done = done.max(self.write_run(now, resident, data, flags)?);
                let part = data.slice(piece.position, piece.len);
                if let Some(promoted) = self.promote(now, chunk, piece.within, part)? {
                    done = done.max(promoted).max(self.write_run(now, open.take(), data, flags)?);
                    self.counters.fast_chunk_writes += 1;
                    continue;
                }
            }
            self.counters.spills += u64::from(hinted && slot.is_none());
            let finished = Run::extend(&mut open, self.locate(piece, slot));
            done = done.max(self.write_run(now, finished, data, flags)?);
            let Some(slot) = slot else { continue };
            self.counters.fast_chunk_writes += 1;
            self.touch(chunk);
            let writes = self.slots.count_write(slot);
            if self.config.wear_interval.is_some_and(|interval| writes >= interval) {
                let written = self.write_run(now, open.take(), data, flags)?;
                done = done.max(self.level_wear(written, chunk, slot)?);
            }
        }
        Ok(done.max(self.write_run(now, open, data, flags)?))
    }

    fn note(&mut self, end: Option<End>) {
        self.counters.transactions += u64::from(end.is_some());
        if end == Some(End::Period) {
            self.counters.periods += 1;
            let _span = tracing::trace_span!("period").entered();
            let threshold = self.placement.end_period(&mut *self.config.predictor);
            let is_heeded = !self.config.hints_only && self.config.policy.is_none();
            self.tau = if is_heeded { threshold.tau } else { 0 };
            tracing::trace!(tau = self.tau, active = self.placement.active_chunks(), "decided");
        }
    }

    /// The resident chunks among `chunks`, in address order. It takes time for the fewer of the two.
    pub(super) fn residents_in(&self, chunks: Range<u64>) -> Vec<(Chunk, Slot)> {
        let residents = self.placement.residents();
        if chunks.end - chunks.start <= residents.len() as u64 {
            let located = |chunk| Some((chunk, self.placement.slot_of(chunk)?));
            return chunks.map(Chunk).filter_map(located).collect();
        }
        let mut found: Vec<_> = residents.filter(|(chunk, _)| chunks.contains(&chunk.0)).collect();
        found.sort_unstable();
        found
    }
}

impl<F: BlockDevice, S: BlockDevice> BlockDevice for HotTier<F, S> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        let (mut whole, mut open, mut done) = (PayloadBuilder::new(len), None, now);
        for piece in pieces(offset, len, self.layout.chunk_size) {
            let next = self.locate(piece, self.placement.slot_of(Chunk(piece.unit)));
            done = done.max(self.read_run(now, Run::extend(&mut open, next), &mut whole)?);
        }
        done = done.max(self.read_run(now, open, &mut whole)?);
        Ok((whole.finish(), done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        self.info.check(Op::Write, offset, len)?;
        self.changed_at = self.changed_at.max(now);
        self.devices.slow.expect_handle(offset, len, flags);
        let below = flags.without(WriteFlags::END_OF_TRANSACTION);
        let done = self.write_chunks(now, offset, &data, below)?;
        let end = self.clock.write(len == 0, flags.contains(WriteFlags::END_OF_TRANSACTION));
        self.note(end);
        if !flags.contains(WriteFlags::FUA) {
            Ok(done)
        } else if self.slots.stale_sectors().is_empty() {
            Ok(done.max(self.committed_at))
        } else {
            self.commit(done)
        }
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        let end = self.clock.flush();
        self.note(end);
        self.commit(now)
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        if len == 0 {
            return Ok(now);
        }
        self.changed_at = self.changed_at.max(now);
        let (end, size) = (offset + len, self.layout.chunk_size);
        let mut done = self.devices.slow.trim(now, offset, len)?;
        for (chunk, slot) in self.residents_in(offset / size..end.div_ceil(size)) {
            let (home, chunk_len) = self.layout.home(chunk);
            let (from, to) = (offset.max(home), end.min(home + chunk_len));
            if to - from == chunk_len {
                self.release(chunk, slot);
            } else {
                let start = self.layout.slot_offset(slot) + (from - home);
                let ready = now.max(self.slots.filled_at(slot));
                done = done.max(self.devices.fast.trim(ready, start, to - from)?);
            }
        }
        Ok(done)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.devices.advance(until)
    }

    fn notify(&mut self, mut now: Time, event: Event) -> Result<Time> {
        match event {
            Event::Drain => now = self.drain(now)?,
            Event::ResetMetrics => self.counters = Counters::default(),
            _ => {}
        }
        self.devices.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.report(now)
    }

    /// That of the slow device, for what follows the first chunks that are on the fast one.
    fn estimate(
        &self,
        now: Time,
        op: Op,
        offset: u64,
        len: u64,
        flags: WriteFlags,
    ) -> Option<Estimate> {
        self.info.check(op, offset, len).ok().filter(|()| matches!(op, Op::Read | Op::Write))?;
        let is_home = |piece: &Piece| self.placement.slot_of(Chunk(piece.unit)).is_none();
        let skipped = pieces(offset, len, self.layout.chunk_size).find(is_home)?.position;
        self.devices.slow.estimate(now, op, offset + skipped, len - skipped, flags)
    }

    fn precondition(&mut self, now: Time, past: PastWrites) -> Result<Option<Time>> {
        self.devices.slow.precondition_home(now, past, self.placement.residents().len() == 0)
    }

    fn allocation(&self, offset: u64, len: u64) -> tierstack_core::Extent {
        self.first_extent(offset, len)
    }

    fn fetches(&self, offset: u64, len: u64, found: &mut Vec<Box<dyn tierstack_core::Fetch>>) {
        self.name_fetches(offset, len, found);
    }
}
