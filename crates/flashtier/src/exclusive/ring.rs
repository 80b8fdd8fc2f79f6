//! The stored log: a ring of sectors, each with a sequence number and short records.

use std::collections::BTreeMap;

use tierstack_core::{BlockDevice, Error, ErrorKind, Payload, Result, SECTOR, Time, WriteFlags};
use tierstack_support::{RecordFormat, Superblock};

use super::KIND;
use super::geometry::{Geometry, Slot};
use super::record::{MoveRecord, change_by};
use super::table::Table;
use crate::scan::scan;

const LOG_SECTOR: RecordFormat = RecordFormat::new(*b"TSEXCLOG", 1);
/// The records of two `u32`s that fit after a [`Header`].
const RECORDS: usize = (SECTOR as usize - RecordFormat::OVERHEAD - 16) / 8;
/// The sequence number shares a `u64` with the sector's index in its force.
const SEQUENCE_BITS: u32 = 48;

#[derive(Debug, Clone, Copy)]
struct Header {
    sequence: u64,
    /// The sequence number of the first sector of its force.
    first: u64,
    /// The digest before that force.
    digest: u32,
    /// What the records of this sector add to it.
    change: u32,
}

#[derive(Debug)]
pub(super) struct Ring {
    geometry: Geometry,
    instance: u64,
    /// The sequence number of the next sector.
    head: u64,
    /// The digest after all records so far.
    digest: u32,
    /// The sectors that a cut force did not leave. The next append writes them, empty.
    gaps: Vec<Header>,
}

impl Ring {
    /// The ring as it is when it has been [laid out](Self::lay_out).
    pub(super) fn new(geometry: Geometry, instance: u64) -> Self {
        Self { geometry, instance, head: geometry.log_sectors, digest: 0, gaps: Vec::new() }
    }

    /// Writes a first lap without records, so that no cut leaves a blank sector. Says when that is
    /// durable.
    pub(super) fn lay_out(
        &self,
        now: Time,
        fast: &mut impl BlockDevice,
        handle: u8,
    ) -> Result<Time> {
        let empty = |sequence| Header { sequence, first: sequence, digest: 0, change: 0 };
        let lap = (0..self.geometry.log_sectors).flat_map(|n| self.encode(empty(n), &[]));
        let flags = WriteFlags::NONE.with_handle(handle);
        let written = fast.write(now, self.offset_of(0), Vec::from_iter(lap).into(), flags)?;
        fast.flush(written)
    }

    pub(super) fn head(&self) -> u64 {
        self.head
    }

    /// The most records in one [`append`](Self::append): half a lap.
    pub(super) fn most_records(&self) -> usize {
        self.geometry.log_sectors as usize / 2 * RECORDS
    }

    /// The next append may overwrite the sectors before this one.
    pub(super) fn tail(&self) -> u64 {
        self.head.saturating_sub(self.geometry.log_sectors / 2)
    }

    /// The writes that add `records`: one, or two where the ring wraps.
    pub(super) fn append(&mut self, records: &[MoveRecord]) -> Vec<(u64, Payload)> {
        debug_assert!(records.len() <= self.most_records(), "needed sectors would be overwritten");
        debug_assert!(records.is_empty() || self.gaps.is_empty(), "a cut could strand the gaps");
        let (first, digest, gaps) = (self.head, self.digest, std::mem::take(&mut self.gaps));
        self.head += records.len().div_ceil(RECORDS) as u64;
        self.digest = digest.wrapping_add(change_by(records));
        let sectors = records.chunks(RECORDS).zip(first..).map(|(records, sequence)| {
            (Header { sequence, first, digest, change: change_by(records) }, records)
        });
        let fillers = gaps.into_iter().map(|header| (header, &[][..]));
        let mut writes: Vec<(u64, Vec<u8>)> = Vec::new();
        for (header, records) in fillers.chain(sectors) {
            let (at, sector) = (self.offset_of(header.sequence), self.encode(header, records));
            match writes.last_mut() {
                Some((start, bytes)) if *start + bytes.len() as u64 == at => bytes.extend(sector),
                _ => writes.push((at, sector)),
            }
        }
        writes.into_iter().map(|(at, bytes)| (at, bytes.into())).collect()
    }

    /// Reads the ring, applies its last lap to the loaded `table`, and says when that is done.
    pub(super) fn redo(
        &mut self,
        now: Time,
        fast: &mut impl BlockDevice,
        table: &mut Table,
    ) -> Result<Time> {
        let (bytes, lap) = (Superblock::SIZE..self.geometry.table_at, self.geometry.log_sectors);
        let mut found = BTreeMap::new();
        let done = scan(fast, now, bytes, (KIND, "log"), |place, bytes| {
            self.decode(place, bytes).map(|sector| drop(found.insert(place, sector)))
        })?;
        let headers = found.values().map(|(header, _)| *header);
        let corrupt = |cause| Err(Error::new(ErrorKind::Corrupt, KIND, cause));
        let Some(last) = headers.max_by_key(|header| header.sequence) else {
            return corrupt("the log on the flash is lost".into());
        };
        (self.head, self.digest) = (lap.max(last.sequence + 1), last.digest);
        for sequence in self.head - lap..self.head {
            match found.remove(&(sequence % lap)) {
                Some((header, records)) if header.sequence == sequence => {
                    for (extent, slot) in records {
                        table.set(extent, slot, sequence);
                    }
                    if sequence >= last.first {
                        self.digest = self.digest.wrapping_add(header.change);
                    }
                }
                // A cut leaves what was there before.
                Some(_) if sequence >= last.first => {
                    self.gaps.push(Header { sequence, change: 0, ..last });
                }
                _ => {
                    let at = self.offset_of(sequence);
                    return corrupt(format!("the log sector at byte {at} of the flash is lost"));
                }
            }
        }
        if table.digest() != self.digest {
            return corrupt(
                "the table on the flash has a sector that is lost or out of date".into(),
            );
        }
        Ok(done)
    }

    fn offset_of(&self, sequence: u64) -> u64 {
        Superblock::SIZE + sequence % self.geometry.log_sectors * SECTOR
    }

    fn encode(&self, header: Header, records: &[MoveRecord]) -> Vec<u8> {
        let Header { sequence, first, digest, change } = header;
        let mut body = ((sequence - first) << SEQUENCE_BITS | sequence).to_le_bytes().to_vec();
        let words = records.iter().flat_map(|record| [record.extent, record.to]);
        body.extend([digest, change].into_iter().chain(words).flat_map(u32::to_le_bytes));
        let mut sector = LOG_SECTOR.encode(self.instance, &body);
        sector.resize(SECTOR as usize, 0);
        sector
    }

    fn decode(&self, place: u64, bytes: &[u8]) -> Option<(Header, Vec<(u32, Slot)>)> {
        let record = LOG_SECTOR.decode(bytes).ok().filter(|r| r.instance == self.instance)?;
        let (numbers, body) = record.body.split_first_chunk()?;
        let (digest, body) = body.split_first_chunk()?;
        let (change, records) = body.split_first_chunk()?;
        let (numbers, lap) = (u64::from_le_bytes(*numbers), self.geometry.log_sectors);
        let (index, sequence) = (numbers >> SEQUENCE_BITS, numbers % (1 << SEQUENCE_BITS));
        let (records, rest) = records.as_chunks::<8>();
        (index < lap / 2 && sequence % lap == place && rest.is_empty()).then_some(())?;
        let records = records.iter().map(|record| {
            let extent = u32::from_le_bytes(*record.first_chunk()?);
            let slot = self.geometry.slot(u32::from_le_bytes(*record.last_chunk()?))?;
            (extent < self.geometry.extents).then_some((extent, slot))
        });
        let [digest, change] = [*digest, *change].map(u32::from_le_bytes);
        let header = Header { sequence, first: sequence.checked_sub(index)?, digest, change };
        Some((header, records.collect::<Option<_>>()?))
    }
}
