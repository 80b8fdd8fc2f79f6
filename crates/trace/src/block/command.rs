//! What a record asks of a device, which may be more or less than one request.

use tierstack_core::Op;

use super::MARKS;
use crate::Request;
use crate::reader::{Fault, ReadLog, checked_request};

/// Perhaps a flush, and then some work.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Command {
    pub(crate) flush: bool,
    pub(crate) work: Work,
    pub(crate) fua: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    None,
    Transfer(Op),
    /// Something that no request stands for, with the warning that counts it.
    LeftOut(&'static str),
}

impl Work {
    pub(crate) const ZEROES: Self =
        Self::LeftOut("write-zeroes commands, which carry no data, left out");
    pub(crate) const ZONE: Self =
        Self::LeftOut("zone operations (reset, open, close, finish), left out");
    const OTHER: Self = Self::LeftOut("commands of another kind (RWBS `N`), left out");
}

impl From<Work> for Command {
    fn from(work: Work) -> Self {
        Self { flush: false, work, fua: false }
    }
}

impl From<Op> for Command {
    fn from(op: Op) -> Self {
        match op {
            Op::Flush => Self { flush: true, ..Work::None.into() },
            _ => Work::Transfer(op).into(),
        }
    }
}

/// Takes `letter`, in either case, off the start of `text`.
fn eat(text: &mut &[u8], letter: u8) -> bool {
    let found = text.first().is_some_and(|first| first.eq_ignore_ascii_case(&letter));
    *text = &text[usize::from(found)..];
    found
}

impl Command {
    /// The command of an RWBS field, whatever hints end it.
    pub(crate) fn rwbs(mut text: &[u8]) -> Option<Self> {
        Self::rwbs_start(&mut text)
    }

    /// The same for text that may be any word: the hints must be the kernel's, in its order.
    pub(crate) fn strict_rwbs(mut text: &[u8]) -> Option<Self> {
        let command = Self::rwbs_start(&mut text)?;
        for hint in *b"FABSMU" {
            eat(&mut text, hint);
        }
        text.is_empty().then_some(command)
    }

    fn rwbs_start(text: &mut &[u8]) -> Option<Self> {
        let flush = eat(text, b'F');
        let work = if eat(text, b'W') {
            if eat(text, b'Z') { Work::ZEROES } else { Work::Transfer(Op::Write) }
        } else if eat(text, b'R') {
            Work::Transfer(Op::Read)
        } else if eat(text, b'D') {
            // A secure erase is `DE`.
            eat(text, b'E');
            Work::Transfer(Op::Trim)
        } else if eat(text, b'Z') {
            if eat(text, b'A') {
                Work::Transfer(Op::Write)
            } else {
                b"RFOC".iter().any(|&letter| eat(text, letter)).then_some(Work::ZONE)?
            }
        } else if flush {
            eat(text, b'N');
            Work::None
        } else {
            eat(text, b'N').then_some(Work::OTHER)?
        };
        let fua = work == Work::Transfer(Op::Write)
            && text.iter().any(|letter| letter.eq_ignore_ascii_case(&b'F'));
        Some(Self { flush, work, fua })
    }

    /// The command with a SCSI operation code.
    #[inline]
    pub(crate) fn scsi(opcode: u8) -> Self {
        match opcode {
            0x08 | 0x28 | 0xa8 | 0x88 => Op::Read.into(),
            0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Op::Write.into(),
            0x35 | 0x91 => Op::Flush.into(),
            _ => Work::LeftOut("SCSI commands other than read, write and flush, left out").into(),
        }
    }

    pub(crate) fn writes(self) -> bool {
        self.work == Work::Transfer(Op::Write)
    }

    /// The operation, if this is one request without FUA.
    #[inline]
    pub(crate) fn plain(self) -> Option<Op> {
        match (self.flush, self.work, self.fua) {
            (false, Work::Transfer(op), false) => Some(op),
            (true, Work::None, _) => Some(Op::Flush),
            _ => None,
        }
    }

    /// Appends the requests. `range` gives the offset and the length, and is asked only if there
    /// is a transfer; one of no bytes is the carrier of a flush, or a command passed through.
    #[inline]
    pub(crate) fn push(
        self,
        nanos: u64,
        volume: u32,
        range: impl FnOnce() -> Result<(u64, u64), Fault>,
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let transfer = match self.work {
            Work::Transfer(op) => match range()? {
                (_, 0) => None,
                (offset, len) => Some(checked_request(nanos, op, offset, len)?.with_fua(self.fua)),
            },
            Work::LeftOut(what) if volume & MARKS == 0 => {
                log.note(what);
                None
            }
            _ => None,
        };
        if self.flush {
            batch.push(checked_request(nanos, Op::Flush, 0, 0)?.on_volume(volume));
        }
        batch.extend(transfer.map(|request| request.on_volume(volume)));
        Ok(())
    }
}
