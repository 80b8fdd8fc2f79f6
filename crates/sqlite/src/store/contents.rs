//! Reading, writing and truncating a file.

use std::ops::Range;

use tierstack_core::{Error, ErrorKind, MIB, Payload, Result, SECTOR, Size};
use tierstack_support::pieces;

use super::layout::damaged;
use super::{File, FileId, FlatFs, Role, hint};
use crate::KIND;

/// The most that is gathered into one write.
const LONGEST_RUN: usize = MIB as usize;

/// Consecutive writes that have not reached the device yet. SQLite writes a journal in pieces as
/// small as four bytes, and counts on the operating system to join them.
#[derive(Debug, Default)]
pub(super) struct Run {
    start: u64,
    bytes: Vec<u8>,
    /// How many of the bytes something has been built on: a commit, or a change that they undo.
    needed: usize,
    /// The device has failed to take it.
    is_refused: bool,
}

impl Run {
    fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// Drops what lies beyond `size`.
    pub(super) fn cut(&mut self, size: u64) {
        self.bytes.truncate(self.end().min(size).saturating_sub(self.start) as usize);
        self.needed = self.needed.min(self.bytes.len());
        self.is_refused &= !self.bytes.is_empty();
    }

    pub(super) fn build_on(&mut self) {
        if !self.is_refused {
            self.needed = self.bytes.len();
        }
    }
}

/// A part of a file that is in one piece on the device.
struct Extent {
    address: u64,
    /// Relative to the start of the request.
    part: Range<usize>,
}

impl FlatFs {
    /// Fills `buffer` as far as the file goes, and returns how far that is.
    pub(crate) fn read(&mut self, id: FileId, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = self.size(id).saturating_sub(offset).min(buffer.len() as u64);
        let pending = &self.files[id.0].pending;
        let (from, to) = (offset.max(pending.start), pending.end().min(offset + len));
        if (from, to) != (offset, offset + len) {
            let start = self.device.now();
            for Extent { address, part } in self.extents(id, offset, len)? {
                self.device.read_at(address, &mut buffer[part])?;
            }
            self.usage.read_time += self.device.now() - start;
        }
        if from < to {
            let newer = &pending.bytes[(from - pending.start) as usize..][..(to - from) as usize];
            buffer[(from - offset) as usize..][..newer.len()].copy_from_slice(newer);
        }
        Ok(len as usize)
    }

    pub(crate) fn write(&mut self, id: FileId, offset: u64, bytes: &[u8]) -> Result<()> {
        self.writing(|store| {
            let end = offset.saturating_add(bytes.len() as u64);
            store.reserve(id, offset, end)?;
            let pending = &store.files[id.0].pending;
            if pending.end() != offset || pending.bytes.len() >= LONGEST_RUN {
                store.write_back(id)?;
                store.files[id.0].pending.start = offset;
            }
            let file = &mut store.files[id.0];
            file.pending.bytes.extend_from_slice(bytes);
            file.size = file.size.max(end);
            *match file.role {
                Role::Database => &mut store.usage.database_bytes,
                Role::Journal | Role::Wal => &mut store.usage.journal_bytes,
            } += bytes.len() as u64;
            if file.role == Role::Database {
                let journals = store.files.iter_mut().filter(|file| file.role == Role::Journal);
                journals.for_each(|journal| journal.pending.build_on());
            }
            store.uncommitted = true;
            Ok(())
        })
    }

    pub(crate) fn truncate(&mut self, id: FileId, size: u64) -> Result<()> {
        let stored = self.files[id.0].stored_size.unwrap_or(0);
        let work = |store: &mut Self| {
            store.reserve(id, size, size)?;
            let doubt = store.in_doubt;
            if doubt.is_some() || store.files[id.0].stored_size.is_some_and(|stored| size < stored)
            {
                store.store_record(id, store.files[id.0].exists.then_some(size))?;
            }
            // Any doubt about the part that is left remains.
            store.in_doubt = doubt;
            let file = &mut store.files[id.0];
            file.size = size;
            file.pending.cut(size);
            Ok(())
        };
        if size <= stored { self.shrinking(id, work) } else { self.writing(work) }
    }

    /// Gives the file blocks up to `end`, and zeroes from its present end to `offset`.
    fn reserve(&mut self, id: FileId, offset: u64, end: u64) -> Result<()> {
        let (size, layout) = (self.size(id), self.layout);
        let needed = layout.blocks_for(end);
        let in_use = |file: FileId| {
            if file == id { needed } else { layout.blocks_for(self.files[file.0].size) }
        };
        let mut indices = layout.blocks_for(size)..needed;
        if needed > layout.blocks || !indices.all(|index| self.map.provide(id, index, in_use)) {
            let (name, space) = (&self.files[id.0].name, layout.blocks as u64 * layout.block_size);
            let cause =
                format!("`{name}` cannot grow: all {} of the volume are in use", Size(space));
            return Err(Error::new(ErrorKind::NoSpace, KIND, cause));
        }
        for Extent { address, part } in self.extents(id, size, offset.saturating_sub(size))? {
            self.unflushed = true;
            self.device.trim_at(address, part.len() as u64)?;
        }
        Ok(())
    }

    /// Gives the device all that has been written to the file, without making it durable.
    pub(crate) fn hand_over(&mut self, id: FileId) -> Result<()> {
        if self.files[id.0].pending.bytes.is_empty() {
            return Ok(());
        }
        self.writing(|store| store.write_back(id))
    }

    /// Forgets the writes of a failed transaction that the device has refused. They would hold up
    /// all later ones, or else take effect after the rollback.
    pub(crate) fn abandon_refused(&mut self, id: FileId) {
        let File { pending, size, stored_size, .. } = &mut self.files[id.0];
        if pending.is_refused {
            let kept = pending.start + pending.needed as u64;
            if pending.end() == *size {
                *size = kept.max(stored_size.unwrap_or(0));
            }
            pending.cut(kept);
        }
    }

    /// Hands the file's pending run to the device. If that fails, the run is kept.
    pub(super) fn write_back(&mut self, id: FileId) -> Result<()> {
        let File { pending, size, role, .. } = &self.files[id.0];
        if pending.bytes.is_empty() {
            return Ok(());
        }
        // Padding the file's last sector saves reading it first.
        let end =
            if pending.end() == *size { size.next_multiple_of(SECTOR) } else { pending.end() };
        let len = end - pending.start;
        let mut bytes = Vec::with_capacity(len as usize);
        bytes.extend_from_slice(&pending.bytes);
        bytes.resize(len as usize, 0);
        let (data, flags) =
            (Payload::from(bytes), hint(*role != Role::Database && self.config.fast_journal));
        self.unflushed = true;
        let extents = self.extents(id, pending.start, len)?;
        self.files[id.0].pending.is_refused = true;
        for Extent { address, part } in extents {
            self.device.write_with(
                address,
                data.slice(part.start as u64, part.len() as u64),
                flags,
            )?;
        }
        self.files[id.0].pending.cut(0);
        Ok(())
    }

    fn extents(&self, id: FileId, offset: u64, len: u64) -> Result<Vec<Extent>> {
        let mut extents: Vec<Extent> = Vec::new();
        for piece in pieces(offset, len, self.layout.block_size) {
            let block = self.map.block(id, piece.unit as usize).ok_or_else(|| damaged(id.0))?;
            let address = self.layout.block_offset(block) + piece.within;
            let part = piece.position as usize..(piece.position + piece.len) as usize;
            match extents.last_mut() {
                Some(last) if last.address + last.part.len() as u64 == address => {
                    last.part.end = part.end
                }
                _ => extents.push(Extent { address, part }),
            }
        }
        Ok(extents)
    }
}
