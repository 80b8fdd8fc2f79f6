//! Buffers for I/O that bypasses the page cache.

use std::ops::Range;

use tierstack_core::Payload;

/// Zeroed bytes that stay at one address, however the buffer is moved.
///
/// ```
/// use tierstack_support::IoBuffer;
///
/// let mut buffer = IoBuffer::new(512, 4096);
/// assert_eq!(buffer.bytes_mut().as_ptr().addr() % 4096, 0);
/// buffer.bytes_mut()[..3].copy_from_slice(b"abc");
/// assert_eq!(buffer.into_payload(3).into_bytes(), "abc");
/// ```
#[derive(Debug)]
pub struct IoBuffer {
    bytes: Vec<u8>,
    /// The rest is padding.
    used: Range<usize>,
}

impl IoBuffer {
    /// `len` bytes, whose address is a multiple of `alignment`. Zero and one ask for none.
    pub fn new(len: usize, alignment: usize) -> Self {
        let alignment = alignment.max(1);
        let bytes = vec![0_u8; len + alignment - 1];
        let address = bytes.as_ptr().addr();
        let start = address.next_multiple_of(alignment) - address;
        Self { bytes, used: start..start + len }
    }

    /// The bytes.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.used.clone()]
    }

    /// The first `len` bytes, without a copy.
    pub fn into_payload(self, len: usize) -> Payload {
        Payload::from(self.bytes).slice(self.used.start as u64, len.min(self.used.len()) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_starts_where_it_is_asked_to_and_gives_back_its_own_bytes() {
        for (len, alignment) in [(512, 4096), (4096, 65_536), (70_000, 520), (4, 1), (4, 0)] {
            let mut buffer = IoBuffer::new(len, alignment);
            assert_eq!(buffer.bytes_mut().as_ptr().addr() % alignment.max(1), 0);
            buffer.bytes_mut()[..3].copy_from_slice(b"abc");
            assert_eq!(buffer.into_payload(4), Payload::copy_from(b"abc\0"));
        }
    }
}
