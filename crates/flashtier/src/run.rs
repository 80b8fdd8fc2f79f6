//! Where a stretch of the host's data is.

use std::ops::Range;

use tierstack_core::{SECTOR, Time};

use crate::frame_table::Frame;
use crate::frames::{Frames, mask};

/// Consecutive bytes of the host's address space that one request can fetch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Run {
    pub(crate) offset: u64,
    pub(crate) len: u64,
    /// Where they are on flash, unless only the disk has them.
    pub(crate) flash: Option<u64>,
    pub(crate) ready_at: Time,
}

impl Run {
    pub(crate) fn end(&self) -> u64 {
        self.offset + self.len
    }

    /// Adds this run to `runs`, as part of the last one if it continues that.
    #[inline]
    pub(crate) fn append_to(self, runs: &mut Vec<Self>) {
        match runs.last_mut() {
            Some(last) if last.flash.map(|at| at + last.len) == self.flash => {
                last.len += self.len;
                last.ready_at = last.ready_at.max(self.ready_at);
            }
            _ => runs.push(self),
        }
    }
}

/// Replaces `runs` with the places of `len` bytes at `offset`. `used_at` counts as a use.
pub(crate) fn locate(
    frames: &mut Frames,
    offset: u64,
    len: u64,
    used_at: Option<Time>,
    runs: &mut Vec<Run>,
) {
    runs.clear();
    let layout = *frames.layout();
    let (size, end, mut listed) = (layout.page_size, offset + len, offset);
    let absent = |bytes: Range<u64>, runs: &mut Vec<Run>| {
        let (offset, len) = (bytes.start, bytes.end - bytes.start);
        if len > 0 {
            Run { offset, len, flash: None, ready_at: Time::ZERO }.append_to(runs);
        }
    };
    let mut pages = if len == 0 { 0..0 } else { layout.pages(offset, len) };
    while let Some((page, frame)) = frames.next_among(&mut pages) {
        if let Some(now) = used_at {
            frames.touch(frame, now);
        }
        let start = offset.max(page * size);
        absent(listed..start, runs);
        let within = start - page * size;
        let (len, at) = ((size - within).min(end - start), layout.offset_of(frame) + within);
        let Frame { sectors, ready_at, .. } = frames[frame];
        listed = start + len;
        if mask(within, len) & !sectors == 0 {
            Run { offset: start, len, flash: Some(at), ready_at }.append_to(runs);
            continue;
        }
        for position in (0..len).step_by(SECTOR as usize) {
            let is_held = sectors >> ((within + position) / SECTOR) & 1 == 1;
            let flash = is_held.then_some(at + position);
            Run { offset: start + position, len: SECTOR, flash, ready_at }.append_to(runs);
        }
    }
    absent(listed..end, runs);
}
