//! Splitting a request at the boundaries of pages, chunks or segments.

/// The part of a request that falls into one unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece {
    /// The unit's number.
    pub unit: u64,
    /// Where the piece starts in its unit.
    pub within: u64,
    /// Where the piece starts in the request.
    pub position: u64,
    /// The piece's length in bytes.
    pub len: u64,
}

/// The unit that `number` is in, and its place in that. `unit_size` must not be zero.
///
/// Most sizes are powers of two, for which this spares the lookup that follows a slow division.
#[inline]
pub fn div_rem(number: u64, unit_size: u64) -> (u64, u64) {
    if unit_size.is_power_of_two() {
        (number >> unit_size.trailing_zeros(), number & (unit_size - 1))
    } else {
        (number / unit_size, number % unit_size)
    }
}

/// The pieces of `len` bytes at `offset`, split at every multiple of `unit_size`.
#[inline]
pub fn pieces(offset: u64, len: u64, unit_size: u64) -> impl Iterator<Item = Piece> {
    let unit_size = unit_size.max(1);
    let ((mut unit, mut within), mut position) = (div_rem(offset, unit_size), 0);
    std::iter::from_fn(move || {
        let piece = Piece { unit, within, position, len: (unit_size - within).min(len - position) };
        (unit, within, position) = (unit.wrapping_add(1), 0, position + piece.len);
        (piece.len > 0).then_some(piece)
    })
}
