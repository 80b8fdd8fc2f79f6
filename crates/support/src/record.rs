//! The frame around every stored structure: magic number, version, instance id and checksum.

use tierstack_core::{Error, ErrorKind};

const HEADER: usize = 24;
const CHECKSUM: usize = 4;

/// One kind of stored structure.
///
/// A record is, in little-endian order: 8 bytes of magic, `u32` version, `u32` body length,
/// `u64` instance id, the body, and the CRC-32C of all that.
///
/// ```
/// use tierstack_support::RecordFormat;
///
/// const HEAD: RecordFormat = RecordFormat::new(*b"EXAMPLE1", 1);
/// let stored = HEAD.encode(42, b"body");
/// let record = HEAD.decode(&stored)?;
/// assert_eq!((record.instance, record.body), (42, &b"body"[..]));
/// # Ok::<(), tierstack_support::RecordError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RecordFormat {
    magic: [u8; 8],
    version: u32,
}

/// A record whose checksum holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record<'a> {
    /// The format version that wrote it, which is at most the reader's.
    pub version: u32,
    /// The instance that wrote it.
    pub instance: u64,
    /// What was stored.
    pub body: &'a [u8],
}

/// Why some bytes are not a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecordError {
    /// The bytes are blank or something else.
    #[error("is missing")]
    Absent,
    /// The bytes were such a record, but it is torn or has flipped bits.
    #[error("is damaged: its checksum does not match")]
    Damaged,
    /// A later release wrote the record.
    #[error("has format version {0}, which is newer than this release reads")]
    Newer(u32),
}

impl RecordError {
    /// The error of a `device` kind whose structure `what` could not be read.
    pub fn about(self, device: &'static str, what: &str) -> Error {
        let kind = match self {
            Self::Absent => ErrorKind::NotFormatted,
            Self::Damaged => ErrorKind::Corrupt,
            Self::Newer(_) => ErrorKind::Mismatch,
        };
        Error::new(kind, device, format!("{what} {self}"))
    }

    /// What two copies of a record amount to: the one of the higher `rank`, or else the first, or
    /// else the error that says most. A newer format in either rules both out.
    ///
    /// ```
    /// use tierstack_support::RecordError;
    ///
    /// let newest = |copies| RecordError::better_copy(copies, |&generation: &u64| generation);
    /// assert_eq!(newest([Ok(7), Ok(8)]), Ok(8));
    /// assert_eq!(newest([Err(RecordError::Damaged), Ok(7)]), Ok(7));
    /// ```
    pub fn better_copy<T, K: Ord>(
        copies: [Result<T, Self>; 2],
        rank: impl FnMut(&T) -> K,
    ) -> Result<T, Self> {
        match copies {
            [newer @ Err(Self::Newer(_)), _] | [_, newer @ Err(Self::Newer(_))] => newer,
            [Ok(first), Ok(second)] => Ok(std::cmp::max_by_key(second, first, rank)),
            [Ok(only), _] | [_, Ok(only)] => Ok(only),
            [Err(Self::Absent), other] | [other, _] => other,
        }
    }
}

impl RecordFormat {
    /// The bytes that the frame adds to a body.
    pub const OVERHEAD: usize = HEADER + CHECKSUM;

    /// Records that start with `magic` and are written as `version`.
    pub const fn new(magic: [u8; 8], version: u32) -> Self {
        Self { magic, version }
    }

    /// Frames `body`, which must be shorter than 4 GiB.
    pub fn encode(&self, instance: u64, body: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(Self::OVERHEAD + body.len());
        bytes.extend(self.magic);
        bytes.extend(self.version.to_le_bytes());
        bytes.extend((body.len() as u32).to_le_bytes());
        bytes.extend(instance.to_le_bytes());
        bytes.extend(body);
        bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
        bytes
    }

    /// Reads the record at the start of `bytes`; whatever follows it is ignored.
    pub fn decode<'a>(&self, bytes: &'a [u8]) -> Result<Record<'a>, RecordError> {
        let magic = field::<8>(bytes, 0).ok_or(RecordError::Absent)?;
        // A magic number with a few flipped bits is damage, and must not pass for a blank medium.
        match (u64::from_le_bytes(magic) ^ u64::from_le_bytes(self.magic)).count_ones() {
            0 => {}
            1..=4 => return Err(RecordError::Damaged),
            _ => return Err(RecordError::Absent),
        }
        match checked(bytes).ok_or(RecordError::Damaged)? {
            record if record.version > self.version => Err(RecordError::Newer(record.version)),
            record => Ok(record),
        }
    }
}

fn checked(bytes: &[u8]) -> Option<Record<'_>> {
    let end = HEADER.checked_add(u32::from_le_bytes(field(bytes, 12)?) as usize)?;
    let checksum = u32::from_le_bytes(field(bytes, end)?);
    (crc32c::crc32c(&bytes[..end]) == checksum).then_some(Record {
        version: u32::from_le_bytes(field(bytes, 8)?),
        instance: u64::from_le_bytes(field(bytes, 16)?),
        body: &bytes[HEADER..end],
    })
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: RecordFormat = RecordFormat::new(*b"TESTONLY", 2);

    #[test]
    fn every_flipped_bit_and_every_truncation_is_noticed() {
        let stored = FORMAT.encode(9, b"some body");
        for bit in 0..stored.len() * 8 {
            let mut damaged = stored.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(FORMAT.decode(&damaged), Err(RecordError::Damaged), "bit {bit}");
        }
        for len in 8..stored.len() {
            assert_eq!(FORMAT.decode(&stored[..len]), Err(RecordError::Damaged), "{len} bytes");
        }
        assert_eq!(FORMAT.decode(&[0; 512]), Err(RecordError::Absent));
    }

    #[test]
    fn older_versions_open_and_newer_ones_are_refused() {
        let stored = |version| RecordFormat::new(*b"TESTONLY", version).encode(0, &[]);
        assert_eq!(FORMAT.decode(&stored(1)).map(|record| record.version), Ok(1));
        assert_eq!(FORMAT.decode(&stored(3)), Err(RecordError::Newer(3)));
    }
}
