//! The host's requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, Event, Metrics, Op, Payload, PayloadBuilder, Result, Time, WriteFlags,
};
use tierstack_support::{Piece, pieces};

use super::period::End;
use super::{Counts, HotTier};
use crate::{Chunk, Slot, State};

impl<F: BlockDevice, S: BlockDevice> HotTier<F, S> {
    /// Counts the write of one piece, and makes it if its chunk is or should be on the fast device.
    fn try_fast(
        &mut self,
        now: Time,
        piece: Piece,
        data: &Payload,
        flags: WriteFlags,
    ) -> Result<Option<Time>> {
        let chunk = Chunk(piece.unit);
        let marked = self.placement.record_write(chunk) == State::Change && !self.config.hints_only;
        let hinted = flags.contains(WriteFlags::PREFER_FAST);
        let part = || data.slice(piece.position, piece.len);
        self.counts.chunk_writes += 1;
        let done = if let Some(slot) = self.placement.slot_of(chunk) {
            let offset = self.layout.slot_offset(slot) + piece.within;
            let done = self.fast.change().write(now, offset, part(), flags)?;
            let writes = self.slots.count_write(slot);
            let worn = self.config.wear_interval.is_some_and(|interval| writes >= interval);
            Some(if worn { self.level_wear(done, chunk, slot)? } else { done })
        } else if marked || hinted {
            self.promote(now, chunk, piece.within, part())?
        } else {
            None
        };
        self.counts.fast_chunk_writes += u64::from(done.is_some());
        self.counts.spills += u64::from(hinted && done.is_none());
        Ok(done)
    }

    fn note(&mut self, end: Option<End>) {
        self.counts.transactions += u64::from(end.is_some());
        if end == Some(End::Period) {
            self.counts.periods += 1;
            let threshold = self.placement.end_period(&mut *self.config.predictor);
            self.tau = if self.config.hints_only { 0 } else { threshold.tau };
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
        let (mut whole, mut done) = (PayloadBuilder::new(len), now);
        let mut fetch = |device: &mut dyn BlockDevice, from: u64, part: Range<u64>| -> Result<()> {
            if !part.is_empty() {
                let (data, read) = device.read(now, from, part.end - part.start)?;
                whole.put(part.start, data);
                done = done.max(read);
            }
            Ok(())
        };
        // Neighbours on the slow device go in one request, which starts at `run`.
        let mut run = 0;
        for piece in pieces(offset, len, self.layout.chunk_size) {
            if let Some(slot) = self.placement.slot_of(Chunk(piece.unit)) {
                fetch(&mut self.slow.device, offset + run, run..piece.position)?;
                run = piece.position + piece.len;
                let from = self.layout.slot_offset(slot) + piece.within;
                fetch(&mut self.fast.device, from, piece.position..run)?;
            }
        }
        fetch(&mut self.slow.device, offset + run, run..len)?;
        Ok((whole.finish(), done))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, flags: WriteFlags) -> Result<Time> {
        let len = data.len();
        self.info.check(Op::Write, offset, len)?;
        let below = flags.without(WriteFlags::END_OF_TRANSACTION);
        let (mut run, mut done) = (0, now);
        for piece in pieces(offset, len, self.layout.chunk_size) {
            if let Some(written) = self.try_fast(now, piece, &data, below)? {
                if run < piece.position {
                    let part = data.slice(run, piece.position - run);
                    done = done.max(self.slow.change().write(now, offset + run, part, below)?);
                }
                (run, done) = (piece.position + piece.len, done.max(written));
            }
        }
        if run < len {
            let rest = if run == 0 { data } else { data.slice(run, len - run) };
            done = done.max(self.slow.change().write(now, offset + run, rest, below)?);
        }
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
        let (end, size) = (offset + len, self.layout.chunk_size);
        let mut done = self.slow.change().trim(now, offset, len)?;
        for (chunk, slot) in self.residents_in(offset / size..end.div_ceil(size)) {
            let (home, chunk_len) = self.layout.home(chunk);
            let (from, to) = (offset.max(home), end.min(home + chunk_len));
            if to - from == chunk_len {
                self.placement.release(chunk);
                self.slots.vacate(slot);
            } else {
                let start = self.layout.slot_offset(slot) + (from - home);
                done = done.max(self.fast.change().trim(now, start, to - from)?);
            }
        }
        Ok(done)
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.fast.device.advance(until)?;
        self.slow.device.advance(until)
    }

    fn notify(&mut self, mut now: Time, event: Event) -> Result<Time> {
        match event {
            Event::Drain => now = self.drain(now)?,
            Event::ResetMetrics => self.counts = Counts::default(),
            _ => {}
        }
        let (fast, slow) =
            (self.fast.device.notify(now, event), self.slow.device.notify(now, event));
        Ok(fast?.max(slow?))
    }

    fn metrics(&self, now: Time) -> Metrics {
        self.report(now)
    }
}
