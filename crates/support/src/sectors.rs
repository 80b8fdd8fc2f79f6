//! Sets of the sectors of one page.

use std::ops::{BitAnd, BitOr, Range, Sub};

use tierstack_core::SECTOR;

/// A set of the sectors of one page, such as those that a buffer holds.
///
/// ```
/// use tierstack_support::Sectors;
///
/// let held = Sectors::of(0, 4096) - Sectors::of(1024, 512);
/// assert_eq!(held.runs().collect::<Vec<_>>(), [0..1024, 1536..4096]);
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Sectors(u64);

impl Sectors {
    /// No sector.
    pub const NONE: Self = Self(0);
    /// The bytes of the largest page.
    pub const MAX_PAGE: u64 = u64::BITS as u64 * SECTOR;

    /// The `len` bytes from byte `within` of a page on. They must be at least one whole sector, and
    /// end by [`MAX_PAGE`](Self::MAX_PAGE).
    #[inline]
    pub const fn of(within: u64, len: u64) -> Self {
        Self(u64::MAX >> (u64::BITS as u64 - len / SECTOR) << (within / SECTOR))
    }

    /// Whether there is none.
    #[inline]
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether all of `other` are among these.
    #[inline]
    pub fn contains(self, other: Self) -> bool {
        (other - self).is_empty()
    }

    /// The byte ranges of the runs of adjacent sectors.
    pub fn runs(mut self) -> impl Iterator<Item = Range<u64>> {
        std::iter::from_fn(move || {
            let first = (!self.is_empty()).then(|| u64::from(self.0.trailing_zeros()))?;
            let (start, len) =
                (first * SECTOR, u64::from((self.0 >> first).trailing_ones()) * SECTOR);
            self = self - Self::of(start, len);
            Some(start..start + len)
        })
    }
}

impl BitOr for Sectors {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Sectors {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Sectors {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
