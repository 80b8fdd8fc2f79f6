//! libCacheSim's oracleGeneral: a time, an object, its size and the number of its next access.

use rustc_hash::FxHashMap;
use tierstack_core::{MAX_TRANSFER, Op, Size};

use super::Endian::Little;
use super::RecordParser;
use crate::Request;
use crate::objects::MOVED;
use crate::reader::{Fault, ReadLog, checked_request, sector_offset};

const RECORD: usize = 24;

/// No trace has this many requests, and no eight bytes of text are below it.
const MAX_REQUESTS: i64 = 1 << 48;

struct Access {
    seconds: u64,
    object: u64,
    size: u64,
    next: Next,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    /// Counted from one by libCacheSim's converter, and from zero by some others.
    At(u64),
    Never,
    NotRecorded,
}

impl Access {
    fn decode(record: &[u8]) -> Result<Self, Fault> {
        let next = match Little.read::<8>(record, 16).cast_signed() {
            -1 | i64::MAX => Next::Never,
            -2 => Next::NotRecorded,
            number @ 0..MAX_REQUESTS => Next::At(number.cast_unsigned()),
            number => return Err(format!("the next access is number {number}")),
        };
        let (seconds, object) = (Little.read::<4>(record, 0), Little.read::<8>(record, 4));
        Ok(Self { seconds, object, size: Little.read::<4>(record, 12), next })
    }
}

#[derive(Debug)]
pub(crate) struct Oracle {
    /// The size of a block, if the objects' ids are block addresses.
    pub(crate) address_unit: Option<Size>,
}

impl Oracle {
    /// There is no magic number, but the records at the `start` of a file point at each other.
    pub(crate) fn recognises(start: &[u8]) -> bool {
        let accesses = start.chunks_exact(RECORD).map(Access::decode);
        let Ok(accesses) = accesses.collect::<Result<Vec<_>, _>>() else { return false };
        let mut later = FxHashMap::default();
        let mut confirmed = false;
        for (index, access) in accesses.iter().enumerate().rev() {
            match (access.next, later.insert(access.object, index as u64)) {
                (Next::At(next), Some(found)) if next == found || next == found + 1 => {
                    confirmed = true;
                }
                (Next::At(next), None) if next >= accesses.len() as u64 => {}
                (Next::Never | Next::NotRecorded, _) => confirmed = true,
                (Next::At(_), _) => return false,
            }
        }
        let most = |count: usize| count * 2 > accesses.len();
        let ties = accesses.windows(2).filter(|pair| pair[0].seconds == pair[1].seconds).count();
        let sized = accesses.iter().filter(|access| (1..=MAX_TRANSFER).contains(&access.size));
        (confirmed || most(ties)) && most(sized.count())
    }

    pub(crate) fn assumption(&self) -> &'static str {
        match self.address_unit {
            Some(_) => "oracleGeneral has no operations, so all requests are reads",
            None => {
                "oracleGeneral has no operations or addresses, so all requests are reads of \
                 objects laid out one after the other; --address-unit takes ids as block numbers"
            }
        }
    }
}

impl RecordParser for Oracle {
    fn prefix(&self) -> usize {
        RECORD
    }

    fn record_len(&self, _: &[u8]) -> Result<usize, Fault> {
        Ok(RECORD)
    }

    fn parse(
        &self,
        record: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let Access { seconds, object, size, .. } = Access::decode(record)?;
        let offset = match self.address_unit {
            Some(Size(unit)) => sector_offset(object, unit)?,
            None => {
                let placed = log.numbered_objects.place(&object, size)?;
                if placed.moved {
                    log.note(MOVED);
                }
                placed.offset
            }
        };
        let request = checked_request(seconds * 1_000_000_000, Op::Read, offset, size)?;
        batch.push(request.on_volume(log.volumes.numbered(0)?));
        Ok(())
    }
}
