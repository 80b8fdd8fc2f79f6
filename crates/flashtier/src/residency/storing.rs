//! Writing data into frames.

use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, PayloadCursor, Result, Time, WriteFlags};
use tierstack_support::pieces;

use super::Residency;
use crate::frames::{mask, mask_of};
use crate::order::Access;

/// Where the data that goes into a frame comes from.
#[derive(Debug, Clone, Copy)]
pub(crate) enum DataFrom<'a> {
    Host,
    /// From the host, on its way to the disk too.
    WriteThrough,
    /// For a miss on these pages.
    Disk(&'a Range<u64>),
}

impl<'a> DataFrom<'a> {
    #[inline]
    fn access(self) -> Access<'a> {
        if let Self::Disk(missed) = self { Access::Fetch(missed) } else { Access::Host }
    }
}

impl<F: BlockDevice, S: BlockDevice> Residency<F, S> {
    /// Writes `data` into the frame of the one page that it is in. If that has none, one must be
    /// free.
    #[inline(always)]
    pub(crate) fn store_in_page(
        &mut self,
        now: Time,
        offset: u64,
        data: Payload,
        source: DataFrom<'_>,
    ) -> Result<Time> {
        let size = self.layout().page_size;
        let (page, within, len) =
            (offset >> size.trailing_zeros(), offset & (size - 1), data.len());
        let frame = self.frames.use_for(page, now, source.access());
        if matches!(source, DataFrom::Host) {
            self.frames.set_dirty(frame, true);
        }
        let (at, ready_at) = (self.layout().offset_of(frame) + within, self.frames[frame].ready_at);
        let done = self.devices.fast.write(ready_at, at, data, WriteFlags::NONE)?;
        // Only now: after a failed write a frame must not claim sectors that it never got.
        self.change_sectors(frame, |held| held | mask(within, len));
        Ok(now.max(done))
    }

    /// Writes `bytes` into frames, from `data`, which starts at `origin`. A frame must be free for
    /// each of their pages that has none.
    #[inline]
    pub(crate) fn store(
        &mut self,
        now: Time,
        bytes: Range<u64>,
        (origin, data): (u64, &mut PayloadCursor),
        source: DataFrom<'_>,
    ) -> Result<Time> {
        let (layout, len) = (*self.layout(), bytes.end - bytes.start);
        if layout.count_pages(bytes.start, len) == 1 {
            return self.store_in_page(
                now,
                bytes.start,
                data.take(bytes.start - origin, len),
                source,
            );
        }
        let (mut frames, within) =
            (std::mem::take(&mut self.taken), bytes.start & (layout.page_size - 1));
        frames.clear();
        self.frames.use_for_all(layout.pages(bytes.start, len), now, source.access(), &mut frames);
        if matches!(source, DataFrom::Host) {
            frames.iter().for_each(|&frame| self.frames.set_dirty(frame, true));
        }
        let (written, done) =
            self.write_frames(&frames, within, data, bytes.start - origin..bytes.end - origin);
        // Only those: after a failed write a frame must not claim sectors that it never got.
        if (within | len) & (layout.page_size - 1) != 0 {
            for (&frame, piece) in
                frames[..written].iter().zip(pieces(within, len, layout.page_size))
            {
                self.change_sectors(frame, |held| held | mask_of(piece));
            }
        } else if let Some(map) = self.map.as_mut().filter(|map| !map.is_all_changed(&layout)) {
            self.frames.fill(&frames[..written], |frame| map.note_change(frame));
        } else {
            self.frames.fill(&frames[..written], drop);
        }
        self.taken = frames;
        Ok(now.max(done?))
    }

    /// Writes `bytes` of `data` to `frames`, from `within` the first on, with one write for those that
    /// follow one another. Says how many were written, and when or why no more.
    #[inline(never)]
    fn write_frames(
        &mut self,
        frames: &[u32],
        mut within: u64,
        data: &mut PayloadCursor,
        mut bytes: Range<u64>,
    ) -> (usize, Result<Time>) {
        let (layout, mut done, mut rest) = (*self.layout(), Time::ZERO, frames);
        let (size, fast) = (layout.page_size, &mut self.devices.fast);
        while let [first, later @ ..] = rest {
            let (mut len, mut later) = (size - within, later);
            let mut ready_at = self.frames[*first].ready_at;
            if later.first() == Some(&(first + 1)) {
                let (count, last_ready_at) = self.frames.table().adjacent(rest);
                (len, later, ready_at) =
                    (len + (count as u64 - 1) * size, &rest[count..], last_ready_at);
            }
            let len = len.min(bytes.end - bytes.start);
            let at = layout.offset_of(*first) + within;
            match fast.write(ready_at, at, data.take(bytes.start, len), WriteFlags::NONE) {
                Ok(written) => done = done.max(written),
                failed => return (frames.len() - rest.len(), failed),
            }
            (rest, within, bytes.start) = (later, 0, bytes.start + len);
        }
        (frames.len(), Ok(done))
    }
}
