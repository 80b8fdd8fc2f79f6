//! The pages on flash: the frames, the devices that hold them and the map that names them.

mod storing;

use std::ops::Range;

use tierstack_core::{BlockDevice, Payload, PayloadBuilder, Result, Time, WriteFlags};
use tierstack_support::{DevicePair, pieces};

pub(crate) use self::storing::DataFrom;
use crate::config::Layout;
use crate::frames::{Frames, mask_of};
use crate::map::StoredMap;
use crate::run::{Run, locate};

#[derive(Debug)]
pub(crate) struct Residency<F, S> {
    devices: DevicePair<F, S>,
    frames: Frames,
    /// Present in an extended disk, and absent in a buffer pool.
    map: Option<StoredMap>,
    /// Lists to reuse, so that requests do not allocate.
    runs: Vec<Run>,
    taken: Vec<u32>,
}

impl<F, S> Residency<F, S> {
    pub(crate) fn new(devices: DevicePair<F, S>, frames: Frames, map: Option<StoredMap>) -> Self {
        Self { devices, frames, map, runs: Vec::new(), taken: Vec::new() }
    }

    #[inline]
    pub(crate) fn layout(&self) -> &Layout {
        self.frames.layout()
    }

    #[inline]
    pub(crate) fn devices(&self) -> &DevicePair<F, S> {
        &self.devices
    }

    #[inline]
    pub(crate) fn devices_mut(&mut self) -> &mut DevicePair<F, S> {
        &mut self.devices
    }

    pub(crate) fn into_devices(self) -> DevicePair<F, S> {
        self.devices
    }

    #[inline]
    pub(crate) fn frames(&self) -> &Frames {
        &self.frames
    }

    #[inline]
    pub(crate) fn frames_mut(&mut self) -> &mut Frames {
        &mut self.frames
    }

    #[inline]
    pub(crate) fn map(&self) -> Option<&StoredMap> {
        self.map.as_ref()
    }

    pub(crate) fn reset_counters(&mut self) {
        self.map.iter_mut().for_each(StoredMap::reset_counters);
    }

    #[inline]
    pub(crate) fn is_committing(&self) -> bool {
        self.map.as_ref().is_some_and(StoredMap::is_committing)
    }

    /// When the next step of a running commit is due.
    #[inline]
    pub(crate) fn commit_due(&self) -> Option<Time> {
        self.map.as_ref()?.due()
    }

    /// Takes the pages out of `frames`. Their contents are safe on the disk at `time`, from when
    /// each frame is free unless the stored map names it.
    pub(crate) fn vacate(&mut self, frames: &[u32], time: Time) {
        let map = &mut self.map;
        map.iter_mut().filter(|_| !frames.is_empty()).for_each(|map| map.wait_for(time));
        self.frames.vacate(frames, time, |frame| map.iter_mut().for_each(|map| map.hold(frame)));
    }

    #[inline(always)]
    fn change_sectors(&mut self, frame: u32, change: impl FnOnce(u32) -> u32) {
        if self.frames.change_sectors(frame, change)
            && let Some(map) = &mut self.map
        {
            map.note_change(frame);
        }
    }
}

impl<F: BlockDevice, S: BlockDevice> Residency<F, S> {
    /// Lays the flash-resident `runs` over `data`, which starts at `offset`.
    #[inline]
    pub(crate) fn gather(
        &mut self,
        now: Time,
        runs: &[Run],
        offset: u64,
        data: &mut PayloadBuilder,
    ) -> Result<Time> {
        runs.iter().try_fold(now, |done, run| {
            let Some(at) = run.flash else { return Ok(done) };
            let (part, read) = self.devices.fast.read(now.max(run.ready_at), at, run.len)?;
            data.put(run.offset - offset, part);
            Ok(done.max(read))
        })
    }

    /// Overwrites the sectors of `data` that flash holds. That does not count as a use.
    pub(crate) fn refresh(&mut self, now: Time, offset: u64, data: &Payload) -> Result<Time> {
        locate(&mut self.frames, offset, data.len(), None, &mut self.runs);
        let (layout, mut done) = (*self.layout(), now);
        for (run, at) in self.runs.iter().filter_map(|run| Some((run, run.flash?))) {
            let (start, part) = (now.max(run.ready_at), data.slice(run.offset - offset, run.len));
            for frame in layout.pages(at - layout.start, run.len) {
                self.frames.hold_until(frame as u32, start);
            }
            done = done.max(self.devices.fast.write(start, at, part, WriteFlags::NONE)?);
        }
        Ok(done)
    }

    /// After a failed change to the disk, makes those of `pages` dirty that are on flash. Reads go
    /// on showing their frames, whatever has become of the disk's copy.
    #[cold]
    pub(crate) fn distrust_disk(&mut self, now: Time, pages: Range<u64>) {
        for frame in self.frames.holding(pages) {
            self.frames.touch(frame, now);
            self.frames.set_dirty(frame, true);
        }
    }

    /// Trims the disk, and forgets what flash holds of `bytes`.
    pub(crate) fn trim(&mut self, now: Time, bytes: Range<u64>) -> Result<Time> {
        let (page_size, len) = (self.layout().page_size, bytes.end - bytes.start);
        self.map.iter_mut().for_each(StoredMap::note_trim);
        let pages = self.layout().pages(bytes.start, len);
        let trimmed = self.devices.slow.trim(now, bytes.start, len);
        let trimmed = trimmed.inspect_err(|_| self.distrust_disk(now, pages.clone()))?;
        for frame in self.frames.holding(pages) {
            let start = self.frames[frame].page * page_size;
            let (from, to) = (bytes.start.max(start), bytes.end.min(start + page_size));
            let gone: u32 = pieces(from, to - from, page_size).map(mask_of).sum();
            match self.frames[frame].sectors & !gone {
                0 => self.vacate(&[frame], now),
                rest => self.change_sectors(frame, |_| rest),
            }
        }
        Ok(trimmed)
    }

    /// Begins a commit if frames are held back for one. None may be running.
    pub(crate) fn commit_vacancies(&mut self, now: Time) -> Result<()> {
        match &mut self.map {
            Some(map) if map.holds_frames() => map.begin(now, &mut self.frames, &mut self.devices),
            _ => Ok(()),
        }
    }

    /// Takes the next step of a running commit.
    pub(crate) fn continue_commit(&mut self, now: Time) -> Result<()> {
        let Some(map) = &mut self.map else { return Ok(()) };
        map.step(now, &mut self.frames, &mut self.devices.fast)
    }

    /// Issues what is left of a running commit.
    pub(crate) fn finish_commit(&mut self, now: Time) -> Result<()> {
        while self.is_committing() {
            self.continue_commit(now)?;
        }
        Ok(())
    }

    /// Brings the stored map, if there is one, up to date, and with it all that the host wrote.
    pub(crate) fn commit(&mut self, now: Time) -> Result<Time> {
        self.finish_commit(now)?;
        let Some(map) = &mut self.map else { return Ok(now) };
        map.begin(now, &mut self.frames, &mut self.devices)?;
        self.finish_commit(now)?;
        Ok(self.map.as_ref().map_or(now, StoredMap::committed_at))
    }
}
