//! Reads and writes that bypass the page cache.
//!
//! The kernel takes those only in whole blocks, which may be larger than a sector. A read is
//! widened. A write that covers part of a block reads it first, and writes the other sectors back as
//! they were, so a cut leaves each sector old or new.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use tierstack_core::{MIB, Payload};
use tierstack_support::{IoBuffer, pieces};

/// The most that one system call writes, and so the most memory that a write takes.
const PIECE: u64 = 4 * MIB;
/// Buffers start on a page even where the drive asks for less, so that they span as few as can be.
const PAGE: usize = 4096;

#[derive(Debug)]
pub(super) struct DirectFile {
    file: Arc<File>,
    block: u64,
    /// Of a buffer's address.
    alignment: usize,
    /// The end of the last whole block.
    whole: u64,
}

impl DirectFile {
    /// A second way into `cached`, which has `len` bytes and was found at `path`.
    #[cfg(target_os = "linux")]
    pub(super) fn open(
        cached: &File,
        path: &std::path::Path,
        len: u64,
        writes: bool,
    ) -> io::Result<Self> {
        use rustix::fs::{AtFlags, OFlags, StatxFlags, statx};

        let refusal = || io::Error::other("its file system does not support direct I/O");
        let access = if writes { OFlags::RDWR } else { OFlags::RDONLY };
        let file =
            super::reopen::reopen(cached, path, access | OFlags::DIRECT).map_err(|error| {
                if error.kind() == io::ErrorKind::InvalidInput { refusal() } else { error }
            })?;
        let told = statx(&file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok();
        let told = told.filter(|told| told.stx_mask & StatxFlags::DIOALIGN.bits() != 0);
        let (block, alignment) = match told {
            // It would take the flag and use the cache all the same.
            Some(told) if told.stx_dio_offset_align == 0 => return Err(refusal()),
            Some(told) => (told.stx_dio_offset_align.into(), told.stx_dio_mem_align as usize),
            // Linux tells from 6.1 on. This suits the drives that older ones support.
            None => (4096, PAGE),
        };
        Ok(Self::new(file, block, alignment, len))
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn open(_: &File, _: &std::path::Path, _: u64, _: bool) -> io::Result<Self> {
        Err(io::Error::other("direct I/O needs Linux"))
    }

    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    fn new(file: File, block: u64, alignment: usize, len: u64) -> Self {
        Self {
            file: Arc::new(file),
            block,
            alignment: alignment.max(PAGE),
            whole: len - len % block,
        }
    }

    pub(super) fn file(&self) -> &Arc<File> {
        &self.file
    }

    pub(super) fn alignment(&self) -> usize {
        self.alignment
    }

    /// The whole blocks that hold `len` bytes at `offset`.
    pub(super) fn covering(&self, offset: u64, len: u64) -> Range<u64> {
        offset - offset % self.block..(offset + len).next_multiple_of(self.block)
    }

    pub(super) fn read(&self, offset: u64, len: u64) -> io::Result<Payload> {
        let blocks = self.covering(offset, len);
        let mut buffer = IoBuffer::new((blocks.end - blocks.start) as usize, self.alignment);
        // The last block may go past the end of the file.
        let (needed, mut filled) = ((offset + len - blocks.start) as usize, 0);
        while filled < needed {
            let rest = &mut buffer.bytes_mut()[filled..];
            match self.file.read_at(rest, blocks.start + filled as u64) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(buffer.into_payload(needed).slice(offset - blocks.start, len))
    }

    /// To write a last, partial block whole would lengthen the file, so that goes through `cached`.
    pub(super) fn write(&self, cached: &File, offset: u64, data: &Payload) -> io::Result<()> {
        let len = self.whole.saturating_sub(offset).min(data.len());
        pieces(offset, len, PIECE).try_for_each(|piece| {
            self.write_blocks(offset + piece.position, &data.slice(piece.position, piece.len))
        })?;
        cached.write_all_at(&data.slice(len, u64::MAX).into_bytes(), offset + len)
    }

    fn write_blocks(&self, offset: u64, data: &Payload) -> io::Result<()> {
        let (blocks, block) = (self.covering(offset, data.len()), self.block as usize);
        let mut buffer = IoBuffer::new((blocks.end - blocks.start) as usize, self.alignment);
        let (bytes, skipped) = (buffer.bytes_mut(), (offset - blocks.start) as usize);
        let last = bytes.len() - block;
        if skipped > 0 {
            self.file.read_exact_at(&mut bytes[..block], blocks.start)?;
        }
        if offset + data.len() < blocks.end && (last > 0 || skipped == 0) {
            self.file.read_exact_at(&mut bytes[last..], blocks.start + last as u64)?;
        }
        data.copy_to(&mut bytes[skipped..]);
        self.file.write_all_at(bytes, blocks.start)
    }
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn sectors_of_large_blocks_are_read_and_written_alone_up_to_a_ragged_end() {
        let (cached, mut rng) = (tempfile::tempfile().unwrap(), Rng::new(1));
        let mut model = vec![0; 35 * 512];
        cached.set_len(model.len() as u64).unwrap();
        let direct = DirectFile::new(cached.try_clone().unwrap(), 4096, 1, model.len() as u64);
        for round in 0..500 {
            let first = rng.below(35);
            let (offset, len) = (first * 512, rng.below(36 - first) * 512);
            let bytes = &mut model[offset as usize..][..len as usize];
            assert_eq!(direct.read(offset, len).unwrap(), Payload::copy_from(bytes), "{round}");
            rng.fill(bytes);
            let data = if round % 5 == 0 { Payload::zeroes(len) } else { bytes.to_vec().into() };
            data.copy_to(bytes);
            direct.write(&cached, offset, &data).unwrap();
        }
        assert_eq!(cached.metadata().unwrap().len(), model.len() as u64);
    }
}
