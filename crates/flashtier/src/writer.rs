//! The host's writes and flushes, in each mode.

use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, PayloadCursor, Phase, Result, Time, WriteFlags};
use tierstack_support::{Agenda, pieces};

use crate::WriteMode;
use crate::direct::DirectWrites;
use crate::movement::Mover;
use crate::residency::{DataFrom, Residency};

/// The parts of a tier, lent to a request that changes data.
pub(crate) struct Writer<'a, F, S> {
    pub(crate) flash: &'a mut Residency<F, S>,
    pub(crate) mover: &'a mut Mover,
    pub(crate) direct: &'a mut DirectWrites,
    pub(crate) agenda: &'a mut Agenda,
}

impl<F: BlockDevice, S: BlockDevice> Writer<'_, F, S> {
    /// Writes to flash alone.
    #[inline]
    pub(crate) fn write_back(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
    ) -> Result<Time> {
        let (pages, is_empty) = (self.flash.layout().pages(offset, data.len()), data.is_empty());
        let done = self.store(now, offset, data, DataFrom::Host)?;
        if !flags.contains(WriteFlags::FUA) || is_empty {
            return Ok(done);
        }
        self.persist(done, pages)
    }

    /// Writes through the flash or around it.
    #[inline(never)]
    pub(crate) fn write_direct(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
        mode: WriteMode,
    ) -> Result<Time> {
        let pages = self.flash.layout().pages(offset, data.len());
        let written = self.write_both(now, offset, data, flags, mode);
        let (on_flash, on_disk) = written.inspect_err(|_| self.flash.distrust_disk(now, pages))?;
        if !flags.contains(WriteFlags::FUA) {
            return Ok(on_flash.max(on_disk));
        }
        // The stored map may name an older copy, which would hide the disk's after a cut.
        let _phase = Phase::enter("checkpoint");
        Ok(self.flash.commit(on_flash)?.max(on_disk))
    }

    /// Both are issued at once, but the disk is called last: making room may copy older data there.
    fn write_both(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        flags: WriteFlags,
        mode: WriteMode,
    ) -> Result<(Time, Time)> {
        let on_flash = match mode {
            WriteMode::Through => self.store(now, offset, data.clone(), DataFrom::WriteThrough)?,
            _ => self.flash.refresh(now, offset, &data)?,
        };
        let is_behind = self.mover.write_back().overlaps(offset..offset + data.len());
        let now = if is_behind { self.finish_copy(now) } else { now };
        Ok((on_flash, self.direct.write(self.flash, now, offset, data, flags)?))
    }

    pub(crate) fn trim(&mut self, now: Time, bytes: Range<u64>) -> Result<Time> {
        let now = self.finish_copy(now);
        self.flash.trim(now, bytes)
    }

    /// Writes the copy that is on its way, which must not land on a later change to the disk, and
    /// says when that change can be issued.
    fn finish_copy(&mut self, now: Time) -> Time {
        let Some(read) = self.mover.write_back().read_at() else { return now };
        let now = read.max(self.agenda.clock());
        // If it fails its pages are dirty again, and a trim may be what makes room for them.
        if let Err(error) = self.mover.write_back().write(self.flash, now) {
            self.agenda.pause(error);
        }
        now
    }

    #[inline]
    fn store(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        source: DataFrom<'_>,
    ) -> Result<Time> {
        let (layout, len, mut done) = (*self.flash.layout(), data.len(), now);
        if len > 0 && layout.count_pages(offset, len) == 1 && self.flash.frames().free() > 0 {
            return self.flash.store_in_page(now, offset, data, source);
        }
        let mut data = PayloadCursor::new(data);
        for piece in pieces(offset, len, layout.extent_size) {
            let start = offset + piece.position;
            if self.flash.frames().free() < layout.count_pages(start, piece.len) {
                self.make_room(now, layout.pages(start, piece.len))?;
            }
            let bytes = start..start + piece.len;
            done = done.max(self.flash.store(now, bytes, (offset, &mut data), source)?);
        }
        Ok(done)
    }

    /// Frees a frame for each of `pages` that has none.
    fn make_room(&mut self, now: Time, pages: Range<u64>) -> Result<()> {
        // Each further round has evicted one of these pages.
        loop {
            let (frames, mut absent) = (self.flash.frames_mut(), 0);
            for page in pages.clone() {
                match frames.find(page) {
                    // A policy would count the write twice.
                    Some(_) if frames.order().has_policy() => {}
                    Some(frame) => frames.touch(frame, now),
                    None => absent += 1,
                }
            }
            if absent <= frames.free() {
                return Ok(());
            }
            self.mover.make_room(self.flash, self.agenda.clock(), absent)?;
        }
    }

    /// Makes all of the host's writes durable.
    pub(crate) fn flush(&mut self, now: Time) -> Result<Time> {
        let persisted = self.persist(now, 0..u64::MAX)?;
        let _phase = Phase::enter("checkpoint");
        Ok(persisted.max(self.direct.flush(&mut self.flash.devices_mut().slow, now)?))
    }

    /// Makes what flash has of the host's writes to `pages` durable, if not more.
    fn persist(&mut self, now: Time, pages: Range<u64>) -> Result<Time> {
        let _phase = Phase::enter("checkpoint");
        if self.flash.map().is_some() { self.flash.commit(now) } else { self.save(now, pages) }
    }

    /// Makes `pages` durable on the disk.
    pub(crate) fn save(&mut self, now: Time, pages: Range<u64>) -> Result<Time> {
        let now = now.max(self.agenda.clock());
        self.mover.write_back().write_all(self.flash, now, pages)?;
        self.flash.devices_mut().slow.flush(now)
    }
}
