//! The first pass: which sectors the requests touch, and which they read before writing.

use std::ops::Range;

use rustc_hash::FxHashMap;
use tierstack_core::{Op, SECTOR};
use tierstack_support::pieces;
use tierstack_trace::{Request, Source};

use crate::{Observer, ReplayError, Stage};

/// Sectors that share one entry: one for each bit of a mask.
const CHUNK: u64 = 64;

/// The longest read or write, and the most volumes.
const MAX_REQUEST: u64 = 1 << 32;
const MAX_VOLUMES: usize = 1 << 20;

/// A run of sectors on one volume.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) volume: u32,
    pub(crate) sectors: Range<u64>,
}

/// The whole sectors that a read or write touches, or that a trim covers.
#[inline]
pub(crate) fn sectors_of(request: &Request) -> Range<u64> {
    let (first, end) = match request.op {
        Op::Flush => (0, 0),
        Op::Trim => (request.offset.div_ceil(SECTOR), request.end() / SECTOR),
        _ if request.len == 0 => (request.offset / SECTOR, 0),
        _ => (request.offset / SECTOR, request.end().div_ceil(SECTOR)),
    };
    first..end.max(first)
}

#[derive(Debug, Clone, Copy, Default)]
struct Masks {
    touched: u64,
    read_first: u64,
}

/// Its memory follows the sectors touched, not the number of requests.
#[derive(Debug, Default)]
pub(crate) struct Survey {
    pub(crate) requests: u64,
    /// Requests that are not whole sectors.
    pub(crate) unaligned: u64,
    /// The sectors of the longest read or write.
    pub(crate) longest: u64,
    /// For each volume, the sector just past the highest that is used.
    pub(crate) volume_ends: Vec<u64>,
    chunks: FxHashMap<(u32, u64), Masks>,
}

impl Survey {
    pub(crate) fn of(
        source: &dyn Source,
        observer: &mut impl Observer,
    ) -> Result<Self, ReplayError> {
        let (mut survey, mut stream, mut batch) = (Self::default(), source.open()?, Vec::new());
        loop {
            stream.next_batch(&mut batch)?;
            if batch.is_empty() {
                return Ok(survey);
            }
            batch.iter().try_for_each(|request| survey.add(request))?;
            observer.progress(Stage::Survey, survey.requests, source.len_hint().unwrap_or(0))?;
        }
    }

    #[inline]
    fn add(&mut self, request: &Request) -> Result<(), ReplayError> {
        self.requests += 1;
        self.unaligned += u64::from(!(request.offset | request.len).is_multiple_of(SECTOR));
        let (volume, sectors) = (request.volume as usize, sectors_of(request));
        if volume >= self.volume_ends.len() {
            self.add_volume(volume)?;
        }
        if sectors.is_empty() {
            return Ok(());
        }
        self.volume_ends[volume] = self.volume_ends[volume].max(sectors.end);
        if request.op == Op::Trim {
            return Ok(());
        } else if request.len > MAX_REQUEST {
            let (number, op, len) = (self.requests, request.op, request.len);
            let problem =
                format!("request {number} is a {op} of {len} bytes; the limit is {MAX_REQUEST}");
            return Err(ReplayError::Invalid(problem));
        }
        self.longest = self.longest.max(sectors.end - sectors.start);
        for piece in pieces(sectors.start, sectors.end - sectors.start, CHUNK) {
            let mask = u64::MAX >> (CHUNK - piece.len) << piece.within;
            let masks = self.chunks.entry((request.volume, piece.unit)).or_default();
            if request.op == Op::Read {
                masks.read_first |= mask & !masks.touched;
            }
            masks.touched |= mask;
        }
        Ok(())
    }

    #[cold]
    fn add_volume(&mut self, volume: usize) -> Result<(), ReplayError> {
        if volume >= MAX_VOLUMES {
            return Err(ReplayError::Invalid(format!(
                "volumes must be numbered below {MAX_VOLUMES}"
            )));
        }
        self.volume_ends.resize(volume + 1, 0);
        Ok(())
    }

    pub(crate) fn touched_sectors(&self) -> u64 {
        self.chunks.values().map(|masks| u64::from(masks.touched.count_ones())).sum()
    }

    /// What is read or written, in order, widened to multiples of `grain`, which divides `CHUNK`.
    pub(crate) fn touched(&self, grain: u64) -> Vec<Extent> {
        let ones = u64::MAX >> (CHUNK - grain);
        self.extents(|masks| {
            let grains = (0..CHUNK).step_by(grain as usize).map(|shift| ones << shift);
            grains.filter(|grain| masks.touched & grain != 0).sum()
        })
    }

    /// What is read before it is written, in order.
    pub(crate) fn read_first(&self) -> Vec<Extent> {
        self.extents(|masks| masks.read_first)
    }

    fn extents(&self, select: impl Fn(&Masks) -> u64) -> Vec<Extent> {
        let selected = self.chunks.iter().map(|(&place, masks)| (place, select(masks)));
        let mut chunks: Vec<_> = selected.filter(|(_, mask)| *mask != 0).collect();
        chunks.sort_unstable();
        let mut extents: Vec<Extent> = Vec::new();
        for ((volume, chunk), mut mask) in chunks {
            while mask != 0 {
                let skipped = mask.trailing_zeros();
                let run = (mask >> skipped).trailing_ones();
                mask &= u64::MAX.unbounded_shl(skipped + run);
                let start = chunk * CHUNK + u64::from(skipped);
                let end = start + u64::from(run);
                match extents.last_mut() {
                    Some(last) if last.volume == volume && last.sectors.end == start => {
                        last.sectors.end = end
                    }
                    _ => extents.push(Extent { volume, sectors: start..end }),
                }
            }
        }
        extents
    }
}
