//! The extended disk's stored map: one entry for each frame, updated in place.

use tierstack_core::{BlockDevice, KIB, Result, SECTOR, Time};
use tierstack_support::{Barrier, DevicePair, OrderedWrites, RecordFormat, Superblock};

use crate::config::Layout;
use crate::extended_disk::KIND;
use crate::frames::Frames;
use crate::scan::scan;
use crate::table::grown;

const MAP_SECTOR: RecordFormat = RecordFormat::new(*b"TSEXTMAP", 1);
/// A `u64` page number and a `u32` mask of sectors.
const ENTRY: usize = 12;
/// What fits in a record after the sector's own `u32` number.
const ENTRIES: usize = (SECTOR as usize - RecordFormat::OVERHEAD - 4) / ENTRY;
/// Changed sectors within one flash page of this many share a write.
const NEIGHBOURS: u32 = (4 * KIB / SECTOR) as u32;

/// A commit that has begun, and the frames that are free when it ends.
#[derive(Debug)]
struct Commit {
    writes: OrderedWrites,
    vacated: Vec<u32>,
}

#[derive(Debug)]
pub(crate) struct StoredMap {
    instance: u64,
    /// The map sectors that differ from the frames.
    changed: Vec<u32>,
    is_changed: Vec<bool>,
    /// Vacant frames that the stored map may still name.
    vacated: Vec<u32>,
    /// No map sector is written before this: the last commit, and the disk flushes relied on.
    not_before: Time,
    /// The disk has trims that the next commit must flush.
    has_trims: bool,
    running: Option<Commit>,
    sectors_written: u64,
}

impl StoredMap {
    /// The bytes of the superblock and of a map for `frames` frames.
    pub(crate) fn end(frames: u64) -> u64 {
        Superblock::SIZE + frames.div_ceil(ENTRIES as u64) * SECTOR
    }

    pub(crate) fn new(instance: u64) -> Self {
        let (changed, vacated) = (Vec::new(), Vec::new());
        let (not_before, running) = (Time::ZERO, None);
        Self {
            instance,
            changed,
            is_changed: Vec::new(),
            vacated,
            not_before,
            has_trims: false,
            running,
            sectors_written: 0,
        }
    }

    pub(crate) fn sectors_written(&self) -> u64 {
        self.sectors_written
    }

    pub(crate) fn reset_counters(&mut self) {
        self.sectors_written = 0;
    }

    pub(crate) fn note_trim(&mut self) {
        self.has_trims = true;
    }

    /// Whether no change needs to be noted before the next commit.
    #[inline]
    pub(crate) fn is_all_changed(&self, layout: &Layout) -> bool {
        self.changed.len() * ENTRIES >= layout.frames as usize
    }

    #[inline]
    pub(crate) fn note_change(&mut self, frame: u32) {
        let sector = frame / ENTRIES as u32;
        if self.is_changed.get(sector as usize) != Some(&true) {
            self.note_first_change(sector);
        }
    }

    #[cold]
    fn note_first_change(&mut self, sector: u32) {
        *grown(&mut self.is_changed, sector) = true;
        self.changed.push(sector);
    }

    /// Holds a vacant frame back until the next commit.
    pub(crate) fn hold(&mut self, frame: u32) {
        self.note_change(frame);
        self.vacated.push(frame);
    }

    pub(crate) fn holds_frames(&self) -> bool {
        !self.vacated.is_empty()
    }

    pub(crate) fn wait_for(&mut self, time: Time) {
        self.not_before = self.not_before.max(time);
    }

    #[inline]
    pub(crate) fn is_committing(&self) -> bool {
        self.running.is_some()
    }

    /// When the running commit's next step is due, if one is running.
    #[inline]
    pub(crate) fn due(&self) -> Option<Time> {
        self.running.as_ref().map(|commit| commit.writes.due())
    }

    /// How many frames the running commit frees.
    #[inline]
    pub(crate) fn frames_committing(&self) -> usize {
        self.running.as_ref().map_or(0, |commit| commit.vacated.len())
    }

    /// When the commit that has just ended completes.
    pub(crate) fn committed_at(&self) -> Time {
        self.not_before
    }

    /// Begins to make the frames' contents durable, and then the map as it is now.
    pub(crate) fn begin(
        &mut self,
        now: Time,
        frames: &mut Frames,
        devices: &mut DevicePair<impl BlockDevice, impl BlockDevice>,
    ) -> Result<()> {
        debug_assert!(self.running.is_none(), "map sectors could be stored out of order");
        if self.has_trims {
            self.wait_for(devices.slow.flush_at(now)?);
            self.has_trims = false;
        }
        let (mut changed, mut round) = (std::mem::take(&mut self.changed), Vec::new());
        changed.sort_unstable();
        changed.iter().for_each(|&sector| self.is_changed[sector as usize] = false);
        for near in changed.chunk_by(|sector, next| sector / NEIGHBOURS == next / NEIGHBOURS) {
            let (first, last) = (u64::from(near[0]), u64::from(near[near.len() - 1]));
            let mut bytes = Vec::with_capacity(((last - first + 1) * SECTOR) as usize);
            (first..=last).for_each(|sector| bytes.extend(self.encode(sector, frames)));
            round.push((Superblock::SIZE + first * SECTOR, bytes.into()));
            self.sectors_written += last - first + 1;
        }
        let mut writes = OrderedWrites::after(now.max(devices.fast.written_at()));
        writes.wait_for(self.not_before);
        writes.then(round);
        self.running = Some(Commit { writes, vacated: std::mem::take(&mut self.vacated) });
        Ok(())
    }

    /// Takes the running commit's next step, at `now` or when it is due. The last releases the
    /// frames that were held back. After an error it can be taken again.
    pub(crate) fn step(
        &mut self,
        now: Time,
        frames: &mut Frames,
        fast: &mut Barrier<impl BlockDevice>,
    ) -> Result<()> {
        self.running.iter_mut().try_for_each(|commit| commit.writes.step(now, fast))?;
        if let Some(Commit { writes, mut vacated }) = self.running.take_if(|c| c.writes.is_done()) {
            self.wait_for(writes.due());
            vacated.sort_unstable();
            frames.release(&vacated, writes.due());
        }
        Ok(())
    }

    fn encode(&self, sector: u64, frames: &mut Frames) -> Vec<u8> {
        let mut body = [0; 4 + ENTRIES * ENTRY];
        body[..4].copy_from_slice(&(sector as u32).to_le_bytes());
        let entries = body[4..].as_chunks_mut::<ENTRY>().0.iter_mut();
        for (entry, (page, sectors)) in entries.zip(frames.for_storing(sector as usize * ENTRIES)) {
            if sectors != 0 {
                entry[..8].copy_from_slice(&page.to_le_bytes());
                entry[8..].copy_from_slice(&sectors.to_le_bytes());
            }
        }
        MAP_SECTOR.encode(self.instance, &body)
    }

    /// Fills `frames` from the stored map of a disk of `capacity` bytes. Writes nothing.
    pub(crate) fn load(
        &mut self,
        now: Time,
        frames: &mut Frames,
        fast: &mut impl BlockDevice,
        capacity: u64,
    ) -> Result<Time> {
        let (bytes, mut entries) =
            (Superblock::SIZE..Self::end(frames.layout().frames.into()), Vec::new());
        let done = scan(fast, now, bytes, (KIND, "map"), |sector, bytes| {
            self.decode(sector, bytes, frames, capacity, &mut entries)
        })?;
        for (frame, page, sectors) in entries {
            if !frames.restore(frame, page, sectors, done) {
                self.hold(frame);
            }
        }
        Ok(done)
    }

    /// Adds the frame, page and sectors of each entry in use to `found`.
    fn decode(
        &self,
        sector: u64,
        bytes: &[u8],
        frames: &Frames,
        capacity: u64,
        found: &mut Vec<(u32, u64, u32)>,
    ) -> Option<()> {
        let (record, layout) = (MAP_SECTOR.decode(bytes).ok()?, frames.layout());
        let (number, entries) = record.body.split_first_chunk()?;
        let ours = record.instance == self.instance && *number == (sector as u32).to_le_bytes();
        (ours && entries.len() == ENTRIES * ENTRY).then_some(())?;
        for (entry, frame) in entries.chunks(ENTRY).zip(sector as usize * ENTRIES..) {
            let page = u64::from_le_bytes(*entry.first_chunk()?);
            let sectors = u32::from_le_bytes(*entry.last_chunk()?);
            let Some(highest) = sectors.checked_ilog2() else { continue };
            let len = u64::from(highest + 1) * SECTOR;
            let end = page.checked_mul(layout.page_size)?.checked_add(len)?;
            (len <= layout.page_size && end <= capacity && frame < layout.frames as usize)
                .then_some(())?;
            found.push((frame as u32, page, sectors));
        }
        Some(())
    }
}
