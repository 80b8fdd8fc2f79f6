//! HP Labs' SRT: a text header that describes the disks, then big-endian records.

use std::collections::BTreeMap;

use tierstack_core::Op;

use super::Endian::Big;
use super::RecordParser;
use crate::Request;
use crate::reader::{Fault, ReadLog, checked_request, sector_offset};

/// A record's size and kind.
const PREFIX: usize = 8;
/// The length of an I/O record up to its flags.
const IO_RECORD: usize = 48;
const MAX_RECORD: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Srt {
    header_len: usize,
    /// By disk number.
    sector_sizes: BTreeMap<u64, u64>,
}

impl Srt {
    pub(crate) const MAGIC: &[u8] = b"$$TR_IOREC";

    /// Reads the header at the start of `bytes`.
    pub(crate) fn new(bytes: &[u8]) -> Result<Self, Fault> {
        let end = bytes.iter().position(|&byte| byte == 0x0c);
        let end = end.ok_or("the SRT header does not end in a form feed")?;
        let header = String::from_utf8_lossy(&bytes[..end]);
        // Outside quotes, `N -> {` at depth 1 opens a disk, and `sectorsize = N` lies within it.
        let code = header.split('"').step_by(2).collect::<String>();
        let code = code.replace('{', " { ").replace('}', " } ").replace("->", " ");
        let words: Vec<_> = code.split(|c: char| c.is_whitespace() || "=,;".contains(c)).collect();
        let words: Vec<_> = words.into_iter().filter(|word| !word.is_empty()).collect();
        let (mut depth, mut disk, mut sector_sizes) = (0, None, BTreeMap::new());
        for pair in words.windows(2) {
            match (pair[0], pair[1]) {
                (number, "{") => {
                    depth += 1;
                    disk = if depth == 2 { number.parse().ok() } else { disk };
                }
                (_, "}") => depth -= 1,
                ("sectorsize", size) => {
                    sector_sizes
                        .extend(disk.zip(size.parse::<u64>().ok().filter(|&size| size > 0)));
                }
                _ => {}
            }
        }
        Ok(Self { header_len: end + 1, sector_sizes })
    }
}

impl RecordParser for Srt {
    fn prefix(&self) -> usize {
        PREFIX
    }

    fn preamble(&self) -> usize {
        self.header_len
    }

    fn record_len(&self, prefix: &[u8]) -> Result<usize, Fault> {
        match Big.read::<4>(prefix, 0) as usize {
            len @ PREFIX..=MAX_RECORD => Ok(len),
            len => Err(format!("the record's size is {len}")),
        }
    }

    fn parse(
        &self,
        record: &[u8],
        batch: &mut Vec<Request>,
        log: &mut ReadLog,
    ) -> Result<(), Fault> {
        let word = |index: usize| Big.read::<4>(record, 4 * index);
        if !matches!(word(1) & 0xffff, 1 | 4) {
            return Ok(());
        }
        if record.len() < IO_RECORD {
            return Err(format!("an I/O record of {} bytes is too short", record.len()));
        }
        let disk = (word(8) >> 8) & 0xff;
        let sector_size = self.sector_sizes.get(&disk);
        let sector_size = sector_size
            .ok_or_else(|| format!("the header gives no sector size for disk {disk}"))?;
        let op = if word(11) & 1 == 1 { Op::Read } else { Op::Write };
        let nanos = word(2) * 1_000_000_000 + word(3) * 1000;
        let request = checked_request(nanos, op, sector_offset(word(7), *sector_size)?, word(6))?;
        batch.push(request.on_volume(log.volumes.numbered(disk)?));
        Ok(())
    }
}
