//! The fast path: reads a plain row in one pass, eight digits at a time.
//!
//! It accepts only what it is sure of. Everything else, errors included, is left to the general
//! parser, which gives the same result for the rows that both accept.

use tierstack_core::Op;

use super::fields::Separator;
use super::layout::Layout;
use super::number::Mark;
use super::table::{Cells, Device, Table};
use crate::options::Role;

/// What can be worked out once for a whole file.
#[derive(Debug, Clone)]
pub(super) struct Shortcuts {
    /// The operation that each one-character flag means.
    ops: [Option<Op>; 128],
    /// The nanoseconds in the last digit of a fraction of each length, if they are whole.
    fractions: [Option<u64>; 20],
}

impl Shortcuts {
    pub(super) fn new(layout: &Layout, mark: Mark) -> Self {
        let unit = layout.time_unit;
        Self {
            ops: std::array::from_fn(|byte| layout.flags.op(&[byte as u8])),
            fractions: std::array::from_fn(|len| {
                let power = 10_u64.pow(len as u32);
                (mark != Mark::Comma && unit.is_multiple_of(power)).then_some(unit / power)
            }),
        }
    }
}

impl Table {
    /// The row at the start of `bytes` and its length, if it is plain and ends within `bytes`.
    #[inline(always)]
    pub(super) fn plain_row<'a>(&self, bytes: &'a [u8]) -> Option<(Cells<'a>, usize)> {
        let (layout, separator) = (&self.layout, self.shape.separator);
        let mut row = Cursor { bytes, at: 0 };
        let mut cells = Cells::EMPTY;
        for (index, role) in self.shape.roles.iter().enumerate() {
            if index > 0 {
                separator.matches(row.peek()?).then(|| row.at += 1)?;
            }
            while separator == Separator::Blanks && separator.matches(row.peek()?) {
                row.at += 1;
            }
            match role {
                Role::Time => {
                    cells.nanos = row.digits()?.checked_mul(layout.time_unit)?;
                    if row.peek()? == b'.' {
                        row.at += 1;
                        let (start, fraction) = (row.at, row.digits()?);
                        let step = (*self.shortcuts.fractions.get(row.at - start)?)?;
                        cells.nanos = cells.nanos.checked_add(fraction * step)?;
                    }
                }
                Role::Offset => cells.offset = row.digits()?.checked_mul(layout.address_unit)?,
                Role::Size => cells.len = row.digits()?.checked_mul(layout.size_unit)?,
                Role::Device => cells.device = Device::Number(row.digits()?),
                Role::Op => {
                    cells.op = match row.word()? {
                        &[flag] => self.shortcuts.ops[usize::from(flag & 127)]?,
                        word => layout.flags.op(word)?,
                    };
                }
                Role::Host => cells.host = row.word()?,
                Role::Unused => _ = row.word()?,
            }
        }
        match bytes[row.at..] {
            [b'\n', ..] => Some((cells, row.at + 1)),
            [b'\r', b'\n', ..] => Some((cells, row.at + 2)),
            _ => None,
        }
    }
}

struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn peek(&self) -> Option<u8> {
        self.bytes.get(self.at).copied()
    }

    /// One to 64 characters that are no kind of punctuation.
    #[inline(always)]
    fn word(&mut self) -> Option<&'a [u8]> {
        const PLAIN: [bool; 256] = {
            let (mut plain, mut byte) = ([false; 256], 0_u8);
            while byte < 128 {
                plain[byte as usize] =
                    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-');
                byte += 1;
            }
            plain
        };
        let start = self.at;
        while PLAIN[usize::from(self.peek()?)] {
            self.at += 1;
        }
        (1..=64).contains(&(self.at - start)).then(|| &self.bytes[start..self.at])
    }

    /// A whole number of at least one digit.
    #[inline(always)]
    fn digits(&mut self) -> Option<u64> {
        const POWERS: [u64; 9] =
            [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
        let (mut value, mut len) = self.eight_digits()?;
        (len > 0).then_some(())?;
        while len == 8 {
            let (more, more_len) = self.eight_digits()?;
            value = value.checked_mul(POWERS[more_len])?.checked_add(more)?;
            len = more_len;
        }
        Some(value)
    }

    /// The value and the number of the digits that lead the next eight bytes.
    #[inline(always)]
    fn eight_digits(&mut self) -> Option<(u64, usize)> {
        const EACH: u64 = u64::from_le_bytes([1; 8]);
        let lanes = u64::from_le_bytes(*self.bytes.get(self.at..)?.first_chunk()?) ^ (EACH * 0x30);
        // Adding 0x76 sets the top bit of a lane above 9; a carry can spoil only later lanes.
        let others = (lanes.wrapping_add(EACH * 0x76) | lanes) & (EACH * 0x80);
        let len = others.trailing_zeros() / 8;
        self.at += len as usize;
        // With the digits at the top, join neighbouring lanes: ones, then hundreds, then 10,000s.
        let lanes = lanes.unbounded_shl(64 - 8 * len);
        let lanes = (lanes.wrapping_mul(10) + (lanes >> 8)) & 0x00ff_00ff_00ff_00ff;
        let lanes = (lanes.wrapping_mul(100) + (lanes >> 16)) & 0x0000_ffff_0000_ffff;
        Some((lanes.wrapping_mul(10_000).wrapping_add(lanes >> 32) & 0xffff_ffff, len as usize))
    }
}
