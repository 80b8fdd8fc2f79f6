//! The bytes of a read or write.

use std::fmt;

use bytes::Bytes;

/// Real bytes, or a run of zeroes that takes no memory. Cloning and slicing copy nothing.
///
/// Two payloads are equal when their contents are, however they are held.
#[derive(Clone)]
pub struct Payload(Content);

#[derive(Clone)]
enum Content {
    Zeroes(u64),
    Bytes(Bytes),
}

impl Payload {
    /// `len` zero bytes.
    pub const fn zeroes(len: u64) -> Self {
        Self(Content::Zeroes(len))
    }

    /// A copy of `bytes`.
    pub fn copy_from(bytes: &[u8]) -> Self {
        Bytes::copy_from_slice(bytes).into()
    }

    /// The length in bytes.
    #[inline]
    pub fn len(&self) -> u64 {
        match &self.0 {
            Content::Zeroes(len) => *len,
            Content::Bytes(bytes) => bytes.len() as u64,
        }
    }

    /// Whether the length is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The real bytes, or `None` for a run of zeroes.
    #[inline]
    pub fn as_bytes(&self) -> Option<&[u8]> {
        match &self.0 {
            Content::Zeroes(_) => None,
            Content::Bytes(bytes) => Some(bytes),
        }
    }

    /// Whether every byte is zero, however it is held.
    pub fn is_all_zero(&self) -> bool {
        self.as_bytes().is_none_or(|bytes| bytes.iter().all(|&byte| byte == 0))
    }

    /// The contents as real bytes; a run of zeroes is allocated.
    pub fn into_bytes(self) -> Bytes {
        match self.0 {
            Content::Zeroes(len) => vec![0; len as usize].into(),
            Content::Bytes(bytes) => bytes,
        }
    }

    /// Up to `len` bytes from `start` on; shorter if the payload ends first.
    #[inline]
    #[must_use]
    pub fn slice(&self, start: u64, len: u64) -> Self {
        let start = start.min(self.len());
        let len = len.min(self.len() - start);
        match &self.0 {
            Content::Zeroes(_) => Self::zeroes(len),
            Content::Bytes(bytes) => bytes.slice(start as usize..(start + len) as usize).into(),
        }
    }

    /// These contents with `patch` laid over them from `start` on.
    #[must_use]
    pub fn patched(&self, start: u64, patch: Self) -> Self {
        let mut builder = PayloadBuilder::new(self.len());
        builder.put(0, self.clone());
        builder.put(start, patch);
        builder.finish()
    }

    /// Copies as much as fits to the start of `target`.
    pub fn copy_to(&self, target: &mut [u8]) {
        let len = self.len().min(target.len() as u64) as usize;
        match self.as_bytes() {
            Some(bytes) => target[..len].copy_from_slice(&bytes[..len]),
            None => target[..len].fill(0),
        }
    }
}

impl From<Bytes> for Payload {
    #[inline]
    fn from(bytes: Bytes) -> Self {
        Self(Content::Bytes(bytes))
    }
}

impl From<Vec<u8>> for Payload {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}

impl PartialEq for Payload {
    fn eq(&self, other: &Self) -> bool {
        match (self.as_bytes(), other.as_bytes()) {
            (Some(left), Some(right)) => left == right,
            _ => self.len() == other.len() && self.is_all_zero() && other.is_all_zero(),
        }
    }
}

impl Eq for Payload {}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_bytes() {
            Some(bytes) => {
                write!(f, "{} bytes starting {:02x?}", bytes.len(), &bytes[..bytes.len().min(8)])
            }
            None => write!(f, "{} zeroes", self.len()),
        }
    }
}

/// Stitches a payload from parts, in any order; what no part covers is zero.
///
/// Nothing is allocated while all parts are zero runs, or when one part covers the whole.
#[derive(Debug)]
pub struct PayloadBuilder {
    whole: Payload,
    /// Replaces `whole` once parts have to be mixed.
    buffer: Option<Vec<u8>>,
}

impl PayloadBuilder {
    /// Starts with `len` zeroes.
    #[inline]
    pub const fn new(len: u64) -> Self {
        Self { whole: Payload::zeroes(len), buffer: None }
    }

    /// Lays `part` over the contents from `start` on. What reaches past the end is left out.
    #[inline]
    pub fn put(&mut self, start: u64, part: Payload) {
        if start == 0 && part.len() == self.whole.len() {
            *self = Self { whole: part, buffer: None };
        } else if self.buffer.is_some() || self.whole.as_bytes().or(part.as_bytes()).is_some() {
            self.mix(start, &part);
        }
    }

    fn mix(&mut self, start: u64, part: &Payload) {
        let whole = &self.whole;
        let buffer = self.buffer.get_or_insert_with(|| {
            whole.as_bytes().map_or_else(|| vec![0; whole.len() as usize], <[u8]>::to_vec)
        });
        part.copy_to(&mut buffer[start.min(whole.len()) as usize..]);
    }

    /// The stitched payload.
    #[inline]
    pub fn finish(self) -> Payload {
        self.buffer.map_or(self.whole, Payload::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zero_runs_stay_free_and_equal_real_zeroes() {
        let mut builder = PayloadBuilder::new(1 << 40);
        builder.put(512, Payload::zeroes(4096));
        assert_eq!(builder.finish().as_bytes(), None);
        assert_eq!(Payload::zeroes(3), Payload::from(vec![0; 3]));
        assert_ne!(Payload::zeroes(3), Payload::from(vec![0, 1, 0]));
        assert_ne!(Payload::zeroes(3), Payload::zeroes(4));
    }

    #[test]
    fn later_parts_cover_earlier_ones() {
        let base = Payload::from(vec![1, 2, 3, 4]);
        assert_eq!(base.patched(1, Payload::zeroes(2)), vec![1, 0, 0, 4].into());
        assert_eq!(base.patched(3, vec![8, 9].into()), vec![1, 2, 3, 8].into());
        assert_eq!(Payload::zeroes(3).patched(1, vec![5].into()), vec![0, 5, 0].into());
        assert_eq!(base.slice(2, u64::MAX), vec![3, 4].into());
    }
}
