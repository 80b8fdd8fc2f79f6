//! The extended disk's stored map: one entry for each frame, updated in place.

use tierstack_core::{BlockDevice, Error, ErrorKind, KIB, MIB, Result, SECTOR, Time};
use tierstack_support::{RecordFormat, Superblock, pieces};

use crate::barrier::Barrier;
use crate::config::Layout;
use crate::extended_disk::KIND;
use crate::frames::{Frame, Frames};
use crate::number_set::NumberSet;

const MAP_SECTOR: RecordFormat = RecordFormat::new(*b"TSEXTMAP", 1);
/// A `u64` page number and a `u32` mask of sectors.
const ENTRY: usize = 12;
/// What fits in a record after the sector's own `u32` number.
const ENTRIES: usize = (SECTOR as usize - RecordFormat::OVERHEAD - 4) / ENTRY;
/// Changed sectors within one flash page of this many share a write.
const NEIGHBOURS: u64 = 4 * KIB / SECTOR;

#[derive(Debug)]
pub(crate) struct StoredMap {
    instance: u64,
    /// The map sectors that differ from the frames.
    changed: NumberSet,
    /// Vacant frames that the stored map may still name.
    vacated: Vec<u32>,
    /// No commit starts before this: the last commit, and the disk flushes that it relies on.
    not_before: Time,
    /// The disk has trims that the next commit must flush.
    pub(crate) trimmed: bool,
}

impl StoredMap {
    /// The bytes of the superblock and of a map for `frames` frames.
    pub(crate) fn end(frames: u64) -> u64 {
        Superblock::SIZE + frames.div_ceil(ENTRIES as u64) * SECTOR
    }

    pub(crate) fn new(instance: u64) -> Self {
        let (changed, vacated) = (NumberSet::default(), Vec::new());
        Self { instance, changed, vacated, not_before: Time::ZERO, trimmed: false }
    }

    pub(crate) fn note_change(&mut self, frame: u32) {
        self.changed.insert(u64::from(frame) / ENTRIES as u64);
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

    /// Makes the frames' contents durable, then the map, and releases the frames held back.
    /// Returns when that is done, and how many map sectors it wrote.
    pub(crate) fn commit(
        &mut self,
        now: Time,
        frames: &mut Frames,
        fast: &mut Barrier<impl BlockDevice>,
    ) -> Result<(Time, u64)> {
        let start = fast.flush(now)?.max(self.not_before);
        let (mut written, mut changed) = (0, self.changed.within(0..u64::MAX).peekable());
        while let Some(first) = changed.next() {
            let near = || changed.next_if(|next| next / NEIGHBOURS == first / NEIGHBOURS);
            let last = std::iter::from_fn(near).last().unwrap_or(first);
            let mut bytes = Vec::with_capacity(((last - first + 1) * SECTOR) as usize);
            (first..=last).for_each(|sector| bytes.extend(self.encode(sector, frames)));
            fast.write(start, Superblock::SIZE + first * SECTOR, bytes.into())?;
            written += last - first + 1;
        }
        drop(changed);
        let done = fast.flush(start)?;
        (self.changed, self.not_before) = (NumberSet::default(), done);
        self.vacated.sort_unstable();
        self.vacated.drain(..).for_each(|frame| frames.release(frame, done));
        Ok((done, written))
    }

    /// Frames count as stored from here on, since even a failed write may arrive.
    fn encode(&self, sector: u64, frames: &mut Frames) -> Vec<u8> {
        let mut body = [0; 4 + ENTRIES * ENTRY];
        body[..4].copy_from_slice(&(sector as u32).to_le_bytes());
        let described = frames.all.iter_mut().skip(sector as usize * ENTRIES);
        for (entry, frame) in body[4..].as_chunks_mut::<ENTRY>().0.iter_mut().zip(described) {
            if frame.sectors != 0 {
                entry[..8].copy_from_slice(&frame.page.to_le_bytes());
                entry[8..].copy_from_slice(&frame.sectors.to_le_bytes());
                frame.stored = true;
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
        layout: &Layout,
        capacity: u64,
    ) -> Result<Time> {
        let mut done = now;
        for piece in pieces(0, Self::end(layout.frames.into()) - Superblock::SIZE, MIB) {
            let (data, read) = fast.read(now, Superblock::SIZE + piece.position, piece.len)?;
            done = done.max(read);
            let sectors = data.as_bytes().unwrap_or_default().chunks(SECTOR as usize);
            for (bytes, sector) in sectors.zip(piece.position / SECTOR..) {
                if bytes.iter().any(|&byte| byte != 0) {
                    self.decode(sector, bytes, frames, layout, capacity).ok_or_else(|| {
                        let at = Superblock::SIZE + sector * SECTOR;
                        let cause = format!("the map sector at byte {at} of the flash is damaged");
                        Error::new(ErrorKind::Corrupt, KIND, cause)
                    })?;
                }
            }
        }
        for frame in 0..frames.all.len() as u32 {
            let Frame { page, sectors, .. } = frames[frame];
            if sectors == 0 {
                frames.release(frame, done);
            } else if frames.find(page).is_some() {
                frames[frame].sectors = 0;
                self.hold(frame);
            } else {
                frames.place(frame, page, done);
                frames.set_dirty(frame, true);
            }
        }
        Ok(done)
    }

    fn decode(
        &self,
        sector: u64,
        bytes: &[u8],
        frames: &mut Frames,
        layout: &Layout,
        capacity: u64,
    ) -> Option<()> {
        let record = MAP_SECTOR.decode(bytes).ok()?;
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
            frames.all.resize(frame, Frame::default());
            frames.all.push(Frame { page, sectors, stored: true, ..Frame::default() });
        }
        Some(())
    }
}
