//! A window onto an input's content, for parsers that work on slices.

use super::{Content, Input};
use crate::TraceError;
use crate::reader::ReadLog;

/// Holds the longest line or binary record with room to spare.
pub(crate) const CAPACITY: usize = 1 << 17;

pub(crate) struct Buffer<'a> {
    pub(crate) input: &'a Input,
    content: Content<'a>,
    bytes: Box<[u8]>,
    start: usize,
    end: usize,
    ended: bool,
    position: u64,
}

impl<'a> Buffer<'a> {
    pub(crate) fn new(input: &'a Input, content: Content<'a>) -> Self {
        let bytes = vec![0; CAPACITY].into();
        Self { input, content, bytes, start: 0, end: 0, ended: false, position: 0 }
    }

    /// The bytes that have been read and not consumed.
    #[inline]
    pub(crate) fn ready(&self) -> &[u8] {
        &self.bytes[self.start..self.end]
    }

    /// At least `len` bytes, unless the content ends first or `len` is above [`CAPACITY`].
    #[inline]
    pub(crate) fn peek(&mut self, len: usize, log: &mut ReadLog) -> Result<&[u8], TraceError> {
        if self.end - self.start < len && !self.ended {
            self.bytes.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            let read = self.content.fill(&mut self.bytes[self.end..], log);
            self.end += read.map_err(|cause| self.input.read_error(cause))?;
            self.ended = self.end < CAPACITY;
        }
        Ok(self.ready())
    }

    /// Moves past `len` of the ready bytes, and returns them.
    #[inline]
    pub(crate) fn consume(&mut self, len: usize) -> &[u8] {
        self.start += len;
        self.position += len as u64;
        &self.bytes[self.start - len..self.start]
    }

    /// How many bytes have been consumed.
    pub(crate) fn position(&self) -> u64 {
        self.position
    }
}
