//! Telling long sequential writes, which bypass the log, from others.

use std::ops::Range;

/// How many interleaved sequential writers are told apart.
const STREAMS: usize = 8;

/// The byte ranges of the latest sequential runs of writes, most recent first.
#[derive(Debug, Default)]
pub(crate) struct Streams([Range<u64>; STREAMS]);

impl Streams {
    /// Notes a write, and gives the length of the run that it ends.
    pub(crate) fn extend(&mut self, offset: u64, len: u64) -> u64 {
        let continued = self.0.iter().position(|stream| stream.end == offset);
        let start = continued.map_or(offset, |index| self.0[index].start);
        self.0[..=continued.unwrap_or(STREAMS - 1)].rotate_right(1);
        self.0[0] = start..offset + len;
        offset + len - start
    }
}
