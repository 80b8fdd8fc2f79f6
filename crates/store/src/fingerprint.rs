//! Recognising an image by samples of its contents, which go wherever it is copied.

use std::ops::Range;

use tierstack_core::{GIB, MIB, Payload, Result, Time};

use crate::host::HostFile;

const BLOCK: u64 = 4096;
/// As many as fit in a label's sector.
const MAX_WITNESSES: usize = 26;
/// How many evenly spaced places a survey looks at.
const SURVEY_POINTS: u64 = 16;

/// A block of the image and its CRC-32C.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Witness {
    offset: u64,
    checksum: u64,
}

impl Witness {
    fn of(offset: u64, block: Payload) -> Self {
        Self { offset, checksum: crc32c::crc32c(&block.into_bytes()).into() }
    }
}

/// What is known of an image's durable contents.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    /// The whole image is zeroes.
    is_blank: bool,
    /// The latest first.
    witnesses: Vec<Witness>,
}

impl Fingerprint {
    /// The inverse of [`words`](Self::words).
    pub(crate) fn from_words(words: &[u64]) -> Option<Self> {
        let (&is_blank, witnesses) = words.split_first()?;
        let witnesses = witnesses.as_chunks().0.iter();
        let witnesses = witnesses.map(|&[offset, checksum]| Witness { offset, checksum }).collect();
        Some(Self { is_blank: is_blank != 0, witnesses })
    }

    /// As a label stores it.
    pub(crate) fn words(&self) -> impl Iterator<Item = u64> {
        let witnesses = self.witnesses.iter().flat_map(|w| [w.offset, w.checksum]);
        [self.is_blank.into()].into_iter().chain(witnesses)
    }

    /// The offset of a block that shows `image` to be another one.
    pub(crate) fn contradiction(&self, image: &mut dyn HostFile) -> Result<Option<u64>> {
        for witness in &self.witnesses {
            if Witness::of(witness.offset, block(image, witness.offset)?) != *witness {
                return Ok(Some(witness.offset));
            }
        }
        Ok(if self.is_blank { search(image, 0, GIB)?.found() } else { None })
    }

    /// Fills free places with blocks from all over a flushed `image`, preferring those in use.
    pub(crate) fn survey(&mut self, image: &mut dyn HostFile) -> Result<()> {
        self.is_blank = search(image, 0, 16 * MIB)? == DataSearch::OnlyZeroes;
        self.top_up(image)
    }

    /// Whether writes have struck so many blocks that it hardly tells images apart.
    pub(crate) fn is_thin(&self) -> bool {
        (self.witnesses.len() as u64) < SURVEY_POINTS / 2
    }

    fn top_up(&mut self, image: &mut dyn HostFile) -> Result<()> {
        let stride = image.device().info().capacity / SURVEY_POINTS / BLOCK * BLOCK;
        for point in (0..SURVEY_POINTS).map(|index| index * stride) {
            if self.witnesses.len() >= MAX_WITNESSES {
                break;
            }
            let offset = search(image, point, MIB)?.found().unwrap_or(point);
            if !self.has(offset) {
                self.witnesses.push(Witness::of(offset, block(image, offset)?));
            }
        }
        Ok(())
    }

    /// Adds the blocks at the `written` offsets of a flushed `image`, in place of the oldest.
    pub(crate) fn learn(
        &mut self,
        image: &mut dyn HostFile,
        written: impl Iterator<Item = u64>,
    ) -> Result<()> {
        for offset in written.map(|offset| offset - offset % BLOCK) {
            let block = block(image, offset)?;
            if !block.is_all_zero() && !self.has(offset) {
                self.witnesses.truncate(MAX_WITNESSES - 1);
                self.witnesses.insert(0, Witness::of(offset, block));
            }
        }
        if self.is_thin() { self.top_up(image) } else { Ok(()) }
    }

    /// Forgets what a change to `range` would make untrue, and says whether there was any.
    pub(crate) fn forget(&mut self, range: &Range<u64>) -> bool {
        let known = self.witnesses.len();
        self.witnesses.retain(|w| w.offset >= range.end || w.offset + BLOCK <= range.start);
        std::mem::take(&mut self.is_blank) || self.witnesses.len() < known
    }

    fn has(&self, offset: u64) -> bool {
        self.witnesses.iter().any(|witness| witness.offset == offset)
    }
}

fn block(file: &mut dyn HostFile, offset: u64) -> Result<Payload> {
    let len = file.device().info().capacity.saturating_sub(offset).min(BLOCK);
    Ok(file.device().read(Time::ZERO, offset, len)?.0)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DataSearch {
    Found(u64),
    OnlyZeroes,
    GaveUp,
}

impl DataSearch {
    fn found(self) -> Option<u64> {
        if let Self::Found(offset) = self { Some(offset) } else { None }
    }
}

/// Looks for a block that is not all zeroes, from `offset` on, reading about `budget` bytes at most.
pub(crate) fn search(
    file: &mut dyn HostFile,
    mut offset: u64,
    mut budget: u64,
) -> Result<DataSearch> {
    while let Some(data) = file.next_data(offset) {
        if budget == 0 {
            return Ok(DataSearch::GaveUp);
        }
        offset = data - data % BLOCK;
        let len = (file.device().info().capacity - offset).min(32 * BLOCK);
        let bytes = file.device().read(Time::ZERO, offset, len)?.0.into_bytes();
        let is_used = |block: &[u8]| block != &[0; BLOCK as usize][..block.len()];
        if let Some(index) = bytes.chunks(BLOCK as usize).position(is_used) {
            return Ok(DataSearch::Found(offset + index as u64 * BLOCK));
        }
        (offset, budget) = (offset + len, budget.saturating_sub(len));
    }
    Ok(DataSearch::OnlyZeroes)
}
