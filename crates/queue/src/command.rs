//! A request without its data, and which two may not change places.

use tierstack_core::{Op, WriteFlags};

/// What a request asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// Its kind.
    pub op: Op,
    /// Its first byte; zero for a flush.
    pub offset: u64,
    /// Its length in bytes; zero for a flush.
    pub len: u64,
    /// The flags of a write; none for any other request.
    pub flags: WriteFlags,
}

impl Command {
    /// A command with these fields.
    #[doc(hidden)]
    pub const fn new(op: Op, offset: u64, len: u64, flags: WriteFlags) -> Self {
        Self { op, offset, len, flags }
    }

    /// Whether the two must reach the device in the order of their submission.
    #[inline]
    pub(crate) fn conflicts_with(&self, other: &Self) -> bool {
        let end = |command: &Self| command.offset.saturating_add(command.len);
        match (self.op, other.op) {
            (Op::Read, Op::Read | Op::Flush) | (Op::Flush, Op::Read) => false,
            (Op::Flush, _) | (_, Op::Flush) => true,
            _ => self.offset < end(other) && other.offset < end(self),
        }
    }
}
