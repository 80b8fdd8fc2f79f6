//! The contents of an emulated medium.

use tierstack_core::{DeviceInfo, Extent, Op, Payload, PayloadBuilder};

use crate::chunk_table::ChunkTable;
use crate::{extent_above, pieces};

const CHUNK: u64 = 4096;

/// Bytes by address, without timing or bounds. Only 4 KiB chunks that were given real bytes take
/// memory; everything else is zero.
#[derive(Debug, Clone, Default)]
pub struct SparseStore {
    chunks: ChunkTable,
}

impl SparseStore {
    /// All zeroes.
    pub fn new() -> Self {
        Self::default()
    }

    /// The `len` bytes at `offset`.
    #[inline]
    pub fn read(&self, offset: u64, len: u64) -> Payload {
        if self.chunks.is_empty() {
            Payload::zeroes(len)
        } else if len <= CHUNK - offset % CHUNK {
            let chunk = self.chunks.get(offset / CHUNK);
            chunk.map_or(Payload::zeroes(len), |chunk| chunk.slice(offset % CHUNK, len))
        } else {
            self.stitch(offset, len)
        }
    }

    fn stitch(&self, offset: u64, len: u64) -> Payload {
        let mut data = PayloadBuilder::new(len);
        let end = offset.saturating_add(len);
        self.chunks.visit(offset / CHUNK..end.div_ceil(CHUNK), |number, chunk| {
            match (number * CHUNK).checked_sub(offset) {
                // The builder leaves out what reaches past the end.
                Some(position) => data.put(position, chunk.clone()),
                None => data.put(0, chunk.slice(offset % CHUNK, len)),
            }
        });
        data.finish()
    }

    /// Stores `data` at `offset`. A run of zeroes frees memory, in time that follows the shorter
    /// of its length and what is stored.
    #[inline(always)]
    pub fn write(&mut self, offset: u64, data: Payload) {
        if is_chunk(offset, &data)
            && let Some(chunk) = self.chunks.at_hand(offset / CHUNK)
        {
            drop(std::mem::replace(chunk, data.detached()));
        } else {
            self.write_any(offset, data);
        }
    }

    #[inline(never)]
    fn write_any(&mut self, offset: u64, data: Payload) {
        if is_chunk(offset, &data) {
            // Detached, so that one surviving chunk cannot keep a long write alive.
            self.chunks.insert(offset / CHUNK, data.detached());
        } else if data.is_zero_run() {
            self.zero(offset, data.len());
        } else if data.len() <= CHUNK - offset % CHUNK && !data.is_empty() {
            let old = self.read(offset - offset % CHUNK, CHUNK);
            self.chunks.insert(offset / CHUNK, old.patched(offset % CHUNK, data));
        } else {
            let (len, mut data) = (data.len(), tierstack_core::PayloadCursor::new(data));
            for piece in pieces(offset, len, CHUNK) {
                self.write(offset + piece.position, data.take(piece.position, piece.len));
            }
        }
    }

    /// The offsets and contents of the chunks that hold real bytes, in address order.
    pub fn chunks(&self) -> impl Iterator<Item = (u64, &Payload)> {
        self.chunks.entries().map(|(number, data)| (number * CHUNK, data))
    }

    /// The [`allocation`](tierstack_core::BlockDevice::allocation) of a `device` with these contents.
    pub fn allocation(&self, device: &DeviceInfo, offset: u64, len: u64) -> Extent {
        if len == 0 || device.check(Op::Trim, offset, len).is_err() {
            return Extent::data(len);
        }
        extent_above(Extent::hole(len), offset, |bytes| {
            let present = self.chunks.present(bytes.start / CHUNK..bytes.end.div_ceil(CHUNK));
            present.into_iter().map(|n| n * CHUNK..(n + 1).saturating_mul(CHUNK)).collect()
        })
    }

    fn zero(&mut self, offset: u64, len: u64) {
        if self.chunks.is_empty() {
            return;
        }
        let end = offset.saturating_add(len);
        self.chunks.remove(offset.div_ceil(CHUNK)..end / CHUNK);
        for number in [offset / CHUNK, end / CHUNK] {
            let (start, chunk_start) = (offset.max(number * CHUNK), number * CHUNK);
            if let Some(chunk) = self.chunks.get(number).filter(|_| start < end) {
                let patched = chunk.patched(start - chunk_start, Payload::zeroes(end - start));
                self.chunks.insert(number, patched);
            }
        }
    }
}

/// Whether `data` at `offset` is real bytes for one whole chunk.
#[inline]
fn is_chunk(offset: u64, data: &Payload) -> bool {
    data.len() == CHUNK && offset.is_multiple_of(CHUNK) && !data.is_zero_run()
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
