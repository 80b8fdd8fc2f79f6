//! A block device as a file of fixed length.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tierstack_core::{
    BlockDevice, Error, ErrorKind, MAX_TRANSFER, Op, Payload, PayloadBuilder, Result, SECTOR, Span,
    Time, WriteFlags,
};

use crate::pieces;

/// Byte-addressed, blocking I/O on any device or stack, so that ordinary storage code runs on it.
///
/// It keeps the virtual clock: each call is issued when the one before has completed. A write that
/// covers part of a sector reads the rest first. [`Write::flush`] makes writes durable.
#[derive(Debug)]
pub struct ByteDevice<D> {
    device: D,
    now: Time,
    position: u64,
}

impl<D: BlockDevice> ByteDevice<D> {
    /// Starts at byte 0 and at the time `now`.
    pub fn new(device: D, now: Time) -> Self {
        Self { device, now, position: 0 }
    }

    /// The length in bytes.
    pub fn capacity(&self) -> u64 {
        self.device.info().capacity
    }

    /// When the last call completed.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The device.
    pub fn inner(&self) -> &D {
        &self.device
    }

    /// The device. Calls made through this reference do not move the clock.
    pub fn inner_mut(&mut self) -> &mut D {
        &mut self.device
    }

    /// Gives the device back.
    pub fn into_inner(self) -> D {
        self.device
    }

    /// Lets `span` pass without requests.
    pub fn wait(&mut self, span: Span) -> Result<()> {
        self.now += span;
        self.device.advance(self.now)
    }

    /// Fills `buffer` from `offset` on.
    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.check(Op::Read, offset, buffer.len() as u64)?;
        for piece in pieces(offset, buffer.len() as u64, MAX_TRANSFER) {
            let start = offset + piece.position;
            let sectors = self.read_sectors(start, start + piece.len)?;
            sectors
                .slice(start % SECTOR, piece.len)
                .copy_to(&mut buffer[piece.position as usize..]);
        }
        Ok(())
    }

    /// Writes all of `bytes` at `offset`.
    pub fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write_with(offset, Payload::copy_from(bytes), WriteFlags::NONE)
    }

    /// Writes all of `data` at `offset`, with `flags`.
    pub fn write_with(&mut self, offset: u64, data: Payload, flags: WriteFlags) -> Result<()> {
        self.check(Op::Write, offset, data.len())?;
        for piece in pieces(offset, data.len(), MAX_TRANSFER) {
            let (start, end) = (offset + piece.position, offset + piece.position + piece.len);
            let (first, last) = (start - start % SECTOR, end - end % SECTOR);
            let mut sectors = PayloadBuilder::new(end.next_multiple_of(SECTOR) - first);
            if start > first {
                sectors.put(0, self.read_sectors(first, start)?);
            }
            if end > last && (last > first || start == first) {
                sectors.put(last - first, self.read_sectors(last, end)?);
            }
            sectors.put(start - first, data.slice(piece.position, piece.len));
            self.device.advance(self.now)?;
            self.now = self.device.write(self.now, first, sectors.finish(), flags)?;
        }
        Ok(())
    }

    /// Makes `len` bytes at `offset` read as zeroes, trimming the whole sectors among them.
    pub fn trim_at(&mut self, offset: u64, len: u64) -> Result<()> {
        self.check(Op::Trim, offset, len)?;
        let end = offset + len;
        let first = offset.next_multiple_of(SECTOR).min(end);
        let last = (end - end % SECTOR).max(first);
        self.write_with(offset, Payload::zeroes(first - offset), WriteFlags::NONE)?;
        self.write_with(last, Payload::zeroes(end - last), WriteFlags::NONE)?;
        if last > first {
            self.device.advance(self.now)?;
            self.now = self.device.trim(self.now, first, last - first)?;
        }
        Ok(())
    }

    /// Makes everything written so far durable.
    pub fn sync(&mut self) -> Result<()> {
        self.device.advance(self.now)?;
        self.now = self.device.flush(self.now)?;
        Ok(())
    }

    /// The whole sectors that cover the bytes from `start` to `end`.
    fn read_sectors(&mut self, start: u64, end: u64) -> Result<Payload> {
        let first = start - start % SECTOR;
        self.device.advance(self.now)?;
        let data;
        (data, self.now) =
            self.device.read(self.now, first, end.next_multiple_of(SECTOR) - first)?;
        Ok(data)
    }

    fn check(&self, op: Op, offset: u64, len: u64) -> Result<()> {
        let info = self.device.info();
        if offset.checked_add(len).is_some_and(|end| end <= info.capacity) {
            return Ok(());
        }
        let cause = format!("the device ends at byte {}", info.capacity);
        Err(Error::new(ErrorKind::OutOfRange, info.kind, cause).during(op, offset, len))
    }

    /// How many of `wanted` bytes lie between the position and the end.
    fn available(&self, wanted: usize) -> usize {
        self.capacity().saturating_sub(self.position).min(wanted as u64) as usize
    }
}

impl<D: BlockDevice> Read for ByteDevice<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.available(buffer.len());
        self.read_at(self.position.min(self.capacity()), &mut buffer[..len])?;
        self.position += len as u64;
        Ok(len)
    }
}

impl<D: BlockDevice> Write for ByteDevice<D> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.available(bytes.len());
        if len == 0 && !bytes.is_empty() {
            let cause = format!("the device ends at byte {}", self.capacity());
            return Err(io::Error::new(io::ErrorKind::StorageFull, cause));
        }
        self.write_at(self.position.min(self.capacity()), &bytes[..len])?;
        self.position += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.sync()?)
    }
}

impl<D: BlockDevice> Seek for ByteDevice<D> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(delta) => self.capacity().checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or_else(|| {
            io::Error::new(io::ErrorKind::InvalidInput, "seek to before byte 0 or past 2^64")
        })?;
        Ok(self.position)
    }
}
