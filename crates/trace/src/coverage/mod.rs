//! Which sectors some requests touch, and which they read before writing.

mod sector_set;

use std::ops::Range;

use tierstack_core::{Op, SECTOR};

use self::sector_set::{CHUNK, SectorSet};
use crate::Request;

/// The longest read or write, and the most volumes.
const MAX_REQUEST: u64 = 1 << 32;
const MAX_VOLUMES: usize = 1 << 20;

#[derive(Debug, Default)]
struct Volume {
    written: SectorSet,
    read_first: SectorSet,
}

/// What a replay must know before it starts. Its memory follows the sectors touched, not the number
/// of requests.
#[derive(Debug, Default)]
pub struct Coverage {
    /// Requests of all kinds.
    pub requests: u64,
    /// Those that are not whole sectors.
    pub unaligned: u64,
    /// The sectors of the longest read or write.
    pub longest: u64,
    /// For each volume, the sector just past the highest that is used.
    pub volume_ends: Vec<u64>,
    volumes: Vec<Volume>,
}

impl Coverage {
    /// Takes in the next requests, or says which limit one of them passes.
    pub fn add_all(&mut self, batch: &[Request]) -> Result<(), String> {
        batch.iter().try_for_each(|request| self.add(request))
    }

    #[inline(always)]
    fn add(&mut self, request: &Request) -> Result<(), String> {
        self.requests += 1;
        self.unaligned += u64::from(!(request.offset | request.len).is_multiple_of(SECTOR));
        let (volume, sectors) = (request.volume as usize, request.sectors());
        if volume >= self.volume_ends.len() {
            self.add_volume(volume)?;
        }
        if sectors.is_empty() {
            // A zone command names its zone.
            let named = request.zone.map_or(0, |_| sectors.start + 1);
            self.volume_ends[volume] = self.volume_ends[volume].max(named);
            return Ok(());
        }
        self.volume_ends[volume] = self.volume_ends[volume].max(sectors.end);
        if request.op == Op::Trim {
            return Ok(());
        } else if request.len > MAX_REQUEST {
            let (number, op, len) = (self.requests, request.op, request.len);
            return Err(format!(
                "request {number} is a {op} of {len} bytes; the limit is {MAX_REQUEST}"
            ));
        }
        self.longest = self.longest.max(sectors.end - sectors.start);
        let (mut chunk, last) = (sectors.start / CHUNK, (sectors.end - 1) / CHUNK);
        let mut mask = u64::MAX << (sectors.start % CHUNK);
        while chunk < last {
            self.mark(request, chunk, mask);
            (chunk, mask) = (chunk + 1, u64::MAX);
        }
        self.mark(request, last, mask & u64::MAX >> (sectors.end.wrapping_neg() % CHUNK));
        Ok(())
    }

    #[inline(always)]
    fn mark(&mut self, request: &Request, chunk: u64, mask: u64) {
        let volume = &mut self.volumes[request.volume as usize];
        if request.op != Op::Read {
            volume.written.insert(chunk, mask);
        } else if let unwritten @ 1.. = mask & !volume.written.mask(chunk) {
            volume.read_first.insert(chunk, unwritten);
        }
    }

    #[cold]
    fn add_volume(&mut self, volume: usize) -> Result<(), String> {
        if volume >= MAX_VOLUMES {
            return Err(format!("volumes must be numbered below {MAX_VOLUMES}"));
        }
        self.volume_ends.resize(volume + 1, 0);
        self.volumes.resize_with(volume + 1, Volume::default);
        Ok(())
    }

    /// How many sectors are read or written.
    pub fn touched_sectors(&self) -> u64 {
        let of = |Volume { written, read_first }: &Volume| {
            written.count_without(&SectorSet::default()) + read_first.count_without(written)
        };
        self.volumes.iter().map(of).sum()
    }

    /// For each volume what is read or written, in order, widened to multiples of `grain`, which
    /// divides 64.
    pub fn touched(&self, grain: u64) -> impl Iterator<Item = Vec<Range<u64>>> {
        self.volumes
            .iter()
            .map(move |volume| SectorSet::runs(&[&volume.written, &volume.read_first], grain))
    }

    /// For each volume what is read before it is written, in order.
    pub fn read_first(&self) -> impl Iterator<Item = Vec<Range<u64>>> {
        self.volumes.iter().map(|volume| SectorSet::runs(&[&volume.read_first], 1))
    }
}
