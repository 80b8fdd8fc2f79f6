//! The out-of-band tag of a page.
//!
//! Sixteen bytes, little-endian: a `u32` index; a `u64` with the kind of contents in its top byte
//! and the sequence number below; the [`checksum`] of those twelve bytes.

use crate::checksum::checksum;

pub(crate) const TAG_SIZE: usize = 16;
const SEQUENCE_BITS: u32 = 56;

/// A page of the host's address space.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LogicalPage(pub(crate) u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contents {
    Data(LogicalPage),
    TrimMap {
        group: u32,
    },
    Superblock {
        copy: u32,
    },
    /// A format is under way.
    Tombstone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag {
    pub(crate) contents: Contents,
    /// Counts the programs of this instance, from 1.
    pub(crate) sequence: u64,
}

impl Tag {
    #[inline]
    pub(crate) fn encode(self) -> [u8; TAG_SIZE] {
        let (kind, index) = match self.contents {
            Contents::Data(page) => (1_u64, page.0),
            Contents::TrimMap { group } => (2, group),
            Contents::Superblock { copy } => (3, copy),
            Contents::Tombstone => (4, 0),
        };
        let fields = u128::from(index) | u128::from(kind << SEQUENCE_BITS | self.sequence) << 32;
        (fields | u128::from(checksum(fields)) << 96).to_le_bytes()
    }

    /// Reads a tag, repairing one flipped bit. At this length CRC-32C keeps any two tags at least
    /// six bits apart, so two to four flipped bits are never taken for another tag.
    #[inline(always)]
    pub(crate) fn decode(bytes: [u8; TAG_SIZE]) -> Option<Self> {
        let bits = u128::from_le_bytes(bytes);
        Self::exact(bits).or_else(|| Self::repaired(bits))
    }

    /// The page that a tag names if it is whole and that of data.
    #[inline(always)]
    pub(crate) fn likely_page(bytes: &[u8]) -> Option<LogicalPage> {
        Some(LogicalPage(u32::from_le_bytes(*bytes.first_chunk()?)))
    }

    #[cold]
    fn repaired(bits: u128) -> Option<Self> {
        (0..128).find_map(|bit| Self::exact(bits ^ 1 << bit))
    }

    #[inline(always)]
    fn exact(bits: u128) -> Option<Self> {
        if checksum(bits) != (bits >> 96) as u32 {
            return None;
        }
        let (index, word) = (bits as u32, (bits >> 32) as u64);
        let contents = match word >> SEQUENCE_BITS {
            1 => Contents::Data(LogicalPage(index)),
            2 => Contents::TrimMap { group: index },
            3 => Contents::Superblock { copy: index },
            4 => Contents::Tombstone,
            _ => return None,
        };
        Some(Self { contents, sequence: word & ((1 << SEQUENCE_BITS) - 1) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flipped_bit_is_repaired_and_two_are_noticed() {
        let tag = Tag { contents: Contents::Data(LogicalPage(77)), sequence: 1 << 40 };
        let bits = u128::from_le_bytes(tag.encode());
        for first in 0..128 {
            assert_eq!(Tag::decode((bits ^ 1 << first).to_le_bytes()), Some(tag));
            for second in 0..first {
                assert_eq!(Tag::decode((bits ^ 1 << first ^ 1 << second).to_le_bytes()), None);
            }
        }
        assert_eq!(Tag::decode([0; TAG_SIZE]), None);
    }
}
