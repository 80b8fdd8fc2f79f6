//! Linux's `struct blk_io_trace`, in the byte order of the machine that wrote it.

use std::io::Write;

use tierstack_core::{Op, SECTOR};

use super::{Endian, RecordParser};
use crate::reader::{Fault, ReadLog, checked_request, sector_offset};
use crate::{Action, Request};

const MAGIC: u64 = 0x6561_7407;

const QUEUE: u64 = 1;
const ISSUE: u64 = 7;

// The categories in the high half of the action.
const WRITE: u64 = 0x2;
const FLUSH: u64 = 0x4;
const PASSTHROUGH: u64 = 0x200;
const NOTIFY: u64 = 0x400;
const DISCARD: u64 = 0x2000;
const FUA: u64 = 0x8000;

/// An event of Linux's block layer: a flush, a transfer, or a flush and then a transfer.
pub(crate) struct BlockEvent {
    pub(crate) nanos: u64,
    pub(crate) flush: bool,
    pub(crate) op: Option<Op>,
    pub(crate) fua: bool,
    pub(crate) sector: u64,
    pub(crate) len: u64,
}

impl BlockEvent {
    pub(crate) fn push(
        self,
        batch: &mut Vec<Request>,
        volume: impl FnOnce() -> Result<u32, Fault>,
    ) -> Result<(), Fault> {
        let flush = self.flush.then(|| checked_request(self.nanos, Op::Flush, 0, 0)).transpose()?;
        let transfer = match self.op {
            Some(op) if self.len > 0 => {
                let offset = sector_offset(self.sector, SECTOR)?;
                let request = checked_request(self.nanos, op, offset, self.len)?;
                Some(request.with_fua(self.fua && op == Op::Write))
            }
            _ => None,
        };
        let volume = volume()?;
        batch.extend(flush.into_iter().chain(transfer).map(|request| request.on_volume(volume)));
        Ok(())
    }
}

#[derive(Debug)]
pub(crate) struct Blktrace {
    endian: Endian,
    action: Action,
}

impl Blktrace {
    pub(crate) fn recognise(head: &[u8], action: Action) -> Option<Self> {
        let magic = head.get(..4)?;
        let endian =
            [Endian::Little, Endian::Big].into_iter().find(|e| e.read::<4>(magic, 0) == MAGIC)?;
        Some(Self { endian, action })
    }
}

impl RecordParser for Blktrace {
    const PREFIX: usize = 48;

    fn record_len(&self, prefix: &[u8]) -> Result<usize, Fault> {
        match self.endian.read::<4>(prefix, 0) {
            MAGIC => Ok(Self::PREFIX + self.endian.read::<2>(prefix, 46) as usize),
            other => Err(format!("magic is {other:#x}, not {MAGIC:#x}")),
        }
    }

    fn parse(
        &self,
        record: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let bits = self.endian.read::<4>(record, 28);
        let has = |category: u64| (bits >> 16) & category != 0;
        // Bit 8 only says that a cgroup id follows.
        let action = match bits & 0xff {
            _ if has(NOTIFY | PASSTHROUGH) => return Ok(()),
            ISSUE => Action::Issue,
            QUEUE => Action::Queue,
            _ => return Ok(()),
        };
        if action != self.action {
            log.queue_events += u64::from(action == Action::Queue);
            return Ok(());
        }
        let event = BlockEvent {
            nanos: self.endian.read::<8>(record, 8),
            flush: has(FLUSH),
            op: Some(match (has(DISCARD), has(WRITE)) {
                (true, _) => Op::Trim,
                (false, true) => Op::Write,
                (false, false) => Op::Read,
            }),
            fua: has(FUA),
            sector: self.endian.read::<8>(record, 16),
            len: self.endian.read::<4>(record, 24),
        };
        event.push(batch, || {
            let device = self.endian.read::<4>(record, 36);
            let mut name = std::io::Cursor::new([0; 16]);
            _ = write!(name, "{},{}", device >> 20, device & 0xf_ffff);
            log.volumes.named(&name.get_ref()[..name.position() as usize])
        })
    }
}
