//! Self-describing test data: each sector says where it belongs and which write made it.

use std::fmt;

use tierstack_core::{Payload, SECTOR};

const SECTOR_LEN: usize = SECTOR as usize;
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

/// Names one write. [`Stamp::ZEROES`] stands for zeroes, however they came about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub u64);

impl Stamp {
    /// Never written, trimmed, or written with zeroes.
    pub const ZEROES: Self = Self(0);

    /// This write's data for `len` bytes at `offset`, both whole sectors.
    pub fn payload(self, offset: u64, len: u64) -> Payload {
        if self == Self::ZEROES {
            return Payload::zeroes(len);
        }
        let mut bytes = vec![0; len as usize];
        for (bytes, sector) in
            bytes.as_chunks_mut::<SECTOR_LEN>().0.iter_mut().zip(offset / SECTOR..)
        {
            let (header, filler) = bytes.as_chunks_mut::<8>().0.split_at_mut(2);
            header.copy_from_slice(&[sector.to_le_bytes(), self.0.to_le_bytes()]);
            for (bytes, word) in filler.iter_mut().zip(self.filler(sector)) {
                *bytes = word.to_le_bytes();
            }
        }
        bytes.into()
    }

    #[inline]
    fn filler(self, sector: u64) -> impl Iterator<Item = u64> {
        let mixed = (self.0.wrapping_mul(MIXER).rotate_left(29) ^ sector).wrapping_mul(MIXER);
        let step = mixed.max(1);
        std::iter::repeat(()).scan(0_u64, move |word, ()| {
            *word = word.wrapping_add(step);
            Some(*word)
        })
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::ZEROES { f.write_str("zeroes") } else { write!(f, "write #{}", self.0) }
    }
}

/// What a sector was found to hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SectorValue {
    /// Zeroes, or what a write put at this address.
    Own(Stamp),
    /// What a write put at another address.
    Misplaced {
        /// The write.
        stamp: Stamp,
        /// The sector at which it belongs.
        sector: u64,
    },
    /// Bytes that no write made.
    Garbage,
}

impl SectorValue {
    /// Identifies each whole sector of `data`, which was read at `offset`.
    pub fn of(offset: u64, data: &Payload) -> impl Iterator<Item = Self> {
        let sectors = data.as_bytes().map(|bytes| bytes.as_chunks::<SECTOR_LEN>().0);
        (0..data.len() / SECTOR).map(move |index| match sectors {
            Some(sectors) => Self::identify(offset / SECTOR + index, &sectors[index as usize]),
            None => Self::Own(Stamp::ZEROES),
        })
    }

    // Not inlined, so that it stays optimised under a caller's debug build.
    #[inline(never)]
    fn identify(position: u64, bytes: &[u8; SECTOR_LEN]) -> Self {
        let words = bytes.as_chunks::<8>().0;
        let (sector, stamp) = (u64::from_le_bytes(words[0]), Stamp(u64::from_le_bytes(words[1])));
        if stamp == Stamp::ZEROES {
            return if *bytes == [0; SECTOR_LEN] { Self::Own(stamp) } else { Self::Garbage };
        }
        let pairs = words[2..].iter().zip(stamp.filler(sector));
        match pairs.fold(0, |wrong, (bytes, word)| wrong | u64::from_le_bytes(*bytes) ^ word) {
            0 if sector == position => Self::Own(stamp),
            0 => Self::Misplaced { stamp, sector },
            _ => Self::Garbage,
        }
    }
}

impl fmt::Display for SectorValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Own(stamp) => stamp.fmt(f),
            Self::Misplaced { stamp, sector } => write!(f, "{stamp}'s data for sector {sector}"),
            Self::Garbage => f.write_str("garbage"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn own_misplaced_and_damaged_sectors_are_told_apart() {
        let data = Stamp(5).payload(1024, 512);
        let found = |offset, data: &Payload| SectorValue::of(offset, data).collect::<Vec<_>>();
        assert_eq!(found(1024, &data), [SectorValue::Own(Stamp(5))]);
        assert_eq!(found(0, &data), [SectorValue::Misplaced { stamp: Stamp(5), sector: 2 }]);
        assert_eq!(found(0, &vec![0; 512].into()), [SectorValue::Own(Stamp::ZEROES)]);
        for bit in 0..4096 {
            let mut bytes = data.clone().into_bytes().to_vec();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(found(1024, &bytes.into()), [SectorValue::Garbage], "bit {bit}");
        }
    }
}
