//! The host's requests.

use std::ops::Range;

use tierstack_core::{
    BlockDevice, DeviceInfo, ErrorKind, Event, Metrics, NandDevice, Op, Payload, PayloadBuilder,
    Result, Time, WriteFlags,
};
use tierstack_support::pieces;

use crate::ftl::Counters;
use crate::records::TRIM_GROUP;
use crate::tag::{Contents, LogicalPage};
use crate::{Ftl, KIND};

impl<N: NandDevice> Ftl<N> {
    /// Writes `data` into a page from byte `within` on.
    #[inline]
    fn write_page(
        &mut self,
        now: Time,
        page: LogicalPage,
        within: u64,
        data: Payload,
    ) -> Result<Time> {
        self.make_room(now)?;
        let page_size = self.layout.geometry.page_size;
        if data.len() == page_size.into() {
            return self.program(now, Contents::Data(page), data);
        }
        let (old, ready) = match self.locate(Contents::Data(page)) {
            Some(old) => {
                self.counters.read_modify_writes += 1;
                self.fetch(now, old, 0..page_size, &mut [])?
            }
            None => (Payload::zeroes(page_size.into()), now),
        };
        self.program(ready, Contents::Data(page), old.patched(within, data))
    }

    /// Unmaps whole pages, with one program for each group in which that changes anything.
    fn unmap(&mut self, now: Time, mut pages: Range<u32>) -> Result<Time> {
        let mut done = now;
        loop {
            let Some((first, _)) = self.map.entries(pages.clone()).next() else { return Ok(done) };
            let group = first / TRIM_GROUP;
            let part = first..pages.end.min(self.pages_of_group(group).end);
            self.make_room(now)?;
            done = self.program_trim_map(now, group, part.clone())?;
            let mapped: Vec<u32> = self.map.entries(part.clone()).map(|(page, _)| page).collect();
            for page in mapped {
                self.remap(Contents::Data(LogicalPage(page)), None, done);
            }
            self.trimmed_at = done;
            pages.start = part.end;
        }
    }

    fn trim_range(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        let (page_size, end) = (self.layout.page_size(), offset + len);
        let head_end = offset.next_multiple_of(page_size).min(end);
        let tail_start = (end - end % page_size).max(head_end);
        let whole = (head_end / page_size) as u32..(tail_start / page_size) as u32;
        // A page may be unmapped by a trim that is still in flight.
        let mut done = self.unmap(now, whole)?.max(self.trimmed_at);
        for (start, len) in [(offset, head_end - offset), (tail_start, end - tail_start)] {
            let page = LogicalPage((start / page_size) as u32);
            if len > 0 && self.locate(Contents::Data(page)).is_some() {
                done = done.max(self.write_page(
                    now,
                    page,
                    start % page_size,
                    Payload::zeroes(len),
                )?);
            }
        }
        Ok(done)
    }

    #[inline]
    fn busy_until(&mut self, done: Time) -> Time {
        self.idle_from = self.idle_from.max(done + self.config.idle_after.unwrap_or_default());
        done
    }
}

impl<N: NandDevice> BlockDevice for Ftl<N> {
    fn info(&self) -> &DeviceInfo {
        &self.info
    }

    fn read(&mut self, now: Time, offset: u64, len: u64) -> Result<(Payload, Time)> {
        self.info.check(Op::Read, offset, len)?;
        let (mut data, mut done) = (PayloadBuilder::new(len), now);
        for piece in pieces(offset, len, self.layout.page_size()) {
            if let Some(page) = self.locate(Contents::Data(LogicalPage(piece.unit as u32))) {
                let columns = piece.within as u32..(piece.within + piece.len) as u32;
                let (part, read) = self
                    .fetch(now, page, columns, &mut [])
                    .map_err(|error| error.during(Op::Read, offset, len))?;
                data.put(piece.position, part);
                done = done.max(read);
            }
        }
        Ok((data.finish(), self.busy_until(done)))
    }

    fn write(&mut self, now: Time, offset: u64, data: Payload, _: WriteFlags) -> Result<Time> {
        let len = data.len();
        self.info.check(Op::Write, offset, len)?;
        let mut done = now;
        for piece in pieces(offset, len, self.layout.page_size()) {
            let (page, part) =
                (LogicalPage(piece.unit as u32), data.slice(piece.position, piece.len));
            let written = self.write_page(now, page, piece.within, part);
            done = done.max(written.map_err(|error| error.during(Op::Write, offset, len))?);
        }
        self.counters.host_bytes += len;
        self.acknowledged_at = self.acknowledged_at.max(done);
        Ok(self.busy_until(done))
    }

    fn flush(&mut self, now: Time) -> Result<Time> {
        Ok(now.max(self.acknowledged_at))
    }

    fn trim(&mut self, now: Time, offset: u64, len: u64) -> Result<Time> {
        self.info.check(Op::Trim, offset, len)?;
        let done = self.trim_range(now, offset, len);
        let done = done.map_err(|error| error.during(Op::Trim, offset, len))?;
        self.acknowledged_at = self.acknowledged_at.max(done);
        Ok(self.busy_until(done))
    }

    fn advance(&mut self, until: Time) -> Result<()> {
        self.collect_while_idle(until)?;
        self.nand.advance(until)
    }

    fn notify(&mut self, now: Time, event: Event) -> Result<Time> {
        match event {
            Event::ResetMetrics => self.counters = Counters::default(),
            Event::Drain => return self.nand.notify(now.max(self.settled_at), event),
            _ => {}
        }
        self.nand.notify(now, event)
    }

    fn metrics(&self, now: Time) -> Metrics {
        let done = &self.counters;
        let programmed = done.programs as f64 * self.layout.page_size() as f64;
        let amplification =
            if done.host_bytes == 0 { 0.0 } else { programmed / done.host_bytes as f64 };
        let read_only = self.stopped.as_ref().filter(|reason| reason.kind() == ErrorKind::ReadOnly);
        let metrics = Metrics::new(KIND)
            .with_real("write_amplification", amplification)
            .with_count("pages_programmed", done.programs)
            .with_count("read_modify_writes", done.read_modify_writes)
            .with_count("gc_runs", done.gc_runs)
            .with_count("idle_gc_runs", done.idle_gc_runs)
            .with_count("gc_pages_moved", done.gc_pages)
            .with_count("wear_levelling_runs", done.levelling_runs)
            .with_count("wear_levelling_pages_moved", done.levelling_pages)
            .with_count("grown_bad_blocks", done.grown_bad)
            .with_count("free_pages", self.blocks.free_pages())
            // Four bytes of map and a bit of validity a page, and the table's own nodes.
            .with_memory_when_full(self.layout.geometry.pages() * 9 / 2)
            .with_below(self.nand.metrics(now));
        read_only.into_iter().fold(metrics, |metrics, reason| metrics.with_warning(reason.cause()))
    }
}
