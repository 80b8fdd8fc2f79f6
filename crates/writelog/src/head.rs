//! The stored form of segment heads and of the tail sector.

use tierstack_core::{Error, ErrorKind, Payload, Result, SECTOR};
use tierstack_support::{RecordError, RecordFormat, pieces};

use crate::KIND;
use crate::layout::{Layout, LogSector, bytes};
use crate::lookup::{Run, mask, stretches};
use crate::segment::{Head, SegmentId, Sequence};

const HEAD: RecordFormat = RecordFormat::new(*b"TSWLHEAD", 1);
const TAIL: RecordFormat = RecordFormat::new(*b"TSWLTAIL", 1);

/// The most slots that one sector of a head describes.
pub(crate) const ENTRIES_PER_SECTOR: u32 = 64;
/// The home sectors that an entry can name.
pub(crate) const ADDRESSABLE: u64 = 1 << 39;
/// The most sectors that one tombstone covers.
pub(crate) const MAX_TOMBSTONE: u64 = u16::MAX as u64;

/// An entry is 16 bits of sector mask or tombstone length, the tombstone flag, and a home sector.
const ENTRY_BYTES: usize = 7;
const TOMBSTONE: u64 = 1 << 16;
const HOME_SHIFT: u32 = 17;

/// Turns the metadata of one instance into sectors and back.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Codec {
    pub(crate) layout: Layout,
    pub(crate) instance: u64,
}

fn corrupt(what: &str, sector: LogSector, problem: &str) -> Error {
    let cause = format!("{what} at byte {} of the fast device {problem}", sector.offset());
    Error::new(ErrorKind::Corrupt, KIND, cause)
}

/// Splits off a sequence number that is far from overflowing.
fn sequence(body: &[u8]) -> Option<(Sequence, &[u8])> {
    let (number, rest) = body.split_first_chunk()?;
    let number = u64::from_le_bytes(*number);
    (number < 1 << 63).then_some((Sequence(number), rest))
}

impl Codec {
    fn entries_per_sector(&self) -> u32 {
        self.layout.slots.div_ceil(self.layout.head)
    }

    /// The offset and the bytes of a segment's head.
    pub(crate) fn head_write(&self, id: SegmentId, head: &Head) -> (u64, Payload) {
        let (slot, first) = (u64::from(self.layout.slot), self.layout.slot_of(id, 0));
        let mut entries = vec![0; (self.entries_per_sector() * self.layout.head) as usize];
        for run in &head.data {
            for piece in pieces((run.at.0 - first.0).into(), run.count.into(), slot) {
                let home = run.home + piece.position - piece.within;
                entries[piece.unit as usize] |=
                    home << HOME_SHIFT | u64::from(mask(piece.within, piece.len));
            }
        }
        for run in &head.tombstones {
            entries[((run.at.0 - first.0) / self.layout.slot) as usize] =
                run.home << HOME_SHIFT | TOMBSTONE | u64::from(run.count);
        }
        let mut stored = Vec::with_capacity(bytes(self.layout.head) as usize);
        let mut body = Vec::with_capacity(SECTOR as usize);
        let sectors = entries.chunks(self.entries_per_sector() as usize);
        for (entries, position) in sectors.zip(self.layout.head_of(id).0..) {
            body.clear();
            body.extend(head.sequence.0.to_le_bytes());
            body.extend(position.to_le_bytes());
            for entry in entries {
                body.extend_from_slice(&entry.to_le_bytes()[..ENTRY_BYTES]);
            }
            stored.extend(HEAD.encode(self.instance, &body));
            stored.resize(stored.len().next_multiple_of(SECTOR as usize), 0);
        }
        (self.layout.head_of(id).offset(), stored.into())
    }

    /// What the sectors of a stored head list, leaving out those from before `tail`.
    pub(crate) fn decode_head(
        &self,
        id: SegmentId,
        stored: &Payload,
        tail: Sequence,
    ) -> Result<Option<Head>> {
        const WHAT: &str = "the segment head";
        let mut found: Option<Head> = None;
        let sectors = stored.as_bytes().unwrap_or_default().chunks(SECTOR as usize);
        for (sector, index) in sectors.zip(0..) {
            let position = self.layout.head_of(id).plus(index);
            let Some(body) = self.body(HEAD, sector, WHAT, position)? else { continue };
            let malformed = || corrupt(WHAT, position, "is malformed");
            let (sequence, rest) = sequence(body).ok_or_else(malformed)?;
            let entries = rest.strip_prefix(&position.0.to_le_bytes());
            let entries = entries.ok_or_else(|| corrupt(WHAT, position, "is out of place"))?;
            if sequence < tail {
                continue;
            }
            let head = found.get_or_insert_with(|| Head { sequence, ..Head::default() });
            let per_sector = self.entries_per_sector();
            if head.sequence != sequence || entries.len() != per_sector as usize * ENTRY_BYTES {
                return Err(malformed());
            }
            for (entry, slot) in entries.chunks(ENTRY_BYTES).zip(index * per_sector..) {
                let mut wide = [0; 8];
                wide[..ENTRY_BYTES].copy_from_slice(entry);
                self.decode_entry(u64::from_le_bytes(wide), id, slot, head)
                    .ok_or_else(malformed)?;
            }
        }
        Ok(found)
    }

    /// Adds an entry to `head`, unless it reaches outside its slot or the slow device.
    fn decode_entry(&self, entry: u64, id: SegmentId, slot: u32, head: &mut Head) -> Option<()> {
        let (home, low, at) = (entry >> HOME_SHIFT, entry as u16, self.layout.slot_of(id, slot));
        let fits =
            |run: &Run| slot < self.layout.slots && run.sectors().end <= self.layout.home_sectors;
        if entry & TOMBSTONE != 0 {
            head.tombstones.push(Some(Run { home, at, count: low.into() }).filter(fits)?);
            return Some(());
        }
        for (first, count) in stretches(low) {
            let run = Run { home: home + u64::from(first), at: at.plus(first), count };
            if !fits(&run) || first + count > self.layout.slot {
                return None;
            }
            if !head.data.last_mut().is_some_and(|last| last.absorb(run)) {
                head.data.push(run);
            }
        }
        Some(())
    }

    /// The sector which says that all segments before `tail` are retired.
    pub(crate) fn encode_tail(&self, tail: Sequence) -> Payload {
        let mut sector = TAIL.encode(self.instance, &tail.0.to_le_bytes());
        sector.resize(SECTOR as usize, 0);
        sector.into()
    }

    pub(crate) fn decode_tail(&self, stored: &Payload) -> Result<Sequence> {
        const WHAT: &str = "the tail sector";
        let position = LogSector((crate::layout::TAIL / SECTOR) as u32);
        match self.body(TAIL, stored.as_bytes().unwrap_or_default(), WHAT, position)?.map(sequence)
        {
            None => Ok(Sequence::default()),
            Some(Some((tail, _))) => Ok(tail),
            Some(None) => Err(corrupt(WHAT, position, "is malformed")),
        }
    }

    /// The body of the record in `sector`, or `None` if that is blank.
    fn body<'a>(
        &self,
        format: RecordFormat,
        sector: &'a [u8],
        what: &str,
        position: LogSector,
    ) -> Result<Option<&'a [u8]>> {
        match format.decode(sector) {
            Ok(record) if record.instance == self.instance => Ok(Some(record.body)),
            Ok(_) => Err(corrupt(what, position, "belongs to another instance")),
            Err(RecordError::Absent) if sector.iter().all(|&byte| byte == 0) => Ok(None),
            Err(RecordError::Absent) => Err(corrupt(what, position, "has been overwritten")),
            Err(newer @ RecordError::Newer(_)) => Err(newer.about(KIND, what)),
            Err(error) => Err(corrupt(what, position, &error.to_string())),
        }
    }
}
