//! The paper's Table I, in two bytes a chunk.

use rustc_hash::FxHashMap;

/// Rows that are allocated together.
const PAGE: u64 = 256;

/// A chunk's number: its address divided by the chunk size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Chunk(pub u64);

/// The state column of the section table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// Not written since the table was made.
    Unused,
    /// Where it should be.
    Used,
    /// Found hot: its next write goes to the fast device.
    Change,
}

/// The device column of the section table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// The paper's PRAM.
    Fast,
    /// The paper's NAND.
    Slow,
}

/// What the section table knows of one chunk.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// Whether the chunk is in use, or about to move.
    pub state: State,
    /// Where it is.
    pub device: Device,
    /// Its writes in the present period.
    pub write_count: u32,
    /// The writes predicted for the present period, in hundredths up to 10.23.
    pub ewma: f64,
}

/// The four combinations of state and device that occur.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Unused,
    Slow,
    Marked,
    Fast,
}

/// A packed row. From the top: 2 bits of place, 4 of write count, 10 of EWMA in hundredths.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Entry(u16);

impl Entry {
    const MAX_COUNT: u16 = 0xf;
    const MAX_EWMA: u16 = 0x3ff;
    const HEAT: u16 = 0x3fff;

    pub(crate) fn place(self) -> Place {
        match self.0 >> 14 {
            0 => Place::Unused,
            1 => Place::Slow,
            2 => Place::Marked,
            _ => Place::Fast,
        }
    }

    pub(crate) fn set_place(&mut self, place: Place) {
        self.0 = (place as u16) << 14 | self.heat();
    }

    /// Orders chunks by write count, then by EWMA. Zero for a chunk that is not active.
    pub(crate) fn heat(self) -> u16 {
        self.0 & Self::HEAT
    }

    pub(crate) fn hundredths(self) -> u16 {
        self.0 & Self::MAX_EWMA
    }

    pub(crate) fn ewma(self) -> f64 {
        f64::from(self.hundredths()) / 100.0
    }

    fn count(self) -> u16 {
        self.heat() >> 10
    }

    /// Clears the write count and stores the new prediction.
    fn start_period(&mut self, ewma: f64) {
        let mut hundredths = ((ewma * 100.0 + 0.5) as u16).min(Self::MAX_EWMA);
        // Rounding must not halt a slow decay, or the chunk would stay active for ever.
        if self.count() == 0 && ewma < self.ewma() {
            hundredths = hundredths.min(self.hundredths().saturating_sub(1));
        }
        self.0 = self.0 & !Self::HEAT | hundredths;
    }
}

/// Where a chunk's row is, so that the end of a period need not look it up.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Position(usize);

/// A row for every chunk. Memory follows the regions that were written.
#[derive(Debug, Default)]
pub(crate) struct SectionTable {
    entries: Vec<Entry>,
    /// Where each page of rows starts in `entries`.
    pages: FxHashMap<u64, usize>,
    /// This period's writes beyond what an entry can count.
    excess: FxHashMap<Chunk, u32>,
}

impl SectionTable {
    pub(crate) fn get(&self, chunk: Chunk) -> Entry {
        let page = self.pages.get(&(chunk.0 / PAGE));
        page.map_or_else(Entry::default, |start| self.entries[start + (chunk.0 % PAGE) as usize])
    }

    pub(crate) fn get_mut(&mut self, chunk: Chunk) -> &mut Entry {
        let position = self.position(chunk);
        &mut self.entries[position.0]
    }

    fn position(&mut self, chunk: Chunk) -> Position {
        let start = *self.pages.entry(chunk.0 / PAGE).or_insert_with(|| {
            let start = self.entries.len();
            self.entries.resize(start + PAGE as usize, Entry::default());
            start
        });
        Position(start + (chunk.0 % PAGE) as usize)
    }

    /// Counts a write, and returns the entry as it was before.
    pub(crate) fn count_write(&mut self, chunk: Chunk) -> (Position, Entry) {
        let position = self.position(chunk);
        let entry = &mut self.entries[position.0];
        let before = *entry;
        if before.place() == Place::Unused {
            entry.set_place(Place::Slow);
        }
        if before.count() < Entry::MAX_COUNT {
            entry.0 += 1 << 10;
        } else {
            let excess = self.excess.entry(chunk).or_default();
            *excess = excess.saturating_add(1);
        }
        (position, before)
    }

    /// Ends the period for one chunk: `predict` gets its write count and EWMA, and gives the next
    /// EWMA. A mark that no write has used lapses.
    #[inline]
    pub(crate) fn roll(
        &mut self,
        chunk: Chunk,
        position: Position,
        predict: impl FnOnce(u32, f64) -> f64,
    ) -> Entry {
        let entry = &mut self.entries[position.0];
        let mut count = u32::from(entry.count());
        if entry.count() == Entry::MAX_COUNT {
            count = count.saturating_add(self.excess.remove(&chunk).unwrap_or(0));
        }
        entry.start_period(predict(count, entry.ewma()));
        if entry.place() == Place::Marked {
            entry.set_place(Place::Slow);
        }
        *entry
    }

    pub(crate) fn row(&self, chunk: Chunk) -> Row {
        let entry = self.get(chunk);
        let (state, device) = match entry.place() {
            Place::Unused => (State::Unused, Device::Slow),
            Place::Slow => (State::Used, Device::Slow),
            Place::Marked => (State::Change, Device::Slow),
            Place::Fast => (State::Used, Device::Fast),
        };
        let excess = self.excess.get(&chunk).copied().unwrap_or(0);
        let write_count = excess.saturating_add(entry.count().into());
        Row { state, device, write_count, ewma: entry.ewma() }
    }

    pub(crate) fn bytes(&self) -> u64 {
        size_of_val(self.entries.as_slice()) as u64
    }
}
