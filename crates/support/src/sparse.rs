//! The contents of an emulated medium.

use rustc_hash::FxHashMap;
use tierstack_core::{Payload, PayloadBuilder};

use crate::pieces;

const CHUNK: u64 = 4096;

/// Bytes by address, without timing or bounds. Only 4 KiB chunks that were given real bytes take
/// memory; everything else is zero.
#[derive(Debug, Clone, Default)]
pub struct SparseStore {
    chunks: FxHashMap<u64, Payload>,
}

impl SparseStore {
    /// All zeroes.
    pub fn new() -> Self {
        Self::default()
    }

    /// The `len` bytes at `offset`.
    pub fn read(&self, offset: u64, len: u64) -> Payload {
        let mut data = PayloadBuilder::new(len);
        if !self.chunks.is_empty() {
            for piece in pieces(offset, len, CHUNK) {
                if let Some(chunk) = self.chunks.get(&piece.unit) {
                    data.put(piece.position, chunk.slice(piece.within, piece.len));
                }
            }
        }
        data.finish()
    }

    /// Stores `data` at `offset`. A run of zeroes frees memory, in time that follows the shorter
    /// of its length and what is stored.
    pub fn write(&mut self, offset: u64, data: Payload) {
        let Some(bytes) = data.as_bytes() else { return self.zero(offset, data.len()) };
        if data.len() == CHUNK && offset.is_multiple_of(CHUNK) {
            self.chunks.insert(offset / CHUNK, data);
            return;
        }
        // Chunks are copied out, so that one surviving chunk cannot keep a long write alive.
        for piece in pieces(offset, data.len(), CHUNK) {
            let part = Payload::copy_from(&bytes[piece.position as usize..][..piece.len as usize]);
            let chunk = self.chunks.entry(piece.unit).or_insert(Payload::zeroes(CHUNK));
            *chunk = chunk.patched(piece.within, part);
        }
    }

    /// The offsets and contents of the chunks that hold real bytes, in address order.
    pub fn chunks(&self) -> impl Iterator<Item = (u64, &Payload)> {
        let mut chunks: Vec<_> = self.chunks.iter().map(|(n, data)| (n * CHUNK, data)).collect();
        chunks.sort_unstable_by_key(|(offset, _)| *offset);
        chunks.into_iter()
    }

    fn zero(&mut self, offset: u64, len: u64) {
        if self.chunks.is_empty() {
            return;
        }
        let end = offset.saturating_add(len);
        let whole = offset.div_ceil(CHUNK)..end / CHUNK;
        if whole.end.saturating_sub(whole.start) > self.chunks.capacity() as u64 {
            self.chunks.retain(|number, _| !whole.contains(number));
        } else {
            for number in whole {
                self.chunks.remove(&number);
            }
        }
        for number in [offset / CHUNK, end / CHUNK] {
            if let Some(chunk) = self.chunks.get_mut(&number) {
                let start = offset.max(number * CHUNK);
                *chunk = chunk.patched(start - number * CHUNK, Payload::zeroes(end - start));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Rng;

    #[test]
    fn behaves_like_an_array() {
        let (mut store, mut array, mut rng) = (SparseStore::new(), vec![0; 65536], Rng::new(1));
        for _ in 0..2000 {
            let offset = rng.below(128) * 512;
            let len = (rng.below(24) * 512).min(65536 - offset);
            let range = offset as usize..(offset + len) as usize;
            assert_eq!(store.read(offset, len), Payload::copy_from(&array[range.clone()]));
            if rng.chance(0.4) {
                array[range].fill(0);
                store.write(offset, Payload::zeroes(len));
            } else {
                rng.fill(&mut array[range.clone()]);
                store.write(offset, Payload::copy_from(&array[range]));
            }
        }
        store.write(0, Payload::zeroes(1 << 60));
        assert_eq!(store.chunks().count(), 0);
    }
}
